"""`edge-train inspect`."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.table_flags import table_options
from edge_agent.tables.options import SEPARATORS, ReadOptions
from training.report.terminal import aligned, echo


@click.command(
    epilog=example(
        "edge-train inspect export.csv", "edge-train inspect logs/ --date-order dmy --json"
    )
)
@click.argument("data", type=Path, nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@table_options
def inspect(data: tuple[Path, ...], as_json: bool, read_options: ReadOptions) -> None:
    """Show what was read from files or folders, and how.

    `fit`, `backtest` and `replay` read them in the same dialect, and take the same flags.
    """
    from edge_agent.tables.progress import reporting_progress
    from edge_agent.tables.summary import summarise

    with reporting_progress(say):
        summary = summarise(data, read_options)
    echo(json.dumps(summary, indent=2, allow_nan=False) if as_json else _as_text(summary))


def _as_text(summary: dict[str, Any]) -> str:
    from edge_agent.text import counted, excerpt

    files = summary["files"]
    dialects = Counter(map(_dialect, files))
    lines = [f"{counted(count, 'file')}: {dialect}" for dialect, count in dialects.items()]
    if len(files) == 1:
        lines = [f"{files[0]['path']}: {_dialect(files[0])}"]
    lines += [
        f"{counted(summary['rows'], 'row')}, {counted(len(summary['columns']), 'column')}",
        "",
    ]
    rows = [["", "column", "kind", "missing", "min", "max"]]
    for column in summary["columns"]:
        units = f" [{column['units'].strip('[]()')}]" if column["units"] else ""
        kind = f"text, {column['distinct']} different" if "distinct" in column else column["kind"]
        place = f"c{column['position']}" if column["position"] else "tag"
        name = excerpt(column["name"] + units, 80)
        rows.append(
            [
                place,
                name,
                kind,
                str(column["missing"]),
                *map(_limit, (column["min"], column["max"])),
            ]
        )
    lines += aligned(rows, left=3)
    if summary["notes"]:
        lines += ["", *(f"Note: {note}" for note in summary["notes"])]
    return "\n".join(lines)


def _dialect(file: dict[str, Any]) -> str:
    names = {mark: name for name, mark in SEPARATORS.items() if name.isalpha()}
    words = [file[key] for key in ("compression", "format", "encoding") if key in file]
    if "sheet" in file:
        words.append(f'sheet "{file["sheet"]}"')
    if "separator" in file:
        words.append(f"separated by {names.get(file['separator'], repr(file['separator']))}")
    if "header_row" in file:
        words.append(f"names in line {file['header_row']}" if file["header_row"] else "no header")
    if "tag_column" in file:
        words.append(f'one tag a row ("{file["tag_column"]}", "{file["value_column"]}")')
    return ", ".join(words)


def _limit(value: float | str | None) -> str:
    return f"{value:.7g}" if isinstance(value, float) else value or ""
