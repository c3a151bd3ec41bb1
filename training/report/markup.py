"""HTML and SVG in which all text is escaped unless this module made it."""

import re
from collections.abc import Iterable, Sequence
from html import escape

_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f\u202a-\u202e\u2066-\u2069]")


class Markup(str):
    """Text that is safe to put in a page as it is."""

    __slots__ = ()


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else _escaped(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """`tag("p", "text", class_="note")`. An underscore inside an attribute's name is a hyphen."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def table(rows: Sequence[Sequence[str]], kind: str) -> Markup:
    """The first row is the header. `kind` is a class of the style sheet."""
    head = tag("tr", *(tag("th", cell, scope="col") for cell in rows[0]))
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows[1:]]
    whole = tag("table", tag("thead", head), tag("tbody", *body), class_=kind)
    return tag("div", whole, class_="scroll")


def _escaped(text: str) -> str:
    return escape(_CONTROL.sub("\ufffd", text))
