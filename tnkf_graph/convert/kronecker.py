"""Kronecker products as MPOs, and recognising them again."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from tnkf_graph.arrays import Array, real_array
from tnkf_graph.networks.chains import MPO, Cores, kronecker_cores, operator
from tnkf_graph.networks.rounding import Rounding, rounded

_RANK_ONE = Rounding(tol=1e-12, max_bond=1)


def kron_mpo(matrices: Sequence[Any]) -> MPO:
    """The MPO of A₁ ⊗ … ⊗ A_d, whose bonds are all 1.

    >>> to_dense(kron_mpo([2 * np.eye(2), np.eye(3)])).shape
    (6, 6)
    """
    return operator(kronecker_cores(square_factors(matrices, "kron_mpo")), "A")


def square_factors(matrices: Sequence[Any], name: str) -> list[Array]:
    """Float64 copies of one square matrix per site."""
    if not isinstance(matrices, Iterable) or scipy.sparse.issparse(matrices):
        raise ValueError(
            f"{name} takes a list with one square matrix per site, not {type(matrices).__name__}."
        )
    dense = [m.toarray() if scipy.sparse.issparse(m) else m for m in matrices]
    factors = [real_array(matrix, f"A matrix of {name}").copy() for matrix in dense]
    shapes = [factor.shape for factor in factors]
    if not shapes or any(len(s) != 2 or s[0] != s[1] or not s[0] for s in shapes):
        raise ValueError(f"{name} takes one square matrix per site; received the shapes {shapes}.")
    return factors


def rank_one_factors(cores: Cores) -> list[Array] | None:
    """The vectors whose Kronecker product is the single chain `cores`, if there are any."""
    if any(core.shape[2] > 1 for core in cores):
        result = rounded(cores, _RANK_ONE)
        if result.capped:
            return None
        cores = result.cores
    return [core.ravel() for core in cores]


def kronecker_factors(cores: Cores) -> list[Array] | None:
    """The matrices whose Kronecker product is the operator `cores`, if there are any."""
    vectors = rank_one_factors(cores)
    return vectors and [vector.reshape(math.isqrt(vector.size), -1) for vector in vectors]


def multiple_of(cores: Cores, reference: Sequence[Array]) -> float | None:
    """The number c for which the operator is c times the Kronecker product of `reference`."""
    factors = kronecker_factors(cores)
    if factors is None:
        return None
    if not all(factor.any() for factor in factors):
        return 0.0
    multiple = 1.0
    for factor, matrix in zip(factors, reference, strict=True):
        ratio = np.vdot(matrix, factor) / np.vdot(matrix, matrix) if matrix.any() else 0.0
        if np.linalg.norm(factor - ratio * matrix) > 1e-12 * np.linalg.norm(factor):
            return None
        multiple *= float(ratio)
    return multiple
