"""Plots of what a Volterra model has learnt."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tnkf_graph.arrays import Array, whole_number
from tnkf_graph.views.formatting import literal, one_line
from tnkf_graph.views.plots.axes import curve, dress, legend
from tnkf_graph.views.target import Target, canvas, figure_of

_MOST_TICKS = 12
_MOST_MARKERS = 40


def plot_kernel(
    model: Any, order: int, path_or_axis: Target = None, *, output: int | str | None = None
) -> Figure:
    """Plot a kernel of a fitted `VolterraFilter`, one panel per output.

    Args:
        model: The fitted model.
        order: 1 for a curve per channel against the lag, or 2 for a map over pairs of regressors.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        output: The name or the position of the only output to show.
    """
    if not hasattr(model, "kernel"):
        raise TypeError(f"plot_kernel takes a fitted VolterraFilter, not {type(model).__name__}.")
    if whole_number(order, "order") > 2:
        raise ValueError(
            f"plot_kernel shows orders 1 and 2, not {order}. Plot slices of model.kernel({order})."
        )
    kernel = np.asarray(model.kernel(order))
    kernel = kernel.reshape(*kernel.shape[:order], -1)
    names, channels = list(model.output_names_), _channels_of(model)
    outputs = range(len(names)) if output is None else [_position(output, names)]
    columns = 1 if order == 1 else min(len(outputs), 2 if len(outputs) == 4 else 3)
    rows = math.ceil(len(outputs) / columns)
    size = (6.2, 1.0 + 2.4 * rows) if order == 1 else (5.6 * columns, 4.6 * rows)
    with canvas(path_or_axis, size, (rows, columns), panels=len(outputs)) as axes:
        for axis, shown in zip(axes, outputs, strict=True):
            if order == 1:
                _first_order(axis, kernel[..., shown], channels, names[shown], model.period_)
            else:
                regressors = model.regressor_names_
                _second_order(axis, kernel[..., shown], channels, regressors, names[shown])
    return figure_of(axes[0])


class Channel(NamedTuple):
    """An input or a fed-back output: its lags, and their places among the regressors."""

    name: str
    lags: range
    places: range


def _channels_of(model: Any) -> list[Channel]:
    """Regressors go lag by lag, channels fastest: inputs from lag 0, then outputs from lag 1."""
    channels, start = [], 0
    for names, spans in (
        (model.input_names_, [range(d, d + model.memory_) for d in model.delay_]),
        (model.output_names_, [range(1, model.feedback_ + 1)] * len(model.output_names_)),
    ):
        stop = start + sum(map(len, spans))
        channels += [
            Channel(name, lags, range(start + number, stop, len(names)))
            for number, (name, lags) in enumerate(zip(names, spans, strict=True))
            if lags
        ]
        start = stop
    return channels


def _first_order(
    axis: Axes, kernel: Array, channels: list[Channel], output: str, period: float | None
) -> None:
    """One curve for each channel, against the lag: in time if there is a `period`."""
    marker = "o" if max(len(channel.lags) for channel in channels) <= _MOST_MARKERS else ""
    axis.axhline(0, color="0.6", linewidth=0.8)
    lines = [
        curve(
            axis,
            np.array(channel.lags) * (period or 1),
            kernel[channel.places],
            series,
            marker=marker,
        )
        for series, channel in enumerate(channels)
    ]
    label = f"lag in time (one sample is {period:.4g})" if period else "lag"
    title = f"First-order kernel of {one_line(output, 28)}"
    dress(axis, label, "coefficient", title, whole_x=not period)
    legend(axis, lines, [channel.name for channel in channels])


def _second_order(
    axis: Axes, kernel: Array, channels: list[Channel], regressors: list[str], output: str
) -> None:
    """A map over pairs of regressors. Each channel's lags stand together, so its shape shows."""
    order = [place for channel in channels for place in channel.places]
    reach = np.abs(kernel).max() or 1.0
    image = axis.imshow(
        kernel[np.ix_(order, order)],
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
        interpolation="nearest",
    )
    starts = np.cumsum([0, *(len(channel.lags) for channel in channels)])
    for edge in starts[1:-1] - 0.5:
        axis.axhline(edge, color="0.3", linewidth=0.6)
        axis.axvline(edge, color="0.3", linewidth=0.6)
    ticks = _ticks(starts.tolist())
    names = [one_line(regressors[order[tick]], 22) for tick in ticks]
    axis.set_xticks(ticks, names, rotation=90, fontsize="small", parse_math=False, usetex=False)
    axis.set_yticks(ticks, names, fontsize="small", parse_math=False, usetex=False)
    axis.grid(visible=False)
    title = f"Second-order kernel of {one_line(output, 20)}"
    literal(axis.set_title(title, loc="left", fontsize="medium"))
    axis.figure.colorbar(image, cax=axis.inset_axes((1.04, 0, 0.04, 1)), label="coefficient")


def _ticks(starts: list[int]) -> list[int]:
    """Each channel's first lag and every so many after it, with room between any two."""
    step = -(-starts[-1] // _MOST_TICKS)
    ticks: list[int] = []
    for start, stop in pairwise(starts):
        for tick in range(start, max(start + 1, stop - step // 2), step):
            if not ticks or tick - ticks[-1] >= step / 2:
                ticks.append(tick)
    return ticks


def _position(output: int | str, names: list[str]) -> int:
    if output in names:
        return names.index(str(output))
    if output not in range(len(names)):
        raise ValueError(
            f"The model has no output {output!r}. Give one of {names}, or its position from 0."
        )
    return int(output)
