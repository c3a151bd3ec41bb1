"""What every payload format turns a message into."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

ABSENT = object()
"""What `Scan.get` returns for a tag that is not there. None is a tag without a good value."""


class Scan(NamedTuple):
    """Tags that one source measured at one time."""

    values: Mapping[str, object]
    timestamp: float | None = None
    """By the source's clock. None: it gave no time."""
    scopes: tuple[str, ...] = ()
    """What may be written before a tag's name, longest first: "Pump7/" makes "Pump7/Vib"."""
    labels: Mapping[str, object] = MappingProxyType({})
    """What tells this source from others on the topic."""
    topic: str | None = None
    """The source's own topic, where the message came on another."""
    measured: bool = True
    """False when it only says that the tags have no value, as a death certificate does."""

    def get(self, tag: str) -> object:
        if tag in self.values:
            return self.values[tag]
        for scope in self.scopes:
            if tag.startswith(scope) and tag[len(scope) :] in self.values:
                return self.values[tag[len(scope) :]]
        return ABSENT
