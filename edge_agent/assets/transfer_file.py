"""The file in which assets move from one gateway to another.

It is a zip, whose checksums show any damage:

- `manifest.json`: the format; for each asset its section of the configuration, its notes from the
  ledger, its unsent forecasts and where its checkpoint stands; and the models' profiles.
- `readings.jsonl`: their rows of the journal, oldest first.
- `trackers/<n>`, `models/<n>`: checkpoints and model files, as they are.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from edge_agent.assets.state import AssetState, read_state
from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Reading
from edge_agent.store.database import Store
from edge_agent.store.records import Checkpoint, DamagedStore, Ledger

FORMAT = 1

_KIND = "rul-edge-agent move"
_MANIFEST, _READINGS = "manifest.json", "readings.jsonl"
_NOTES = "asset", "usage", "commands", "moves", "input/asset"
_LARGEST_MEMBER = 2**28


@dataclass(frozen=True)
class MovedAsset:
    name: str
    section: dict[str, Any]
    notes: Ledger
    letters: list[bytes]
    """Forecasts that the old gateway had yet to send; at least the latest, if there is one."""
    model: str
    """A member of the file, for `Parcel.read`."""
    checkpoint: tuple[Checkpoint, str] | None
    """Without its tracker, and the member that holds that."""

    def state(self) -> AssetState:
        return read_state(self.notes, self.name, self.letters[-1] if self.letters else b"")


class Parcel:
    def __init__(self, archive: zipfile.ZipFile, manifest: Mapping[str, Any]) -> None:
        self._archive = archive
        self.skew = float(manifest["skew"])
        """The old gateway's wall clock less its steady clock."""
        self.profiles = _as_ledger(manifest["profiles"])
        self.assets = {name: _moved(name, entry) for name, entry in manifest["assets"].items()}

    def read(self, member: str) -> bytes:
        return _read(self._archive, member)

    def rows(self) -> Iterator[tuple[int, int, str, int, int, str, Reading]]:
        """As in the journal: id, previous, asset, life, seq, model, and the reading."""
        with self._archive.open(_READINGS) as lines:
            for line in lines:
                number, previous, asset, life, seq, model, age, when, values = json.loads(line)
                yield number, previous, asset, life, seq, model, Reading(tuple(values), age, when)


def pack(store: Store, models: Mapping[str, Path], file: BinaryIO) -> int:
    """Write the assets that `models` names, which have moved out. Returns how many readings."""
    ledger, outbox = store.ledger(), store.outbox
    states = {name: read_state(ledger, name) for name in models}
    letters: dict[str, list[str]] = {name: [] for name in models}
    after = min(outbox.delivered, outbox.forwarded)
    while batch := outbox.letters(after, 5000):
        after = batch[-1].id
        for letter in batch:
            if letter.asset in letters and letter.payload:
                letters[letter.asset].append(letter.payload.decode())

    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        files = {path: f"models/{n}" for n, path in enumerate(dict.fromkeys(models.values()))}
        for path, member in files.items():
            archive.writestr(member, path.read_bytes())
        readings, assets = _pack_rows(store, states, archive), dict[str, dict[str, Any]]()
        for number, (name, state) in enumerate(states.items()):
            notes = [f"{kind}/{name}" for kind in _NOTES]
            notes += [f"life/{name}/{life}" for life in range(1, state.life)]
            assets[name] = {
                "section": state.moves.section,
                "notes": _as_text(ledger, notes),
                "letters": letters[name] or [text for text in [state.moves.latest] if text],
                "model": files[models[name]],
                "checkpoint": None,
            }
            if (saved := _checkpoint(store, state)) is not None:
                archive.writestr(member := f"trackers/{number}", saved.tracker)
                assets[name]["checkpoint"] = [saved.life, saved.model, saved.row, member]
        clock = ledger.read("clock")
        manifest = {
            "kind": _KIND,
            "format": FORMAT,
            "skew": clock["wall"] - clock["steady"],
            "profiles": _as_text(ledger, [f"profile/{model}" for model in ledger.kind("profile")]),
            "assets": assets,
        }
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=1))
    return readings


def _checkpoint(store: Store, state: AssetState) -> Checkpoint | None:
    """Without one, the other gateway rebuilds the tracker from the readings."""
    with suppress(DamagedStore):
        if (saved := store.checkpoint(state.name)) and saved.row >= state.moves.since:
            return saved
    return None


def _pack_rows(store: Store, states: Mapping[str, AssetState], archive: zipfile.ZipFile) -> int:
    count = 0
    with archive.open(_READINGS, "w", force_zip64=True) as lines:
        for row in store.rows():
            if row.asset in states and row.id > states[row.asset].moves.since:
                lines.write(json.dumps([*row[:-1], row.reading().values]).encode() + b"\n")
                count += 1
    return count


@contextmanager
def opened(path: Path) -> Iterator[Parcel]:
    """The whole file is checked before any of it is used."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with file:
        try:
            parcel = _checked(zipfile.ZipFile(file), path)
        except UserError:
            raise
        except Exception as error:  # zip, zlib and JSON each fail in ways of their own
            cause = "a checksum does not match" if isinstance(error, zlib.error) else error
            raise UserError(
                f"{path} is damaged or is not a file from `edge-agent asset move-out` "
                f"({cause!s:.120}). Copy it again in binary mode, or run move-out again."
            ) from None
        yield parcel


def _checked(archive: zipfile.ZipFile, path: Path) -> Parcel:
    manifest = json.loads(_read(archive, _MANIFEST))
    if manifest.get("kind") != _KIND:
        raise ValueError("it is of another kind")
    if manifest["format"] > FORMAT:
        raise UserError(
            f"{path} has the newer format {manifest['format']}, and this release reads up to "
            f"{FORMAT}. Upgrade rul-edge-agent on this gateway."
        )
    parcel = Parcel(archive, manifest)
    for member in {asset.model for asset in parcel.assets.values()}:
        parcel.read(member)
    for asset in parcel.assets.values():
        asset.state()
        if asset.checkpoint:
            parcel.read(asset.checkpoint[1])
    if any(row[2] not in parcel.assets for row in parcel.rows()):
        raise ValueError("it holds readings of an asset that it does not name")
    return parcel


def _read(archive: zipfile.ZipFile, member: str) -> bytes:
    if archive.getinfo(member).file_size > _LARGEST_MEMBER:
        raise ValueError(f"{member} is too large")
    return archive.read(member)


def _moved(name: str, entry: Mapping[str, Any]) -> MovedAsset:
    checkpoint = None
    if entry["checkpoint"]:
        life, model, row, member = entry["checkpoint"]
        checkpoint = Checkpoint(name, life, model, row, b""), member
    letters = [text.encode() for text in entry["letters"]]
    notes = _as_ledger(entry["notes"])
    return MovedAsset(name, dict(entry["section"]), notes, letters, entry["model"], checkpoint)


def _as_text(ledger: Ledger, names: Sequence[str]) -> dict[str, str]:
    return {name: ledger[name].decode() for name in names if name in ledger}


def _as_ledger(notes: Mapping[str, str]) -> Ledger:
    return Ledger({name: text.encode() for name, text in notes.items()})
