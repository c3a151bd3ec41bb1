"""The backtest as one HTML page: no script, and nothing loaded from elsewhere.

The answer comes first, for a manager. The evidence follows, for an engineer.
"""

from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from edge_agent.prognosis.scores import START
from training.evaluation.results import Evaluation
from training.evaluation.verdict import HEADLINES, LEAST_COVERAGE, verdict
from training.options import Options
from training.report import figures, wording
from training.report.charts import COLOURS, UNIT_COLOURS, chart_style, thinned
from training.report.markup import table, tag
from training.report.terminal import amount

_OPEN_CHARTS, _FOLDED_CHARTS = 9, 51
_NOT_SHOWN = "jobs", "dask", "pairs", "events"  # of one computer, and a report is passed on
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render_page(result: Evaluation, source: str) -> str:
    title = "Remaining-life backtest" + (f": {source}" if source else "")
    colours = " ".join(f"--{name}: {colour};" for name, colour in COLOURS.items())
    style = files("training.report").joinpath("report.css").read_text("utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("title", title),
        tag("style", f":root {{ {colours} }}\n{style}"),
    )
    sections = [_answer, _planning, _accuracy, _forecasts, _sensors, _method]
    if not result.fleet.columns.readings:
        sections.remove(_sensors)
    header = tag("header", tag("h1", title), tag("p", wording.scope(result), class_="aside"))
    with chart_style():
        body = tag("main", header, *(tag("section", *section(result)) for section in sections))
    page = tag("html", head, tag("body", body), lang="en")
    return f"<!DOCTYPE html>\n{tostring(page, 'unicode', method='html')}\n"


def _answer(result: Evaluation) -> list[Element]:
    outcome, accuracy, coverage = verdict(result)
    headline = HEADLINES[outcome]
    scores, warning = result.model.mean, result.policies["warning"]
    doubt = " overconfident" if scores.coverage < LEAST_COVERAGE else ""
    fixed = result.policies["fixed_interval"].life_thrown_away
    notice = warning.median_notice
    tiles = [
        (
            f"{scores.error:.1%}",
            "forecast error",
            f"of a life; by age alone {result.calendar.mean.error:.1%}",
        ),
        (f"{scores.coverage:.0%}", "of intervals held the truth", "the target is 90%"),
        (
            f"{warning.missed} of {len(result.fleet.failures)}",
            "failures came unwarned",
            "" if notice is None else f"median notice {wording.duration(result, notice)}",
        ),
        (
            f"{warning.life_thrown_away:.1%}",
            "of life thrown away",
            f"best fixed interval {fixed:.1%}",
        ),
    ]
    return [
        tag(
            "div",
            tag("h2", headline),
            tag("p", accuracy.removeprefix(headline)),
            tag("p", coverage),
            class_=f"verdict {outcome}{doubt}",
        ),
        tag(
            "div",
            *(tag("div", tag("b", a), tag("span", b), tag("small", c)) for a, b, c in tiles),
            class_="tiles",
        ),
    ]


def _planning(result: Evaluation) -> list[Element]:
    advice = (
        f"{wording.alarm_setting(result)} Each rule replaces a part as soon as it triggers. "
        "Notice is the time that the part then had left: if the shortest "
        "is less than a repair takes to arrange, set a longer lead time."
    )
    words = tag(
        "div", table(wording.policy_rows(result), "policies"), tag("p", advice, class_="aside")
    )
    return [
        tag("h2", "What would replacing on the alarm have done?"),
        tag("p", f"{wording.planning(result)} {wording.miss_rate(result)}"),
        tag("div", words, figures.trade_off(result), class_="pair uneven"),
    ]


def _accuracy(result: Evaluation) -> list[Element]:
    words = "The calendar is a model without sensors: it knows only a part's age, and how long "
    words += "the other units lived."
    if spread := result.error_ratio_range:
        words += (
            f" On another {len(result.model.units)} units of this kind, the ratio of the errors "
            f"would likely lie between {spread[0]:.2f} and {spread[1]:.2f}."
        )
    return [
        tag("h2", "How good were the forecasts?"),
        tag("p", words),
        table(wording.score_rows(result), "scores"),
        tag("div", figures.stages(result), figures.calibration_plot(result), class_="pair"),
    ]


