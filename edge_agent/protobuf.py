"""As much of the Protocol Buffers wire format as Sparkplug B and the ONNX check need."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TypeVar

VARINT, FIXED64, BYTES, FIXED32 = 0, 1, 2, 5
_WIDTHS = {FIXED64: 8, FIXED32: 4}
_ALL_64 = (1 << 64) - 1
_Bytes = TypeVar("_Bytes", bytes, memoryview)


class Malformed(ValueError):
    """The bytes are not a message of the expected kind."""


def fields(data: _Bytes) -> Iterator[tuple[int, int | _Bytes]]:
    """Each field's number, and its value: an int for a varint, else the bytes."""
    at = 0
    while at < len(data):
        key, at = _read_varint(data, at)
        number, kind = key >> 3, key & 7
        if not number:
            raise Malformed("a field has number 0")
        if kind == VARINT:
            value, at = _read_varint(data, at)
            yield number, value
            continue
        if kind == BYTES:
            size, at = _read_varint(data, at)
        elif kind in _WIDTHS:
            size = _WIDTHS[kind]
        else:
            raise Malformed(f"a field has wire type {kind}")
        if at + size > len(data):
            raise Malformed("it ends inside a field")
        yield number, data[at : at + size]
        at += size


def _read_varint(data: bytes | memoryview, at: int) -> tuple[int, int]:
    if at < len(data) and data[at] < 0x80:  # nearly every key and length
        return data[at], at + 1
    value = 0
    for index, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value & _ALL_64, at + index + 1
    raise Malformed("a number does not end")


def integer(number: int, value: int) -> bytes:
    return _varint(number << 3 | VARINT) + _varint(value & _ALL_64)


def block(number: int, value: bytes) -> bytes:
    return _varint(number << 3 | BYTES) + _varint(len(value)) + value


def fixed(number: int, value: bytes) -> bytes:
    return _varint(number << 3 | (FIXED32 if len(value) == 4 else FIXED64)) + value


@lru_cache(maxsize=256)  # keys and lengths repeat, and so does the time within a payload
def _varint(value: int) -> bytes:
    out = bytearray()
    while value > 0x7F:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)
