"""The scikit-learn estimator that both families of Volterra model are."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score

from tnkf_graph.arrays import Array, whole_number
from tnkf_graph.errors import Message
from tnkf_graph.kalman.summary import html_table
from tnkf_graph.networks.products import EquationNetwork
from tnkf_graph.volterra import checks, prediction, streams
from tnkf_graph.volterra.description import describe
from tnkf_graph.volterra.fitted import Fit, Report, Stage
from tnkf_graph.volterra.kernels import symmetric_kernel
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.signals import Dataset, Record, experiments, is_several

FitT = TypeVar("FitT", bound=Fit)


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
    snapshot: "Callable[[], VolterraModel] | None"


Callback = Callable[[Progress], object]


class VolterraModel(RegressorMixin, BaseEstimator, ABC, Generic[FitT]):
    """Everything but the learning, which each family does in the four abstract methods."""

    _state: FitT

    @abstractmethod
    def _learn(self, data: Dataset, report: Report) -> FitT:
        """Choose what is open, and learn the whole of `data`."""

    @abstractmethod
    def _begin(self, data: Dataset) -> FitT:
        """The state with which a stream of such data goes on: a blank one, or the present one."""

    @abstractmethod
    def _relearn(self, fit: FitT, first: Samples, report: Report) -> FitT:
        """Choose what is open from the `first` samples of a warm-up, and learn all of it again."""

    @abstractmethod
    def _update(self, fit: FitT, records: Sequence[Record], report: Report) -> FitT:
        """Learn from `records`, which begin with the tails of `fit`."""

    def fit(self, u: Any, y: Any, *, callback: Callback | None = None) -> Self:
        """Learn from scratch from inputs (samples, p) and outputs (samples, l).

        Lists of arrays are several experiments, with no lags across them. NaN is a gap. After an
        error the model is as it was; after Ctrl-C it is the model that had been reached.
        """
        reached: Callable[[], Any] | None = None

        def report(stage: Stage) -> None:
            nonlocal reached
            reached = stage.fit
            self._call(callback, stage)

        try:
            fit = self._learn(Dataset.of(u, y), report)
        except KeyboardInterrupt as interruption:
            if reached is not None:
                self._state = reached()
                interruption.add_note(f"The model holds the first {self.rows_seen_} rows.")
            raise
        checks.mention_poor_fit(fit)
        return self.restore(fit)

    def partial_fit(
        self, u: Any, y: Any, *, new_record: bool = False, callback: Callback | None = None
    ) -> Self:
        """Learn from the next samples, however few. A call that fails changes nothing.

        The samples continue those of the last call, unless `new_record` is set or the number of
        experiments differs. `drift` and `block` may change between calls; the rest is fixed.
        """

        def report(stage: Stage) -> None:
            self._call(callback, stage)

        data = self._read(u, y) if self.__sklearn_is_fitted__() else Dataset.of(u, y)
        fit, chunks = self._begin(data), data.records
        if new_record or len(chunks) != len(fit.tails):
            fit = fit.restarted(len(chunks))
        records = [tail.followed_by(chunk) for tail, chunk in zip(fit.tails, chunks, strict=True)]
        checks.mention_gaps(Samples.of([records], fit.structure).touched_by_gaps)
        fit, first = streams.buffered(fit, chunks)
        if first is None:
            return self.restore(self._update(fit, records, report))
        warm_up = fit.warm_up if len(first) < streams.WARM_UP else None
        fit = replace(self._relearn(fit, first, report), warm_up=warm_up, tuned_on=len(first))
        if warm_up is None:
            checks.mention_poor_fit(fit)
        return self.restore(fit)

    def predict(self, u: Any, y_init: Any = None, return_std: bool = False) -> Any:
        """One row of outputs for each row of `u`, and on request their standard deviations.

        `y_init` is returned as the first rows, and a model with feedback runs freely from there.
        Whatever lies before the first row is taken as the training mean (0 with `scale=False`),
        with wider error bars. The deviations include the measurement noise.

        Raises:
            DivergenceError: If a free run blows up.
        """
        fit = self.snapshot()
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
        fit = self.snapshot()
        records, past = self._read(u, y).records, fit.structure.past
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
        fit = self.snapshot()
        if whole_number(order, "order", least=0) > self.degree_:
            raise ValueError(f"A model of degree {self.degree_} has no kernel of order {order}.")
        kernel = symmetric_kernel(fit, order)
        return kernel[..., 0] if fit.outputs.flat else kernel

    def networks(self, u: Any, y: Any) -> dict[str, EquationNetwork]:
        """The products that learning from these samples and predicting them compute, by name.

        `draw` and `compare_paths` take them. The model does not change.
        """
        fit = self.snapshot()
        samples = checks.training_samples(self._read(u, y), fit.structure)
        equations = fit.equations(samples.rows(fit.regressors), samples.targets)
        return {equation.name: equation.network() for equation in equations}

    def summary(self) -> dict[str, str]:
        """The model and its settings in words, marking those that were chosen from the data."""
        return describe(self.snapshot())

    def snapshot(self) -> FitT:
        """All that has been learnt, as a value that never changes. Its fields are internal."""
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} has seen no data: "
                + Message("call fit or partial_fit.", "run `tnkf fit` with --resume.")
            )
        return self._state

    def restore(self, snapshot: FitT) -> Self:
        """Go back to a `snapshot`."""
        self._state = snapshot
        return self

    @property
    def degree_(self) -> int:
        return self.snapshot().structure.degree

    @property
    def memory_(self) -> int:
        return self.snapshot().structure.memory

    @property
    def feedback_(self) -> int:
        return self.snapshot().structure.feedback

    @property
    def delay_(self) -> tuple[int, ...]:
        """The delay in use for each input."""
        return self.snapshot().structure.delay

    @property
    def noise_(self) -> Array:
        """The noise variance in use for each output."""
        return self.snapshot().noise.copy()

    @property
    def rows_seen_(self) -> tuple[int, ...]:
        """How many rows of each current experiment have been taken in."""
        return self.snapshot().rows_seen

    @property
    def input_names_(self) -> list[str]:
        return list(self.snapshot().inputs.names)

    @property
    def output_names_(self) -> list[str]:
        return list(self.snapshot().outputs.names)

    @property
    def regressor_names_(self) -> list[str]:
        """Lag by lag with the channels fastest, as in the paper; then the fed-back outputs."""
        return self.snapshot().structure.names(self.input_names_, self.output_names_)

    @property
    def n_features_in_(self) -> int:
        return len(self.input_names_)

    @property
    def feature_names_in_(self) -> Any:
        """The inputs' names, as scikit-learn has them: only if the user gave some."""
        if not self.snapshot().inputs.named:
            raise AttributeError("The model was fitted on inputs without names.")
        return np.array(self.input_names_, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.multi_output = True
        return tags

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            return super()._repr_mimebundle_(**options)
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return super()._repr_html_()
        return html_table(type(self).__name__, self.summary())

    def _read(self, u: Any, y: Any) -> Dataset:
        fit = self.snapshot()
        return Dataset.read(u, y, fit.inputs, fit.outputs)

    def _call(self, callback: Callback | None, stage: Stage) -> None:
        so_far: Any = stage.fit
        if callback is not None:
            callback(Progress(*stage[:3], so_far and (lambda: copy.copy(self).restore(so_far()))))
