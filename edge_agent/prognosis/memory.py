"""One asset's whole state, as named arrays that are allocated once, and its saved form.

Estimators keep their state here and nowhere else, so every method has a fixed size and is saved
and restored by the same code. Arrays are restored by name. A later release may therefore

- allocate them in any order;
- drop one: its saved values are ignored;
- add one: it keeps its initial value, which must also suit a part in mid-life.

To change an array's shape, type or meaning, drop it and add one with a name never used before.

Format 2 is a header, the random generator's state, an index, and the arrays' bytes. The index is
deflated, and has a line of JSON for each array: its name, type and shape. The CRC in the header
covers the model's checksum and all that follows the header.
"""

import json
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from edge_agent.errors import UserError

FORMAT = 2
Arrays = dict[str, NDArray[Any]]

_MARK = b"RULT"
_HEADER = struct.Struct("<4sHI")  # mark, format, CRC
_GENERATOR = struct.Struct("<16s16s?I")  # PCG64: state, increment, and any unused 32 bits
_DAMAGED = (
    "The saved tracker is damaged or belongs to another model. "
    "Start a new tracker and give it the asset's readings again."
)


class Saved(NamedTuple):
    generator: bytes
    arrays: Arrays


class Memory:
    def __init__(self, seed: bytes, owner: str = "") -> None:
        """`seed` starts the random stream. A saved state is restored only to the same `owner`."""
        self.random = np.random.Generator(np.random.PCG64(int.from_bytes(seed)))
        self._owner = zlib.crc32(owner.encode())
        self._arrays: list[NDArray[Any]] = []
        self._index = self._prefix = ""

    @contextmanager
    def scope(self, name: str) -> Iterator[None]:
        """Prefix the names allocated within, so that nested estimators cannot clash."""
        outer, self._prefix = self._prefix, f"{self._prefix}{name}/"
        yield
        self._prefix = outer

    def array(
        self, name: str, shape: int | tuple[int, ...], fill: Any = 0, dtype: DTypeLike = np.float64
    ) -> NDArray[Any]:
        """An array that is part of the saved state. Change it in place."""
        array = np.full(shape, fill, dtype)
        if array.size:
            entry = f'[{json.dumps(self._prefix + name)},"{array.dtype.str}",{list(array.shape)}]\n'
            self._index = sys.intern(self._index + entry)  # one copy for all assets of a model
            self._arrays.append(array)
        return array

    def save(self) -> bytes:
        stream = self.random.bit_generator.state
        state, increment = (stream["state"][key].to_bytes(16) for key in ("state", "inc"))
        generator = _GENERATOR.pack(state, increment, stream["has_uint32"], stream["uinteger"])
        arrays = [array.tobytes() for array in self._arrays]
        content = b"".join([generator, _deflated(self._index), *arrays])
        return _HEADER.pack(_MARK, FORMAT, zlib.crc32(content, self._owner)) + content

    def parse(self, saved: bytes, read_format_1: Callable[[bytes], Arrays]) -> Saved:
        """Check what `save` returned in any release. Format 1 has no index, so needs a reader."""
        start = _HEADER.size + _GENERATOR.size
        if len(saved) < start or not saved.startswith(_MARK):
            raise UserError("This is not a saved tracker. Pass the bytes from Tracker.save().")
        _, version, crc = _HEADER.unpack_from(saved)
        if version > FORMAT:
            raise UserError("A newer release saved this tracker. Upgrade rul-edge-agent.")
        generator, body = saved[_HEADER.size : start], saved[start:]
        covered = generator[:32] if version == 1 else generator
        if not version or zlib.crc32(covered + body, self._owner) != crc:
            raise UserError(_DAMAGED)
        try:
            arrays = read_format_1(body) if version == 1 else _read_format_2(body)
        except (ValueError, zlib.error) as error:
            raise UserError(_DAMAGED) from error
        for name, own in self._named():
            found = arrays.get(name, own)
            if (found.shape, found.dtype) != (own.shape, own.dtype):
                raise UserError(_DAMAGED)
        return Saved(generator, arrays)

    def load(self, saved: Saved) -> None:
        """An array that `saved` lacks is left as it is."""
        for name, array in self._named():
            array[...] = saved.arrays.get(name, array)
        state, increment, has_spare, spare = _GENERATOR.unpack(saved.generator)
        self.random.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": int.from_bytes(state), "inc": int.from_bytes(increment)},
            "has_uint32": int(has_spare),
            "uinteger": spare,
        }

    def take_over(self, other: "Memory", prefixes: tuple[str, ...]) -> None:
        """Continue another memory's random stream, and copy its arrays that are named so."""
        self.random.bit_generator.state = other.random.bit_generator.state
        for (name, array), (_, source) in zip(self._named(), other._named(), strict=True):
            if name.startswith(prefixes):
                array[...] = source

    def _named(self) -> Iterator[tuple[str, NDArray[Any]]]:
        return zip(_record_type(self._index).names or (), self._arrays, strict=True)


def unpack(data: bytes, record_type: np.dtype[Any]) -> Arrays:
    """Raises ValueError unless `data` is exactly one record."""
    (record,) = np.frombuffer(data, record_type)
    return {name: record[name] for name in record_type.names or ()}


def _read_format_2(body: bytes) -> Arrays:
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    index = inflater.decompress(body).decode()
    return unpack(inflater.unused_data, _record_type(index))


@lru_cache
def _record_type(index: str) -> np.dtype[Any]:
    """Raises ValueError if a name is used twice."""
    return np.dtype([tuple(json.loads(line)) for line in index.splitlines()])


@lru_cache
def _deflated(index: str) -> bytes:
    _record_type(index)  # never save what could not be restored
    return zlib.compress(index.encode(), 9, -zlib.MAX_WBITS)
