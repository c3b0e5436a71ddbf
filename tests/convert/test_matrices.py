"""Stored matrices, by TT-SVD and block by block."""

import math

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.convert.oracles import (
    bonds,
    laplacian,
    operator_ranks,
    relative_error,
    row_ranks,
    seeds,
    small_dims,
)
from tests.support import assert_close

both_methods = pytest.mark.parametrize("method", ["svd", "sparse"])
densities = st.sampled_from([0.02, 0.2, 1.0])


def scattered(shape, density, seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(shape) * (rng.random(shape) < density)


@both_methods
@given(dims=small_dims, density=densities, seed=seeds)
def test_an_operator_is_exact_with_minimal_bonds(method, dims, density, seed):
    matrix = scattered((math.prod(dims),) * 2, density, seed)
    a = tn.operator_to_mpo(scipy.sparse.csr_array(matrix), dims, method)
    assert_close(tn.to_dense(a), matrix, 1e-13)
    assert bonds(a) == operator_ranks(matrix, dims)


@both_methods
@given(m=st.integers(1, 7), dims=small_dims, density=densities, seed=seeds)
def test_rows_are_exact_with_minimal_bonds(method, m, dims, density, seed):
    matrix = scattered((m, math.prod(dims)), density, seed)
    c = tn.rows_to_mpo(matrix, dims, method)
    assert_close(tn.to_dense(c), matrix, 1e-13)
    assert bonds(c) == row_ranks(matrix, dims)


@both_methods
def test_each_row_is_exact_whatever_the_size_of_the_others(method, rng):
    matrix = rng.standard_normal((4, 64)) * np.array([[1e-170], [0], [1], [1e160]])
    dense = tn.to_dense(tn.rows_to_mpo(matrix, [4, 4, 4], method))
    for actual, expected in zip(dense, matrix, strict=True):
        assert_close(actual, expected, 1e-13)


@both_methods
@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_an_operator_keeps_its_bonds_at_any_scale(method, scale):
    a = tn.operator_to_mpo(scale * laplacian(64), [2] * 6, method)
    assert bonds(a) == [3] * 5
    assert_close(tn.to_dense(a) / scale, laplacian(64).toarray(), 1e-13)


@both_methods
def test_bonds_fall_as_tol_loosens_and_the_error_stays_within_it(method):
    grid = np.linspace(0, 4, 128)
    matrix, largest = np.exp(-np.outer(grid, grid)), []
    for tol in (1e-12, 1e-8, 1e-4, 1e-1):
        a = tn.operator_to_mpo(matrix, [2] * 7, method, tol=tol)
        assert relative_error(tn.to_dense(a), matrix) <= tol
        rows = tn.to_dense(tn.rows_to_mpo(matrix, [2] * 7, method, tol=tol))
        assert max(map(relative_error, rows, matrix)) <= tol
        largest.append(max(bonds(a)))
    assert largest == sorted(set(largest), reverse=True)


@both_methods
def test_max_bond_says_what_it_has_cost(method, rng):
    matrix = rng.standard_normal((16, 16))
    with pytest.warns(tn.ApproximationWarning, match="max_bond leaves") as caught:
        a = tn.operator_to_mpo(matrix, [2] * 4, method, max_bond=3)
    assert bonds(a) == [3, 3, 3]
    assert f"{relative_error(tn.to_dense(a), matrix):.1e}" in str(caught[0].message)


@both_methods
def test_a_cap_that_costs_nothing_is_silent(method):
    assert bonds(tn.operator_to_mpo(laplacian(64), [4] * 3, method, max_bond=3)) == [3, 3]


@both_methods
def test_round_off_in_long_sums_does_not_pass_for_structure(method):
    assert bonds(tn.rows_to_mpo(np.full((3, 2**16), 0.37), [2] * 16, method)) == [1] * 15


@both_methods
def test_a_vector_is_one_row(method):
    for vector in (np.arange(6.0), scipy.sparse.coo_array(np.arange(6.0))):
        assert_close(tn.to_dense(tn.rows_to_mpo(vector, [2, 3], method)), [np.arange(6.0)], 1e-14)


def test_a_large_laplacian_has_bonds_of_three_and_is_never_dense(memory_limit):
    size = 2**16
    memory_limit("20MB")
    a = tn.operator_to_mpo(laplacian(size), [2] * 16)
    assert bonds(a) == [3] * 15
    wave = np.sin(np.arange(size))
    kf = tn.KalmanFilter([2] * 16, mean=wave, form="downdate")
    kf.predict(a)
    assert_close(tn.to_dense(kf.mean)[:, 0], laplacian(size) @ wave, 1e-9)


def test_large_sites_cost_only_their_nonzero_entries(memory_limit):
    memory_limit("60MB")
    a = tn.operator_to_mpo(scipy.sparse.kronsum(laplacian(200), laplacian(300)), [300, 200])
    assert bonds(a) == [2]
    left, right = a[0].data, a[1].data
    assert_close(np.tensordot(left[7, 7], right, 1), laplacian(200) - 2 * np.eye(200), 1e-13)


def test_a_matrix_with_more_entries_than_int64_counts_is_converted():
    size = 2**40
    places = ([3, size - 1], [size - 2, 5])
    kf = tn.KalmanFilter([4] * 20, form="downdate")
    matrix = scipy.sparse.coo_array(([2.0, 3.0], places), shape=(size, size))
    kf.predict(tn.operator_to_mpo(matrix, kf.dims))
    assert_close(kf.entries([3, size - 1, 5])[1][:, 0], [4.0, 9.0, 0.0], 1e-13)


@pytest.mark.parametrize("layout", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
@pytest.mark.parametrize("family", [scipy.sparse.coo_array, scipy.sparse.coo_matrix])
def test_every_scipy_format_is_read(layout, family):
    matrix = scattered((12, 12), 0.3, seed=0)
    stored = family(matrix).asformat(layout)
    assert_close(tn.to_dense(tn.operator_to_mpo(stored, [3, 4])), matrix, 1e-14)
    assert_close(tn.to_dense(tn.rows_to_mpo(stored, [3, 4])), matrix, 1e-14)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint64, np.float32])
