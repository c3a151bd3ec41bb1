import json
from datetime import UTC, datetime

import numpy as np
import pytest

import edge_agent
from edge_agent.prognosis.alarm import AlarmRule
from tests.models import wiener_model

KEYS = (
    "schema asset model seq timestamp time time_unit status rul rul_mean rul_p05 rul_p16 rul_p84 "
    "rul_p95 beyond_horizon state state_p05 state_p95 failure_probability lead_time alarm "
    "life"
)


@pytest.fixture(scope="module")
def model():
    return wiener_model()


def test_forecast_has_the_documented_keys(model):
    payload = model.track("pump7").update({"hours": np.int64(3), "wear": np.float32(0.1)}).as_dict()
    assert list(json.loads(json.dumps(payload))) == KEYS.split()
    assert (payload["schema"], payload["asset"], payload["seq"]) == (1, "pump7", 1)


def test_public_names_all_load():
    assert all(getattr(edge_agent, name).__name__ == name for name in edge_agent.__all__)


@pytest.mark.parametrize(
    ("reading", "reason"),
    [
        ({"hours": 10, "wear": 0.1}, "out_of_order"),
        ({"hours": 9, "wear": 0.1}, "out_of_order"),
        ({"wear": 0.1}, "no_time"),
        ({"hours": float("nan"), "wear": 0.1}, "bad_time"),
        ({"hours": 10**400, "wear": 0.1}, "bad_time"),
        ({"hours": 11, "waer": 0.1}, "no_values"),
        ({"hours": 11, "wear": "high"}, "wrong_type"),
        ({"hours": 11, "wear": True}, "wrong_type"),
    ],
)
def test_rejected_reading_changes_nothing(model, reading, reason):
    tracker = model.track("part")
    tracker.update({"hours": 10, "wear": 0.1})
    saved = tracker.save()
    with pytest.raises(edge_agent.RejectedReading) as caught:
        tracker.update(reading)
    assert caught.value.reason == reason
    assert tracker.save() == saved


def test_dates_become_hours_since_the_first_reading():
    tracker = wiener_model(time="when", dated=True).track("part")
    whens = [
        "2025-03-01T01:00:00+01:00",
        datetime(2025, 3, 2),
        datetime(2025, 3, 3, 12, tzinfo=UTC).timestamp(),
    ]
    forecasts = [tracker.update({"when": when, "wear": 0.1}) for when in whens]
    assert [f.time for f in forecasts] == [0, 24, 60]
    assert forecasts[0].timestamp == "2025-03-01T00:00:00Z"


def test_failure_probability_agrees_with_the_quantiles(model):
    reading = {"hours": 500, "wear": 5.0}
    first = model.track("part").update(reading)
    for lead, probability in (first.rul_p05, 0.05), (first.rul, 0.5), (first.rul_p84, 0.84):
        forecast = model.track("part", AlarmRule(lead_time=lead)).update(reading)
        assert forecast.failure_probability == pytest.approx(probability)


def test_state_of_another_model_or_a_damaged_one_is_refused(model):
    saved = model.track("part").save()
    flipped = saved[:200] + bytes([saved[200] ^ 1]) + saved[201:]
    for wrong in b"", saved[:-1], flipped, wiener_model(drift=0.02).track("part").save():
        with pytest.raises(edge_agent.UserError, match="tracker"):
            model.track("part").restore(wrong)
