"""`fit` and `backtest` judge `auto` by one cross-validation."""

from dataclasses import replace

import numpy as np
import pytest

import training
from edge_agent.tables.options import ReadOptions
from tests.evaluation.fleets import fleet, only
from training.data.loading import load_fleet
from training.evaluation.folds import make_folds
from training.fitting import fit_model
from training.job import Job
from training.methods.auto.fit import fit_auto_fold, select_blend
from training.methods.regression import fit as regression
from training.methods.surrogate import indicator
from training.options import Options

pytestmark = pytest.mark.slow

AUTO = {"unit": "unit", "time": "hours", "readings": ("wear",), "particles": 100, "seed": 5}
WORN = AUTO | {"threshold": 10}
THREE = only(fleet(), {"p1", "p2", "p3"}.__contains__)
NOISE = fleet() | {"wear": np.random.default_rng(0).normal(size=len(fleet()["wear"]))}


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    monkeypatch.setattr(regression, "NETS", 4)
    monkeypatch.setattr(regression, "DRAFT_NETS", 4)
    monkeypatch.setattr(indicator, "_STEPS", 30)
    monkeypatch.setattr(indicator, "_DRAFT_STEPS", 20)


@pytest.mark.parametrize(
    ("data", "options", "outcome", "failed"),
    [
        (fleet(), WORN, "better", 8),
        (NOISE, AUTO, "no_information", 8),
        (THREE, WORN, "unproven", 3),
        (fleet(stop=1050), WORN, "unproven", 4),
    ],
    ids=["informative", "no information", "few failures", "survivors"],
)
def test_fit_and_backtest_state_the_same_verdict_and_figures(data, options, outcome, failed):
    record = fit_model(data, jobs=1, **options).record
    result = training.backtest(data, lead_time=70, jobs=1, **options).as_dict()

    def figures(scores):
        return scores | {"interval": scores["interval_score"]}

    assert record["auto"]["outcome"] == result["outcome"] == outcome
    assert record["verdict"][1:3] == result["verdict"][:2]
    held_out = dict(record["auto"]["held_out"])
    assert held_out.pop("units") == result["failed"] == failed
    assert held_out.pop("calendar").items() <= figures(result["calendar"]).items()
    assert held_out.items() <= figures(result["model"]).items()


def test_blend_of_a_fold_takes_nothing_from_its_own_units():
    options = Options(**WORN, horizon=4000, jobs=1)
    three = load_fleet(THREE, options, ReadOptions())

    def select(units):
        folds, job = make_folds(units), Job(fleet=units, options=options, horizon=4000)
        return folds[0], replace(job, fleet=folds[0].rest), select_blend(job, folds)

    fold, job, selection = select(three)
    blend = fit_auto_fold(job, selection, fold.number).spec

    # Its weights and widths are the same without the fold's own trials.
    others = [trial for trial in selection.trials if trial.fold != fold.number]
    assert len(others) == 2
    assert fit_auto_fold(job, replace(selection, trials=others), 1).spec.settings == blend.settings

    # Its members are the same when the held-out unit's readings are not.
    bent = [
        replace(u, readings=u.readings**2 / 10) if u in fold.held_out else u for u in three.units
    ]
    drafts = select(three.only(bent))[2].drafts
    for name, member in blend.parts.items():
        assert repr(drafts[1, name]) == repr(member)
    assert repr(drafts[2, "particle"]) != repr(selection.drafts[2, "particle"])
