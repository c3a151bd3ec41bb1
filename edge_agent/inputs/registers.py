"""Modbus TCP: where a value lives, and how its 16-bit words make a number."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from edge_agent.errors import UserError
from edge_agent.inputs.table import Table

REGISTER_KEYS = ("holding", "input", "type", "word_order")

_LAYOUTS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_WORD_ORDERS = ("big", "little")


@dataclass(frozen=True, kw_only=True)
class Device:
    host: str
    port: int
    unit: int
    interval: float
    timeout: float
    word_order: str


@dataclass(frozen=True, kw_only=True)
class Register:
    kind: str
    """Either "holding" or "input"."""
    address: int
    """As on the wire, from 0."""
    type: str
    word_order: str
    """With "big", the high word comes first."""

    @property
    def count(self) -> int:
        return struct.calcsize(_LAYOUTS[self.type]) // 2

    def value(self, words: Sequence[int]) -> float:
        ordered = words if self.word_order == "big" else words[::-1]
        return float(
            struct.unpack(_LAYOUTS[self.type], struct.pack(f">{self.count}H", *ordered))[0]
        )


def parse_device(table: Table) -> Device:
    table.allow(("host", "port", "unit", "interval", "timeout", "word_order"))
    host = table.text("host")
    if host is None:
        raise table.wrong("host", 'Name the Modbus server, such as host = "192.168.0.20".')
    return Device(
        host=host,
        port=table.whole("port", 1, 65_535, 502),
        unit=table.whole("unit", 0, 255, 1),
        interval=table.duration("interval") or 1.0,
        timeout=table.duration("timeout") or 3.0,
        word_order=table.choice("word_order", _WORD_ORDERS, "big"),
    )


def parse_register(table: Table, device: Device | None) -> Register:
    table.allow((*REGISTER_KEYS, "scale", "offset", "reduce"))
    if device is None:
        asset = table.place.partition(".tags.")[0]
        raise UserError(f"{table.place} is a register. Name its server in [{asset}.modbus].")
    if ("holding" in table) == ("input" in table):
        raise UserError(f"{table.place} needs one address: either holding = N or input = N.")
    kind = "holding" if "holding" in table else "input"
    layout = table.choice("type", _LAYOUTS, "uint16")
    return Register(
        kind=kind,
        address=table.whole(kind, 0, 65_536 - struct.calcsize(_LAYOUTS[layout]) // 2),
        type=layout,
        word_order=table.choice("word_order", _WORD_ORDERS, device.word_order),
    )
