"""A user's own law, taken from the manual, on its way to the gateway."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow

MANUAL = Path(__file__).parents[2] / "docs" / "methods" / "laws.md"

HIDDEN_RATE = """
@dataclass(frozen=True)
class Unsure:
    def start(self, count, random):
        return np.stack([np.zeros(count), random.uniform(0.01, 0.1, count)])

    def advance(self, particles, elapsed, random):
        noise = random.normal(0, 0.005 * elapsed**0.5, particles.shape[1])
        particles[0] += particles[1] * elapsed + noise


@dataclass(frozen=True)
class Paced(Unsure):
    def pace(self, particles):
        return particles[1] / 0.05
"""


@pytest.fixture
def run(tmp_path):
    """Runs a command where the law's package is installed, or where it is not."""
    site = tmp_path / "site"
    record = site / "our_laws-1.dist-info"
    record.mkdir(parents=True)
    (site / "our_laws.py").write_text(
        re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.S)[1] + HIDDEN_RATE
    )
    (record / "METADATA").write_text("Name: our-laws\nVersion: 1\n")
    (record / "entry_points.txt").write_text(
        "[edge_agent.laws]\nfouling = our_laws:Fouling\nunsure = our_laws:Unsure\n"
        "paced = our_laws:Paced\n"
    )

    def command(line, installed=True):
        environment = os.environ | ({"PYTHONPATH": str(site)} if installed else {})
        return subprocess.run(
            line.split(), cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return command


def last_forecast(run, folder, options, levels):
    (folder / "in.csv").write_text("t,z\n" + "".join(f"{t},{z}\n" for t, z in enumerate(levels)))
    fitted = run(f"edge-train fit --time t --readings z --param noise_std=0.02 {options} -o m.rul")
    assert fitted.returncode == 0, fitted.stderr
    return json.loads(run("edge-agent replay m.rul in.csv").stdout.splitlines()[-1])


def test_law_from_the_manual_forecasts_and_its_absence_is_explained(run, tmp_path):
    levels = 5 * (1 - np.exp(-np.arange(101) / 200))
    forecast = last_forecast(
        run,
        tmp_path,
        "--degradation fouling --param limit=5 --param time_constant=200 --threshold 4",
        levels,
    )
    assert forecast["rul"] == pytest.approx(200 * np.log(5) - 100, rel=0.12)
    bare = run("edge-agent replay m.rul in.csv", installed=False)
    assert bare.returncode == 2
    assert "install its package" in bare.stderr


@pytest.mark.parametrize("law", ["unsure", "paced"])
def test_hidden_rate_is_learned_and_the_interval_narrows_to_it(run, tmp_path, law):
    forecast = last_forecast(
        run, tmp_path, f"--degradation {law} --threshold 10", 0.08 * np.arange(51)
    )
    lives = [forecast[key] for key in ("rul_p05", "rul", "rul_p95")]
    assert lives == pytest.approx([6 / 0.08] * 3, rel=0.05)
