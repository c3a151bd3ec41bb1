import numpy as np
import pytest

from edge_agent import UserError
from training.studies import jules
from training.studies.study import Setting


def test_the_measures_are_equations_15_and_16():
    ages, forecasts = np.array([20.0, 80, 90]), np.array([[50, 60, 90], [10, 25, 30], [2, 5, 8]])
    expected = [[1 / 4 + 1 / 4 + 1 / 2, 1 / 4 + 1 / 2], [2 + 1, 1], [2, 1], [3, 2]]
    assert jules.measures(ages, 100, forecasts) == pytest.approx(np.array(expected))


def test_without_its_data_the_study_says_where_to_get_it(tmp_path):
    for folder in None, tmp_path:
        with pytest.raises(UserError, match=r"train_FD003.*NASA.*--data"):
            jules.run(Setting(data=folder))


def test_a_file_with_other_engines_is_refused(tmp_path):
    rows = np.random.default_rng(0).normal(size=(20, 26))
    rows[:, 0], rows[:, 1] = 1, range(20)
    np.savetxt(tmp_path / "train_FD003.txt", rows, fmt="%g")
    with pytest.raises(UserError, match="does not hold engines 1 to 100"):
        jules.run(Setting(data=tmp_path))


@pytest.mark.soak
def test_the_last_quarter_is_forecast_as_well_as_in_the_paper(public_data):
    report = jules.run(Setting(quick=True, data=public_data / "cmapss", jobs=1))
    ours = {figure.name: figure.ours for figure in report.figures}
    assert ours["mlp: CRE, last quarter"] <= 325
    assert ours["double-exponential: CRE, last quarter"] <= 335
    assert min(value for name, value in ours.items() if "coverage" in name) >= 0.8
