"""Check `--param` against the law and the measurement model."""

import dataclasses
from collections.abc import Mapping

from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.laws.catalogue import BUILT_IN, find_law
from training.methods.particle.measurement import PARAMETERS

_RANGES: Mapping[str, tuple[float, float]] = {
    "nets": (2, 2000),
    "hidden": (1, 100),
    "variance": (0, 20),
    "rate_spread": (0, 3),
    "n": (0.01, 20),
}
_POSITIVE_OF_SENSORS = {"noise_std", "thickness", "beta1"}
_POSITIVE = _POSITIVE_OF_SENSORS | {"beta", "c", "a", "temperature", "speed", "density", "step"}


def law_defaults(name: str) -> dict[str, float]:
    """A law's parameters that are single numbers, with their defaults."""
    law = find_law(name)
    if not dataclasses.is_dataclass(law) or not all(hasattr(law, m) for m in ("start", "advance")):
        raise UserError(f'The law "{name}" must be a dataclass with the methods start and advance.')
    fields = dataclasses.fields(law)
    return {f.name: f.default for f in fields if isinstance(f.default, int | float)}


def check_parameters(param: Mapping[str, float], law: str, measurement: str) -> dict[str, float]:
    """Return those that belong to the law."""
    own = law_defaults(law)
    known = [*own, *PARAMETERS[measurement]]
    for name, value in param.items():
        if name not in known:
            others = [f"--degradation {other}" for other in BUILT_IN if name in law_defaults(other)]
            others += [f"--measurement {m}" for m, names in PARAMETERS.items() if name in names]
            hint = f" It belongs to {' or '.join(others)}." if others else did_you_mean(name, known)
            raise UserError(
                f'--degradation {law} with --measurement {measurement} has no parameter "{name}".'
                f"{hint} Theirs: {', '.join(known)}."
            )
        if law in BUILT_IN or name not in own:
            _check_range(name, value)
    return {name: float(value) for name, value in param.items() if name in own}


def _check_range(name: str, value: float) -> None:
    if name in _RANGES and not _RANGES[name][0] <= value <= _RANGES[name][1]:
        wanted = "from {:g} to {:g}".format(*_RANGES[name])
    elif name in _POSITIVE and value <= 0:
        wanted = "above 0"
    elif name.endswith(("_std", "volatility")) and value < 0:
        wanted = "of 0 or more"
    else:
        return
    raise UserError(f"--param {name}={value:g} is out of range. Give a value {wanted}.")
