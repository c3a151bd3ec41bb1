"""Check that the options fit together, and settle which method they ask for."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from edge_agent.errors import UserError
from edge_agent.prognosis.laws.catalogue import find_law
from edge_agent.prognosis.particle.cloud import FEWEST_PARTICLES, MOST_PARTICLES
from training.options import CREDIBILITIES, MEASUREMENTS, METHODS, SURROGATES, Options


def chosen_method(options: Options, *, has_histories: bool) -> str:
    _check_values(options)
    implied = {
        "--degradation": "particle" if options.degradation else None,
        "--measurement": "particle" if options.measurement else None,
        "--credibility": "particle" if options.credibility != "none" else None,
        "--surrogate": "surrogate" if options.surrogate else None,
    }
    method, reason = options.method, f"--method {options.method}"
    for flag, wanted in implied.items():
        if wanted and method == "auto":
            method, reason = wanted, flag
        elif wanted and wanted != method:
            raise UserError(
                f"{flag} belongs to --method {wanted}, and does not go with {reason}. "
                "Leave one of them out."
            )
    if method == "auto" and not has_histories:
        if options.threshold is None or options.pairs is not None:
            raise UserError(
                "There are no histories to learn from. Name a data file; or give a known law "
                "with --degradation; or give only a --threshold, for --method trend."
            )
        method = "trend"
    if options.param and method in ("auto", "regression", "calendar"):
        raise UserError(
            f"--param {next(iter(options.param))} has no meaning for --method {method}. "
            "For --method particle, name the law with --degradation."
        )
    if options.pairs is not None and method not in ("auto", "particle"):
        raise UserError(f"--method {method} makes no use of --pairs. Use --method particle.")
    if options.survivors and (options.threshold is not None or not has_histories):
        raise UserError(
            "--survivors is for histories without a --threshold. With one, a unit that never "
            "reaches it counts as still running. Leave --survivors out."
        )
    if options.state and not has_histories and options.pairs is None:
        raise UserError("--state names a column of training data. Give histories or --pairs.")
    return method


def _check_values(options: Options) -> None:
    words = {
        "method": METHODS,
        "measurement": MEASUREMENTS,
        "credibility": CREDIBILITIES,
        "surrogate": SURROGATES,
    }
    for name, allowed in words.items():
        if (word := getattr(options, name)) is not None and word not in allowed:
            raise UserError(f'--{name} is "{word}". Give one of: {", ".join(allowed)}.')
    if options.degradation:
        find_law(options.degradation)
    if not isinstance(options.param, Mapping):
        raise UserError('param takes names and numbers, as in param={"drift": 0.01}.')
    numbers = {"--threshold": options.threshold, "--horizon": options.horizon}
    for flag, value in (numbers | {f"--param {k}": v for k, v in options.param.items()}).items():
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise UserError(f"{flag} is {value!r}. Give a finite number.")
    if options.horizon is not None and not 0 < options.horizon <= 1e15:
        raise UserError(f"--horizon is {options.horizon:g}. Give a time above 0, up to 1e15.")
    _check_whole("--particles", options.particles, FEWEST_PARTICLES, MOST_PARTICLES)
    _check_whole("--seed", options.seed, 0, 2**63 - 1)
    if options.jobs not in (None, -1):
        _check_whole("--jobs", options.jobs, 1, 4096)


def _check_whole(flag: str, value: Any, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise UserError(f"{flag} is {value!r}. Give a whole number from {low} to {high:,}.")
