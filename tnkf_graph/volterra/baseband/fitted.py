"""What a `VolterraFilter` has learnt from complex data."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from tnkf_graph.arrays import Array, ComplexArray
from tnkf_graph.kalman.equations import row_kronecker_times
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.networks.chains import cores_of
from tnkf_graph.networks.products import Equation
from tnkf_graph.volterra.baseband.factors import BasebandSettings
from tnkf_graph.volterra.description import listed
from tnkf_graph.volterra.full.fitted import FullFit
from tnkf_graph.volterra.full.polynomial import (
    Polynomial,
    SumOfPowers,
    TrainPolynomial,
    stored_rows_times,
    weighted_rows,
)
from tnkf_graph.volterra.signals import as_complex, as_parts


@dataclass(frozen=True, eq=False, kw_only=True)
class BasebandFit(FullFit):
    """The model is a linear filter of x, whose gains are polynomials in the envelopes."""

    settings: BasebandSettings

    @property
    def usual_levels(self) -> Array:
        return self.inputs.levels(self.moments.input_std)

    @property
    def stored_polynomial(self) -> Polynomial:
        """From e to the parts of each output's gain on each entry of x, in the filter's units."""
        return _gains_of(self.posterior.kf)

    @cached_property
    def polynomial(self) -> Polynomial:
        return self.stored_polynomial

    def outputs_at(self, rows: Array) -> Array:
        x, envelopes = self.settings.factoring(rows)
        outputs = np.einsum("mli,mi->ml", self._gains(envelopes), x)
        return self.settings.for_user(as_parts(outputs))

    def output_at(self, row: Array) -> Array:
        x, envelopes = self.settings.factoring(row[None])
        gains = as_complex(self.polynomial(envelopes)).reshape(-1, x.size)
        return self.settings.for_user(as_parts(gains @ x[0]))

    def slopes(self, rows: Array) -> Array:
        """With the envelopes held still: |z| has no slope at 0, where unknown inputs stand."""
        factoring = self.settings.factoring
        gains = (self._gains(factoring(rows)[1]) * factoring.signal_weights).conj()
        slopes = as_parts(np.stack([gains, 1j * gains], axis=2)).reshape(
            len(rows), len(self.peak), -1
        )
        return np.pad(slopes, [(0, 0), (0, 0), (1, 0)]) * self.settings.output_unit[:, None]

    def step_variances(self, rows: Array) -> Array:
        variances = self.posterior.kf.marginals(self.settings.factors(rows))[1]
        parts = variances.reshape(len(rows), 2, -1).swapaxes(1, 2).reshape(len(rows), -1)
        return parts * self.settings.output_unit**2 + self.noise

    def terms(self, order: int) -> NoReturn:
        raise ValueError("A baseband model has no Volterra kernels: its terms hold |u|.")

    def mean_equation(self, rows: Array) -> Equation:
        kf, factors = self.posterior.kf, self.settings.factors(rows)
        if (stored := weighted_rows(kf)) is None:
            return row_kronecker_times(factors, kf.mean)
        return stored_rows_times(factors, *stored)

    def facts(self) -> dict[str, str]:
        table, profile = super().facts(), self.settings.profile
        own = {"model": "complex baseband"}
        if self.space.decay is None:
            own["alignment"] = f"the output follows by {listed(profile.centre)} samples (chosen)"
            table["decay"] = (
                f"as the distance from there to the power {profile.signal_slope:.3g}, and "
                f"{profile.envelope_slope:.3g} for envelopes (chosen)"
            )
        if self.held_out_rmse is not None:
            shares = self.shares(self.held_out_rmse)
            table["cross-validated NMSE"] = ", ".join(
                f"{20 * math.log10(s):.2f} dB" for s in shares
            )
        return own | table

    def _gains(self, envelopes: Array) -> ComplexArray:
        """(m, l, lags)."""
        gains = as_complex(self.polynomial.equation(envelopes).value())
        return gains.reshape(len(envelopes), self.posterior.kf.outputs, -1)


def _gains_of(kf: KalmanFilter) -> Polynomial:
    """The mean with its first site left open."""
    degree, constant = len(kf.dims) - 1, np.eye(1, 1 + kf.dims[0] // 2)
    if (stored := weighted_rows(kf)) is None:
        first, *cores = cores_of(kf.mean)
        first = first.reshape(-1, first.shape[2])
        if not cores:
            return SumOfPowers(constant, first.T, 1)
        return TrainPolynomial([np.tensordot(first, cores[0], 1), *cores[1:]])
    (signals, *others), weights = stored
    envelopes = others[0] if others else constant.repeat(len(signals), axis=0)
    # The two rows of a sample have one envelope.
    distinct, which = np.unique(envelopes, axis=0, return_inverse=True)
    gains = np.zeros((len(distinct), kf.outputs, kf.dims[0]))
    np.add.at(gains, which, weights[:, :, None] * signals[:, None])
    return SumOfPowers(distinct, gains.reshape(len(distinct), kf.outputs * kf.dims[0]), degree or 1)
