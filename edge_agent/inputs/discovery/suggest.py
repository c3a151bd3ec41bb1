"""From a broker's tags and a model, the `[assets.NAME]` table that is likeliest to be right.

Tags are matched to columns by name. Whatever is a guess says so in a comment.
"""

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from itertools import takewhile
from typing import Any

import tomlkit

from edge_agent.inputs.diagnosis import RATE_TOLERANCE
from edge_agent.inputs.discovery.catalog import Catalog, TagPath
from edge_agent.prognosis.profile import Profile
from edge_agent.signals.settings import settings_of
from edge_agent.signals.units import unit_seconds
from edge_agent.text import printable

_MIN_SIMILARITY = 0.6
_GENERIC_LEVELS = {"readings", "data", "telemetry", "values", "sensors", "tags", "json", "default"}


def suggest(
    catalog: Catalog, profile: Profile, model: str, asset: str | None, taken: Collection[str] = ()
) -> str | None:
    """TOML to add to the configuration. None: no tag could be a sensor's."""
    columns = profile.columns
    paths = [p for p, seen in sorted(catalog.tags.items()) if not isinstance(seen.last, str)]
    if not paths:
        return None
    named = [path for path in paths if asset and _has_word(_joined(path), asset)]
    leading = columns.readings or (columns.time,)
    anchor = max(named or paths, key=lambda p: max(_similarity(c, p) for c in leading))
    rule = settings_of(profile.signals).running
    needed = list(dict.fromkeys([*columns.inputs, *([rule.name] if rule else [])]))
    found = _assign([*needed, columns.time], anchor, catalog, columns.time)
    main = next((found[name] for name in columns.inputs if name in found), anchor)
    name = asset or _name(main)
    while name in taken:  # a second table of one name would break the whole file
        name += "-new"

    shared = [path for path in found.values() if path.format == main.format] or [main]
    topics = list(dict.fromkeys(path.topic for path in shared))
    lines = [f"[assets.{_key(name)}]", f"model = {_text(model)}"]
    if asset and not named:
        lines.append(f"# No topic or tag is named like {_text(asset)}: are these its tags?")
    lines.append(f"topic = {_text(topics[0] if len(topics) == 1 else topics)}")
    lines.append(f'format = "{main.format}"')
    matches = {column: _match(path, catalog) for column, path in found.items()}
    common = _match(main, catalog)
    if any(match != common for match in matches.values()):
        common = {}
    if common:
        lines.append(f"match = {_text(common)}")
    counted = columns.time not in found and not columns.dated and unit_seconds(profile)
    if counted:
        why = f"no tag is like {_text(columns.time)}, so the agent counts it"
        lines.append(f'age = "clock"  # {why}')
        lines.append("start_age = 0  # the part's age today")
    has_window = "window" in profile.signals
    if not has_window and _is_too_fast(catalog, profile, main, found.get(columns.time)):
        lines.append(
            f"window = {profile.typical_step:.6g}  # {printable(profile.time_unit)} a reading, as "
            "in training; the first forecast comes after one window"
        )

    lines += ["", f"[assets.{_key(name)}.tags]"]
    for column in dict.fromkeys([columns.time, *needed]):
        if column in found:
            path = found[column]
            entry: dict[str, object] = {"tag": path.topic if path.format == "value" else path.tag}
            if path.format != main.format:
                entry |= {"topic": path.topic, "format": path.format}
            if matches[column] != common:
                entry["match"] = matches[column]
            value = _text(entry if len(entry) > 1 else entry["tag"])
            lines.append(f"{_key(column)} = {value}{_notes(column, path, catalog, profile)}")
        elif column != columns.time or not (counted or columns.dated):
            lines.append(f'# {_key(column)} = ""  # no tag is like it: name one from the list')
    return "\n".join(map(printable, lines))


def _assign(names: list[str], anchor: TagPath, catalog: Catalog, time: str) -> dict[str, TagPath]:
    """Give each column its own tag, the best pairs first, from the machine that `anchor` is of."""
    candidates = [
        (-similarity - _common_prefix(path, anchor) / 2, name, path)
        for path, seen in catalog.tags.items()
        if not _of_another_machine(path, anchor)
        for name in names
        if name == time or not isinstance(seen.last, str)
        if (similarity := _similarity(name, path)) >= _MIN_SIMILARITY
    ]
    found: dict[str, TagPath] = {}
    for _, name, path in sorted(candidates):
        if name not in found and path not in found.values():
            found[name] = path
    return found


