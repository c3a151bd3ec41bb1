"""Read and check a model file. Nothing in it is unpacked to disk, unpickled or executed."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from edge_agent.bundle import layout
from edge_agent.bundle.onnx_check import check_graph
from edge_agent.dependencies import import_failure
from edge_agent.errors import UserError
from edge_agent.prognosis.method import Specification
from edge_agent.prognosis.model import FittedModel, Model
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Columns, Reading
from edge_agent.prognosis.renewal.wear import WearIndex
from edge_agent.signals.units import unit_of_age

_TOO_LARGE = f"it is over the limit of {layout.LARGEST_MODEL // 2**20} MB"


def load_model(path: str | PathLike[str]) -> Model:
    """Open a file made by `edge-train fit`. Raises `UserError` if it cannot be used."""
    return Model(read_model(path))


def read_model(path: str | PathLike[str]) -> FittedModel:
    try:
        with Path(path).open("rb") as file:
            data = file.read(layout.LARGEST_MODEL + 1)
    except OSError as error:
        raise UserError(
            f"Cannot read the model {path}: {error.strerror}. "
            "Check the path, or make a model with `edge-train fit`."
        ) from error
    return parse_model(data, str(path))


def parse_model(data: bytes, name: str) -> FittedModel:
    try:
        model = _parse(data)
        _try_out(model)
    except UserError as error:
        raise UserError(f"{name} cannot be used. {error}") from error
    except Exception as error:  # zip, JSON, numpy and ONNX Runtime each fail in ways of their own
        if message := import_failure(error):
            raise UserError(f"{name} cannot be run. {message}") from error
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise UserError(
            f"{name} is damaged or is not a model file ({' '.join(cause.split())[:160]}). "
            "Copy it again in binary mode, or make it anew with `edge-train fit`."
        ) from error
    return model


def _parse(data: bytes) -> FittedModel:
    if len(data) > layout.LARGEST_MODEL:
        raise ValueError(_TOO_LARGE)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if len(members) > layout.MOST_FILES:
            raise ValueError(f"it holds more than {layout.MOST_FILES} files")
        if sum(member.file_size for member in members) > layout.LARGEST_MODEL:
            raise ValueError(f"unpacked, {_TOO_LARGE}")
        manifest = _manifest(archive)
        files = {name: _member(archive, name) for name in manifest["files"]}
    for name, content in files.items():
        if layout.digest(content) != manifest["files"][name]:
            raise ValueError(f"{name} does not match its checksum")
    profile, spec = _profile(manifest["profile"]), _spec(manifest["method"], "method", files)
    return FittedModel(profile, spec, dict(manifest["record"]), manifest["checksum"])


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in an unusual way")
    # Reading to a given size bounds the memory even where the zip states a wrong size.
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _manifest(archive: zipfile.ZipFile) -> Any:
    if archive.getinfo(layout.MANIFEST).file_size > layout.LARGEST_MANIFEST:
        raise ValueError("its manifest is too large")
    manifest = json.loads(_member(archive, layout.MANIFEST), parse_constant=_refuse_constant)
    if manifest["format"] > layout.FORMAT:
        raise UserError(
            f"It has the newer format {manifest['format']}, and this release reads up to "
            f"{layout.FORMAT}. Upgrade rul-edge-agent here, or fit the model with this release."
        )
    if manifest["format"] not in range(1, layout.FORMAT + 1):
        raise ValueError(f"there is no format {manifest['format']}")
    if layout.short_checksum(manifest) != manifest["checksum"]:
        raise ValueError("its manifest does not match its checksum")
    return manifest


def _refuse_constant(word: str) -> NoReturn:
    raise ValueError(f"its manifest holds {word}")


def _profile(fields: dict[str, Any]) -> Profile:
    names = fields["columns"]
    columns = Columns(**names | {key: tuple(names[key]) for key in ("readings", "conditions")})
    if not all(isinstance(name, str) for name in (columns.time, *columns.inputs)):
        raise ValueError("a column's name is not text")
    familiar = fields["familiar"] and tuple((low, high) for low, high in fields["familiar"])
    still = tuple(map(float, fields["longest_still"]))
    wear = WearIndex.from_json(fields["wear"]) if fields.get("wear") else None
    profile = Profile(**fields)
    profile = replace(profile, columns=columns, familiar=familiar, longest_still=still, wear=wear)
    profile = replace(profile, time_unit=unit_of_age(columns, profile.time_unit))
    for time in profile.horizon, profile.typical_life, profile.typical_step:
        if time is not None and not time > 0:
            raise ValueError(f"it holds a time of {time}")
    return profile


def _spec(entry: Mapping[str, Any], folder: str, files: Mapping[str, bytes]) -> Specification:
    arrays = {
        name: np.frombuffer(files[f"{folder}/{name}.f8"], layout.ARRAY_TYPE).reshape(shape)
        for name, shape in entry["arrays"].items()
    }
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise ValueError(f"{folder}/{name} is not finite")
    graphs = {name: files[f"{folder}/{name}.onnx"] for name in entry["graphs"]}
    for graph in graphs.values():
        check_graph(graph)
    parts = {name: _spec(part, f"{folder}/{name}", files) for name, part in entry["parts"].items()}
    return Specification(entry["kind"], entry["settings"], arrays, graphs, parts)


def _try_out(model: FittedModel) -> None:
    """Forecast twice, so that a model which cannot is refused now and not in service."""
    profile, tracker = model.profile, model.track("trial")
    ranges = profile.familiar or [(1.0, 1.0)] * len(profile.columns.inputs)
    values = tuple((low + high) / 2 for low, high in ranges)
    for age in 0.0, profile.typical_step or 1.0:
        payload = tracker.update(Reading(values, age)).as_dict()
        if not all(math.isfinite(value) for value in payload.values() if isinstance(value, float)):
            raise ValueError("its forecasts are not finite")
