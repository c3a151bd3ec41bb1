"""Sparkplug B payloads, to and from bytes. Inputs, the edge node and its commands all use it.

Scalars, properties and template members are read. Data sets, arrays and files are skipped.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from typing import Any, TypeVar

from edge_agent import protobuf
from edge_agent.protobuf import Malformed
from edge_agent.protocols.message import MAX_BYTES, MAX_DEPTH

NAMESPACE = "spBv1.0"
REBIRTH = "Node Control/Rebirth"
BAD, GOOD, STALE = 0, 192, 500
MAX_METRICS = 100_000

Scalar = int | float | bool | str | None
_T = TypeVar("_T")


class TooLarge(Malformed):
    """The payload has over `MAX_BYTES`, packed or unpacked, or over `MAX_METRICS`."""


class DataType(IntEnum):
    INT8 = 1
    INT16 = 2
    INT32 = 3
    INT64 = 4
    UINT8 = 5
    UINT16 = 6
    UINT32 = 7
    UINT64 = 8
    FLOAT = 9
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13


_SIGNED_BITS: dict[int | None, int] = {1: 8, 2: 16, 3: 32, 4: 64}
_METRIC_VALUES, _PROPERTY_VALUES = 10, 3  # the first of: int, long, float, double, boolean, string


@dataclass(frozen=True)
class Metric:
    name: str | None
    datatype: int | None
    value: Scalar
    """None: null, or of a kind that is not read. Without a datatype, an integer is unsigned."""
    timestamp: int | None = None
    """Milliseconds since 1970, UTC."""
    alias: int | None = None
    historical: bool = False
    properties: Mapping[str, Scalar] = field(default_factory=dict)
    members: tuple["Metric", ...] = ()
    """Of a template instance."""


@dataclass(frozen=True)
class Payload:
    timestamp: int | None
    metrics: tuple[Metric, ...] = ()
    seq: int | None = None


def signed(value: Scalar, datatype: int | None) -> Scalar:
    """Undo the two's complement in which signed integers are sent."""
    bits = _SIGNED_BITS.get(datatype)
    if bits is None or type(value) is not int:
        return value
    half = 1 << bits - 1
    return (value + half) % (2 * half) - half


def encode(payload: Payload) -> bytes:
    parts = [] if payload.timestamp is None else [protobuf.integer(1, payload.timestamp)]
    parts += [protobuf.block(2, _encode_metric(metric)) for metric in payload.metrics]
    if payload.seq is not None:
        parts.append(protobuf.integer(3, payload.seq))
    return b"".join(parts)


def _encode_metric(metric: Metric) -> bytes:
    parts = [] if metric.name is None else [protobuf.block(1, metric.name.encode())]
    numbers = {
        2: metric.alias,
        3: metric.timestamp,
        4: metric.datatype,
        5: metric.historical or None,
        7: metric.value is None or None,
    }
    parts += [protobuf.integer(key, value) for key, value in numbers.items() if value is not None]
    if metric.properties:
        parts.append(_encode_properties(*metric.properties.items()))
    parts.append(_encode_value(_METRIC_VALUES, metric.value, metric.datatype))
    return b"".join(parts)


@lru_cache(maxsize=64)  # nearly every metric has one of the same few
def _encode_properties(*properties: tuple[str, Scalar]) -> bytes:
    keys = [protobuf.block(1, key.encode()) for key, _ in properties]
    values = [protobuf.block(2, _encode_property(value)) for _, value in properties]
    return protobuf.block(9, b"".join(keys + values))


def _encode_property(value: Scalar) -> bytes:
    kinds = {int: DataType.INT32, float: DataType.DOUBLE, bool: DataType.BOOLEAN}
    datatype = kinds.get(type(value), DataType.STRING)
    null = protobuf.integer(2, True) if value is None else b""
    return protobuf.integer(1, datatype) + null + _encode_value(_PROPERTY_VALUES, value, datatype)


def _encode_value(first: int, value: Scalar, datatype: int | None) -> bytes:
    if value is None:
        return b""
    if isinstance(value, str):
        return protobuf.block(first + 5, value.encode())
    if isinstance(value, bool):
        return protobuf.integer(first + 4, value)
    if datatype == DataType.FLOAT:
        return protobuf.fixed(first + 2, struct.pack("<f", value))
    if datatype == DataType.DOUBLE or isinstance(value, float):
        return protobuf.fixed(first + 3, struct.pack("<d", value))
    if datatype in (None, DataType.INT64, DataType.UINT64, DataType.DATETIME):
        return protobuf.integer(first + 1, value)
    return protobuf.integer(first, value & 0xFFFF_FFFF)


