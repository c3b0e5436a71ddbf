"""Free runs, in which a model is fed its own outputs, and how errors spread through them."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.regressors import Regressors

RUNAWAY = 30.0  # standard deviations, beyond which a held-out run counts as no worse
LOUDER = 1.5  # a model should not blow up on inputs this many times as large as the training ones
_FOLLOWED = 2000
# The logarithm of the growth that a stable system may show at first, and of that per step.
_TRANSIENT, _GROWING = 8.0, 0.01


def free_run(
    outputs_at: Callable[[Array], Array], rows: Array, regressors: Regressors, past: Array
) -> Array:
    """The outputs (steps, runs, l) of several runs at once.

    Args:
        outputs_at: The model, from rows (runs, n) to outputs (runs, l) in the units of `past`.
        rows: (steps, runs, n), with the inputs in place. The fed-back outputs are written into it.
        past: The Q outputs before the first step, latest first, as (runs, Q l).
    """
    fed = past.shape[1]
    count = fed // regressors.structure.feedback
    offsets, weights = regressors.offsets[-fed:], regressors.weights[-fed:]
    # Time runs backwards along this array, so that each step's past is one slice of it.
    outputs = np.empty((len(past), len(rows) * count + fed))
    outputs[:, -fed:] = past
    at = len(rows) * count
    for row in rows:
        row[:, -fed:] = (outputs[:, at : at + fed] - offsets) * weights
        outputs[:, at - count : at] = outputs_at(row)
        at -= count
    return outputs[:, :-fed].reshape(len(past), len(rows), count).transpose(1, 0, 2)[::-1]


class ErrorSpread:
    """The variance of a free run's outputs, to first order.

    Each step adds an error of its own, and passes on those of the Q steps before it through the
    model's slopes.
    """

    def __init__(self, initial: Array, output_std: Array) -> None:
        """`initial` (runs, Q l) holds the variances of the past."""
        self._covariance = initial[:, :, None] * np.eye(initial.shape[1])
        # Where a model is locally unstable its linearisation has no bound, but its outputs do.
        self._largest = (10 * output_std) ** 2

    def through(self, slopes: Array, fresh: Array) -> Array:
        """Variances (steps, runs, l), for slopes (steps, runs, l, Q l) and each step's own."""
        variances = np.empty(fresh.shape)
        slopes, fresh = np.ascontiguousarray(slopes), np.ascontiguousarray(fresh)
        _propagate(self._covariance, slopes, fresh, self._largest, variances)
        return np.clip(variances, fresh, np.maximum(fresh, self._largest))


@njit(cache=True, error_model="numpy")
def _propagate(
    covariances: Array, slopes: Array, fresh: Array, largest: Array, variances: Array
) -> None:
    """Σ ← A Σ Aᵀ + fresh, for the companion matrix A whose first rows are the slopes."""
    steps, runs, count, fed = slopes.shape
    cross = np.empty((count, fed))
    for run in range(runs):
        sigma = covariances[run]
        for step in range(steps):
            slope, excess = slopes[step, run], 1.0
            cross.fill(0.0)
            for a in range(count):
                for i in range(fed):
                    for j in range(fed):
                        cross[a, j] += slope[a, i] * sigma[i, j]
            for i in range(fed - 1, count - 1, -1):
                for j in range(count, fed):
                    sigma[i, j] = sigma[i - count, j - count]
            for a in range(count):
                for i in range(count, fed):
                    sigma[a, i] = sigma[i, a] = cross[a, i - count]
                # An asymmetry from round-off would follow other dynamics, which may be unstable.
                for b in range(a + 1):
                    total = fresh[step, run, a] if a == b else 0.0
                    for j in range(fed):
                        total += cross[a, j] * slope[b, j]
                    sigma[a, b] = sigma[b, a] = total
                variances[step, run, a] = sigma[a, a]
                excess = max(excess, sigma[a, a] / largest[a])
            if excess > 1:
                for i in range(fed):
                    for j in range(fed):
                        sigma[i, j] /= excess


def is_unstable(slopes: Array) -> bool:
    """Whether small errors grow along a trajectory with these slopes (steps, l, Q l).

    This is the largest Lyapunov exponent. If it is positive, no model's free run can follow the
    system for long, and free runs would favour models that are wrong but stable.
    """
    fed = slopes.shape[2]
    error, growth = np.cos(np.arange(fed)), 0.0
    for slope in slopes[:_FOLLOWED]:
        error = np.concatenate([slope @ error, error])[:fed]
        if not (size := float(np.linalg.norm(error))) > 0:
            return False
        error, growth = error / size, growth + math.log(size)
    return growth > _TRANSIENT + _GROWING * min(len(slopes), _FOLLOWED)


def loudest_allowed(sizes: Array) -> float:
    """What standardised outputs of these sizes may become on inputs `LOUDER` times as large."""
    return 3 * LOUDER**3 * float(sizes.max(initial=1.0))


def matching_deviation(scaled_errors: list[Array]) -> Array:
    """For each output, a deviation as large as the errors' that also covers 95% of them."""
    deviations = []
    for errors in np.abs(np.concatenate(scaled_errors)).T:
        known = errors[np.isfinite(errors)]
        if not known.any():
            deviations.append(1.0 if not len(known) else 0.0)
            continue
        deviations.append(max(np.sqrt(np.mean(known**2)), np.quantile(known, 0.95) / 1.96))
    return np.array(deviations)
