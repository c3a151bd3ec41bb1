"""Small fleets whose parts wear in a straight line, each at its own rate."""

import numpy as np

OPTIONS = {
    "unit": "unit",
    "time": "hours",
    "readings": ["wear"],
    "threshold": 10.0,
    "degradation": "wiener",
    "particles": 200,
    "jobs": 1,
}
LIVES = {f"p{i}": life for i, life in enumerate([612, 1455, 803, 1210, 951, 705, 1102, 1330], 1)}


def fleet(lives=LIVES, stop=np.inf, noise=0.05, sensor="wear"):
    """Columns, with a row every 40 hours until just after each failure, or until `stop`."""
    random = np.random.default_rng(0)
    columns = {"unit": [], "hours": [], sensor: []}
    for name, life in lives.items():
        hours = np.arange(0.0, min(life + 81, stop), 40)
        columns["unit"] += [name] * len(hours)
        columns["hours"] += hours.tolist()
        columns[sensor] += (10 * hours / life + random.normal(0, noise, len(hours))).tolist()
    return columns


def only(columns, keep):
    rows = [row for row, unit in enumerate(columns["unit"]) if keep(unit)]
    return {name: [values[row] for row in rows] for name, values in columns.items()}
