"""Complex signals as radio engineers view them: the spectrum, AM/AM and AM/PM."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from scipy import fft

from tnkf_graph.arrays import Array, ComplexArray
from tnkf_graph.views.formatting import literal, one_line
from tnkf_graph.views.plots.axes import chosen_outputs, curve, dress, legend
from tnkf_graph.views.target import Target, canvas, figure_of
from tnkf_graph.volterra.baseband.alignment import alignment
from tnkf_graph.volterra.baseband.judgement import BasebandJudgement
from tnkf_graph.volterra.baseband.measures import one_signal, positive, spectrum
from tnkf_graph.volterra.regressors import evenly
from tnkf_graph.volterra.signals import Record, as_parts

_SEGMENT, _LEAST_AVERAGED = 1024, 8
_DEPTH = 100  # dB
_DOTS, _PEAKS = 2500, 200
_RINGING = 8  # samples
_FAINT = 0.25  # of the RMS: the turn of a smaller input is mostly noise and memory


def plot_spectrum(
    signals: Any,
    path_or_axis: Target = None,
    *,
    sample_rate: float | None = None,
    bandwidth: float | None = None,
) -> Figure:
    """Plot power spectra, in dB beside the highest density of the first.

    Args:
        signals: One complex signal, or a dict or DataFrame of them by name. NaN is a gap.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        sample_rate: In Hz. Without it, frequencies are in cycles a sample.
        bandwidth: Shades the main channel. It has the unit of the frequencies.
    """
    rate = 1.0 if sample_rate is None else positive(sample_rate, "sample_rate")
    spectra = {
        name: spectrum(values, name, min(_SEGMENT, max(len(values) // _LEAST_AVERAGED, 64)))
        for name, values in _named(signals, "signals").items()
    }
    top = next(iter(spectra.values()))[1].max() or 1.0
    with canvas(path_or_axis, (7, 3.6), (1, 1)) as (axis,):
        lines = []
        for series, (frequencies, density) in enumerate(spectra.values()):
            levels = 10 * np.log10(np.maximum(density / top, 10 ** (-_DEPTH / 10)))
            lines.append(curve(axis, rate * frequencies, levels, series, linewidth=1))
        if bandwidth is not None:
            edge = positive(bandwidth, "bandwidth") / 2
            axis.axvspan(-edge, edge, color="0.5", alpha=0.1, linewidth=0)
        unit = "cycles a sample" if sample_rate is None else "Hz"
        dress(axis, f"frequency ({unit})", "power density (dB)", whole_x=False)
        if sample_rate is not None:
            axis.xaxis.set_major_formatter(EngFormatter())
        axis.set_xlim(-rate / 2, rate / 2)
        legend(axis, lines * _has_names(signals), list(spectra), place="above")
    return figure_of(axis)


def plot_am_am(u: Any, y: Any, path_or_axis: Target = None, *, delay: Any = None) -> Figure:
    """Plot the output's magnitude against the input's. Memory shows as scatter.

    Args:
        u: The complex input.
        y: The complex output, or a dict or DataFrame of outputs by name.
        path_or_axis: A file name that ends in .png, .svg or .pdf, or matplotlib axes.
        delay: How many samples y lags behind u, which need not be whole. By default it is found.
    """
    return _against_input(u, y, path_or_axis, delay, "AM/AM", "|output|", lambda u, y: np.abs(y))


def plot_am_pm(u: Any, y: Any, path_or_axis: Target = None, *, delay: Any = None) -> Figure:
    """Plot the output's turn, less its mean, against the input's magnitude. See `plot_am_am`."""
    return _against_input(u, y, path_or_axis, delay, "AM/PM", "phase shift (degrees)", _turns)


def plot_judgement(judged: BasebandJudgement, target: Target, output: int | str | None) -> Figure:
    """A row for each output, whose AM/AM and AM/PM are against the first input."""
    shown, u = chosen_outputs(output, judged.output_names), next(iter(judged.inputs.values()))
    period = judged.data.timelines[0].period or judged.fit.history.period
    with canvas(target, (13, 3.6 * len(shown)), (len(shown), 3)) as axes:
        for at, row in zip(shown, np.reshape(np.array(axes), (-1, 3)), strict=True):
            signals = {
                "measured": judged.measured[:, at],
                "predicted": judged.predicted.mean[:, at],
            }
            spectra = signals | {"error": judged.residuals[:, at]}
            with suppress(ValueError):  # a record that is too short or too broken has no spectrum
                plot_spectrum(spectra, row[0], sample_rate=period and 1 / period)
            literal(row[0].set_title(one_line(judged.output_names[at]), loc="left", size="medium"))
            with suppress(ValueError):
                plot_am_am(u, signals, row[1])
                plot_am_pm(u, signals, row[2])
    return figure_of(axes[0])


def _turns(u: ComplexArray, y: ComplexArray) -> Array:
    products = y * u.conj()
    degrees = np.angle(products * products.mean().conj(), deg=True)
    return np.where(np.abs(u) > _FAINT * np.sqrt(np.mean(np.abs(u) ** 2)), degrees, np.nan)


def _against_input(
    u: Any,
    y: Any,
    target: Target,
    delay: Any,
    title: str,
    label: str,
    height: Callable[[ComplexArray, ComplexArray], Array],
) -> Figure:
    inputs = one_signal(u, "u")
    pairs = {name: _aligned(inputs, values, name, delay) for name, values in _named(y, "y").items()}
    with canvas(target, (5, 3.8), (1, 1)) as (axis,):
        lines = []
        for series, (a, b) in enumerate(pairs.values()):
            # Peaks are rare and say most, so the largest are all shown.
            order = np.argsort(np.abs(a))
            shown = np.union1d(order[evenly(len(a), _DOTS)], order[-_PEAKS:])
            style = {"linestyle": "none", "marker": ".", "markersize": 2.5, "markeredgewidth": 0}
            lines.append(curve(axis, np.abs(a)[shown], height(a, b)[shown], series, **style))
        dress(axis, "|input|", label, title, whole_x=False)
        axis.set_xlim(left=0)
        legend(axis, lines * _has_names(y), list(pairs), place="above")
        if box := axis.get_legend():
            for dot in box.get_lines():
                dot.set_markersize(10)
    return figure_of(axis)


def _aligned(
    u: ComplexArray, y: ComplexArray, name: str, delay: Any
) -> tuple[ComplexArray, ComplexArray]:
    """The known samples of y, each beside the input that caused it."""
    if len(u) != len(y) or not len(u):
        raise ValueError(f"u has {len(u)} samples and {name} has {len(y)}. Give as many of each.")
    if delay is None:
        (delay,) = alignment([Record(as_parts(u[:, None]), as_parts(y[:, None]))])
    elif not isinstance(delay, Real) or not np.isfinite(float(delay)):
        raise ValueError(f"delay must be a number of samples, not {delay!r}.")
    turns = np.exp(-2j * np.pi * fft.fftfreq(len(u)) * delay)
    shifted = fft.ifft(fft.fft(np.nan_to_num(u)) * turns)
    sources = np.arange(len(u)) - round(delay)
    # Between samples, the FFT's interpolation rings at the record's ends.
    margin = min(_RINGING, len(u) // 8) if delay % 1 else 0
    known = (sources >= margin) & (sources < len(u) - margin)
    known &= ~np.isnan(y + u.take(sources, mode="clip"))
    if not known.any():
        raise ValueError(f"At a delay of {delay:.4g}, no sample of {name} has a known input.")
    return shifted[known], y[known]


def _has_names(signals: Any) -> bool:
    return isinstance(signals, Mapping) or hasattr(signals, "columns")


def _named(signals: Any, symbol: str) -> dict[str, ComplexArray]:
    items = signals.items() if _has_names(signals) else [(symbol, signals)]
    if not (named := {str(name): one_signal(values, str(name)) for name, values in items}):
        raise ValueError(f"{symbol} holds no signal.")
    return named
