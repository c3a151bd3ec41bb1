import json
from dataclasses import asdict, fields

import numpy as np
import pytest

import training
from edge_agent.tables.options import ReadOptions
from tests.training import fleets
from training.keywords import Keywords
from training.options import Options


def test_typed_keywords_are_those_that_fit_accepts():
    accepted = {field.name for kind in (Options, ReadOptions) for field in fields(kind)}
    assert set(Keywords.__annotations__) == accepted


def through_the_api(real, whole):
    random = np.random.default_rng(0)
    units = [fleets.drifting(random) for _ in range(4)]
    options = {
        "unit": "unit", "time": "t", "readings": "x", "method": "particle", "jobs": whole(1),
        "degradation": "wiener", "threshold": real(10), "horizon": real(400), "seed": whole(3),
        "particles": whole(200), "param": {"drift": real(0.125)},
    }  # fmt: skip
    model = training.fit(fleets.table(units), **options)
    tracker = model.track("a", lead_time=real(20))
    forecasts = [asdict(tracker.update(row)) for row in fleets.rows(units[0])]
    assert {forecast["alarm"] for forecast in forecasts} == {"none", "warning", "critical"}
    alarm = {"lead_time": real(20), "warning": real(0.25), "critical": real(0.5)}
    result = training.backtest(fleets.table(units), folds=whole(2), **alarm, **options)
    return json.dumps([forecasts, result.as_dict()])


@pytest.mark.parametrize(("real", "whole"), [(np.float64, np.int64), (np.float32, np.int32)])
def test_numpy_numbers_do_what_plain_ones_do(real, whole):
    assert through_the_api(real, whole) == through_the_api(float, int)
