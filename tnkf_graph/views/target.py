"""Where a picture goes: into a file, onto the caller's axes, or only into the returned Figure."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tnkf_graph.arrays import whole_number
from tnkf_graph.storage.atomic import atomic_write, check_writable

Target: TypeAlias = str | os.PathLike[str] | Axes | Sequence[Axes] | None

DPI = 200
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
    dpi = whole_number(dpi, "dpi")
    panels = panels or grid[0] * grid[1]
    if target is not None and not isinstance(target, str | os.PathLike):
        yield _given_axes(target, grid, panels)
        return
    kind = None if target is None else _format_of(target)
    figure = NotebookFigure(figsize=size, layout="constrained")
    if margins:
        cells = figure.add_gridspec(*grid)
        yield [figure.add_subplot(cells[panel]) for panel in range(panels)]
    else:
        figure.set_layout_engine("none")
        yield [figure.add_axes((0, 0, 1, 1))]
    if target is not None and kind is not None:
        with atomic_write(target) as file:
            save(figure, file, kind, dpi)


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


def _given_axes(target: Any, grid: tuple[int, int], panels: int) -> list[Axes]:
    axes = list(np.ravel(np.array(target, dtype=object)))
    if not axes or not all(isinstance(axis, Axes) for axis in axes):
        raise TypeError(
            f"path_or_axis must be a file name, a matplotlib axis or None, "
            f"not {type(target).__name__}."
        )
    if len(axes) == panels:
        return axes
    if len(axes) > 1:
        raise ValueError(
            f"The picture has {panels} panel(s), but {len(axes)} axes were given. "
            "Give one axis for each panel, or a single axis."
        )
    (axis,) = axes
    axis.set_axis_off()
    if (cell := axis.get_subplotspec()) is not None:
        gap = None if figure_of(axis).get_layout_engine() else 0.5
        cells = cell.subgridspec(*grid, wspace=gap, hspace=gap)
    else:
        (left, bottom), (right, top) = axis.get_position().get_points()
        cells = axis.figure.add_gridspec(*grid, left=left, bottom=bottom, right=right, top=top)
    return [axis.figure.add_subplot(cells[panel]) for panel in range(panels)]
