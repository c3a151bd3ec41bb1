"""A small x-y chart as inline SVG. The style sheet gives each class of mark its colour."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from edge_agent.prognosis.method import Floats
from edge_agent.text import excerpt
from training.report.markup import Markup, tag

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 16, 10, 38


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    percent: bool = False

    def share(self, values: ArrayLike) -> Floats:
        span = self.high - self.low
        return (
            (np.asarray(values, float) - self.low) / span
            if span
            else np.full_like(values, 0.5, float)
        )

    def ticks(self) -> list[tuple[float, str]]:
        span = self.high - self.low
        if span <= 1e-12 * abs(self.high):
            return [(self.low, f"{self.low:.4g}")]
        power = 10 ** math.floor(math.log10(span / 5))
        step = next(power * size for size in (1, 2, 5, 10) if span / (power * size) <= 5.5)
        counts = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [(count * step, self._spell(count * step, step)) for count in counts]

    def _spell(self, value: float, step: float) -> str:
        if self.percent:
            return f"{100 * value:.4g}%"
        for size, suffix in (1e9, "G"), (1e6, "M"), (1e3, "k"):
            if step >= size / 10 and self.high >= 10 * size and value:
                return f"{value / size:.6g}{suffix}"
        return f"{value:.6g}"


@dataclass
class Chart:
    x: Axis
    y: Axis
    width: int = 320
    height: int = 220
    _marks: list[Markup] = field(default_factory=list)

    def line(self, x: ArrayLike, y: ArrayLike, kind: str) -> None:
        self._add("M" + "L".join(self._points(x, y)), f"line {kind}")

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, kind: str) -> None:
        outline = self._points(x, high) + self._points(x, low)[::-1]
        self._add(f"M{'L'.join(outline)}Z", f"band {kind}")

    def dots(self, x: ArrayLike, y: ArrayLike, kind: str) -> None:
        self._add("".join(f"M{point}h0" for point in self._points(x, y)), f"dots {kind}")

    def render(self, description: str) -> Markup:
        right, bottom = self.width - _RIGHT, self.height - _BOTTOM
        frame = []
        for value, text in self.y.ticks():
            y = round(float(self._down(value)), 1)
            frame.append(tag("path", d=f"M{_LEFT} {y}H{right}", class_="grid"))
            frame.append(tag("text", text, x=_LEFT - 6, y=y + 4, text_anchor="end"))
        for value, text in self.x.ticks():
            x = round(float(self._across(value)), 1)
            frame.append(tag("path", d=f"M{x} {bottom}v4", class_="axis"))
            frame.append(tag("text", text, x=x, y=bottom + 16, text_anchor="middle"))
        across = {"x": (_LEFT + right) / 2, "y": self.height - 5}
        upward = {"transform": f"translate(11 {(_TOP + bottom) / 2}) rotate(-90)"}
        frame += [
            tag("path", d=f"M{_LEFT} {bottom}H{right}", class_="axis"),
            tag("text", excerpt(self.x.label, 40), text_anchor="middle", **across),
            tag("text", excerpt(self.y.label, 32), text_anchor="middle", **upward),
        ]
        # An inner picture cuts off what lies beyond the axes, less a margin for dots on them.
        box = {
            "x": _LEFT - 6,
            "y": _TOP - 6,
            "width": right - _LEFT + 12,
            "height": bottom - _TOP + 12,
        }
        marks = tag("svg", *self._marks, viewBox=" ".join(map(str, box.values())), **box)
        size = f"0 0 {self.width} {self.height}"
        return tag("svg", *frame, marks, viewBox=size, role="img", aria_label=description)

    def _add(self, path: str, kind: str) -> None:
        if any(map(str.isdigit, path)):
            self._marks.append(tag("path", d=path, class_=kind))

    def _across(self, values: ArrayLike) -> Floats:
        return _LEFT + self.x.share(values) * (self.width - _LEFT - _RIGHT)

    def _down(self, values: ArrayLike) -> Floats:
        return _TOP + (1 - self.y.share(values)) * (self.height - _TOP - _BOTTOM)

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        points = np.column_stack([self._across(x), self._down(y)])
        points = np.clip(points[np.isfinite(points).all(axis=1)], -9999, 9999)
        return [f"{across:.1f} {down:.1f}" for across, down in points.tolist()]


def thinned(count: int, most: int) -> np.ndarray:
    """At most `most` indices, evenly spread, with the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def amount(value: float) -> str:
    """A time or a measure, to three figures or to the whole number."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
