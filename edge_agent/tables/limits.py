"""The largest input that is read. Past a limit, a file is refused before it fills the memory."""

from collections.abc import Iterator
from contextlib import contextmanager

from edge_agent.errors import UserError

FILE_BYTES = 1_000_000_000
"""After decompression."""
ROWS = 30_000_000
COLUMNS = 20_000
LINE_BYTES = 2_000_000
CELL_CHARACTERS = 131_072
"""The default of the `csv` module, which checks it."""
SHEET_ROWS = 1_048_576
"""As in Excel."""
PREAMBLE_LINES = 20_000
"""How far down the header is looked for."""
TABLES = 10_000
"""In one file, each with a header of its own."""


def check_size(source: str, *, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    if size > FILE_BYTES:
        raise too_many(source, FILE_BYTES // 10**6, "MB of data")
    if rows > ROWS:
        raise too_many(source, ROWS, "rows")
    if columns > COLUMNS:
        raise too_many(source, COLUMNS, "columns")


def too_many(source: str, limit: int, things: str) -> UserError:
    return UserError(
        f"{source} is too large: it has more than {limit:,} {things}, which is the limit. "
        "Export fewer columns, a shorter period or a longer interval."
    )


def long_cell(source: str, place: str) -> UserError:
    return UserError(
        f"{source}: a cell at {place} is too long; the limit is {CELL_CHARACTERS:,} characters. "
        "Check that the file is a table, and export it without that cell."
    )


@contextmanager
def enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise UserError(
            "The data is too large for the memory that this process may use. Export fewer "
            "columns, a shorter period or a longer interval, or use a machine with more memory."
        ) from None
