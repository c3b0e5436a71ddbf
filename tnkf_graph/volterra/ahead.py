"""Predictions from the outputs that were measured some steps before."""

import numpy as np
from numba import njit

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.errors import DivergenceError
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra import prediction
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.history import Trail
from tnkf_graph.volterra.low_rank.fitted import LowRankFit
from tnkf_graph.volterra.prediction import FreeRun, blocks
from tnkf_graph.volterra.ranges import blown_up, largest_outputs
from tnkf_graph.volterra.regressors import Positions
from tnkf_graph.volterra.signals import Record
from tnkf_graph.volterra.timing import Timeline

_NEGLIGIBLE = 1e-13  # of an output's deviation
_DRAWS, _NUDGE = 16, 1e-6


def predict_ahead(
    fit: Fit, record: Record, steps: int, with_std: bool, timeline: Timeline | None = None
) -> tuple[Array, Array]:
    """Outputs and standard deviations (samples, l), each from the outputs up to `steps` before."""
    outside = prediction.departures_of(fit, record.u, timeline)
    with one_thread, np.errstate(over="ignore", invalid="ignore"):
        y, std = _runs(fit, record).ahead(steps, with_std)
    return prediction.with_caveats(fit, record.u, y, std, outside, timeline)


def forecast(
    fit: Fit, trail: Trail, u: Array, with_std: bool, timeline: Timeline
) -> tuple[Array, Array]:
    """A free run over `u` from the end of an experiment."""
    outside, (before, measured) = prediction.departures_of(fit, u, timeline), trail.recent
    y = np.full((len(before) + len(u), measured.shape[1]), np.nan)
    y[: trail.settled] = measured[: trail.settled]  # the later ones may yet be gross errors
    try:
        with one_thread, np.errstate(over="ignore", invalid="ignore"):
            runs = _runs(fit, Record(np.vstack([before, u]), y))
            y, std = (part[len(before) :] for part in runs.onward(trail.settled, with_std))
    except DivergenceError as error:
        if error.sample < len(before):
            raise
        so_far = np.asarray(error.prediction)[len(before) :]
        raise blown_up("an output", len(so_far), so_far) from None
    return prediction.with_caveats(fit, u, y, std, outside, timeline)


def _runs(fit: Fit, record: Record) -> "ObservedRuns | ShortRuns":
    return ObservedRuns(fit, record) if isinstance(fit, LowRankFit) else ShortRuns(fit, record)


class ObservedRuns(FreeRun):
    """A run from every sample, whose lags an `Observer` has estimated from the outputs so far."""

    fit: LowRankFit

    def __init__(self, fit: LowRankFit, record: Record) -> None:
        super().__init__(fit, record.u, record.y[:0])
        self.positions = self.past + np.arange(len(record.u))
        self.targets = (record.y - fit.moments.output_mean) / fit.moments.output_std
        self.bound = largest_outputs(fit, record.y)

    def onward(self, start: int, with_std: bool) -> tuple[Array, Array]:
        """One run on from the row `start`, before which all the measured outputs lie."""
        return self.ahead(1, with_std)

    def ahead(self, steps: int, with_std: bool) -> tuple[Array, Array]:
        moments, outputs = self.fit.moments, range(len(self.fit.parts))
        pairs = [self._tracked(output, steps, with_std) for output in outputs]
        y, variances = map(np.column_stack, zip(*pairs, strict=True))
        self.y[self.positions] = y = y * moments.output_std + moments.output_mean
        self.check_bounded(y, self.positions)
        return y, np.sqrt(variances) * moments.output_std

    def _tracked(self, output: int, steps: int, with_std: bool) -> tuple[Array, Array]:
        posterior, at = self.fit.posteriors[output], self.positions
        # The coefficients' share of the variance is that of a few draws, scaled down to act
        # linearly. The filter's own sensitivities would cost as much as hundreds of them.
        spread, count = posterior.spread, _DRAWS * with_std
        signs = np.random.default_rng(0).choice([-_NUDGE, _NUDGE], (count, spread.shape[1]))
        models = [posterior.branches, *map(posterior.branches.moved, signs @ spread.T)]
        y, squares = np.ascontiguousarray(self.targets[:, output]), np.zeros(len(at))
        for number, branches in enumerate(models):
            observer = self.fit.observer(output, self.limits, branches)
            inputs = np.empty((len(at), len(observer.filters)))
            for block in blocks(0, len(at)):
                rows = self.fit.regressors.rows(self.u, self.y, at[block])
                inputs[block] = rows[:, : observer.filters.shape[1]] @ observer.filters.T
            marks = self.guessed[at], self.clipped[at]
            found = observer.track(inputs, y, *marks, steps, with_std and not number)
            if not number:
                means, variances = found
            squares += (found[0] - means) ** 2
        if not with_std:
            return means, np.full(len(at), np.nan)
        # The widening is a free run's. It counts as far as these errors are as large as those.
        share = np.minimum(variances / posterior.noise, 1.0) * ~self.guessed[at]
        return means, (variances + squares / (count * _NUDGE**2)) * posterior.widening ** (
            2 * share
        )


