"""Commands under sudo with a strict umask, and a real second user in the place of the service's."""

import os
import pwd
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

from edge_agent.admin.permissions import obstacles
from edge_agent.cli.main import main
from edge_agent.config.schema import load_config
from edge_agent.store.database import open_store
from edge_agent.store.failures import explain

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="NOT TESTED: a second user needs root")
USER = pwd.getpwnam("nobody")


def service_can_read(path):
    user = {"user": USER.pw_uid, "group": USER.pw_gid, "extra_groups": []}
    return subprocess.run(["cat", path], capture_output=True, check=False, **user).returncode == 0


@contextmanager
def as_the_service():
    os.setresuid(USER.pw_uid, USER.pw_uid, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


class Gateway:
    """A system under a folder, with the service installed and models in a home folder."""

    def __init__(self, root, models):
        self.root, self.path = root, root / "etc/edge-agent/agent.toml"
        root.chmod(0o755)
        self.home = shutil.copytree(models, root / "home/pat")
        assert not CliRunner().invoke(main, ["service", "install", "--root", root]).exit_code
        self.edit_unit(f"User=nobody\nGroup={USER.pw_gid}")
        self.run(f"config set agent.state_dir {root}/var/lib/edge-agent")

    def edit_unit(self, lines):
        file = self.root / "etc/systemd/system/edge-agent.service.d/override.conf"
        file.parent.mkdir(exist_ok=True)
        with file.open("a") as edits:
            edits.write(f"[Service]\n{lines}\n")

    def run(self, line):
        result = CliRunner().invoke(main, [*line.split(), "--config", self.path])
        assert result.exit_code == 0, result.output
        return result.output

    def model_is_usable(self):
        model = load_config(self.path).assets["p"].model
        return service_can_read(model) and not model.resolve().is_relative_to(self.home)

    def obstacles(self):
        return list(obstacles(load_config(self.path)))


@pytest.fixture
def gateway(tmp_path, model):
    usual = os.umask(0o077)
    with tempfile.TemporaryDirectory() as root:  # pytest's own folders are closed to other users
        try:
            yield Gateway(Path(root), tmp_path)
        finally:
            os.umask(usual)


def test_service_can_read_what_is_installed(gateway):
    assert service_can_read(gateway.path)
    assert gateway.obstacles() == []


@pytest.mark.parametrize("place", ["home", "link", "private"])
def test_added_model_that_the_service_could_not_read_is_copied(gateway, place):
    model = gateway.home / "m.rul"
    if place == "private":
        model = shutil.copyfile(model, gateway.path.with_name("m.rul"))
    else:  # the modes allow it, and only the sandbox does not
        for path in gateway.home.parent, gateway.home, model:
            path.chmod(0o755)
    if place == "link":
        gateway.path.with_name("m.rul").symlink_to(model)
        model = gateway.path.with_name("m.rul")
    assert "will use a copy" in gateway.run(f"asset add p --model {model} --topic t")
    assert gateway.model_is_usable()


def test_readable_model_is_not_copied(gateway):
    model = shutil.copyfile(gateway.home / "m.rul", gateway.path.with_name("m.rul"))
    os.chown(model, 0, USER.pw_gid)
    model.chmod(0o640)
    gateway.run(f"asset add p --model {model} --topic t")
    assert load_config(gateway.path).assets["p"].model == model


@pytest.mark.parametrize("group_only", [False, True])
def test_install_and_rollback_leave_a_model_that_the_service_can_read(gateway, group_only):
    if group_only:
        os.chown(gateway.path, 0, USER.pw_gid)
        gateway.path.chmod(0o640)
    gateway.run(f"asset add p --model {gateway.home}/m.rul --topic t")
    for commands in ["install {}/m.rul"], ["install {}/fast.rul", "rollback"]:
        gateway.run(f"config set assets.p.model {gateway.home}/m.rul")
        (obstacle,) = gateway.obstacles()
        assert "hides /home" in obstacle
        assert "model install" in obstacle
        for command in commands:
            gateway.run("model " + command.format(gateway.home))
            assert gateway.model_is_usable()
            assert gateway.obstacles() == []


def test_model_that_moves_in_can_be_read(gateway):
    gateway.run(f"asset add p --model {gateway.home}/m.rul --topic t")
    gateway.run(f"asset move-out p -o {gateway.home}/p.move")
    shutil.rmtree(gateway.path.with_name("models"))
    gateway.run(f"asset move-in {gateway.home}/p.move")
    assert gateway.model_is_usable()


@pytest.mark.parametrize("key", ["password_file", "ca_file", "cert_file", "key_file"])
def test_secret_is_an_obstacle_just_when_the_service_cannot_read_it(gateway, key):
    (secret := gateway.path.with_name("secret")).touch()
    (public := gateway.path.with_name("public")).touch()
    public.chmod(0o644)
    for setting in "username u", "cert_file public", f"{key} secret":
        gateway.run(f"config set mqtt.{setting}")
    for owner, group, mode in [
        (0, 0, 0o640),
        (0, 0, 0o644),
        (0, USER.pw_gid, 0o640),
        (0, USER.pw_gid, 0o604),
        (USER.pw_uid, 0, 0o400),
    ]:
        os.chown(secret, owner, group)
        secret.chmod(mode)
        found = [f"mqtt.{key}" in one for one in gateway.obstacles()]
        assert found == ([] if service_can_read(secret) else [True])


def test_state_folder_must_be_one_that_the_unit_and_the_modes_allow(gateway):
    (data := gateway.root / "data").mkdir()
    gateway.run(f"config set agent.state_dir {data}/agent")
    assert "only to its StateDirectory" in gateway.obstacles()[0]
    gateway.edit_unit("ReadWritePaths=/data")
    assert "nobody may not write" in gateway.obstacles()[0]
    os.chown(data, USER.pw_uid, USER.pw_gid)
    gateway.run(f"asset add p --model {gateway.home}/m.rul --topic t")
    gateway.run("asset reset p")
    gateway.run("status")
    assert gateway.obstacles() == []
    with as_the_service(), closing(open_store(data / "agent")) as store:
        store.put("key", 1)
        store.commit()


def test_store_that_belongs_to_root_is_explained_to_the_service(gateway):
    (folder := gateway.root / "state").mkdir()
    open_store(folder).close()
    os.chown(folder, USER.pw_uid, USER.pw_gid)
    with as_the_service():
        with pytest.raises(sqlite3.OperationalError) as failure:
            open_store(folder)
        advice = explain(failure.value, folder)
    assert f"nobody has no permission for {folder}/store.db" in advice
