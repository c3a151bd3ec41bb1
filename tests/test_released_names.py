from pathlib import Path

import edge_agent
import training
from tests.fixtures.make_names import MEMBERS, names
from tests.models import wiener_model


def test_every_name_of_every_release_is_still_there():
    lists = list(Path(__file__).parent.glob("fixtures/v*/names.txt"))
    released = {name for path in lists for name in path.read_text().splitlines()}
    assert released
    assert released - names() == set()


def test_public_classes_show_only_what_is_promised():
    model = edge_agent.Model(wiener_model())
    for value in model, model.track("part"), training.Backtest(None):
        shown = {name for name in dir(value) if not name.startswith("_")}
        assert shown == set(MEMBERS[type(value)])
