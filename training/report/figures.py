"""The charts of the report."""

from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.scores import LEVELS
from edge_agent.text import excerpt
from training.data.fleet import Unit
from training.evaluation.held_out import HeldOutUnit
from training.evaluation.replacement import fixed_intervals
from training.evaluation.results import Evaluation
from training.evaluation.scores import calibration, error_by_stage
from training.report.charts import COLOURS, draw_remaining_life, thinned
from training.report.markup import inline_svg, tag
from training.report.wording import duration

_LARGE, _SMALL = (4.6, 3.0), (4.2, 2.8)  # inches
_SHOWN_UNITS = 6


def _figure(title: str, detail: str, axes: Axes) -> Element:
    """The title is HTML, so that a long name wraps."""
    assert isinstance(axes.figure, Figure)
    caption = tag("figcaption", tag("b", title), tag("span", detail))
    return tag("figure", caption, inline_svg(axes.figure, f"{title}. {detail}"))


def _percent_axes(x_label: str, y_label: str) -> Axes:
    axes = Figure(_LARGE).add_subplot(xlabel=x_label, ylabel=y_label)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    return axes


def trade_off(result: Evaluation) -> Element:
    failures = len(result.fleet.failures)
    axes = _percent_axes("life thrown away, share of all life", "failures missed")
    for policy, label, marker, colour in (
        ("warning", "warning", "o", "model"),
        ("critical", "critical alarm", "^", "critical"),
        ("calendar", "calendar's warning", "s", "calendar"),
    ):
        cost = result.policies[policy]
        point = cost.life_thrown_away, cost.missed / failures
        axes.plot(*point, marker, color=COLOURS[colour], label=label, ms=8, zorder=3, clip_on=False)
    costs = fixed_intervals(result.fleet.units)
    waste = [cost.life_thrown_away for cost in costs]
    widest = 1.15 * max(waste[0], axes.dataLim.xmax) or 0.1
    # An interval that is a little longer than a unit's life misses that unit at once.
    steps = [widest, *waste, waste[-1]], [0, *(cost.missed / failures for cost in costs), 1]
    axes.step(*steps, color=COLOURS["ink"], label="fixed intervals", clip_on=False)
    axes.set(xlim=(0, widest), ylim=(0, 1))
    axes.legend(loc="upper right")
    return _figure("Missed failures against wasted life", "Lower left is better.", axes)


def stages(result: Evaluation) -> Element:
    axes = _percent_axes("life used", "mean error, share of life")
    for name, scores, style in ("model", result.model, "o-"), ("calendar", result.calendar, "s--"):
        used, errors = error_by_stage(scores.comparisons.values())
        axes.plot(used, errors, style, color=COLOURS[name], label=name, ms=4)
    axes.set(xlim=(0, 1), ylim=(0, 1.25 * axes.dataLim.ymax or 0.1))
    axes.legend(loc="upper right", ncols=2)
    return _figure("Error through life", "A good model's error falls as failure nears.", axes)


def calibration_plot(result: Evaluation) -> Element:
    axes = _percent_axes("forecast probability of failing by some time", "share that did fail")
    for name, scores, style in ("model", result.model, "o-"), ("calendar", result.calendar, "s--"):
        shares = calibration(scores.comparisons.values(), result.options.horizon)
        axes.plot(LEVELS, shares, style, color=COLOURS[name], label=name, ms=4, clip_on=False)
    axes.plot([0, 1], [0, 1], color=COLOURS["ink"], linewidth=0.8, label="ideal", zorder=1.9)
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="upper left")
    detail = "Above the diagonal, parts failed sooner than forecast."
    return _figure("Calibration of the forecast quantiles", detail, axes)


def forecasts(result: Evaluation, held: HeldOutUnit) -> Element:
    unit, left = held.unit, held.unit.life - held.model.first_alarm(1)
    notice = "no warning" if left < 0 else f"notice {duration(result, left)}"
    if scores := result.model.units.get(unit.name):
        detail = f"error {scores.error:.1%}, coverage {scores.coverage:.0%}, {notice}"
    else:
        detail = notice if unit.failed else f"still running at {duration(result, unit.life)}"
    name = f"unit {unit.name}" if unit.name.isdigit() else unit.name
    return _figure(f"Remaining life of {name}", detail, _draw_forecasts(result, held))


