"""Learning what keeps the measured output away from a model's free run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.observer import Disturbance, Observer
from tnkf_graph.volterra.low_rank.stretches import LENGTH, Stretches
from tnkf_graph.volterra.regressors import evenly, near_gap
from tnkf_graph.volterra.simulation import matching_deviation

_MOST_SAMPLES = 10 * LENGTH
_HIGHEST_ORDER, _SAMPLES_PER_ORDER = 24, 20
_SETTLING = 20  # the first such part of a run still carries the noise of its start
_NOISE_RATIOS = 10.0 ** np.arange(-2, 6.1, 0.5)  # of the measurement's variance to the shocks'
_LEAST_VARIANCE = 1e-26


class _Runs(NamedTuple):
    """Stretches end to end, and how far into its own each sample is."""

    rows: Array
    y: Array
    ages: Array
    settled: Mask

    @classmethod
    def of(cls, stretches: Stretches) -> "_Runs":
        track, spans = stretches.track, stretches.spans
        spans = spans[evenly(len(spans), max(1, len(spans) * _MOST_SAMPLES // len(stretches)))]
        positions = np.concatenate([np.arange(*span) for span in spans])
        lengths = np.diff(spans).ravel()
        ages = positions - np.repeat(spans[:, 0], lengths)
        y = (track.y[positions, 0] - track.moments.output_mean) / track.moments.output_std
        return cls(
            stretches.regressors.rows(track.u, track.y, positions),
            np.where(stretches.scored[positions], y, np.nan),
            ages,
            ages > np.repeat(lengths // _SETTLING, lengths),
        )


def likeliest_disturbance(branches: Branches, stretches: Stretches) -> Disturbance | None:
    """The candidate whose filter best predicts the next output, by Schwarz's criterion."""
    runs, lags = _Runs.of(stretches), branches.structure.feedback
    guessed = runs.ages < lags
    counted = ~np.isnan(runs.y) & ~guessed & runs.settled
    if (count := np.count_nonzero(counted)) < _SAMPLES_PER_ORDER:
        return None
    best, least = None, np.inf
    for candidate in _candidates(branches, runs, stretches.one_step):
        observer = Observer(branches, candidate)
        inputs = runs.rows[:, : observer.filters.shape[1]] @ observer.filters.T
        means, variances = observer.track(inputs, runs.y, guessed, guessed)
        scaled = ((runs.y - means) / np.sqrt(variances))[counted]
        fitted = np.count_nonzero(np.r_[candidate.coefficients, candidate.noise])
        loss = np.log(np.mean(scaled**2) + 1e-6) + np.log(variances[counted]).mean()
        if (loss := loss + fitted * np.log(count) / count) < least:
            factor = max(float(matching_deviation([scaled[:, None]])[0]) ** 2, 1e-6)
            least, shocks, noise = loss, candidate.variance * factor, candidate.noise * factor
            best = candidate._replace(variance=shocks, noise=noise)
    return best


def _candidates(branches: Branches, runs: _Runs, one_step: bool) -> Iterator[Disturbance]:
    """Coloured on the output; coloured in the loop; white in the loop and on the output."""
    lags = branches.structure.feedback
    free = np.where(runs.settled, runs.y - branches.run(runs.rows, runs.ages == 0).outputs, np.nan)
    # A run that integrates or is chaotic leaves the system for good unless its lags are corrected.
    if not (lags and (one_step or branches.integrating)):
        yield _autoregression(free)
    if lags:
        stepped = runs.y - branches.run(runs.rows, np.ones(len(free), bool)).outputs
        usable = (runs.ages > 0) & ~near_gap(runs.y[:, None], 1, lags)
        yield _autoregression(np.where(usable, stepped, np.nan))._replace(in_loop=True)
        size = min(_mean_square(free), _mean_square(stepped))
        for ratio in _NOISE_RATIOS:
            yield Disturbance(np.zeros(1), size / (1 + ratio), True, size * ratio / (1 + ratio))


def _autoregression(errors: Array) -> Disturbance:
    """By Burg's method, which gives a stable one, and leaves out whatever touches a NaN."""
    count, coefficients = max(int(np.sum(~np.isnan(errors))), 1), np.empty(0)
    forward = backward = errors
    variance: float = _mean_square(errors)
    best, least = Disturbance(np.zeros(1), variance), np.log(variance)
    for order in range(1, _HIGHEST_ORDER + 1):
        forward, backward = forward[1:], backward[:-1]
        energy = forward**2 + backward**2
        if np.count_nonzero(energy > 0) < _SAMPLES_PER_ORDER * order:
            break
        reflection = float(2 * np.nansum(forward * backward) / np.nansum(energy))
        forward, backward = forward - reflection * backward, backward - reflection * forward
        coefficients = np.r_[coefficients - reflection * coefficients[::-1], reflection]
        variance = max(variance * (1 - reflection * reflection), _LEAST_VARIANCE)
        loss = math.log(variance) + order * math.log(count) / count
        if loss < least:
            best, least = Disturbance(coefficients, variance), loss
    return best


def _mean_square(errors: Array) -> float:
    known = errors[~np.isnan(errors)]
    return max(float(known @ known) / len(known), _LEAST_VARIANCE) if len(known) else 1.0
