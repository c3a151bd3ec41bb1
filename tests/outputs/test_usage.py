from datetime import datetime
from types import SimpleNamespace

import pytest

from edge_agent.outputs.usage import Usage
from tests.plant import START

HOUR, DAY = 3600, 86_400


def dates(usage, at, age, rul=100.0, beyond=0.0):
    usage.add(START + at, age)
    return usage.dates(SimpleNamespace(rul=rul, beyond_horizon=beyond), START + at, age)


def days_ahead(keys, at):
    return (datetime.fromisoformat(keys["expected_date"]).timestamp() - START - at) / DAY


def test_date_follows_the_last_four_weeks_of_use():
    usage, age = Usage(), 0
    for day in range(100):
        age += 24 if day < 50 else 8 if day % 7 < 5 else 0
        keys = dates(usage, day * DAY, age, rul=400)
    assert keys["use_per_day"] == pytest.approx(40 / 7)
    assert days_ahead(keys, 99 * DAY) == pytest.approx(70)
    assert len(usage.points) <= 60


def test_no_date_until_an_hour_has_been_seen():
    usage = Usage()
    assert dates(usage, 0, 0) == dates(usage, HOUR - 1, 5) == {}
    assert days_ahead(dates(usage, HOUR, 10, rul=240), HOUR) == 1


@pytest.mark.parametrize(("rul", "beyond"), [(None, None), (100, 0.5), (1e12, 0)])
def test_no_date_without_a_median_to_plan_by(rul, beyond):
    usage = Usage()
    dates(usage, 0, 0)
    assert dates(usage, DAY, 5, rul, beyond) == {"use_per_day": 5}


@pytest.mark.parametrize("jump", [-1e9, 1e9])
def test_clock_jump_starts_the_count_again(jump):
    usage = Usage()
    dates(usage, 0, 0)
    assert dates(usage, jump, 1) == {}
    assert dates(usage, jump + DAY, 7)["use_per_day"] == 6
