"""What every plot does to its axes: a plain frame, names as text, and few points for long data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tnkf_graph.arrays import Array
from tnkf_graph.views.colours import SERIES
from tnkf_graph.views.formatting import literal, one_line

# About one per pixel column of a wide plot.
BUCKETS = 1500
_DASHES = ("-", "--", ":", "-.")


def chosen_outputs(output: int | str | None, names: list[str], kind: str = "output") -> list[int]:
    if output is None:
        return list(range(len(names)))
    if output in names:
        return [names.index(str(output))]
    if output not in range(len(names)):
        raise ValueError(
            f"The model has no {kind} {output!r}. Give one of {names}, or its position from 0."
        )
    return [int(output)]


def dress(axis: Axes, x: str, y: str, title: str = "", *, whole_x: bool = True) -> None:
    literal(axis.set_xlabel(one_line(x)))
    literal(axis.set_ylabel(one_line(y, 32)))
    if title:
        literal(axis.set_title(one_line(title), loc="left", fontsize="medium"))
    axis.spines[["top", "right"]].set_visible(False)
    axis.grid(color="0.92", linewidth=0.8)
    axis.set_axisbelow(True)
    if whole_x:
        axis.xaxis.set_major_locator(whole_ticks())


def whole_ticks() -> MaxNLocator:
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def legend(axis: Axes, handles: Sequence[Any], names: Sequence[Any], place: str = "right") -> None:
    """A legend outside the data. Names are set afterwards: matplotlib hides those with a "_"."""
    if not handles:
        return
    corner, anchor, columns = {
        "right": ("upper left", (1.01, 1), 1 + len(handles) // 15),
        "above": ("lower right", (1, 1), min(len(handles), 4)),
        "inside": ("upper left", (0, 1), 1 + len(handles) // 7),
    }[place]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "borderaxespad": 0}
    style |= {"loc": corner, "bbox_to_anchor": anchor, "ncols": columns}
    box = axis.legend(handles, ["x"] * len(handles), **style)
    for label, name in zip(box.get_texts(), names, strict=True):
        literal(label).set_text(one_line(name, 32))


def curve(axis: Axes, x: Array, y: Array, series: int = 0, **style: Any) -> Any:
    """A line in the style of the `series`-th, with a dot on each value that has no neighbour."""
    x, y = thinned(x, y)
    shown = np.pad(np.isfinite(y), 1)
    alone = shown[1:-1] & ~shown[:-2] & ~shown[2:]
    defaults: dict[str, Any] = {
        "color": SERIES[series % len(SERIES)],
        "linestyle": _DASHES[series // len(SERIES) % len(_DASHES)],
        "linewidth": 1.5,
        "markersize": 3,
    }
    if alone.any() and "marker" not in style:
        defaults |= {"marker": "o", "markevery": list(np.flatnonzero(alone))}
    return axis.plot(x, y, **(defaults | style))[0]


def thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """The ends, and the lowest and highest point of each stretch, so that no spike is lost."""
    if len(y) <= 2 * BUCKETS:
        return x, y
    stretches, starts = _stretches(y)
    low = np.where(np.isnan(stretches), np.inf, stretches).argmin(axis=1)
    high = np.where(np.isnan(stretches), -np.inf, stretches).argmax(axis=1)
    kept = np.unique([0, *(starts + low), *(starts + high), len(y) - 1])
    return x[kept], y[kept]


def envelope(x: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A band with two points for each stretch, which holds all of the given one."""
    if len(x) <= 2 * BUCKETS:
        return x, low, high
    (lows, starts), (highs, _) = _stretches(low), _stretches(high)
    ends = np.c_[starts, np.append(starts[1:], len(x)) - 1].ravel()
    return x[ends], np.fmin.reduce(lows, 1).repeat(2), np.fmax.reduce(highs, 1).repeat(2)


def _stretches(values: Array) -> tuple[Array, Any]:
    length = -(-len(values) // BUCKETS)
    padded = np.pad(values, (0, -len(values) % length), constant_values=np.nan)
    return padded.reshape(-1, length), np.arange(0, len(values), length)
