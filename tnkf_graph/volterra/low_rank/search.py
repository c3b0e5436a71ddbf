"""Choosing one output's lags, rank and degree: a race between structures that grow by branches.

Effort is counted in arithmetic and not in seconds, so the result depends on the data alone.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from tnkf_graph.arrays import Array
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra.low_rank import growth
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.iterated_update import Problem, iterate
from tnkf_graph.volterra.low_rank.request import Effort, Request
from tnkf_graph.volterra.low_rank.trial import Trial, root_mean_square
from tnkf_graph.volterra.regressors import Structure
from tnkf_graph.volterra.simulation import LOUDER

_MOST_BRANCHES = 12
_PATIENCE = 3  # branches in a row that may fail to help
_PROGRESS = 0.02  # in log RMSE
NEARLY_AS_GOOD = 0.15
# A cubic is tried below the first error, in standard deviations. Below the second it is likely
# the system's law, which is worth a little log RMSE since it extrapolates.
_MAYBE_LAWFUL, _LAWFUL, _WORTH_A_LAW = 0.1, 0.02, 0.05
_INTEGRAL = 0.3  # in log RMSE
_BRANCH = 0.01  # what a branch must gain, since it is a further risk outside the training range
# An integral's held-out error is a few drifts, and mostly luck. So a branch must gain more, and a
# model is nearly as good from further behind.
_INTEGRAL_BRANCH, _INTEGRAL_NEARLY = 0.1, 1.0
_BRIEF = 16  # short runs to one of an integral's long ones
_OCCAM = 0.5  # added to the log RMSE for each coefficient per held-out sample


class Candidate(NamedTuple):
    """A model for each fold, their held-out errors, and how their forebears have fared."""

    models: tuple[Branches, ...]
    errors: Array
    loss: float
    lineage_loss: float
    failures: int

    @classmethod
    def of(
        cls, models: tuple[Branches, ...], errors: Array, parent: "Candidate | None"
    ) -> "Candidate":
        # Of two near-equals the smaller is safer: the larger may have been lucky in the search.
        loss = math.log(root_mean_square(errors) + 1e-9) if len(errors) else 0.0
        loss += (_OCCAM / max(len(errors), 1) + 1e-5) * models[0].size
        loss += (_INTEGRAL_BRANCH if models[0].integrating else _BRANCH) * models[0].rank
        if models[0].reach > 1 and loss < math.log(_LAWFUL):
            loss -= _WORTH_A_LAW
        before, failures = (parent.lineage_loss, parent.failures) if parent else (math.inf, 0)
        failures = 0 if loss < before - _PROGRESS else failures + 1
        return cls(models, errors, loss, min(loss, before), failures)

    @property
    def branches(self) -> Branches:
        """One of the models, which all have the same structure and rank."""
        return self.models[0]

    @property
    def rmse(self) -> float:
        return root_mean_square(self.errors)


class Bench(NamedTuple):
    """Where one fold's model is made."""

    trial: Trial
    fold: int
    request: Request
    effort: Effort

    def problem(self, like: Branches) -> Problem:
        return self.trial.training(self.fold, like.structure, like.integrating)


# Makes a model from its parent, if it has one.
Move = Callable[[Any, Bench], Branches]


