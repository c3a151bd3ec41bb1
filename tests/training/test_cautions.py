"""Data and options that would give a wrong model are named, with the fix."""

import numpy as np
import pytest

from edge_agent import UserError
from tests.training.records import (
    HOUR,
    PLAIN,
    PUMP,
    PUMP_COURSE,
    START,
    course,
    cut,
    iso,
    pump,
    record,
)


def notes_on(data, **keywords):
    return " ".join(cut(data, **keywords).notes)


def test_standstills_are_named_and_left_out():
    table, _ = pump()
    fleet = cut(table, time="when", readings="dp", conditions="flow", threshold=5)
    assert "look like a standstill" in " ".join(fleet.notes)
    assert "--running" in " ".join(fleet.notes)
    assert course(fleet) == PUMP_COURSE
    assert "standstill" not in notes_on(table, **PUMP, threshold=5)


def test_idling_at_a_level_above_zero_is_named():
    table = record(*[(1, 5.2, 300)] * 3)
    table["on"] = (table["t"] % 24 < 8).astype(float)
    table["x"] = np.where(table["on"], table["x"], 0.5 + table["x"] / 1000)
    assert "If the machine idles, give --running" in notes_on(table, **PLAIN)
    assert "idles" not in notes_on(table, **PLAIN, running="on")


def test_time_that_is_the_parts_own_age_and_starts_again_is_named():
    table = record(*[(1, 5.2, 100)] * 3)
    assert "starts again" not in notes_on({k: v[::-1] for k, v in table.items()}, **PLAIN)
    ages = table["t"] % 100 + table["t"] // 100 / 4
    assert '"t" starts again' in notes_on(table | {"t": ages}, **PLAIN)


def test_failures_that_are_only_the_end_of_the_export_are_named():
    table = {"u": np.repeat(range(5), 50), "x": np.random.default_rng(0).normal(size=250)}
    together = np.tile(np.arange(50), 5)
    options = {"unit": "u", "time": "when", "readings": "x"}
    assert "5 of 5 units" in notes_on(table | {"when": iso(START + HOUR * together)}, **options)
    apart = together + 40 * table["u"]
    assert "export ends" not in notes_on(table | {"when": iso(START + HOUR * apart)}, **options)


def test_return_from_past_the_threshold_is_named():
    table = record((1, 5.5, 100), (1, 4, 100))
    assert "passes the threshold and then returns" in notes_on(table, **PLAIN, split="none")
    assert "passes the threshold" not in notes_on(table, **PLAIN)


def test_sawtooth_on_a_slow_trend_is_named_and_averaged():
    cycles = [(1 + cycle / 40, 2 + cycle / 40, 20) for cycle in range(60)]
    fleet = cut(record(*cycles, noise=0.01), **PLAIN)
    assert "sawtooth on a slow trend" in " ".join(fleet.notes)
    assert len(fleet.lives) == 1
    assert fleet.signals["window"] % 20 == 0
    assert (np.diff(fleet.units[0].readings[:, 0]) > 0).all()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"running": "x >> 1"}, r'--running is "x >> 1".*one comparison'),
        ({"running": "x > 99"}, r"No row meets --running 'x > 99'"),
        ({"running": "speed > 1"}, r'no column "speed"'),
        ({"window": "soon"}, r'--window is "soon".*duration'),
        ({"window": "1h"}, r"holds ages and not dates.*bare number"),
        ({"reduce": "max"}, r"--reduce needs a --window"),
    ],
)
def test_wrong_signal_option_says_what_to_do(options, complaint):
    with pytest.raises(UserError, match=complaint):
        cut(record((1, 5, 50)), **PLAIN, **options)
