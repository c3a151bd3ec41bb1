"""A text file's encoding, and its lines.

charset-normalizer guesses the code page, but a table has too few words for statistics alone.
So the candidates are first narrowed to those that give the user's column names and usual letters.
"""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO

from edge_agent.errors import UserError
from edge_agent.tables.limits import LINE_BYTES, check_size
from edge_agent.tables.progress import report_progress
from edge_agent.tables.sources.files import not_a_table, peek
from edge_agent.tables.table import Table, caseless

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "euc_jp", "gb18030", "cp949", "cp950", "cp850", "mac_roman"),
)
_WORD = rb"(?<![a-zA-Z\x80-\xff])%s(?![a-zA-Z\x80-\xff])"
_USUAL_LETTERS = {
    "cp932": rb"[\x81-\x83\x87-\x98](?:[\x80-\xfc]|[\x40-\x7e](?![a-z]))",
    "cp1251": _WORD % rb"[\xa8\xb0\xb2\xb9\xc0-\xdf]*[\xb3\xb8\xba\xbf\xe0-\xff]*",
    "cp1253": _WORD % rb"[\xb0\xb6-\xd9]*[\xdc-\xfe]*",
    "gb18030": rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]",
    "cp949": rb"[\xa1-\xa3\xa7\xb0-\xc8][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6](?:[\xa1-\xfe]|[\x40-\x7e](?![a-z]))",
    "euc_jp": rb"[\xa1-\xa6\xb0-\xcf][\xa1-\xfe]",
}
"""The bytes of a Cyrillic or Greek word, and of each East Asian standard's common characters."""
_SIGNS = "©®ºª·½¼°µ²³±€£§‰\xa0\u2013\u2014\u2019“”«»\xd7Øø"
_NOT_LATIN = re.compile(
    rf"[^\0-\x7fÀ-ž{_SIGNS}]|[^\0-\x7f]{{4}}|[a-zà-ÿ][À-Þ](?![a-z])|[²³£±§][a-zà-ž]{{2}}"
    rf"|(?<![a-zA-ZÀ-ž{_SIGNS}])(?![{_SIGNS}]+(?![À-ž]))[^\0-\x7f]{{2,}}(?![a-zA-ZÀ-ž])"
)
"""A rare sign, a sign or capital inside a word, or a word of accented letters alone."""
_CHUNK = 1 << 20
_STRAY_BYTES = "edge_agent.stray_bytes"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


def read_lines(table: Table, file: IO[bytes], wanted: Sequence[str]) -> Iterator[str]:
    """`wanted` are names that the user expects in the file."""
    size, is_utf8 = _check_limits(table, file)
    encoding, errors = table.options.encoding, "strict"
    if not encoding:
        encoding, errors = _detect_encoding(table, file, wanted, is_utf8)
        start = peek(file).decode(encoding, "ignore")
        if len(re.findall(r"[\x01-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f]", start)) > len(start) / 50 + 1:
            raise not_a_table(table, "not text")
    table.dialect["encoding"] = encoding
    try:
        with io.TextIOWrapper(file, encoding, errors, newline="") as text:
            done = 0
            while lines := text.readlines(_CHUNK):
                report_progress(table.source, done, done := file.tell(), size)
                yield from lines
    except UnicodeError:
        raise UserError(
            f"{table.source} is not {encoding} throughout. Pass its real --encoding, "
            "such as cp1252, or save it again as UTF-8."
        ) from None


def _check_limits(table: Table, file: IO[bytes]) -> tuple[int, bool]:
    """A quick pass over the bytes. Returns how many there are, and whether they are UTF-8."""
    size = feeds = returns = line_start = 0
    decoder, is_utf8 = codecs.getincrementaldecoder("utf-8")(), True
    while block := file.read(_CHUNK):  # a line within one block is below the limit
        ends = [at for end in b"\r\n" for at in (block.find(end), block.rfind(end)) if at >= 0]
        if size + min(ends, default=len(block)) - line_start > LINE_BYTES:
            raise UserError(
                f"{table.source}: line {max(feeds, returns) + 1} is too long; the limit is "
                f"{LINE_BYTES:,} bytes. Export a table with a line for each row."
            )
        line_start = size + max(ends) + 1 if ends else line_start
        size += len(block)
        feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
        check_size(table.source, size=size, rows=feeds or returns)
        try:
            is_utf8 = is_utf8 and decoder.decode(block) is not None
        except UnicodeDecodeError:
            is_utf8 = False
    file.seek(0)
    return size, is_utf8 and not decoder.getstate()[0]


def _detect_encoding(
    table: Table, file: IO[bytes], wanted: Sequence[str], is_utf8: bool
) -> tuple[str, str]:
    """The encoding, and the handler for bytes that do not fit it."""
    start = peek(file)
    for name, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return name, "strict"
    # In UTF-16 without a mark, every other byte of the digits and separators is 0.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be", "strict"
    fields = [] if is_utf8 else _non_ascii_fields(file)
    valid = [text for field in fields if (text := _decoded(field, "utf-8"))]
    if len(valid) == len(fields):
        return "utf-8", "strict"
    # A short East Asian word may be valid UTF-8 by chance, but hardly most, or as a Latin word.
    is_latin = bool(valid) and not _NOT_LATIN.search("\n".join(valid))
    if start.startswith(codecs.BOM_UTF8) or len(valid) > len(fields) / 2 or is_latin:
        table.note("It is UTF-8 but for some bytes, which are read as cp1252.")
        return "utf-8", _STRAY_BYTES
    page = _code_page(b"\n".join(fields), wanted)
    table.note(f"It is read as {page}. If names look wrong, pass --encoding.")
    return page, "strict"


def _non_ascii_fields(file: IO[bytes]) -> list[bytes]:
    """Some hundred, from the whole file: the first accent may be in the last line."""
    found: dict[bytes, None] = {}
    while block := file.read(_CHUNK) + file.readline(1 << 16):
        for field in () if block.isascii() else dict.fromkeys(re.split(rb'[\r\n,;\t"]', block)):
            has_room = len(found) < 500 or (len(found) < 600 and not _decoded(field, "utf-8"))
            if has_room and not field.isascii():
                found[field] = None
    return list(found)


def _code_page(sample: bytes, wanted: Sequence[str]) -> str:
    from charset_normalizer import from_bytes

    texts = {page: text for page in _CODE_PAGES if (text := _decoded(sample, page))}
    names = [caseless(name) for name in wanted if not name.isascii()]
    hits = {page: sum(name in caseless(text) for name in names) for page, text in texts.items()}
    pages = [page for page in hits if hits[page] == max(hits.values())]
    usual = [page for page in _USUAL_LETTERS if re.sub(_USUAL_LETTERS[page], b"", sample).isascii()]
    usual = [page for page in usual if page in pages]
    for page in ("cp1252",) if usual else ("cp1252", "cp1250", "cp850", "mac_roman"):
        if page in pages and not _NOT_LATIN.search(texts[page]):
            return page
    # Its language statistics begin at some tens of characters.
    repeated = (sample + b" ") * (200 // len(sample) + 1)
    match = from_bytes(repeated, cp_isolation=usual or pages).best()
    if usual[:1] == ["cp1251"] and not (match and match.coherence > 0.5):
        return "cp1251"
    return match.encoding if match else (usual or pages)[0]


def _decoded(data: bytes, encoding: str) -> str | None:
    with suppress(UnicodeDecodeError):
        return data.decode(encoding)
    return None
