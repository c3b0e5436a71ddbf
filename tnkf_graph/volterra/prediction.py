"""A fitted model's outputs for new inputs, with their standard deviations."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.errors import DataWarning, ExtrapolationWarning, warn
from tnkf_graph.networks.linalg import one_thread, overflow_error
from tnkf_graph.volterra.coverage import Departures, departures
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.ranges import Ranges, blown_up, largest_outputs
from tnkf_graph.volterra.regressors import Positions
from tnkf_graph.volterra.simulation import ErrorSpread
from tnkf_graph.volterra.timing import Timeline

_ROWS_AT_ONCE = 512


def predict(
    fit: Fit, u: Array, y_init: Array, with_std: bool, timeline: Timeline | None = None
) -> tuple[Array, Array]:
    """Outputs and standard deviations, both (samples, l). The latter are NaN unless asked for.

    With the `timeline` of a user's `u`, extrapolation is told, and a hole is an unknown past.
    """
    if len(y_init) > len(u):
        raise ValueError(
            f"y_init has {len(y_init)} rows and u only {len(u)}. "
            "y_init holds the outputs at the first rows of u."
        )
    if timeline is not None and 0 < len(y_init) < fit.integrated_lags:
        warn(
            DataWarning(
                f"The model integrates, and starts from {fit.integrated_lags} outputs, but has "
                f"only {len(y_init)}. The guess at the others never fades. Start it from more."
            )
        )
    outside = departures_of(fit, u, timeline)
    y, std = FreeRun(fit, u, y_init).finish(with_std)
    y[: len(y_init)] = y_init
    return with_caveats(fit, u, y, std, outside, timeline, given=len(y_init))


def departures_of(fit: Fit, u: Array, timeline: Timeline | None) -> Departures:
    """How a user's `u` leaves the training data."""
    if timeline is None or not fit.samples:
        return Departures([], np.zeros(0))
    inputs, moments = fit.inputs, fit.moments._replace(input_mean=fit.usual_levels)
    seen = fit.history.coverage, moments, fit.structure.degree
    return departures(*seen, inputs.levels(u), inputs.level_names, timeline.rows)


def with_caveats(
    fit: Fit,
    u: Array,
    y: Array,
    std: Array,
    outside: Departures,
    timeline: Timeline | None,
    given: int = 0,
) -> tuple[Array, Array]:
    """Tell of extrapolation and gaps, and mark them in all but the `given` first rows."""
    if outside.sentences:
        remedy = "The model is a guess there. Train on data that covers such inputs."
        warn(ExtrapolationWarning(" ".join([*outside.sentences, remedy])))
    if outside.doubt.any():
        doubt = maximum_filter1d(outside.doubt.max(axis=1), 2 * fit.structure.past + 1)
        doubt[:given] = 0
        std = np.hypot(std, np.outer(doubt, fit.moments.output_std))
    gaps = u if timeline is None else np.where(timeline.rows[:, None] < 0, 0.0, u)
    touched = fit.structure.near_input_gap(gaps)
    touched[:given] = False
    if touched.any():
        y[touched] = std[touched] = np.nan
        count = np.count_nonzero(touched)
        warn(
            DataWarning(
                f"{count:,} of the predictions are NaN, because their lags touch a gap in u."
            )
        )
    return y, std


def blocks(start: int, stop: int) -> Iterator[Positions]:
    """The positions from `start` to `stop`, as many at a time as rows are built for."""
    for first in range(start, stop, _ROWS_AT_ONCE):
        yield np.arange(first, min(first + _ROWS_AT_ONCE, stop))


