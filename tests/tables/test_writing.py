import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.tables.writing import original_text, safe_text
from tests.tables.samples import read, save, text

NAMES = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "a;=1", "'=1", "a\n=1", "\uff1d1"]
AWKWARD = st.text("=+-@'\";\t\r\n a1", max_size=8)


@pytest.mark.parametrize("name", ["pump 7", "O'Brien", "'quoted'", "a-b", "a;b", ""])
def test_plain_text_is_left_alone(name):
    assert safe_text(name) == name


@given(AWKWARD | st.sampled_from(NAMES))
def test_no_cell_starts_a_formula_however_the_line_is_split(name):
    for cell in re.split("[;\t\r\n]", safe_text(name)):
        assert not cell.lstrip(' "').startswith(tuple("=+-@\uff1d"))


@given(AWKWARD)
def test_guard_can_be_undone(name):
    assert original_text(safe_text(name)) == name


def test_reader_gives_the_original_names_back(tmp_path):
    rows = [["unit", "hours", safe_text("=x")], *([safe_text(name), 1, -2.5] for name in NAMES)]
    found = read(save(tmp_path, text(rows)), columns=["=x"])
    assert sorted(history.name for history in found.units) == sorted(NAMES)
    assert found.units[0].values.tolist() == [[-2.5]]
