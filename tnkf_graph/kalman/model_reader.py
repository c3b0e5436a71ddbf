"""Reading the matrices of a state-space model, in whatever shape the user has them."""

import hashlib
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from tnkf_graph.arrays import Array, non_negative, real_array
from tnkf_graph.convert.kronecker import square_factors
from tnkf_graph.convert.matrices import operator_to_mpo, rows_to_mpo
from tnkf_graph.convert.row_kron import checked_factors, per_site
from tnkf_graph.convert.svd import tt_svd
from tnkf_graph.kalman.forms.protocol import Operator
from tnkf_graph.kalman.rows import Rows
from tnkf_graph.networks import algebra
from tnkf_graph.networks.chains import (
    MPO,
    MPS,
    Cores,
    cores_of,
    dims_of,
    kronecker_cores,
    legs_of,
    operator,
    read_chain,
)
from tnkf_graph.networks.linalg import norm
from tnkf_graph.networks.rounding import Rounding, rounded

Converted = TypeVar("Converted")

_EXACT = Rounding(tol=0.0)
_CONVERSIONS_KEPT = 8
_LARGEST_COPY = 1 << 22  # bytes. Comparing with a copy is ten times quicker than hashing.


class ModelReader:
    """Checks A, W, C and means against one state's shape, and converts a constant one once."""

    def __init__(self, dims: tuple[int, ...], outputs: int) -> None:
        self.dims, self.outputs, self.size = dims, outputs, math.prod(dims)
        # Only ever replaced, since copies of a filter share a reader between threads.
        self._converted: tuple[tuple[list[Any], Any], ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.dims, self.outputs)

    def rows(self, value: Any) -> Rows:
        """C from an MPO, a list of factors, or a plain or sparse matrix."""
        if isinstance(value, list | tuple) and not self._is_nested_matrix(value):
            return Rows(factors=per_site(np.array, self.factors(value)))
        return self._once("C", value, self._rows)

    def factors(self, value: Any) -> list[Array]:
        factors = checked_factors(value)
        widths = tuple([factor.shape[1] for factor in factors])
        if widths != self.dims:
            raise ValueError(
                f"C needs one factor per site, of widths {self.dims}; received {widths}."
            )
        return factors

    def transition(self, value: Any) -> Operator:
        """A from a number, an MPO, a matrix per site, or a plain or sparse matrix."""
        if value is None:
            return 1.0
        if _is_number(value):
            return float(real_array(value, "The transition"))
        return self._once("A", value, self._transition)

    def covariances(self, value: Any, name: str) -> list[Operator]:
        """The prior or W for each output. Outputs that share one get equal entries."""
        if value is None:
            return [0.0] * self.outputs
        if _is_number(value):
            return [non_negative(float(real_array(value, name)), name)] * self.outputs
        if isinstance(value, list | tuple) and any(isinstance(part, MPO) for part in value):
            self._check_count(len(value), name)
            return [self.covariances(part, name)[output] for output, part in enumerate(value)]
        return self._once(name, value, lambda value: self._covariances(value, name))

    def vectors(self, value: Any, name: str) -> Cores:
        """A stack of l states, from an MPS or an array. A single state serves every output."""
        return self._once(name, value, lambda value: self._vectors(value, name))

    def _rows(self, value: Any) -> Rows:
        if isinstance(value, MPS):  # each of its vectors is a row
            return Rows(cores=self._flat_cores(value, "C"))
        if not isinstance(value, MPO):
            value = rows_to_mpo(value, self.dims, _method(value))
        self._check_dims(dims_of(value), "C")
        arrays, extras = read_chain(value, "C")
        if math.prod(arrays[0].shape[: len(extras)]) > 1:
            raise ValueError(f"C has the extra indices {extras}. All outputs share one C.")
        arrays[0] = arrays[0].reshape(1, *arrays[0].shape[-3:])
        return Rows(cores=_rows_on_first_site(arrays))

    def _transition(self, value: Any) -> MPO:
        cores = self._operator_cores(value, "The transition")
        if len(cores[0]) > 1:
            raise ValueError("The transition has an extra index. All outputs share one transition.")
        return operator(cores, "A")

    def _covariances(self, value: Any, name: str) -> list[Operator]:
        if _is_per_site(value):
            for matrix in square_factors(value, name):
                check_covariance(matrix, f"Each site's matrix of {name}")
        elif not isinstance(value, MPO | MPS) and not scipy.sparse.issparse(value):
            value = real_array(value, name)
            if value.ndim == 1:
                self._check_count(len(value), name, " For a diagonal matrix use diagonal_mpo.")
                return [non_negative(variance, name) for variance in value]
            if value.ndim == 3:
                self._check_count(value.shape[2], name)
                return [self.covariances(value[:, :, o], name)[0] for o in range(self.outputs)]
            if value.shape == (self.size, self.size):
                check_covariance(value, name, slack=1e-6)
        first, *others = self._operator_cores(value, name)
        if len(first) > 1:
            self._check_count(len(first), name)
        distinct = {core.tobytes(): core[None] for core in first}
        chains = {key: _symmetric_operator([core, *others], name) for key, core in distinct.items()}
        return [chains[core.tobytes()] for core in first] * (self.outputs // len(first))

    def _vectors(self, value: Any, name: str) -> Cores:
        if isinstance(value, MPS):
            cores = self._flat_cores(value, name)
        else:
            array = real_array(value.toarray() if scipy.sparse.issparse(value) else value, name)
            if array.shape not in {(self.size,), (self.size, 1), (self.size, self.outputs)}:
                raise ValueError(
                    f"{name} must be an MPS, or an array of shape ({self.size},) or "
                    f"{(self.size, self.outputs)}; received {array.shape}."
                )
            cores = tt_svd(array.reshape(self.size, -1).T, self.dims, _EXACT).cores
        if len(cores[0]) == 1:
            return algebra.combined(np.ones((self.outputs, 1)), cores)
        self._check_count(len(cores[0]), name)
        return cores

    def _operator_cores(self, value: Any, name: str) -> Cores:
        if _is_per_site(value):
            matrices = square_factors(value, name)
            self._check_dims(tuple(len(matrix) for matrix in matrices), name)
            return kronecker_cores(matrices)
        if isinstance(value, MPS):
            raise TypeError(f"{name} is an MPS. For a diagonal matrix use diagonal_mpo.")
        if not isinstance(value, MPO):
            return cores_of(operator_to_mpo(value, self.dims, _method(value)))
        self._check_dims(tuple(value.ind_size(value.upper_ind(k)) for k in range(value.L)), name)
        return self._flat_cores(value, name)

    def _flat_cores(self, value: MPS | MPO, name: str) -> Cores:
        self._check_dims(dims_of(value), name)
        power = 2 if isinstance(value, MPO) else 1
        arrays = read_chain(value, name)[0]
        return [
            a.reshape(-1, n**power, a.shape[-1]) for a, n in zip(arrays, self.dims, strict=True)
        ]

    def _is_nested_matrix(self, value: list[Any] | tuple[Any, ...]) -> bool:
        """Whether a list spells out C entry by entry, and not factor by factor."""
        if not value or _is_number(value[0]):
            return True
        return np.shape(value[0]) == (self.size,) == np.shape(value[-1])

    def _check_dims(self, dims: tuple[int, ...], name: str) -> None:
        if dims != self.dims:
            raise ValueError(f"{name} must have sites of sizes {self.dims}; received {dims}.")

    def _check_count(self, count: int, name: str, hint: str = "") -> None:
        if count != self.outputs:
            raise ValueError(
                f"{name} is given for {count} outputs, and the filter has {self.outputs}.{hint}"
            )

    def _once(self, role: str, value: Any, convert: Callable[[Any], Converted]) -> Converted:
        # Keyed on content, so a matrix that the user has changed in place is converted again.
        key, known = [role, *_fingerprint(value, role)], self._converted
        entry = next((entry for entry in known if entry[0] == key), None) or (key, convert(value))
        others = [other for other in known if other is not entry]
        self._converted = (entry, *others[: _CONVERSIONS_KEPT - 1])
        return entry[1]


def check_covariance(matrix: Array, name: str, slack: float = 1e-10) -> None:
    slack *= np.abs(matrix).max() or 1.0
    if (
        np.abs(matrix - matrix.T).max() > slack
        or lapack.dpotrf(matrix + slack * np.eye(len(matrix)))[1]
    ):
        raise ValueError(f"{name} must be symmetric and positive semidefinite, as a covariance is.")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | complex) or (isinstance(value, np.ndarray) and not value.ndim)


