"""The square-root form: P = α (I − Q Qᵀ) + Q L Lᵀ Qᵀ and M = Q X, where the prior is α I.

Data can only inform the span of the rows of C that have been seen. Q is a basis of that span, and
inside it an ordinary square-root filter runs on k x k matrices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.convert.kronecker import multiple_of
from tnkf_graph.errors import ApproximationWarning, Message
from tnkf_graph.kalman import equations
from tnkf_graph.kalman.forms import basis as bases
from tnkf_graph.kalman.forms import chain_belief, sqrt_equations
from tnkf_graph.kalman.forms.basis import Basis, Factors
from tnkf_graph.kalman.forms.downdate import minus_outer, unresolved
from tnkf_graph.kalman.forms.protocol import Correction, Digits, Forecast, Operator, Sizes
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.kalman.whitening import too_few_digits
from tnkf_graph.kalman.workspace import Options, Workspace
from tnkf_graph.networks import algebra
from tnkf_graph.networks.chains import (
    MPS,
    Cores,
    cores_of,
    kronecker_cores,
    numbers_in,
    operator,
    stack,
    zero_cores,
)
from tnkf_graph.networks.labels import FACTOR_COLUMN, OUTPUT
from tnkf_graph.networks.linalg import ROUND_OFF, eigh, psd_root
from tnkf_graph.networks.products import Equation
from tnkf_graph.networks.rounding import Rounding, rounded


@dataclass(frozen=True, eq=False)
class SqrtBelief:
    """The parts of the formulas above.

    Attributes:
        variance: α.
        mean: X, of shape (k, l).
        root: L, square but not triangular.
        prior_roots: For a Kronecker prior, a square root of each site's matrix.
        offset: The part of M that comes from an initial mean or a known input, not from data.
        waiting: The latest rows that the full basis could not represent.
    """

    variance: float
    basis: Basis
    mean: Array
    root: Array
    prior_roots: list[Array] | None = None
    offset: MPS | None = None
    waiting: Factors | None = None

    @property
    def dims(self) -> list[int]:
        return [rows.shape[1] for rows in self.basis.rows]

    @cached_property
    def row_weights(self) -> Array:
        """The mean as a combination of the stored rows."""
        return self.basis.row_weights(self.mean)

    def select(self, outputs: Sequence[int]) -> Self:
        offset = None if self.offset is None else chain_belief.selected(self.offset, outputs)
        return replace(self, mean=self.mean[:, list(outputs)], offset=offset)

    def predict(self, transition: Operator, noise: Operator, work: Workspace) -> Self:
        a, q = self.as_multiples(transition, noise)
        mean = work.value(sqrt_equations.scaled("M+", "X", self.mean, OUTPUT, a))
        root = work.value(sqrt_equations.scaled("P+", "L", self.root, FACTOR_COLUMN, a))
        if q and len(root):
            covariance = root @ root.T
            covariance[np.diag_indices(len(root))] += q
            root = np.ascontiguousarray(work.factorising(psd_root, covariance))
        offset = self.offset
        if offset is not None:
            offset = stack(
                algebra.combined(a * np.eye(mean.shape[1]), cores_of(offset)), "M", OUTPUT
            )
        return replace(
            self, variance=a * a * self.variance + q, mean=mean, root=root, offset=offset
        )

    def as_multiples(self, transition: Operator, noise: Operator) -> tuple[float, float]:
        """A as a multiple of the identity, and W as a multiple of the prior's Kronecker product."""
        a: float | None = transition if isinstance(transition, float) else None
        if a is None:
            a = multiple_of(cores_of(transition), [np.eye(size) for size in self.dims])
        if a is None:
            raise ValueError(
                "form='sqrt' needs a transition that is a multiple of the identity. "
                "Use form='downdate', which takes any."
            )
        if isinstance(noise, float) and (self.prior_roots is None or not noise):
            return a, noise
        q = multiple_of(chain_belief.operator_cores(noise, self.dims), self._prior_matrices())
        if q is None or q < 0:
            raise ValueError(
                "form='sqrt' needs process noise that is a positive multiple of the prior. "
                "Use form='downdate', which takes any."
            )
        return a, q

    def shifted(self, term: Cores, work: Workspace) -> Self:
        if self.offset is None:
            return replace(self, offset=stack(term, "M", OUTPUT))
        return replace(self, offset=chain_belief.mean_plus(self.offset, term, work))

    def forecast(self, rows: Rows, observed: Mask, work: Workspace) -> Forecast:
        factors = bases.scaled(rows.factors, self.prior_roots)
        sizes = bases.squared_norms(factors)
        belief, coordinates, rest = self._admit(factors, sizes, observed, work)
        mean = work.value(
            sqrt_equations.innovation(coordinates, belief.mean, self.offset is not None)
        )
        if self.offset is not None:
            mean = mean + work.value(equations.row_kronecker_times(list(rows.factors), self.offset))
        spread = work.value(sqrt_equations.spread(coordinates, belief.root))
        covariance = spread @ spread.T
        outside: Array | float = 0.0
        if rest is not None:
            rest *= self.variance
            covariance += rest
            outside = rest.diagonal() * observed
        correct = partial(belief._corrected, factors, sizes, coordinates, spread, outside, work)
        resolution = 10 * bases.JITTER * self.variance * sizes
        return Forecast(mean, covariance, resolution, correct, outside, from_root=True)

    def _admit(
        self, factors: Factors, sizes: Array, observed: Mask, work: Workspace
    ) -> tuple[Self, Array, Array | None]:
        """The belief with the new rows in its basis, C Q, and what is left of C (I − Q Qᵀ) Cᵀ."""
        belief, basis = self, self.basis
        coordinates = np.zeros((len(sizes), 0))
        if len(basis):
            coordinates = basis.solved(work.value(basis.overlap(factors)))
        outside = bases.leftover(sizes, coordinates)
        if not outside.any():
            return belief, coordinates, None
        if len(basis) < work.options.budget and (new := (outside > 0) & observed).any():
            candidates = factors if new.all() else bases.taken(factors, new)
            gram = work.value(bases.gram(candidates)) if len(sizes) > 1 else sizes[None]
            basis, chosen = work.factorising(
                basis.grown, candidates, coordinates[new], gram, work.options.budget
            )
            belief = self.widened(basis)
            if len(chosen) == len(sizes):  # the coordinates of a stored row are its row of T
                return belief, basis.triangle[len(self.basis) + chosen.argsort()], None
            coordinates = basis.solved(work.value(basis.overlap(factors)))
            outside = bases.leftover(sizes, coordinates)
        # Measured rows count as independent out there, so the result does not depend on m.
        rest = np.diag(outside)
        if np.count_nonzero(unseen := (outside > 0) & ~observed) > 1:
            full = bases.gram(bases.taken(factors, unseen)).value(work.options.strategy)
            rest[np.ix_(unseen, unseen)] = full - coordinates[unseen] @ coordinates[unseen].T
        return belief, coordinates, rest

    def _corrected(
        self,
        factors: Factors,
        sizes: Array,
        coordinates: Array,
        spread: Array,
        outside: Array | float,
        work: Workspace,
        whitener: Array,
        white_innovation: Array,
        noise: Array,
    ) -> Correction:
        """Andrews' square-root update, which is Potter's when there is one row."""
        self._check_overlooked(sizes, coordinates, noise.diagonal(), work)
        white_spread = whitener @ spread
        factor = work.value(sqrt_equations.whitened_gain(self.root, white_spread))
        gain = sqrt_equations.gain(factor, whitener)
        work.equations.append(gain)
        mean = self.mean + work.value(sqrt_equations.mean_update(factor, white_innovation))
        shares, directions = eigh((whitener @ noise + whitener * outside) @ whitener.T)
        damping = directions / (1 + np.sqrt(np.abs(shares))) @ directions.T
        change = work.value(sqrt_equations.root_update(factor, damping @ white_spread))
        root = np.subtract(self.root, change, out=change)
        belief: SqrtBelief = self._holding(self.basis, mean, root)
        if isinstance(outside, np.ndarray) and outside.any():
            note_unrepresented(outside.sum(), noise.trace(), len(self.basis), work)
            belief = belief._waiting_for(bases.taken(factors, outside > 0), outside, noise, work)
        # Nothing here refers to L, which a kept Step would hold on to.
        return Correction(belief, partial(_gain, gain, self.basis, self.prior_roots, work.options))

    def _check_overlooked(
        self, sizes: Array, coordinates: Array, noise: Array, work: Workspace
    ) -> None:
        """A row that is nearly in the span counts as within it, and a tiny noise can show that."""
        limit = 0.1 * noise / (self.variance or 1.0)
        unsure = (sizes - np.vecdot(coordinates, coordinates) > limit) & (noise > 0)
        if unsure.any() and len(self.basis):
            overlooked = self.basis.overlooked(sizes, coordinates)
            if (overlooked > limit)[unsure].any():
                work.concerns.setdefault("digits", too_few_digits())

    def _waiting_for(
        self, rows: Factors, outside: Array, noise: Array, work: Workspace
    ) -> "SqrtBelief":
        """Queue rows that matter, and choose the basis anew once the queue is worth its O(k³)."""
        weakest = np.min(self.basis.triangle.diagonal(), initial=np.inf) ** 2
        worthwhile = (outside > 4 * self.variance * weakest) & (outside > 0.1 * noise.diagonal())
        if not worthwhile.any():
            return self
        rows = bases.taken(rows, worthwhile[outside > 0])
        waiting = rows if self.waiting is None else bases.joined(self.waiting, rows)
        if len(waiting[0]) < max(4, len(self.basis) // 4):
            return replace(self, waiting=waiting)
        candidates = bases.joined(self.basis.rows, waiting)
        basis = work.factorising(Basis.spanning, candidates, work.options.budget)
        return replace(work.factorising(self.projected, basis), waiting=None)

    def _holding(self, basis: Basis, mean: Array, root: Array) -> Self:
        """dataclasses.replace, which is slow enough to show in a step."""
        others = self.prior_roots, self.offset, self.waiting
        return type(self)(self.variance, basis, mean, root, *others)

    def in_basis(self, basis: Basis) -> Self:
        """This belief in a later basis of the same filter."""
        count = len(self.basis)
        pairs = zip(self.basis.rows, basis.rows, strict=True)
        nested = all(np.array_equal(ours, theirs[:count]) for ours, theirs in pairs)
        return self.widened(basis) if nested else self.projected(basis)

    def widened(self, basis: Basis) -> Self:
        """The same belief in a basis that begins with the present one."""
        old, count = len(self.basis), len(basis)
        mean, root = np.zeros((count, self.mean.shape[1])), np.zeros((count, count))
        mean[:old], root[:old, :old] = self.mean, self.root
        root.ravel()[old * (count + 1) :: count + 1] = math.sqrt(self.variance)
        return self._holding(basis, mean, root)

    def projected(self, basis: Basis) -> Self:
        """What this belief says about the span of another basis. The rest is forgotten."""
        change = basis.solved(self.basis.coordinates(basis.rows).T.copy()).T
        carried = change @ self.root
        covariance = carried @ carried.T + self.variance * (np.eye(len(basis)) - change @ change.T)
        root = np.ascontiguousarray(psd_root(covariance))
        return replace(self, basis=basis, mean=change @ self.mean, root=root)

    def marginals(self, factors: list[Array], work: Workspace) -> tuple[Array, Array]:
        rows = bases.scaled(factors, self.prior_roots)
        coordinates = self.basis.coordinates(rows, work.value)
        mean = work.value(sqrt_equations.expected(coordinates, self.mean))
        if self.offset is not None:
            mean += work.value(equations.row_kronecker_times(factors, self.offset))
        spread = work.value(sqrt_equations.spread(coordinates, self.root, diagonal=True))
        outside = bases.leftover(bases.squared_norms(rows), coordinates)
        variances = self.variance * outside + np.vecdot(spread, spread)
        return mean, variances

    def entries(self, digits: Digits, work: Workspace) -> tuple[Array, Array]:
        sensors = [
            np.equal.outer(d, range(n)) * 1.0 for d, n in zip(digits.T, self.dims, strict=True)
        ]
        return self.marginals(sensors, work)

    def total_variance(self) -> float:
        if self.prior_roots is None:
            outside = math.prod(map(float, self.dims)) - len(self.basis)
            return self.variance * outside + float(np.sum(self.root**2))
        prior = self.variance * math.prod(float(np.sum(root**2)) for root in self.prior_roots)
        if not len(self.basis):
            return prior
        weights = self.basis.row_weights(self._explained())
        gram = bases.gram(bases.unscaled(self.basis.rows, self.prior_roots)).value()
        return prior - float(np.sum(weights * (gram @ weights)))

    def variance_error(self) -> float:
        return 0.0  # nothing is rounded or pruned

    def mean_cores(self, work: Workspace) -> Cores:
        cores = _expanded(self.basis, self.mean, self.prior_roots, work)
        if self.offset is None:
            return cores
        return work.round("M", algebra.added(cores, cores_of(self.offset)))

    def covariance_cores(self, work: Workspace) -> Cores:
        first, *others = self._prior_matrices()
        prior = operator(kronecker_cores([self.variance * first, *others]), "B")
        if len(self.basis) and self.total_variance() < 1e-9 * chain_belief.trace(prior):
            work.concerns["unresolved"] = unresolved()
        explained = self._explained()
        if not explained.size:
            return cores_of(prior)
        factor = rounded(self.basis.expanded(explained, self.prior_roots), Rounding(0.0))
        return minus_outer(prior, factor.cores, work)

    def sizes(self) -> Sizes:
        rows = {id(site): site for site in self.basis.rows}.values()
        numbers = sum(a.size for a in (*rows, self.basis.triangle, self.mean, self.root))
        numbers += 0 if self.offset is None else numbers_in(self.offset)
        return Sizes((), (), len(self.basis), numbers)

    def _explained(self) -> Array:
        """E with E Eᵀ = α I − L Lᵀ, so that P = α I − Q E Eᵀ Qᵀ."""
        if not len(self.root):
            return self.root
        values, vectors = eigh(self.variance * np.eye(len(self.root)) - self.root @ self.root.T)
        kept = values > ROUND_OFF * self.variance
        return vectors[:, kept] * np.sqrt(values[kept])

    def _prior_matrices(self) -> list[Array]:
        if self.prior_roots is None:
            return [np.eye(size) for size in self.dims]
        return [root @ root.T for root in self.prior_roots]


def _gain(gain: Equation, basis: Basis, roots: Factors | None, options: Options) -> Cores:
    return _expanded(basis, gain.value(), roots, Workspace(options))


def _expanded(basis: Basis, coordinates: Array, roots: Factors | None, work: Workspace) -> Cores:
    if not len(basis):
        return zero_cores([rows.shape[1] for rows in basis.rows], coordinates.shape[1])
    return work.round("M", basis.expanded(coordinates, roots))


def note_unrepresented(variance: float, noise: float, budget: int, work: Workspace) -> None:
    """Tell the user once that the basis is full, when that begins to matter beside the noise."""
    if variance > 0.01 * noise and "budget" not in work.concerns:
        work.concerns["budget"] = ApproximationWarning(
            f"The budget of {budget} stored rows is full, so the filter is now approximate: what "
            "they cannot represent counts as noise, and "
            + Message("`unrepresented`", "the summary's unrepresented variance")
            + " says how much that is. "
            "A larger budget is more accurate, and slower."
        )