def decode(data: bytes) -> Payload:
    """Raises `Malformed` and nothing else."""
    data, top = _unpack(data)
    metrics = _decode_metrics(data, MAX_DEPTH, iter(range(MAX_METRICS)))
    return Payload(_field(top, 1, int), metrics, _field(top, 3, int))


def sequence_number(data: bytes) -> int | None:
    """A payload's `seq`, without the work of decoding its metrics."""
    top = dict(protobuf.fields(data))
    return _field(top if 3 in top else _unpack(data)[1], 3, int)


def _unpack(data: bytes) -> tuple[bytes, dict[int, Any]]:
    """The uncompressed payload, and its fields. `seq` may be on the envelope alone."""
    if len(data) > MAX_BYTES:
        raise TooLarge("it is too large")
    top = dict(protobuf.fields(data))
    if top.get(4) != b"SPBV1.0_COMPRESSED":
        return data, top
    data = _inflate(_field(top, 5, bytes) or b"")
    return data, {3: top.get(3)} | dict(protobuf.fields(data))


def _inflate(body: bytes) -> bytes:
    stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # DEFLATE or GZIP
    try:
        data = stream.decompress(body, MAX_BYTES + 1)
    except zlib.error:
        raise Malformed("its compressed body is damaged") from None
    if len(data) > MAX_BYTES:
        raise TooLarge("its compressed body is too large")
    if not stream.eof:
        raise Malformed("its compressed body is cut short")
    return data


def _decode_metrics(data: bytes, depth: int, budget: Iterator[int]) -> tuple[Metric, ...]:
    """The metrics of a payload or a template: both keep them in field 2."""
    if not depth:
        raise Malformed(f"templates are nested more than {MAX_DEPTH} deep")
    metrics = []
    for raw in _repeated(data, 2):
        if next(budget, None) is None:
            raise TooLarge("it has too many metrics")
        found = dict(protobuf.fields(raw))
        name, datatype = _field(found, 1, bytes), _field(found, 4, int)
        template = _field(found, 18, bytes) or b""
        is_instance = template and not dict(protobuf.fields(template)).get(5)
        metrics.append(
            Metric(
                name=None if name is None else _text(name),
                datatype=datatype,
                value=None if found.get(7) else signed(_value(found, _METRIC_VALUES), datatype),
                timestamp=_field(found, 3, int),
                alias=_field(found, 2, int),
                historical=bool(found.get(5)),
                properties=_properties(_field(found, 9, bytes) or b""),
                members=_decode_metrics(template, depth - 1, budget) if is_instance else (),
            )
        )
    return tuple(metrics)


def _properties(data: bytes) -> Mapping[str, Scalar]:
    return _usual_properties(data) if len(data) < 256 else _decode_properties(data)


def _decode_properties(data: bytes) -> Mapping[str, Scalar]:
    properties = {}
    for key, raw in zip(_repeated(data, 1), _repeated(data, 2), strict=False):
        found = dict(protobuf.fields(raw))
        value = None if found.get(2) else _value(found, _PROPERTY_VALUES)
        properties[_text(key)] = signed(value, _field(found, 1, int))
    return properties


_usual_properties = lru_cache(maxsize=256)(_decode_properties)  # most metrics repeat a few


def _value(found: Mapping[int, Any], first: int) -> Scalar:
    for offset in 0, 1:
        if first + offset in found:
            return _field(found, first + offset, int)
    for offset, layout in (2, "<f"), (3, "<d"):
        if (raw := _field(found, first + offset, bytes)) is not None:
            if len(raw) != struct.calcsize(layout):
                raise Malformed("a floating-point value has the wrong size")
            return float(struct.unpack(layout, raw)[0])
    if first + 4 in found:
        return bool(_field(found, first + 4, int))
    text = _field(found, first + 5, bytes)
    return None if text is None else _text(text)


def _repeated(data: bytes, number: int) -> Iterator[bytes]:
    for key, value in protobuf.fields(data):
        if key == number:
            if not isinstance(value, bytes):
                raise Malformed(f"field {number} has the wrong type")
            yield value


def _field(found: Mapping[int, Any], number: int, kind: type[_T]) -> _T | None:
    value = found.get(number)
    if value is None or isinstance(value, kind):
        return value
    raise Malformed(f"field {number} has the wrong type")


def _text(raw: bytes) -> str:
    return raw.decode(errors="replace")
