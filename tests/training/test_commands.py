import json
import re
import socket
import subprocess
from contextlib import suppress
from functools import cache

import click
import numpy as np
import pytest
from click.testing import CliRunner

from edge_agent import load_model
from edge_agent.bundle.reader import read_model
from edge_agent.cli.main import main as agent
from training.cli.main import program
from training.methods.particle import fit as particle
from training.methods.regression import fit as regression
from training.studies import ensemble, paris

COLUMNS = "--unit unit --time time --readings reading"


def train(line):
    return CliRunner().invoke(program, line.split(), catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    train("simulate crack --units 3 -o cracks.csv")
    (tmp_path / "short.csv").write_text("unit,time,reading\n1,0,1\n1,1,2\n")
    (tmp_path / "flat.csv").write_text(
        "unit,time,reading\n" + "".join(f"1,{t},5\n" for t in range(20))
    )
    return tmp_path


def commands(group, path=()):
    yield group, path
    for name in group.list_commands(None) if isinstance(group, click.Group) else ():
        yield from commands(group.get_command(None, name), (*path, name))


@pytest.mark.parametrize("top", [program, agent])
def test_every_help_has_an_example(top):
    for _, path in commands(top):
        assert "Example:" in CliRunner().invoke(top, [*path, "--help"]).output, path


@pytest.mark.parametrize(
    ("part", "threshold", "life"), [("crack", 7, 156), ("paris", 40, 465), ("creep", 1.5, 2900)]
)
def test_simulated_parts_end_at_their_threshold_after_the_papers_life(part, threshold, life):
    train(f"simulate {part} --units 100 --seed 3 -o out.csv")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    last = np.diff(table["unit"], append=0) != 0
    np.testing.assert_array_equal(table["state"] >= threshold, last)
    assert table["time"][last].mean() == pytest.approx(life, rel=0.06)


@pytest.mark.slow
def test_fit_shows_progress_and_writes_a_model_that_replays():
    result = train(
        f"fit cracks.csv {COLUMNS} --state state --threshold 7 "
        "--degradation crack --param nets=6 --jobs 1 -o m.rul"
    )
    assert "Measurement ensemble" in result.stderr
    assert load_model("m.rul").checksum in result.stdout
    lines = CliRunner().invoke(agent, ["replay", "m.rul", "cracks.csv"]).stdout.splitlines()
    assert json.loads(lines[0])["rul"] == pytest.approx(156, rel=0.3)


def test_threshold_alone_gives_the_trend_method():
    train("fit --time hours --readings vibration --threshold 7 -o m.rul")
    assert (
        load_model("m.rul").track("pump").update({"hours": 1, "vibration": 2}).status == "learning"
    )


def test_column_whose_name_holds_a_comma_is_not_split(folder):
    text = (folder / "cracks.csv").read_text().replace("reading", '"depth,mm"', 1)
    (folder / "comma.csv").write_text(text)
    train(
        "fit comma.csv --unit unit --time time --readings depth,mm "
        "--threshold 6 --degradation wiener -o m.rul"
    )
    assert read_model("m.rul").profile.columns.readings == ("depth,mm",)


def test_laws_lists_parameters_with_defaults():
    output = train("laws").output
    assert all(word in output for word in ("wiener", "drift=0.045", "noise_std", "paris", "norton"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "cracks.csv --unit unit --time time --readings raeding",
            r'no column "raeding".*Did you mean "reading"',
        ),
        ("cracks.csv --unit unit --readings reading", "--time"),
        ("cracks.csv --unit unit --time time", "--readings"),
        ("cracks.csv --unit unit --time time --readings time", "both --time and --readings"),
        (f"nothing.csv {COLUMNS}", r"nothing\.csv"),
        (f"short.csv {COLUMNS}", "too few rows.*--method trend"),
        (f"flat.csv {COLUMNS}", '"reading": constant.*--readings'),
        (f"cracks.csv {COLUMNS} --threshold 700", "halfway to the threshold 700.*--method trend"),
        (f"cracks.csv {COLUMNS} --threshold -50", "halfway to the threshold -50"),
        (f"cracks.csv {COLUMNS} --threshold nan", "finite"),
        (f"cracks.csv {COLUMNS} --survivors 9", 'names "9", which is not a unit'),
        (f"cracks.csv {COLUMNS} --survivors 1,2,3", "No unit.* failed.*--method trend"),
        (f"cracks.csv {COLUMNS} --survivors 1 --threshold 7", "Leave --survivors out"),
        (
            f"cracks.csv {COLUMNS} --survivors 1 --method regression",
            "needs 3 failed units.*--method particle",
        ),
        (
            f"cracks.csv {COLUMNS} --method regression --degradation crack",
            "belongs to --method particle",
        ),
        (f"cracks.csv {COLUMNS} --degradation weiner", 'Did you mean "wiener"'),
        (f"cracks.csv {COLUMNS} --degradation wiener --param drfit=1", 'Did you mean "drift"'),
        (
            f"cracks.csv {COLUMNS} --degradation wiener --param beta=1",
            "belongs to --degradation paris",
        ),
        (f"cracks.csv {COLUMNS} --degradation wiener --param noise_std=0", "above 0"),
        (f"cracks.csv {COLUMNS} --degradation wiener --param drift", "NAME=NUMBER"),
        (f"cracks.csv {COLUMNS} --param drift=1", "--degradation"),
        (f"cracks.csv {COLUMNS} --threshold 7 --measurement learned", "give --state"),
        (f"cracks.csv {COLUMNS} --particles 3", "from 10 to"),
        (f"cracks.csv {COLUMNS} --horizon 0", "above 0"),
        (f"--pairs cracks.csv {COLUMNS} --degradation crack", "--pairs needs --state"),
        (COLUMNS, "no histories.*--method trend"),
        (f"{COLUMNS} --degradation wiener", "needs a --threshold"),
        (
            f"{COLUMNS} --degradation wiener --threshold 5 --param drift=-1",
            "does not reach.*--horizon",
        ),
        (f"{COLUMNS} --method particle --threshold 5", "--degradation.*--method trend"),
        (f"cracks.csv {COLUMNS} -o missing/m.rul", "Cannot write missing/m.rul"),
        (f"cracks.csv {COLUMNS} -o cracks.csv", "overwrite the data"),
    ],
)
def test_mistake_gets_one_message_and_leaves_no_file(folder, line, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = train(f"fit -o m.rul {line}")
    assert result.exit_code == 2
    assert re.search(f"Error: .*{message}", result.stderr), result.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.fixture(scope="module")
def shared_work():
    """The studies repeat calls of these two, whose results depend only on their arguments."""
    return cache(particle.passage_table), cache(ensemble.learned_spec)


@pytest.mark.slow
@pytest.mark.parametrize("study", ["ensemble", "filter", "paris", "creep"])
def test_study_puts_the_papers_figures_beside_ours(study, shared_work, monkeypatch):
    monkeypatch.setattr(particle, "passage_table", shared_work[0])
    monkeypatch.setattr(ensemble, "learned_spec", shared_work[1])
    monkeypatch.setattr(regression, "NETS", 4)  # no figure that is judged below uses these nets
    monkeypatch.setattr(regression, "DRAFT_NETS", 2)
    monkeypatch.setattr(paris, "CREDIBILITIES", ("none", "rmse"))  # each has a test of its own
    figures = {
        f["name"]: f
        for f in json.loads(train(f"reproduce {study} --quick --json --jobs 1").stdout)["figures"]
    }
    name, paper, low, high = {
        "ensemble": ("1000 pairs: squared bias", 0.004, 0, 0.004),
        "filter": ("t=120 width: 1000 pairs / analytical", 1.3226 / 1.3058, 0.97, 1.03),
        "paris": ("clean, none: 90% coverage", None, 0.8, 0.98),
        "creep": ("case 1, known law: rMAE", 0.15, 0, 0.15),
    }[study]
    assert figures[name]["paper"] == paper
    assert low < figures[name]["ours"] < high
    assert figures[name]["spread"] > 0
    assert np.isfinite([each["ours"] for each in figures.values()]).all()


@pytest.mark.slow
def test_demo_ends_by_itself_while_the_usual_port_is_busy(folder):
    before = set(folder.iterdir())
    with socket.socket() as busy:
        with suppress(OSError):  # busy already
            busy.bind(("127.0.0.1", 1883))
        done = subprocess.run(
            ["edge-train", "demo", "--param", "nets=8", "--jobs", "1"],
            capture_output=True,
            text=True,
            timeout=300,
        )
    assert done.returncode == 0, done.stderr
    assert "a forecast received for each" in done.stdout
    assert "critical" in done.stdout
    assert set(folder.iterdir()) == before


@pytest.mark.slow
def test_measured_cutter_gets_a_forecast_for_each_cut(public_data):
    options = (
        "--unit cutter --time cut --state wear_um --threshold 150 "
        "--degradation learned --param nets=12"
    )
    readings = "--readings force_x_rms,force_y_rms,force_z_rms,vib_x_rms"
    result = train(f"demo {public_data / 'milling.csv'} {options} {readings} --jobs 1")
    assert re.search(r"\n22\d readings sent, and a forecast received for each", result.stdout)
