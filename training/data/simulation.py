"""The papers' simulated parts, written step by step from their equations.

These share no code with the laws in `edge_agent`, so that studies and tests check one against
the other. A history ends with a row at the first step that reaches the threshold.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from edge_agent.prognosis.method import Floats

Table = dict[str, Floats]
Rows = Iterator[dict[str, float]]

CRACK_THRESHOLD, PARIS_THRESHOLD, CREEP_THRESHOLD = 7.0, 40.0, 1.5


def crack_noise(depth: Floats) -> Floats:
    """Baraldi, Compare et al., eq. 16. It has a floor here, as it turns negative past 15.8."""
    return np.maximum(-np.square(depth) / 120 + depth / 10 + 0.5, 0.1)


def crack_readings(depth: Floats, random: np.random.Generator) -> Floats:
    readings: Floats = depth + 0.25 + random.normal(0, crack_noise(depth))
    return readings


def crack_depths(random: np.random.Generator, steps: int) -> Floats:
    """The depth at ages 0 to `steps` (eqs. 13 and 14)."""
    parameter = np.append(0, random.normal(0, 0.01, steps - 1).cumsum())
    growth = 3e-4 * (0.05 + 0.1 * parameter) ** 3 + random.normal(0.045, 0.116, steps)
    return np.append(0, growth.cumsum())


def crack(random: np.random.Generator, every: int = 1) -> Rows:
    depths = crack_depths(random, 2000)
    readings = crack_readings(depths, random)
    last = int(np.argmax(depths >= CRACK_THRESHOLD))
    for age in *range(0, last, every), last:
        yield {"time": age, "state": depths[age], "reading": readings[age]}


def paris(random: np.random.Generator, every: int = 5) -> Rows:
    """Zio and Peloni, eqs. 15 and 16, from a depth of 0.1 in a wall 100 thick."""
    age, depth = 0, 0.1
    while True:
        if age % every == 0 or depth >= PARIS_THRESHOLD:
            share = min(depth / 100, 0.999)
            odds = np.exp(0.06 + 1.25 * np.log(share / (1 - share)) + random.normal(0, 0.22**0.5))
            yield {"time": age, "state": depth, "reading": 100 * odds / (1 + odds)}
        if depth >= PARIS_THRESHOLD:
            return
        age, depth = age + 1, depth + np.exp(random.normal(0, 2.89**0.5)) * 0.005 * depth**0.65


def creep(random: np.random.Generator, every: int = 6, *, alike: bool = False) -> Rows:
    """Baraldi, Cadini et al., eq. 27 and Table III, in steps of 5 days.

    Temperature and speed are means since the row before. `alike`: blades do not differ.
    """
    a, n = (3e-4, 6.0) if alike else (random.normal(3e-4, 1.5e-5), random.normal(6, 0.012))
    heat, rpm = random.normal(1100, 11, 2000), random.normal(3000, 30, 2000)
    stress = 8000 * (0.87**2 - 0.7**2) / 2 * (rpm * np.pi / 30) ** 2 / 1e6 + random.gamma(
        10, 2, 2000
    )
    strain = (120 * a * np.exp(-290e3 / (8.314 * heat)) * stress**n).cumsum()
    last = int(np.argmax(strain >= CREEP_THRESHOLD))
    for step in *range(every - 1, last, every), last:
        since = slice(step - step % every, step + 1)
        yield {
            "time": 5 * (step + 1),
            "state": strain[step],
            "reading": strain[step] + random.normal(0, 0.02),
            "temperature": heat[since].mean(),
            "speed": rpm[since].mean(),
        }


PARTS: Mapping[str, Callable[[np.random.Generator], Rows]] = {
    "crack": crack,
    "paris": paris,
    "creep": creep,
}


def simulate(part: Callable[[np.random.Generator], Rows], units: int, seed: int) -> Table:
    """Columns: unit, time, state, reading, and the part's conditions."""
    rows = [
        {"unit": unit, **row}
        for unit in range(1, units + 1)
        for row in part(np.random.default_rng([seed, unit]))
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
