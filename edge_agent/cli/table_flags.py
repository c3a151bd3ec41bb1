"""The flags of every command that reads a data file."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from edge_agent.tables.options import DATE_ORDERS, ReadOptions

_FLAGS = (
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1252."),
    click.option("--separator", metavar="CHAR", help="What parts the columns: ';', tab, space..."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option(
        "--date-order", type=click.Choice(DATE_ORDERS), help="How to read a date like 01/02/03."
    ),
    click.option(
        "--time-zone",
        metavar="ZONE",
        help="The zone of dates that name none, such as Europe/Berlin.  [default: UTC]",
    ),
    click.option(
        "--time-as",
        type=click.Choice(["age", "date"]),
        help="What numbers in the time column are: ages, or spreadsheet or Unix dates.",
    ),
    click.option(
        "--header-row",
        type=click.IntRange(min=0),
        metavar="LINE",
        help="The line of the column names; 0 if there is none.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of an xlsx workbook; '*' for all."),
    click.option(
        "--missing",
        metavar="WORD",
        multiple=True,
        help="A word or number that means no value, such as -9999. Repeatable.",
    ),
    click.option("--tag-column", metavar="COL", help="With one tag a row: the tags' names."),
    click.option("--value-column", metavar="COL", help="With one tag a row: the tags' values."),
)


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that settle an ambiguous file. The command receives them as `read_options`."""

    @wraps(command)
    def with_layout(*args: Any, **flags: Any) -> Any:
        read_options = ReadOptions(
            **{field.name: flags.pop(field.name) for field in fields(ReadOptions)}
        )
        return command(*args, read_options=read_options, **flags)

    for flag in reversed(_FLAGS):
        flag(with_layout)
    return with_layout
