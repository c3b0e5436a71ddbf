"""Plots of a filter's records, of convergence, of predictions and of Volterra kernels.

Each takes a `path_or_axis` as `draw` does, and returns the Figure. A plot with several panels
takes one axis for each, or divides a single one.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tnkf_graph.arrays import Array, real_array, whole_number
from tnkf_graph.kalman.step import StepRecord
from tnkf_graph.views.colours import BLUE
from tnkf_graph.views.plots import kernel_panels
from tnkf_graph.views.plots.axes import curve, dress, envelope, legend
from tnkf_graph.views.plots.record_panels import PANELS, Z_95
from tnkf_graph.views.target import Target, canvas, figure_of

# Beneath the band, which the measurements of a long record would otherwise hide.
_MEASURED: dict[str, Any] = {"color": "0.45", "zorder": 0.9}


def plot_records(
    records_or_filter: Any,
    path_or_axis: Target = None,
    *,
    panels: str | Sequence[str] = tuple(PANELS),
) -> Figure:
    """Plot what a filter made with `record=True` has noted at each update.

    Args:
        records_or_filter: A `KalmanFilter`, its `records`, or a fitted `VolterraFilter`.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        panels: Any of "bonds", "discarded", "innovations" and "time".
    """
    records = _checked_records(records_or_filter)
    panels = [panels] if isinstance(panels, str) else list(panels)
    if not panels or not set(panels) <= set(PANELS):
        raise ValueError(f"panels must be some of {', '.join(PANELS)}, not {panels}.")
    rows, columns = (2, 2) if len(panels) == 4 else (len(panels), 1)
    with canvas(path_or_axis, (5.6 * columns, 2.9 * rows), (rows, columns)) as axes:
        for axis, panel in zip(axes, panels, strict=True):
            PANELS[panel](axis, records)
    return figure_of(axes[0])


def plot_convergence(
    errors: Any,
    path_or_axis: Target = None,
    *,
    xlabel: str = "update",
    ylabel: str = "relative error",
) -> Figure:
    """Plot errors on a logarithmic scale, against the updates from 1. Zeros and NaN leave gaps.

    Args:
        errors: A sequence, or a mapping of labels to sequences, which may differ in length.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or a matplotlib axis.
    """
    labelled = isinstance(errors, Mapping) or hasattr(errors, "columns")
    series = (
        {label: _errors(values, f"errors[{label!r}]") for label, values in errors.items()}
        if labelled
        else {"": _errors(errors, "errors")}
    )
    if not series:
        raise ValueError("errors is empty. Give at least one sequence.")
    with canvas(path_or_axis, (6.4, 3.8)) as (axis,):
        positive = any((values > 0).any() for values in series.values())
        lines = []
        for number, values in enumerate(series.values()):
            shown = np.where(values > 0, values, np.nan) if positive else values
            updates = np.arange(1, len(values) + 1, dtype=np.float64)
            lines.append(curve(axis, updates, shown, number))
        axis.set_yscale("log" if positive else "linear")
        dress(axis, xlabel, ylabel)
        if labelled:
            legend(axis, lines, list(series))
    return figure_of(axis)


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
                legend(axis, list(drawn.values()), list(drawn), above=True)
            else:
                axis.sharex(axes[0])
    return figure_of(axes[0])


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
    names, channels = list(model.output_names_), kernel_panels.channels_of(model)
    outputs = range(len(names)) if output is None else [_position(output, names)]
    columns = 1 if order == 1 else min(len(outputs), 2 if len(outputs) == 4 else 3)
    rows = math.ceil(len(outputs) / columns)
    size = (6.2, 1.0 + 2.4 * rows) if order == 1 else (5.6 * columns, 4.6 * rows)
    with canvas(path_or_axis, size, (rows, columns), panels=len(outputs)) as axes:
        for axis, shown in zip(axes, outputs, strict=True):
            if order == 1:
                kernel_panels.first_order(
                    axis, kernel[..., shown], channels, names[shown], model.period_
                )
            else:
                regressors = model.regressor_names_
                kernel_panels.second_order(
                    axis, kernel[..., shown], channels, regressors, names[shown]
                )
    return figure_of(axes[0])


def _checked_records(source: Any) -> list[StepRecord]:
    records = getattr(getattr(source, "filter_", source), "records", source)
    if records is None:
        raise ValueError("There are no records. Make the filter or model with record=True.")
    if not isinstance(records, Sequence) or not all(isinstance(r, StepRecord) for r in records):
        raise TypeError(
            f"plot_records takes a KalmanFilter or its records, not {type(source).__name__}."
        )
    if not records:
        raise ValueError("There are no records yet. Each update adds one.")
    return list(records)


def _errors(values: Any, name: str) -> Array:
    errors = real_array(values, name, missing=True)
    if errors.ndim != 1 or not len(errors):
        raise ValueError(
            f"{name} must hold one number per update, but has shape {errors.shape}. "
            "For several curves, give a mapping of labels to sequences."
        )
    if (errors < 0).any():
        raise ValueError(f"{name} has a negative entry. Give the sizes of the errors.")
    return errors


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


def _position(output: int | str, names: list[str]) -> int:
    if output in names:
        return names.index(str(output))
    if output not in range(len(names)):
        raise ValueError(
            f"The model has no output {output!r}. Give one of {names}, or its position from 0."
        )
    return int(output)
