"""Every law that a model file can name: ours, and those of installed packages.

A model file holds a law's name and numbers, never its code. A user's own law reaches the gateway
as a package with an entry point in the group `edge_agent.laws`.
"""

from collections.abc import Callable
from importlib import import_module
from typing import cast

from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.laws.law import Law
from edge_agent.prognosis.method import Specification

BUILT_IN = ("wiener", "crack", "paris", "norton", "exponential", "gamma", "learned")
_GROUP = "edge_agent.laws"


def law_names() -> list[str]:
    from importlib.metadata import entry_points

    return [*BUILT_IN, *sorted(entry_points(group=_GROUP).names - set(BUILT_IN))]


def find_law(name: str) -> Callable[..., Law]:
    if name in BUILT_IN:
        module = import_module(f"edge_agent.prognosis.laws.{name}")
        return cast(Callable[..., Law], getattr(module, name.title()))

    from importlib.metadata import entry_points  # slow to import, and seldom needed

    for entry in entry_points(group=_GROUP, name=name):
        try:
            return cast(Callable[..., Law], entry.load())
        except Exception as error:
            raise UserError(
                f'The law "{name}" is installed, but {entry.value} does not load: {error}. '
                "Fix or reinstall its package."
            ) from error
    raise UserError(
        f'There is no degradation law "{name}" here.{did_you_mean(name, law_names())} '
        f"The laws: {', '.join(law_names())}. For a law of your own, install its package."
    )


def build_law(spec: Specification) -> Law:
    return find_law(spec.kind)(**spec.settings, **spec.arrays)
