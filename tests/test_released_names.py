from pathlib import Path

from tests.fixtures.make_names import names


def test_every_name_of_every_release_is_still_there():
    lists = list(Path(__file__).parent.glob("fixtures/v*/names.txt"))
    released = {name for path in lists for name in path.read_text().splitlines()}
    assert released
    assert released - names() == set()
