"""Declare an option once, as a field of a frozen dataclass.

The field's annotation gives the type, and `option` the help text, default and allowed values.
The check, the Python keyword and the flag (`cli/option_flags.py`) are derived from these, and the
command reference from the flag. This module imports no numpy, so that `--help` stays quick.
"""

import inspect
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from edge_agent.errors import UserError, did_you_mean

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, and those in `also`."""

    low: float = -math.inf
    high: float = math.inf
    excludes_low: bool = False
    also: tuple[float, ...] = ()

    def __contains__(self, value: float) -> bool:
        above = value > self.low if self.excludes_low else value >= self.low
        return (above and value <= self.high) or value in self.also

    def __str__(self) -> str:
        """The words that follow "a number"."""
        if self.low == -math.inf:
            return "that is finite"
        if self.high == math.inf:
            return f"above {self.low:,}" if self.excludes_low else f"of {self.low:,} or more"
        start = f"above {self.low:,}, up" if self.excludes_low else f"from {self.low:,}"
        return f"{start} to {self.high:,}"


@dataclass(frozen=True)
class Option:
    help: str
    metavar: str | None
    default: Any
    choices: tuple[str, ...]
    within: Range
    name: str = ""
    kind: Any = str
    """str, int, float, tuple (of texts), Mapping (of names to numbers), Sequence (of files or
    tables), or Any (not checked)."""

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def checked(self, value: Any) -> Any:
        """`value` as the declared type. None stands for the default."""
        value = self.default if value is None else _plain(value)
        if value is None or self.kind is Any:
            return value
        if self.kind is tuple:
            several = isinstance(value, Iterable) and not isinstance(value, str)
            return tuple(map(str, value if several else [value]))
        if self.kind is Sequence:
            return tuple(value) if isinstance(value, list | tuple) else (value,)
        if self.kind is Mapping:
            if not isinstance(value, Mapping):
                raise UserError(f'{self.name} takes names and numbers, as in {{"drift": 0.01}}.')
            return {k: self._number(f"{self.flag} {k}", _plain(v)) for k, v in value.items()}
        if self.kind is not str:
            return self._number(self.flag, value)
        if not isinstance(value, str | Real):
            raise UserError(f"{self.flag} is {value!r}. Give text.")
        if self.choices and value not in self.choices:
            allowed = ", ".join(f'"{choice}"' for choice in self.choices)
            raise UserError(f'{self.flag} is "{value}". Give one of: {allowed}.')
        return str(value)

    def _number(self, place: str, value: Any) -> Any:
        whole = self.kind is int
        finite = isinstance(value, Real) and math.isfinite(value)
        if not finite or value not in self.within or (whole and value != int(value)):
            wanted = f"a whole number {self.within}" if whole else f"a number {self.within}"
            raise UserError(f"{place} is {value!r}. Give {wanted}.")
        return int(value) if whole else value


def _plain(value: Any) -> Any:
    """A numpy scalar, such as `frame.wear.max()`, as Python's own type, which JSON can hold."""
    return value.item() if getattr(value, "shape", None) == () else value


def option(
    help: str,
    metavar: str | None = None,
    *,
    default: Any = None,
    choices: tuple[str, ...] = (),
    within: Range | None = None,
) -> Any:
    """A field of an `OptionSet`. A tuple, sequence or mapping makes a flag that can be repeated."""
    declared = Option(help, metavar, default, choices, within or Range())
    return field(default=None, metadata={"option": declared})


@dataclass(frozen=True)
class OptionSet:
    """The base of a dataclass whose fields are all made by `option`. It checks their values."""

    def __post_init__(self) -> None:
        for each in options_of(type(self)):
            object.__setattr__(self, each.name, each.checked(getattr(self, each.name)))


def options_of(option_set: type[OptionSet]) -> tuple[Option, ...]:
    hints, found = get_type_hints(option_set), []
    for each in fields(option_set):
        hint = hints[each.name]
        kind = get_args(hint)[0] if isinstance(hint, UnionType) else get_origin(hint) or hint
        found.append(replace(each.metadata["option"], name=each.name, kind=kind))
    return tuple(found)


def from_keywords(keywords: Mapping[str, Any], *option_sets: type[OptionSet]) -> list[Any]:
    """An instance of each set, made from the keywords that belong to it."""
    known = [each.name for option_set in option_sets for each in options_of(option_set)]
    for name in keywords.keys() - known:
        raise UserError(
            f'There is no option "{name}".{did_you_mean(name, known)} '
            f"The options: {', '.join(sorted(known))}."
        )
    return [
        option_set(**{each.name: keywords.get(each.name) for each in options_of(option_set)})
        for option_set in option_sets
    ]


def with_keywords(*option_sets: type[OptionSet]) -> Callable[[_Function], _Function]:
    """List the options in the signature and docstring of a function that takes `**keywords`."""

    def decorate(function: _Function) -> _Function:
        signature, lines = inspect.signature(function), [inspect.getdoc(function) or "", ""]
        *parameters, _keywords = signature.parameters.values()
        for each in (each for option_set in option_sets for each in options_of(option_set)):
            keyword = inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY)
            parameters.append(keyword.replace(default=each.default))
            choices = f" One of: {' '.join(each.choices)}" if each.choices else ""
            lines += textwrap.wrap(f"{each.name}: {each.help}{choices}", 92, subsequent_indent="  ")
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        function.__doc__ = "\n".join(lines)
        return function

    return decorate
