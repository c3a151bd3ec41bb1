"""Text in a CSV that a spreadsheet will show, and never run as a formula."""

import re

# Apostrophes that are already there get one more, so that `original_text` is an exact inverse.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def safe_text(text: str) -> str:
    """Guard a name or other text for `csv.writer`. Numbers need no guard: write them as numbers."""
    return f"'{text}" if _FORMULA.match(text) else text


def original_text(cell: str) -> str:
    """Undo `safe_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