def forecasts_legend(result: Evaluation, held: HeldOutUnit) -> Element:
    """One legend for all the charts of `forecasts`. `held` is a unit that failed."""
    legend = Figure((4.4, 0.5))
    legend.legend(*_draw_forecasts(result, held).get_legend_handles_labels(), loc=6, ncols=3)
    return tag("div", inline_svg(legend, "Legend"), class_="legend")


def _draw_forecasts(result: Evaluation, held: HeldOutUnit) -> Axes:
    unit, horizon = held.unit, result.options.horizon or np.inf
    rows, start = thinned(len(held.model.ages), 100), float(unit.ages[0])
    ages, quantiles = held.model.ages[rows], held.model.quantiles[rows]
    time_unit = excerpt(result.time_unit, 16)
    axes = Figure(_SMALL).add_subplot(xlabel=f"age, {time_unit}")
    draw_remaining_life(axes, ages, quantiles, time_unit)
    if unit.failed:
        corners = np.array([start, max(start, unit.life - horizon), unit.life])
        truth = np.minimum(unit.life - corners, horizon)
        axes.plot(corners, truth, color=COLOURS["ink"], linewidth=1.2, label="truth")
    calendar = held.calendar.quantiles[rows, 2]
    axes.plot(ages, calendar, "--", color=COLOURS["calendar"], linewidth=1.2, label="calendar")
    warned = np.where(held.model.alarms.any(), held.model.first_alarm(1), np.nan)
    axes.axvline(float(warned), linestyle=":", color=COLOURS["critical"], label="first warning")
    highest = min(np.nan_to_num(quantiles[:, 2]).max(initial=0), 2 * result.fleet.typical_life)
    top = min(1.25 * max(highest, unit.life - start), 1.05 * horizon)
    axes.set(xlim=(start, unit.life), ylim=(0, top))
    return axes


def sensors(result: Evaluation) -> tuple[list[Element], list[Unit]]:
    """Each reading against wear, the clearest first, and the units that are drawn."""
    fleet = result.fleet
    measured = fleet.units[0].state is not None and not fleet.state_is_inferred
    units = [unit.alive() for unit in (fleet.units if measured else fleet.failures)]
    wear = [u.state if measured and u.state is not None else u.ages / u.life for u in units]
    label = (result.options.state or "") if measured else "life used"
    shown, charts = thinned(len(units), _SHOWN_UNITS), []
    for index, name in enumerate(fleet.columns.readings):
        values = [unit.readings[:, index] for unit in units]
        axes = Figure(_SMALL).add_subplot(xlabel=excerpt(label, 32), ylabel=excerpt(name, 24))
        for each in shown:
            rows = thinned(len(wear[each]), 80)
            axes.plot(wear[each][rows], values[each][rows], ".-", ms=3, lw=0.6 * (len(rows) < 40))
        if not measured:
            axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.locator_params(nbins=5)
        _ignore_outliers(axes, np.concatenate([values[each] for each in shown]))
        correlation = _rank_correlation(wear, values)
        chart = _figure(f"{name} against {label}", _trend(correlation), axes)
        charts.append((-abs(correlation or 0), index, chart))
    return [chart for _, _, chart in sorted(charts)], [units[each] for each in shown]


def _rank_correlation(wear: list[Floats], readings: list[Floats]) -> float | None:
    """The mean over the units; None if the sensor never moves."""
    found = []
    for x, y in zip(wear, readings, strict=True):
        known = np.isfinite(x) & np.isfinite(y)
        if known.sum() > 2 and np.ptp(x[known]) and np.ptp(y[known]):
            found.append(stats.spearmanr(x[known], y[known]).statistic)
    return float(np.mean(found)) if found else None


def _trend(correlation: float | None) -> str:
    if correlation is None:
        return "constant or empty"
    way = "no steady trend" if abs(correlation) < 0.3 else "rises" if correlation > 0 else "falls"
    return f"{way}, rank correlation {correlation:.2f}"


def _ignore_outliers(axes: Axes, values: Floats) -> None:
    """Limit the y axis, so that one outlier does not flatten the rest."""
    if np.isfinite(values).any():
        low, high = np.nanquantile(values, [0.005, 0.995])
        axes.set_ylim(low - (high - low) / 10, high + (high - low) / 10)
