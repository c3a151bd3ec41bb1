import numpy as np
import pytest

import training


def fleet(resolution):
    random, ages = np.random.default_rng(0), np.arange(130.0)
    wear = [ages * rate / 10 + random.normal(0, 0.1, len(ages)) for rate in (0.9, 1, 1.05, 1.1)]
    return {
        "unit": np.repeat(np.arange(4), len(ages)),
        "hours": np.tile(ages, 4),
        "wear": np.round(np.concatenate(wear) / resolution) * resolution,
    }


def tracker(resolution):
    options = {"unit": "unit", "time": "hours", "readings": "wear", "threshold": 10}
    return training.fit(fleet(resolution), method="particle", jobs=1, **options).track("part")


def test_forecast_runs_down_and_alarms_while_a_sensor_is_stuck():
    part = tracker(1e-3)
    forecasts = [part.update({"hours": h, "wear": min(h, 40) / 10}) for h in range(98)]
    assert {forecast.status for forecast in forecasts[50:]} == {"suspect"}
    assert forecasts[80].rul == pytest.approx(20, abs=12)
    assert forecasts[-1].alarm != "none"
    assert part.update({"hours": 98, "wear": 9.8}).status == "ok"


def test_coarse_sensor_that_stood_still_in_training_is_not_taken_for_stuck():
    part = tracker(1.0)
    forecasts = [part.update({"hours": h, "wear": round(h / 10)}) for h in range(90)]
    assert {forecast.status for forecast in forecasts} == {"ok"}


@pytest.mark.parametrize("value", [12.0, 7.0])
def test_jump_to_a_value_that_then_stays_is_followed(value):
    part = tracker(1e-3)
    for hours in range(0, 60, 2):
        forecast = part.update({"hours": hours, "wear": hours / 10 if hours < 40 else value})
    assert (forecast.status == "failed") == (value > 10)
    assert forecast.state > value - 0.5