class FreeRun:
    """Signals with the unknown past before them. Unknown values stand at their channel's offset.

    Attributes:
        guessed: The positions whose rows hold such values.
        clipped: Those of them whose outputs are kept within `limits`: see `Ranges`.
    """

    def __init__(self, fit: Fit, u: Array, y_init: Array) -> None:
        self.fit, structure, outputs = fit, fit.structure, len(fit.outputs.names)
        self.past, self.fed = structure.past, structure.feedback * outputs
        self.first = self.past + len(y_init)

        self.u = np.pad(u, [(self.past, structure.ahead), (0, 0)], constant_values=np.nan)
        self.unknown_inputs = np.isnan(self.u)
        np.copyto(self.u, fit.scaling.input_mean, where=self.unknown_inputs)
        self.y = np.full((len(self.u), outputs), np.nan)
        self.y[self.past : self.first] = y_init
        unknown_start = np.isnan(self._past_outputs(self.first))
        np.copyto(self.y, fit.scaling.output_mean, where=np.isnan(self.y))

        self.std = np.full_like(self.y, np.nan)
        self.std[: self.first] = np.sqrt(fit.noise)
        self.widening, output_std = fit.widening.clip(1e-12), fit.moments.output_std
        # Unscaled, the unknown past stands at 0, which may be far from any output.
        self.size = size = np.maximum(output_std, fit.peak * (fit.scaling is not fit.moments) / 3)
        doubt = np.tile(size / self.widening, structure.feedback)
        self.spread = ErrorSpread((unknown_start * doubt**2)[None], size)
        self.run_variances = fit.run_variances()
        self.bound = largest_outputs(fit, self.y[: self.first])

        self.guessed = structure.near_input_gap(np.where(self.unknown_inputs, np.nan, 0.0))
        self.guessed[self.first : self.first + structure.feedback] |= unknown_start.any()
        (low, high), self.limits = Ranges.of(fit)
        strange = ((self.u < low) | (self.u > high)) & ~self.unknown_inputs
        self.clipped = self.guessed & ~structure.near_input_gap(np.where(strange, np.nan, 0.0))

    def finish(self, with_std: bool) -> tuple[Array, Array]:
        """The outputs and their deviations at every row of `u`."""
        stop = len(self.u) - self.fit.structure.ahead
        with one_thread, np.errstate(over="ignore", invalid="ignore"):
            for positions in blocks(self.first, stop):
                self.advance(positions, with_std)
        return self.y[self.past : stop], self.std[self.past : stop]

    def advance(self, positions: Positions, with_std: bool) -> None:
        rows, fit = self.fit.regressors.rows(self.u, self.y, positions), self.fit
        guessed = self.clipped[positions]
        if self.fed:
            # A guess is brought into range before it is fed back, so it takes a run of its own.
            cuts = np.flatnonzero(guessed[:-1] | guessed[1:]) + 1
            parts = zip(np.split(positions, cuts), np.split(rows, cuts), strict=True)
            moved = np.concatenate([self._run(*part) for part in parts])
        else:
            y = fit.outputs_at(rows)
            if not np.isfinite(y).all():
                raise overflow_error()
            moved = self._store(y, positions)
        if with_std:
            std = np.sqrt(self._variances(rows, positions))
            self.std[positions] = np.maximum(std, moved * fit.moments.output_std)

    def _run(self, positions: Positions, rows: Array) -> Mask:
        y = self.fit.run(rows, self._past_outputs(positions[0]))
        moved = self._store(y, positions)
        self.check_bounded(self.y[positions], positions)
        return moved

    def _store(self, y: Array, positions: Positions) -> Mask:
        """Keep the outputs, with guesses within the training range, and say which were moved."""
        moved = self.clipped[positions, None] & ((y < self.limits[0]) | (y > self.limits[1]))
        self.y[positions] = np.where(moved, y.clip(*self.limits), y)
        return moved

    def _past_outputs(self, position: int) -> Array:
        return self.y[position - self.fit.structure.feedback : position][::-1].ravel()

    def _variances(self, rows: Array, positions: Positions) -> Array:
        variances, fed_back = self.linearised(rows, positions)
        if self.fed:
            variances = self.spread.through(fed_back[:, None], variances[:, None])[:, 0]
        return (variances + self.run_variances(rows)) * self.fit.widening**2

    def linearised(self, rows: Array, positions: Positions) -> tuple[Array, Array]:
        """The variances (m, l) that each step adds, and its slopes (m, l, Q l) by past outputs."""
        fit = self.fit
        variances = fit.step_variances(rows)
        unknown = fit.structure.lagged_inputs(self.unknown_inputs, positions)
        if not self.fed and not unknown.any():
            return variances, np.empty((*variances.shape, 0))
        slopes = fit.slopes(rows)[..., 1:] * fit.regressors.weights
        sizes = unknown * np.tile(fit.moments.input_std, fit.structure.memory)
        # Unknown inputs may be independent, or may all be off the same way: allow for both.
        effects = slopes[..., : sizes.shape[1]] * sizes[:, None] / self.widening[:, None]
        variances += np.sum(effects**2, axis=2) + np.sum(effects, axis=2) ** 2
        return variances, slopes[..., sizes.shape[1] :]

    def check_bounded(self, y: Array, positions: Positions) -> None:
        wild = ~(np.abs(y) <= self.bound)
        if wild.any():
            step, output = np.argwhere(wild)[0]
            sample = int(positions[step]) - self.past
            raise blown_up(self.fit.outputs.names[output], sample, self.y[self.past :][:sample])