def _forecasts(result: Evaluation) -> list[Element]:
    scores = result.model.units
    ranked = sorted(
        (held for held in result.units if held.unit.name in scores),
        key=lambda held: scores[held.unit.name].error,
    )
    first = [ranked[index] for index in thinned(len(ranked), _OPEN_CHARTS)]
    rest = [held for held in result.units if held not in first]
    words = "Each unit was forecast by a model that was fitted without it. "
    if len(first) < len(ranked):
        words += f"These {len(first)} are spread evenly from the best forecast to the worst."
    else:
        words += "The best forecast comes first."
    parts = [
        tag("h2", "Forecasts against what happened"),
        tag("p", words),
        figures.forecasts_legend(result, first[0]),
        tag("div", *(figures.forecasts(result, held) for held in first), class_="grid"),
    ]
    if rest:
        more = [figures.forecasts(result, held) for held in rest[:_FOLDED_CHARTS]]
        summary = tag("summary", f"{len(more)} more of the {len(result.units)} units")
        parts.append(tag("details", summary, tag("div", *more, class_="grid")))
    return [*parts, tag("details", tag("summary", "Every unit in figures"), _unit_table(result))]


def _unit_table(result: Evaluation) -> Element:
    rows = [["Unit", "fold", "life", "warned at", "error", "calendar's error", "coverage"]]
    for held in result.units:
        unit, warned = held.unit, held.model.first_alarm(1)
        life = amount(unit.life) if unit.failed else f"over {amount(unit.life)}"
        row = [unit.name, str(held.fold), life, amount(warned) if warned <= unit.life else "never"]
        if model := result.model.units.get(unit.name):
            calendar = result.calendar.units[unit.name]
            row += [f"{model.error:.1%}", f"{calendar.error:.1%}", f"{model.coverage:.0%}"]
        rows.append(row + [""] * (len(rows[0]) - len(row)))
    return table(rows, "figures")


def _sensors(result: Evaluation) -> list[Element]:
    charts, shown = figures.sensors(result)
    words = (
        "A useful sensor moves steadily with wear, and in the same way for every unit. "
        "The clearest comes first."
    )
    if result.fleet.columns.conditions:
        words += " These are raw readings: a change of operating conditions can hide a trend."
    colours = zip(shown, UNIT_COLOURS.split(), strict=False)
    entries = (tag("li", unit.name, style=f"--unit: {colour}") for unit, colour in colours)
    return [
        tag("h2", "Each sensor against wear"),
        tag("p", words),
        tag("ul", *entries, class_="units"),
        tag("div", *charts, class_="grid"),
    ]


def _method(result: Evaluation) -> list[Element]:
    words = (
        f"The units were split into {len(result.methods)} folds. For each fold a model was fitted "
        "on the other units. The fold's units then went through the code that runs on the "
        "gateway, one reading at a time. Forecasts are scored from "
        f"{START:.0%} of life until failure, and every unit weighs the same."
    )
    if result.options.horizon:
        words += (
            f" Forecasts and truth stop at {amount(result.options.horizon)} {result.time_unit}."
        )
    defaults = vars(Options())
    facts = [
        (name.replace("_", " "), _setting(value))
        for name, value in vars(result.options).items()
        if name not in _NOT_SHOWN and value != defaults[name]
    ]
    facts += [(f"fold {number} fitted", method) for number, method in enumerate(result.methods, 1)]
    facts.append(("release", f"rul-edge-agent {version('rul-edge-agent')}"))
    parts = [
        tag("h2", "How this was tested"),
        tag("p", words),
        tag("dl", *(each for name, text in facts for each in (tag("dt", name), tag("dd", text)))),
    ]
    if result.notes:
        notes = [tag("li", _without_folders(note, result.options)) for note in result.notes]
        parts += [tag("h3", "Notes on the data"), tag("ul", *notes, class_="aside")]
    return parts


def _without_folders(note: str, options: Options) -> str:
    for log in options.events:
        if isinstance(log, str | Path):
            note = note.replace(str(Path(log)), Path(log).name or str(log))
    return note


def _setting(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {number:g}" for name, number in value.items())
    if isinstance(value, tuple):
        return ", ".join(name.strip() for names in value for name in names.split(","))
    return f"{value:g}" if isinstance(value, float) else str(value)
