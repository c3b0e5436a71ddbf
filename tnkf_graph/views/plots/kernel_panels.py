"""The panels of `plot_kernel`."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from tnkf_graph.arrays import Array
from tnkf_graph.views.formatting import literal, one_line
from tnkf_graph.views.plots.axes import curve, dress, legend

_MOST_TICKS = 12
_MOST_MARKERS = 40


class Channel(NamedTuple):
    """An input or a fed-back output: its lags, and their places among the regressors."""

    name: str
    lags: range
    places: range


def channels_of(model: Any) -> list[Channel]:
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


def first_order(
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


def second_order(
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
