"""Stage 1: what the user named, opened as lines of text, as sheets, or as typed columns."""

import io
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from edge_agent.tables.limits import check_size


@dataclass(frozen=True)
class Piped:
    """All that came through a pipe."""

    path: Path
    content: bytes


def rereadable(data: Any) -> Any:
    """`data` as a list that can be read twice: a pipe gives its content only once."""

    def kept(item: Any) -> Any:
        if isinstance(item, str | os.PathLike):
            with suppress(OSError):  # opening the file reports it
                if os.fspath(item) == "-":
                    return Piped(Path(item), read_pipe("-", sys.stdin.buffer))
                if Path(item).is_fifo():
                    with Path(item).open("rb") as pipe:
                        return Piped(Path(item), read_pipe(os.fspath(item), pipe))
        return item

    items = data if isinstance(data, list | tuple) else [data]
    return None if data is None else [*map(kept, items)]


def read_pipe(source: str, pipe: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while content.write(pipe.read(1 << 20)):
        check_size(source, size=content.tell())
    return content.getvalue()
