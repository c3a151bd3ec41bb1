"""MQTT topic filters."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Generic, TypeVar

_T = TypeVar("_T")
_RABBITMQ = str.maketrans(".*", "/+")


def fault_in(topic_filter: str) -> str | None:
    """Why a broker would refuse this filter, or None."""
    levels = topic_filter.split("/")
    if not topic_filter or not topic_filter.isprintable() or len(topic_filter) > 4096:
        return "a topic is 1 to 4096 printable characters"
    if any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
        return '"+" and "#" stand for whole levels, as in "plant/+/readings"'
    if "#" in levels[:-1]:
        return '"#" can only be the last level'
    if levels[0] == "$share":
        return "a shared subscription would give this asset only some of its readings"
    return None


def has_wildcard(topic_filter: str) -> bool:
    return "+" in topic_filter or "#" in topic_filter


def rewritten(topic: str) -> str:
    """The topic as RabbitMQ takes and delivers it. See `rewriting`."""
    return topic.translate(_RABBITMQ)


class Filters(Generic[_T]):
    """Values by topic filter. The cost of a look-up does not grow with the number of filters."""

    def __init__(self, entries: Iterable[tuple[str, _T]]) -> None:
        self._values: dict[str, list[_T]] = {}
        self._prefixes: set[str] = set()  # of the filters with wildcards: "a/" and "a/+/" for "a/+"
        for topic_filter, value in entries:
            self._values.setdefault(topic_filter, []).append(value)
            if has_wildcard(topic_filter):
                self._prefixes.update(accumulate(f"{one}/" for one in topic_filter.split("/")))

    def covering(self, topic: str) -> Sequence[_T]:
        """The values of the filters that match a topic, or all that another filter matches."""
        if not self._prefixes:
            return self._values.get(topic, ())
        found, starts = [topic], [""]
        for depth, level in enumerate(topic.split("/")):
            hidden = depth == 0 and level.startswith("$")  # from wildcards, by the standard
            found += [] if hidden else [f"{start}#" for start in starts]
            ways = [] if level == "#" else [level] if hidden or level == "+" else [level, "+"]
            starts = [
                p for one in starts for way in ways if (p := f"{one}{way}/") in self._prefixes
            ]
            if not starts:
                break
        found += [f"{start}#" for start in starts] + [start[:-1] for start in starts]
        return list(dict.fromkeys(value for one in found for value in self._values.get(one, ())))


@lru_cache(maxsize=4096)
def covers(topic_filter: str, topic: str) -> bool:
    return any(Filters([(topic_filter, True)]).covering(topic))


def fewest(filters: Iterable[str]) -> frozenset[str]:
    """Leave out filters that others cover: many brokers send a copy for each one that matches."""
    wanted = set(filters)
    tree = Filters((one, one) for one in wanted if has_wildcard(one))
    return frozenset(one for one in wanted if all(wide == one for wide in tree.covering(one)))
