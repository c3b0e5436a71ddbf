"""Predictions against time, with their bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tnkf_graph.arrays import Array, real_array
from tnkf_graph.views.colours import BLUE
from tnkf_graph.views.plots.axes import Z_95, curve, dress, envelope, legend
from tnkf_graph.views.target import Target, canvas, figure_of

# Beneath the band, which the measurements of a long record would otherwise hide.
_MEASURED: dict[str, Any] = {"color": "0.45", "zorder": 0.9}


def plot_prediction(
    mean: Any,
    std: Any = None,
    measured: Any = None,
    names: str | Sequence[str] | None = None,
    path_or_axis: Target = None,
    *,
    time: Any = None,
    xlabel: str | None = None,
) -> Figure:
    """Plot predictions with their 95% bands, one panel per output. NaN leaves a gap.

    Of a long record only the extremes of each short stretch are drawn, so the file stays small and
    no spike is lost.

    Args:
        mean: Of shape (samples,) or (samples, outputs).
        std: The standard deviations, in the same shape.
        measured: What was measured, in the same shape.
        names: One for each output.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        time: Where each sample stands on the horizontal axis. By default 0, 1, 2, …
        xlabel: By default "sample", or "time" if that is given.
    """
    means = _columns(mean, "mean")
    samples, outputs = means.shape
    deviations = None if std is None else _columns(std, "std", means.shape)
    values = None if measured is None else _columns(measured, "measured", means.shape)
    if deviations is not None and (deviations < 0).any():
        raise ValueError("std has a negative entry. Give standard deviations.")
    x = _columns(np.arange(samples) if time is None else time, "time", (samples, 1))[:, 0]
    titles = _output_names(getattr(mean, "columns", None) if names is None else names, outputs)
    if xlabel is None:
        xlabel = "sample" if time is None else "time"
    width = 1.2 if samples < 1000 else 0.7

    with canvas(path_or_axis, (9, 1 + 2.2 * outputs), (outputs, 1)) as axes:
        for output, axis in enumerate(axes):
            centre, drawn = means[:, output], {}
            if values is not None:
                drawn["measured"] = curve(axis, x, values[:, output], **_MEASURED, linewidth=width)
            drawn["predicted"] = curve(axis, x, centre, color=BLUE, linewidth=width)
            if deviations is not None:
                reach = Z_95 * deviations[:, output]
                band = envelope(x, centre - reach, centre + reach)
                drawn["95% band"] = axis.fill_between(*band, color=BLUE, alpha=0.2, linewidth=0)
            dress(axis, xlabel if axis is axes[-1] else "", titles[output], whole_x=time is None)
            axis.margins(x=0.005)
            if not output:
                legend(axis, list(drawn.values()), list(drawn), place="above")
            else:
                axis.sharex(axes[0])
    return figure_of(axes[0])


def _columns(values: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    given = real_array(values, name, missing=True)
    if given.ndim not in (1, 2) or not given.size:
        raise ValueError(
            f"{name} must have shape (samples,) or (samples, outputs), not {given.shape}."
        )
    columns = given.reshape(len(given), -1)
    if shape is not None and columns.shape != shape:
        raise ValueError(f"{name} has shape {given.shape}, but needs {shape} to go with mean.")
    return columns


def _output_names(names: Any, outputs: int) -> list[str]:
    if names is None:
        return ["output"] if outputs == 1 else [f"output {number}" for number in range(outputs)]
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(names) != outputs:
        raise ValueError(f"There are {len(names)} names for {outputs} outputs. Give one for each.")
    return names