def _common_prefix(path: TagPath, anchor: TagPath) -> float:
    """The share of the anchor's path that this path begins with."""
    same = (a == b for a, b in zip(_joined(anchor), _joined(path), strict=False))
    return sum(takewhile(bool, same)) / len(_joined(anchor))


def _of_another_machine(path: TagPath, anchor: TagPath) -> bool:
    """Whether one is of, say, pump7 and the other of pump8."""
    ours, theirs = (dict(re.findall(r"([a-z]+)[-_ ]?(\d+)", _folder(p))) for p in (anchor, path))
    return any(theirs.get(word, number) != number for word, number in ours.items())


def _folder(path: TagPath) -> str:
    return re.sub(r"[^./]*$", "", _joined(path))


def _joined(path: TagPath) -> str:
    labels = [value for _, value in path.labels]
    tag = [] if path.format == "value" else [path.tag]
    return "/".join([path.topic, *labels, *tag]).lower()


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", name)]


def _has_word(path: str, name: str) -> bool:
    words = _words(name)
    return bool(words) and f" {' '.join(words)} " in f" {' '.join(_words(path))} "


def _similarity(column: str, path: TagPath) -> float:
    """From 0 to 1. Plants shorten words and add others: "vibration" is like "Pump7.Vib_RMS"."""
    if column == path.tag:
        return 1.1
    levels = re.split(r"[./]", path.tag)
    ours, scores = _words(column), [0.0]
    for theirs in (_words(levels[-1]), _words(" ".join(levels[-2:]))):
        if not ours or not theirs:
            continue
        if ours == theirs:
            return 1.0
        if not {word for word in ours if word.isdigit()} <= set(theirs):
            continue  # sensor 2 is not sensor 3
        hits = sum(any(_is_short_for(a, b) for b in theirs) for a in ours)
        scores.append(hits / len(ours) * (0.7 + 0.2 * min(hits / len(theirs), 1)))
        scores.append(SequenceMatcher(None, "".join(ours), "".join(theirs)).ratio() * 0.85)
    return max(scores)


def _is_short_for(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    return short == long or (len(short) >= 3 and long.startswith(short) and not short.isdigit())


def _match(path: TagPath, catalog: Catalog) -> dict[str, str]:
    """The labels that tell this tag from others of its name on the topic."""
    others = [dict(p.labels) for p in catalog.tags if (p.topic, p.tag) == (path.topic, path.tag)]
    return {k: v for k, v in path.labels if any(other.get(k) != v for other in others)}


def _is_too_fast(
    catalog: Catalog, profile: Profile, sensor: TagPath, meter: TagPath | None
) -> bool:
    step, period, unit = None, catalog.tags[sensor].period, unit_seconds(profile)
    if meter and not profile.columns.dated:
        first, last = catalog.tags[meter].first, catalog.tags[meter].last
        samples = catalog.tags[sensor].count
        if isinstance(first, int | float) and isinstance(last, int | float) and samples > 2:
            step = min(abs(last - first), 1e300) / (samples - 1)
    elif period and unit:
        step = period / unit
    return step is not None and step * RATE_TOLERANCE < (profile.typical_step or 0)


def _notes(column: str, path: TagPath, catalog: Catalog, profile: Profile) -> str:
    notes = [] if _similarity(column, path) >= 1 else ["a guess from the name"]
    value = catalog.tags[path].last
    if profile.familiar and column in profile.columns.inputs and isinstance(value, int | float):
        low, high = profile.familiar[profile.columns.inputs.index(column)]
        if not low <= value <= high:
            usual = f"{low:.4g} to {high:.4g}"
            notes.append(f"{value!r:.12} is unlike training ({usual}): set a scale?")
    return f"  # {'; '.join(notes)}" if notes else ""


def _name(path: TagPath) -> str:
    """The last level that looks like a machine's name, best one with a number in it."""
    levels = [_slug(level) for level in re.split("[./]", _folder(path))]
    levels = [level for level in levels if level and level not in _GENERIC_LEVELS]
    numbered = [level for level in levels if re.search(r"\d", level) and level != "spbv1"]
    if path.format == "sparkplug" and path.topic.count("/") == 4:
        numbered = [_slug(path.topic.rsplit("/")[-1])]
    return (numbered or levels or ["asset1"])[-1][:64] or "asset1"


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9_-]+", "_", text.lower()).strip("_-")


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_text(v)}" for k, v in value.items()) + " }"
    return str(tomlkit.item(value).as_string())
