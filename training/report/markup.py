"""HTML as an element tree, so that text from the data is always escaped."""

import io
import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, fromstring

from matplotlib import rc_context
from matplotlib.figure import Figure

from training.report.charts import COLOURS

_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f\u202a-\u202e\u2066-\u2069]")
_VARIABLES = {colour: f"var(--{name})" for name, colour in COLOURS.items()}


def tag(name: str, /, *children: str | Element, **attributes: str) -> Element:
    """`tag("p", "text", class_="note")`. All text comes before the child elements."""
    element = Element(name, {key.rstrip("_"): value for key, value in attributes.items()})
    element.text = _CONTROL.sub("\ufffd", "".join(c for c in children if isinstance(c, str)))
    element.extend([child for child in children if not isinstance(child, str)])
    return element


def table(rows: Sequence[Sequence[str]], kind: str) -> Element:
    """The first row is the header. `kind` is a class of the style sheet."""
    head = tag("tr", *(tag("th", cell, scope="col") for cell in rows[0]))
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows[1:]]
    whole = tag("table", tag("thead", head), tag("tbody", *body), class_=kind)
    return tag("div", whole, class_="scroll")


def inline_svg(figure: Figure, description: str) -> Element:
    """The figure as compact SVG that takes its size, font and colours from the page."""
    file = io.BytesIO()
    with rc_context({"svg.hashsalt": ascii(description)}):  # ids must differ between figures
        figure.savefig(file, format="svg", transparent=True)
    root = fromstring(file.getvalue())
    drawing = [*root][2:]  # without the metadata, and a style sheet that would apply to the page
    svg = tag("svg", *drawing, viewBox=root.attrib["viewBox"], role="img")
    for element in (each for child in drawing for each in child.iter()):
        element.tag, element.tail = element.tag.rpartition("}")[2], None
        element.text = element.text if element.tag == "text" else None
        element.attrib = {
            key.rpartition("}")[2]: _compact(value)
            for key, value in element.attrib.items()
            if (element.tag, key) != ("g", "id")
        }
    svg.set("aria-label", _CONTROL.sub("\ufffd", description))
    return svg


def _compact(value: str) -> str:
    """An attribute without the font and surplus decimals, and with colours as CSS variables."""
    value = re.sub(r"font-family:[^;]*;?|(?<=\d\d\.\d)\d+|(?<=\.\d\d)\d+", "", value)
    value = re.sub("(?<= )#[0-9a-f]{6}", lambda colour: _VARIABLES.get(colour[0], colour[0]), value)
    return " ".join(value.split())
