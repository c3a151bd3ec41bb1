"""Which column of a log names the machines, and which machine of the data each name means."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from edge_agent.errors import UserError
from edge_agent.lives.patterns import labels_of, tally
from edge_agent.tables.table import Column, Table, caseless, compact
from edge_agent.text import listed, quoted

_UNIT_NAME = re.compile(
    r"(?:unit|machine|asset|equip(?:ment)?|device|pump|motor|fan|compressor|turbine|engine|vehicle"
    r"|truck|serial|tag|func(?:tional)?\.?loc(?:ation)?|maschine|anlage|pumpe|equipo|[eé]quipement)"
    r"[-.]?(?:id|no|nr|num|number|nummer|name|tag|code|#)?\.?"
)

Key = tuple[str, ...]


def name_key(name: str) -> Key:
    """The same for P-07, p7 and "P 007", and for 7 and 7.0."""
    plain = re.sub(r"^(\d+)[.,]0+$", r"\1", caseless(name))
    parts = re.findall(r"\d+|[^\W\d_]+", plain)
    return tuple(part.lstrip("0") or "0" if part.isdigit() else part for part in parts) or (plain,)


def match_names(labels: Iterable[str], machines: Sequence[str]) -> dict[str, str]:
    """The machine that each label means, where exactly one fits.

    If no label fits whole, one name may be part of the other, as 7 is of vehicle_7. That must
    then pair the names one to one: "Pump 7" and "Fan 7" are not both machine 7.
    """
    keys = {label: name_key(label) for label in set(labels) if label}
    by_key: dict[Key, list[str]] = {}
    for machine in machines:
        by_key.setdefault(name_key(machine), []).append(machine)
    whole = {
        label: label if label in alike else alike[0]
        for label, key in keys.items()
        if len(alike := by_key.get(key, [])) == 1 or label in alike
    }
    if whole:
        return whole
    holders: dict[Key, list[str]] = {}
    for machine in machines:
        for part in _runs(name_key(machine)):
            holders.setdefault(part, []).append(machine)
    partial = {}
    for label, key in keys.items():
        fitting = [*holders.get(key, []), *(m for part in _runs(key) for m in by_key.get(part, []))]
        if len(fitting) == 1:
            partial[label] = fitting[0]
    one_to_one = len({keys[label] for label in partial}) == len(set(partial.values()))
    return partial if one_to_one else {}


def _runs(key: Key) -> set[Key]:
    return {key[i:j] for i in range(len(key)) for j in range(i + 1, min(i + 8, len(key)) + 1)}


def column_by_content(
    table: Table, columns: Sequence[Column], machines: Sequence[str], data_unit: str | None
) -> Column | None:
    """The column that names the data's machines. None if the log is all about one of them."""
    scores: list[tuple[int, float, Column, list[str | None]]] = []
    for column in columns:
        labels = labels_of(table, column)
        if found := match_names(labels, machines):
            rows = [found.get(label) for label in labels]
            share = sum(map(bool, rows)) / len(rows)
            rank = _name_rank(column, data_unit)
            # Row numbers and priorities also hold a few numbers that machines go by.
            if rank or share > 0.5 or not all(label.isdigit() for label in found):
                whole = all(name_key(label) == name_key(found[label]) for label in found)
                scores.append((rank + whole, share * len(set(found.values())), column, rows))
    if scores:
        (rank, score, best, rows), *others = sorted(scores, key=lambda s: s[:2], reverse=True)
        if rivals := [s[2] for s in others if s[0] == rank and s[1] > 0.7 * score and s[3] != rows]:
            raise _unclear(table, [best, *rivals])
        return best
    named = [column for column in columns if _name_rank(column, data_unit)]
    if not named and (len(machines) == 1 or match_names([table.stem], machines)):
        return None
    if len(machines) == 1 and _is_other_name(labels_of(table, named[0]), machines[0]):
        return None
    held = "".join(f" {quoted(c.name)} has {tally(Counter(labels_of(table, c)))}." for c in named)
    raise UserError(
        f"{table.source}: no column names the data's machines, which are {listed(machines)}.{held} "
        "Name the log's column of machines with --event-unit, and spell them alike in both. "
        "Data without a unit column go by their file's name."
    )


def are_alike(name: str, other: str) -> bool:
    """Whether two names differ at most in their numbers, as P1 and P2 do."""
    first, second = ([p for p in name_key(each) if not p.isdigit()] for each in (name, other))
    return first == second


def _is_other_name(labels: Sequence[str], machine: str) -> bool:
    """Whether the log has one machine, which may be the data's under another name."""
    names = {name_key(label): label for label in labels if label}.values()
    return len(names) <= 1 and not any(are_alike(name, machine) for name in names)


def column_by_name(
    table: Table, columns: Sequence[Column], kinds: Sequence[Column | None]
) -> Column | None:
    """Without data to compare with: the column named like machines, or the only one left.

    `kinds` are the columns that patterns name.
    """
    named = [column for column in columns if _name_rank(column, None)]
    repeating = [c for c in columns if c not in kinds and len(c.distinct[0]) < table.size]
    if len(found := named or repeating) > 1:
        raise _unclear(table, found)
    return found[0] if found else None


def _name_rank(column: Column, data_unit: str | None) -> int:
    if data_unit and compact(column.name) == compact(data_unit):
        return 2
    return int(bool(_UNIT_NAME.fullmatch(compact(column.name))))


def _unclear(table: Table, columns: Sequence[Column]) -> UserError:
    names = listed((quoted(column.name) for column in columns), 12)
    return UserError(
        f"{table.source}: the machines could be in {names}. Name their column with --event-unit."
    )
