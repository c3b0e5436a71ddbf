"""The tensor network Kalman filter."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from tnkf_graph.arrays import Array, real_array, site_sizes, whole_number
from tnkf_graph.kalman.forms.start import checked_form, prior_belief
from tnkf_graph.kalman.groups import Group, operator_key, partition, split
from tnkf_graph.kalman.measurements import measured_values, measurement_noise
from tnkf_graph.kalman.model_reader import ModelReader
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.smoother import Evidence, Memory, Move, smoothed
from tnkf_graph.kalman.snapshot import Snapshot
from tnkf_graph.kalman.state import State
from tnkf_graph.kalman.step import Costs, Run, Step, StepRecord
from tnkf_graph.kalman.summary import facts, html_table
from tnkf_graph.kalman.update import Outcome, running_surprise, update
from tnkf_graph.kalman.variance_error import check_variances
from tnkf_graph.kalman.workspace import Options, Workspace, named_networks
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks import algebra, labels
from tnkf_graph.networks.chains import cores_of, stack
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.networks.paths import Strategy, checked_strategy
from tnkf_graph.networks.products import EquationNetwork
from tnkf_graph.networks.rounding import Rounding


class KalmanFilter(State):
    """A Kalman filter for X(t+1) = A X(t) + W and Y(t) = C X(t) + R, on tensor networks.

    X holds l states of N = n₁ ⋯ n_d entries. The prior describes X before the first call, so
    before the first `predict`. A call that fails leaves the filter as it was.

    Args:
        dims: The site sizes n₁ … n_d.
        outputs: l.
        prior: The covariance: a variance, one variance per output, one matrix per site (their
            Kronecker product), an MPO, or a plain or sparse N x N matrix.
        mean: An MPS, or an array (N,) or (N, l). Zero by default.
        form: How the covariance is kept: "mpo" (the paper's), "downdate" or "sqrt".
        tol: The relative error that each rounding may make.
        max_bond: A cap on every bond, which overrides `tol`.
        budget: The most rows that "sqrt" stores. It is exact until they are used up.
        max_columns: A cap on the columns of G in "downdate".
        compression: Which of quimb's 1-D methods rounds: see `compress`.
        optimize: How contraction paths are found: see `compare_paths`.
        keep_history: Keep what `smooth` needs, which grows with every update.
        record: Append a `StepRecord` to `records` at every update.

    >>> kf = KalmanFilter([3, 3])
    >>> step = kf.update([np.eye(3)[:1], np.eye(3)[:1]], [[2.0]], noise=1.0)
    >>> kf.entries(0)[0].round(6)
    array([1.])
    """

    def __init__(
        self,
        dims: Sequence[int],
        outputs: int = 1,
        prior: Any = 1.0,
        mean: Any = None,
        form: str = "mpo",
        tol: float = 1e-10,
        max_bond: int | None = None,
        *,
        budget: int = 2000,
        max_columns: int | None = None,
        compression: str = "direct",
        optimize: Strategy = "auto",
        keep_history: bool = False,
        record: bool = False,
    ) -> None:
        reader = ModelReader(site_sizes(dims), whole_number(outputs, "outputs"))
        self._form = checked_form(form)
        if prior is None:
            raise ValueError("A KalmanFilter needs a prior. The default is a variance of 1.0.")
        check_allocation(
            4 * sum(n if form == "sqrt" else n * n for n in reader.dims) + 100 * outputs,
            f"A prior on {len(reader.dims)} sites of size up to {max(reader.dims)}",
            "Split the state into smaller sites",
        )
        options = Options(
            Rounding(tol, max_bond, compression),
            checked_strategy(optimize),
            whole_number(budget, "budget"),
            None if max_columns is None else whole_number(max_columns, "max_columns"),
        )
        work, priors = Workspace(options), reader.covariances(prior, "The prior")
        groups = [
            Group(part, prior_belief(form, reader.dims, len(part), priors[part[0]], work))
            for part in partition(range(outputs), lambda output: operator_key(priors[output]))
        ]
        super().__init__(reader, options, groups)
        if mean is not None:
            self._groups = tuple(self._shifted(groups, mean, "The mean", work))
        self._tell(work)
        self.steps = 0
        self.log_likelihood: Array = np.zeros(outputs)
        self.records: list[StepRecord] | None = [] if record else None
        self._history: list[Memory] | None = [] if keep_history else None
        self._moves: tuple[Move, ...] = ()
        self._spent = Costs()
        self._surprise = 0.0

    def snapshot(self) -> Snapshot:
        """All that the filter holds, which later steps leave as it is."""
        return Snapshot(
            self._form, self.dims, self.outputs, self._options, self._groups, self.steps,
            self.log_likelihood, self._surprise, self._told, _as(tuple, self._history),
            self._moves, _as(tuple, self.records), self._spent,
        )  # fmt: skip

    def restore(self, snapshot: Snapshot) -> None:
        """Become the filter that `snapshot` describes."""
        self._form, self._reader = snapshot.form, ModelReader(snapshot.dims, snapshot.outputs)
        self._options, self._groups = snapshot.options, tuple(snapshot.groups)
        self.steps, self.log_likelihood = snapshot.steps, snapshot.log_likelihood
        self._surprise, self._told = snapshot.surprise, snapshot.warned
        self._history, self._moves = _as(list, snapshot.history), snapshot.pending_moves
        self.records, self._spent = _as(list, snapshot.records), snapshot.pending_costs

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> Self:
        """A new filter that carries on from `snapshot`."""
        kf = object.__new__(cls)
        kf.restore(snapshot)
        return kf

    @property
    def form(self) -> str:
        return self._form

    @property
    def tol(self) -> float:
        return self._options.rounding.tol

    @property
    def max_bond(self) -> int | None:
        return self._options.rounding.max_bond

    @property
    def budget(self) -> int:
        return self._options.budget

    @property
    def compression(self) -> str:
        return self._options.rounding.compression

    @property
    def optimize(self) -> Strategy:
        """The path optimiser. It can be changed at any time."""
        return self._options.strategy

    @optimize.setter
    def optimize(self, strategy: Strategy) -> None:
        self._options = self._options._replace(strategy=checked_strategy(strategy))

    def predict(self, transition: Any = None, noise: Any = None, *, control: Any = None) -> None:
        """Move on one step: M ← A M + control and P ← A P Aᵀ + W.

        Args:
            transition: A: a number (that multiple of the identity), one matrix per site, an MPO,
                or a plain or sparse N x N matrix. The identity by default.
            noise: W, in any shape that `prior` takes. Zero by default.
            control: A known input term, in any shape that `mean` takes.
        """
        if transition is None and noise is None and control is None:
            return
        began, work = perf_counter(), Workspace(self._options)
        with self._all_or_nothing(), one_thread:
            move = self._move(transition, noise)
            groups = [_predicted(group, move, work) for group in self._split_for(move)]
            if control is not None:
                groups = self._shifted(groups, control, "The control term", work)
            self._groups = tuple(groups)
            if self._history is not None:
                self._moves += (move,)
            if self.records is not None:
                self._spent = self._spent.plus(work, perf_counter() - began)
            self._tell(work)

    def update(self, C: Any, Y: Any, noise: Any) -> Step:
        """Take in the m x l measurements Y = C X + R.

        Args:
            C: An MPO, a list of factors that stands for their row-wise Kronecker product, or a
                plain or sparse m x N matrix.
            Y: Of shape (m, l). NaN or masked entries are missing.
            noise: R: a variance, one per output, or an array (m, m) or (m, m, l).
        """
        began, work = perf_counter(), Workspace(self._options)
        with self._all_or_nothing(), one_thread:
            rows, tasks = self._measurement(C, Y, noise)
            groups, outcomes = [], []
            for (outputs, belief), values, matrix in tasks:
                belief, outcome = update(belief, rows, values, matrix, work)
                groups.append(Group(outputs, belief))
                outcomes.append((outputs, outcome))
            self._groups, step = tuple(groups), Step(outcomes, self.dims, work.discarded)
            self.steps += 1
            self.log_likelihood = self.log_likelihood + step.log_likelihood
            worst = max([outcome.surprise for _, outcome in outcomes])
            self._surprise = running_surprise(self._surprise, worst, rows.count, self.steps, work)
            error = max([belief.variance_error() for _, belief in groups])
            check_variances(error, self.steps, self._told, work)
            if self._history is not None:
                evidence = tuple(_evidence(rows, outcome) for _, outcome in outcomes)
                self._history.append(Memory(self._moves, self._groups, evidence))
                self._moves = ()
            if self.records is not None:
                self.records.append(self._record(step, work, perf_counter() - began))
            self._tell(work)
            work.release()
        return step

    def run(
        self,
        C: Any,
        Y: Iterable[Any],
        noise: Any,
        *,
        transition: Any = None,
        process_noise: Any = None,
        control: Any = None,
        progress: bool | None = None,
    ) -> Run:
        """`predict` and then `update`, for each Y(t) of a sequence.

        Every argument but Y is either the same at all steps, or a function of the step's number.
        `progress` shows a bar; by default it does so on a terminal. If a step fails, the filter
        keeps the steps before it.
        """
        result = Run(np.zeros(self.outputs), [], [])
        if hasattr(Y, "iloc"):  # a DataFrame would iterate over its column names
            Y = real_array(Y, "Y", missing=True)
        hidden = None if progress is None else not progress
        for t, values in enumerate(tqdm(Y, unit="step", disable=hidden, leave=False)):
            A, W, known = (_at(part, t) for part in (transition, process_noise, control))
            try:
                with self._all_or_nothing():
                    self.predict(A, W, control=known)
                    step = self.update(_at(C, t), values, _at(noise, t))
            except Exception as error:
                error.add_note(f"This was step {t} of the run. The filter has the steps before it.")
                raise
            result.log_likelihood[:] += step.log_likelihood
            result.innovations.append(step.innovation)
            result.innovation_covs.append(step.innovation_cov)
        return result

    def smooth(self) -> list[State]:
        """The state at each update, given all of them. Needs `keep_history=True`."""
        if self._history is None:
            raise ValueError("Smoothing needs the past: make the filter with keep_history=True.")
        if not self._history:
            return []
        work = Workspace(self._options)
        with one_thread:
            tracks = [
                [Group(outputs, belief) for belief in smoothed(self._history, outputs, work)]
                for outputs, _ in self._history[-1].groups
            ]
        self._tell(work)
        return [State(self._reader, self._options, groups) for groups in zip(*tracks, strict=True)]

    def equations(self, C: Any, Y: Any, noise: Any) -> dict[str, EquationNetwork]:
        """The networks that `update` would contract, by name. The filter does not change."""
        rows, tasks = self._measurement(C, Y, noise)
        works = {group.outputs: Workspace(self._options) for group, _, _ in tasks}
        with one_thread:
            for group, values, matrix in tasks:
                update(group.belief, rows, values, matrix, works[group.outputs])
        return named_networks(works)

    def prediction_equations(
        self, transition: Any = None, noise: Any = None
    ) -> dict[str, EquationNetwork]:
        """The networks that `predict` would contract, by name. The filter does not change."""
        move, works = self._move(transition, noise), {}
        with one_thread:
            for group in self._split_for(move):
                works[group.outputs] = Workspace(self._options)
                _predicted(group, move, works[group.outputs])
        return named_networks(works)

    def __copy__(self) -> "KalmanFilter":
        """An independent filter, at almost no cost: beliefs never change, so they are shared."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.records, twin._history = copy.copy(self.records), copy.copy(self._history)
        return twin

    def __repr__(self) -> str:
        return f"<KalmanFilter {'; '.join(map(': '.join, facts(self).items()))}>"

    def _repr_html_(self) -> str:
        return html_table("KalmanFilter", facts(self))

    def _move(self, transition: Any, noise: Any) -> Move:
        noises = self._reader.covariances(noise, "The process noise")
        return Move(self._reader.transition(transition), noises)

    def _split_for(self, move: Move) -> list[Group]:
        return split(self._groups, lambda output: operator_key(move.noises[output]))

    def _shifted(self, groups: list[Group], term: Any, name: str, work: Workspace) -> list[Group]:
        first, *others = self._reader.vectors(term, name)
        return [Group(o, b.shifted([first[list(o)], *others], work)) for o, b in groups]

    def _measurement(
        self, C: Any, Y: Any, noise: Any
    ) -> tuple[Rows, list[tuple[Group, Array, Array]]]:
        """C, and for each group that can share an update, its columns of Y and its R."""
        rows = self._reader.rows(C)
        self._check_rows(rows.count)
        values = measured_values(Y, rows.count, self.outputs)
        noises = measurement_noise(noise, rows.count, self.outputs)
        groups: Sequence[Group] = self._groups
        if len(groups) < self.outputs:
            missing = np.isnan(values.T)
            if missing.any() or len(set(map(id, noises))) > 1:
                groups = split(groups, lambda o: (missing[o].tobytes(), noises[o].tobytes()))
        if len(groups) == 1:
            return rows, [(groups[0], values, noises[0])]
        return rows, [(g, values[:, list(g.outputs)], noises[g.outputs[0]]) for g in groups]

    def _record(self, step: Step, work: Workspace, seconds: float) -> StepRecord:
        spent, self._spent = self._spent.plus(work, seconds), Costs()
        results = (step.normalised_innovation, step.log_likelihood)
        return StepRecord(*self.sizes[:3], dict(spent.discarded), *results, *spent[1:])

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo whatever an error or Ctrl-C interrupts. Beliefs never change, so this is cheap."""
        before = vars(self).copy()
        lists = [(kept, len(kept)) for kept in (self._history, self.records) if kept is not None]
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported as an error
                yield
        except BaseException:
            vars(self).update(before)
            for kept, length in lists:
                del kept[length:]
            raise


def _at(value: Any, t: int) -> Any:
    return value(t) if callable(value) else value


def _as(kind: type, items: Sequence[Any] | None) -> Any:
    return None if items is None else kind(items)


def _predicted(group: Group, move: Move, work: Workspace) -> Group:
    noise = move.noises[group.outputs[0]]
    return Group(group.outputs, group.belief.predict(move.transition, noise, work))


def _evidence(rows: Rows, outcome: Outcome) -> Evidence | None:
    if outcome.factor is None:
        return None
    white_rows = stack(algebra.combined(outcome.whitener, cores_of(rows.stack)), "J", labels.ROW)
    factor = stack(outcome.factor.expanded(), "F", labels.WHITE_ROW)
    return Evidence(white_rows, outcome.white_innovation, factor)
