"""The payload formats. To add one, write its file and put its name in `FORMATS`."""

from functools import cache
from importlib import import_module

from edge_agent.errors import RejectedReading
from edge_agent.inputs.formats.base import Format
from edge_agent.protocols.message import Message

# A message is taken to be in the first format that can read it, so the loosest comes last.
FORMATS = ("sparkplug", "telegraf", "kepware", "siemens", "value", "json")


@cache
def find_format(name: str) -> type[Format]:
    """`kepware` is the class `Kepware` in kepware.py, which is loaded only if it is used."""
    kind: type[Format] = getattr(import_module(f"{__name__}.{name}"), name.title())
    return kind


def detect(message: Message) -> str | None:
    """The name of the format that the message seems to be in."""
    for name in FORMATS:
        try:
            find_format(name)().read(message)
        except RejectedReading as error:
            if error.reason != "unknown_alias":
                continue
        return name
    return None
