"""The panels of `plot_records`."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.step import StepRecord
from tnkf_graph.views.colours import BLUE, GREEN, ORANGE, SERIES
from tnkf_graph.views.plots.axes import BUCKETS, curve, dress, legend, whole_ticks

Z_95 = 1.959963984540054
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
