"""Predictions against time, with their bands and what they leave."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from tnkf_graph.arrays import Array, real_array
from tnkf_graph.views.colours import BLUE, RED
from tnkf_graph.views.formatting import one_line
from tnkf_graph.views.plots.axes import BUCKETS, chosen_outputs, curve, dress, envelope, legend
from tnkf_graph.views.target import Target, canvas, figure_of, is_axes, sheet
from tnkf_graph.volterra.signals import Channels
from tnkf_graph.volterra.validation.accuracy import Z_95
from tnkf_graph.volterra.validation.correlations import Correlation
from tnkf_graph.volterra.validation.judgement import Judgement

# Beneath the band, which the measurements of a long record would otherwise hide.
_MEASURED: dict[str, Any] = {"color": "0.45", "zorder": 0.9}
_MOST_EDGES = 50


def plot_prediction(
    mean: Any,
    std: Any = None,
    measured: Any = None,
    names: str | Sequence[str] | None = None,
    path_or_axis: Target = None,
    *,
    time: Any = None,
    xlabel: str | None = None,
    residuals: bool | None = None,
) -> Figure:
    """Plot predictions with their 95% bands, one panel per output. NaN leaves a gap.

    Of a long record only the extremes of each short stretch are drawn, so the file stays small and
    no spike is lost.

    Args:
        mean: Of shape (samples,) or (samples, outputs). A complex output has a panel for each part.
        std: The standard deviations, in the same shape.
        measured: What was measured, in the same shape.
        names: One for each output.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        time: Where each sample stands on the horizontal axis. By default 0, 1, 2, …
        xlabel: By default "sample", or "time" if that is given.
        residuals: Whether measured less predicted hangs below each panel, within the band. By
            default it does, unless you give the axes.
    """
    if np.iscomplexobj(np.asarray(mean)):
        mean, std, measured, names = _by_part(mean, std, measured, names)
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
    if residuals is None:
        residuals = not is_axes(path_or_axis)
    residuals = residuals and values is not None

    with canvas(path_or_axis, (9, 1 + (2.2 + residuals) * outputs), (outputs, 1)) as axes:
        for output, axis in enumerate(axes):
            series = _Series(
                x, *(a if a is None else a[:, output] for a in (means, deviations, values))
            )
            _prediction(axis, series, titles[output], has_legend=not output)
            if output:
                axis.sharex(axes[0])
            lowest = _hung_below(axis) if residuals else axis
            if residuals:
                _residual(lowest, series, axis)
            dress(lowest, xlabel * (axis is axes[-1]), lowest.get_ylabel(), whole_x=time is None)
    return figure_of(axes[0])


def plot_judgement(judged: Judgement, path_or_axis: Target, output: int | str | None) -> Figure:
    """For each output its prediction, its residual, and rows of that residual's correlations."""
    names, shown = judged.output_names, chosen_outputs(output, judged.output_names)
    period = judged.data.timelines[0].period or judged.fit.history.period
    x = np.arange(len(judged.measured)) * (period or 1.0)
    edges = np.cumsum([len(record.y) for record in judged.data.records])[:-1]
    panels = 1 + len(judged.cross_correlation[names[0]])
    columns = panels if panels <= 4 else 3
    heights = [2.6, 1.5] + [1.9] * -(-panels // columns)
    is_step = judged.is_one_step or judged.divergence
    with sheet(path_or_axis, (10, sum(heights) * len(shown))) as (figure, whole):
        cells = whole.subgridspec(len(heights) * len(shown), 1, height_ratios=heights * len(shown))
        for top, at in zip(range(0, cells.nrows, len(heights)), shown, strict=True):
            series = _Series(x, *(a[:, at] for a in (*judged.predicted, judged.measured)))
            upper, lower = figure.add_subplot(cells[top]), figure.add_subplot(cells[top + 1])
            _prediction(upper, series, names[at], has_legend=True)
            upper.set_title("One step ahead" if is_step else "Free run", loc="left", size="medium")
            _residual(lower, series, upper)
            dress(lower, "time" if period else "sample", "residual", whole_x=not period)
            for axis, edge in product((upper, lower), edges[:_MOST_EDGES]):
                axis.axvline(edge * (period or 1.0), color="0.3", linewidth=0.6, linestyle=":")
            others = judged.cross_correlation[names[at]].items()
            titled = [("Residual with itself", judged.autocorrelation[names[at]])]
            titled += [(f"With {one_line(name, 20)}", values) for name, values in others]
            for row, first in enumerate(range(0, panels, columns), top + 2):
                places = cells[row].subgridspec(1, columns)
                for column, (title, values) in enumerate(titled[first : first + columns]):
                    _correlation(figure.add_subplot(places[column]), values, title, not column)
    return figure_of(upper)


class _Series(NamedTuple):
    x: Any
    mean: Any
    std: Any
    measured: Any

    @property
    def width(self) -> float:
        return 1.2 if len(self.x) < 1000 else 0.7


def _prediction(axis: Axes, series: _Series, name: str, *, has_legend: bool) -> None:
    drawn = {}
    if series.measured is not None:
        drawn["measured"] = curve(
            axis, series.x, series.measured, **_MEASURED, linewidth=series.width
        )
    drawn["predicted"] = curve(axis, series.x, series.mean, color=BLUE, linewidth=series.width)
    if series.std is not None:
        drawn["95% band"] = _band(axis, series.x, series.mean, Z_95 * series.std)
    dress(axis, "", name, whole_x=False)
    axis.margins(x=0.005)
    if has_legend:
        legend(axis, list(drawn.values()), list(drawn), place="above")


def _hung_below(axis: Axes) -> Axes:
    """An inset of a fixed height in inches, so that the figure's own axes stay one per output."""
    corner: Any = axis.transAxes
    inches = figure_of(axis).dpi_scale_trans + ScaledTranslation(0, 0, corner)
    frame = blended_transform_factory(axis.transAxes, inches)
    return axis.inset_axes((0, -1.05, 1, 0.9), transform=frame)


def _residual(axis: Axes, series: _Series, above: Axes) -> None:
    """A good model's band is too thin to see around its prediction, and shows here."""
    axis.sharex(above)
    above.tick_params(labelbottom=False)
    residual = series.measured - series.mean
    curve(axis, series.x, residual, **_MEASURED, linewidth=0.7)
    if series.std is not None:
        band = _band(axis, series.x, 0 * series.mean, Z_95 * series.std)
        band.set_rasterized(len(residual) > BUCKETS)  # which keeps a vector file small
        # The band flares where the past is unknown, which must not flatten all the rest.
        known = ~np.isnan(residual + series.std)
        if known.any() and (usual := Z_95 * np.quantile(series.std[known], 0.95)):
            reach = 1.1 * max(np.nanmax(np.abs(residual)), usual)
            axis.set_ylim(-reach, reach)
    axis.set_ylabel("residual")
    axis.margins(x=0.005)


def _correlation(axis: Axes, correlation: Correlation, title: str, is_first: bool) -> None:
    lags, values, bounds = correlation
    _band(axis, lags, 0 * lags, bounds)
    outside = np.abs(values) > bounds
    axis.vlines(lags, 0, values, colors=[RED if out else "0.45" for out in outside], linewidth=1.2)
    dress(axis, "lag", "correlation" * is_first, title)


def _band(axis: Axes, x: Array, centre: Array, reach: Array) -> Any:
    edges = envelope(x, centre - reach, centre + reach)
    return axis.fill_between(*edges, color=BLUE, alpha=0.2, linewidth=0)


def _by_part(mean: Any, std: Any, measured: Any, names: Any) -> tuple[Any, Any, Any, Any]:
    """Each part of a complex error has half of its variance."""
    channels = Channels.of(mean, "output")
    if names is not None:
        channels = channels._replace(labels=tuple(_output_names(names, len(channels.labels))))
    channels = channels._replace(named=False)
    return (
        channels.read(mean, "mean"),
        None if std is None else _columns(std, "std").repeat(2, axis=1) / np.sqrt(2),
        None if measured is None else channels.read(measured, "measured"),
        channels.names,
    )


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
