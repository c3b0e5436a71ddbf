"""Plots of how a Volterra model responds to constant inputs, and to small changes about them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tnkf_graph.arrays import Array
from tnkf_graph.views.formatting import one_line
from tnkf_graph.views.plots.axes import chosen_outputs, curve, dress, legend
from tnkf_graph.views.target import Target, canvas, figure_of
from tnkf_graph.volterra import responses
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.steady_states import (
    NoSteadyState,
    OperatingPoint,
    operating_point,
    settled_outputs,
    steady_state,
)

Signal = int | str | None

_LEVELS, _FREQUENCIES, _GRID = 101, 400, 120
_DEEPEST = 80  # dB below the peak, for the colours of a map


def plot_static_curve(
    model: Any, path_or_axis: Target = None, *, output: Signal = None, input: Signal = None
) -> Figure:
    """Plot where each output settles against each constant input, over its range in training.

    The other inputs stand at their training means. The line breaks where the model does not settle.

    Args:
        model: A fitted model of either family.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        output: The name or the position of the only output to show.
        input: Likewise.
    """
    fit, outputs, inputs = _shown(model, "plot_static_curve", output, input)
    levels = [np.linspace(*_range(fit, i), _LEVELS) for i in inputs]
    curves = [settled_outputs(fit, _moved(fit, *pair)) for pair in zip(inputs, levels, strict=True)]
    if np.isnan(curves).all():
        steady_state(fit, fit.moments.input_mean)  # says why
    size = (1.0 + 3.8 * len(inputs), 0.6 + 2.7 * len(outputs))
    with canvas(path_or_axis, size, (len(outputs), len(inputs))) as axes:
        for o, row in zip(outputs, _in_rows(axes, len(inputs)), strict=True):
            for axis, i, u, y in zip(row, inputs, levels, curves, strict=True):
                if axis is not row[0]:  # on its own scale, a negligible effect would look large
                    axis.sharey(row[0])
                curve(axis, u, y[:, o])
                axis.update_datalim([(u[0], 0), (u[-1], 0)], updatey=False)
                title = "Steady state" + ", where there is one" * bool(np.isnan(y).any())
                dress(axis, fit.inputs.names[i], fit.outputs.names[o], title, whole_x=False)
    return figure_of(axes[0])


def plot_frequency_response(
    model: Any,
    path_or_axis: Target = None,
    *,
    u0: Any = None,
    output: Signal = None,
    input: Signal = None,
) -> Figure:
    """Plot the gain and the phase for small signals about a few steady states.

    Args:
        model: A fitted model of either family.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or two matplotlib axes for each
            output and input.
        u0: The constant inputs, with a row for each curve. By default the panel's own input is at
            its training mean, and then a deviation below and above, wherever the model settles.
        output: The name or the position of the only output to show.
        input: Likewise.
    """
    fit, outputs, inputs = _shown(model, "plot_frequency_response", output, input)
    if u0 is None:
        points = [_usual_points(fit, i) for i in inputs]
    else:
        points = [[operating_point(fit, u) for u in fit.inputs.read(u0, "u0")]] * len(inputs)
    nyquist, label = _frequency_axis(fit)
    # From below the slowest pole, so that the flat part shows.
    slowest = min((abs(1 - p) for own in points for at in own for p in at.poles), default=1.0)
    frequencies = nyquist * np.geomspace(np.clip(slowest / 30, 1e-5, 2e-3), 0.999, _FREQUENCIES)
    size = (1.2 + 4.8 * len(inputs), 0.4 + 4.2 * len(outputs))
    with canvas(path_or_axis, size, (2 * len(outputs), len(inputs))) as axes:
        rows = _in_rows(axes, len(inputs))
        for o, gains, phases in zip(outputs, rows[::2], rows[1::2], strict=True):
            for gain, phase, i, own in zip(gains, phases, inputs, points, strict=True):
                lines, name = [], one_line(fit.inputs.names[i], 20)
                for series, point in enumerate(own):
                    response = responses.first_order(point, frequencies)[:, o, i]
                    lines.append(curve(gain, frequencies, _decibels(response), series))
                    curve(phase, frequencies, np.degrees(np.unwrap(np.angle(response))), series)
                title = f"From {name} to {one_line(fit.outputs.names[o], 20)}"
                dress(gain, "", "gain, dB", title, whole_x=False)
                dress(phase, label, "phase, degrees", whole_x=False)
                gain.set_xscale("log")
                phase.set_xscale("log")
                moving = np.flatnonzero(np.ptp([point.u for point in own], axis=0))
                legend(gain, lines, [_levels(at, moving if len(moving) else [i]) for at in own])
    return figure_of(axes[0])


def plot_second_order_response(
    model: Any,
    path_or_axis: Target = None,
    *,
    u0: Any = None,
    output: Signal = None,
    input: Signal = None,
) -> Figure:
    """Plot |H₂(f₁, f₂)|: how two small tones on one input mix into their sum.

    Below f₂ = 0 that is their difference.

    Args:
        model: A fitted model of either family.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        u0: The constant inputs that the tones are added to. By default, the training means.
        output: The name or the position of the only output to show.
        input: Likewise.
    """
    fit, outputs, inputs = _shown(model, "plot_second_order_response", output, input)
    point, (nyquist, label) = operating_point(fit, u0), _frequency_axis(fit)
    second = nyquist * (np.arange(-_GRID, _GRID) + 0.5) / _GRID
    response = responses.second_order(point, second[_GRID:], second[:, None])
    moments, size = fit.moments, (0.4 + 5.0 * len(inputs), 4.4 * len(outputs))
    with canvas(path_or_axis, size, (len(outputs), len(inputs))) as axes:
        for o, row in zip(outputs, _in_rows(axes, len(inputs)), strict=True):
            for axis, i in zip(row, inputs, strict=True):
                own, names = response[..., o, i, i], (fit.inputs.names[i], fit.outputs.names[o])
                if np.abs(own).max() * moments.input_std[i] ** 2 > 1e-8 * moments.output_std[o]:
                    extent = (0, nyquist, -nyquist, nyquist)
                    image = axis.imshow(
                        _decibels(own, _DEEPEST), origin="lower", extent=extent, aspect="auto"
                    )
                    bar = axis.inset_axes((1.04, 0, 0.04, 1))
                    axis.figure.colorbar(image, cax=bar, label="|H₂|, dB")
                else:  # round-off would look like a pattern
                    axis.text(0.5, 0.5, "no second-order part", ha="center")
                title = "From {} to {}".format(*(one_line(name, 20) for name in names))
                dress(axis, f"first {label}", f"second {label}", title, whole_x=False)
                axis.grid(visible=False)
    return figure_of(axes[0])


def _shown(
    model: Any, plot: str, output: Signal, input: Signal
) -> tuple[Fit, list[int], list[int]]:
    if not isinstance(model, VolterraModel):
        raise TypeError(
            f"{plot} takes a fitted VolterraFilter or LowRankVolterra, not {type(model).__name__}."
        )
    fit = model.snapshot()
    fit.inputs.require_real(plot, "plot_am_am and plot_am_pm show its shape.")
    if not fit.inputs.names:
        raise ValueError(f"{plot} shows the response to an input, and the model has none.")
    return (
        fit,
        chosen_outputs(output, model.output_names_),
        chosen_outputs(input, model.input_names_, "input"),
    )


def _in_rows(axes: list[Axes], columns: int) -> list[list[Axes]]:
    return [axes[start : start + columns] for start in range(0, len(axes), columns)]


def _range(fit: Fit, number: int) -> tuple[float, float]:
    coverage, moments = fit.history.coverage, fit.moments
    if coverage and len((span := coverage.inputs[number]).bands):
        return span.low, span.high
    mean, deviation = moments.input_mean[number], moments.input_std[number]
    return mean - 2 * deviation, mean + 2 * deviation


def _moved(fit: Fit, number: int, levels: Array) -> Array:
    """Rows of inputs at their means, but for one."""
    rows = np.tile(fit.moments.input_mean, (len(levels), 1))
    rows[:, number] = levels
    return rows


def _usual_points(fit: Fit, number: int) -> list[OperatingPoint]:
    levels = fit.moments.input_mean[number] + fit.moments.input_std[number] * np.array([-1, 0, 1])
    u = _moved(fit, number, np.unique(levels.clip(*_range(fit, number))))
    settled = zip(u, settled_outputs(fit, u), strict=True)
    if points := [OperatingPoint(fit, a, y) for a, y in settled if not np.isnan(y).any()]:
        return points
    try:
        return [steady_state(fit, fit.moments.input_mean)]
    except NoSteadyState:
        # An integrator never settles, yet has a response at any level.
        usual = OperatingPoint(fit, fit.moments.input_mean, fit.moments.output_mean)
        if usual.integrates:
            return [usual]
        raise


def _levels(point: OperatingPoint, inputs: Any) -> str:
    return ", ".join(
        f"{one_line(point.fit.inputs.names[i], 12)} = {point.u[i]:.3g}" for i in inputs
    )


def _frequency_axis(fit: Fit) -> tuple[float, str]:
    """Nyquist's frequency, and the axis's label."""
    if period := fit.history.period:
        return 0.5 / period, "frequency, 1 / time"
    return 0.5, "frequency, 1 / sample"


def _decibels(response: Any, depth: float = 300) -> Array:
    """No lower than `depth` below the peak."""
    size = np.abs(response)
    return 20 * np.log10(size.clip(max(size.max() * 10 ** (-depth / 20), 1e-300)))
