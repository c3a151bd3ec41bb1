"""The pictures of the report."""

import numpy as np
from scipy import stats

from edge_agent.prognosis.method import Floats
from training.data.fleet import Fleet, Unit
from training.evaluation.findings import Findings
from training.evaluation.folds import LEVELS, Trial
from training.evaluation.replacement import first_alarm
from training.evaluation.scores import calibration, error_by_stage
from training.report.chart import Axis, Chart, amount, thinned
from training.report.markup import Markup, tag

SHOWN_UNITS = 6
"""In a sensor's picture; the style sheet has as many colours."""


def figure(title: str, detail: str, chart: Chart, *below: Markup) -> Markup:
    caption = tag("figcaption", tag("b", title), tag("span", detail))
    return tag("figure", caption, chart.render(f"{title}. {detail}"), *below)


def legend(*entries: tuple[str, str]) -> Markup:
    """Each entry is a mark's classes, and what that mark stands for."""
    shapes = {"line": "M1 6H23", "band": "M1 1H23V11H1Z", "dots": "M12 6h0"}
    items = []
    for kind, meaning in entries:
        mark = tag("path", d=shapes[kind.split()[0]], class_=kind)
        items.append(tag("li", tag("svg", mark, viewBox="0 0 24 12", aria_hidden="true"), meaning))
    return tag("ul", *items, class_="legend")


def trade_off(found: Findings) -> Markup:
    failures = len(found.fleet.failures)
    steps = [(each.life_thrown_away, each.missed / failures) for each in found.intervals]
    marks = {
        kind: (found.policies[key].life_thrown_away, found.policies[key].missed / failures)
        for key, kind in (("calendar", "calendar"), ("critical", "critical"), ("warning", "ours"))
    }
    widest = 1.15 * max(waste for waste, _ in [steps[0], *marks.values()]) or 0.1
    chart = Chart(
        Axis("life thrown away", 0, widest, True), Axis("failures missed", 0, 1, True), 480, 250
    )
    # An interval that is a little longer than a unit's life misses that unit at once.
    waste, missed = np.array([(widest, 0.0), *steps, (steps[-1][0], 1.0)]).T
    chart.line(np.repeat(waste, 2)[:-1], np.repeat(missed, 2)[1:], "truth")
    for kind, (x, y) in marks.items():
        chart.dots([x], [y], f"large {kind}")
    key = legend(
        ("dots large ours", "warning"),
        ("dots large critical", "critical alarm"),
        ("dots large calendar", "calendar's warning"),
        ("line truth", "fixed intervals"),
    )
    return figure("Missed failures against wasted life", "Lower left is better.", chart, key)


def stages(found: Findings) -> Markup:
    curves = {
        kind: error_by_stage(list(side.comparisons.values()))
        for kind, side in (("calendar", found.calendar), ("ours", found.ours))
    }
    top = 1.1 * max(errors.max() for _, errors in curves.values()) or 0.1
    chart = Chart(
        Axis("life used", 0, 1, True), Axis("error, share of life", 0, top, True), 480, 250
    )
    for kind, (used, errors) in curves.items():
        chart.line(used, errors, kind)
        chart.dots(used, errors, kind)
    key = legend(("line ours", "model"), ("line calendar", "calendar"))
    return figure("Error through life", "A good model closes in as failure nears.", chart, key)


def calibration_plot(found: Findings) -> Markup:
    promised = Axis("stated chance of failing by some time", 0, 1, True)
    chart = Chart(promised, Axis("how often it did", 0, 1, True), 480, 250)
    chart.line([0, 1], [0, 1], "truth thin")
    for kind, side in ("calendar", found.calendar), ("ours", found.ours):
        shares = calibration(list(side.comparisons.values()), found.options.horizon)
        chart.line(LEVELS, shares, kind)
        chart.dots(LEVELS, shares, kind)
    key = legend(
        ("line ours", "model"), ("line calendar", "calendar"), ("line truth thin", "ideal")
    )
    return figure(
        "Calibration", "Above the diagonal, parts failed sooner than promised.", chart, key
    )


FAN_KEY = (
    ("line truth", "true remaining life"),
    ("line ours", "median forecast"),
    ("band inner", "68% interval"),
    ("band outer", "90% interval"),
    ("line calendar", "calendar"),
    ("line alarm", "first warning"),
)


