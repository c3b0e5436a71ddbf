"""Plots of what a Volterra model has learnt."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tnkf_graph.arrays import Array, whole_number
from tnkf_graph.views.formatting import literal, one_line
from tnkf_graph.views.plots.axes import chosen_outputs, curve, dress, legend
from tnkf_graph.views.target import Target, canvas, figure_of
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.low_rank.estimator import LowRankVolterra
from tnkf_graph.volterra.regressors import Structure

_MOST_TICKS = 12
_MOST_MARKERS = 40


def plot_kernel(
    model: Any, order: int, path_or_axis: Target = None, *, output: int | str | None = None
) -> Figure:
    """Plot a kernel of a fitted model of either family, one panel per output.

    Args:
        model: The fitted model.
        order: 1 for a curve per channel against the lag, or 2 for a map over pairs of regressors.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        output: The name or the position of the only output to show.
    """
    if not isinstance(model, VolterraModel):
        raise TypeError(
            f"plot_kernel takes a fitted VolterraFilter, not {type(model).__name__}. "
            "It takes a LowRankVolterra too."
        )
    if whole_number(order, "order") > 2:
        raise ValueError(
            f"plot_kernel shows orders 1 and 2, not {order}. Plot slices of model.kernel({order})."
        )
    kernel = np.asarray(model.kernel(order))
    kernel = kernel.reshape(*kernel.shape[:order], -1)
    names, outputs = model.output_names_, chosen_outputs(output, model.output_names_)
    channels = _channels(model.snapshot().structure, model.input_names_, names)
    columns = 1 if order == 1 else min(len(outputs), 2 if len(outputs) == 4 else 3)
    rows = math.ceil(len(outputs) / columns)
    size = (6.2, 1.0 + 2.4 * rows) if order == 1 else (5.6 * columns, 4.6 * rows)
    with canvas(path_or_axis, size, (rows, columns), panels=len(outputs)) as axes:
        for axis, shown in zip(axes, outputs, strict=True):
            values, name = kernel[..., shown], names[shown]
            if order == 1:
                period, title = model.period_, f"First-order kernel of {one_line(name, 28)}"
                lines = _against_lag(axis, values, channels, period)
                legend(axis, lines, [channel.name for channel in channels])
                dress(axis, _lag_label(period), "coefficient", title, whole_x=not period)
            else:
                _second_order(axis, values, channels, model.regressor_names_, name)
    return figure_of(axes[0])


def plot_branches(
    model: Any, path_or_axis: Target = None, *, output: int | str | None = None
) -> Figure:
    """Plot each branch of a fitted `LowRankVolterra`: its filter, and beside it its curve.

    A filter weighs the standardised signals, and its result z spans −1 to 1 in the training data.
    The curve, in the output's units, goes on straight from there. Each output's first row is its
    linear part, which also holds the straight part of every curve.

    Args:
        model: The fitted model.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or two matplotlib axes a row.
        output: The name or the position of the only output to show.
    """
    if not isinstance(model, LowRankVolterra):
        raise TypeError(
            f"plot_branches takes a fitted LowRankVolterra, not {type(model).__name__}. "
            "plot_kernel shows a VolterraFilter."
        )
    fit, names = model.snapshot(), model.output_names_
    rows = [(o, j) for o in chosen_outputs(output, names) for j in range(1 + fit.parts[o][0].rank)]
    z, period = np.linspace(-1, 1, 201), model.period_
    with canvas(path_or_axis, (9, 0.5 + 1.8 * len(rows)), (len(rows), 2)) as axes:
        for left, right, (shown, branch) in zip(axes[::2], axes[1::2], rows, strict=True):
            branches, name = fit.parts[shown][0], names[shown]
            channels = _channels(branches.structure, model.input_names_, [name])
            lines = _against_lag(left, branches.filters[branch, 1:], channels, period)
            title = f"Branch {branch}" if branch else "Linear part"
            is_last = branch == branches.rank
            label = _lag_label(period) * is_last
            dress(left, label, "weight", f"{title} of {one_line(name, 28)}", whole_x=not period)
            if branch:
                curve(right, z, fit.moments.output_std[shown] * branches.curve(branch, z))
                dress(right, "z, the filter's result" * is_last, name)
            else:
                right.set_axis_off()
                legend(right, lines, [channel.name for channel in channels], place="inside")
    return figure_of(axes[0])


class _Channel(NamedTuple):
    """An input or a fed-back output: its lags, and their places among the regressors."""

    name: str
    lags: range
    places: range


def _channels(structure: Structure, inputs: list[str], outputs: list[str]) -> list[_Channel]:
    """Regressors go lag by lag, channels fastest: the inputs, and then the outputs from lag 1."""
    channels, start = [], 0
    for names, spans in (
        (inputs, [range(delay, delay + structure.memory) for delay in structure.delay]),
        (outputs, [range(1, structure.feedback + 1)] * len(outputs)),
    ):
        stop = start + sum(map(len, spans))
        channels += [
            _Channel(name, lags, range(start + number, stop, len(names)))
            for number, (name, lags) in enumerate(zip(names, spans, strict=True))
            if lags
        ]
        start = stop
    return channels


def _lag_label(period: float | None) -> str:
    return f"lag in time (one sample is {period:.4g})" if period else "lag"


def _against_lag(
    axis: Axes, weights: Array, channels: list[_Channel], period: float | None
) -> list[Any]:
    """One curve for each channel, in time if there is a `period`."""
    marker = "o" if max(len(channel.lags) for channel in channels) <= _MOST_MARKERS else ""
    axis.axhline(0, color="0.6", linewidth=0.8)
    return [
        curve(
            axis,
            np.array(channel.lags) * (period or 1),
            weights[channel.places],
            series,
            marker=marker,
        )
        for series, channel in enumerate(channels)
    ]


def _second_order(
    axis: Axes, kernel: Array, channels: list[_Channel], regressors: list[str], output: str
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
