"""Stage 1: what the user named, opened as lines of text, as sheets, or as typed columns."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any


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
                    return Piped(Path(item), sys.stdin.buffer.read())
                if Path(item).is_fifo():
                    return Piped(Path(item), Path(item).read_bytes())
        return item

    items = data if isinstance(data, list | tuple) else [data]
    return None if data is None else [*map(kept, items)]
