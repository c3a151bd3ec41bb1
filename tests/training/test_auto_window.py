"""A dense export is reduced to a few hundred readings a life, and the model remembers how."""

import numpy as np
import pytest

from edge_agent.tables.options import ReadOptions
from training.data.loading import cut_fleet
from training.options import Options

ROWS = 60_000


def cut(lives, **options):
    minutes = np.arange(ROWS)
    level = 1 + 4.1 * (lives * minutes / ROWS % 1) + np.random.default_rng(0).normal(0, 0.03, ROWS)
    table = {"when": np.datetime64("2025-01-01T00:00") + minutes, "x": level}
    return cut_fleet(
        table, Options(time="when", readings="x", threshold=5, **options), ReadOptions()
    )


def test_machine_with_thousands_of_rows_a_life_gets_a_window():
    fleet = cut(lives=3)
    assert fleet.signals == {"window": "1h"}
    assert "--window 1h" in " ".join(fleet.notes)
    assert [unit.life for unit in fleet.units] == pytest.approx([ROWS / 180 * 4 / 4.1] * 3, abs=3)


@pytest.mark.slow
def test_users_window_and_a_single_life_are_left_alone():
    assert cut(lives=3, window="10min").signals == {"window": "10min"}
    assert cut(lives=1).signals == {}
