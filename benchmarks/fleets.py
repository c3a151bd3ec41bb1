"""How `--method auto` does on simulated fleets of several kinds, on units that it has not seen.

No simulated kind follows any of the product's laws exactly. Ensembles have 24 nets, to save time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.model import FittedModel
from training.fitting import fit_model
from training.job import parallel
from training.methods.particle import ensemble
from training.progress import silent

History = dict[str, Floats]
Random = np.random.Generator
AGES = np.arange(800.0)
FLEETS, NEW_UNITS = 5, 12


def slow_noise(random: Random, rho: float) -> Floats:
    return np.asarray(lfilter([np.sqrt(1 - rho**2)], [1, -rho], random.normal(size=1000))[200:])


def clock(random: Random) -> Floats:
    """The share of life used: each unit has its own speed, which also comes and goes."""
    return np.cumsum(random.lognormal(0, 0.22) * np.exp(0.25 * slow_noise(random, 0.97))) / 100


def until(damage: Floats, **columns: Floats) -> History:
    end = int(np.argmax(damage >= 1)) + 1
    return {name: values[:end] for name, values in {"t": AGES, **columns}.items()}


def knee(random: Random) -> History:
    """One reading is the damage. It has an offset, wander, and spikes."""
    used = clock(random)
    level = 0.3 * used + 0.7 * used**5 + random.normal(0, 0.03) + 0.02 * slow_noise(random, 0.95)
    spikes = 0.15 * (random.random(len(AGES)) < 0.02)
    return until(level - 0.1, a=level + random.normal(0, 0.008, len(AGES)) + spikes)


def tool(random: Random) -> History:
    """The damage is known in training. Sensors have gains of their own, and err together."""
    used, shared, gain = clock(random), 0.04 * slow_noise(random, 0.95), random.normal()
    wear = 0.3 * (1 - np.exp(-12 * used)) + 0.35 * used + 0.35 * used**4
    a = wear**2 * np.exp(0.12 * gain) + shared + random.normal(0, 0.02, len(AGES))
    b = wear * np.exp(0.08 * (gain + random.normal())) + shared + 0.03 * slow_noise(random, 0.8)
    return until(wear, wear=wear, a=a, b=b)


def onset(random: Random) -> History:
    """Healthy for a while, then wearing. Only the moment of failure is known."""
    wear = np.maximum(AGES - random.uniform(30, 130), 0) / 45 * random.lognormal(0, 0.22)
    a = wear**1.5 * random.lognormal(0, 0.12) + 0.05 * (random.normal() + slow_noise(random, 0.7))
    return until(wear, a=a, b=slow_noise(random, 0.9))


def modes(random: Random) -> History:
    """Parts fail in two ways, which move the sensors differently."""
    wear = np.expm1(4 * np.minimum(clock(random), 2)) / np.expm1(4)
    gains = (1.0, 0.2) if random.random() < 0.5 else (-0.8, 0.4)
    a, b = (gain * wear + 0.05 * (random.normal() + slow_noise(random, 0.3)) for gain in gains)
    return until(wear, a=a, b=b)


def noise(random: Random) -> History:
    """The sensors know nothing."""
    return until(
        clock(random), a=random.normal() + slow_noise(random, 0.9), b=slow_noise(random, 0)
    )


KINDS: dict[str, tuple[Callable[[Random], History], dict[str, Any]]] = {
    "knee": (knee, {"threshold": 1}),
    "tool": (tool, {"threshold": 1, "state": "wear"}),
    "onset": (onset, {}),
    "modes": (modes, {}),
    "noise": (noise, {}),
}


def fit(units: list[History], **options: Any) -> FittedModel:
    ensemble.NETS = ensemble.DRAFT_NETS
    table = {name: np.concatenate([unit[name] for unit in units]) for name in units[0]}
    table["unit"] = np.repeat(np.arange(float(len(units))), [len(unit["t"]) for unit in units])
    readings = [name for name in "ab" if name in table]
    return fit_model(table, unit="unit", time="t", readings=readings, jobs=1, **options)


def failure_times(model: FittedModel, unit: History) -> Floats:
    """The 5%, 50% and 95% points at each row, shape (rows, 3)."""
    tracker, rows = model.track("part"), np.column_stack(list(unit.values())).tolist()
    forecasts = [tracker.update(dict(zip(unit, row, strict=True))) for row in rows]
    lives: Floats = np.array([[f.rul_p05, f.rul, f.rul_p95] for f in forecasts])
    return lives + unit["t"][:, None]


def life_of(unit: History, kind: str) -> int:
    if kind != "knee":
        return len(unit["t"]) - 1
    return (
        int(np.argmax(np.median([np.roll(unit["a"], by) for by in (-1, 0, 1)], axis=0)[1:] >= 1))
        + 1
    )


def score_fleet(kind: str, size: int, seed: int) -> list[float]:
    """Our error, our coverage and the calendar's error, from 10% of life on."""
    make, options = KINDS[kind]
    random = np.random.default_rng([seed, size])
    units, scores = [make(random) for _ in range(size)], []
    models = fit(units, **options), fit(units, method="calendar", **options)
    for unit in [make(random) for _ in range(NEW_UNITS)]:
        life = life_of(unit, kind)
        ours, theirs = (failure_times(model, unit)[life // 10 : life] for model in models)
        held = ((ours[:, 0] <= life) & (life <= ours[:, 2])).mean()
        scores.append(
            [np.abs(ours[:, 1] / life - 1).mean(), held, np.abs(theirs[:, 1] / life - 1).mean()]
        )
    return list(np.mean(scores, axis=0))


def survivor_bias(kind: str, seed: int) -> float:
    """Half of 30 units still run. The median life predicted at age 10, over the true median."""
    make, options = KINDS[kind]
    random = np.random.default_rng([seed, 30])
    units = [make(random) for _ in range(30)]
    lives = np.array([life_of(unit, kind) for unit in units])
    stop = int(np.median(lives))
    if "threshold" not in options:
        options = options | {"survivors": np.flatnonzero(lives > stop).tolist()}
    model = fit([{k: v[: stop + 1] for k, v in unit.items()} for unit in units], **options)
    early = [failure_times(model, {k: v[:11] for k, v in unit.items()})[-1, 1] for unit in units]
    return float(np.median(early) / np.median(lives) - 1)


def main() -> None:
    print(f"{'kind':<6} {'units':>5} {'error / calendar':>17} {'90% coverage':>13}")
    for kind in KINDS:
        for size in 2, 3, 8:
            scores = parallel("", partial(score_fleet, kind, size), range(FLEETS), None, silent)
            error, coverage, rival = np.mean(scores, axis=0)
            print(f"{kind:<6} {size:>5} {error / rival:>17.2f} {coverage:>13.2f}", flush=True)
    for kind in "knee", "onset":
        biases = parallel("", partial(survivor_bias, kind), range(2), None, silent)
        print(f"{kind}, half still running: median life off by {np.round(biases, 3)}", flush=True)


if __name__ == "__main__":
    main()
