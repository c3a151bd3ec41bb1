"""Which encoding a text file has.

Unicode gives itself away. A Windows or East Asian code page does not, and a table has too few
words for statistics alone. So we first ask under which code page the file has the columns that
the user named, then under which its words look like words, and charset-normalizer breaks ties.
"""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from typing import IO, NamedTuple

from edge_agent.tables.table import folded

MIXED = "edge_agent.stray_bytes"
"""An error handler that reads the bytes that are not UTF-8 as Windows-1252."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "cp850", "mac_roman")
_ALPHABETS = {
    "cp1251": "CYRILLIC",
    "cp1253": "GREEK",
    "cp1255": "HEBREW",
    "cp1256": "ARABIC",
    "cp874": "THAI",
}
# Each national standard puts its everyday characters in a few ranges of two-byte codes.
_EVERYDAY = {
    "cp949": ("euc_kr", ((0xA1A1, 0xA3FE), (0xA7A1, 0xA7FE), (0xB0A1, 0xC8FE))),
    "cp932": ("cp932", ((0x8140, 0x83D6), (0x8740, 0x9872))),
    "gb18030": ("gb2312", ((0xA1A1, 0xA3FE), (0xA6A1, 0xA6FE), (0xB0A1, 0xD7FE))),
    "cp950": ("cp950", ((0xA140, 0xA373), (0xA440, 0xC67E))),
    "euc_jp": ("euc_jp", ((0xA1A1, 0xA6FE), (0xB0A1, 0xCFD3))),
}
_CODE_PAGES = (_LATIN[0], *_EVERYDAY, *_ALPHABETS, *_LATIN[1:])
_SIGNS = "°µ²³±€£§№‰\xa0\u2013\u2014\u2019“”«»\xd7Øø"


class Encoding(NamedTuple):
    name: str
    errors: str = "strict"
    guessed: bool = False


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(MIXED, _as_windows)


def detect_encoding(file: IO[bytes], wanted: Sequence[str]) -> Encoding:
    """Reads `file` to its end, since the first accent may stand in the last line."""
    block = file.read(1 << 20)
    if wide := _wide_unicode(block):
        return Encoding(wide)
    marked = block.startswith(codecs.BOM_UTF8)
    foreign: dict[bytes, None] = {}
    while block:
        block += file.readline(1 << 16)
        if not block.isascii():
            fields = (field for field in re.split(rb'[\r\n,;\t"]', block) if not field.isascii())
            for field in dict.fromkeys(fields):
                if len(foreign) < 500 or (len(foreign) < 600 and not _decoded(field, "utf-8")):
                    foreign[field] = None
        block = file.read(1 << 20)
    proper = [text for field in foreign if (text := _decoded(field, "utf-8"))]
    if len(proper) == len(foreign):
        return Encoding("utf-8")
    # A short East Asian word may be valid UTF-8 by chance, but hardly most, or as a Latin word.
    if marked or len(proper) > len(foreign) / 2 or _plausibility(" ".join(proper), "cp1252") > 0.9:
        return Encoding("utf-8", MIXED, guessed=True)
    return Encoding(_code_page(b"\n".join(foreign), wanted), guessed=True)


def _wide_unicode(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # Without a mark, the digits and separators give it away: every other byte of theirs is 0.
    head = start[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(sample: bytes, wanted: Sequence[str]) -> str:
    texts = {name: text for name in _CODE_PAGES if (text := _decoded(sample, name))}
    names = [folded(name) for name in wanted if not name.isascii()]
    marks = {
        page: (sum(name in folded(text) for name in names), round(_plausibility(text, page), 2))
        for page, text in texts.items()
    }
    best = [page for page in marks if marks[page] == max(marks.values())]
    if len(best) < 2 or best[0] == "cp1252":
        return best[0] if best else "latin-1"
    # Korean is everyday Chinese too, byte for byte, but five Chinese signs are seldom all Korean.
    if best[0] == "cp949" and len(set(re.findall("[가-힣]", texts["cp949"]))) >= 5:
        return "cp949"
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=best).best()
    return match.encoding if match and match.coherence else min(best, key="cp949".__eq__)


def _plausibility(text: str, page: str) -> float:
    """The share of the characters beyond ASCII that stand as they would in real text."""
    if page in _EVERYDAY:
        verdicts = [_is_everyday(letter, page) for letter in text if not letter.isascii()]
    else:
        verdicts = []
        for word in re.findall(r"[^\0-@\[-`{-\x7f]+", text):
            foreign = sum(not letter.isascii() for letter in word)
            verdicts += [_is_word(word, _ALPHABETS.get(page, "LATIN"))] * foreign
    return sum(verdicts) / max(len(verdicts), 1)


def _is_everyday(letter: str, page: str) -> bool:
    standard, ranges = _EVERYDAY[page]
    code = int.from_bytes(letter.encode(standard, "ignore"))
    return any(low <= code <= high for low, high in ranges)


def _is_word(word: str, script: str) -> bool:
    letters = word.strip(_SIGNS)
    if letters.isascii():
        return len(word) - len(letters) <= 2
    if not all(unicodedata.name(letter, "").startswith(script) for letter in letters):
        return False
    if script == "LATIN" and re.search(r"^[^a-zA-Z]+$|[^a-zA-Z]{4}", letters):
        return letters in ("à", "è", "é", "å")
    parts = re.split("(?=[A-Z][^A-Z])", letters.replace("ß", ""))  # as in LagerGröße
    return all(part in (part.lower(), part.upper(), part.title()) for part in parts)


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None
