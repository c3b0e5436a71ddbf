"""Where a picture goes: into a file, onto the caller's axes, or only into the returned Figure."""

import base64
import html
import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from tnkf_graph.arrays import whole_number
from tnkf_graph.storage.atomic import atomic_write, check_writable

Target: TypeAlias = str | os.PathLike[str] | Axes | Sequence[Axes] | None

DPI = 200
_PIXELS_AN_INCH = 84  # on a page
# Leaves out the dates and version numbers that would make two runs differ.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}
_MOST_PIXELS_A_SIDE = 30_000
_MOST_PIXELS = 100_000_000


class NotebookFigure(Figure):
    """A Figure that a notebook shows, although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        save(self, buffer, "png", dpi=100)
        return buffer.getvalue()


@contextmanager
def canvas(
    target: Target,
    size: tuple[float, float],
    grid: tuple[int, int] = (1, 1),
    *,
    panels: int | None = None,
    dpi: int = DPI,
    margins: bool = True,
) -> Iterator[list[Axes]]:
    """Give an axis per cell of `grid`, or for the first `panels`. Then write the file, if any."""
    panels = panels or grid[0] * grid[1]
    if is_axes(target) and len(axes := _given_axes(target, panels)) == panels:
        yield axes
        return
    with sheet(target, size, dpi) as (figure, whole):
        if margins:
            gap = None if figure_of(figure).get_layout_engine() else 0.5
            cells = whole.subgridspec(*grid, wspace=gap, hspace=gap)
            yield [figure.add_subplot(cells[panel]) for panel in range(panels)]
        else:
            figure.set_layout_engine("none")
            yield [figure.add_axes((0, 0, 1, 1))]


@contextmanager
def sheet(
    target: Target, size: tuple[float, float], dpi: int = DPI
) -> Iterator[tuple[Any, SubplotSpec]]:
    """Give a figure and the place in it to divide: all of a new one, or that of the given axis."""
    dpi = whole_number(dpi, "dpi")
    if is_axes(target):
        (axis,) = _given_axes(target, 1)
        axis.set_axis_off()
        (left, bottom), (right, top) = axis.get_position().get_points()
        edges = {"left": left, "bottom": bottom, "right": right, "top": top}
        yield axis.figure, axis.get_subplotspec() or axis.figure.add_gridspec(**edges)[0]
        return
    path: Any = target
    kind = None if path is None else _format_of(path)
    figure = NotebookFigure(figsize=size, layout="constrained")
    yield figure, figure.add_gridspec()[0]
    if kind is not None:
        with atomic_write(path) as file:
            save(figure, file, kind, dpi)


def is_axes(target: Target) -> bool:
    return target is not None and not isinstance(target, str | os.PathLike)


def html_image(figure: Figure, description: str) -> str:
    """As an SVG inside an img, where it can neither run a script nor clash with another's ids."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The text is set by the browser, which has fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        save(figure, buffer, "svg", dpi=100)
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    width = round(_PIXELS_AN_INCH * figure.get_figwidth())
    return f'<img alt="{html.escape(description)}" width="{width}" src="{source}">'


def figure_of(axis: Axes) -> Figure:
    """The top figure, also for an axis of a subfigure."""
    figure: Any = axis.figure
    return figure.figure


def save(figure: Figure, file: BinaryIO, kind: str, dpi: float = DPI) -> None:
    """Write the same bytes on every run."""
    width, height = figure.get_size_inches()
    dpi = min(dpi, _MOST_PIXELS_A_SIDE / max(width, height), (_MOST_PIXELS / width / height) ** 0.5)
    # SVG ids are random without a salt, and journals refuse the default Type 3 fonts.
    with matplotlib.rc_context({"svg.hashsalt": "tnkf_graph", "pdf.fonttype": 42}):
        figure.savefig(file, format=kind, dpi=dpi, metadata=_METADATA[kind])


def _format_of(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise ValueError(
            f"Cannot tell a picture format from {os.fspath(path)!r}. "
            "End the name with .png, .svg or .pdf."
        )
    check_writable(path)
    return kind


def _given_axes(target: Any, panels: int) -> list[Axes]:
    axes = list(np.ravel(np.array(target, dtype=object)))
    if not axes or not all(isinstance(axis, Axes) for axis in axes):
        raise TypeError(
            f"path_or_axis must be a file name, a matplotlib axis or None, "
            f"not {type(target).__name__}."
        )
    if len(axes) not in (1, panels):
        takes = "one axis for each panel, or a single axis" if panels > 1 else "a single axis"
        raise ValueError(
            f"The picture has {panels} panel(s), but {len(axes)} axes were given. Give {takes}."
        )
    return axes
