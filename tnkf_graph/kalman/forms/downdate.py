"""P = B − G Gᵀ: the covariance that there would be without data, less what the data explains.

B is an MPO and G a stack of columns, so the bonds are r where those of P itself are r².
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import ApproximationWarning, MemoryLimitError, Message
from tnkf_graph.kalman import equations
from tnkf_graph.kalman.forms import chain_belief
from tnkf_graph.kalman.forms.mpo import MpoCovariance
from tnkf_graph.kalman.forms.protocol import Digits, Operator, Sizes
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks import algebra, frames
from tnkf_graph.networks.chains import (
    MPO,
    MPS,
    Cores,
    bonds_of,
    cores_of,
    numbers_in,
    operator,
    stack,
)
from tnkf_graph.networks.labels import FACTOR_COLUMN, ROW, STATE, SUMMED, WHITE_ROW
from tnkf_graph.networks.linalg import ROUND_OFF, eigh, kept_rank, norm
from tnkf_graph.networks.products import Equation, Operand
from tnkf_graph.networks.rounding import Rounding, rounded

_FRAME_ERROR = 1e-12
_MOST_GROWTH = 1e3  # of B over P, before B starts again from P


@dataclass(frozen=True, eq=False)
class DowndateCovariance:
    """B and a right-canonical G, which is None until the first update.

    Attributes:
        pruned_to: How many columns G had when they were last compressed.
        blur: The largest relative rounding error in G so far.
    """

    prior: MPO
    factor: MPS | None = None
    pruned_to: int = 0
    blur: float = 0.0

    @classmethod
    def of(cls, cores: Cores) -> Self:
        return cls(operator(cores, "B"))

    def predict(self, transition: Operator, noise: Operator, work: Workspace) -> Self:
        prior = operator(chain_belief.propagated("B", self.prior, transition, noise, work), "B")
        if self.factor is None:
            return replace(self, prior=prior)
        factor = chain_belief.moved("G", self.factor, FACTOR_COLUMN, transition, work)
        blur = max(self.blur, work.discarded.get("G", 0.0))
        moved = replace(self, prior=prior, factor=factor, blur=blur)
        # Under an unstable A, B outgrows P without bound, and their difference loses its digits.
        if chain_belief.trace(prior) > max(
            chain_belief.trace(self.prior), _MOST_GROWTH * moved.trace()
        ):
            with contextlib.suppress(MemoryLimitError):
                return self.of(work.round("B", work.factorising(moved.cores, work)))
        return moved

    def project(self, rows: MPS, work: Workspace) -> tuple[Array, Array]:
        signal = work.value(equations.innovation_covariance(rows, "B", self.prior, " − CG CGᵀ"))
        resolution = chain_belief.resolution(self.blur) * np.abs(signal.diagonal())
        if self.factor is not None:
            overlap = work.shared_value(equations.overlap(rows, "G", self.factor))
            signal = signal - overlap @ overlap.T
        return signal, resolution

    def condition(self, rows: MPS, whitener: Array, work: Workspace) -> tuple[Self, MPS]:
        # Each row of B Cᵀ is weighed by how much of it reaches F, so that one cutoff serves all.
        weights = np.sqrt(np.sum(whitener**2, axis=0))
        mixing = whitener / np.where(weights > 0, weights, 1.0)
        first, *tail = work.chain(_prior_gain(self.prior, rows))
        term = [first * weights[:, None, None], *tail]
        # F is a difference, so its round-off is set by the size of this term and not by its own.
        floor = ROUND_OFF * norm(term[0])

        if self.factor is None:
            cores = factor = algebra.combined(mixing, term)
        elif not work.in_frames:
            base = cores_of(self.factor)
            overlap = work.shared_value(equations.overlap(rows, "G", self.factor))
            both = algebra.combined(mixing, term), algebra.combined(-whitener @ overlap, base)
            factor = work.round("F", algebra.added(*both), floor * norm(mixing))
            cores = work.round("G", algebra.concatenated(base, factor), floor)
        else:
            base, tol = cores_of(self.factor), work.options.rounding.tol
            # G's frames carry round-off of their own, which dividing by √S would turn into bonds.
            misfit = min(tol, _FRAME_ERROR) * norm(term[0])
            allowance = max(floor, misfit, 0.5 * tol * norm(base[0]) / norm(mixing))
            lazy_term = algebra.lazy(work.factorising(algebra.left_canonical, term))
            merged = work.factorising(frames.merge, base, 0, lazy_term, allowance)
            overlap = work.shared_value(equations.overlap(rows, "G", self.factor))
            new = algebra.times_left(mixing, merged.term)
            new -= algebra.times_left(whitener @ overlap, merged.base)
            factor, cores = merged.around(new), merged.around(np.concatenate([merged.base, new]))
            work.note_discarded("G", merged.discarded / (norm(cores[0]) or 1.0))

        factor_stack = stack(factor, "F", WHITE_ROW)
        work.equations.append(equations.covariance_update(factor_stack, ", kept as G = (G, F)"))
        return self._with_factor(cores, floor, work), factor_stack

    def _with_factor(self, cores: Cores, floor: float, work: Workspace) -> Self:
        pruned_to, options = self.pruned_to, work.options
        # Pruning whenever the count has doubled costs a constant per column.
        prune = len(cores[0]) > min(2 * pruned_to + 16, options.max_columns or np.inf)
        if prune:
            cores = [work.factorising(_pruned, cores[0], work), *cores[1:]]
            pruned_to = len(cores[0])
        # The frames grew only as far as the new columns need, so bonds can fall only by pruning.
        widest = max(core.shape[2] for core in cores)
        if prune or self.factor is None or widest > (options.rounding.max_bond or widest):
            cores = work.round("G", cores, floor)
        factor, blur = stack(cores, "G", FACTOR_COLUMN), work.discarded.get("G", 0.0)
        return replace(self, factor=factor, pruned_to=pruned_to, blur=max(self.blur, blur))

    def variances(self, factors: list[Array], work: Workspace) -> Array:
        variances = work.value(equations.row_kronecker_variances(factors, self.prior, "B"))
        if self.factor is None:
            return variances
        overlap = work.value(
            equations.row_kronecker_times(factors, self.factor, "G", FACTOR_COLUMN)
        )
        return variances - np.sum(overlap**2, axis=1)

    def diagonal_entries(self, digits: Digits) -> Array:
        variances = chain_belief.diagonal_entries(self.prior, digits)
        if self.factor is None:
            return variances
        return variances - np.sum(algebra.entries(cores_of(self.factor), digits) ** 2, axis=1)

    def trace(self) -> float:
        explained = 0.0 if self.factor is None else norm(cores_of(self.factor)[0]) ** 2
        return chain_belief.trace(self.prior) - explained

    def cores(self, work: Workspace) -> Cores:
        if self.factor is None:
            return cores_of(self.prior)
        _check_square_fits(cores_of(self.factor))
        # ‖B‖ dwarfs G Gᵀ in a large state, and rounding at tol would swallow it.
        exact = Workspace(work.options._replace(rounding=Rounding(tol=0.0)))
        prior = MpoCovariance.of(rounded(cores_of(self.prior), exact.options.rounding).cores)
        cores = prior.minus_outer(self.factor, exact).cores(exact)
        if "swallowed" in exact.concerns:
            work.concerns["unresolved"] = unresolved()
        return cores

    def sizes(self) -> Sizes:
        if self.factor is None:
            return Sizes((), (1,) * (self.prior.L - 1), 0, numbers_in(self.prior))
        numbers = numbers_in(self.prior) + numbers_in(self.factor)
        return Sizes((), bonds_of(self.factor), len(cores_of(self.factor)[0]), numbers)


def unresolved() -> ApproximationWarning:
    return ApproximationWarning(
        "One MPO cannot tell this covariance from rounding errors in the prior, which is far "
        "larger. Read variances with observe() or entries() instead."
    )


def _prior_gain(prior: MPO, rows: MPS) -> Equation:
    operands = (
        Operand.chain("B", prior, STATE, SUMMED),
        Operand.chain("C", rows, SUMMED, lead=ROW),
    )
    return Equation("F", "F = ([B Cᵀ] − G CGᵀ) Zᵀ", operands, (ROW,), (STATE,))


def _pruned(first: Array, work: Workspace) -> Array:
    """G's first core without the columns that no longer matter. Dropping one only enlarges P."""
    columns = first.reshape(len(first), -1)
    scale = norm(columns) or 1.0
    weights, directions = eigh((columns / scale) @ (columns / scale).T)
    weights, directions = np.maximum(weights[::-1], 0), directions[:, ::-1]
    options = work.options
    needed = max(1, kept_rank(weights, max(options.rounding.tol, ROUND_OFF) * norm(weights)))
    kept = min(needed, options.max_columns or needed)
    lost = norm(weights[kept:]) / (norm(weights) or 1.0)
    work.note_discarded("columns", lost)
    if kept < needed:
        work.concerns.setdefault(
            "max_columns",
            ApproximationWarning(
                f"max_columns={kept} dropped {lost:.1e} of what the data has explained, more than "
                "tol. The filter forgets that much, so its variances are too large rather than "
                "too small. Raise max_columns to meet tol."
            ),
        )
    return algebra.times_left(directions[:, :kept].T, first)


def _check_square_fits(factor: Cores) -> None:
    """Refuse G Gᵀ before the first of its cores is built."""
    left, largest = 1, 0
    for core in factor:
        _, size, right = core.shape
        largest = max(largest, left * size**2 * right**2)
        left = min(left * size**2, right**2)
    check_allocation(
        6 * largest,
        "The covariance as one MPO, whose bonds are the squares of its factor's,",
        Message(
            "Read variances with observe(), entries() or total_variance() instead",
            "Leave out --covariance",
        ),
    )
