"""MQTT topic filters."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Generic, TypeVar

_T = TypeVar("_T")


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


class _Branch(Generic[_T]):
    __slots__ = ("below", "values")

    def __init__(self) -> None:
        self.values: list[_T] = []
        self.below: dict[str, _Branch[_T]] = {}


class Filters(Generic[_T]):
    """A look-up does not grow with their number: those with wildcards form a tree of levels."""

    def __init__(self, entries: Iterable[tuple[str, _T]]) -> None:
        self._exact: dict[str, list[_T]] = {}
        self._root: _Branch[_T] = _Branch()
        for topic_filter, value in entries:
            if not has_wildcard(topic_filter):
                self._exact.setdefault(topic_filter, []).append(value)
                continue
            branch = self._root
            for level in topic_filter.split("/"):
                branch = branch.below.setdefault(level, _Branch())
            branch.values.append(value)

    def covering(self, topic: str) -> Sequence[_T]:
        """The values of the filters that match a topic, or all that another filter matches."""
        exact = self._exact.get(topic, ())
        return list(dict.fromkeys([*exact, *self._wild(topic)])) if self._root.below else exact

    def _wild(self, topic: str) -> Iterator[_T]:
        branches = [self._root]
        for depth, level in enumerate(topic.split("/")):
            hidden = depth == 0 and level.startswith("$")  # from wildcards, by the standard
            if not hidden:
                yield from _ends(branches)
            ways = [] if level == "#" else [level] if hidden or level == "+" else [level, "+"]
            branches = [one.below[way] for one in branches for way in ways if way in one.below]
            if not branches:
                return
        yield from _ends(branches)
        yield from (value for branch in branches for value in branch.values)


def _ends(branches: list[_Branch[_T]]) -> Iterator[_T]:
    return (value for one in branches if "#" in one.below for value in one.below["#"].values)


@lru_cache(maxsize=4096)
def covers(topic_filter: str, topic: str) -> bool:
    return any(Filters([(topic_filter, True)]).covering(topic))


def fewest(filters: Iterable[str]) -> frozenset[str]:
    """Leave out filters that others cover: many brokers send a copy for each one that matches."""
    wanted = set(filters)
    tree = Filters((one, one) for one in wanted if has_wildcard(one))
    return frozenset(one for one in wanted if all(wide == one for wide in tree.covering(one)))
