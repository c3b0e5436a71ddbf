"""Choosing one output's lags, rank and degree: a race between structures that grow by branches.

Effort is counted in arithmetic and not in seconds, so the result depends on the data alone.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from tnkf_graph.arrays import Array
from tnkf_graph.networks.linalg import one_thread
from tnkf_graph.volterra.low_rank import growth
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.iterated_update import iterate
from tnkf_graph.volterra.low_rank.request import Effort, Request
from tnkf_graph.volterra.low_rank.trial import Trial, root_mean_square
from tnkf_graph.volterra.regressors import Structure

_MOST_BRANCHES = 12
_PATIENCE = 3  # branches in a row that may fail to help
_PROGRESS = 0.02  # in log RMSE
NEARLY_AS_GOOD = 0.15
_OCCAM = 0.5  # added to the log RMSE for each coefficient per held-out sample


class Candidate(NamedTuple):
    """A model, its held-out errors, and how the models that it grew from have fared."""

    branches: Branches
    errors: Array
    loss: float
    lineage_loss: float = math.inf
    failures: int = 0

    @property
    def rmse(self) -> float:
        return root_mean_square(self.errors)


# A function that fits a model, and the structure or the candidate that it starts from.
Move = tuple[Callable[..., Branches], Any]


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

    def begin(self) -> None:
        """Fit the linear model of each starting structure."""
        self._score([(_linear, start) for start in self.starts])

    def run(self) -> None:
        rank = self.request.rank
        runners = sorted(self.scored, key=lambda runner: runner.loss)
        for level in range(_MOST_BRANCHES if rank is None else rank):
            if rank is None and level and self.spent > 0.7 * self.effort.work:
                break
            runners = self._score([(_grown, runner) for runner in runners])
            runners.sort(key=lambda runner: runner.lineage_loss)
            if rank is None:
                runners = [runner for runner in runners if runner.failures < _PATIENCE]
            runners = runners[: max(1, math.ceil(self.effort.field * 0.8**level))]
        improved = True
        while improved:
            leader, improved = self.ranked()[0], False
            for move in self._neighbours(leader.branches):
                if self.spent > self.effort.work:
                    return
                if self._score([(move, leader)])[0].loss < leader.loss - _PROGRESS / 4:
                    improved = True
                    break

    def ranked(self) -> list[Candidate]:
        allowed = [c for c in self.scored if self.request.rank in (None, c.branches.rank)]
        return sorted(allowed or self.scored, key=lambda candidate: candidate.loss)

    def best(self) -> Candidate:
        """The best, or a nearly as good one if only that one withstands larger inputs."""
        ranked = self.ranked()
        near = (c for c in ranked if c.loss < ranked[0].loss + NEARLY_AS_GOOD)
        return next((c for c in near if self.trial.withstands_more(c.branches)), ranked[0])

    def _neighbours(self, branches: Branches) -> Iterable[Callable[..., Branches]]:
        """Small changes to the leader: each thing that is open, up and down."""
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
            yield _Changed(branches.structure._replace(degree=min(degree + 2 + degree // 4, 15)))
        for change in changes:
            new = branches.structure._replace(**change)
            fits = new.past <= self.limit.past and new.width(1) > 1 + branches.integrating
            if fits and new.memory > 0 and new.feedback >= branches.integrating:
                yield _Changed(new)
        if request.rank is None:
            yield _grown
        if branches.rank > 1:
            yield _regrown

    def _score(self, moves: Sequence[Move]) -> list[Candidate]:
        jobs = (delayed(_made)(move, self.trial, self.request, self.effort) for move in moves)
        candidates = []
        for candidate in Parallel(self.n_jobs, return_as="generator")(jobs):
            candidates.append(candidate)
            self.scored.append(candidate)
            self.spent += self.trial.work(candidate.branches)
            self.on_scored()
        return candidates


def _made(move: Move, trial: Trial, request: Request, effort: Effort) -> Candidate:
    fitter, parent = move
    with one_thread, np.errstate(all="ignore"):
        branches = fitter(getattr(parent, "branches", parent), trial, request, effort)
        if request.degree is not None and branches.rank:
            problem = trial.training(branches.structure, branches.integrating)
            branches = growth.confined(branches, problem, request.degree, effort.iterations)
        errors = trial.errors(branches)
    # Of two near-equals the smaller is safer: the larger may have been lucky in the search.
    loss = math.log(root_mean_square(errors) + 1e-9) if len(errors) else 0.0
    loss += (_OCCAM / max(len(errors), 1) + 1e-5) * branches.size
    before, failures = getattr(parent, "lineage_loss", math.inf), getattr(parent, "failures", 0)
    failures = 0 if loss < before - _PROGRESS else failures + 1
    return Candidate(branches, errors, loss, min(loss, before), failures)


def _linear(start: tuple[Structure, bool], trial: Trial, *limits: Any) -> Branches:
    return growth.linear(trial.training(*start))


def _grown(branches: Branches, trial: Trial, request: Request, effort: Effort) -> Branches:
    degree = request.degree or max(branches.structure.degree, min(3 + 2 * branches.rank, 7))
    problem = trial.training(branches.structure, branches.integrating)
    return growth.with_a_branch(branches, problem, degree, effort.tries, effort.iterations)


def _regrown(branches: Branches, trial: Trial, request: Request, effort: Effort) -> Branches:
    """A way out of a local minimum: the least useful branch starts anew, or is dropped."""
    problem = trial.training(branches.structure, branches.integrating)
    fewer = [iterate(branches.without(j), problem, 3) for j in range(1, 1 + branches.rank)]
    best = iterate(min(fewer, key=problem.squares), problem, effort.iterations)
    if request.rank is None and problem.squares(best) < 1.02 * problem.squares(branches):
        return best
    return _grown(best, trial, request, effort)


@dataclass(frozen=True)
class _Changed:
    structure: Structure

    def __call__(
        self, branches: Branches, trial: Trial, request: Request, effort: Effort
    ) -> Branches:
        problem = trial.training(self.structure, branches.integrating)
        moved = growth.rescaled(branches.with_lags(self.structure), problem, self.structure.degree)
        return iterate(moved, problem, 2 * effort.iterations)