def _is_per_site(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and np.ndim(value[0]) == 2


def _method(matrix: Any) -> str:
    return "sparse" if scipy.sparse.issparse(matrix) else "svd"


def _symmetric_operator(cores: Cores, name: str) -> MPO:
    if any(core.shape[2] > 1 for core in cores):
        cores = rounded(cores, _EXACT).cores
    mirrored = algebra.combined(-np.eye(1), algebra.transposed(cores))
    size = norm(algebra.left_canonical(cores)[-1])
    lopsided = norm(algebra.left_canonical(algebra.added(cores, mirrored))[-1])
    if lopsided > 1e-2 * size:
        raise ValueError(f"{name} is not symmetric, as a covariance must be.")
    if lopsided > 1e-12 * size:  # a filter's own covariance carries round-off of its prior's size
        cores = rounded(algebra.symmetrised(cores), _EXACT).cores
    if algebra.entry_sum(algebra.diagonal(cores))[0] < 0:
        raise ValueError(f"{name} has negative variances. It must be positive semidefinite.")
    return operator(cores, "W")


def _rows_on_first_site(arrays: list[Array]) -> Cores:
    """A stack from an MPO whose row index may be spread over its sites."""
    cores, later = [], 1
    for array in reversed(arrays):
        left, rows, size, right = array.shape
        carried = array if later == 1 else np.einsum("aunb,vw->auvnbw", array, np.eye(later))
        cores.append(carried.reshape(left * rows * later, size, right * later))
        later *= rows
    return cores[::-1]


def _fingerprint(value: Any, name: str) -> list[Any]:
    """Plain values that are equal only for equal matrices."""
    marks: list[Any] = [type(value)]
    if isinstance(value, list | tuple):
        return marks + [_fingerprint(part, name) for part in value]
    if isinstance(value, MPO | MPS):
        marks += [legs_of(value, 0), value.exponent, value.site_tag_id]
        marks += [(tensor.inds, tuple(tensor.tags)) for tensor in value]
        parts = [np.asarray(tensor.data) for tensor in value]
    elif scipy.sparse.issparse(value):
        rows = value.tocsr()
        parts = [np.array(rows.shape), rows.indptr, rows.indices, rows.data]
    else:
        parts = [real_array(value, name)]
    for part in parts:
        small, data = part.nbytes <= _LARGEST_COPY, np.ascontiguousarray(part).data
        marks += [part.shape, part.dtype, bytes(data) if small else hashlib.sha256(data).digest()]
    return marks
