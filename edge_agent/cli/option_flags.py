"""Command-line flags for the options that an `OptionSet` declares."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import click

from edge_agent.options import Option, OptionSet, options_of

Command = Callable[..., Any]


def option_flags(option_set: type[OptionSet], argument: str) -> Callable[[Command], Command]:
    """A decorator that adds the set's flags. The command receives the set as `argument`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(*args: Any, **flags: Any) -> Any:
            values = {each.name: flags.pop(each.name) for each in options_of(option_set)}
            return command(*args, **{argument: option_set(**values)}, **flags)

        for each in reversed(options_of(option_set)):
            _flag(each)(with_options)
        return with_options

    return decorate


def _flag(option: Option) -> Callable[[Command], Command]:
    settings: dict[str, Any] = {"metavar": option.metavar, "help": option.help}
    if option.kind in (tuple, Sequence, Mapping):
        settings |= {"multiple": True, "callback": _pairs if option.kind is Mapping else None}
    else:
        settings |= {"default": option.default, "show_default": True}
    if option.choices:
        settings["type"] = click.Choice(option.choices)
    elif option.kind in (int, float):
        settings["type"] = option.kind
    return click.option(option.flag, **settings)


def _pairs(_: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    pairs = {}
    for setting in given:
        name, _sign, value = setting.partition("=")
        try:
            pairs[name.strip()] = float(value)
        except ValueError:
            raise click.BadParameter(
                f'"{setting}" is not NAME=NUMBER. Write it as in {flag.opts[0]} drift=0.01.'
            ) from None
    return pairs
