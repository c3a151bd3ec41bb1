"""Each cause for which the store cannot be written has its own advice."""

import errno
import os
import sqlite3
from contextlib import closing

import pytest

from edge_agent.errors import UserError
from edge_agent.service import control
from edge_agent.store.failures import explain
from tests.gateway.plant import Bench


@pytest.mark.slow
def test_locked_store_is_named_and_loses_nothing(tmp_path, model):
    with Bench(tmp_path) as bench:
        bench.send("p", range(3))
        with closing(sqlite3.connect(bench.store.path)) as browser:
            browser.execute("BEGIN IMMEDIATE")
            assert not bench.committer.commit()
        assert "Another program holds a lock" in bench.committer.failure
        assert "room" not in bench.committer.failure
        bench.settle()
        assert len(bench.forecasts("p")) == 3


@pytest.mark.slow
def test_input_output_error_is_not_called_a_full_disk(site, faults):
    site.start(env=faults)
    (site.folder / "broken").touch()
    site.send("p", [0])
    (problem,) = site.scada.wait_health(lambda health: health["problems"])["problems"]
    assert "The disk may be failing" in problem
    (site.folder / "broken").unlink()
    site.scada.wait_forecasts("p", 1)


def test_read_only_file_system_is_named_whatever_sqlite_calls_it(tmp_path, monkeypatch):
    with pytest.raises(sqlite3.OperationalError) as unopened:
        sqlite3.connect(tmp_path)
    assert "plain file" in explain(unopened.value, tmp_path)
    assert "read-only" in explain(OSError(errno.EROFS, "No"), tmp_path)
    disk = list(os.statvfs(tmp_path))
    disk[8] |= os.ST_RDONLY
    monkeypatch.setattr(os, "statvfs", lambda _: os.statvfs_result(disk))
    assert "file system is read-only" in explain(unopened.value, tmp_path)


def test_file_in_the_place_of_the_state_folder_is_named(tmp_path):
    (tmp_path / "state").touch()
    for folder in tmp_path / "state", tmp_path / "state" / "below":
        with pytest.raises(UserError, match="A file is in the way"), control.lock(folder):
            pass
