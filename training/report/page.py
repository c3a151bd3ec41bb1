"""The backtest as one HTML page: no script, and nothing loaded from elsewhere.

The answer comes first, for a manager. The evidence follows, for an engineer.
"""

from importlib.metadata import version
from importlib.resources import files

from training.evaluation.findings import Findings
from training.evaluation.replacement import first_alarm
from training.evaluation.scores import START
from training.options import Options
from training.report import figures, wording
from training.report.chart import amount, thinned
from training.report.markup import Markup, join, table, tag

_OPEN_FANS, _MOST_FANS = 9, 120
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    """content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def render_page(found: Findings) -> str:
    title = join(["Remaining-life backtest", f": {found.source}" if found.source else ""])
    style = Markup(files("training.report").joinpath("report.css").read_text("utf-8"))
    sections = (_answer, _planning, _accuracy, _fans, _sensors, _method)
    body = tag(
        "main",
        tag("header", tag("h1", title), tag("p", wording.scope(found), class_="aside")),
        *(tag("section", *section(found)) for section in sections),
    )
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _answer(found: Findings) -> list[Markup]:
    verdict = wording.verdict(found)
    headline = wording.HEADLINES[verdict.outcome]
    scores, warning = found.ours.scores, found.policies["warning"]
    honest = scores.coverage >= wording.LEAST_COVERAGE
    fixed = found.policies["fixed_interval"].life_thrown_away
    notice = warning.median_notice
    tiles = [
        (
            f"{scores.error:.1%}",
            "forecast error",
            f"of a life; by age alone {found.calendar.scores.error:.1%}",
        ),
        (f"{scores.coverage:.0%}", "of intervals held", "90% is promised"),
        (
            f"{warning.missed} of {len(found.fleet.failures)}",
            "failures came unwarned",
            "" if notice is None else f"median notice {wording.duration(found, notice)}",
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
            tag("p", verdict.accuracy.removeprefix(headline)),
            tag("p", verdict.honesty),
            class_=f"verdict {verdict.outcome}{'' if honest else ' overconfident'}",
        ),
        tag(
            "div",
            *(tag("div", tag("b", a), tag("span", b), tag("small", c)) for a, b, c in tiles),
            class_="tiles",
        ),
    ]


def _planning(found: Findings) -> list[Markup]:
    advice = (
        f"{wording.alarm_setting(found)} Each rule replaces a part the moment it calls for it. "
        "Notice is the time that the part then had left: if the shortest "
        "is less than a repair takes to arrange, set a longer lead time."
    )
    words = tag(
        "div", table(wording.policy_rows(found), "policies"), tag("p", advice, class_="aside")
    )
    return [
        tag("h2", "What would replacing on the alarm have done?"),
        tag("p", f"{wording.verdict(found).planning} {wording.miss_rate(found)}"),
        tag("div", words, figures.trade_off(found), class_="pair uneven"),
    ]


def _accuracy(found: Findings) -> list[Markup]:
    words = "The calendar is a model without sensors: it knows only a part's age, and how long "
    words += "the other units lived."
    if spread := found.error_ratio_range:
        words += (
            f" On another {len(found.ours.units)} units of this kind, the ratio of the errors "
            f"would likely lie between {spread[0]:.2f} and {spread[1]:.2f}."
        )
    return [
        tag("h2", "How good were the forecasts?"),
        tag("p", words),
        table(wording.score_rows(found), "scores"),
        tag("div", figures.stages(found), figures.calibration_plot(found), class_="pair"),
    ]


def _fans(found: Findings) -> list[Markup]:
    scores = found.ours.units
    ranked = sorted(
        (trial for trial in found.trials if trial.unit.name in scores),
        key=lambda trial: scores[trial.unit.name].error,
    )
    first = [ranked[index] for index in thinned(len(ranked), _OPEN_FANS)]
    rest = [trial for trial in found.trials if trial not in first]
    words = "Each unit was forecast by a model that had never seen it. "
    if len(first) < len(ranked):
        words += f"These {len(first)} are spread evenly from the best forecast to the worst."
    else:
        words += "The best forecast comes first."
    parts = [
        tag("h2", "Forecasts against what happened"),
        tag("p", words),
        figures.legend(*figures.FAN_KEY),
        tag("div", *(figures.fan(found, trial) for trial in first), class_="grid"),
    ]
    if rest:
        more = [figures.fan(found, trial) for trial in rest[:_MOST_FANS]]
        summary = tag("summary", f"{len(more)} more of the {len(found.trials)} units")
        parts.append(tag("details", summary, tag("div", *more, class_="grid")))
    return [*parts, tag("details", tag("summary", "Every unit in figures"), _unit_table(found))]


def _unit_table(found: Findings) -> Markup:
    rows = [["Unit", "fold", "life", "warned at", "error", "calendar's error", "coverage"]]
    for trial in found.trials:
        unit, warned = trial.unit, first_alarm(trial.ours, 1)
        life = amount(unit.life) if unit.failed else f"over {amount(unit.life)}"
        row = [unit.name, str(trial.fold), life, amount(warned) if warned <= unit.life else "never"]
        if ours := found.ours.units.get(unit.name):
            theirs = found.calendar.units[unit.name]
            row += [f"{ours.error:.1%}", f"{theirs.error:.1%}", f"{ours.coverage:.0%}"]
        rows.append(row + [""] * (len(rows[0]) - len(row)))
    return table(rows, "units")


def _sensors(found: Findings) -> list[Markup]:
    pictures, shown = figures.sensors(found)
    words = (
        "A useful sensor moves steadily with wear, and in the same way for every unit. "
        "The clearest comes first."
    )
    if found.fleet.columns.conditions:
        words += " These are raw readings: a change of operating conditions can hide a trend."
    key = figures.legend(*((f"dots large unit{i}", unit.name) for i, unit in enumerate(shown)))
    return [
        tag("h2", "Each sensor against wear"),
        tag("p", words),
        key,
        tag("div", *pictures, class_="grid wide" if len(pictures) < 3 else "grid"),
    ]


def _method(found: Findings) -> list[Markup]:
    words = (
        f"The units were dealt into {len(found.methods)} folds. For each fold a model was fitted, "
        "and all its choices made, on the other units alone. The fold's units then went through "
        "the code that runs on the gateway, one reading at a time. Forecasts count from "
        f"{START:.0%} of life until failure, and every unit weighs the same."
    )
    if found.options.horizon:
        words += f" Forecasts and truth stop at {amount(found.options.horizon)} {found.time_unit}."
    defaults = vars(Options())
    facts = [
        (name.replace("_", " "), _setting(value))
        for name, value in vars(found.options).items()
        if name not in ("jobs", "dask", "pairs") and value != defaults[name]
    ]
    facts += [(f"fold {number} fitted", method) for number, method in enumerate(found.methods, 1)]
    facts.append(("release", f"rul-edge-agent {version('rul-edge-agent')}"))
    parts = [
        tag("h2", "How this was tested"),
        tag("p", words),
        tag("dl", *(join([tag("dt", name), tag("dd", value)]) for name, value in facts)),
    ]
    if found.notes:
        notes = tag("ul", *(tag("li", note) for note in found.notes), class_="aside")
        parts += [tag("h3", "Notes on the data"), notes]
    return parts


def _setting(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {number:g}" for name, number in value.items())
    if isinstance(value, tuple):
        return ", ".join(name.strip() for names in value for name in names.split(","))
    return f"{value:g}" if isinstance(value, float) else str(value)
