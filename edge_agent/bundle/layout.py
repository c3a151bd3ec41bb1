"""Names and limits that the reader and the writer of a model file share."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

FORMAT = 2
"""Format 2 adds `signals` and `wear` to the profile. Format 1 is read without them."""
MANIFEST = "manifest.json"
ARRAY_TYPE = "<f8"

LARGEST_MODEL = 64 * 2**20
"""Bytes, packed or unpacked. Real models take well under a megabyte."""
LARGEST_MANIFEST = 4 * 2**20
MOST_FILES = 1000


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def short_checksum(manifest: Mapping[str, Any]) -> str:
    """Covers all that affects a forecast: the files enter through their digests."""
    covered = {key: manifest[key] for key in ("profile", "method", "files")}
    return digest(json.dumps(covered, sort_keys=True, allow_nan=False).encode())[:12]
