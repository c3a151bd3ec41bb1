"""From a survey and a model, the `[assets.NAME]` table that is likeliest to be right.

Tags are matched to columns by name. Whatever is a guess says so in a comment.
"""

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from typing import Any

import tomlkit

from edge_agent.inputs.survey import Place, Survey
from edge_agent.prognosis.profile import Profile
from edge_agent.signals.units import unit_seconds
from edge_agent.text import printable

_ALIKE = 0.6
_TOO_FAST = 5.0
_PLAIN_LEVELS = {"readings", "data", "telemetry", "values", "sensors", "tags", "json", "default"}


def suggest(
    survey: Survey, profile: Profile, model: str, asset: str | None, taken: Collection[str] = ()
) -> str | None:
    """TOML to add to the configuration. None: no tag could be a sensor's."""
    columns = profile.columns
    places = [p for p, seen in sorted(survey.tags.items()) if not isinstance(seen.last, str)]
    if not places:
        return None
    named = [place for place in places if asset and _has_word(_path(place), asset)]
    anchor = max(named or places, key=lambda p: max(_alike(c, p) for c in columns.readings))
    found = _assign([*columns.inputs, columns.time], anchor, survey, columns.time)
    home = next((found[name] for name in columns.inputs if name in found), anchor)
    name = asset or _name(home)
    while name in taken:  # a second table of one name would break the whole file
        name += "-new"

    shared = [place for place in found.values() if place.format == home.format] or [home]
    topics = list(dict.fromkeys(place.topic for place in shared))
    lines = [f"[assets.{_key(name)}]", f"model = {_text(model)}"]
    if asset and not named:
        lines.append(f"# No topic or tag is named like {_text(asset)}: are these its tags?")
    lines.append(f"topic = {_text(topics[0] if len(topics) == 1 else topics)}")
    lines.append(f'format = "{home.format}"')
    matches = {column: _match(place, survey) for column, place in found.items()}
    common = (
        _match(home, survey) if all(m == _match(home, survey) for m in matches.values()) else {}
    )
    if common:
        lines.append(f"match = {_text(common)}")
    counted = columns.time not in found and not columns.dated and unit_seconds(profile)
    if counted:
        lines.append(
            f'age = "clock"  # no tag is like {_text(columns.time)}, so the agent counts it'
        )
        lines.append("start_age = 0  # the part's age today")
    if _is_too_fast(survey, profile, home, found.get(columns.time)):
        lines.append(
            f"window = {profile.typical_step:.6g}  # {printable(profile.time_unit)} a reading, as "
            "in training; the first forecast comes after one window"
        )

    lines += ["", f"[assets.{_key(name)}.tags]"]
    for column in columns.time, *columns.inputs:
        if column in found:
            place = found[column]
            entry: dict[str, object] = {
                "tag": place.topic if place.format == "value" else place.tag
            }
            if place.format != home.format:
                entry |= {"topic": place.topic, "format": place.format}
            if matches[column] != common:
                entry["match"] = matches[column]
            notes = _notes(column, place, survey, profile)
            lines.append(
                f"{_key(column)} = {_text(entry if len(entry) > 1 else entry['tag'])}{notes}"
            )
        elif column != columns.time or not (counted or columns.dated):
            lines.append(f'# {_key(column)} = ""  # no tag is like it: name one from the list')
    return "\n".join(map(printable, lines))


def _assign(names: list[str], anchor: Place, survey: Survey, time: str) -> dict[str, Place]:
    """Give each column its own tag, the best pairs first, from the machine that `anchor` is of."""
    offers = []
    for place, seen in survey.tags.items():
        near = _nearness(place, anchor)
        if _of_another_machine(place, anchor):
            continue
        for name in names:
            if (name == time or not isinstance(seen.last, str)) and (
                alike := _alike(name, place)
            ) >= _ALIKE:
                offers.append((-alike - near / 2, name, place))
    found: dict[str, Place] = {}
    for _, name, place in sorted(offers):
        if name not in found and place not in found.values():
            found[name] = place
    return found


