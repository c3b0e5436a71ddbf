"""What a `LowRankVolterra` has learnt: a `Posterior` for each output, on rows that they share."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from tnkf_graph.arrays import Array
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.products import Equation
from tnkf_graph.volterra.description import listed
from tnkf_graph.volterra.fitted import Fit, Report, Stage
from tnkf_graph.volterra.kernels import summed_powers
from tnkf_graph.volterra.low_rank.branches import Branches, Run
from tnkf_graph.volterra.low_rank.iterated_update import mean_equation, precision_equation
from tnkf_graph.volterra.low_rank.observer import Disturbance, Observer
from tnkf_graph.volterra.low_rank.posterior import Posterior
from tnkf_graph.volterra.low_rank.request import Request
from tnkf_graph.volterra.low_rank.stretches import Track
from tnkf_graph.volterra.regressors import Moments, Positions, Regressors, Samples, Structure
from tnkf_graph.volterra.signals import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class LowRankFit(Fit):
    """Each output has its own branches and lags, and feeds back only itself."""

    request: Request
    drift: float
    block: int
    training: Moments
    posteriors: tuple[Posterior, ...]
    learnt: int

    @cached_property
    def regressors(self) -> Regressors:
        structures = [posterior.branches.structure for posterior in self.posteriors]
        return self.training.standardising(Structure.covering(structures))

    @cached_property
    def parts(self) -> list[tuple[Branches, Positions]]:
        """Each output's branches, and the entries of a row that they take."""
        models = [posterior.branches for posterior in self.posteriors]
        return [(b, b.columns(self.structure, o, len(models))) for o, b in enumerate(models)]

    @property
    def moments(self) -> Moments:
        return self.training

    @property
    def noise(self) -> Array:
        return np.array([p.noise for p in self.posteriors]) * self.training.output_std**2

    @property
    def widening(self) -> Array:
        return np.array([posterior.widening for posterior in self.posteriors])

    @property
    def held_out_rmse(self) -> Array | None:
        rmse = np.array([p.rmse for p in self.posteriors]) * self.training.output_std
        return None if np.isnan(rmse).any() else rmse

    @property
    def samples(self) -> int:
        return self.learnt

    @property
    def widest(self) -> Structure:
        return self.request.smallest(len(self.inputs.names))

    @property
    def bridges_gaps(self) -> bool:
        return not self.one_step

    @property
    def integrated_lags(self) -> int:
        return max(model.structure.feedback * model.integrating for model, _ in self.parts)

    def outputs_at(self, rows: Array) -> Array:
        return self._for_user(list(self._runs(rows)))

    def run(self, rows: Array, past: Array) -> Array:
        fed, count, starts = len(past), len(self.parts), np.zeros(len(rows), bool)
        rows[0, -fed:] = (past - self.regressors.offsets[-fed:]) * self.regressors.weights[-fed:]
        runs = [branches.run(rows[:, columns], starts) for branches, columns in self.parts]
        latest_first = np.column_stack([run.outputs for run in runs])[::-1]
        series = np.concatenate([latest_first.ravel(), rows[0, -fed:]])
        rows[:, -fed:] = np.lib.stride_tricks.sliding_window_view(series, fed)[:0:-count]
        return self._for_user(runs)

    def slopes(self, rows: Array) -> Array:
        slopes = np.zeros((len(rows), len(self.parts), rows.shape[1]))
        for output, run in enumerate(self._runs(rows)):
            branches, columns = self.parts[output]
            slopes[:, output, columns] = run.gains @ branches.filters
        return slopes * self.training.output_std[:, None]

    def step_variances(self, rows: Array) -> Array:
        if self.one_step:
            return self._variances(rows, [None] * len(self.parts))
        return np.zeros(
            (len(rows), len(self.parts))
        )  # the noise is on the output, outside the loop

    def run_variances(self) -> Callable[[Array], Array | float]:
        histories: list[Array | None] = [None] * len(self.parts)
        return (
            super().run_variances()
            if self.one_step
            else lambda rows: self._variances(rows, histories)
        )

    def observer(self, output: int, limits: Array, branches: Branches | None = None) -> Observer:
        """One output's filter on the shared rows, with its guesses within `limits` (2, l)."""
        posterior, moments = self.posteriors[output], self.training
        branches = branches or posterior.branches
        shared = self.structure._replace(feedback=branches.structure.feedback)
        white = Disturbance(np.zeros(1), posterior.noise, in_loop=self.one_step)
        low, high = (limits[:, output] - moments.output_mean[output]) / moments.output_std[output]
        return Observer(branches.with_lags(shared), posterior.disturbance or white, (low, high))

    def terms(self, order: int) -> Array:
        weights, origin = self.regressors.weights, self.regressors.origin
        terms = np.zeros((len(self.parts), len(weights) ** order))
        for output, (branches, columns) in enumerate(self.parts):
            filters: Array = branches.filters @ np.eye(len(origin))[columns]
            # Taylor's coefficient of each curve, where every signal is 0.
            derivatives = chebyshev.chebder(branches.series, order, axis=1).T
            taylor = chebyshev.chebval(filters @ origin, derivatives, tensor=False)
            taylor *= self.training.output_std[output] / math.factorial(order)
            scales = np.asarray(taylor, float)[:, None]
            terms[output] = summed_powers(scales, filters[:, 1:] * weights, order)
        return terms if order else terms + self.training.output_mean[:, None]

    def cores(self) -> Cores:
        """The mean as an MPS, which runs T_(k+1) = 2 z T_k − T_(k−1) from its last site on.

        A bond holds each output's sum so far, and then T_k and T_(k−1) of every branch.
        """
        outputs, width = len(self.parts), self.structure.width(len(self.parts))
        embedded = [branches.filters @ np.eye(width)[columns] for branches, columns in self.parts]
        filters, one = np.vstack([part[1:] for part in embedded]), np.eye(width)[0]
        rank, degree, unit = len(filters), self.structure.degree, self.training.output_std
        series, branch = np.zeros((degree + 1, outputs, rank)), 0
        for output, (branches, _) in enumerate(self.parts):
            own = branches.series[1:].T * unit[output]
            series[: len(own), output, branch : branch + branches.rank] = own
            branch += branches.rank

        linear = unit[:, None] * [part[0] for part in embedded] + np.outer(
            self.training.output_mean, one
        )
        cores = [np.vstack([linear, filters, np.tile(one, (rank, 1))])[..., None]]
        sums, latest, before = np.split(np.arange(outputs + 2 * rank), [outputs, outputs + rank])
        for k in range(2, degree + 1):
            core = np.zeros((outputs + 2 * rank, width, outputs + 2 * rank))
            core[latest, :, latest], core[latest, 0, before] = 2 * filters, -1.0
            core[before, 0, latest] = core[sums, 0, sums] = 1.0
            core[sums] += np.tensordot(series[k], core[latest], 1)
            cores.insert(0, core)
        return [cores[0][:outputs], *cores[1:]]

    def equations(self, rows: Array, targets: Array) -> list[Equation]:
        equations, moments = [], self.training
        for output, (branches, columns) in enumerate(self.parts):
            run = branches.run(rows[:, columns], np.full(len(rows), self.one_step))
            jacobian = branches.jacobian(run)[branches.structure.feedback :]
            scaled = (targets[:, output] - moments.output_mean[output]) / moments.output_std[output]
            own = [
                precision_equation(jacobian),
                mean_equation(jacobian, np.nan_to_num(scaled - run.outputs)),
            ]
            suffix = f"[{output}]" * (len(self.parts) > 1)
            equations += [equation._replace(name=equation.name + suffix) for equation in own]
        return equations

    def facts(self) -> dict[str, str]:
        models = [branches for branches, _ in self.parts]
        values = {
            name: [getattr(model.structure, name) for model in models]
            for name in ("degree", "memory", "feedback")
        } | {"rank": [model.rank for model in models]}
        table = {
            name: listed(own) + " (chosen)" * (getattr(self.request, name) is None)
            for name, own in values.items()
        }
        pairs = zip(self.outputs.names, models, strict=True)
        if integrating := [name for name, model in pairs if model.integrating]:
            table["integrating"] = ", ".join(integrating)
        table["family"] = "low-rank" if any(values["rank"]) else "linear"
        table["coefficients"] = f"{sum(model.size for model in models):,}"
        table["noise"] = listed(self.noise)
        if self.drift:
            table["drift"] = f"{self.drift:.4g} a sample, in steps of {self.block}"
        return table

    def restarted(self, experiments: int) -> Self:
        posteriors = tuple(replace(p, runs=(None,) * experiments) for p in self.posteriors)
        return replace(super().restarted(experiments), posteriors=posteriors)

    def carried_on(self, records: Sequence[Record], report: Report) -> Self:
        """After the recursive update with `records`, which begin with the tails."""
        posteriors, samples = (
            list(self.posteriors),
            Samples.of([records], self.structure, self.bridges_gaps),
        )
        done, total = 0, sum(len(record.u) for record in records) * len(posteriors)
        for experiment, record in enumerate(records):
            for output, posterior in enumerate(posteriors):
                track = Track.of([record], self.training, output)
                regressors = track.moments.standardising(posterior.branches.structure)
                positions = np.flatnonzero(track.runnable(self.structure))
                after_gap = np.diff(positions, prepend=self.structure.past - 1) > 1
                targets = (
                    record.y[:, output] - track.moments.output_mean
                ) / track.moments.output_std
                for start in range(0, len(positions), self.block):
                    block = slice(start, start + self.block)
                    at, starts = positions[block], after_gap[block]
                    rows = regressors.rows(track.u, track.y, at)
                    posterior = posterior.stepped(
                        experiment, rows, starts, targets[at], self.drift, self.one_step
                    )
                    done += len(at)
                    report(
                        Stage("learning", done // len(posteriors), total // len(posteriors), None)
                    )
                last = len(record.u) - self.structure.ahead - 1
                if last >= self.structure.past and last not in positions[-1:]:
                    posterior = posterior.with_run(experiment, None)
                posteriors[output] = posterior
        advanced = self.advanced(records, samples, len(samples))
        return replace(advanced, posteriors=tuple(posteriors), learnt=self.learnt + len(samples))

    def _runs(self, rows: Array) -> Iterator[Run]:
        """Each output's model at the rows as they are."""
        return (b.run(rows[:, columns], np.ones(len(rows), bool)) for b, columns in self.parts)

    def _for_user(self, runs: list[Run]) -> Array:
        outputs = np.column_stack([run.outputs for run in runs])
        return outputs * self.training.output_std + self.training.output_mean

    def _variances(self, rows: Array, histories: list[Array | None]) -> Array:
        """`histories` carries each output's Jacobian on from one block of a run to the next."""
        variances, starts = [], np.full(len(rows), self.one_step)
        for output, run in enumerate(self._runs(rows)):
            posterior = self.posteriors[output]
            jacobian = posterior.branches.jacobian(
                run._replace(starts=starts), history=histories[output]
            )
            histories[output] = jacobian[len(rows) :]
            variances.append(posterior.variances(jacobian[-len(rows) :]))
        return np.column_stack(variances) * self.training.output_std**2
