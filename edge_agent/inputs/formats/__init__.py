"""The payload formats. To add one, write its file and give it a line in `FORMATS`."""

from edge_agent.errors import RejectedReading
from edge_agent.inputs.formats import kepware, plain, siemens, sparkplug, telegraf, value
from edge_agent.inputs.formats.base import Format
from edge_agent.inputs.message import Message

# A message is taken to be in the first format that can read it, so the loosest comes last.
FORMATS: dict[str, type[Format]] = {
    "sparkplug": sparkplug.Sparkplug,
    "telegraf": telegraf.Telegraf,
    "kepware": kepware.Kepware,
    "siemens": siemens.Siemens,
    "value": value.Value,
    "json": plain.Json,
}


def detect(message: Message) -> str | None:
    """The name of the format that the message seems to be in."""
    for name, kind in FORMATS.items():
        try:
            kind().read(message)
        except RejectedReading as error:
            if error.reason != "unknown_alias":
                continue
        return name
    return None
