"""Modbus TCP: where a value lives, and how its 16-bit words make a number."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from edge_agent.errors import UserError
from edge_agent.inputs.section import Section

REGISTER_KEYS = ("holding", "input", "type", "word_order")

_LAYOUTS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_WORD_ORDERS = ("big", "little")


@dataclass(frozen=True, kw_only=True)
class Server:
    host: str
    port: int
    unit_id: int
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


def parse_server(section: Section) -> Server:
    section.allow(("host", "port", "unit_id", "interval", "timeout", "word_order"))
    host = section.text("host")
    if host is None:
        raise section.wrong("host", 'Name the Modbus server, such as host = "192.168.0.20".')
    return Server(
        host=host,
        port=section.whole("port", 1, 65_535, 502),
        unit_id=section.whole("unit_id", 0, 255, 1),
        interval=section.duration("interval") or 1.0,
        timeout=section.duration("timeout") or 3.0,
        word_order=section.choice("word_order", _WORD_ORDERS, "big"),
    )


def parse_register(section: Section, server: Server | None) -> Register:
    section.allow((*REGISTER_KEYS, "scale", "offset", "reduce"))
    if server is None:
        asset = section.place.partition(".tags.")[0]
        raise UserError(f"{section.place} is a register. Name its server in [{asset}.modbus].")
    if ("holding" in section) == ("input" in section):
        raise UserError(f"{section.place} needs one address: either holding = N or input = N.")
    kind = "holding" if "holding" in section else "input"
    layout = section.choice("type", _LAYOUTS, "uint16")
    return Register(
        kind=kind,
        address=section.whole(kind, 0, 65_536 - struct.calcsize(_LAYOUTS[layout]) // 2),
        type=layout,
        word_order=section.choice("word_order", _WORD_ORDERS, server.word_order),
    )