@dataclass
class Search:
    trial: Trial
    request: Request
    effort: Effort
    starts: Sequence[tuple[Structure, bool]]
    limit: Structure
    n_jobs: int | None
    on_scored: Callable[[], object] = lambda: None
    scored: list[Candidate] = field(default_factory=list)
    spent: float = 0.0
    simplified: Candidate | None = None

    def begin(self) -> None:
        """Fit the linear model of each starting structure."""
        self._score([(partial(_linear, *start), None) for start in self.starts])

    def run(self) -> None:
        rank = self.request.rank
        runners = sorted(self._eligible(), key=lambda runner: runner.loss)
        for level in range(_MOST_BRANCHES if rank is None else rank):
            if rank is None and level and self.spent > 0.7 * self.effort.work:
                break
            runners = self._score([(_grown, runner) for runner in runners])
            runners.sort(key=lambda runner: runner.lineage_loss)
            if rank is None:
                runners = [runner for runner in runners if runner.failures < _PATIENCE]
            runners = runners[: max(1, math.ceil(self.effort.field * 0.8**level))]
        self._simplify()
        while self._improve():
            pass
        self._simplify()

    def ranked(self) -> list[Candidate]:
        eligible = self._eligible()
        allowed = [c for c in eligible if self.request.rank in (None, c.branches.rank)]
        return sorted(allowed or eligible, key=lambda candidate: candidate.loss)

    @property
    def integrates(self) -> bool:
        """Whether an integral does about as well as any linear model.

        Curves on the level of such an output can learn its course by heart, and fail on another.
        """
        lines = self.scored[: len(self.starts)]
        close = min(line.loss for line in lines) + _INTEGRAL
        return any(line.branches.integrating and line.loss < close for line in lines)

    def _eligible(self) -> list[Candidate]:
        must_integrate = self.integrates
        return [c for c in self.scored if c.branches.integrating or not must_integrate]

    def best(self) -> Candidate:
        """The best, or a nearly as good one if only that one withstands larger inputs.

        One that blows up on the training record itself gives way to any that does not.
        """
        ranked = self.ranked()
        near = ranked[0].loss + (_INTEGRAL_NEARLY if self.integrates else NEARLY_AS_GOOD)
        safe = (c for c in ranked if c.loss < near and self.withstands(c))
        sound = (c for c in ranked if self.withstands(c, 1.0))
        return next(chain(safe, sound), ranked[0])

    def withstands(self, candidate: Candidate, gain: float = LOUDER) -> bool:
        return any(self.trial.withstands(model, gain) for model in candidate.models)

    def _improve(self) -> bool:
        """Whether a small change to the leader helps, before the effort is spent."""
        leader = self.ranked()[0]
        for move in self._neighbours(leader):
            if self.spent > self.effort.work:
                return False
            if self._score([(move, leader)])[0].loss < leader.loss - _PROGRESS / 4:
                return True
        return False

    def _simplify(self) -> None:
        """Make dead time of the leader's idle lags, and try its curves as a law."""
        request, leader = self.request, self.ranked()[0]
        structure = leader.branches.structure
        if self.simplified is leader:
            return
        if request.delay is None and (idle := leader.branches.idle_lags()).any():
            memory = request.memory or structure.memory - int(idle.min())
            later = structure._replace(
                memory=memory, delay=tuple((structure.delay + idle).tolist())
            )
            if later.past <= self.limit.past:
                self._score([(partial(_changed, later), leader)])
        if request.degree is None:
            for law in range(growth.LAW, 1, -1):
                branches = (leader := self.ranked()[0]).branches
                is_next = (branches.reach > 1) == (
                    law < growth.LAW
                ) and branches.structure.degree > 2
                if branches.rank and is_next and leader.rmse < _MAYBE_LAWFUL:
                    self._score([(partial(_lawful, law), leader)])
        self.simplified = self.ranked()[0]

    def _neighbours(self, leader: Candidate) -> Iterable[Move]:
        """Small changes to the leader: each thing that is open, up and down."""
        branches = leader.branches
        request, (degree, memory, feedback, delay) = self.request, branches.structure
        changes: list[dict[str, Any]] = []
        if request.feedback is None:
            changes += [
                {"feedback": q}
                for q in (feedback - 1 - feedback // 6, feedback + 1 + feedback // 3)
            ]
        if request.memory is None and delay:
            changes += [{"memory": m} for m in (memory * 3 // 2 + 1, memory - 1 - memory // 4)]
        if request.delay is None and delay:
            longer = memory + (request.memory is None)
            earlier = request.allowed(np.subtract(delay, 1), self.trial.one_step)
            changes += [{"delay": earlier, "memory": longer}] * (earlier != delay)
            later = tuple(lag + 1 for lag in delay)
            changes += [{"delay": later, "memory": max(1, 2 * memory - longer)}]
        if branches.rank and request.degree is None:
            higher = min(degree + 2 + degree // 4, 15)
            yield partial(_changed, branches.structure._replace(degree=higher))
        for change in changes:
            new = branches.structure._replace(**change)
            fits = new.past <= self.limit.past and new.width(1) > 1 + branches.integrating
            if fits and new.memory > 0 and new.feedback >= branches.integrating:
                yield partial(_changed, new)
        if request.rank is None:
            yield from [_grown, _pruned][: 1 + (branches.rank > 1)]
        if branches.rank:
            yield _regrown

    def _score(self, moves: Sequence[tuple[Move, Candidate | None]]) -> list[Candidate]:
        trial, folds = self.trial, range(len(self.trial.held_out))
        benches = [Bench(trial, fold, self.request, self.effort) for fold in folds]
        jobs = (
            delayed(_made)(move, parent and parent.models[fold], benches[fold])
            for move, parent in moves
            for fold in folds
        )
        results, candidates = Parallel(self.n_jobs, return_as="generator")(jobs), []
        for _, parent in moves:
            models, errors = zip(*islice(results, len(folds)), strict=True)
            candidates.append(Candidate.of(models, np.concatenate(errors), parent))
            self.scored.append(candidates[-1])
            self.spent += trial.work(models[0])
            self.on_scored()
        next(results, None)  # lets joblib finish
        return candidates


def _made(move: Move, parent: Any, bench: Bench) -> tuple[Branches, Array]:
    with one_thread, np.errstate(all="ignore"):
        branches, degree = move(parent, bench), bench.request.degree
        if degree is not None and branches.rank:
            problem = bench.problem(branches)
            branches = growth.confined(branches, problem, degree, bench.effort.iterations)
        return branches, bench.trial.errors(bench.fold, branches)


def _linear(structure: Structure, integrating: bool, parent: None, bench: Bench) -> Branches:
    return growth.linear(bench.trial.training(bench.fold, structure, integrating))


def _grown(branches: Branches, bench: Bench) -> Branches:
    least = 0 if branches.reach > 1 else min(3 + 2 * branches.rank, 7)
    degree = bench.request.degree or max(branches.structure.degree, least)
    problem, effort = bench.problem(branches), bench.effort
    grown = growth.with_a_branch(branches, problem, degree, effort.tries, effort.iterations)
    if not branches.integrating or bench.trial.one_step:
        return grown
    # An integral's long runs have many local minima. Short ones show a kink, such as friction.
    length = max(30, bench.trial.track.horizon // _BRIEF)
    brief = bench.trial.training(bench.fold, branches.structure, True, length)
    start, degree = iterate(branches, brief, 5), bench.request.degree or max(degree, 7)
    other = growth.with_a_branch(start, brief, degree, effort.tries, effort.iterations)
    return min(iterate(other, problem, 2 * effort.iterations), grown, key=problem.squares)


def _pruned(branches: Branches, bench: Bench) -> Branches:
    """Without its least useful branch."""
    problem = bench.problem(branches)
    fewer = [iterate(branches.without(j), problem, 2) for j in range(1, 1 + branches.rank)]
    return iterate(min(fewer, key=problem.squares), problem, bench.effort.iterations)


def _regrown(branches: Branches, bench: Bench) -> Branches:
    """A way out of a local minimum."""
    regrown = _grown(_pruned(branches, bench), bench)
    return min(regrown, branches, key=bench.problem(branches).squares)


def _lawful(degree: int, branches: Branches, bench: Bench) -> Branches:
    return growth.confined(branches, bench.problem(branches), degree, 2 * bench.effort.iterations)


def _changed(structure: Structure, branches: Branches, bench: Bench) -> Branches:
    problem = bench.problem(moved := branches.with_lags(structure))
    if structure.feedback < branches.structure.feedback and not branches.integrating:
        moved = growth.imitating(moved, branches, bench.problem(branches))
    moved = growth.rescaled(moved, problem, structure.degree)
    return iterate(moved, problem, 2 * bench.effort.iterations)
