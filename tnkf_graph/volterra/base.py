"""The scikit-learn estimator that both families of Volterra model are."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self

import numpy as np
from scipy.signal import StateSpace
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import NotFittedError

from tnkf_graph.arrays import Array, whole_number
from tnkf_graph.errors import Message, option
from tnkf_graph.kalman.summary import html_table
from tnkf_graph.networks.products import EquationNetwork
from tnkf_graph.recordings.time_axis import Clock, checked_resample
from tnkf_graph.volterra import ahead, checks, prediction, responses
from tnkf_graph.volterra.description import describe
from tnkf_graph.volterra.fitted import FitT, Report, Stage
from tnkf_graph.volterra.formulas.text import equation
from tnkf_graph.volterra.history import History, LeftOut
from tnkf_graph.volterra.intake import Screening
from tnkf_graph.volterra.kernels import symmetric_kernel
from tnkf_graph.volterra.regressors import Samples
from tnkf_graph.volterra.scoring import free_run_r2
from tnkf_graph.volterra.signals import Dataset, Record, experiments, is_several
from tnkf_graph.volterra.steady_states import operating_point, static_curve
from tnkf_graph.volterra.stepping import Stepper
from tnkf_graph.volterra.streams import Stream
from tnkf_graph.volterra.timing import Timing, mention_period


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

_STATIC = {"memory": 1, "feedback": 0, "delay": 0}


class VolterraModel(RegressorMixin, BaseEstimator, ABC, Generic[FitT]):
    """Everything but the learning, which each family does in the four abstract methods."""

    _state: FitT
    searches_all = False  # so that no other structure is worth suggesting
    screen: bool = True
    resample: Any = None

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

        Lists of arrays are several experiments, with no lags across them. NaN is a gap, and `u`
        is None if there is no input. After an error the model is as it was; after Ctrl-C it is
        the model that had been reached.
        """
        data = Dataset.of(u, y, self._timing())
        intake = self._screening().take_in(data, History.empty(data), is_final=True)
        listener = _Listener(self, callback)
        try:
            fit = self._learn(data._replace(records=intake.records), intake.reporting(listener))
        except KeyboardInterrupt as interruption:
            if listener.reached is not None:
                self.restore(listener.reached())
                interruption.add_note(f"The model holds the first {self.rows_seen_} rows.")
            raise
        checks.mention_gaps(data, intake.records, fit)
        checks.mention_skipped_excitation(fit, intake.records)
        checks.mention_growth(fit, intake.records)
        checks.mention_poor_fit(fit, self.searches_all)
        return self.restore(intake.recorded_in(fit))

    def partial_fit(
        self, u: Any, y: Any, *, new_record: bool = False, callback: Callback | None = None
    ) -> Self:
        """Learn from the next samples, however few. A call that fails changes nothing.

        The samples continue those of the last call, unless `new_record` is set or the number of
        experiments differs. `drift` and `block` may change between calls; the rest is fixed.
        """
        if self.__sklearn_is_fitted__():
            trails = self.snapshot().trails
            new_record |= len(experiments(y)) != len(trails)
            data = self._read(u, y, () if new_record else [trail.clock for trail in trails])
            fit = self._begin(data)
        else:
            data, new_record = Dataset.of(u, y, self._timing()), True
            fit = replace(self._begin(data), history=History.empty(data))
            checks.require_regressors(fit.widest)

        def has_open_settings() -> bool:
            return clone(self)._begin(data).warm_up is not None

        stream = Stream(self._screening(), self._update, self._relearn, has_open_settings)
        learn = stream.with_new_records if new_record else stream.continued
        return self.restore(learn(fit, data, _Listener(self, callback)))

    def predict(self, u: Any, y_init: Any = None, return_std: bool = False) -> Any:
        """One row of outputs for each row of `u`, and on request their standard deviations.

        `y_init` is returned as the first rows, and a model with feedback runs freely from there.
        Whatever lies before the first row is taken as the training mean (0 with `scale=False`),
        with wider error bars. The deviations include the measurement noise. For a model with no
        input, `u` is the number of rows.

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
        inputs = fit.inputs.read(u, "u")
        start = fit.outputs.read([] if y_init is None else y_init, "y_init")
        checks.mention_nothing_to_predict(len(start), len(inputs), fit.structure)
        (inputs,), timeline = self._timing().mend({"u": (u, inputs)})
        mention_period(fit.history.period, timeline.period)
        start = timeline.first_rows(start)
        results = prediction.predict(fit, inputs, start, return_std, timeline)
        mean, std = fit.outputs.with_deviations(map(timeline.for_user, results), u)
        return (mean, std) if return_std else mean

    def predict_ahead(self, u: Any, y: Any, steps: int = 1, return_std: bool = False) -> Any:
        """Row t of the outputs, predicted from all inputs and the measured `y` up to t − `steps`.

        A gap in `y` is bridged by the model, with wider error bars. So is the unknown past before
        the first row. For a model with no input, `u` is None.
        """
        fit, data, results = self.snapshot(), self._read(u, y), []
        steps = whole_number(steps, option("steps", flag="--ahead"))
        sources = experiments(y if u is None else u)
        for record, line, source in zip(data.records, data.timelines, sources, strict=True):
            mention_period(fit.history.period, line.period)
            pair = ahead.predict_ahead(fit, record, steps, return_std, line)
            results.append(fit.outputs.with_deviations(map(line.for_user, pair), source))
        mean, std = map(list, zip(*results, strict=True)) if is_several(y) else results[0]
        return (mean, std) if return_std else mean

    def forecast(self, u: Any, return_std: bool = False) -> Any:
        """A free run whose first row is the sample after the last that `fit` or `partial_fit` saw.

        It goes on from the last experiment, or from each of them if `u` is a list. For a model
        with no input, `u` is the number of rows.
        """
        fit, sources, results = self.snapshot(), experiments(u), []
        trails = fit.trails if is_several(u) else fit.trails[-1:]
        if len(trails) != len(sources):
            raise ValueError(
                f"The model has learnt from {len(fit.trails)} experiments, and u holds "
                f"{len(sources)}. Give an input for each, or one array to go on from the last."
            )
        for trail, source in zip(trails, sources, strict=True):
            (inputs,), line = self._timing().mend({"u": (source, fit.inputs.read(source, "u"))})
            mention_period(fit.history.period, line.period)
            pair = ahead.forecast(fit, trail, inputs, return_std, line)
            results.append(fit.outputs.with_deviations(map(line.for_user, pair), source))
        mean, std = map(list, zip(*results, strict=True)) if is_several(u) else results[0]
        return (mean, std) if return_std else mean

    def stepper(self, u_past: Any = None, y_past: Any = None) -> Stepper:
        """A function that takes one sample at a time: `step(u_t)` returns y_t.

        It goes on where `predict(u_past, y_past)` ends, with the numbers of that free run.
        `step(u_t, y_t)` also takes in a measurement, and `step.copy()` tries another future. The
        model is not changed, and further learning does not change the stepper.
        """
        fit = self.snapshot()
        y = fit.outputs.read([] if y_past is None else y_past, "y_past")
        if u_past is None and not (len(y) and fit.inputs.names):
            return Stepper(fit, np.zeros((len(y), len(fit.inputs.names))), y)
        return Stepper(fit, fit.inputs.read(u_past, "u_past"), y)

    def score(self, u: Any, y: Any, sample_weight: Any = None) -> float:
        """R², averaged over the outputs, of a free run.

        The first rows, whose past is unknown, start the run and are not scored.
        """
        return free_run_r2(self.snapshot(), self._read(u, y), sample_weight)

    def equation(self, terms: int | None = None) -> str:
        """The largest terms and their standard deviations, in the user's names and units.

        By default there are up to 12 in each sum. The text ends by saying how much it leaves out.
        """
        return equation(self._real("An equation"), terms)

    def static_curve(self, u: Any) -> Any:
        """The outputs that each row of constant inputs settles at, or NaN where it does not."""
        fit = self._real("A static curve")
        return fit.outputs.like(static_curve(fit, fit.inputs.read(u, "u")), u)

    def linearise(self, u0: Any = None, y0: Any = None) -> StateSpace:
        """The discrete-time model of small deviations from the steady state at the inputs `u0`.

        `u0` is the training mean by default. `y0` picks the equilibrium near it, stable or not.

        Raises:
            ValueError: If there is no steady state. It says why.
        """
        return responses.state_space(operating_point(self._real("linearise"), u0, y0))

    def frequency_response(self, frequencies: Any, u0: Any = None, y0: Any = None) -> Any:
        """The complex gain of `linearise(u0, y0)`, as (frequencies, l, p).

        Frequencies are in cycles per unit of `period_`, or per sample if it is None. There is no
        axis for signals that were 1-D.
        """
        point = operating_point(self._real("A frequency response"), u0, y0)
        return responses.for_user(point, responses.first_order(point, frequencies), 1)

    def second_order_response(self, f1: Any, f2: Any, u0: Any = None, y0: Any = None) -> Any:
        """H₂(f1, f2) about the same steady state, as (…, l, p, p). `f1` and `f2` are broadcast.

        A small input a cos(2πft) gives a second harmonic of amplitude a² |H₂(f, f)| / 2.
        """
        point = operating_point(self._real("A second-order response"), u0, y0)
        return responses.for_user(point, responses.second_order(point, f1, f2), 2)

    def kernel(self, order: int) -> Array:
        """The symmetric Volterra kernel of one order, in the units of u and y.

        Each of its `order` axes runs over `regressor_names_`, and a last one over the outputs
        unless y was 1-D. The output is the sum over all orders and all entries.
        """
        fit = self._real("A Volterra kernel")
        if whole_number(order, "order", least=0) > self.degree_:
            raise ValueError(f"A model of degree {self.degree_} has no kernel of order {order}.")
        kernel = symmetric_kernel(fit, order)
        return kernel[..., 0] if fit.outputs.flat else kernel

    def regressor_rows(self, u: Any, y: Any) -> Array:
        """The scaled row r(t) of each sample whose lags are known. C(t) is its Kronecker power."""
        fit = self.snapshot()
        fit.inputs.require_real("regressor_rows", "networks(u, y) holds the factors of its C(t).")
        return checks.training_samples(self._read(u, y), fit.structure).rows(fit.regressors)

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
        return self.snapshot().delay

    @property
    def noise_(self) -> Array:
        """The noise variance in use for each output."""
        return self.snapshot().outputs.summed(self.snapshot().noise)

    @property
    def rows_seen_(self) -> tuple[int, ...]:
        """How many rows of each current experiment have been taken in."""
        fit = self.snapshot()
        return tuple(n + len(t.waiting) for n, t in zip(fit.rows_seen, fit.trails, strict=True))

    @property
    def period_(self) -> float | None:
        """The sampling period, in seconds if the times were dates. None if the data had no time."""
        return self.snapshot().history.period

    @property
    def left_out_(self) -> list[LeftOut]:
        """The gross errors that were not learnt, as (experiment, row, channel, value)."""
        fit = self.snapshot()
        return fit.history.errors(fit.inputs.names + fit.outputs.names)

    @property
    def input_names_(self) -> list[str]:
        return list(self.snapshot().inputs.labels)

    @property
    def output_names_(self) -> list[str]:
        return list(self.snapshot().outputs.labels)

    @property
    def regressor_names_(self) -> list[str]:
        """Lag by lag with the channels fastest, as in the paper; then the fed-back outputs."""
        structure = self.snapshot().structure._replace(delay=self.delay_)
        return structure.names(self.input_names_, self.output_names_)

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

    def _real(self, what: str) -> FitT:
        self.snapshot().inputs.require_real(what, "plot_am_am and plot_am_pm show its shape.")
        return self.snapshot()

    def _timing(self) -> Timing:
        # As objects, since these may not have been checked yet.
        is_static = all(
            np.all(np.array(getattr(self, name, 0), object) == value)
            for name, value in _STATIC.items()
        )
        return Timing(checked_resample(self.resample), lags=not is_static)

    def _read(self, u: Any, y: Any, clocks: Sequence[Clock | None] = ()) -> Dataset:
        fit = self.snapshot()
        return Dataset.read(u, y, fit.inputs, fit.outputs, self._timing(), clocks)

    def _screening(self) -> Screening:
        if not isinstance(self.screen, bool | np.bool_):
            raise ValueError(f"screen must be True or False, not {self.screen!r}.")
        return Screening(bool(self.screen), drifts=bool(getattr(self, "drift", 0)))


@dataclass
class _Listener:
    """Passes each stage on to the user's callback, and keeps the latest state for Ctrl-C."""

    model: VolterraModel
    callback: Callback | None
    reached: Callable[[], Any] | None = None

    def __call__(self, stage: Stage) -> None:
        self.reached = reached = stage.fit
        if self.callback is not None:
            snapshot = reached and (lambda: copy.copy(self.model).restore(reached()))
            self.callback(Progress(stage.name, stage.done, stage.total, snapshot))
