"""The file in which assets move from one gateway to another.

It is a zip file, whose checksums show any damage:

- `manifest.json`: the format; for each asset its section of the configuration, its stored values
  (`notes`), its unsent forecasts (`letters`) and its checkpoint's row; and the models' profiles.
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

from edge_agent.assets.state import AssetState
from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Reading
from edge_agent.store.database import Store
from edge_agent.store.records import Checkpoint, DamagedStore, KeyValues

FORMAT = 1

_KIND = "rul-edge-agent move"
_MANIFEST, _READINGS = "manifest.json", "readings.jsonl"
_PREFIXES = "asset", "usage", "commands", "moves", "input/asset"
_LARGEST_MEMBER = 2**28


@dataclass(frozen=True)
class MovedAsset:
    name: str
    section: dict[str, Any]
    values: KeyValues
    unsent: list[bytes]
    """Forecasts that the old gateway had yet to send; at least the latest, if there is one."""
    model: str
    """A member of the file, for `TransferFile.read`."""
    checkpoint: tuple[Checkpoint, str] | None
    """The checkpoint without its tracker, and the member that holds the tracker."""

    def state(self) -> AssetState:
        return AssetState.load(self.values, self.name, self.unsent[-1] if self.unsent else b"")


class TransferFile:
    def __init__(self, archive: zipfile.ZipFile, manifest: Mapping[str, Any]) -> None:
        self._archive = archive
        self.skew = float(manifest["skew"])
        """The old gateway's wall clock less its steady clock."""
        self.profiles = _from_text(manifest["profiles"])
        self.assets = {name: _moved(name, entry) for name, entry in manifest["assets"].items()}

    def read(self, member: str) -> bytes:
        return _read(self._archive, member)

    def rows(self) -> Iterator[tuple[int, int, str, int, int, str, Reading]]:
        """As in the journal: id, previous, asset, life, seq, model, and the reading."""
        with self._archive.open(_READINGS) as lines:
            for line in lines:
                number, previous, asset, life, seq, model, age, when, values = json.loads(line)
                yield number, previous, asset, life, seq, model, Reading(tuple(values), age, when)


def write(store: Store, models: Mapping[str, Path], file: BinaryIO) -> int:
    """Write the assets that `models` names, which have moved out. Returns how many readings."""
    saved, outbox = store.key_values(), store.outbox
    states = {name: AssetState.load(saved, name) for name in models}
    unsent: dict[str, list[str]] = {name: [] for name in models}
    after = min(outbox.delivered, outbox.forwarded)
    while batch := outbox.entries(after, 5000):
        after = batch[-1].id
        for _, name, payload in batch:
            if name in unsent and payload:
                unsent[name].append(payload.decode())

    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        files = {path: f"models/{n}" for n, path in enumerate(dict.fromkeys(models.values()))}
        for path, member in files.items():
            archive.writestr(member, path.read_bytes())
        readings, assets = _write_rows(store, states, archive), dict[str, dict[str, Any]]()
        for number, (name, state) in enumerate(states.items()):
            keys = [f"{prefix}/{name}" for prefix in _PREFIXES]
            keys += [f"life/{name}/{life}" for life in range(1, state.life)]
            assets[name] = {
                "section": state.moves.section,
                "notes": _as_text(saved, keys),
                "letters": unsent[name] or [text for text in [state.moves.latest] if text],
                "model": files[models[name]],
                "checkpoint": None,
            }
            if (last := _checkpoint(store, state)) is not None:
                archive.writestr(member := f"trackers/{number}", last.tracker)
                assets[name]["checkpoint"] = [last.life, last.model, last.row, member]
        clock = saved.read("clock")
        manifest = {
            "kind": _KIND,
            "format": FORMAT,
            "skew": clock["wall"] - clock["steady"],
            "profiles": _as_text(saved, [f"profile/{model}" for model in saved.under("profile")]),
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


def _write_rows(store: Store, states: Mapping[str, AssetState], archive: zipfile.ZipFile) -> int:
    count = 0
    with archive.open(_READINGS, "w", force_zip64=True) as lines:
        for row in store.rows():
            if row.asset in states and row.id > states[row.asset].moves.since:
                lines.write(json.dumps([*row[:-1], row.reading().values]).encode() + b"\n")
                count += 1
    return count


@contextmanager
def opened(path: Path) -> Iterator[TransferFile]:
    """The whole file is checked before any of it is used."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with file:
        try:
            transfer = _checked(zipfile.ZipFile(file), path)
        except UserError:
            raise
        except Exception as error:  # zip, zlib and JSON each fail in ways of their own
            cause = "a checksum does not match" if isinstance(error, zlib.error) else error
            raise UserError(
                f"{path} is damaged or is not a file from `edge-agent asset move-out` "
                f"({cause!s:.120}). Copy it again in binary mode, or run move-out again."
            ) from None
        yield transfer


def _checked(archive: zipfile.ZipFile, path: Path) -> TransferFile:
    manifest = json.loads(_read(archive, _MANIFEST))
    if manifest.get("kind") != _KIND:
        raise ValueError("it is of another kind")
    if manifest["format"] > FORMAT:
        raise UserError(
            f"{path} has the newer format {manifest['format']}, and this release reads up to "
            f"{FORMAT}. Upgrade rul-edge-agent on this gateway."
        )
    transfer = TransferFile(archive, manifest)
    for member in {asset.model for asset in transfer.assets.values()}:
        transfer.read(member)
    for asset in transfer.assets.values():
        asset.state()
        if asset.checkpoint:
            transfer.read(asset.checkpoint[1])
    if any(row[2] not in transfer.assets for row in transfer.rows()):
        raise ValueError("it holds readings of an asset that it does not name")
    return transfer


def _read(archive: zipfile.ZipFile, member: str) -> bytes:
    if archive.getinfo(member).file_size > _LARGEST_MEMBER:
        raise ValueError(f"{member} is too large")
    return archive.read(member)


def _moved(name: str, entry: Mapping[str, Any]) -> MovedAsset:
    checkpoint = None
    if entry["checkpoint"]:
        life, model, row, member = entry["checkpoint"]
        checkpoint = Checkpoint(name, life, model, row, b""), member
    unsent = [text.encode() for text in entry["letters"]]
    values = _from_text(entry["notes"])
    return MovedAsset(name, dict(entry["section"]), values, unsent, entry["model"], checkpoint)


def _as_text(saved: KeyValues, names: Sequence[str]) -> dict[str, str]:
    return {name: saved[name].decode() for name in names if name in saved}


def _from_text(texts: Mapping[str, str]) -> KeyValues:
    return KeyValues({name: text.encode() for name, text in texts.items()})
