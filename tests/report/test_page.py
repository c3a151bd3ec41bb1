"""The report, as Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib
import pandas
import pytest

import training
from tests.evaluation.fleets import LIVES, OPTIONS, fleet

pytestmark = pytest.mark.slow

NAMES = ['<img src=x onerror="x()">', "</svg></style><script>x()</script>", "a&amp;b", "泵" * 90]
SENSOR, TIME_UNIT = '"><b id=bold>wear', "</text><i>$x^$"
_PROBE = """
const look = (width) => new Promise((done) => {
  const frame = Object.assign(document.createElement("iframe"), {width, srcdoc: page});
  frame.onload = () => {
    const inside = frame.contentDocument, all = (query) => [...inside.querySelectorAll(query)];
    all("details").forEach((each) => { each.open = true; });
    const outside = (label) => {
      const own = label.getBoundingClientRect();
      const box = label.ownerSVGElement.getBoundingClientRect();
      return own.left < box.left - 1 || own.right > box.right + 1 || own.bottom > box.bottom + 1;
    };
    done({
      text: inside.body.innerText,
      foreign: all("script, img, link, iframe, a, b[id], i, [src]").length,
      labels: all("svg text").map((label) => label.textContent),
      overflow: inside.documentElement.scrollWidth - inside.documentElement.clientWidth,
      cut: all("svg text").filter(outside).map((label) => label.textContent),
      figures: Object.fromEntries(all("figure").map((figure) => [
        figure.querySelector("b").textContent,
        [...figure.querySelectorAll("path, use")]
          .filter((mark) => mark.getBoundingClientRect().width > 1)
          .map((mark) => mark.getAttribute("style")).join(),
      ])),
      strokes: all("path[style*='--model']").map((line) => getComputedStyle(line).stroke),
    });
  };
  document.body.append(frame);
});
Promise.all([1200, 375].map(look)).then((seen) => {
  document.body.textContent = JSON.stringify(seen);
});
"""


@pytest.fixture(scope="module")
def result():
    lives = dict(zip([*NAMES, *list(LIVES)[4:]], LIVES.values(), strict=True))
    data = fleet(lives, stop=1400, sensor=SENSOR)
    data["flat"] = [1.0] * len(data["unit"])
    options = OPTIONS | {"readings": [SENSOR, "flat"], "time_unit": TIME_UNIT}
    return training.backtest(data, folds=2, **options)


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    result.save_report(path)
    return path.read_text("utf-8")


@pytest.fixture(scope="module")
def views(page, tmp_path_factory):
    """What the browser found on a wide screen, and on a phone."""
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    folder = tmp_path_factory.mktemp("report")
    page = json.dumps(page).replace("<", "\\u003c")
    probe = folder / "probe.html"
    probe.write_text(f"<!DOCTYPE html><body><script>const page = {page};{_PROBE}</script>")
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --no-first-run"
    flags += " --disable-component-update --virtual-time-budget=20000 --dump-dom"
    command = [browser, *flags.split(), f"--user-data-dir={folder}/profile", probe.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    return json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.S)[1]))


def test_names_from_the_data_stay_text(views):
    assert views[0]["foreign"] == 0
    for name in *NAMES, SENSOR, TIME_UNIT:
        assert name in views[0]["text"]
    assert {SENSOR, f"age, {TIME_UNIT}"} <= set(views[0]["labels"])


def test_page_says_what_the_backtest_found(views, result):
    found, text = result.as_dict(), views[0]["text"]
    assert f"{found['model']['error']:.1%}\nforecast error" in text
    assert f"{found['replacement']['warning']['missed']} of 7\nfailures came unwarned" in text
    assert found["verdict"][2] in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_every_unit_and_sensor_is_drawn(views):
    figures = views[0]["figures"]
    failed, running = (figures[f"Remaining life of {name}"] for name in ("p5", NAMES[1]))
    assert all(f"--{colour}" in failed for colour in ("outer", "model", "ink", "calendar"))
    assert "--model" in running
    assert "--ink" not in running  # it has no line of truth
    assert "--calendar" in figures["Calibration of the forecast quantiles"]
    assert len(set(re.findall("#[0-9a-f]{6}", figures[f"{SENSOR} against life used"]))) == 6
    assert {*(f"Remaining life of {n}" for n in NAMES), "flat against life used"} <= set(figures)
    assert set(views[0]["strokes"]) == {"rgb(21, 101, 168)"}


def test_nothing_sticks_out_on_a_wide_screen_or_a_phone(views):
    assert [(view["overflow"], view["cut"]) for view in views] == [(0, [])] * 2


def test_page_refers_to_nothing_outside_itself(page):
    assert not re.search(r"https?:|@import", page)
    ids = re.findall(r' id="(\w+)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:url\(|href=")([^)"]*)', page)) <= {f"#{each}" for each in ids}
    assert "default-src 'none'" in page


def test_page_is_the_same_each_time_and_small(result, page, tmp_path):
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        result.save_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == page
    assert len(page) < 15_000 * page.count("<figure>")


def test_report_of_a_backtest_whose_pairs_are_a_data_frame(tmp_path):
    data = fleet()
    pairs = pandas.DataFrame({"wear": data["wear"], "depth": data["wear"]})
    options = OPTIONS | {"state": "depth", "pairs": pairs, "param": {"nets": 4}}
    result = training.backtest(data | {"depth": data["wear"]}, folds=2, **options)
    result.save_report(tmp_path / "r.html")
    assert "<dd>depth</dd>" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("given_as", [str, Path, pandas.read_csv])
def test_report_of_a_log_alone_shows_no_folder_and_no_sensors(tmp_path, given_as):
    log, days = tmp_path / "log.csv", ["01-01", "02-01", "03-10", "04-02", "05-20", "06-25"]
    log.write_text("date,pump,work\n" + "".join(f"2025-{day},P1,leak\n" for day in days))
    result = training.backtest(events=given_as(log), failure="work=leak", folds=2, jobs=1)
    result.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "work=leak" in page
    assert tmp_path.name not in page
    assert "Each sensor" not in page
