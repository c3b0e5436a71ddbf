"""Predictions from the outputs that were measured some steps before."""

import numpy as np
from numba import njit

from tnkf_graph.arrays import Array
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra import prediction
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.prediction import FreeRun, blocks
from tnkf_graph.volterra.regressors import Mask, Positions
from tnkf_graph.volterra.signals import Record
from tnkf_graph.volterra.timing import Timeline

_NEGLIGIBLE = 1e-13  # of an output's deviation


def predict_ahead(
    fit: Fit, record: Record, steps: int, with_std: bool, timeline: Timeline | None = None
) -> tuple[Array, Array]:
    """Outputs and standard deviations (samples, l), each from the outputs up to `steps` before."""
    if not fit.structure.feedback or not (
        fit.one_step or fit.step_variances(fit.regressors.origin[None]).any()
    ):
        return prediction.predict(
            fit,
            record.u,
            record.y[: fit.structure.past * bool(fit.structure.feedback)],
            with_std,
            timeline,
        )
    outside = prediction.departures_of(fit, record.u, timeline)
    with one_thread, np.errstate(over="ignore", invalid="ignore"):
        runs = ShortRuns(fit, record, is_familiar=not outside.sentences)
        y, std = runs.ahead(steps, with_std)
    return prediction.with_caveats(fit, record.u, y, std, outside, timeline)


class ShortRuns(FreeRun):
    """A run from every sample, for a model that was learnt from measured outputs in its lags.

    Attributes:
        y: The measured outputs, with each gap filled by its prediction.
    """

    def __init__(self, fit: Fit, record: Record, is_familiar: bool = True) -> None:
        super().__init__(fit, record.u, record.y[:0], is_familiar)
        self.positions = self.past + np.arange(len(record.u))
        self.measured = ~np.isnan(record.y)
        self.bound = np.fmax(self.bound, np.fmax.reduce(np.abs(record.y), initial=0.0))
        self.y[self.positions] = np.where(self.measured, record.y, self.y[self.positions])
        for row in np.flatnonzero(~self.measured.all(axis=1)):
            at = self.positions[row : row + 1]
            y = self._outputs(fit.regressors.rows(self.u, self.y, at), at)
            self._check_bounded(y, at)
            self.y[at] = np.where(self.measured[row], record.y[row], y)

    def ahead(self, steps: int, with_std: bool) -> tuple[Array, Array]:
        count, structure = self.y.shape[1], self.fit.structure
        lags = np.arange(1, structure.feedback + 1)
        lagged = self.y[self.positions[:, None] - lags].reshape(-1, self.fed)
        tolerance = _NEGLIGIBLE * np.tile(self.size, structure.feedback)
        y = np.empty((len(lagged), count))
        for step in range(1, steps + 1):
            for at in blocks(self.past, self.past + len(y)):
                y[at - self.past] = self._outputs(self._rows(at, lagged), at)
            if step == steps:
                break
            self._check_bounded(y, self.positions)
            # Every run goes one sample further, and takes the place of the one that began after it.
            later = np.vstack([lagged[:1], np.hstack([y, lagged[:, :-count]])[:-1]])
            if (np.abs(later - lagged) <= tolerance).all():  # they have forgotten their starts
                break
            lagged = later
        if not with_std or not len(y):
            return y, np.full_like(y, np.nan)
        return y, np.sqrt(self._variances_ahead(lagged, steps))

    def _rows(self, positions: Positions, lagged: Array) -> Array:
        regressors = self.fit.regressors
        rows, fed = regressors.rows(self.u, self.y, positions), slice(-self.fed, None)
        lags = lagged[positions - self.past]
        rows[:, fed] = (lags - regressors.offsets[fed]) * regressors.weights[fed]
        return rows

    def _outputs(self, rows: Array, positions: Positions) -> Array:
        y = self.fit.outputs_at(rows)
        return np.where(self.guessed[positions, None], y.clip(*self.limits), y)

    def _variances_ahead(self, lagged: Array, steps: int) -> Array:
        every = blocks(self.past, self.past + len(lagged))
        parts = [self._linearised(self._rows(at, lagged), at) for at in every]
        fresh, slopes = map(np.concatenate, zip(*parts, strict=True))
        free = self.spread.through(slopes[:, None], fresh[:, None])[:, 0]
        variances = _inherited(slopes, fresh, self.measured, steps, self.size**2)
        variances = np.fmin(variances, np.maximum(fresh, (10 * self.size) ** 2))
        # One step needs no widening and a free run all of it, unless it was matched to one step.
        share = np.clip((variances - fresh) / np.maximum(free - fresh, 1e-9 * free + 1e-300), 0, 1)
        return variances * self.widening ** (2 * np.maximum(share, self.fit.one_step))


@njit(cache=True, error_model="numpy")
def _inherited(slopes: Array, fresh: Array, measured: Mask, steps: int, initial: Array) -> Array:
    """The variance (m, l) of each output, which inherits the errors since the last measured ones.

    Going backwards, `weights` holds how much of each earlier output's error reaches it.
    """
    samples, count, fed = slopes.shape
    variances, weights = np.zeros((samples, count)), np.empty(count + fed)
    for t in range(samples):
        for output in range(count):
            weights[:] = 0.0
            weights[output] = 1.0
            for s in range(t, -1 - fed // count, -1):
                for a in range(count):
                    if s < 0:
                        variances[t, output] += weights[a] ** 2 * initial[a]
                    elif s > t - steps or not measured[s, a]:
                        variances[t, output] += weights[a] ** 2 * fresh[s, a]
                        for i in range(fed):
                            weights[count + i] += weights[a] * slopes[s, a, i]
                left = 0.0
                for i in range(fed):
                    weights[i] = weights[count + i]
                    left += weights[i] ** 2 * initial[i % count]
                weights[fed:] = 0.0
                if not left > _NEGLIGIBLE * variances[t, output]:
                    break
    return variances
