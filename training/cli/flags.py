"""The flags that `fit` and `backtest` share."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from training.options import CREDIBILITIES, MEASUREMENTS, METHODS, SURROGATES, Options


def _parameters(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    parameters = {}
    for setting in given:
        name, _sign, value = setting.partition("=")
        try:
            parameters[name.strip()] = float(value)
        except ValueError:
            raise click.BadParameter(
                f'"{setting}" is not NAME=NUMBER. Write it as in --param drift=0.01.'
            ) from None
    return parameters


_FLAGS = (
    click.option(
        "--unit", metavar="COL", help="Which part a row belongs to. Without it, each file is one."
    ),
    click.option("--time", metavar="COL", help="The part's age, or a date."),
    click.option("--readings", metavar="A,B", multiple=True, help="What the gateway will receive."),
    click.option("--state", metavar="COL", help="The true damage, known in training only."),
    click.option("--pairs", metavar="FILE", help="Laboratory pairs of state and readings."),
    click.option(
        "--conditions", metavar="A,B", multiple=True, help="Load, speed and the like: not damage."
    ),
    click.option(
        "--threshold",
        type=float,
        metavar="X",
        help="Failure is the state, or else the first reading, reaching X. "
        "Without it, each unit failed at its last row.",
    ),
    click.option(
        "--survivors", metavar="U1,U2", multiple=True, help="Units that were still running."
    ),
    click.option("--horizon", type=float, metavar="T", help="Forecast no further than T ahead."),
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default="auto",
        show_default=True,
        help="How to forecast.",
    ),
    click.option(
        "--degradation", metavar="LAW", help="A law from `edge-train laws`; implies particle."
    ),
    click.option(
        "--measurement", type=click.Choice(MEASUREMENTS), help="How readings follow from the state."
    ),
    click.option(
        "--param",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_parameters,
        help="Fix a parameter; the others are fitted.",
    ),
    click.option(
        "--credibility",
        type=click.Choice(CREDIBILITIES),
        default="none",
        show_default=True,
        help="Steady a particle forecast with earlier ones.",
    ),
    click.option(
        "--surrogate", type=click.Choice(SURROGATES), help="The surrogate method's curve."
    ),
    click.option(
        "--particles",
        type=int,
        default=1000,
        show_default=True,
        metavar="N",
        help="For each asset.",
    ),
    click.option(
        "--seed", type=int, default=0, metavar="S", help="Same data and seed, same forecasts."
    ),
    click.option("--time-unit", metavar="NAME", help="What payloads call the unit of age."),
    click.option("--jobs", type=int, metavar="N", help="Cores to use.  [default: all]"),
    click.option(
        "--dask", metavar="ADDRESS", help="Use a Dask cluster instead, such as tcp://10.0.0.5:8786."
    ),
)


def fit_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags, and pass them to the command as `options`."""

    @wraps(command)
    def gathered(*args: Any, **given: Any) -> None:
        options = Options(**{field.name: given.pop(field.name) for field in fields(Options)})
        command(*args, options=options, **given)

    decorated: Callable[..., None] = gathered
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return decorated
