"""P = B − G Gᵀ: the covariance that there would be without data, less what the data explains.

B is an MPO and G a stack of columns, so the bonds are r where those of P itself are r².
"""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tnkf_graph.arrays import Array
from tnkf_graph.errors import ApproximationWarning, MemoryLimitError, Message
from tnkf_graph.kalman import equations
from tnkf_graph.kalman.forms import chain_belief
from tnkf_graph.kalman.forms.mpo import MpoCovariance
from tnkf_graph.kalman.forms.protocol import Digits, Operator, Sizes
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.workspace import Workspace
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks import algebra, frames, tucker
from tnkf_graph.networks.chains import (
    MPO,
    Cores,
    bonds_of,
    cores_of,
    numbers_in,
    operator,
    stack,
)
from tnkf_graph.networks.labels import FACTOR_COLUMN, WHITE_ROW
from tnkf_graph.networks.linalg import ROUND_OFF, eigh, kept_rank, norm, qr
from tnkf_graph.networks.products import Equation
from tnkf_graph.networks.rounding import Rounding, rounded
from tnkf_graph.networks.tucker import Tucker

_FRAME_ERROR = 1e-12
_UNCANCELLED = 0.03  # of G's rounding error: in a variance, those of the columns mostly cancel
_GROWTH = 1.45  # of a bond, before G is rounded again
_MOST_SLACK = 4  # on tol, while max_columns binds
# B starts again from P once it is this many times P, and this many times what it started as.
_MOST_OVER_P, _MOST_OVER_START = 1e3, 10