def fan(found: Findings, trial: Trial) -> Markup:
    unit, horizon = trial.unit, found.options.horizon or np.inf
    rows = thinned(len(trial.ours.ages), 140)
    ages, (p05, p16, median, p84, p95) = trial.ours.ages[rows], trial.ours.quantiles[rows].T
    start = float(unit.ages[0])
    longest = min(
        max(unit.life - start, np.nan_to_num(median).max(initial=0)), 2 * found.fleet.typical_life
    )
    top = min(1.25 * max(longest, unit.life - start), 1.05 * horizon)
    chart = Chart(
        Axis(f"age, {found.time_unit}", start, unit.life),
        Axis(f"remaining life, {found.time_unit}", 0, top),
    )
    chart.band(ages, p05, p95, "outer")
    chart.band(ages, p16, p84, "inner")
    chart.line(ages, trial.calendar.quantiles[rows, 2], "calendar")
    if unit.failed:
        corners = np.array([start, max(start, unit.life - horizon), unit.life])
        chart.line(corners, np.minimum(unit.life - corners, horizon), "truth")
    chart.line(ages, median, "ours")
    warned = first_alarm(trial.ours, 1)
    if warned <= unit.life:
        chart.line([warned, warned], [0, top], "alarm")

    notice = f"notice {amount(unit.life - warned)}" if warned <= unit.life else "no warning"
    if scores := found.ours.units.get(unit.name):
        detail = f"error {scores.error:.1%}, coverage {scores.coverage:.0%}, {notice}"
    else:
        detail = notice if unit.failed else f"still running at {amount(unit.life)}"
    return figure(f"Unit {unit.name}" if unit.name.isdigit() else unit.name, detail, chart)


def sensors(found: Findings) -> tuple[list[Markup], list[Unit]]:
    """Each reading against wear, the clearest first, and the units that are drawn."""
    fleet = found.fleet
    units = [unit.alive() for unit in (fleet.units if _has_state(fleet) else fleet.failures)]
    shown = [units[index] for index in thinned(len(units), SHOWN_UNITS)]
    label = (found.options.state or "") if _has_state(fleet) else "life used"
    pictures = []
    for index, name in enumerate(fleet.columns.readings):
        agreement = _agreement([(_wear(fleet, unit), unit.readings[:, index]) for unit in units])
        clouds = [(_wear(fleet, unit), unit.readings[:, index]) for unit in shown]
        wear, values = (np.concatenate(part) for part in zip(*clouds, strict=True))
        across = Axis(label, *_reach(wear)) if _has_state(fleet) else Axis(label, 0, 1, True)
        size = (480, 250) if len(fleet.columns.readings) < 3 else (320, 190)
        chart = Chart(across, Axis(name, *_reach(values)), *size)
        for colour, (x, y) in enumerate(clouds):
            rows = thinned(len(x), 150)
            chart.dots(x[rows], y[rows], f"small unit{colour}")
            if len(rows) < 40:
                chart.line(x[rows], y[rows], f"thin unit{colour}")
        pictures.append((-abs(agreement or 0), index, figure(name, _trend(agreement), chart)))
    return [picture for _, _, picture in sorted(pictures)], shown


def _has_state(fleet: Fleet) -> bool:
    return fleet.units[0].state is not None and not fleet.state_is_inferred


def _wear(fleet: Fleet, unit: Unit) -> Floats:
    return unit.state if unit.state is not None and _has_state(fleet) else unit.ages / unit.life


def _agreement(clouds: list[tuple[Floats, Floats]]) -> float | None:
    """The units' mean rank correlation; None if the sensor never moves."""
    found = []
    for wear, values in clouds:
        known = np.isfinite(wear) & np.isfinite(values)
        if known.sum() > 2 and np.ptp(wear[known]) and np.ptp(values[known]):
            found.append(stats.spearmanr(wear[known], values[known]).statistic)
    return float(np.mean(found)) if found else None


def _trend(agreement: float | None) -> str:
    if agreement is None:
        return "constant or empty"
    way = "no steady trend" if abs(agreement) < 0.3 else "rises" if agreement > 0 else "falls"
    return f"{way}, rank correlation {agreement:.2f}"


def _reach(values: Floats) -> tuple[float, float]:
    """A range for an axis that one wild value does not flatten."""
    known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 1.0
    low, high = np.quantile(known, [0.005, 0.995])
    margin = (high - low) / 10
    return float(max(low - margin, known.min())), float(min(high + margin, known.max()))
