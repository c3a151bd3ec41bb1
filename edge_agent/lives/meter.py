"""From dates to the data's own ages, for a dated log beside data that count running hours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edge_agent.errors import UserError
from edge_agent.lives.times import date_columns
from edge_agent.prognosis.method import Floats
from edge_agent.tables.histories import Histories, read_histories
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.reader import read_tables
from edge_agent.text import quoted


@dataclass(frozen=True, eq=False)
class Meter:
    dates: Floats
    ages: Floats

    def at(self, date: float) -> float:
        """The age at a date. Outside the readings, the machine ages at its mean rate."""
        beyond = date - float(np.clip(date, self.dates[0], self.dates[-1]))
        rate = np.ptp(self.ages) / np.ptp(self.dates) if len(self.dates) > 1 else 1 / 3600
        return float(np.interp(date, self.dates, self.ages) + beyond * rate)


def read_meters(
    histories: Histories, data: Any, read_options: ReadOptions
) -> tuple[dict[str, Meter], str]:
    """Each history's meter, and the name of the data's column of dates."""
    read_options = replace(read_options, time_as=None)
    unit, dates = _columns(histories, data, read_options)
    by_date = read_histories(
        data, unit=unit, time=dates, columns=[histories.time], read_options=read_options
    )
    meters = {}
    for history in by_date.units:
        known = np.isfinite(ages := history.values[:, 0])
        if history.timestamps is not None and known.any():
            meters[history.name] = Meter(history.timestamps[known], ages[known])
    if len(meters) == len(histories.units) == 1:  # replay may have renamed it
        meters = {histories.units[0].name: meters.popitem()[1]}
    for history in histories.units:
        meter = meters.get(history.name)
        if meter is None or (np.diff(meter.ages) < -0.5 * np.ptp(meter.ages)).any():
            raise UserError(
                f"{quoted(histories.time)} of {quoted(history.name)} does not rise with "
                f"{quoted(dates)}, so the log's dates cannot be placed. "
                f"Pass --time {quoted(dates)}."
            )
    return meters, dates


def _columns(histories: Histories, data: Any, options: ReadOptions) -> tuple[str | None, str]:
    table = read_tables(data, options, [histories.time])[0][0]
    dates = [column for column in date_columns(table) if column is not table.find(histories.time)]
    if not dates:
        raise UserError(
            f"The log has dates, but {table.source} has none: {quoted(histories.time)} holds ages. "
            "Export the dates too, or name the log's column of ages with --event-time."
        )
    unit = histories.unit if histories.unit and table.find(histories.unit) else None
    return unit, max(dates, key=lambda column: len(set(column.sample))).name