@dataclass(frozen=True, eq=False)
class DowndateCovariance:
    """B and a right-canonical G, which is None until the first update.

    Attributes:
        first_trace: The trace that B started with.
        pruned_to: How many columns G had when they were last compressed.
        rounded_bonds: The width of G's frame, and its bonds, after the last rounding.
        blur: The largest relative rounding error in G so far.
        dropped: The share of G Gᵀ that the last pruning took.
    """

    prior: MPO
    first_trace: float
    factor: Tucker | None = None
    pruned_to: int = 0
    rounded_bonds: tuple[int, ...] | None = None
    blur: float = 0.0
    dropped: float = 0.0

    @classmethod
    def of(cls, cores: Cores) -> Self:
        prior = operator(cores, "B")
        return cls(prior, chain_belief.trace(prior))

    def predict(self, transition: Operator, noise: Operator, work: Workspace) -> Self:
        prior = operator(chain_belief.propagated("B", self.prior, transition, noise, work), "B")
        moved = replace(self, prior=prior)
        if self.factor is None:
            return moved
        columns, frame = self.factor
        product = equations.moved("G", columns, FACTOR_COLUMN, transition)
        if isinstance(transition, float):
            cores = [work.first_core(product), *cores_of(columns)[1:]]
        else:
            allowance = 0.5 * work.options.rounding.tol * math.sqrt(self.traces[1])
            cores, within, lost = _applied(product, frame, allowance, work)
            if lost > work.options.rounding.tol * norm(cores[0]):  # A has shrunk G a good deal
                cores, within, lost = _applied(product, frame, 0.0, work)
            work.note_discarded("G", lost / (norm(cores[0]) or 1.0))
            frame = within
        moved = moved._holding(cores, frame, 0.0, work)
        # Under an unstable A, B outgrows P without bound, and their difference loses its digits.
        limits = _MOST_OVER_START * self.first_trace, _MOST_OVER_P * moved.trace()
        if moved.traces[0] > max(self.traces[0], *limits):
            with contextlib.suppress(MemoryLimitError):
                return self.of(work.round("B", work.factorising(moved.cores, work)))
        return moved

    def project(self, rows: Rows, work: Workspace) -> tuple[Array, Array]:
        equation = equations.innovation_covariance(rows.tucker, "B", self.prior, " − CG CGᵀ")
        signal = work.value(equation)
        resolution = chain_belief.resolution(self.blur) * np.abs(signal.diagonal())
        if self.factor is not None:
            overlap = work.shared_value(equations.overlap(rows.tucker, "G", self.factor))
            signal = signal - overlap @ overlap.T
        return signal, resolution

    def condition(self, rows: Rows, whitener: Array, work: Workspace) -> tuple[Self, Tucker]:
        product = equations.prior_gain(self.prior, rows.tucker.stack)
        reach = math.sqrt(self.traces[1]) / norm(whitener)
        allowance = 0.25 * work.options.rounding.tol * reach
        (first, *tail), frame, lost = _applied(product, rows.tucker.frame, allowance, work)
        work.note_discarded("G", lost and lost / reach)
        term = [algebra.times_left(whitener, first), *tail]
        # F is a difference, so its round-off is set by the size of its parts and not by its own.
        parts = norm(whitener * list(map(norm, first)))
        if self.factor is None:
            cores = factor = term
        else:
            known = whitener @ work.shared_value(equations.overlap(rows.tucker, "G", self.factor))
            factor, cores, frame = self._appended(term, frame, known, parts, work)
        factor_stack = Tucker(stack(factor, "F", WHITE_ROW), frame)
        work.equations.append(equations.covariance_update(factor_stack, ", kept as G = (G, F)"))

        # Pruning whenever the count has doubled costs a constant per column.
        doubled, updated = len(cores[0]) > 2 * self.pruned_to + 16, self
        if doubled or len(cores[0]) > (work.options.max_columns or math.inf):
            first, dropped = work.factorising(_pruned, cores[0], work)
            cores = [first, *cores[1:]]
            since = None if doubled else self.rounded_bonds
            updated = replace(self, pruned_to=len(cores[0]), rounded_bonds=since, dropped=dropped)
        return updated._holding(cores, frame, ROUND_OFF * parts, work), factor_stack

    def _appended(
        self, term: Cores, own: Array | None, known: Array, parts: float, work: Workspace
    ) -> tuple[Cores, Cores, Array | None]:
        """F = `term` − `known` G, then (G, F), and the frame that both are within."""
        assert self.factor is not None
        if not work.in_frames:
            base = self.factor.expanded()
            difference = algebra.added(tucker.expanded(term, own), algebra.combined(-known, base))
            new = work.round("F", difference, ROUND_OFF * parts)
            return new, algebra.concatenated(base, new), None
        base, frame, tol = cores_of(self.factor.stack), self.factor.frame, self._rounding(work).tol
        # G's frames carry round-off of their own, which dividing by √S would turn into bonds.
        misfit = max(ROUND_OFF, min(tol, _FRAME_ERROR)) * parts
        allowance = max(misfit, 0.5 * tol * norm(base[0]))
        merged, frame = work.factorising(tucker.merge, base, frame, term, own, allowance)
        added = merged.term - algebra.times_left(known, merged.base)
        cores = merged.around(np.concatenate([merged.base, added]))
        work.note_discarded("G", merged.discarded / (norm(cores[0]) or 1.0))
        return merged.around(added), cores, frame

    def _rounding(self, work: Workspace) -> Rounding:
        """Bonds need not keep detail far below what `max_columns` throws away at every step."""
        rounding = work.options.rounding
        if self.dropped <= rounding.tol:
            return rounding
        return replace(rounding, tol=min(self.dropped, _MOST_SLACK * rounding.tol))

    def _holding(self, cores: Cores, frame: Array | None, floor: float, work: Workspace) -> Self:
        """With these columns as G, rounded if that is due."""
        rounding, since, widths = self._rounding(work), self.rounded_bonds, tucker.widths(cores)
        too_wide = max(widths[1:], default=1) > (rounding.max_bond or math.inf)
        if not work.in_frames:
            cores = work.round("G", cores, floor)
        elif since is None or too_wide or frames.overgrown(widths, since, _GROWTH):
            if frame is None and widths[0] >= tucker.LEAST_SITE and len(cores) > 1:
                frame = np.eye(widths[0])
            result, frame = work.factorising(
                tucker.rounded_about_lead, cores, frame, rounding, floor
            )
            cores = work.account("G", result)
            since = tucker.widths(cores)
        factor = Tucker(stack(cores, "G", FACTOR_COLUMN), frame)
        blur = max(self.blur, work.discarded.get("G", 0.0))
        return replace(self, factor=factor, rounded_bonds=since, blur=blur)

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
        return variances - np.sum(self.factor.entries(digits) ** 2, axis=1)

    @cached_property
    def traces(self) -> tuple[float, float]:
        """Those of B and of G Gᵀ."""
        size = 0.0 if self.factor is None else norm(cores_of(self.factor.stack)[0])
        return chain_belief.trace(self.prior), size * size

    def trace(self) -> float:
        return self.traces[0] - self.traces[1]

    def rounding_error(self, work: Workspace) -> float:
        in_prior, in_factor = (work.discarded.get(name, 0.0) for name in "BG")
        return math.hypot(in_prior * self.traces[0], _UNCANCELLED * in_factor * self.traces[1])

    def cores(self, work: Workspace) -> Cores:
        if self.factor is None:
            return cores_of(self.prior)
        return minus_outer(self.prior, self.factor.expanded(), work)

    def sizes(self) -> Sizes:
        if self.factor is None:
            return Sizes((), (1,) * (self.prior.L - 1), 0, numbers_in(self.prior))
        columns, frame = self.factor
        numbers = (
            numbers_in(self.prior) + numbers_in(columns) + (0 if frame is None else frame.size)
        )
        return Sizes((), bonds_of(columns), len(cores_of(columns)[0]), numbers)


