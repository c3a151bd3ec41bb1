"""Files and folders: which files to read, their compression, and their format."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from edge_agent.errors import UserError, did_you_mean
from edge_agent.tables.sources import read_pipe
from edge_agent.tables.table import Table, natural_key

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".parquet", ".pq")
"""The files of a folder that are read."""

# Formats go by a file's first bytes, and not by its name.
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh.1AY": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
}
_FORMATS = {b"PK\x03\x04": "xlsx", b"PAR1\x15": "parquet"}
_NOT_TABLES = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    rb"%PDF": "a PDF",
    rb"SQLite format": "a database",
    rb"<\?xml": "XML",
    rb"<!doctype|<html": "a web page",
    rb'\{["\n]|\[[{\n]': "JSON",
}


def files_under(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.rglob("*"), key=lambda path: natural_key(str(path))):
        parts = path.relative_to(folder).parts
        if path.is_file() and not any(part.startswith((".", "~$", "__MACOSX")) for part in parts):
            yield path


def uncompressed_name(path: Path) -> Path:
    return Path(path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name)


@contextmanager
def open_file(table: Table, path: Path, content: bytes | None) -> Iterator[IO[bytes]]:
    """The file, decompressed and seekable. Its format goes into `table.dialect`."""
    try:
        with ExitStack() as stack:
            file: IO[bytes]
            file = stack.enter_context(path.open("rb") if content is None else io.BytesIO(content))
            if not file.seekable():
                file = io.BytesIO(read_pipe(table.source, file))
            start = peek(file)
            for signature, (name, decompress) in _COMPRESSIONS.items():
                if re.match(signature, start):
                    table.dialect["compression"], file = name, stack.enter_context(decompress(file))
            table.dialect["format"] = _format(table, peek(file))
            yield file
    except FileNotFoundError:
        beside = os.listdir(path.parent) if path.parent.is_dir() else []  # noqa: PTH208
        hint = did_you_mean(path.name, beside) or " Check the path."
        raise UserError(f"There is no file {table.source}.{hint}") from None
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise damaged(table, error) from None
    except OSError as error:
        raise UserError(
            f"Cannot read {table.source}: {error.strerror or error}. Name a file that you may read."
        ) from None


def peek(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(4096)
    file.seek(0)
    return start


def _format(table: Table, start: bytes) -> str:
    for signature, what in _NOT_TABLES.items():
        if re.match(signature, start, re.IGNORECASE):
            raise not_a_table(table, what)
    return next((name for mark, name in _FORMATS.items() if start.startswith(mark)), "text")


def not_a_table(table: Table, what: str) -> UserError:
    return UserError(f"{table.source} is {what}. Save the table as CSV, xlsx or Parquet.")


def damaged(table: Table, error: Exception) -> UserError:
    return UserError(
        f"{table.source} is damaged or cut short ({str(error)[:120]}). Copy or export it again."
    )
