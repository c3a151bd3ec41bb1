"""Write a model file. The same model always gives the same bytes."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from edge_agent.bundle.layout import ARRAY_TYPE, FORMAT, MANIFEST, digest, short_checksum
from edge_agent.bundle.reader import parse_model
from edge_agent.files import replacing
from edge_agent.prognosis.method import Specification
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.profile import Profile


def assemble(
    profile: Profile, spec: Specification, record: Mapping[str, Any] | None = None
) -> FittedModel:
    """Make a model by way of its file's bytes, so that it is exactly what a gateway would load."""
    return parse_model(_pack(profile, spec, record or {}), "The fitted model")


def save_model(model: FittedModel, path: str | PathLike[str]) -> None:
    with replacing(Path(path)) as file:
        file.write(_pack(model.profile, model.spec, model.record))


def _pack(profile: Profile, spec: Specification, record: Mapping[str, Any]) -> bytes:
    files: dict[str, bytes] = {}
    manifest = {
        "format": FORMAT,
        "profile": asdict(profile),
        "method": _flatten(spec, "method", files),
        "files": {name: digest(content) for name, content in files.items()},
        "record": record,
    }
    manifest["checksum"] = short_checksum(manifest)
    text = json.dumps(manifest, indent=1, allow_nan=False)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {MANIFEST: text.encode(), **files}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _flatten(spec: Specification, folder: str, files: dict[str, bytes]) -> dict[str, Any]:
    """Describe a specification in JSON, and add its arrays and graphs to `files`."""
    for name, array in spec.arrays.items():
        files[f"{folder}/{name}.f8"] = np.asarray(array, ARRAY_TYPE).tobytes()
    for name, graph in spec.graphs.items():
        files[f"{folder}/{name}.onnx"] = graph
    return {
        "kind": spec.kind,
        "settings": dict(spec.settings),
        "arrays": {name: list(np.shape(array)) for name, array in spec.arrays.items()},
        "graphs": list(spec.graphs),
        "parts": {
            name: _flatten(part, f"{folder}/{name}", files) for name, part in spec.parts.items()
        },
    }
