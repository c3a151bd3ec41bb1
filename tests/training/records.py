"""Simulated records of machines whose lives are known."""

from datetime import datetime

import numpy as np

from edge_agent.options import from_keywords
from edge_agent.tables.options import ReadOptions
from training.data.loading import cut_fleet
from training.options import Options

HOUR, START = 3600, datetime.fromisoformat("2025-01-06T00:00Z").timestamp()  # a Monday
PLAIN = {"time": "t", "readings": "x", "threshold": 5}
PUMP = {"time": "when", "readings": "dp", "conditions": "flow", "running": "flow > 20"}


def cut(data, **keywords):
    return cut_fleet(data, *from_keywords(keywords, Options, ReadOptions))


def course(fleet):
    return [(life.began, life.ended) for life in fleet.lives]


def record(*stretches, noise=0.03, seed=0):
    """Each stretch is (first level, last level, rows)."""
    x = np.concatenate([np.linspace(*each) for each in stretches])
    noises = np.random.default_rng(seed).normal(0, noise, len(x))
    return {"t": np.arange(len(x), dtype=float), "x": x + noises}


def iso(seconds):
    return np.datetime_as_string(np.asarray(seconds).astype("datetime64[s]"))


def pump(seed=0):
    """A filter that clogs over 600 running hours, with stops at weekends and a changing flow.

    It begins half clogged. Returns the table, and the times of the work on it.
    """
    random, hours = np.random.default_rng(seed), np.arange(0, 5200, 4)
    runs = hours % 168 < 120
    flow = np.repeat(random.uniform(80, 120, len(hours) // 10), 10) * runs
    clog, jobs, clogs, work = 0.5, [(1.03, 0), (0.7, 0), (0.9, 0.4), (1.03, 0), (1.03, 0)], [], []
    for hour, running in zip(hours, runs, strict=True):
        if jobs and clog >= jobs[0][0] and running:
            clog = jobs.pop(0)[1]
            work.append(START + hour * HOUR)
        clogs.append(clog)
        clog += running * 4 / 600
    keep = np.array(clogs) < np.where(hours * HOUR + START < work[-1], 2, 0.6)
    dp = flow / 100 * (1 + 4 * np.array(clogs)) + random.normal(0, 0.02, len(hours)) * runs
    table = {"when": iso(START + hours * HOUR), "dp": dp, "flow": flow}
    return {name: column[keep] for name, column in table.items()}, work


PUMP_COURSE = [
    ("unknown", "failure"),
    ("new", "replacement"),
    ("new", "repair"),
    ("repaired", "failure"),
    ("new", "failure"),
    ("new", "running"),
]
