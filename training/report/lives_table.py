"""A fleet's lives, as JSON and as a table for the terminal."""

from collections import Counter
from datetime import datetime, tzinfo
from statistics import median
from typing import Any

from edge_agent.text import counted, excerpt, iso_time
from training.data.fleet import Fleet
from training.data.life import Ended
from training.report.terminal import aligned, amount

_ENDINGS: dict[Ended, str] = {
    "failure": "failed",
    "replacement": "replaced",
    "repair": "ended by a repair",
    "running": "still running",
}


def lives_as_dict(fleet: Fleet, time_unit: str) -> dict[str, Any]:
    def moment(time: float) -> str | float:
        return iso_time(round(time, 3)) if fleet.columns.dated else float(time)

    lives = [
        {
            "unit": life.unit,
            "start": moment(life.start),
            "end": moment(life.end),
            "length": float(life.length),
            "began": life.began,
            "ended": life.ended,
            "failed_at": None if life.failed_at is None else moment(life.failed_at),
            "logged": bool(life.logged),
        }
        for life in fleet.lives
    ]
    return {"schema": 1, "time_unit": time_unit, "lives": lives, "notes": list(fleet.notes)}


def lives_as_text(fleet: Fleet, time_unit: str, zone: tzinfo) -> str:
    def moment(time: float) -> str:
        if fleet.columns.dated:
            return f"{datetime.fromtimestamp(time, zone):%Y-%m-%d %H:%M}"
        return f"{time:.10g}"

    lives, time_unit = fleet.lives, excerpt(time_unit, 24)
    has_both = bool(fleet.records) and any(life.logged for life in lives)
    has_limit = any(life.failed_at is not None for life in lives)
    rows = [["unit", "began", "ended", "start", "end", time_unit]]
    rows[0] += ["limit reached"] * has_limit + ["in the log"] * has_both
    for life in lives:
        row = [excerpt(life.unit, 40), life.began, life.ended, moment(life.start), moment(life.end)]
        row += [amount(life.length)]
        row += ["" if life.failed_at is None else moment(life.failed_at)] * has_limit
        row += ["yes" if life.logged else "" if life.ended == "running" else "no"] * has_both
        rows.append(row)
    lines = [*aligned(rows, left=3), "", summary(fleet)]
    whole = [life.length for life in lives if (life.began, life.ended) == ("new", "failure")]
    if whole:
        lines.append(
            f"From new to failure: {len(whole)}, of {amount(min(whole))} to {amount(max(whole))} "
            f"{time_unit}, with a median of {amount(median(whole))}."
        )
    if fleet.columns.dated:
        lines.append(f"Dates are in {zone}.")
    return "\n".join(lines)


def summary(fleet: Fleet) -> str:
    count, endings = len(fleet.lives), Counter(life.ended for life in fleet.lives)
    units = counted(len({life.unit for life in fleet.lives}), "unit")
    parts = [f"{endings[key]} {words}" for key, words in _ENDINGS.items() if endings[key]]
    return f"{count} {'life' if count == 1 else 'lives'} of {units}: {', '.join(parts) or 'none'}."
