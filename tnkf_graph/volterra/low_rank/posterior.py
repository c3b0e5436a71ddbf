"""One output's model with its uncertainty, and the Kalman filter that carries it on."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.networks.dense import to_dense
from tnkf_graph.networks.linalg import eigh, psd_root
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.disturbances import likeliest_disturbance
from tnkf_graph.volterra.low_rank.iterated_update import Prior, Problem
from tnkf_graph.volterra.low_rank.observer import Disturbance
from tnkf_graph.volterra.simulation import RUNAWAY

_SETTLING = 20  # samples after a start from measured outputs, whose noise the run still carries


class OpenRun(NamedTuple):
    """Where an experiment's free run stands: its last Q outputs, their Jacobian, and its age."""

    lagged: Array
    history: Array
    age: int


@dataclass(frozen=True, eq=False)
class Posterior:
    """In standardised units. The coefficients are `branches` plus `root` times a standard normal.

    Attributes:
        volatility: The variance that a drift of 1 adds to each column of `root`, per sample.
        noise: The variance of the free run's errors.
        correlation: Over how many samples those errors are alike.
        disturbance: What those errors are like from one sample to the next, if that is known.
        widening: The factor that matches the error bars to the held-out errors.
        rmse: That of the held-out runs, or NaN.
        kf: Once `partial_fit` has been called, the filter whose state is that normal.
        runs: The free run of each open experiment.
    """

    branches: Branches
    root: Array
    volatility: Array
    noise: float
    correlation: float
    disturbance: Disturbance | None = None
    widening: float = 1.0
    rmse: float = np.nan
    kf: KalmanFilter | None = None
    runs: tuple[OpenRun | None, ...] = ()

    @classmethod
    def at(cls, branches: Branches, problem: Problem) -> Self:
        """The covariance that the last iterated update leaves."""
        information = problem.information(branches)
        prior = Prior(problem, branches, information)
        correlation = _correlation(branches, problem)
        # The data count for fewer samples than they are, as far as their errors are correlated.
        variance = correlation * information.noise
        total = information.precision + prior.precision * (variance / prior.noise)
        # A branch's scale and offset can pass into its curve. Left free, they would wander.
        for fixed in problem.gauges(branches):
            total += np.outer(fixed, fixed) * (fixed @ total @ fixed + information.rows)
        unit = np.sqrt(total.diagonal())
        values, vectors = eigh(total / np.outer(unit, unit))
        root = vectors * np.sqrt(variance / values.clip(1e-14)) / unit[:, None]
        shares, rotation = eigh(root.T @ prior.precision @ root / prior.noise)
        # Drift moves the output equally in each direction that the data pin down.
        shares = shares.clip(0, 1)
        stiffness = (1 - shares) * variance / max(information.rows, 1) + shares
        root = problem.expanded(branches, root @ rotation)
        volatility = 1 / (len(shares) * stiffness)
        disturbance = likeliest_disturbance(branches, problem.stretches)
        return cls(branches, root, volatility, information.noise, correlation, disturbance)

    @cached_property
    def spread(self) -> Array:
        """A square root of the coefficients' covariance as it is now."""
        if self.kf is None:
            return self.root
        return self.root @ psd_root(to_dense(self.kf.covariance)[..., 0])

    def variances(self, jacobian: Array) -> Array:
        """Those of the measurements whose free run has this Jacobian, before widening."""
        spread = jacobian @ self.spread
        return np.vecdot(spread, spread) + self.noise

    def stepped(
        self,
        experiment: int,
        rows: Array,
        starts: Mask,
        targets: Array,
        drift: float,
        one_step: bool,
    ) -> Self:
        """After one step of the extended Kalman filter, whose C is this run's Jacobian."""
        branches, lags = self.branches, self.branches.structure.feedback
        before, starts = self.runs[experiment], starts | one_step
        if before is None or starts[0]:
            before, starts[0] = (
                OpenRun(rows[0, rows.shape[1] - lags :], np.zeros((lags, 1)), 0),
                True,
            )
        rows[0, rows.shape[1] - lags :] = before.lagged
        run = branches.run(rows, starts)
        jacobian = branches.jacobian(run, history=before.history)
        times = np.arange(len(rows))
        ages = times - np.maximum.accumulate(np.where(starts, times, -before.age))
        sane = np.abs(run.outputs).max() < RUNAWAY + np.nanmax(np.abs(targets), initial=0)
        counted = ~np.isnan(targets) & (ages >= (_SETTLING if lags and not one_step else 0)) & sane

        size = len(self.volatility)
        kf = copy.copy(self.kf) or KalmanFilter([size], tol=1e-13)
        if drift:
            kf.predict(noise=[np.diag(drift * len(rows) * self.volatility)])
        step = np.zeros(len(self.root))
        if counted.any():
            measurement, mean = jacobian[lags:][counted] @ self.root, to_dense(kf.mean)[:, 0]
            errors = (targets - run.outputs)[counted]
            noise = self.correlation * self.noise * self.widening**2
            kf.update([measurement], errors + measurement @ mean, noise)
            step = self.root @ (to_dense(kf.mean)[:, 0] - mean)
            # The linearisation holds only so far. A step that makes this very run worse is cut.
            for _ in range(8):
                after = (targets - branches.moved(step).run(rows, starts).outputs)[counted]
                if after @ after <= errors @ errors:
                    break
                step /= 2
        history = jacobian[len(jacobian) - lags :]
        lagged = np.r_[run.outputs[-1], run.lagged[-1]][:lags] + history[::-1] @ step
        moved = replace(self, branches=branches.moved(step), kf=kf)
        return moved.with_run(
            experiment, OpenRun(lagged, history, int(ages[-1]) + 1) if sane else None
        )

    def with_run(self, experiment: int, run: OpenRun | None) -> Self:
        return replace(self, runs=(*self.runs[:experiment], run, *self.runs[experiment + 1 :]))


def _correlation(branches: Branches, problem: Problem) -> float:
    """The sum of the errors' autocorrelation, out to where it first turns negative."""
    sums = np.zeros(max(200, problem.stretches.track.horizon))
    for batch in problem.stretches:
        spectrum = np.fft.rfft(errors := batch.run(branches)[1], len(errors) + 2 * len(sums))
        sums += np.fft.irfft(np.abs(spectrum) ** 2)[: len(sums)]
    positive = np.logical_and.accumulate(sums > 0)
    return float(2 * sums[positive].sum() / sums[0] - 1) if positive[0] else 1.0