def _nearness(place: Place, anchor: Place) -> float:
    """The share of the anchor's path that the place's begins with."""
    pairs = list(zip(_path(anchor), _path(place), strict=False))
    shared = next((index for index, (a, b) in enumerate(pairs) if a != b), len(pairs))
    return shared / len(_path(anchor))


def _of_another_machine(place: Place, anchor: Place) -> bool:
    """Whether one is of, say, pump7 and the other of pump8."""
    ours, theirs = (dict(re.findall(r"([a-z]+)[-_ ]?(\d+)", _folder(p))) for p in (anchor, place))
    return any(theirs.get(word, number) != number for word, number in ours.items())


def _folder(place: Place) -> str:
    return re.sub(r"[^./]*$", "", _path(place))


def _path(place: Place) -> str:
    labels = [value for _, value in place.labels]
    tag = [] if place.format == "value" else [place.tag]
    return "/".join([place.topic, *labels, *tag]).lower()


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", name)]


def _has_word(path: str, name: str) -> bool:
    words = _words(name)
    return bool(words) and f" {' '.join(words)} " in f" {' '.join(_words(path))} "


def _alike(column: str, place: Place) -> float:
    """From 0 to 1. Plants shorten words and add others: "vibration" is like "Pump7.Vib_RMS"."""
    if column == place.tag:
        return 1.1
    levels = re.split(r"[./]", place.tag)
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


def _match(place: Place, survey: Survey) -> dict[str, str]:
    """The labels that tell this tag from its namesakes on the topic."""
    rivals = [dict(p.labels) for p in survey.tags if (p.topic, p.tag) == (place.topic, place.tag)]
    return {k: v for k, v in place.labels if any(rival.get(k) != v for rival in rivals)}


def _is_too_fast(survey: Survey, profile: Profile, sensor: Place, meter: Place | None) -> bool:
    step, period, unit = None, survey.tags[sensor].period, unit_seconds(profile)
    if meter and not profile.columns.dated:
        seen = survey.tags[meter]
        first, last = seen.first, seen.last
        samples = survey.tags[sensor].count
        if isinstance(first, int | float) and isinstance(last, int | float) and samples > 2:
            step = min(abs(last - first), 1e300) / (samples - 1)
    elif period and unit:
        step = period / unit
    return step is not None and step * _TOO_FAST < (profile.typical_step or 0)


def _notes(column: str, place: Place, survey: Survey, profile: Profile) -> str:
    notes = [] if _alike(column, place) >= 1 else ["a guess from the name"]
    value = survey.tags[place].last
    if profile.familiar and column in profile.columns.inputs and isinstance(value, int | float):
        low, high = profile.familiar[profile.columns.inputs.index(column)]
        if not low <= value <= high:
            notes.append(
                f"{value!r:.12} is unlike training ({low:.4g} to {high:.4g}): set a scale?"
            )
    return f"  # {'; '.join(notes)}" if notes else ""


def _name(place: Place) -> str:
    """The last level that sounds like a machine's name, best one with a number in it."""
    levels = [
        re.sub(r"[^a-z0-9_-]+", "_", one).strip("_-") for one in re.split("[./]", _folder(place))
    ]
    levels = [level for level in levels if level and level not in _PLAIN_LEVELS]
    numbered = [level for level in levels if re.search(r"\d", level) and level != "spbv1"]
    if place.format == "sparkplug" and place.topic.count("/") == 4:
        numbered = [re.sub(r"[^a-z0-9_-]+", "_", place.topic.rsplit("/")[-1].lower()).strip("_-")]
    return (numbered or levels or ["asset1"])[-1][:64] or "asset1"


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_text(v)}" for k, v in value.items()) + " }"
    return str(tomlkit.item(value).as_string())
