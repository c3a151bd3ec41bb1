"""Find the quality codes in a message. `signals.quality` judges them, as it does a file's.

Some formats have a field for the quality, with known codes. In JSON a key's name tells that it is
one, and of what: `vib_quality` is of `vib`, and a plain `quality` of all that is in its object.
"""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from edge_agent.signals.quality import CODE_NAMES, FLAG_NAMES, Quality, Scheme, judge, scheme_of

_ABBREVIATIONS = ("qual", "qc", "q")
_NAME = "|".join([*CODE_NAMES, FLAG_NAMES, "status", *_ABBREVIATIONS])
_SUFFIX, _PREFIX = re.compile(f"(.*?)({_NAME})"), re.compile(f"({_NAME})(.+)")
_ONLY_A_QUALITY = re.compile(r"(?:status)?(?:good|bad|uncertain)", re.IGNORECASE)
_LONGEST, _MAX_PLAIN = 100, 100_000
_plain: set[str] = set()
"""Keys that are known to name no quality. Nearly every message has only these."""


class Code(NamedTuple):
    field: str
    """Where it is in the message."""
    value: object
    scheme: Scheme | None
    own: bool = True
    """False: it is of the whole object, and might be something else, such as a product's."""


def checked(
    value: object, field: str, code: object, scheme: Scheme | None
) -> tuple[object, Code | None]:
    """The value, or None if it is bad; and its code, if that is not understood."""
    if code is None or code is True:
        return value, None
    quality = _judge(_text(code), scheme)
    unknown = Code(field, code, scheme) if quality is Quality.UNKNOWN else None
    return None if quality is Quality.BAD else value, unknown


def verdict(code: Code, proven: dict[str, Any]) -> Quality:
    """`proven` has the schemes that earlier codes have shown, by field, and is added to."""
    text, scheme, field = _text(code.value), code.scheme, code.field.rpartition(".")[2]
    if scheme is None and text.lstrip("-")[:1].isdigit():
        if proven.get(field) != Scheme.OPC_DA.name and (shown := _scheme_shown_by(text)):
            proven[field] = shown.name
        scheme = Scheme[proven[field]] if field in proven else None
        if scheme is None and not code.own and _judge(text, None) is Quality.BAD:
            return Quality.UNKNOWN
    return _judge(text, scheme)


def value_key(row: Collection[str]) -> str | None:
    """The key of the value, in an object that is one measurement."""
    if "value" in row or "Value" in row:
        return "value" if "value" in row else "Value"
    short = "val" if "val" in row else "v" if "v" in row else None
    if short is None or _plain.issuperset(row):
        return None
    return short if any(_names(key[:_LONGEST]) for key in row) else None


def codes_in(
    row: Mapping[str, Any], path: str = "", *, single: bool = False
) -> dict[str, tuple[Code, ...]]:
    """The codes for each key of an object. `single` says that it is one measurement."""
    if _plain.issuperset(row):
        return {}
    codes: dict[str, tuple[Code, ...]] = {}
    shared: list[Code] = []
    keys = tuple(row)
    find = _usual_quality_keys if len("".join(keys)) < 2000 else _quality_keys
    for key, word, target in find(keys):
        value = row[key]
        if isinstance(value, dict):  # as OPC UA libraries write a status code
            value = value.get("name", value.get("value"))
        if _is_quality(word, value, target):
            own = (single or target is not None) and word != "status"
            code = Code(f"{path}{key}", value, _scheme_named(word), own)
            if target is None:
                shared.append(code)
            else:
                codes[target] = (*codes.get(target, ()), code)
    return {key: (*codes.get(key, ()), *shared) for key in row} if shared else codes


def _quality_keys(keys: tuple[str, ...]) -> list[tuple[str, str, str | None]]:
    """Each key that may hold a quality, the word that says so, and the key that it is of."""
    names = {key: _names(key) for key in keys if len(key) <= _LONGEST}
    if len(_plain) > _MAX_PLAIN:
        _plain.clear()
    _plain.update(key for key, ways in names.items() if not ways)
    targets = {_compact(key): key for key in names} | {"": value_key(names)}
    found = {
        (word, targets[subject]): key
        for key, ways in names.items()
        for subject, word in ways
        if subject in targets
    }
    return [(key, word, target) for (word, target), key in found.items()]


def _is_quality(word: str, value: object, target: str | None) -> bool:
    """A `status` is as often the machine's, and a `q` by itself may be a flow."""
    if word == "status" or (word in _ABBREVIATIONS and target is None):
        if isinstance(value, str):
            return bool(_ONLY_A_QUALITY.match(value))
        return target is not None and type(value) is int
    return not isinstance(value, list)


@lru_cache(maxsize=1024)
def _names(key: str) -> tuple[tuple[str, str], ...]:
    """The ways to read a key as a subject, which may be empty, and a word for its quality."""
    last, first = _SUFFIX.fullmatch(name := _compact(key)), _PREFIX.fullmatch(name)
    return (*([(last[1], last[2])] if last else []), *([(first[2], first[1])] if first else []))


def _compact(key: str) -> str:
    return re.sub(r"[\W_]", "", key).lower()


def _text(code: object) -> str:
    if isinstance(code, dict | list) or (isinstance(code, int) and abs(code) > 1e20):
        return "?"
    return "" if code is None else str(code)[-500:].strip()


_usual_quality_keys = lru_cache(maxsize=1024)(_quality_keys)
_judge = lru_cache(maxsize=1024)(judge)
_scheme_named = lru_cache(maxsize=128)(scheme_of)


@lru_cache(maxsize=1024)
def _scheme_shown_by(text: str) -> Scheme | None:
    return scheme_of("", [text])
