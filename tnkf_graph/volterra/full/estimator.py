"""The scikit-learn estimator."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score

from tnkf_graph.arrays import Array, whole_number
from tnkf_graph.kalman.filter import KalmanFilter
from tnkf_graph.kalman.summary import html_table
from tnkf_graph.volterra import prediction
from tnkf_graph.volterra.full.description import describe
from tnkf_graph.volterra.full.hyperparameters import SearchSpace
from tnkf_graph.volterra.full.learning import FilterOptions
from tnkf_graph.volterra.full.polynomial import polynomial_of, symmetric_kernel
from tnkf_graph.volterra.full.streams import Fit, Job, Stage
from tnkf_graph.volterra.signals import Channels, experiments, is_several, read_records


@dataclass(frozen=True)
class Progress:
    """What a `callback` is told.

    Attributes:
        stage: "tuning", where `done` counts candidates, or "learning", where it counts samples.
        total: What `done` will reach, if that is known.
        snapshot: Returns the model as it is after `done` samples. None when there is none yet.
    """

    stage: str
    done: int
    total: int | None
    snapshot: "Callable[[], VolterraFilter] | None"


Callback = Callable[[Progress], object]


class VolterraFilter(RegressorMixin, BaseEstimator):
    """A Volterra model with p inputs and l outputs, learnt by a tensor network Kalman filter.

    The output is a polynomial in the last `memory` inputs and `feedback` outputs. What is left at
    None, and the gain when `scale=True`, is chosen by cross-validation; `summary()` shows it.
    `scale=False, decay=1.0, prior=1.0` is the paper's model.

    Args:
        degree: The polynomial's degree d. This and the next two may be lists to choose from.
        memory: M: the inputs at t … t − M + 1 are used.
        feedback: Q: the outputs at t − 1 … t − Q are used too.
        form: "sqrt", "downdate" or "mpo", as in `KalmanFilter`.
        prior: The prior variance of each coefficient, in y's units squared; or one per output.
        noise: The variance of the measurement noise, likewise.
        decay: Each lag is weighted by this much more than the one before, from 0 to 1.
        drift: The variance that a coefficient gains per sample learnt, as a share of the prior.
        block: The paper's m, the samples in one step: 100, or 25 with drift.
        budget: The most rows that "sqrt" stores. It is exact until they are used up.
        scale: True standardises the signals and chooses a gain; a number is that gain.
        n_jobs: joblib's workers, for tuning and for the blocks of a `fit` in "sqrt".
        tol: As in `KalmanFilter`.
        max_bond: As in `KalmanFilter`.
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
        form: str = "sqrt",
        prior: Any = None,
        noise: Any = None,
        decay: float | None = None,
        drift: float = 0.0,
        block: int | None = None,
        budget: int = 2000,
        scale: bool | float = True,
        n_jobs: int | None = None,
        tol: float = 1e-10,
        max_bond: int | None = None,
        record: bool = False,
    ) -> None:
        self.degree = degree
        self.memory = memory
        self.feedback = feedback
        self.form = form
        self.prior = prior
        self.noise = noise
        self.decay = decay
        self.drift = drift
        self.block = block
        self.budget = budget
        self.scale = scale
        self.n_jobs = n_jobs
        self.tol = tol
        self.max_bond = max_bond
        self.record = record

    def fit(self, u: Any, y: Any, *, callback: Callback | None = None) -> Self:
        """Learn from scratch from inputs (samples, p) and outputs (samples, l).

        Lists of arrays are several experiments, with no lags across them. NaN is a gap. After an
        error the model is as it was; after Ctrl-C it holds the samples that it had reached.
        """
        reached: Callable[[], Fit] | None = None

        def report(stage: Stage) -> None:
            nonlocal reached
            reached = stage.fit
            self._call(callback, stage)

        job = self._new_job(u, y, report)
        try:
            self._state = job.fit(read_records(u, y, job.inputs, job.outputs))
        except KeyboardInterrupt as interruption:
            if reached is not None:
                self._state = reached()
                interruption.add_note(f"The model holds the first {self.rows_seen_} rows.")
            raise
        return self

    def partial_fit(
        self, u: Any, y: Any, *, new_record: bool = False, callback: Callback | None = None
    ) -> Self:
        """Learn from the next samples, however few. A call that fails changes nothing.

        The samples continue those of the last call, unless `new_record` is set or the number of
        experiments differs. `drift` and `block` may change between calls; the rest is fixed.
        """

        def report(stage: Stage) -> None:
            self._call(callback, stage)

        if self.__sklearn_is_fitted__():
            fit = self._state.with_options(
                SearchSpace.of(self, self._outputs), FilterOptions.of(self)
            )
            job = Job(fit.inputs, fit.outputs, fit.space, fit.options, self.n_jobs, report)
        else:
            job = self._new_job(u, y, report)
            fit = job.start_stream(len(experiments(u)))
        chunks = read_records(u, y, job.inputs, job.outputs)
        if new_record or len(chunks) != len(fit.tails):
            fit = job.restarted(fit, len(chunks))
        self._state = job.continue_stream(fit, chunks)
        return self

    def predict(self, u: Any, y_init: Any = None, return_std: bool = False) -> Any:
        """One row of outputs for each row of `u`, and on request their standard deviations.

        `y_init` is returned as the first rows, and a model with feedback runs freely from there.
        Whatever lies before the first row is taken as the training mean (0 with `scale=False`),
        with wider error bars. The deviations include the measurement noise.

        Raises:
            DivergenceError: If a free run blows up.
        """
        fit = self._fitted()
        if is_several(u):
            starts = [None] * len(u) if y_init is None else experiments(y_init)
            if len(starts) != len(u):
                raise ValueError(f"Give one y_init for each of the {len(u)} experiments.")
            runs = [self.predict(*pair, return_std) for pair in zip(u, starts, strict=True)]
            return tuple(map(list, zip(*runs, strict=True))) if return_std else runs
        start = fit.outputs.read([] if y_init is None else y_init, "y_init")
        mean, std = prediction.predict(fit, fit.inputs.read(u, "u"), start, return_std)
        if return_std:
            return fit.outputs.like(mean, u), fit.outputs.like(std, u)
        return fit.outputs.like(mean, u)

    def score(self, u: Any, y: Any, sample_weight: Any = None) -> float:
        """R², averaged over the outputs, of a free run.

        The first rows, whose past is unknown, start the run and are not scored.
        """
        fit = self._fitted()
        records, past = read_records(u, y, fit.inputs, fit.outputs), fit.settings.structure.past
        runs = [prediction.predict(fit, r.u, r.y[:past], False)[0][past:] for r in records]
        predicted, measured = np.concatenate(runs), np.concatenate([r.y[past:] for r in records])
        weights = np.ones(len(measured))
        if sample_weight is not None:
            weights = np.concatenate([np.asarray(w)[past:] for w in experiments(sample_weight)])
            if weights.shape != (len(measured),):
                raise ValueError("sample_weight must have one number for each row of u.")
        known = ~np.isnan(predicted + measured)
        if known.sum(axis=0).min() < 2:
            raise ValueError(f"score needs at least {past + 2} measured samples of each output.")
        parts = zip(measured.T, predicted.T, known.T, strict=True)
        return float(np.mean([r2_score(a[k], b[k], sample_weight=weights[k]) for a, b, k in parts]))

    def kernel(self, order: int) -> Array:
        """The symmetric Volterra kernel of one order, in the units of u and y.

        Each of its `order` axes runs over `regressor_names_`, and a last one over the outputs
        unless y was 1-D. The output is the sum over all orders and all entries.
        """
        fit = self._fitted()
        settings, regressors = fit.settings, fit.settings.regressors
        if whole_number(order, "order", least=0) > self.degree_:
            raise ValueError(f"A model of degree {self.degree_} has no kernel of order {order}.")
        polynomial = polynomial_of(self.filter_)
        kernel = symmetric_kernel(
            polynomial, order, regressors.offsets, regressors.weights, self._outputs
        )
        kernel = kernel * settings.output_unit if order else settings.for_user(kernel)
        return kernel[..., 0] if fit.outputs.flat else kernel

    def summary(self) -> dict[str, str]:
        """The model and its settings in words, marking those that were chosen from the data."""
        return describe(self._fitted())

    @property
    def filter_(self) -> KalmanFilter:
        """The filter as of the latest fit. Its state is in scaled units unless `scale=False`."""
        return self._fitted().posterior.kf

    @property
    def degree_(self) -> int:
        return self._fitted().settings.structure.degree

    @property
    def memory_(self) -> int:
        return self._fitted().settings.structure.memory

    @property
    def feedback_(self) -> int:
        return self._fitted().settings.structure.feedback

    @property
    def prior_(self) -> Array:
        """The prior variance in use for each output."""
        return self._fitted().settings.prior.copy()

    @property
    def noise_(self) -> Array:
        """The noise variance in use for each output."""
        return self._fitted().settings.ratio * self.prior_

    @property
    def unrepresented_(self) -> Array:
        """The mean variance per sample that a full budget has added to each output's noise."""
        return self._fitted().unrepresented

    @property
    def rows_seen_(self) -> tuple[int, ...]:
        """How many rows of each current experiment have been taken in."""
        return self._fitted().rows_seen

    @property
    def input_names_(self) -> list[str]:
        return list(self._fitted().inputs.names)

    @property
    def output_names_(self) -> list[str]:
        return list(self._fitted().outputs.names)

    @property
    def regressor_names_(self) -> list[str]:
        """Lag by lag with the channels fastest, as in the paper; then the fed-back outputs."""
        return self._fitted().settings.structure.names(self.input_names_, self.output_names_)

    @property
    def n_features_in_(self) -> int:
        return len(self.input_names_)

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        tags.target_tags.multi_output = True
        return tags

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            return super()._repr_mimebundle_(**options)
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return super()._repr_html_()
        return html_table("VolterraFilter", self.summary())

    @property
    def _outputs(self) -> int:
        return len(self._fitted().outputs.names)

    def _fitted(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This VolterraFilter has seen no data: call fit or partial_fit.")
        return self._state

    def _new_job(self, u: Any, y: Any, report: Callable[[Stage], None]) -> Job:
        inputs, outputs = Channels.of(experiments(u)[0], "u"), Channels.of(experiments(y)[0], "y")
        space = SearchSpace.of(self, len(outputs.names))
        return Job(inputs, outputs, space, FilterOptions.of(self), self.n_jobs, report)

    def _call(self, callback: Callback | None, stage: Stage) -> None:
        if callback is None:
            return
        so_far = stage.fit

        def snapshot() -> VolterraFilter:
            assert so_far is not None
            model = copy.copy(self)
            model._state = so_far()
            return model

        callback(Progress(*stage[:3], snapshot if so_far else None))
