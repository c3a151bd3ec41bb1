"""The file in which assets move from one gateway to another.

It is a zip file, whose checksums show any damage:

- `manifest.json`: a `_Manifest`.
- `readings.jsonl`: the assets' rows of the journal, oldest first.
- `trackers/<n>`, `models/<n>`: checkpoints and model files, as they are.
"""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from edge_agent.assets.profiles import Profiles
from edge_agent.assets.state import AssetState
from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Reading
from edge_agent.store.database import Store
from edge_agent.store.records import DamagedStore, KeyValues

FORMAT = 1

_KIND = "rul-edge-agent move"
_MANIFEST, _READINGS = "manifest.json", "readings.jsonl"
_PREFIXES = "asset", "usage", "commands", "moves", "events", "input/asset"
_LARGEST_MEMBER = 2**28


class MovedAsset(msgspec.Struct, rename={"values": "notes", "unsent": "letters"}):
    section: dict[str, Any]
    """Of the configuration."""
    values: dict[str, str]
    """From the store, by key."""
    unsent: list[str]
    """Forecasts that the old gateway had yet to send; at least the latest, if there is one."""
    model: str
    """The member that holds it."""
    checkpoint: tuple[int, str, int, str] | None
    """Its life, model and journal row, and the member that holds the tracker."""


class _Manifest(msgspec.Struct):
    kind: str
    format: int
    skew: float
    """The old gateway's wall clock less its steady clock."""
    profiles: dict[str, str]
    assets: dict[str, MovedAsset]


class TransferFile:
    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        """The whole file is checked before any of it is used."""
        self._archive = archive
        document = json.loads(self.read(_MANIFEST))
        if document.get("kind") != _KIND:
            raise ValueError("it is of another kind")
        if document["format"] > FORMAT:
            raise UserError(
                f"{path} has the newer format {document['format']}, and this release reads up to "
                f"{FORMAT}. Upgrade rul-edge-agent on this gateway."
            )
        manifest = msgspec.convert(document, _Manifest)
        self.skew, self.assets = manifest.skew, manifest.assets
        self.profiles = Profiles(KeyValues.from_text(manifest.profiles))
        self.states = {name: _state(name, asset) for name, asset in self.assets.items()}
        trackers = [asset.checkpoint[3] for asset in self.assets.values() if asset.checkpoint]
        for member in {*trackers, *(asset.model for asset in self.assets.values())}:
            self.read(member)
        if any(row[2] not in self.assets for row in self.rows()):
            raise ValueError("it holds readings of an asset that it does not name")

    def read(self, member: str) -> bytes:
        if self._archive.getinfo(member).file_size > _LARGEST_MEMBER:
            raise ValueError(f"{member} is too large")
        return self._archive.read(member)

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
        readings, assets = _write_rows(store, states, archive), dict[str, MovedAsset]()
        for number, (name, state) in enumerate(states.items()):
            keys = [f"{prefix}/{name}" for prefix in _PREFIXES]
            keys += [f"life/{name}/{life}" for life in range(1, state.series)]
            messages = unsent[name] or [text for text in [state.moves.latest] if text]
            section, model = state.moves.section or {}, files[models[name]]
            assets[name] = MovedAsset(section, saved.as_text(keys), messages, model, None)
            # Without a checkpoint, the other gateway rebuilds the tracker from the readings.
            with suppress(DamagedStore):
                if (last := store.checkpoint(name)) and last.row >= state.moves.since:
                    archive.writestr(member := f"trackers/{number}", last.tracker)
                    assets[name].checkpoint = last.life, last.model, last.row, member
        clock = saved.read("clock")
        profiles = saved.as_text(f"profile/{model}" for model in saved.under("profile"))
        manifest = _Manifest(_KIND, FORMAT, clock["wall"] - clock["steady"], profiles, assets)
        archive.writestr(_MANIFEST, json.dumps(msgspec.to_builtins(manifest), indent=1))
    return readings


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
    try:
        file = path.open("rb")
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with file:
        try:
            transfer = TransferFile(zipfile.ZipFile(file), path)
        except UserError:
            raise
        except Exception as error:  # zip, zlib and JSON each fail in ways of their own
            cause = "a checksum does not match" if isinstance(error, zlib.error) else error
            raise UserError(
                f"{path} is damaged or is not a file from `edge-agent asset move-out` "
                f"({cause!s:.120}). Copy it again in binary mode, or run move-out again."
            ) from None
        yield transfer


def _state(name: str, asset: MovedAsset) -> AssetState:
    latest = asset.unsent[-1].encode() if asset.unsent else b""
    return AssetState.load(KeyValues.from_text(asset.values), name, latest)