class ShortRuns(FreeRun):
    """A run from every sample, for a model that was learnt with measured outputs in its lags."""

    def __init__(self, fit: Fit, record: Record) -> None:
        super().__init__(fit, record.u, record.y[:0])
        self.positions = self.past + np.arange(len(record.u))
        self.record, self.measured = record, ~np.isnan(record.y)
        self.bound = largest_outputs(fit, record.y)

    def onward(self, start: int, with_std: bool) -> tuple[Array, Array]:
        """One run on from the row `start`, before which all the measured outputs lie."""
        self._bridge_gaps(start * bool(self.fed))
        return FreeRun(self.fit, self.record.u, self.y[self.positions[:start]]).finish(with_std)

    def ahead(self, steps: int, with_std: bool) -> tuple[Array, Array]:
        if not self.fed or not len(self.positions):
            return self.finish(with_std)
        self._bridge_gaps(len(self.positions))
        count, structure = self.y.shape[1], self.fit.structure
        lags = np.arange(1, structure.feedback + 1)
        lagged = self.y[self.positions[:, None] - lags].reshape(-1, self.fed)
        tolerance = _NEGLIGIBLE * np.tile(self.size, structure.feedback)
        y = np.empty((len(lagged), count))
        for step in range(1, steps + 1):
            for at in blocks(self.past, self.past + len(y)):
                y[at - self.past] = self._in_range(self.fit.outputs_at(self._rows(at, lagged)), at)
            if step == steps:
                break
            self.check_bounded(y, self.positions)
            # Every run goes one sample further, and takes the place of the one that began after it.
            later = np.vstack([lagged[:1], np.hstack([y, lagged[:, :-count]])[:-1]])
            if (np.abs(later - lagged) <= tolerance).all():  # they have forgotten their starts
                break
            lagged = later
        if not with_std:
            return y, np.full_like(y, np.nan)
        return y, np.sqrt(self._variances_ahead(lagged, steps))

    def _bridge_gaps(self, stop: int) -> None:
        """Put the measured outputs before `stop` in `y`, with a prediction for each missing one."""
        measured, y = self.measured[:stop], self.record.y[:stop]
        self.y[self.positions[:stop]] = np.where(measured, y, self.fit.scaling.output_mean)
        for row in np.flatnonzero(~measured.all(axis=1)):
            at = self.positions[row : row + 1]
            found = self.fit.output_at(self.fit.regressors.rows(self.u, self.y, at)[0])
            self.y[at] = np.where(measured[row], y[row], self._in_range(found, at))
            self.check_bounded(self.y[at], at)

    def _rows(self, positions: Positions, lagged: Array) -> Array:
        regressors = self.fit.regressors
        rows, fed = regressors.rows(self.u, self.y, positions), slice(-self.fed, None)
        lags = lagged[positions - self.past]
        rows[:, fed] = (lags - regressors.offsets[fed]) * regressors.weights[fed]
        return rows

    def _in_range(self, y: Array, positions: Positions) -> Array:
        return np.where(self.clipped[positions, None], y.clip(*self.limits), y)

    def _variances_ahead(self, lagged: Array, steps: int) -> Array:
        every = blocks(self.past, self.past + len(lagged))
        parts = [self.linearised(self._rows(at, lagged), at) for at in every]
        fresh, slopes = map(np.concatenate, zip(*parts, strict=True))
        free = self.spread.through(slopes[:, None], fresh[:, None])[:, 0]
        variances = _inherited(slopes, fresh, self.measured, steps, self.size**2)
        variances = np.fmin(variances, np.maximum(fresh, (10 * self.size) ** 2))
        # The widening goes from that of one step to that of a free run, as the variance does.
        share = np.clip((variances - fresh) / np.maximum(free - fresh, 1e-9 * free + 1e-300), 0, 1)
        return variances * (self.fit.step_widening ** (1 - share) * self.widening**share) ** 2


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
