"""`status` names the real cause, and advises in the form that the user wrote."""

import pytest

from tests.plant import Bench, kepware, profile

T = 'topic = "t"\n'


@pytest.mark.parametrize(
    ("toml", "message", "cause"),
    [
        ("", {"hours": 1, "vib": "high", "temp": 1}, "\"vib\" is 'high'"),
        ("", {"hours": -1, "vib": 1, "temp": 1}, "Send 0 or more"),
        ("", {"hours": 1, "vib": 1e30, "temp": 1}, "no sensor measures"),
        ("", {"hours": None, "vib": 1, "temp": 1}, "has no good value"),
        ("", b"[" * 99 + b"]" * 99, "nested more than"),
        ('timestamp = "ts"', {"ts": "soon", "hours": 1, "vib": 1, "temp": 1}, "not a date"),
        ('format = "kepware"', kepware(0, hours=1, vib="high", temp=1), "\"vib\" is 'high'"),
    ],
)
def test_rejected_message_shows_its_cause_and_no_tag_as_unseen(toml, message, cause):
    bench = Bench(T + toml)
    bench.send("t", message)
    assert cause in bench.problems()
    assert "has not been seen" not in bench.problems()


def test_fault_of_one_topic_is_not_hidden_by_a_message_on_another():
    bench = Bench('topic = "p/+"\nformat = "value"')
    for tag, value in ("vib", b"high"), ("hours", 1), ("temp", 1):
        bench.send(f"p/{tag}", value)
    assert bench.problems().startswith("On p/vib: \"vib\" is 'high'")
    bench.send("p/vib", 1)
    assert not bench.problems()


@pytest.mark.parametrize(
    ("window", "unit", "typical", "advice"),
    [
        ('"2h"', "hours", 24, 'window = "24h"'),
        ('"1h"', "days", 20, 'window = "480h"'),
        ('"1h"', "cycles", 30, 'window = "30h"'),
        ("2", "hours", 2400, "window = 2400"),
        ('"2h"', "hours", 0.25, 'too long: set window = "15min"'),
    ],
)
def test_window_is_advised_as_it_was_written(window, unit, typical, advice):
    bench = Bench(f"{T}window = {window}", profile(typical_step=typical, unit=unit))
    for hours in range(30):
        bench.send("t", {"hours": hours, "vib": 1, "temp": 1}, at=3600 * hours)
    assert f"{advice}." in bench.problems()


def test_clock_is_not_advised_for_a_model_that_counts_cycles():
    bench = Bench(T, profile(unit="cycles", time="n"))
    assert bench.send("t", {"vib": 1, "temp": 1}) == ["no_time"]
    assert "clock" not in bench.problems() + bench.errors[0]


def test_names_are_quoted_as_toml_needs_them():
    bench = Bench(model=profile(readings=("vib", "oil temp")), **{"line 1.2": T})
    bench.send("t", {"hours": 1, "vib": 1, "x": 1})
    assert 'Set "oil temp" in [assets."line 1.2".tags]' in bench.problems("line 1.2")


def test_format_is_advised_for_the_tag_that_has_its_own():
    bench = Bench(T + 'tags.temp = { topic = "u", format = "siemens" }')
    bench.send("u", kepware(0, temp=1))
    assert 'set format = "kepware" for temp in [assets.a.tags]' in bench.problems()


def test_misspelt_running_rule_is_corrected_where_it_was_written():
    bench = Bench(T + 'running = "Sped > 1"')
    bench.send("t", {"hours": 1, "vib": 1, "temp": 1, "Speed": 5})
    assert 'Did you mean "Speed"? Correct running in [assets.a]' in bench.problems()
