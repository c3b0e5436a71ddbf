"""`VolterraFilter`: its parameters, and its learning from top to bottom."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tnkf_graph.arrays import Array
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.volterra import checks, streams
from tnkf_graph.volterra.base import VolterraModel
from tnkf_graph.volterra.baseband import tuning as baseband_tuning
from tnkf_graph.volterra.baseband.fitted import BasebandFit
from tnkf_graph.volterra.fitted import Report, Stage
from tnkf_graph.volterra.full import learning, tuning
from tnkf_graph.volterra.full.fitted import FullFit
from tnkf_graph.volterra.full.hyperparameters import SearchSpace
from tnkf_graph.volterra.full.learning import FilterOptions
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.signals import Dataset, Record


class VolterraFilter(VolterraModel[FullFit]):
    """A Volterra model with p inputs and l outputs, learnt by a tensor network Kalman filter.

    The output is a polynomial in the last `memory` inputs and `feedback` outputs. What is left at
    None, and the gain when `scale=True`, is chosen by cross-validation; `summary()` shows it.
    `scale=False, decay=1.0, prior=1.0` is the paper's model.

    Complex u and y give a baseband model: the input's lags, times a polynomial of degree d − 1 in
    their magnitudes. It has no feedback, and its variances are those of complex numbers.

    Args:
        degree: The polynomial's degree d. This and the next two may be lists to choose from.
        memory: M: the inputs at t … t − M + 1 are used.
        feedback: Q: the outputs at t − 1 … t − Q are used too.
        delay: The dead time in samples, or one for each input. A negative one looks ahead.
        form: "sqrt", "downdate" or "mpo", as in `KalmanFilter`.
        prior: The prior variance of each coefficient, in y's units squared; or one per output.
        noise: The variance of the measurement noise, likewise.
        decay: Each lag is weighted by this much more than the one before, from 0 to 1.
        drift: The variance that a coefficient gains per sample learnt, as a share of the prior.
        block: The paper's m, the samples in one step: 100, or 25 with drift.
        budget: The most rows that "sqrt" stores. It is exact until they are used up.
        scale: True standardises the signals and chooses a gain; a number is that gain.
        screen: Leave out gross errors, with a warning. `left_out_` lists them.
        resample: True interpolates a pandas record whose time step is uneven; or give a period.
        n_jobs: joblib's workers, for tuning and for the blocks of a `fit` in "sqrt".
        tol: As in `KalmanFilter`.
        max_bond: As in `KalmanFilter`.
        compression: As in `KalmanFilter`.
        record: Keep a record of every step in `filter_.records`.

    >>> u = np.random.default_rng(0).standard_normal(200)
    >>> model = VolterraFilter(degree=2, memory=2).fit(u[1:], u[1:] + 0.5 * u[:-1] ** 2)
    >>> model.kernel(2).round(3) + 0
    array([[0. , 0. ],
           [0. , 0.5]])
    """

    def __init__(
        self,
        degree: int | Sequence[int] = 3,
        memory: int | Sequence[int] = 10,
        feedback: int | Sequence[int] = 0,
        *,
        delay: int | Sequence[int] = 0,
        form: str = "sqrt",
        prior: Any = None,
        noise: Any = None,
        decay: float | None = None,
        drift: float = 0.0,
        block: int | None = None,
        budget: int = 2000,
        scale: bool | float = True,
        screen: bool = True,
        resample: Any = None,
        n_jobs: int | None = None,
        tol: float = 1e-10,
        max_bond: int | None = None,
        compression: str = "direct",
        record: bool = False,
    ) -> None:
        self.degree = degree
        self.memory = memory
        self.feedback = feedback
        self.delay = delay
        self.form = form
        self.prior = prior
        self.noise = noise
        self.decay = decay
        self.drift = drift
        self.block = block
        self.budget = budget
        self.scale = scale
        self.screen = screen
        self.resample = resample
        self.n_jobs = n_jobs
        self.tol = tol
        self.max_bond = max_bond
        self.compression = compression
        self.record = record

    @property
    def filter_(self) -> KalmanFilter:
        """The filter as of the latest fit. Its state is in scaled units unless `scale=False`."""
        return self.snapshot().posterior.kf

    @property
    def prior_(self) -> Array:
        """The prior variance in use for each output."""
        return self.snapshot().outputs.summed(self.snapshot().settings.prior)

    @property
    def unrepresented_(self) -> Array:
        """The mean variance per sample that a full budget has added to each output's noise."""
        return self.snapshot().unrepresented

    def _learn(self, data: Dataset, report: Report) -> FullFit:
        space, options = SearchSpace.of(self, data), FilterOptions.of(self)
        samples = checks.training_samples(data, space.envelope)
        prior = self._tuned_prior(data, samples, space, options, report)
        return prior.having_learnt(data, self.n_jobs, report)

    def _begin(self, data: Dataset) -> FullFit:
        space, options = SearchSpace.of(self, data), FilterOptions.of(self)
        if self.__sklearn_is_fitted__():
            fit = self.snapshot()
            kept = options._replace(drift=fit.options.drift, block=fit.options.block)
            if not space.equals(fit.space) or kept != fit.options:
                raise streams.changed_parameters()
            return fit if options == fit.options else replace(fit, options=options)
        nothing = Samples.of([[Record.empty(data.inputs, data.outputs)]], space.envelope)
        prior = self._tuned_prior(data, nothing, space, options, lambda stage: None)
        return replace(prior, warm_up=() if space.need_tuning or space.standardise else None)

    def _relearn(self, fit: FullFit, first: Samples, report: Report) -> FullFit:
        batches = fit.warm_up or ()
        fit = self._tuned_prior(fit, first, fit.space, fit.options, report)
        for batch in batches:
            # Only the end of the last warm-up has states that a stream could go on from.
            final = batch is batches[-1] and len(first) >= streams.WARM_UP
            fit = replace(fit, warm_up=None if final else (), tuned_on=len(first))
            fit = self._update(fit.restarted(len(batch)), batch, report)
        return fit

    def _update(self, fit: FullFit, records: Sequence[Record], report: Report) -> FullFit:
        samples = Samples.of([records], fit.structure)
        rows = (fit.samples + len(samples)) * fit.outputs.parts
        fit.options.check_size(fit.widest, len(fit.noise), rows)
        updates = learning.step_by_step(fit.posterior, samples, fit.settings, fit.options)
        return fit.after(updates, records, samples, report)

    def _tuned_prior(
        self,
        source: Dataset | FullFit,
        samples: Samples,
        space: SearchSpace,
        options: FilterOptions,
        report: Report,
    ) -> FullFit:
        """The model before any data, for the channels of `source`, as `samples` suggest it."""

        def on_scored(count: int) -> None:
            report(Stage("tuning", count, None, None))

        inputs, outputs = source.inputs, source.outputs
        options.check_size(space.envelope, len(outputs.names), len(samples) * outputs.parts)
        tune = baseband_tuning.tune if inputs.is_complex else tuning.tune
        settings = tune(samples, space, options, self.n_jobs, on_scored)
        family = BasebandFit if inputs.is_complex else FullFit
        return family.prior(inputs, outputs, space, options, settings)
