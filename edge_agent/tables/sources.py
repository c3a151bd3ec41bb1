"""From what the user named to tables: folders, compression, and the kind of each file."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from edge_agent.errors import UserError, did_you_mean
from edge_agent.tables.delimited import split_text
from edge_agent.tables.encoding import MIXED, Encoding, detect_encoding
from edge_agent.tables.grid import NoRows, fill_table
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.table import Table, natural
from edge_agent.tables.typed import read_frame, read_parquet, read_workbook
from edge_agent.text import listed

_PACKINGS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh91AY": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_PACKED = (".gz", ".bz2", ".xz")
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".parquet", ".pq")
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"%PDF": "a PDF",
    b"SQLite format": "a database",
    b"<?xml": "XML",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b'{"': "JSON",
    b"{\n": "JSON",
    b"[{": "JSON",
    b"[\n": "JSON",
}


@dataclass(frozen=True)
class _Piped:
    """All that came through a pipe."""

    path: Path
    content: bytes


def rereadable(data: Any) -> Any:
    """`data` for a caller that reads it twice: what is in a pipe comes only once, so it is kept."""

    def kept(item: Any) -> Any:
        if not isinstance(item, str | os.PathLike):
            return item
        with suppress(OSError):  # `read_tables` will say what is wrong
            if os.fspath(item) == "-":
                return _Piped(Path(item), sys.stdin.buffer.read())
            if Path(item).is_fifo():
                return _Piped(Path(item), Path(item).read_bytes())
        return item

    return (
        data if data is None else [*map(kept, data if isinstance(data, list | tuple) else [data])]
    )


def read_tables(
    data: Any,
    read_options: ReadOptions,
    wanted: Sequence[str] = (),
    belongs: Callable[[Table], bool] = lambda table: True,
) -> tuple[list[Table], list[str]]:
    """The tables in `data`, and notes on what was passed over.

    `wanted` are the column names that the caller will ask for; they help to find the encoding,
    the header and the sheet. A table in a folder is passed over unless it `belongs`.
    """
    tables: list[Table] = []
    notes: list[str] = []
    items = list(data) if isinstance(data, list | tuple) else [data]
    for number, item in enumerate(items, 1):
        if isinstance(item, _Piped):
            tables += _read_file(item.path, read_options, wanted, io.BytesIO(item.content))
        elif isinstance(item, str | os.PathLike):
            path = Path(item)
            if os.path.isdir(path):  # noqa: PTH112 - unlike Path.is_dir, it never raises
                tables += _read_folder(path, read_options, wanted, belongs, notes)
            else:
                tables += _read_file(path, read_options, wanted)
        elif hasattr(item, "items") or hasattr(item, "columns"):
            stem = "data" if len(items) == 1 else f"data{number}"
            tables.append(Table(source=f"The {stem}", stem=stem, read_options=read_options))
            read_frame(tables[-1], item)
        else:
            raise UserError(
                f"The data is a {type(item).__name__}. "
                "Give a path, a list of paths, a mapping of columns or a DataFrame."
            )
    if not tables:
        raise UserError("No data was given. Name a file or a folder.")
    tables = list({table.source: table for table in tables}.values())
    _tell_stems_apart(tables)
    return tables, notes


def _read_folder(
    folder: Path,
    read_options: ReadOptions,
    wanted: Sequence[str],
    belongs: Callable[[Table], bool],
    notes: list[str],
) -> list[Table]:
    tables, strangers, skipped = [], [], []
    for path in _files_under(folder):
        suffix = Path(_unpacked_name(path)).suffix.lower()
        try:
            found = _read_file(path, read_options, wanted) if suffix in _SUFFIXES else []
        except NoRows:
            found = []
        tables += [table for table in found if belongs(table)]
        strangers += found
        if not any(table in found for table in tables[-len(found) :]):
            skipped.append(str(path.relative_to(folder)))
    if not strangers:
        raise UserError(
            f"{folder} has no file with data in it that ends in {', '.join(_SUFFIXES)}. "
            "Name another folder, or the files themselves."
        )
    if tables and skipped:
        notes.append(f"{folder}: Skipped what holds no such data: {listed(skipped, 10)}.")
    return tables or strangers  # if none belongs, the caller will say what they lack


def _files_under(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.rglob("*"), key=lambda path: natural(str(path))):
        parts = path.relative_to(folder).parts
        if path.is_file() and not any(part.startswith((".", "~$", "__MACOSX")) for part in parts):
            yield path


def _unpacked_name(path: Path) -> str:
    return path.stem if path.suffix.lower() in _PACKED else path.name


def _tell_stems_apart(tables: list[Table]) -> None:
    """pump1/log.csv and pump2/log.csv are two units, named pump1/log and pump2/log."""
    counts = Counter(table.stem for table in tables)
    for table in tables:
        if counts[table.stem] > 1:
            table.stem = f"{Path(table.source).parent.name}/{table.stem}".lstrip("/")


def _read_file(
    path: Path, read_options: ReadOptions, wanted: Sequence[str], file: IO[bytes] | None = None
) -> list[Table]:
    source = os.fsencode(path).decode(errors="replace")
    stem = "stdin" if source == "-" else Path(_unpacked_name(Path(source))).stem
    table = Table(source=source, stem=stem, read_options=read_options)
    try:
        with ExitStack() as stack:
            if file is None:
                file = sys.stdin.buffer if source == "-" else stack.enter_context(path.open("rb"))
            if not file.seekable():
                file = io.BytesIO(file.read())
            start = _peek(file)
            for mark, (packing, unpack) in _PACKINGS.items():
                if start.startswith(mark[:3]) and start[4:].startswith(mark[4:]):
                    table.how["compression"], file = packing, stack.enter_context(unpack(file))
            return _read_stream(table, file, wanted)
    except FileNotFoundError:
        beside = os.listdir(path.parent) if path.parent.is_dir() else []  # noqa: PTH208
        raise UserError(
            f"There is no file {source}.{did_you_mean(path.name, beside) or ' Check the path.'}"
        ) from None
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise _damaged(table, error) from None
    except OSError as error:
        raise UserError(
            f"Cannot read {source}: {error.strerror or error}. Name a file that you may read."
        ) from None


def _peek(file: IO[bytes]) -> bytes:
    start = file.read(4096)
    file.seek(0)
    return start


def _read_stream(table: Table, file: IO[bytes], wanted: Sequence[str]) -> list[Table]:
    start = _peek(file)
    if not start.startswith((b"PK\x03\x04", b"PAR1\x15")):
        for mark, what in _FOREIGN.items():
            if start.lower().startswith(mark.lower()):
                raise _no_table(table, what)
        _read_text(table, file, wanted)
        return [table]
    try:
        if start.startswith(b"PAR1"):
            read_parquet(table, file)
            return [table]
        if not any(name.startswith("xl/") for name in zipfile.ZipFile(file).namelist()):
            raise UserError(
                f"{table.source} is a zip archive, not a table. Unpack it and name the folder, "
                "or save it as CSV or xlsx."
            )
        return read_workbook(table, file, wanted)
    except UserError:
        raise
    except Exception as error:  # neither library has a common class for a damaged file
        raise _damaged(table, error) from None


def _read_text(table: Table, file: IO[bytes], wanted: Sequence[str]) -> None:
    given = table.read_options.encoding
    encoding = Encoding(given) if given else detect_encoding(file, wanted)
    file.seek(0)
    start = _peek(file).decode(encoding.name, "ignore") if not given else ""
    if sum(letter < " " and letter not in "\0\t\n\r\x1b" for letter in start) > len(start) / 50 + 1:
        raise _no_table(table, "not text")
    table.how |= {"format": "text", "encoding": encoding.name}
    if encoding.errors == MIXED:
        table.note("It is UTF-8 but for some bytes, which are read as cp1252.")
    elif encoding.guessed:
        table.note(f"It is read as {encoding.name}. If names look wrong, pass --encoding.")
    text = io.TextIOWrapper(file, encoding.name, encoding.errors, newline="")
    try:
        fill_table(table, split_text(table, text), wanted)
    except UnicodeError:
        raise UserError(
            f"{table.source} is not {encoding.name} throughout. Pass its real --encoding, "
            "such as cp1252, or save it again as UTF-8."
        ) from None
    finally:
        text.detach()


def _no_table(table: Table, what: str) -> UserError:
    return UserError(f"{table.source} is {what}. Save the table as CSV, xlsx or Parquet.")


def _damaged(table: Table, error: Exception) -> UserError:
    return UserError(
        f"{table.source} is damaged or cut short ({str(error)[:120]}). Copy or export it again."
    )
