"""A model's running rule, window and reduction are the defaults of its assets."""

import tomllib

import pytest

from edge_agent.config.inputs import parse_input
from edge_agent.errors import UserError
from edge_agent.inputs.discovery.catalog import Catalog
from edge_agent.inputs.discovery.suggest import suggest
from edge_agent.protocols.message import Message
from tests.plant import START, Bench, profile

HOUR = 3600
SIGNALS = {"running": "Flow > 20", "window": "2h", "reduce": "max", "max_gap": 2 * HOUR}
MODEL = profile(dated=True, readings=("vib",), signals=SIGNALS, typical_step=2.0)
T = 'topic = "t"\n'


@pytest.mark.parametrize(
    ("toml", "expected"),
    [
        ("", [(1, 2), (2, 3), (4, 6)]),
        ('reduce = "mean"', [(1, 1.5), (2, 3), (4, 5.5)]),
        ('tags.vib.reduce = "mean"', [(1, 1.5), (2, 3), (4, 5.5)]),
        ('window = "4h"', [(2, 3), (4, 6)]),
        ("window = false", [(0, 1), (1, 2), (2, 3), (3, 5), (4, 6)]),
        ('running = "Flow > 1"', [(1, 2), (3, 4), (5, 6)]),
        ('running = false\ntags.Flow = "F"', [(None, 2), (None, 4), (None, 6)]),
    ],
)
def test_each_key_of_the_asset_overrides_the_models(toml, expected):
    bench, results = Bench(T + toml, MODEL), []
    for hour, flow in enumerate([50, 50, 50, 5, 50, 50]):
        results += bench.send("t", {"vib": hour + 1, "Flow": flow}, at=hour * HOUR)
    assert results + bench.wait(9 * HOUR) == expected


@pytest.mark.parametrize(("hold", "ages"), [("", [0, 2, 4, 6]), ('hold = "1d"', [0, 5, 10, 15])])
def test_gap_counts_for_the_models_max_gap_and_status_says_if_it_always_does(hold, ages):
    bench = Bench(f"{T}window = false\n{hold}", MODEL)
    for step in range(4):
        bench.send("t", {"vib": 1, "Flow": 50}, at=5 * step * HOUR)
    assert [one.age for one in bench.readings] == ages
    assert ("more than 2h apart" in bench.problems()) == (not hold)


def test_column_of_the_rule_is_a_tag_that_the_asset_needs():
    bench = Bench(T, MODEL)
    bench.send("t", {"vib": 1, "flow_m3": 50})
    assert "The model's running rule needs it. Set Flow in" in bench.problems()
    table = {"modbus": {"host": "plc"}, "tags": {"vib": {"holding": 0}}}
    with pytest.raises(UserError, match=r'no source for "Flow".*running = false'):
        parse_input("a", table).check(MODEL)


def test_reduce_is_refused_once_the_models_window_is_switched_off():
    with pytest.raises(UserError, match='"reduce" needs one'):
        Bench(T + 'window = false\nreduce = "rms"', MODEL)


def test_probe_finds_the_rules_tag_and_adds_no_window():
    catalog = Catalog()
    for second in range(4):
        catalog.add(Message("t", b'{"Vib": 1, "P7_Flow": 50}', START + second))
    table = tomllib.loads(suggest(catalog, MODEL, "m.rul", "a"))["assets"]["a"]
    assert (table["tags"], "window" in table) == ({"vib": "Vib", "Flow": "P7_Flow"}, False)
