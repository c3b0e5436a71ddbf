"""The data on which the candidates for one output are fitted, and then judged by free runs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.volterra.folds import FOLDS, Folds
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.iterated_update import Problem, iterate
from tnkf_graph.volterra.low_rank.stretches import LENGTH, Stretches, Track
from tnkf_graph.volterra.regressors import Mask, Structure
from tnkf_graph.volterra.simulation import LOUDER, RUNAWAY, loudest_allowed

_REFITTING = 4  # iterations, in which a model forgets the fold that it is then judged on
# With too few starts a model can hide modes that only another start would excite.
_STARTS, _SHORTEST = 12, 100


@dataclass(frozen=True, eq=False)
class Trial:
    """A long record holds out one fold. A short one is cross-validated over all of them.

    Attributes:
        most: About how many samples a candidate is fitted to.
        one_step: Free runs cannot judge this system, so each prediction is one step ahead.
    """

    track: Track
    folds: Folds
    most: int
    one_step: bool = False

    @cached_property
    def is_long(self) -> bool:
        return bool(np.count_nonzero(self.folds.labels >= 0) * (1 - 1 / FOLDS) > self.most)

    @property
    def samples(self) -> int:
        return min(self.most, int(self.track.measured.sum()))

    @cached_property
    def held_out(self) -> list[Mask]:
        folds = [FOLDS // 2] if self.is_long else range(FOLDS)
        return [mask for fold in folds if (mask := self.folds.labels == fold).any()]

    def whole(self, like: Branches, n_jobs: int | None = 1) -> Problem:
        """All of the record."""
        return Problem(self._stretches(like.structure, None), like.integrating, n_jobs)

    def training(self, structure: Structure, integrating: bool) -> Problem:
        if not self.is_long:
            return Problem(self._stretches(structure, None), integrating)
        chosen = self.folds.distinct(self.most * FOLDS // (FOLDS - 1)) & ~self.held_out[0]
        return Problem(self._stretches(structure, chosen, self.most), integrating)

    def tests(self, structure: Structure) -> list[Stretches]:
        """The held-out runs, which are the same whatever the structure."""
        length = 1 if self.one_step else self.track.horizon
        most = self.most * (FOLDS if length > LENGTH else 1)
        return [self.track.stretches(structure, mask, length, most) for mask in self.held_out]

    def errors(self, branches: Branches) -> Array:
        """The errors of the held-out runs, each by a model that has not learnt from it."""
        errors = []
        for mask, test in zip(self.held_out, self.tests(branches.structure), strict=True):
            model = branches
            if not self.is_long and len(rest := self._stretches(branches.structure, ~mask)):
                model = iterate(branches, Problem(rest, branches.integrating), _REFITTING)
            errors += [batch.run(model)[1][batch.scored] for batch in test]
        return np.nan_to_num(np.concatenate([[], *errors]), nan=RUNAWAY).clip(-RUNAWAY, RUNAWAY)

    def work(self, branches: Branches) -> float:
        """What fitting and judging such a model costs, in about seconds of one core."""
        fits = 1 if self.is_long else 1.5
        return fits * (
            0.03 + self.samples * (6e-10 * branches.size**2 + 2e-7 * branches.size + 5e-6)
        )

    def long_runs(self, structure: Structure) -> Stretches:
        return self.track.stretches(structure, None, 4 * LENGTH, 4 * self.most)

    def withstands_more(self, branches: Branches) -> bool:
        """Whether free runs stay in bounds when the inputs are half as large again."""
        if self.one_step or not branches.structure.feedback:
            return True
        stretches = self.long_runs(branches.structure)
        inputs = slice(1, branches.filters.shape[1] - branches.structure.feedback)
        filters = branches.filters.copy()
        filters[:, inputs] *= LOUDER
        louder = replace(branches, filters=filters)
        bound = max(loudest_allowed(np.abs(batch.targets)) for batch in stretches)
        bound *= 10 if branches.integrating else 1
        return all(np.abs(batch.run(louder)[0].outputs).max() < bound for batch in stretches)

    def _stretches(
        self, structure: Structure, chosen: Mask | None, most: int | None = None
    ) -> Stretches:
        length = int(np.clip(self.samples // _STARTS, _SHORTEST, LENGTH))
        length = length * self.track.horizon // LENGTH
        return self.track.stretches(structure, chosen, 1 if self.one_step else length, most)


def root_mean_square(errors: Array) -> float:
    return math.sqrt(errors @ errors / len(errors)) if len(errors) else math.nan
