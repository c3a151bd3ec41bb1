import inspect
import json
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest

import training
from edge_agent import UserError
from edge_agent.options import options_of
from edge_agent.tables.options import ReadOptions
from tests.training import fleets
from training.cli.main import program
from training.options import Options


@pytest.mark.parametrize(
    ("name", "commands_own"), [("fit", set()), ("backtest", {"as_json", "report"})]
)
def test_keywords_are_the_commands_flags_and_are_explained(name, commands_own):
    function = getattr(training, name)
    keywords = inspect.signature(function).parameters
    flags = {each.name for each in program.get_command(None, name).params}
    assert keywords.keys() == flags - commands_own
    assert keywords["particles"].default == 1000
    assert "decimal: The decimal mark." in function.__doc__


def test_help_imports_no_numpy():
    code = (
        "import sys; from training.cli.main import program\n"
        "for name in program.list_commands(None): program([name, '-h'], standalone_mode=False)\n"
        "sys.exit('numpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_values_take_their_declared_form_and_none_is_the_default():
    options = Options(readings="a", survivors=np.array([3, 4]), jobs=-1, method=None, param=None)
    assert (options.readings, options.survivors, options.jobs) == (("a",), ("3", "4"), -1)
    assert (options.method, options.param) == ("auto", {})
    assert ReadOptions(missing=-9999).missing == ("-9999",)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "magic"}, '--method is "magic". Give one of: "auto", "particle"'),
        ({"particles": 20.5}, "--particles is 20.5. Give a whole number from 10 to 1,000,000."),
        ({"jobs": 0}, "--jobs is 0. Give a whole number from 1 to 4,096."),
        ({"threshold": "7"}, "--threshold is '7'. Give a number that is finite."),
        ({"param": {"drift": np.inf}}, "--param drift is inf"),
        ({"param": "drift=1"}, "param takes names and numbers"),
        ({"unit": ["a", "b"]}, "Give text."),
        ({"header_row": "2"}, "--header-row is '2'. Give a whole number of 0 or more."),
        ({"treshold": 3}, 'Did you mean "threshold"'),
    ],
)
def test_bad_keyword_is_named_with_what_is_allowed(keywords, message):
    with pytest.raises(UserError) as caught:
        training.fit(readings="z", **keywords)
    assert message in str(caught.value)


def test_gateway_takes_every_allowed_number_of_particles():
    allowed = next(each.within for each in options_of(Options) if each.name == "particles")
    for particles in allowed.low, allowed.high:
        model = training.fit(readings="z", degradation="wiener", threshold=5, particles=particles)
        assert model.track("a").update({"time": 0, "z": 0}).rul > 0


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


@pytest.mark.slow
@pytest.mark.parametrize(("real", "whole"), [(np.float64, np.int64), (np.float32, np.int32)])
def test_numpy_numbers_do_what_plain_ones_do(real, whole):
    assert through_the_api(real, whole) == through_the_api(float, int)
