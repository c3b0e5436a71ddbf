"""The data on which the candidates for one output are fitted, and then judged by free runs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.volterra.folds import FOLDS, Folds
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.low_rank.iterated_update import Problem
from tnkf_graph.volterra.low_rank.stretches import LENGTH, Stretches, Track
from tnkf_graph.volterra.regressors import Structure
from tnkf_graph.volterra.simulation import LOUDER, RUNAWAY, loudest_allowed

_ORDER = (2, 4, 0, 3, 1)  # in which folds are held out
# With too few starts a model can hide modes that only another start would excite.
_STARTS, _SHORTEST = 12, 100


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate is one model for each held-out fold: five on a short record, one on a long.

    Each model is grown without its fold from the start. One that had seen the fold and was only
    refitted without it would remember, and large models would look better than they are.

    Attributes:
        most: About how many samples a candidate's models are fitted to, together.
        one_step: Free runs cannot judge this system, so each prediction is one step ahead.
    """

    track: Track
    folds: Folds
    most: int
    one_step: bool = False

    @cached_property
    def samples(self) -> int:
        """How many a model is fitted to."""
        return min(self.most, int(np.count_nonzero(self.folds.labels >= 0) * (1 - 1 / FOLDS)) + 1)

    @cached_property
    def held_out(self) -> list[Mask]:
        masks = [mask for fold in _ORDER if (mask := self.folds.labels == fold).any()]
        return masks[: self.most // self.samples] or [np.zeros(len(self.track.u), bool)]

    def whole(self, like: Branches, n_jobs: int | None = 1) -> Problem:
        """All of the record."""
        return Problem(self._stretches(like.structure), like.integrating, n_jobs)

    def training(
        self, fold: int, structure: Structure, integrating: bool, length: int | None = None
    ) -> Problem:
        chosen = self.folds.distinct(self.most * FOLDS // (FOLDS - 1)) | (self.folds.labels < 0)
        stretches = self._stretches(structure, chosen & ~self.held_out[fold], self.most, length)
        return Problem(stretches if len(stretches) else self._stretches(structure), integrating)

    def tests(self, structure: Structure) -> list[Stretches]:
        """The held-out runs, which are the same whatever the structure."""
        if self.one_step:
            return [self.track.stretches(structure, mask, 1, self.most) for mask in self.held_out]
        # A run that comes from afar shows a drift that one fold alone would not.
        lead = max(LENGTH, self.track.horizon)
        most = self.most * (1 + lead // LENGTH)
        return [self.track.stretches(structure, m, 2 * lead, most, lead) for m in self.held_out]

    def errors(self, fold: int, branches: Branches) -> Array:
        test = self.tests(branches.structure)[fold]
        errors = np.concatenate([[], *(batch.run(branches)[1][batch.scored] for batch in test)])
        return np.nan_to_num(errors, nan=RUNAWAY).clip(-RUNAWAY, RUNAWAY)

    def work(self, branches: Branches) -> float:
        """What fitting and judging such a model costs, in about seconds of one core."""
        per_sample = 6e-10 * branches.size**2 + 2e-7 * branches.size + 5e-6
        return len(self.held_out) * (0.03 + self.samples * per_sample) / (1 if branches.rank else 3)

    def long_runs(self, structure: Structure) -> Stretches:
        return self.track.stretches(structure, None, 4 * self.most, 4 * self.most)

    def withstands(self, branches: Branches, gain: float = LOUDER) -> bool:
        """Whether free runs stay in bounds when the inputs are that many times as large."""
        if self.one_step or not branches.structure.feedback:
            return True
        stretches = self.long_runs(branches.structure)
        inputs = slice(1, branches.filters.shape[1] - branches.structure.feedback)
        filters = branches.filters.copy()
        filters[:, inputs] *= gain
        louder = replace(branches, filters=filters)
        bound = max(loudest_allowed(np.abs(batch.targets)) for batch in stretches)
        bound *= 10 if branches.integrating else 1
        return all(np.abs(batch.run(louder)[0].outputs).max() < bound for batch in stretches)

    def _stretches(
        self,
        structure: Structure,
        chosen: Mask | None = None,
        most: int | None = None,
        length: int | None = None,
    ) -> Stretches:
        usual = int(np.clip(self.samples // _STARTS, _SHORTEST, LENGTH))
        length = length or max(usual, self.track.horizon)
        return self.track.stretches(structure, chosen, 1 if self.one_step else length, most)


def root_mean_square(errors: Array) -> float:
    return math.sqrt(errors @ errors / len(errors)) if len(errors) else math.nan
