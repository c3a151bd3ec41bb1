"""What a new user gets: no lock, the newest packages, and a Python other than the one in use.

`make test-install` runs these. A Python that is not on the PATH comes from conda-forge.
"""

import csv
import itertools
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.broker import Agent, Broker, Client, require, write_config

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]

pytestmark = pytest.mark.install


def succeeds(*command):
    return subprocess.run(command, capture_output=True).returncode == 0


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def newest_python(folder):
    """The newest Python for which ONNX Runtime has a wheel."""
    download = [*PIP, "download", "onnxruntime", "--no-deps", "--only-binary=:all:", "-d", folder]
    versions = (f"3.{minor}" for minor in itertools.count(14))
    supported = list(
        itertools.takewhile(lambda v: succeeds(*download, "--python-version", v), versions)
    )
    assert supported, "pip finds no ONNX Runtime for Python 3.14"
    return supported[-1]


def find_python(version, folder):
    found = shutil.which(f"python{version}")
    if found and succeeds(found, "-c", "import ensurepip"):
        return found
    create = [require("micromamba"), "create", "--yes", "--quiet", "--prefix", folder / "conda"]
    run(folder, *create, "--override-channels", "--channel", "conda-forge", f"python={version}")
    return folder / "conda" / "bin" / "python"


def requirement(source, folder):
    if source == "git":
        return f"rul-edge-agent[train] @ git+file://localhost{quote(str(ROOT))}"
    run(folder, *PIP, "wheel", "--no-deps", "--wheel-dir", "wheel", ROOT)
    return f"{next(folder.glob('wheel/*.whl'))}[train]"


@pytest.mark.parametrize(
    ("version", "source"), [("3.11", "git"), ("3.13", "wheel"), ("newest", "wheel")]
)
def test_fresh_install_fits_a_model_and_publishes_its_forecasts(tmp_path, version, source):
    version = newest_python(tmp_path) if version == "newest" else version
    run(tmp_path, find_python(version, tmp_path), "-m", "venv", "env")
    programs = tmp_path / "env" / "bin"
    assert run(tmp_path, programs / "python", "--version").startswith(f"Python {version}.")
    run(tmp_path, programs / "pip", "install", "--no-compile", requirement(source, tmp_path))

    # With --state, the fit trains the ensemble and exports it through skl2onnx.
    train = programs / "edge-train"
    run(tmp_path, train, "simulate", "crack", "--units", "6", "-o", "cracks.csv")
    columns = "--unit unit --time time --readings reading --state state --threshold 7"
    run(tmp_path, train, "fit", "cracks.csv", *columns.split(), "--jobs", "1", "-o", "crack.rul")

    with (tmp_path / "cracks.csv").open() as file:
        rows = list(csv.DictReader(file))
    rows = [row for row in rows if row["unit"] == rows[0]["unit"] and float(row["state"]) < 7]
    with Broker(tmp_path) as broker, Client(broker) as scada:
        config = write_config(tmp_path, broker, {"p": {"model": "crack.rul", "topic": "plant/p"}})
        agent = Agent(config)
        agent.program = [programs / "edge-agent"]
        with agent:
            scada.wait_online()
            for row in rows:
                scada.publish("plant/p", {key: float(row[key]) for key in ("time", "reading")})
            forecasts = scada.wait_forecasts("p", len(rows))
    middle = forecasts[len(rows) // 2]
    left = float(rows[-1]["time"]) - middle["time"]
    assert left / 2 < middle["rul"] < left * 2
    assert forecasts[-1]["alarm"] == "critical"
    shutil.rmtree(tmp_path / "env")  # half a gigabyte