def minus_outer(prior: MPO, factor: Cores, work: Workspace) -> Cores:
    """B − G Gᵀ as one MPO, for a right-canonical G."""
    _check_square_fits(factor)
    # ‖B‖ dwarfs G Gᵀ in a large state, and rounding at tol would swallow it.
    exact = Workspace(work.options._replace(rounding=Rounding(tol=0.0)))
    start = MpoCovariance.of(rounded(cores_of(prior), exact.options.rounding).cores)
    cores = start.minus_outer(stack(factor, "G", FACTOR_COLUMN), exact).cores(exact)
    if "swallowed" in exact.concerns:
        work.concerns["unresolved"] = unresolved()
    return cores


def unresolved() -> ApproximationWarning:
    return ApproximationWarning(
        "One MPO cannot tell this covariance from rounding errors in the prior, which is far "
        "larger. "
        + Message("Read variances with observe() or entries() instead.", "Leave out --covariance.")
    )


def _applied(
    product: Equation, frame: Array | None, allowance: float, work: Workspace
) -> tuple[Cores, Array | None, float]:
    """An operator times a stack in `frame`: right-canonical cores, their frame, the norm lost."""
    if frame is None:
        return work.chain(product), None, 0.0
    matrix, vectors = product.operands
    wide = work.value(equations.moved_frame(product, frame))
    core_at, lost = work.lazy(product), 0.0
    carry, tail = work.factorising(algebra.right_canonical_tail, core_at, product.sites)
    if allowance and work.in_frames and carry is not None and wide.shape[2] > 1:
        sides = np.moveaxis(wide, 2, 0), carry.reshape(wide.shape[2], -1, carry.shape[1])
        frame, change, tail, lost = work.factorising(
            tucker.narrowed, vectors.arrays[0], *sides, tail, allowance
        )
        carry = carry @ change
    else:
        frame = work.factorising(qr, wide.reshape(len(wide), -1))[0]
    within = matrix._replace(arrays=[algebra.times_left(frame.T, wide), *matrix.arrays[1:]])
    first = work.lazy(product._replace(operands=(within, vectors)))(0, carry, "right")
    return [first, *tail], frame, lost


def _pruned(first: Array, work: Workspace) -> tuple[Array, float]:
    """G's first core without the columns that no longer matter. Dropping one only enlarges P."""
    columns = first.reshape(len(first), -1)
    weights, directions = eigh(columns @ columns.T)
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
                "too small. Such losses add up over the steps, and variance_error follows their "
                "sum. Raise max_columns to meet tol."
            ),
        )
    return algebra.times_left(directions[:, :kept].T.copy(), first), lost if kept < needed else 0.0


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
