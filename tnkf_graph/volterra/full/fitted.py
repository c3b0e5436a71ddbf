"""What a `VolterraFilter` has learnt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.kalman import batch
from tnkf_graph.kalman.summary import facts
from tnkf_graph.networks.products import Equation
from tnkf_graph.volterra.description import listed
from tnkf_graph.volterra.fitted import Fit, Report, Stage
from tnkf_graph.volterra.full.hyperparameters import Hyperparameters, SearchSpace
from tnkf_graph.volterra.full.learning import (
    FilterOptions,
    Posterior,
    Updates,
    prior_state,
    whole_record,
)
from tnkf_graph.volterra.full.polynomial import Polynomial, polynomial_of, without_cancellation
from tnkf_graph.volterra.regressors import Moments, Regressors, Samples, Structure
from tnkf_graph.volterra.signals import Channels, Dataset, Record
from tnkf_graph.volterra.simulation import free_run

_ROWS_SHOWN = 1024  # a long record is contracted in pieces of about this many rows


@dataclass(frozen=True, eq=False, kw_only=True)
class FullFit(Fit):
    space: SearchSpace
    options: FilterOptions
    settings: Hyperparameters
    posterior: Posterior

    @classmethod
    def prior(
        cls,
        inputs: Channels,
        outputs: Channels,
        space: SearchSpace,
        options: FilterOptions,
        settings: Hyperparameters,
    ) -> Self:
        """The model before any data, with no experiment open."""
        return cls(
            inputs=inputs,
            outputs=outputs,
            tails=(),
            rows_seen=(),
            peak=0 * settings.prior,
            one_step=settings.one_step,
            space=space,
            options=options,
            settings=settings,
            posterior=prior_state(settings, options),
        )

    def having_learnt(self, data: Dataset, n_jobs: int | None, report: Report) -> Self:
        """What this prior becomes with the whole of `data`."""
        samples = Samples.of([data.records], self.structure)
        updates = whole_record(samples, self.settings, self.options, n_jobs)
        return self.restarted(len(data.records)).after(updates, data.records, samples, report)

    def after(
        self, updates: Updates, records: Sequence[Record], samples: Samples, report: Report
    ) -> Self:
        """Run `updates` to their end, reporting on the way. `records` begin with the tails."""

        def reached(done: int, posterior: Callable[[], Posterior]) -> Any:
            return replace(self.advanced(records, samples, done), posterior=posterior())

        posterior: Callable[[], Posterior] = self.posterior._replace
        for done, posterior in updates:
            # A warm-up buffer holds the whole chunk already, so it has no state in between.
            so_far = partial(reached, done, posterior) if self.warm_up is None else None
            report(Stage("learning", done, len(samples), so_far))
        return reached(len(samples), posterior)

    @property
    def regressors(self) -> Regressors:
        return self.settings.regressors

    @property
    def moments(self) -> Moments:
        return self.settings.moments

    @property
    def scaling(self) -> Moments:
        return self.settings.scaling

    @property
    def noise(self) -> Array:
        return self.settings.ratio * self.settings.prior

    @property
    def widening(self) -> Array:
        return self.settings.widening

    @property
    def step_widening(self) -> Array:
        own = self.settings.step_widening
        return np.ones_like(self.widening) if own is None else own

    @property
    def held_out_rmse(self) -> Array | None:
        return self.settings.validation_rmse

    @property
    def samples(self) -> int:
        return self.posterior.samples

    @property
    def widest(self) -> Structure:
        return self.space.envelope

    @property
    def unrepresented(self) -> Array:
        """For each of the user's outputs."""
        units = self.settings.output_unit[:: self.outputs.parts]
        return self.posterior.unrepresented * units**2 / max(self.samples, 1)

    @property
    def stored_polynomial(self) -> Polynomial:
        """The mean as the filter holds it, from rows to outputs in the filter's units."""
        return polynomial_of(self.posterior.kf)

    @cached_property
    def polynomial(self) -> Polynomial:
        """The same, in the form in which it is evaluated."""
        return without_cancellation(self.stored_polynomial)

    def outputs_at(self, rows: Array) -> Array:
        return self.settings.for_user(self.polynomial.equation(rows).value())

    def output_at(self, row: Array) -> Array:
        return self.settings.for_user(self.polynomial(row[None])[0])

    def run(self, rows: Array, past: Array) -> Array:
        def step(row: Array) -> Array:
            return self.settings.for_user(self.polynomial(row))

        return free_run(step, rows[:, None], self.regressors, past[None])[:, 0]

    def slopes(self, rows: Array) -> Array:
        return self.polynomial.slopes(rows) * self.settings.output_unit[:, None]

    def step_variances(self, rows: Array) -> Array:
        variances = self.posterior.kf.marginals(self.settings.factors(rows))[1]
        return variances * self.settings.output_unit**2 + self.noise

    def terms(self, order: int) -> Array:
        terms = self.polynomial.terms(order, self.regressors.origin, self.regressors.weights).T
        return (terms * self.settings.output_unit if order else self.settings.for_user(terms)).T

    def equations(self, rows: Array, targets: Array) -> list[Equation]:
        settings, kf = self.settings, self.posterior.kf
        first = slice(_ROWS_SHOWN if kf.form == "sqrt" else self.options.block)
        factors, values = settings.factors(rows[first]), settings.for_filter(targets[first])
        learning = batch.fit_equations(kf, factors, values, settings.filter_noise)
        return [*learning, self.mean_equation(rows[first])]

    def mean_equation(self, rows: Array) -> Equation:
        return self.polynomial.equation(rows)

    def facts(self) -> dict[str, str]:
        settings, space, options = self.settings, self.space, self.options
        shape, table = settings.shape, {}
        for field in ("degree", "memory", "feedback"):
            asked = sorted({getattr(structure, field) for structure in space.structures})
            if asked[1:]:
                table[field] = f"{getattr(self.structure, field)} (chosen from {listed(asked)})"

        def per_signal(inputs: float, outputs: float) -> str:
            if not self.structure.feedback:
                return f"{inputs:.4g}"
            return f"{inputs:.4g} on inputs, {outputs:.4g} on fed-back outputs"

        scale = f"standardised, times {per_signal(shape.input_gain, shape.feedback_gain)}"
        choices = {
            "scale": (scale if settings.standardise else "none", space.gain),
            "decay": (per_signal(shape.input_decay, shape.feedback_decay), space.decay),
            "prior": (listed(self.outputs.summed(settings.prior)), space.prior),
            "noise": (listed(self.outputs.summed(self.noise)), space.noise),
        }
        origin = " (chosen)" if self.held_out_rmse is not None else " (a guess: too few samples)"
        table |= {name: text + origin * (given is None) for name, (text, given) in choices.items()}
        if settings.linear:
            table["nonlinear terms"] = "none: they did not clearly help (set scale to keep them)"
        if options.drift:
            table["drift"] = f"{options.drift:.4g} a sample, applied every {options.block}"
        if self.posterior.unrepresented.any():
            table["unrepresented variance"] = listed(self.unrepresented)
        shown = facts(self.posterior.kf)
        shown["size"] = shown.pop("memory")
        del shown["outputs"], shown["updates"]
        return table | shown
