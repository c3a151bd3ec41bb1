"""MQTT topic filters."""

from collections.abc import Iterable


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


def covers(topic_filter: str, other: str) -> bool:
    """Whether the filter matches `other`: a topic, or all that another filter matches."""
    if other.startswith("$") and topic_filter[0] in "+#":
        return False
    ours, theirs = topic_filter.split("/"), other.split("/")
    for index, level in enumerate(ours):
        if level == "#":
            return True
        if index == len(theirs) or theirs[index] == "#" or level not in ("+", theirs[index]):
            return False
    return len(ours) == len(theirs)


def fewest(filters: Iterable[str]) -> frozenset[str]:
    """Leave out filters that others cover: many brokers send a copy for each one that matches."""
    wanted = set(filters)
    wide = [one for one in wanted if has_wildcard(one)]
    return frozenset(one for one in wanted if not any(w != one and covers(w, one) for w in wide))
