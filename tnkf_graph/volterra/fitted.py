"""What a Volterra model of either family has learnt: a plain snapshot, which is never changed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.networks.products import Equation
from tnkf_graph.volterra.history import History, Trail
from tnkf_graph.volterra.regressors import Moments, Regressors, Samples, Structure
from tnkf_graph.volterra.signals import Channels, Record

Batches = tuple[tuple[Record, ...], ...]


class Tried(NamedTuple):
    """A candidate of a search, its held-out error on each output, and what became of it."""

    model: str
    rmse: Array
    remark: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """All that predictions, kernels and storage need. Results are in the user's units.

    Attributes:
        tails: The last samples of each open experiment: the lags of the next ones.
        rows_seen: How many rows of each open experiment have been taken in.
        peak: Each output's largest magnitude so far.
        warm_up: All of a stream so far, while its settings may still change.
        tuned_on: How many samples of a stream the settings were chosen from.
        asleep: How many samples of the warm-up came before an input woke.
        one_step: Free runs of this system grow apart, so it was learnt and judged one step ahead.
        tried: The candidates that this model was chosen from.
    """

    inputs: Channels
    outputs: Channels
    tails: tuple[Record, ...]
    rows_seen: tuple[int, ...]
    peak: Array
    warm_up: Batches | None = None
    tuned_on: int = 0
    asleep: int = 0
    one_step: bool = False
    tried: tuple[Tried, ...] = ()
    history: History = History()  # noqa: RUF009

    @property
    @abstractmethod
    def regressors(self) -> Regressors: ...

    @property
    @abstractmethod
    def moments(self) -> Moments: ...

    @property
    @abstractmethod
    def noise(self) -> Array:
        """The variance of each output's noise."""

    @property
    @abstractmethod
    def widening(self) -> Array:
        """The factor that matches each output's error bars to its held-out errors."""

    @property
    @abstractmethod
    def held_out_rmse(self) -> Array | None:
        """Each output's error in free runs on data that was held out, if any was."""

    def shares(self, rmse: Array) -> Array:
        """Errors by channel, as shares of the deviation of each of the user's outputs."""
        return self.outputs.combined(rmse) / self.outputs.combined(self.moments.output_std)

    @property
    @abstractmethod
    def samples(self) -> int:
        """How many samples have been learnt."""

    @property
    def integrated_lags(self) -> int:
        """How many past outputs a run needs whose errors, being integrated, would never fade."""
        return 0

    @abstractmethod
    def outputs_at(self, rows: Array) -> Array:
        """The outputs (m, l) at the regressor rows (m, n)."""

    def output_at(self, row: Array) -> Array:
        """The outputs (l) at one row, for loops that cannot wait for a contraction to be set up."""
        return self.outputs_at(row[None])[0]

    @abstractmethod
    def run(self, rows: Array, past: Array) -> Array:
        """The outputs (m, l) of a free run, which are also written into the later `rows`.

        `past` holds the Q l outputs before the first row, latest first.
        """

    @abstractmethod
    def slopes(self, rows: Array) -> Array:
        """The derivatives (m, l, n) of the outputs by the entries of each row."""

    @abstractmethod
    def step_variances(self, rows: Array) -> Array:
        """The variances (m, l) that each step adds and a free run passes on, before widening."""

    def run_variances(self) -> Callable[[Array], Array | float]:
        """A function from one run's rows, block by block, to the variances not passed on."""
        return lambda rows: 0.0

    @abstractmethod
    def terms(self, order: int) -> Array:
        """The terms of one order in the unscaled regressors, as (l, (n − 1)^order)."""

    @abstractmethod
    def equations(self, rows: Array, targets: Array) -> list[Equation]:
        """The products that learning from these rows, and predicting at them, compute."""

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """What `summary` says of this family's model."""

    @property
    def structure(self) -> Structure:
        return self.regressors.structure

    @property
    def step_widening(self) -> Array:
        """The like of `widening` for predictions from measured lags."""
        return self.widening

    @property
    def scaling(self) -> Moments:
        """What the signals are centred and scaled by. An unknown value is taken at this mean."""
        return self.moments

    @property
    def delay(self) -> tuple[int, ...]:
        """One for each of the user's inputs."""
        return self.structure.delay[:: self.inputs.parts]

    @property
    def usual_levels(self) -> Array:
        """What the inputs' `levels` swing about."""
        return self.moments.input_mean

    @property
    def widest(self) -> Structure:
        """A structure that covers all those that a warm-up may still choose."""
        return self.structure

    @property
    def bridges_gaps(self) -> bool:
        """Whether it learns from free runs, which need no measured outputs in their lags."""
        return False

    @property
    def trails(self) -> tuple[Trail, ...]:
        """One for each open experiment. A fit that was cut short has only its tails to go by."""
        pairs = zip(self.tails, self.rows_seen, strict=True)
        return self.history.trails or tuple(Trail(tail, given=seen) for tail, seen in pairs)

    def restarted(self, experiments: int) -> Self:
        """The same model at the start of new experiments, which share no lags with the old."""
        tails = (Record.empty(self.inputs, self.outputs),) * experiments
        warm_up = None if self.warm_up is None else (*self.warm_up, tails)
        rows_seen, history = (0,) * experiments, self.history._replace(trails=())
        return replace(self, tails=tails, rows_seen=rows_seen, warm_up=warm_up, history=history)

    def advanced(self, records: Sequence[Record], samples: Samples, done: int) -> Self:
        """This fit with `records`, which begin with its tails, read up to the `done`-th sample."""
        tails, rows_seen, offset = [], [], 0
        learnt_at, past, ahead = samples.positions[:done], self.structure.past, self.structure.ahead
        for record, tail, seen in zip(records, self.tails, self.rows_seen, strict=True):
            end = length = len(record.u)
            if done < len(samples):
                ours = learnt_at[(learnt_at >= offset) & (learnt_at < offset + length)]
                end = int(ours.max()) + 1 + ahead - offset if len(ours) else len(tail.u)
            tails.append(record.rows(end - past - ahead, end))
            rows_seen.append(seen + end - len(tail.u))
            offset += length
        peak = np.fmax(self.peak, np.fmax.reduce(np.abs(samples.y[learnt_at]), initial=0.0))
        return replace(self, tails=tuple(tails), rows_seen=tuple(rows_seen), peak=peak)


FitT = TypeVar("FitT", bound=Fit)


class Stage(NamedTuple):
    """How far a call has come. `fit` returns the state so far, if there is one."""

    name: str
    done: int
    total: int | None
    fit: Callable[[], Fit] | None

    def changed(self, change: Callable[[Any], Fit]) -> "Stage":
        """The same stage, with `change` applied to its state if that is asked for."""
        reached = self.fit
        return self if reached is None else self._replace(fit=lambda: change(reached()))


Report = Callable[[Stage], None]
