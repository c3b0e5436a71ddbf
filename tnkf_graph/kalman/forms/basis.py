"""The isometry Q of the square-root form: k stored rows D, and a triangle T with T Tᵀ = D Dᵀ.

Q = Dᵀ T⁻ᵀ is never formed. D is a row-wise Kronecker product, so C Dᵀ is an entrywise product of d
small matrices, and C Q follows from one triangular solve, whatever N is.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from tnkf_graph.arrays import Array, Mask
from tnkf_graph.convert.row_kron import algorithm_1, per_site
from tnkf_graph.limits import check_allocation
from tnkf_graph.networks.chains import Cores
from tnkf_graph.networks.labels import ROW, STORED_ROW, SUMMED
from tnkf_graph.networks.linalg import one_thread, overflow_error, upper_triangle
from tnkf_graph.networks.products import Equation, Operand

Factors = Sequence[Array]
Evaluate = Callable[[Equation], Array]

_PANEL = 64
# Added to the diagonal of D Dᵀ, in relative terms, so that its Cholesky factor can grow row by row
# without breaking down, however nearly dependent the rows arrive.
JITTER = 1e-14
# A row lies in the span if no more than this share of its squared norm is outside.
IN_SPAN = 1e-11


@dataclass(frozen=True, eq=False)
class Basis:
    rows: list[Array]
    triangle: Array  # in Fortran order, so that BLAS need not copy it

    @classmethod
    def empty(cls, dims: Sequence[int]) -> Self:
        blanks = {size: np.zeros((0, size)) for size in dims}
        return cls([blanks[size] for size in dims], np.zeros((0, 0), order="F"))

    @classmethod
    def spanning(cls, candidates: Factors, budget: int) -> "Basis":
        """At most `budget` of the candidates, picked greedily for what each adds to the span."""
        empty = cls.empty([factor.shape[1] for factor in candidates])
        return empty.offered(candidates, budget)

    def __len__(self) -> int:
        return len(self.triangle)

    def largest(self) -> float:
        """The largest squared norm of a stored row."""
        return float(squared_norms(self.rows).max())

    def overlap(self, factors: Factors) -> Equation:
        return inner_products("CD", "CQ = [C Dᵀ] T⁻ᵀ", factors, "D", self.rows, STORED_ROW)

    def solved(self, overlap: Array) -> Array:
        """C Q from C Dᵀ, which may be overwritten."""
        if len(overlap) == 1:
            return blas.dtrsv(self.triangle, overlap[0], lower=True)[None]
        if len(overlap) < _PANEL:
            return blas.dtrsm(1.0, self.triangle, overlap.T, lower=True, overwrite_b=True).T
        # NumPy and SciPy each have workers, which spin while the other's work. Substituting by
        # panels leaves the bulk to NumPy's, which also make the products before and after.
        for start in range(0, len(self), _PANEL):
            panel = slice(start, start + _PANEL)
            rest = overlap[:, panel] - overlap[:, :start] @ self.triangle[panel, :start].T
            with one_thread:
                corner = self.triangle[panel, panel]
                overlap[:, panel] = blas.dtrsm(1.0, corner, rest.T, lower=True, overwrite_b=True).T
        return overlap

    def coordinates(self, factors: Factors, value: Evaluate = Equation.value) -> Array:
        """C Q, of shape (m, k)."""
        if not len(self):
            return np.zeros((len(factors[0]), 0))
        with one_thread if len(factors[0]) < _PANEL else nullcontext():  # see `solved`
            overlap = value(self.overlap(factors))
        return self.solved(overlap)

    def overlooked(self, sizes: Array, coordinates: Array) -> Array:
        """The squared norm by which each row is surely outside the span, yet counts as within."""
        outside = sizes - np.vecdot(coordinates, coordinates)
        weights = self.row_weights(coordinates.T)
        from_jitter = JITTER * (squared_norms(self.rows) @ weights**2 + sizes)
        return outside * (outside > 3 * from_jitter) * (outside <= IN_SPAN * sizes)

    def row_weights(self, coordinates: Array) -> Array:
        """W with Dᵀ W = Q `coordinates`."""
        if not coordinates.size:
            return coordinates
        return blas.dtrsm(1.0, self.triangle, coordinates, lower=True, trans_a=True)

    def expanded(self, coordinates: Array, roots: Factors | None) -> Cores:
        """The columns of Q `coordinates` as a stack, with the prior's scaling undone."""
        return algorithm_1(unscaled(self.rows, roots), self.row_weights(coordinates).T)

    def offered(self, factors: Factors, budget: int) -> "Basis":
        """This basis with those of the rows that it lacks, as far as the budget goes."""
        coordinates, sizes = self.coordinates(factors), squared_norms(factors)
        outside = np.flatnonzero(leftover(sizes, coordinates))
        if not len(outside) or len(self) >= budget:
            return self
        check_allocation(
            3 * len(outside) ** 2, f"Choosing among {len(outside)} rows", "Lower the budget"
        )
        factors, coordinates = taken(factors, outside), coordinates[outside]
        return self.grown(factors, coordinates, gram(factors).value(), budget)[0]

    def grown(
        self, factors: Factors, coordinates: Array, gram: Array, budget: int
    ) -> tuple["Basis", NDArray[np.intp]]:
        """As `offered`, for rows outside the span, and which it took. Their `gram` is used up."""
        old = len(self)
        chosen, corner = _pivoted_cholesky(gram, coordinates, budget - old)
        count = old + len(chosen)
        if count > 100:
            check_allocation(4 * count**2, f"A basis of {count} rows", "Lower the budget")
        triangle = np.zeros((count, count), order="F")
        triangle[:old, :old] = self.triangle
        triangle[old:, :old] = coordinates[chosen]
        triangle[old:, old:] = corner
        rows = per_site(lambda ours, new: np.concatenate([ours, new[chosen]]), self.rows, factors)
        return Basis(rows, triangle), chosen


