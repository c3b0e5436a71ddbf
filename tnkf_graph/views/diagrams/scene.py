"""A diagram as lines, discs and labels at positions in inches, and how it gets onto an axis.

Points are complex numbers, x + iy, which makes directions and turns one multiplication each.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise, product
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle
from matplotlib.textpath import text_to_path

from tnkf_graph.views.formatting import literal

INK, GREY, FAINT = "#22272e", "#5d6672", "#aab1ba"
_MARGIN = 0.12
_CLEARANCE = 0.03
_CELL = 0.02  # the side of the squares by which occupied space is tracked

Box = tuple[complex, complex]


class Style(NamedTuple):
    size: float
    colour: str = INK
    slant: Literal["normal", "italic"] = "normal"
    weight: str = "normal"

    def font(self, scale: float = 1.0) -> FontProperties:
        # The font that ships with matplotlib: it has every glyph of the formulas, everywhere.
        return FontProperties(
            family="DejaVu Sans", style=self.slant, weight=self.weight, size=self.size * scale
        )


TITLE, CAPTION = Style(12), Style(8.5, GREY, weight="bold")
NAME, SIZE = Style(10, slant="italic"), Style(8, GREY)


class Line(NamedTuple):
    points: Sequence[complex]
    colour: str
    width: float


class Disc(NamedTuple):
    at: complex
    radius: float
    fill: str
    rim: str


class Label(NamedTuple):
    at: complex
    text: str
    style: Style


@dataclass
class Scene:
    lines: list[Line] = field(default_factory=list)
    discs: list[Disc] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    _occupied: set[tuple[int, int]] = field(default_factory=set)

    def line(self, points: Sequence[complex], colour: str = INK, width: float = 1.2) -> None:
        self.lines.append(Line(points, colour, width))
        for start, end in pairwise(points):
            along = start + (end - start) * np.linspace(0, 1, int(abs(end - start) / _CELL) + 2)
            self._occupied.update(map(_cell, along))

    def dot(self, at: complex, colour: str = INK, radius: float = 0.03) -> None:
        self.discs.append(Disc(at, radius, colour, colour))

    def node(self, at: complex, radius: float, text: str, colour: str) -> None:
        """A tensor: a disc in a tint of `colour`, with `text` as large as fits."""
        self.discs.append(Disc(at, radius, _tint(colour), colour))
        self._occupied.update(_cells(_around(at, 1.5 * radius * (1 + 1j))))
        if text:
            style = Style(60 * radius)
            shrink = min(1.0, 1.55 * radius / (extent(text, style).real or 1.0))
            self.labels.append(Label(at, text, style._replace(size=style.size * shrink)))

    def label(self, text: str, style: Style, places: Iterable[tuple[complex, complex]]) -> None:
        """Set `text` at the first free one of `places`, each a point and the way to go from it."""
        size = extent(text, style)
        centres = [
            at + way * (_CLEARANCE + (abs(way.real) * size.real + abs(way.imag) * size.imag) / 2)
            for at, way in places
        ]
        best = min(centres, key=lambda at: len(self._occupied & _cells(_around(at, size))))
        self.labels.append(Label(best, text, style))
        self._occupied.update(_cells(_around(best, size + 0.03)))

    def heading(self, text: str, style: Style, gap: float) -> None:
        """A line of text, centred above everything so far."""
        low, high = self.bounds()
        height = high.imag + gap + extent(text, style).imag / 2
        self.labels.append(Label(complex((low + high).real / 2, height), text, style))

    def include(self, other: "Scene", shift: complex) -> None:
        self.lines += [x._replace(points=[p + shift for p in x.points]) for x in other.lines]
        self.discs += [disc._replace(at=disc.at + shift) for disc in other.discs]
        self.labels += [label._replace(at=label.at + shift) for label in other.labels]

    def bounds(self) -> Box:
        boxes = [_around(disc.at, 2 * disc.radius * (1 + 1j)) for disc in self.discs]
        boxes += [_around(label.at, extent(label.text, label.style)) for label in self.labels]
        points = np.concatenate([*boxes, *(line.points for line in self.lines)] or [[0j]])
        x, y = points.real, points.imag
        return complex(x.min(), y.min()), complex(x.max(), y.max())

    def size(self) -> tuple[float, float]:
        """Width and height, with margins."""
        low, high = self.bounds()
        return (high - low).real + 2 * _MARGIN, (high - low).imag + 2 * _MARGIN

    def render(self, axis: Axes) -> None:
        """Fill `axis` with the scene. Text and lines scale with it, so nothing collides."""
        (low, high), (width, height) = self.bounds(), self.size()
        room = axis.get_position(original=True).transformed(axis.figure.transSubfigure)
        scale = min(room.width / width, room.height / height) / axis.figure.dpi
        axis.set_axis_off()
        axis.set_aspect("equal")
        strokes = LineCollection(
            [[(point.real, point.imag) for point in line.points] for line in self.lines],
            colors=[line.colour for line in self.lines],
            linewidths=[line.width * scale for line in self.lines] or None,
            capstyle="round",
            joinstyle="round",
            zorder=1,
        )
        axis.add_collection(strokes, autolim=False)
        for at, radius, fill, rim in self.discs:
            centre = (at.real, at.imag)
            axis.add_artist(Circle(centre, radius, fc=fill, ec=rim, lw=1.2 * scale, zorder=2))
        for at, text, style in self.labels:
            baseline = at.imag - 0.36 * style.size / 72  # half the height of a capital
            font = style.font(scale)
            literal(axis.text(at.real, baseline, text, font=font, c=style.colour, ha="center"))
        axis.set_xlim(low.real - _MARGIN, high.real + _MARGIN)
        axis.set_ylim(low.imag - _MARGIN, high.imag + _MARGIN)


@lru_cache(maxsize=1024)
def extent(text: str, style: Style) -> complex:
    """The width and the height of a label."""
    width = text_to_path.get_text_width_height_descent(text, style.font(), ismath=False)[0]
    return complex(width, 0.95 * style.size) / 72


def _tint(colour: str) -> str:
    red, green, blue = (0.72 + 0.28 * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def _around(centre: complex, size: complex) -> Box:
    return centre - size / 2, centre + size / 2


def _cell(point: complex) -> tuple[int, int]:
    return round(point.real / _CELL), round(point.imag / _CELL)


def _cells(box: Box) -> set[tuple[int, int]]:
    (left, bottom), (right, top) = map(_cell, box)
    return set(product(range(left, right + 1), range(bottom, top + 1)))
