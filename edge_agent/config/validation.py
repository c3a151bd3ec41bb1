"""The types that keys are declared with, and msgspec's errors reworded for the user.

A section is converted one table at a time, because msgspec's error paths leave out the keys of a
dictionary, such as an asset's name. A key that holds a table is therefore declared as `Any`.
"""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

import msgspec
from msgspec import Meta

from edge_agent.errors import UserError, did_you_mean
from edge_agent.signals.units import parse_duration

_T = TypeVar("_T")


def between(low: float, high: float, what: str = "a number") -> Meta:
    return Meta(ge=low, le=high, description=f"Give {what} from {low:g} to {high:g}.")


whole = partial(between, what="a whole number")


def one_of(*choices: str) -> Meta:
    listed = ", ".join(f'"{choice}"' for choice in choices)
    pattern = rf"\A({'|'.join(map(re.escape, choices))})\Z"
    return Meta(pattern=pattern, examples=list(choices), description=f"Use one of: {listed}.")


# A type's description is the fix that an error offers.
Text = Annotated[str, Meta(pattern=r"\A[^\x00]+\Z", description="Give text in quotes.")]
Flag = Annotated[bool, Meta(description="Use true or false, without quotes.")]
Number = Annotated[float, between(-1e15, 1e15)]
Port = Annotated[int, whole(1, 65_535)]


class Seconds(float):
    """A duration. It is written as text with a unit, such as "90s"."""


def read_section(kind: type[_T], place: str, table: object, folder: Path = Path()) -> _T:
    """The table at `place`, such as "mqtt", as a `kind`. Its paths start at `folder`."""
    keys = as_table(place, table)
    refuse_unknown(place, keys, kind.__annotations__)
    return convert(kind, place, keys, folder)


def convert(kind: type[_T], place: str, table: Mapping[str, Any], folder: Path = Path()) -> _T:
    """Like `read_section`, but keys that `kind` does not declare are ignored."""
    try:
        return msgspec.convert(table, kind, dec_hook=partial(_decode, folder))
    except msgspec.ValidationError as error:
        key = re.findall(r"(?:at `\$\.|required field `)(\w+)", str(error))[-1]
        if key not in table:
            fix = f'Add {key} = "..." to [{place}].'
        elif isinstance(error.__cause__, UserError):
            fix = str(error.__cause__)
        else:
            meta = _metas(get_type_hints(kind, include_extras=True)[key])[-1]
            fix = f"{did_you_mean(str(table[key]), meta.examples or ())} {meta.description}"
        raise invalid(place, table, key, fix.strip()) from None


def invalid(place: str, table: Mapping[str, Any], key: str, fix: str) -> UserError:
    shown = json.dumps(table[key], default=str)[:80] if key in table else "missing"
    return UserError(f"{place}.{key} is {shown}. {fix}")


def as_table(place: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):  # not shown: it may hold a password
        raise UserError(f"{place} must be a section. Put its keys under the line [{place}].")
    return value


def refuse_unknown(place: str, keys: Iterable[str], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            what = f'[{place}] has no key "{key}"' if place else f'there is no section "{key}"'
            raise UserError(
                f"{what}.{did_you_mean(key, known)} Use one of: {', '.join(sorted(known))}."
            )


def _decode(folder: Path, kind: type, value: object) -> Seconds | Path:
    if kind is Seconds:
        return Seconds(parse_duration(value))
    if not isinstance(value, str) or not value or "\0" in value:
        raise UserError("Give a path in quotes.")
    return folder / value


def _metas(hint: object) -> list[Meta]:
    return [hint] if isinstance(hint, Meta) else [m for arg in get_args(hint) for m in _metas(arg)]
