"""The figures by which radio engineers judge a model and an amplifier."""

import math
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, signal

from tnkf_graph.arrays import Array, ComplexArray
from tnkf_graph.errors import option
from tnkf_graph.volterra.signals import complex_array

# The window's side lobes are 92 dB down, and its main lobe reaches 4 bins to either side.
_WINDOW, _MAIN_LOBE = "blackmanharris", 4
_BINS_PER_CHANNEL, _FEWEST_BINS = 512, 16
_OUTSIDE_THE_CHANNEL = 1e-4


class Acpr(NamedTuple):
    """The power in the channels below and above, in dB beside that in the main one."""

    lower: float
    upper: float


def nmse(predicted: Any, measured: Any) -> float:
    """The power of the error over that of `measured`, in dB. Gaps (NaN) are left out.

    >>> round(tn.nmse([1.01j, -1.01], [1j, -1]))
    -40
    """
    ours, theirs = complex_array(predicted, "predicted"), complex_array(measured, "measured")
    if ours.squeeze().shape != theirs.squeeze().shape:
        raise ValueError(f"predicted has shape {ours.shape}, and measured {theirs.shape}.")
    errors = ours.ravel() - theirs.ravel()
    known = ~np.isnan(errors)
    if not (size := np.abs(theirs.ravel()[known]).max(initial=0)):
        raise ValueError("measured has no power where both signals are known.")
    powers = (np.sum(np.abs(part[known] / size) ** 2) for part in (errors, theirs.ravel()))
    return decibels(*powers)


def acpr(y: Any, bandwidth: float, *, sample_rate: float = 1.0, spacing: Any = None) -> Acpr:
    """The adjacent-channel power ratios of one complex signal, whose channel is centred on 0.

    Args:
        y: The signal. Stretches with a gap (NaN) are left out.
        bandwidth: The width in which each power is measured, in the unit of `sample_rate`.
        sample_rate: By default 1, so that the widths are shares of it.
        spacing: From one channel's centre to the next. By default the channels touch.
    """
    rate = positive(sample_rate, "sample_rate")
    width = positive(bandwidth, "bandwidth") / rate
    offset = width if spacing is None else positive(spacing, "spacing") / rate
    if offset < width:
        raise ValueError(option("spacing") + " is less than the bandwidth, so channels overlap.")
    if offset + width / 2 > 0.5 + 1e-9:
        raise ValueError(
            f"The adjacent channels reach to {(offset + width / 2) * rate:.4g}, beyond half the "
            f"sample rate of {rate:.4g}. Give the bandwidth in the unit of "
            + option("sample_rate")
            + ", or record at three times the bandwidth or more."
        )
    frequencies, density = spectrum(y, "y", math.ceil(_BINS_PER_CHANNEL / width))
    if width * len(density) < _FEWEST_BINS:
        needed = math.ceil(_FEWEST_BINS / width)
        raise ValueError(f"So narrow a channel needs at least {needed:,} samples without a gap.")
    # The window smears the main channel's edge, which would otherwise pass for leakage.
    is_main = np.abs(frequencies) <= width / 2
    is_clear = np.abs(frequencies) > width / 2 + _MAIN_LOBE / len(density)
    if not (main := density[is_main].mean()):
        raise ValueError("y has no power in its main channel.")
    sides = (is_clear & (np.abs(frequencies - at) <= width / 2) for at in (-offset, offset))
    return Acpr(*(decibels(density[side].mean(), main) for side in sides))


def spectrum(y: Any, name: str, segment: int) -> tuple[Array, Array]:
    """Welch's estimate: rising frequencies in cycles a sample, and the power's density at each."""
    values = one_signal(y, name)
    gaps = np.flatnonzero(np.r_[True, np.isnan(values), True])
    length = min(segment, int(np.diff(gaps).max()) - 1)
    if length < _FEWEST_BINS:
        raise ValueError(f"{name} needs at least {_FEWEST_BINS} samples without a gap.")
    options = {"noverlap": 3 * length // 4, "detrend": False, "return_onesided": False}
    stretches = [
        values[start : stop - 1] for start, stop in pairwise(gaps) if stop - start > length
    ]
    densities = [signal.welch(part, 1, _WINDOW, length, **options)[1] for part in stretches]
    density = np.average(densities, axis=0, weights=[len(part) for part in stretches])
    return fft.fftshift(fft.fftfreq(length)), fft.fftshift(density)


def occupied_bandwidth(u: Any) -> float:
    """The narrowest band about 0 that holds 99.99% of the power, as a share of the sample rate."""
    frequencies, density = spectrum(u, "u", 2048)
    order = np.argsort(np.abs(frequencies), kind="stable")
    within = np.cumsum(density[order])
    last = order[np.searchsorted(within, (1 - _OUTSIDE_THE_CHANNEL) * within[-1])]
    return 2 * abs(float(frequencies[last]))


def one_signal(value: Any, name: str) -> ComplexArray:
    values = complex_array(value, name)
    if values.shape[1:] not in ((), (1,)) or not values.ndim:
        raise ValueError(
            f"{name} must be one complex signal, of shape (samples,), not {values.shape}. "
            "Two columns of I and Q are joined by `columns @ [1, 1j]`."
        )
    return values.ravel()


def positive(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(option(name) + f" must be a number above 0, not {value!r}.")
    return float(value)


def decibels(power: float, reference: float) -> float:
    return 10 * math.log10(power / reference) if power else -math.inf
