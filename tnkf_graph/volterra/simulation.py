"""Free runs, in which a model is fed its own outputs, and how errors spread through them."""

from collections.abc import Callable

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.regressors import Regressors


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
        count, variances = fresh.shape[2], np.empty_like(fresh)
        own = fresh[..., None] * np.eye(count)
        covariance = self._covariance
        for step, slope in enumerate(slopes):
            cross = slope @ covariance
            newest = cross @ slope.swapaxes(1, 2)
            # An asymmetry from round-off would follow other dynamics, which need not be stable.
            newest = (newest + newest.swapaxes(1, 2)) / 2 + own[step]
            covariance[:, count:, count:] = covariance[:, :-count, :-count].copy()
            covariance[:, :count, count:] = cross[:, :, :-count]
            covariance[:, count:, :count] = cross[:, :, :-count].swapaxes(1, 2)
            covariance[:, :count, :count] = newest
            variances[step] = newest.diagonal(axis1=1, axis2=2)
            excess = variances[step] / self._largest
            if excess.max() > 1:
                covariance /= np.maximum(excess.max(axis=1), 1)[:, None, None]
        return np.clip(variances, fresh, np.maximum(fresh, self._largest))
