"""Text in a CSV that a spreadsheet will show, and never run as a formula."""

import re

# A spreadsheet that splits at semicolons or tabs starts a new cell there, even inside quotes.
_CELL_START = r"(?:\A|(?<=[;\t\r\n]))"
# Apostrophes that are already there get one more, so that `original_text` is an exact inverse.
_FORMULA = r"""(?='*(?:[\t\r\n]|[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20]))"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA)
_GUARDED = re.compile(f"{_CELL_START}'{_FORMULA}")


def safe_text(text: str) -> str:
    """Guard a name or other text for `csv.writer`. Numbers need no guard: write them as numbers."""
    return _UNGUARDED.sub("'", text)


def original_text(cell: str) -> str:
    """Undo `safe_text`."""
    return _GUARDED.sub("", cell)
