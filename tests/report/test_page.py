"""The report, as Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import pandas
import pytest

import training
from tests.evaluation.fleets import LIVES, OPTIONS, fleet

NAMES = ['<img src=x onerror="x()">', "</svg></style><script>x()</script>", "a&amp;b", "泵" * 90]
SENSOR, TIME_UNIT = '"><b id=bold>wear', "</text><i id=italic>"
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
      foreign: all("script, img, link, iframe, a, [src], [href], [id]").length,
      overflow: inside.documentElement.scrollWidth - inside.documentElement.clientWidth,
      cut: all("figure text").filter(outside).map((label) => label.textContent),
      figures: Object.fromEntries(all("figure").map((figure) => [
        figure.querySelector("b").textContent,
        [...figure.querySelectorAll("svg svg path")]
          .filter((mark) => mark.getTotalLength() > 20 || mark.matches(".dots"))
          .map((mark) => mark.getAttribute("class")),
      ])),
      stroke: frame.contentWindow.getComputedStyle(inside.querySelector(".line.ours")).stroke,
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
def views(result, tmp_path_factory):
    """What the browser found on a wide screen, and on a phone."""
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    folder = tmp_path_factory.mktemp("report")
    result.save_report(folder / "report.html")
    page = json.dumps((folder / "report.html").read_text("utf-8")).replace("<", "\\u003c")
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


def test_page_says_what_the_backtest_found(views, result):
    found, text = result.as_dict(), views[0]["text"]
    assert f"{found['model']['error']:.1%}\nforecast error" in text
    assert f"{found['replacement']['warning']['missed']} of 7\nfailures came unwarned" in text
    assert found["verdict"][2] in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_every_unit_and_sensor_is_drawn(views):
    figures = views[0]["figures"]
    assert {"band outer", "line ours", "line truth", "line calendar"} <= set(figures["p5"])
    assert "line ours" in figures[NAMES[1]]
    assert "line truth" not in figures[NAMES[1]]  # it was still running
    assert {"line ours", "line calendar"} <= set(figures["Calibration"])
    assert len([kind for kind in figures[SENSOR] if kind.startswith("dots")]) == 6
    assert {*NAMES, "flat"} <= set(figures)
    assert views[0]["stroke"] != "none"


def test_nothing_sticks_out_on_a_wide_screen_or_a_phone(views):
    assert [(view["overflow"], view["cut"]) for view in views] == [(0, [])] * 2


def test_page_refers_to_nothing_outside_itself(result, tmp_path):
    result.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r"https?:|url\(|@import", page)
    assert "default-src 'none'" in page


def test_report_of_a_backtest_whose_pairs_are_a_data_frame(tmp_path):
    data = fleet()
    pairs = pandas.DataFrame({"wear": data["wear"], "depth": data["wear"]})
    options = OPTIONS | {"state": "depth", "pairs": pairs, "param": {"nets": 4}}
    result = training.backtest(data | {"depth": data["wear"]}, folds=2, **options)
    result.save_report(tmp_path / "r.html")
    assert "<dd>depth</dd>" in (tmp_path / "r.html").read_text()
