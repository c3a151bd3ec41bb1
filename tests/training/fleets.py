"""Simulated fleets whose truth is known."""

import numpy as np


def table(units):
    columns = {name: np.concatenate([unit[name] for unit in units]) for name in units[0]}
    return {"unit": np.repeat(np.arange(len(units)), [len(unit["t"]) for unit in units]), **columns}


def rows(unit):
    return [dict(zip(unit, row, strict=True)) for row in np.column_stack([*unit.values()]).tolist()]


def correlated(random, count, rho):
    values = random.normal(size=count)
    for index in range(1, count):
        values[index] = rho * values[index - 1] + np.sqrt(1 - rho**2) * values[index]
    return values


def drifting(random, *, spread=0.0, volatility=0.1, noise=0.2, steps=None):
    """Wiener wear of drift 0.1 from 0, until it reaches 10 or for a number of steps."""
    speed = np.exp(random.normal(0, spread))
    x = np.append(0, random.normal(0.1 * speed, volatility * speed**0.5, 999).cumsum())
    x = x[: steps or np.argmax(x >= 10) + 1]
    return {"t": np.arange(len(x), dtype=float), "x": x, "z": x + random.normal(0, noise, len(x))}


def wearing(random, *, informative=True):
    """Runs until it breaks. Each unit has its own offset, and errors persist."""
    life = int(60 * np.exp(random.normal(0, 0.25)))
    used = np.arange(life + 1) / life
    return {
        "t": np.arange(life + 1.0),
        "a": informative * 3 * used**2
        + random.normal(0, 0.1)
        + 0.1 * correlated(random, life + 1, 0.7),
        "idle": random.normal() + correlated(random, life + 1, 0.8),
    }


def failing_two_ways(random):
    """One way moves the sensor up, and the other down."""
    life = int(60 * np.exp(random.normal(0, 0.25)))
    wear = np.expm1(4 * np.arange(life + 1) / life) / np.expm1(4)
    a, b = np.outer([random.choice([-1, 1]), 0.15], wear) + random.normal(0, 0.04, (2, life + 1))
    return {"t": np.arange(life + 1.0), "a": a, "b": b}


def marks(model, units):
    """Mean error as a share of life, and 90% coverage, over units that end at failure."""
    errors, held = [], []
    for index, unit in enumerate(units):
        tracker, life = model.track(str(index)), unit["t"][-1]
        forecasts = [tracker.update(row) for row in rows(unit)[:-1]]
        errors.append(np.mean([abs(f.rul - (life - f.time)) for f in forecasts]) / life)
        held.append(np.mean([f.rul_p05 <= life - f.time <= f.rul_p95 for f in forecasts]))
    return np.mean(errors), np.mean(held)
