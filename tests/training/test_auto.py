import numpy as np
import pandas as pd
import pytest

from edge_agent.prognosis.blend import NO_OPINION, Pooling
from edge_agent.prognosis.method import NORMAL, P95
from tests.training import fleets
from training.fitting import fit_model
from training.methods.auto.choice import choose
from training.methods.auto.trials import Trial
from training.methods.particle import ensemble

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def small_ensembles():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ensemble, "NETS", 8)
        patch.setattr(ensemble, "DRAFT_NETS", 8)
        yield


def fleet(count, seed, **kind):
    random = np.random.default_rng(seed)
    return [fleets.wearing(random, **kind) for _ in range(count)]


def fit(units, **options):
    return fit_model(
        fleets.table(units), unit="unit", time="t", readings="a,idle", jobs=1, **options
    )


@pytest.fixture(scope="module")
def model():
    return fit(fleet(10, 0))


def test_informative_sensor_beats_the_calendar_on_new_units_and_the_verdict_says_so(model):
    error, coverage = fleets.marks(model, fleet(30, 1))
    assert error < 0.7 * fleets.marks(fit(fleet(10, 0), method="calendar"), fleet(30, 1))[0]
    assert coverage > 0.82
    assert model.record["auto"]["outcome"] == "better"
    assert "Sensors that mattered, the clearest first: a." in model.verdict
    assert "Sensors that did not: idle." in model.verdict


def test_reading_unlike_any_in_training_is_suspect(model):
    tracker = model.track("part")
    readings = fleets.rows(fleet(1, 2)[0])[:12]
    readings[10]["a"] = 40.0
    assert [tracker.update(row).status for row in readings][9:] == ["ok", "suspect", "ok"]


def test_noise_for_sensors_falls_back_to_the_calendar():
    units = fleet(10, 0, informative=False)
    model, new = fit(units), fleet(10, 1, informative=False)
    assert model.record["auto"]["outcome"] == "no_information"
    assert "no better than the calendar" in model.verdict
    assert fleets.marks(model, new)[0] == pytest.approx(
        fleets.marks(fit(units, method="calendar"), new)[0]
    )


@pytest.mark.parametrize("count", [1, 2, 3])
def test_few_units_give_a_model_and_a_warning(count):
    model = fit(fleet(count, 0))
    assert "too little data" in model.verdict
    assert fleets.marks(model, fleet(10, 1))[1] > 0.7


def test_fleet_in_which_nothing_has_failed_yet_is_extrapolated_to_the_threshold():
    random = np.random.default_rng(0)
    units = [fleets.drifting(random, steps=70) for _ in range(6)]
    model = fit_model(fleets.table(units), unit="unit", time="t", readings="z", threshold=10)
    assert model.track("part").update({"t": 0, "z": 0}).rul == pytest.approx(100, rel=0.2)
    assert "0 failed units" in model.verdict


def test_surrogate_joins_where_parts_fail_in_two_ways_and_lowers_the_error():
    random = np.random.default_rng(0)
    units, new = ([fleets.failing_two_ways(random) for _ in range(n)] for n in (12, 20))
    options = {"unit": "unit", "time": "t", "readings": "a,b", "particles": 300, "jobs": 1}
    model = fit_model(fleets.table(units), **options)
    assert "learned health indicator" in model.verdict
    alone = fit_model(fleets.table(units), method="particle", **options)
    assert fleets.marks(model, new)[0] < 0.85 * fleets.marks(alone, new)[0]


def test_two_failures_are_enough_for_the_surrogate_but_a_passing_gap_is_not_suspect():
    model = fit(fleet(2, 0))
    assert "learned health indicator" in model.verdict
    tracker, readings = model.track("part"), fleets.rows(fleet(1, 2)[0])[:12]
    readings[10]["a"] = None
    assert {tracker.update(row).status for row in readings} == {"ok"}


def test_row_order_container_and_cores_do_not_change_the_model():
    random = np.random.default_rng(0)
    table = fleets.table([fleets.drifting(random) for _ in range(3)])
    options = {"unit": "unit", "time": "t", "readings": "z", "threshold": 10}
    shuffled = pd.DataFrame(table).sample(frac=1, random_state=0)
    one, two = fit_model(table, jobs=1, **options), fit_model(shuffled, jobs=2, **options)
    assert (one.checksum, one.record) == (two.checksum, two.record)


def trials_of(count, **members):
    """Each member has a true error and a claimed one."""
    random, truth = np.random.default_rng(0), np.linspace(300, 100, 10)

    def member(error, claimed):
        return (truth * np.exp(random.normal(0, error)))[:, None] * np.exp(claimed * NORMAL)

    forecasts = [{name: member(*errors) for name, errors in members.items()} for _ in range(count)]
    return [Trial(0, truth, truth + np.inf, True, lives) for lives in forecasts]


def even(*weights, ceiling=1e4):
    return Pooling(weights=weights, shift=1.0, ceiling=ceiling)


def test_good_member_gets_the_weight_and_an_overconfident_one_is_widened():
    trials = trials_of(150, good=(0.1, 0.04), poor=(0.6, 0.6))
    pooling = choose(trials, ["good", "poor"], even(0.5, 0.5), 300.0)
    life = pooling(np.array([200 * np.exp(0.04 * NORMAL), 200 * np.exp(0.6 * NORMAL)]))
    assert pooling.weights[0] > 0.7
    assert np.log(life[P95] / 200) == pytest.approx(1.645 * 0.1, rel=0.25)


@pytest.mark.parametrize(
    ("units", "error", "joins"), [(40, 0.05, True), (40, 2.0, False), (2, 0.05, False)]
)
def test_challenger_joins_only_if_enough_units_show_that_it_helps(units, error, joins):
    trials = trials_of(units, usual=(0.2, 0.2), challenger=(error, 0.05))
    pooling = choose(trials, ["usual", "challenger", "untried"], even(1.0, 0.0, 0.0), 300.0)
    assert (pooling.weights[1] > 0, pooling.weights[2]) == (joins, 0)


def test_member_that_is_still_learning_leaves_the_life_to_the_others():
    life = 200 * np.exp(0.2 * NORMAL)
    assert even(0.1, 0.9)(np.array([life, NO_OPINION])) == pytest.approx(life)


def test_vague_member_beyond_a_short_horizon_does_not_drown_a_sure_one():
    sure, vague = 5 * np.exp(0.1 * NORMAL), 300 * np.exp(0.3 * NORMAL)
    assert even(0.5, 0.5, ceiling=20)(np.array([sure, vague])) == pytest.approx(sure, rel=0.05)
