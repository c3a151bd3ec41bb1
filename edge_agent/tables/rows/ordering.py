"""One unit's rows, put in order of time with one row for each time.

Unsorted and repeated rows are harmless as a rule. But they are also how several parts under one
name look, or a clock that went back, and sorting those would silently give a wrong history.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.tables.columns.zones import second_pass, when_clocks_change
from edge_agent.tables.rows.collect import Rows
from edge_agent.tables.table import Integers, Mask, hash_rows
from edge_agent.text import counted, quoted

_NOTES = {
    "unsorted": ("unit", "Sorted the rows of {} by time."),
    "copy": ("row", "Merged {} into another of the same time."),
    "conflict": ("row", "Found {} with another's time but other values; {kept}."),
    "repeated hour": ("row", "Placed {} in daylight saving's repeated hour by their order."),
    "scan": ("row", "Joined {} to other tags that were logged a moment before."),
}


@dataclass
class Sorter:
    rows: Rows
    keep_first: bool
    """Of values that differ at one time, keep the first, as a gateway does. Else their mean."""
    unit_named: bool
    _found: defaultdict[str, list[Integers]] = field(default_factory=lambda: defaultdict(list))
    """The rows that each of `_NOTES` applies to."""

    def sort(self, own: Integers) -> tuple[Floats, Floats, Integers]:
        """Rising times, their values, and the index in `rows` of each time's first row."""
        times, values, own = self._sorted(own)
        is_tagged = any("tag_column" in table.dialect for table in self.rows.tables)
        if not is_tagged or (starts := _scans(times, values)) is None:
            return times, values, own
        self._found["scan"].append(np.delete(own, starts))
        return np.maximum.reduceat(times, starts), np.fmax.reduceat(values, starts), own[starts]

    def _sorted(self, own: Integers) -> tuple[Floats, Floats, Integers]:
        adjacent = own[-1] - own[0] == len(own) - 1  # then a slice spares a copy
        index = slice(own[0], own[-1] + 1) if adjacent else own
        times, values = self.rows.time[index], self.rows.values[index]
        if self.rows.fold is not None and (fold := self.rows.fold[own]).any():
            times = times + fold * second_pass(times, fold > 0, values)
            self._found["repeated hour"].append(own[fold > 0])
        if (times[1:] > times[:-1]).all():
            return times, values, own

        order = np.argsort(times, kind="stable")
        starts = np.flatnonzero(np.diff(times[order], prepend=-np.inf) > 0)
        merged, differ = _merge(values[order], starts, self.keep_first)
        repeat = np.ones(len(own), bool)
        repeat[starts] = False
        conflict = repeat & np.repeat(differ, np.diff(starts, append=len(own)))
        self._refuse_restarts(own, times, order[conflict])
        self._found["unsorted"].append(own[1:][times[1:] < times[:-1]][:1])
        self._found["copy"].append(own[order[repeat & ~conflict]])
        self._found["conflict"].append(own[order[conflict]])
        return times[order[starts]], merged, own[order[starts]]

    def notes(self) -> list[str]:
        kept = "the first value is kept" if self.keep_first else "their mean is used"
        return [
            f"{sentence.format(counted(len(found), thing), kept=kept)} "
            f"See {self.rows.place(found.min())}."
            for key, (thing, sentence) in _NOTES.items()
            if self._found[key] and len(found := np.concatenate(self._found[key]))
        ]

    def _refuse_restarts(self, own: Integers, times: Floats, conflicts: Integers) -> None:
        steps = np.diff(times)
        direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
        backward = np.flatnonzero(direction * steps < 0) + 1
        if self.rows.zoneless:
            small = len(backward) and (np.abs(steps[backward - 1]) < 3600).all()
            suspects = conflicts if len(conflicts) or not small else backward
            spans_night = len(suspects) < len(own) / 2
            if len(suspects) and spans_night and when_clocks_change(times[suspects]).all():
                raise UserError(
                    f"{self.rows.place(own[suspects.min()])}: the clock goes back, as when "
                    "daylight saving ends. Pass the plant's --time-zone, such as Europe/Berlin, "
                    "or --time-zone UTC if its clocks never change."
                )
        if not self.unit_named and (column := self._unit_column(own, times, len(conflicts))):
            source = self.rows.tables[self.rows.table_of(own[0])].source
            raise UserError(
                f"{source} seems to hold several units: "
                f"the time starts again for each {quoted(column)}. Name that column with --unit."
            )
        if 0 < len(backward) < len(own) / 5 and len(conflicts) > len(own) / 5:
            name = self.rows.names[self.rows.unit[own[0]]]
            raise UserError(
                f"{self.rows.place(own[backward[0]])}: the time of {quoted(name)} starts again, "
                "with other values. If the part was replaced there, give each life a name of its "
                "own in the --unit column, or give --time the dates or the machine's hour meter."
            )

    def _unit_column(self, own: Integers, times: Floats, conflicts: int) -> str | None:
        """A column whose labels divide the rows into histories that overlap in time."""
        if self.rows.table_of(own[0]) != self.rows.table_of(own[-1]):
            return None
        table = self.rows.tables[self.rows.table_of(own[0])]
        for column in table.columns:
            if column.rows is not None:
                continue
            cells = hash_rows([column], table.size)[self.rows.row[own]]
            codes = np.unique(cells, return_inverse=True)[1]
            labels = codes.max() + 1
            in_blocks = np.count_nonzero(np.diff(codes)) == labels - 1
            if not (1 < labels <= len(own) / 3 and (in_blocks or conflicts > len(own) / 3)):
                continue
            order = np.lexsort((times, codes))
            within = np.diff(codes[order]) == 0
            edges = np.flatnonzero(~within)
            firsts, lasts = times[order[np.r_[0, edges + 1]]], times[order[np.r_[edges, -1]]]
            overlap = np.median(firsts) < np.median(lasts) and np.sort(firsts)[1] <= lasts.min()
            if overlap and (np.diff(times[order])[within] > 0).mean() > 0.9:
                return str(column.name)
        return None


def _scans(times: Floats, values: Floats) -> Integers | None:
    """Where each scan begins, if the tags of a scan were stamped one after another."""
    known = ~np.isnan(values)
    steps = [np.median(np.diff(times[column])) for column in known.T if column.sum() > 1]
    begins = np.diff(times, prepend=-np.inf) > min(steps, default=0) / 10
    scan = np.cumsum(begins) - 1
    # Rows that hold one tag twice are not one scan, however close they are.
    counts = np.add.reduceat(known, np.flatnonzero(begins), dtype=np.int64)
    begins |= counts.max(axis=1, initial=0)[scan] > 1
    return None if begins.all() else np.flatnonzero(begins)


def _merge(values: Floats, starts: Integers, keep_first: bool) -> tuple[Floats, Mask]:
    """One row for each run of rows that `starts` begins, and whether the run's values differ."""
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    differ = high > low
    ends = np.append(starts[1:], len(values))
    for run, column in np.argwhere(differ).tolist():
        cells = values[starts[run] : ends[run], column]
        cells = cells[~np.isnan(cells)]
        low[run, column] = cells[0] if keep_first else np.sort(cells).mean()
    return low, np.asarray(differ.any(axis=1))
