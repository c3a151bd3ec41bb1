"""A year of a plant's dust fans, as its historian and its maintenance log would record it.

Dust builds up on a fan's impeller and erodes it, faster under load, and the imbalance shows as
vibration. An impeller is worn out when the vibration at the usual load reaches the limit.
"""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

LIMIT = 7.1
"""In mm/s."""
EXPORT_HEADER = ("Timestamp", "Tag", "Value")
LOG_HEADER = ("Date", "Equipment", "Order", "Work")
REPLACED, CLEANED = "Impeller replaced", "Impeller cleaned"

_START, _DAYS, _SAMPLE_HOURS = datetime(2025, 1, 1), 365, 8
_SHUTDOWN = range(208, 220)  # days of the year
_NEW, _USUAL_LOAD, _USUAL_LIFE = 1.8, 75.0, 1600.0
_OTHER_WORK = ("Belt replaced", "Belt tensioned", "Motor greased", "Damper cleaned")


class Sample(NamedTuple):
    time: datetime
    fan: str
    vibration: float
    load: float


class Job(NamedTuple):
    time: datetime
    fan: str
    work: str


class Plant(NamedTuple):
    samples: list[Sample]
    jobs: list[Job]
    """Both in order of time."""

    def export(self) -> Iterator[tuple[str, str, str]]:
        for time, fan, vibration, load in self.samples:
            yield f"{time:%Y-%m-%d %H:%M}", f"{fan}.Vibration", f"{vibration:.2f}"
            yield f"{time:%Y-%m-%d %H:%M}", f"{fan}.Load", f"{load:.1f}"

    def log(self) -> list[tuple[str, str, str, str]]:
        """As people keep one: days only, some entries a day late, some names in lower case."""
        rows = []
        for number, (time, fan, work) in enumerate(self.jobs, 1):
            day = time + timedelta(days=number % 7 == 0)
            name = fan.lower() if number % 9 == 0 else fan
            rows.append((f"{day:%Y-%m-%d}", name, f"WO-{4000 + number}", work))
        return sorted(rows)


def simulate_plant(fans: int, seed: int) -> Plant:
    parts = [_fan(f"FAN{n}", np.random.default_rng([seed, n])) for n in range(1, fans + 1)]
    return Plant(
        sorted((sample for part in parts for sample in part.samples), key=lambda each: each.time),
        sorted((job for part in parts for job in part.jobs), key=lambda each: each.time),
    )


def _fan(name: str, random: np.random.Generator) -> Plant:
    fan, loads = Plant([], []), _daily_loads(random)
    wear, life = random.uniform(0.1, 0.7), _life(random)
    work, due = _next_job(random, wear)
    for day, load in enumerate(loads):
        for hour in range(0, 24, _SAMPLE_HOURS):
            time = _START + timedelta(days=day, hours=hour)
            fan.samples.append(Sample(time, name, *_measure(random, wear, load)))
            wear += _SAMPLE_HOURS * load / _USUAL_LOAD / life * random.gamma(4, 1 / 4)
            if hour != _SAMPLE_HOURS or not load:  # work is done on the day shift
                continue
            time += timedelta(hours=int(random.integers(1, _SAMPLE_HOURS)))
            if random.random() < 0.015:
                fan.jobs.append(Job(time, name, str(random.choice(_OTHER_WORK))))
            if wear >= due:
                fan.jobs.append(Job(time, name, work))
                if work == CLEANED:
                    wear *= random.uniform(0.4, 0.6)
                else:
                    wear, life = 0.0, _life(random)
                work, due = _next_job(random, wear)
    return fan


def _daily_loads(random: np.random.Generator) -> list[float]:
    """In percent. A fan stands still on Sundays, in the summer shutdown, and on odd days."""
    loads, swing = [], 0.0
    for day in range(_DAYS):
        swing = 0.7 * swing + random.normal(0, 4)
        is_sunday = (_START + timedelta(days=day)).weekday() == 6
        stopped = is_sunday or day in _SHUTDOWN or random.random() < 0.03
        loads.append(0.0 if stopped else _USUAL_LOAD + swing)
    return loads


def _life(random: np.random.Generator) -> float:
    """The running hours that an impeller lasts at the usual load."""
    return _USUAL_LIFE * random.lognormal(0, 0.25)


def _next_job(random: np.random.Generator, wear: float) -> tuple[str, float]:
    """The next work on the impeller, and the wear at which it is done: 1 is the limit."""
    chance = random.random()
    if chance < 0.7 or wear > 0.55:
        return REPLACED, random.uniform(1.03, 1.06)
    return CLEANED if chance < 0.87 else REPLACED, random.uniform(0.7, 0.9)


def _measure(random: np.random.Generator, wear: float, load: float) -> tuple[float, float]:
    """The vibration and the load, with the sensors' noise."""
    if not load:
        return abs(random.normal(0, 0.02)), 0.0
    level = _NEW * math.pow(LIMIT / _NEW, wear)
    vibration = level * (0.6 + 0.4 * load / _USUAL_LOAD) + random.normal(0, 0.08)
    return vibration, load + random.normal(0, 0.5)