def _pivoted_cholesky(gram: Array, known: Array, room: int) -> tuple[NDArray[np.intp], Array]:
    """The rows that add most to the span of the `known` coordinates, and their triangle."""
    if len(gram) == 1:
        return np.zeros(1, np.intp), np.sqrt(gram * (1 + JITTER) - known @ known.T)
    sizes = gram.diagonal().copy()
    gram[np.diag_indices(len(gram))] *= 1 + JITTER
    if known.size:
        gram -= known @ known.T
    # With room for all, each row is judged by its own size. Without, the largest come first.
    unit = np.sqrt(sizes if len(gram) <= room else np.full(len(gram), np.median(sizes)))
    gram /= unit
    gram /= unit[:, None]
    packed, order, rank, _ = lapack.dpstrf(gram.T, tol=IN_SPAN, lower=True, overwrite_a=True)
    count = min(rank, room)
    chosen = order[:count].astype(np.intp) - 1
    return chosen, unit[chosen, None] * upper_triangle(packed[:count, :count].T).T


def inner_products(
    name: str, formula: str, factors: Factors, other: str, others: Factors, index: str
) -> Equation:
    operands = (
        Operand.row_kronecker("C", factors, ROW, SUMMED),
        Operand.row_kronecker(other, others, index, SUMMED),
    )
    return Equation(name, formula, operands, (ROW, index))


def gram(factors: Factors) -> Equation:
    return inner_products("CC", "CC = [C Cᵀ]", factors, "C'", factors, ROW + "'")


def squared_norms(factors: Factors) -> Array:
    sizes = reduce(np.multiply, per_site(lambda factor: np.vecdot(factor, factor), factors))
    if not sizes.max() < np.inf:
        raise overflow_error()
    return sizes


def leftover(sizes: Array, coordinates: Array) -> Array:
    """The squared norm of each row outside the span, which is exactly 0 for a row within it."""
    outside = sizes - np.vecdot(coordinates, coordinates)
    return outside * (outside > IN_SPAN * sizes)


def taken(factors: Factors, rows: NDArray[np.intp] | Mask | slice) -> list[Array]:
    return per_site(lambda factor: factor[rows], factors)


def joined(*blocks: Factors) -> list[Array]:
    return per_site(lambda *parts: np.concatenate(parts), *blocks)


def scaled(factors: Factors, roots: Factors | None) -> Factors:
    """Rows of C in the coordinates where the prior is the identity."""
    return factors if roots is None else per_site(np.matmul, factors, roots)


def unscaled(vectors: Factors, roots: Factors | None) -> Factors:
    """Vectors of those coordinates as states."""
    return vectors if roots is None else per_site(lambda v, root: v @ root.T, vectors, roots)
