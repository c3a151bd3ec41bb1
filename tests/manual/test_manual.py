"""The manual's commands run as they are printed, and its links lead somewhere."""

import json
import math
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.broker import Broker, free_port, require
from tests.manual.commands import reference

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run(script, folder, printed_port, port):
    """Run it on a port of our own, and return its output. What it leaves running is ended."""
    require("mosquitto"), require("mosquitto_pub")
    for line in script.splitlines():
        if line.startswith(("mosquitto", "edge-agent init")):
            assert printed_port in line, "it would use the default port"
    script = script.replace(printed_port, str(port))
    environment = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin"}
    environment.pop("EDGE_AGENT_CONFIG", None)
    output, errors = folder / "output.txt", folder / "errors.txt"
    with output.open("w") as out, errors.open("w") as err:
        command = ["bash", "-e", "-o", "pipefail", "-c", script]
        shell = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=out, stderr=err, start_new_session=True
        )
        try:
            assert shell.wait(timeout=400) == 0, errors.read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    return output.read_text()


def forecasts_in(output):
    return [json.loads(line) for line in output.splitlines() if line.startswith('{"schema"')]


@pytest.mark.slow
def test_readme_goes_from_a_file_to_a_published_forecast(tmp_path):
    script = "".join(block for block in blocks(ROOT / "README.md") if not block.startswith("make"))
    with Broker(tmp_path) as broker:
        (forecast,) = forecasts_in(run(script, tmp_path, "1883", broker.port))
    # The vibration grows exponentially from 1.8 to 7.1, in 1600 hours for a usual impeller.
    left = 1600 * (1 - math.log(4.1 / 1.8) / math.log(7.1 / 1.8))
    assert forecast["rul_p05"] < left < forecast["rul_p95"]
    assert (forecast["asset"], forecast["status"]) == ("fan4", "ok")


def test_readme_names_make_targets_that_exist():
    targets = re.findall(r"^make (\S+)", "".join(blocks(ROOT / "README.md")), re.MULTILINE)
    assert targets == ["demo", "test"]
    subprocess.run([require("make"), "--dry-run", *targets], cwd=ROOT, check=True)


@pytest.mark.slow
def test_tutorial_does_what_it_says(tmp_path):
    output = run("".join(blocks(ROOT / "docs" / "tutorial.md")), tmp_path, "1884", free_port())
    assert "The model beats the calendar." in " ".join(output.split())
    assert "at the warning" in output
    worn, new = forecasts_in(output)
    assert worn["alarm"] != "none"
    assert worn["rul"] == pytest.approx(120, abs=50)
    assert (new["life"], new["event"], new["alarm"]) == (2, "replacement", "none")
    for picture in "lives.png", "forecast.png":
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "report.html").read_text()
    assert len((tmp_path / "kept.csv").read_text().splitlines()) == 1 + 7


def test_command_reference_is_current():
    page = next(page for page in PAGES if page.name == "commands.md")
    # Names only: click words the defaults and ranges differently from one version to the next.
    listed, actual = (
        re.findall(r"`(-[-\w]+|edge-\w+(?: [a-z-]+)+)", text)
        for text in (page.read_text(), reference())
    )
    assert listed == actual, f"run: python -m tests.manual.commands > {page}"


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
