"""A fitted model's outputs for new inputs, with their standard deviations."""

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import DataWarning, DivergenceError, warn
from tnkf_graph.networks.linalg import one_thread, overflow_error
from tnkf_graph.volterra.full.polynomial import polynomial_of
from tnkf_graph.volterra.full.streams import Fit
from tnkf_graph.volterra.regressors import Positions, near_gap
from tnkf_graph.volterra.simulation import ErrorSpread, free_run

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
    with one_thread, np.errstate(over="ignore", invalid="ignore"):
        for start in range(run.first, len(run.u), _ROWS_AT_ONCE):
            run.advance(np.arange(start, min(start + _ROWS_AT_ONCE, len(run.u))), with_std)
    y, std = run.y[run.past :], run.std[run.past :]
    y[: len(y_init)] = y_init
    touched = near_gap(u, 0, fit.settings.structure.memory)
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
        self.fit, self.settings = fit, fit.settings
        self.polynomial = polynomial_of(fit.posterior.kf)
        settings, moments = fit.settings, fit.settings.moments
        self.past, outputs = settings.structure.past, len(settings.prior)
        self.first = self.past + len(y_init)
        self.fed = settings.structure.feedback * outputs

        self.u = np.concatenate([np.full((self.past, u.shape[1]), np.nan), u])
        self.unknown_inputs = np.isnan(self.u)
        np.copyto(self.u, settings.scaling.input_mean, where=self.unknown_inputs)
        self.y = np.full((len(self.u), outputs), np.nan)
        self.y[self.past : self.first] = y_init
        unknown_start = np.isnan(self._past_outputs(self.first))
        np.copyto(self.y, settings.scaling.output_mean, where=np.isnan(self.y))

        self.noise = settings.ratio * settings.prior
        self.std = np.full_like(self.y, np.nan)
        self.std[: self.first] = np.sqrt(self.noise)
        self.output_size = np.maximum(moments.output_std, fit.peak * (not settings.standardise) / 3)
        doubt = np.tile(
            self.output_size / settings.widening.clip(1e-12), settings.structure.feedback
        )
        self.spread = ErrorSpread(unknown_start * doubt**2, self.output_size)
        known = np.abs(self.y[: self.first]).max(axis=0, initial=0)
        self.bound = _BLOWN_UP * np.maximum(np.maximum(fit.peak, known), moments.output_std)

    def advance(self, positions: Positions, with_std: bool) -> None:
        rows = self.settings.regressors.rows(self.u, self.y, positions)
        if self.fed:
            past = self._past_outputs(positions[0])
            y = free_run(self._outputs_at, rows[:, None], self.settings.regressors, past)[:, 0]
            self.y[positions] = y
            self._check_bounded(y, positions)
        else:
            self.y[positions] = self._outputs_at(rows)
            if not np.isfinite(self.y[positions]).all():
                raise overflow_error()
        if with_std:
            self.std[positions] = np.sqrt(self._variances(rows, positions))

    def _outputs_at(self, rows: Array) -> Array:
        return self.settings.for_user(self.polynomial(rows))

    def _past_outputs(self, position: int) -> Array:
        return self.y[position - self.settings.structure.feedback : position][::-1].reshape(1, -1)

    def _variances(self, rows: Array, positions: Positions) -> Array:
        settings = self.settings
        variances = self.fit.posterior.kf.marginals(settings.factors(rows))[1]
        variances = variances * settings.output_unit**2 + self.noise
        unknown = self.unknown_inputs[positions[:, None] - np.arange(settings.structure.memory)]
        if self.fed or unknown.any():
            slopes = self.polynomial.slopes(rows)[..., 1:] * settings.regressors.weights
            slopes *= settings.output_unit[:, None]
            sizes = (unknown * settings.moments.input_std).reshape(len(rows), 1, -1)
            # Unknown inputs may be independent, or may all be off the same way: allow for both.
            effects = slopes[..., : sizes.shape[2]] * sizes / settings.widening.clip(1e-12)[:, None]
            variances += np.sum(effects**2, axis=2) + np.sum(effects, axis=2) ** 2
        if self.fed:
            variances = self.spread.through(slopes[:, None, :, -self.fed :], variances[:, None])[
                :, 0
            ]
        return variances * settings.widening**2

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
