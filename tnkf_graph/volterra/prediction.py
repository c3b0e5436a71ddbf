"""A fitted model's outputs for new inputs, with their standard deviations."""

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import DataWarning, DivergenceError, warn
from tnkf_graph.networks.linalg import one_thread, overflow_error
from tnkf_graph.volterra.fitted import Fit
from tnkf_graph.volterra.regressors import Positions
from tnkf_graph.volterra.simulation import ErrorSpread

_ROWS_AT_ONCE = 512
_BLOWN_UP = 1e3  # times the largest output that the model has seen


def predict(fit: Fit, u: Array, y_init: Array, with_std: bool) -> tuple[Array, Array]:
    """Outputs and standard deviations, both (samples, l). The latter are NaN unless asked for."""
    if len(y_init) > len(u):
        raise ValueError(
            f"y_init has {len(y_init)} rows and u only {len(u)}. "
            "y_init holds the outputs at the first rows of u."
        )
    run = _Run(fit, u, y_init)
    stop = run.past + len(u)
    with one_thread, np.errstate(over="ignore", invalid="ignore"):
        for start in range(run.first, stop, _ROWS_AT_ONCE):
            run.advance(np.arange(start, min(start + _ROWS_AT_ONCE, stop)), with_std)
    y, std = run.y[run.past : stop], run.std[run.past : stop]
    y[: len(y_init)] = y_init
    touched = fit.structure.near_input_gap(u)
    touched[: len(y_init)] = False
    if touched.any():
        y[touched] = std[touched] = np.nan
        count = np.count_nonzero(touched)
        warn(
            DataWarning(
                f"{count:,} of the predictions are NaN, because their lags touch a gap in u."
            )
        )
    return y, std


class _Run:
    """Signals with the unknown past before them. Unknown values stand at their channel's offset."""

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
        size = np.maximum(output_std, fit.peak * (fit.scaling is not fit.moments) / 3)
        doubt = np.tile(size / self.widening, structure.feedback)
        self.spread = ErrorSpread((unknown_start * doubt**2)[None], size)
        self.run_variances = fit.run_variances()
        known = np.abs(self.y[: self.first]).max(axis=0, initial=0)
        self.bound = _BLOWN_UP * np.maximum(np.maximum(fit.peak, known), output_std)

    def advance(self, positions: Positions, with_std: bool) -> None:
        rows = self.fit.regressors.rows(self.u, self.y, positions)
        if self.fed:
            self.y[positions] = y = self.fit.run(rows, self._past_outputs(positions[0]))
            self._check_bounded(y, positions)
        else:
            self.y[positions] = y = self.fit.outputs_at(rows)
            if not np.isfinite(y).all():
                raise overflow_error()
        if with_std:
            self.std[positions] = np.sqrt(self._variances(rows, positions))

    def _past_outputs(self, position: int) -> Array:
        return self.y[position - self.fit.structure.feedback : position][::-1].ravel()

    def _variances(self, rows: Array, positions: Positions) -> Array:
        fit = self.fit
        variances = fit.step_variances(rows)
        unknown = fit.structure.lagged_inputs(self.unknown_inputs, positions)
        if self.fed or unknown.any():
            slopes = fit.slopes(rows)[..., 1:] * fit.regressors.weights
            sizes = unknown * np.tile(fit.moments.input_std, fit.structure.memory)
            # Unknown inputs may be independent, or may all be off the same way: allow for both.
            effects = slopes[..., : sizes.shape[1]] * sizes[:, None] / self.widening[:, None]
            variances += np.sum(effects**2, axis=2) + np.sum(effects, axis=2) ** 2
        if self.fed:
            fed_back = slopes[:, None, :, -self.fed :]
            variances = self.spread.through(fed_back, variances[:, None])[:, 0]
        return (variances + self.run_variances(rows)) * fit.widening**2

    def _check_bounded(self, y: Array, positions: Positions) -> None:
        wild = ~(np.abs(y) <= self.bound)
        if wild.any():
            step, output = np.argwhere(wild)[0]
            sample = int(positions[step]) - self.past
            raise DivergenceError(
                f"The free run blew up at sample {sample}: {self.fit.outputs.names[output]} passed "
                f"{_BLOWN_UP:.0f} times the largest value in training. The inputs may lie outside "
                "the training range there. Train on data that covers them, or use a lower degree, "
                "a larger noise or less feedback.",
                sample,
                self.y[self.past : self.past + sample],
            )