def test_narrow_types_are_converted_in_float64(dtype):
    matrix = (np.arange(36).reshape(6, 6) % 5 * 25).astype(dtype)
    a = tn.operator_to_mpo(scipy.sparse.csr_array(matrix), [2, 3])
    assert_close(tn.to_dense(a), matrix.astype(float), 1e-14)


@pytest.mark.parametrize("convert", [tn.rows_to_mpo, tn.operator_to_mpo])
def test_duplicates_add_up_stored_zeros_vanish_and_the_input_is_untouched(convert):
    values, places = [1.0, 2.0, 0.0, 5.0, -5.0], ([0, 0, 1, 3, 3], [2, 2, 1, 0, 0])
    matrix = scipy.sparse.coo_array((values, places), shape=(4, 4))
    chain = convert(matrix, [2, 2])
    assert bonds(chain) == [1]
    assert_close(tn.to_dense(chain), matrix.toarray(), 1e-15)
    assert matrix.data.tolist() == values


@both_methods
@pytest.mark.parametrize("convert", [tn.rows_to_mpo, tn.operator_to_mpo])
def test_a_matrix_of_zeros_has_bonds_of_one(method, convert):
    chain = convert(scipy.sparse.csr_array((8, 8)), [2, 2, 2], method)
    assert bonds(chain) == [1, 1]
    assert_close(tn.to_dense(chain), np.zeros((8, 8)), 0)


@pytest.mark.parametrize("convert", [tn.rows_to_mpo, tn.operator_to_mpo])
@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.eye(4), {"method": "qr"}, "method must be 'svd', 'sparse' or 'cross', not 'qr'"),
        (np.eye(4), {"method": "cross"}, "needs a function"),
        (np.add, {"method": "sparse"}, "needs a matrix"),
        (np.eye(5), {}, r"For dims \(2, 2\) .* received \(5, 5\)"),
        (scipy.sparse.eye_array(5), {}, r"received \(5, 5\)"),
        (np.ones((0, 4)), {}, r"received \(0, 4\)"),
        (np.ones((4, 4, 1)), {}, r"received \(4, 4, 1\)"),
        (np.eye(4), {"shape": (2, 4)}, r"shape is \(2, 4\), but"),
        (np.eye(4), {"shape": 4}, "shape must be a pair"),
        (np.eye(4), {"tol": 1.5}, "below 1"),
        (np.eye(4), {"max_bond": 0}, "max_bond"),
        (np.diag([1, 1, np.nan, 1]), {}, r"NaN at index \(2, 2\)"),
        (scipy.sparse.diags_array([1, np.inf, 1, 1]), {}, r"inf at \(1, 1\)"),
        (1j * scipy.sparse.eye_array(4), {}, "complex"),
        (np.full((4, 4), 1e308), {}, "overflowed"),
        (scipy.sparse.csr_array(np.full((4, 4), 1e308)), {}, "overflowed"),
    ],
)
def test_bad_input_is_named(convert, matrix, options, message):
    with pytest.raises(ValueError, match=message):
        convert(matrix, [2, 2], **options)


def test_things_without_entries_are_named():
    with pytest.raises(TypeError, match="LinearOperator gives products"):
        tn.operator_to_mpo(scipy.sparse.linalg.aslinearoperator(np.eye(4)), [2, 2])
    with pytest.raises(TypeError, match="already a network"):
        tn.operator_to_mpo(tn.kron_mpo([np.eye(2)] * 2), [2, 2])


def test_a_sparse_matrix_is_not_expanded_past_the_limit(memory_limit):
    memory_limit("10MB")
    with pytest.raises(tn.MemoryLimitError, match="method='sparse'"):
        tn.operator_to_mpo(laplacian(4096), [4] * 6, "svd")


def test_a_sparse_matrix_without_structure_is_refused_at_the_limit(memory_limit, rng):
    memory_limit("2MB")
    shuffled = scipy.sparse.eye_array(4096, format="csr")[rng.permutation(4096)]
    with pytest.raises(tn.MemoryLimitError, match="little structure"):
        tn.operator_to_mpo(shuffled, [2] * 12)


@pytest.mark.parametrize(("dims", "bond"), [([256, 256], 2), ([4] * 8, 4)])
def test_a_scattered_matrix_is_refused_before_any_work_and_a_stencil_is_not(dims, bond, rng):
    stencil, order = scipy.sparse.kronsum(laplacian(256), laplacian(256)), rng.permutation(4**8)
    assert max(tn.operator_to_mpo(stencil, dims).bond_sizes()) == bond
    with pytest.raises(ValueError, match=r"more than 1,000.*too scattered.*Number the states"):
        tn.operator_to_mpo(stencil.tocsr()[order][:, order], dims)


def test_a_wide_max_bond_converts_a_scattered_matrix_all_the_same(monkeypatch):
    monkeypatch.setattr("tnkf_graph.convert.sparse._WIDEST_BOND", 20)
    matrix = scattered((64, 64), 0.05, seed=0)
    with pytest.raises(ValueError, match="give a max_bond above 20"):
        tn.operator_to_mpo(scipy.sparse.csr_array(matrix), [8, 8])
    a = tn.operator_to_mpo(scipy.sparse.csr_array(matrix), [8, 8], max_bond=64)
    np.testing.assert_allclose(tn.to_dense(a), matrix, atol=1e-12)
