"""The project as a user gets it: a wheel, outside the checkout, without the [train] extra."""

import json
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from tests.models import wiener_model

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gateway")
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    venv.create(folder / "env")
    python = folder / "env" / "bin" / "python"
    subprocess.run(
        [
            *pip,
            "--python",
            python,
            "install",
            "--no-compile",
            "-c",
            ROOT / "constraints.txt",
            *folder.glob("*.whl"),
        ],
        check=True,
    )
    return folder


def run(gateway, command, *words):
    return subprocess.run(
        [gateway / "env" / "bin" / command, *words], cwd=gateway, capture_output=True, text=True
    )


def test_wheel_is_typed_and_holds_no_tests(gateway):
    with zipfile.ZipFile(next(gateway.glob("*.whl"))) as wheel:
        names = wheel.namelist()
    assert {"edge_agent/py.typed", "training/py.typed"} <= set(names)
    assert not [name for name in names if name.startswith(("tests", "benchmarks"))]


@pytest.mark.parametrize("heavy", ["sklearn", "scipy", "pandas", "onnx"])
def test_gateway_install_is_light(gateway, heavy):
    assert "ModuleNotFoundError" in run(gateway, "python", "-c", f"import {heavy}").stderr


def test_agent_forecasts_and_writes_its_service_files(gateway):
    expected = wiener_model(gateway / "part.rul").track("part").update({"hours": 1, "wear": 0.1})
    (gateway / "part.csv").write_text("hours,wear\n1,0.1\n")
    assert json.loads(
        run(gateway, "edge-agent", "replay", "part.rul", "part.csv").stdout
    ) == pytest.approx(expected.as_dict())
    assert run(gateway, "edge-agent", "service", "install", "--root", "root").returncode == 0
    assert list((gateway / "root").rglob("*.service"))


def test_edge_train_says_how_to_get_its_extra(gateway):
    done = run(gateway, "edge-train", "fit", "--help")
    assert done.returncode == 2
    assert 'pip install ".[train]"' in done.stderr
