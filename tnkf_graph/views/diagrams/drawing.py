"""Diagrams of networks, equations and contraction trees."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from tnkf_graph.arrays import whole_number
from tnkf_graph.views import formatting
from tnkf_graph.views.diagrams.network_scene import network_scene
from tnkf_graph.views.diagrams.scene import CAPTION, TITLE, Scene
from tnkf_graph.views.diagrams.tree_scene import tree_scene, tree_title
from tnkf_graph.views.paths.path_table import PathRow
from tnkf_graph.views.target import DPI, Target, canvas, figure_of
from tnkf_graph.views.wiring import checked_network

_PAGE_WIDTH = 12.5
_GUTTER = 0.3


def draw(
    x: Any,
    path_or_axis: Target = None,
    *,
    title: str | None = None,
    columns: int | None = None,
    dpi: int = DPI,
) -> Figure:
    """Draw a network, with sites in columns and operands in rows. It needs no screen.

    Open legs show their names, every index shows its size, and a hyper-index is a rail with a dot
    at each tensor. A file has the same bytes on every run.

    Args:
        x: An MPS, an MPO, an equation or any other quimb network; a row of `compare_paths`, for
            its contraction tree; or a mapping of names to any of those, for one panel each.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or a matplotlib axis.
        title: In place of an equation's formula or a row's costs, or above all the panels.
            "" leaves it out.
        columns: How many panels stand side by side. By default, as many as fit a page.
        dpi: The resolution of a PNG file.

    >>> import tnkf_graph as tn
    >>> figure = draw(tn.KalmanFilter([6] * 4).covariance, title="P")
    """
    scene = _panels(x, columns) if isinstance(x, Mapping) else _scene(x)
    _entitle(scene, _title(x) if title is None else formatting.one_line(title, 200))
    with canvas(path_or_axis, scene.size(), dpi=dpi, margins=False) as (axis,):
        scene.render(axis)
    return figure_of(axis)


def _scene(x: Any) -> Scene:
    return tree_scene(x) if isinstance(x, PathRow) else network_scene(checked_network(x, "draw"))


def _title(x: Any) -> str:
    return tree_title(x) if isinstance(x, PathRow) else getattr(x, "formula", "")


def _entitle(scene: Scene, title: str) -> None:
    if title:
        scene.heading(title, TITLE, gap=0.2)


def _panels(items: Mapping[Any, Any], columns: int | None) -> Scene:
    """A grid in one scene, so that every panel has the same scale, and one axis holds them all."""
    scenes = _named_scenes(items)
    widths = [scene.size()[0] + _GUTTER for scene in scenes]
    if columns is None:
        rows = math.ceil(len(scenes) / max(1, int(_PAGE_WIDTH // max(widths))))
        columns = math.ceil(len(scenes) / rows)
    columns = whole_number(columns, "columns")
    page, top = Scene(), 0.0
    for start in range(0, len(scenes), columns):
        row, left = scenes[start : start + columns], 0.0
        for column, scene in enumerate(row):
            (low, high), width = scene.bounds(), max(widths[column::columns])
            page.include(scene, complex(left + (width - (low + high).real) / 2, top - high.imag))
            left += width
        top -= max(scene.size()[1] for scene in row) + _GUTTER / 2
    return page


def _named_scenes(items: Mapping[Any, Any]) -> list[Scene]:
    panels = [
        (formatting.one_line(name), _title(x), _scene(x))
        for name, x in items.items()
        if not (isinstance(x, PathRow) and x.path is None)
    ]
    if not panels:
        raise ValueError("There is nothing to draw: the mapping holds no network and no path.")
    # Names go above the titles, unless every title begins with its own.
    evident = all(
        not title or title.replace("⁺", "+").startswith((f"{name} =", f"{name}:"))
        for name, title, _ in panels
    )
    for name, title, scene in panels:
        _entitle(scene, title or name)
        if title and not evident:
            scene.heading(name, CAPTION, gap=0.08)
    return [scene for _, _, scene in panels]
