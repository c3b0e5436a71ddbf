"""Plots against the updates of a filter: what it has recorded, and its errors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tnkf_graph.arrays import Array, real_array
from tnkf_graph.kalman.step import StepRecord
from tnkf_graph.views.colours import BLUE, GREEN, ORANGE, SERIES
from tnkf_graph.views.plots.axes import BUCKETS, curve, dress, legend, whole_ticks
from tnkf_graph.views.target import Target, canvas, figure_of
from tnkf_graph.volterra.low_rank.estimator import LowRankVolterra
from tnkf_graph.volterra.validation.accuracy import Z_95

Records = Sequence[StepRecord]


def _bonds(axis: Axes, records: Records) -> None:
    sizes = {
        "mean": [max(record.mean_bonds, default=0) for record in records],
        "covariance": [max(record.covariance_bonds, default=0) for record in records],
        "columns": [record.columns for record in records],
    }
    title = "Largest bond"
    if any(sizes["columns"]) and not any(sizes["mean"]):
        sizes, title = {"columns": sizes["columns"]}, "Stored rows or columns"
    colours = {"mean": GREEN, "covariance": BLUE, "columns": ORANGE}
    names = [name for name, values in sizes.items() if any(values)]
    lines = [curve(axis, _updates(records), np.array(sizes[n]), color=colours[n]) for n in names]
    dress(axis, "update", "size", title)
    axis.set_ylim(bottom=0)
    axis.yaxis.set_major_locator(whole_ticks())
    if len(names) > 1:
        legend(axis, lines, names)
    elif not names:
        _remark(axis, "There are no bonds.")


def _discarded(axis: Axes, records: Records) -> None:
    names = sorted({name for record in records for name, lost in record.discarded.items() if lost})
    dress(axis, "update", "relative norm", "Discarded by rounding")
    if not names:
        _remark(axis, "Nothing was discarded.")
        return
    losses = [
        np.array([record.discarded.get(name) or np.nan for record in records]) for name in names
    ]
    lines = [curve(axis, _updates(records), lost, series) for series, lost in enumerate(losses)]
    axis.set_yscale("log")
    legend(axis, lines, names)


def _innovations(axis: Axes, records: Records) -> None:
    values = np.concatenate([record.normalised_innovation for record in records])
    updates = np.repeat(_updates(records), [len(r.normalised_innovation) for r in records])
    axis.axhspan(-Z_95, Z_95, color="0.5", alpha=0.15, linewidth=0)
    # Thinning would keep only the outliers, so a long record becomes a bitmap instead.
    many = values.size > BUCKETS
    axis.set_prop_cycle(color=SERIES)
    dots = axis.plot(updates, values, ".", markersize=1.5 if many else 4, rasterized=many)
    seen = values[~np.isnan(values)]
    inside = f": {np.mean(np.abs(seen) <= Z_95):.0%} in the 95% band" if len(seen) else ""
    dress(axis, "update", "standard deviations", f"Innovations{inside}")
    if np.abs(seen).max(initial=0) > 20:
        axis.set_yscale("symlog", linthresh=2)
    if len(dots) > 1:
        legend(axis, dots, [f"output {output}" for output in range(len(dots))])


def _time(axis: Axes, records: Records) -> None:
    contraction, rounding, whole = np.cumsum(
        [(r.contraction_seconds, r.rounding_seconds, r.seconds) for r in records], axis=0
    ).T
    parts = {"contraction": contraction, "rounding": rounding}
    parts["other"] = whole - contraction - rounding
    lines = [curve(axis, _updates(records), part, n) for n, part in enumerate(parts.values())]
    dress(axis, "update", "seconds so far", "Time")
    axis.set_ylim(bottom=0)
    total = whole[-1] or 1.0
    legend(axis, lines, [f"{name} {part[-1] / total:.0%}" for name, part in parts.items()])


def _updates(records: Records) -> Array:
    return np.arange(1, len(records) + 1, dtype=np.float64)


def _remark(axis: Axes, remark: str) -> None:
    axis.text(0.5, 0.5, remark, transform=axis.transAxes, ha="center", va="center", color="0.4")
    axis.set(xticks=[], yticks=[], xlabel="", ylabel="")


PANELS: dict[str, Callable[[Axes, Records], None]] = {
    "bonds": _bonds,
    "discarded": _discarded,
    "innovations": _innovations,
    "time": _time,
}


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


def _checked_records(source: Any) -> list[StepRecord]:
    if isinstance(source, LowRankVolterra):
        raise ValueError("A LowRankVolterra keeps no records of updates. See plot_branches.")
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
