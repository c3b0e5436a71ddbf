"""Kronecker products and their sums, diagonals, and point sensors."""

import math

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.convert.oracles import bonds, laplacian, operator_ranks, row_ranks, seeds, small_dims
from tests.dense_filter import DenseFilter, kron
from tests.support import FORMS, assert_close, assert_same_state
from tnkf_graph.convert.kronecker import kronecker_factors, multiple_of
from tnkf_graph.networks.chains import cores_of


def squares(rng, dims):
    return [rng.standard_normal((size, size)) for size in dims]


@given(dims=small_dims, seed=seeds)
def test_kron_mpo_is_in_the_order_of_np_kron(dims, seed):
    matrices = squares(np.random.default_rng(seed), dims)
    a = tn.kron_mpo(matrices)
    assert_close(tn.to_dense(a), kron(matrices), 1e-15)
    assert bonds(a) == [1] * (len(dims) - 1)


def test_a_kronecker_product_is_recognised_under_padded_bonds(rng):
    matrices = squares(rng, [2, 3, 2])
    a, other = tn.kron_mpo(matrices), tn.kron_sum_mpo([matrices, squares(rng, [2, 3, 2])])
    twice = cores_of(tn.kron_sum_mpo([matrices, matrices]))
    assert_close(kron(kronecker_factors(twice)), 2 * tn.to_dense(a), 1e-13)
    assert multiple_of(twice, matrices) == pytest.approx(2)
    assert multiple_of(twice, squares(rng, [2, 3, 2])) is None
    assert kronecker_factors(cores_of(other)) is None


@given(dims=small_dims, count=st.sampled_from([1, 2, 5, 70]), seed=seeds)
def test_a_sum_of_kronecker_products_is_exact_with_minimal_bonds(dims, count, seed):
    rng = np.random.default_rng(seed)
    terms = [squares(rng, dims) for _ in range(count)]
    a, expected = tn.kron_sum_mpo(terms), sum(map(kron, terms))
    assert_close(tn.to_dense(a), expected, 1e-13)
    assert bonds(a) == operator_ranks(expected, dims)


def test_a_laplacian_in_fifty_dimensions_has_bonds_of_two():
    one, second = scipy.sparse.eye_array(4), laplacian(4)
    terms = ([second if site == axis else one for site in range(50)] for axis in range(50))
    assert bonds(tn.kron_sum_mpo(terms)) == [2] * 49


def test_terms_that_cancel_leave_bonds_of_one(rng):
    first, *others = squares(rng, [3, 3, 3])
    assert bonds(tn.kron_sum_mpo([[first, *others], [-first, *others]])) == [1, 1]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([], "at least one term"),
        ([[np.eye(2), np.eye(2)], [np.eye(2)]], r"same site sizes; received \(2, 2\) and \(2,\)"),
        ([[np.eye(2)], [np.ones((2, 3))]], r"term 1 .* square matrix per site"),
        ([np.eye(2), np.eye(2)], "square matrix per site"),
        ([2.0], "a list with one square matrix per site"),
        ([[np.full((2, 2), np.nan)]], "NaN"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        tn.kron_sum_mpo(terms)


@given(dims=small_dims, seed=seeds)
def test_a_diagonal_comes_from_a_vector_or_a_grid(dims, seed):
    vector = np.random.default_rng(seed).standard_normal(math.prod(dims))
    for given_as in (vector, vector.reshape(dims), vector[:, None]):
        w = tn.diagonal_mpo(given_as, dims)
        assert_close(tn.to_dense(w), np.diag(vector), 1e-13)
        assert bonds(w) == row_ranks(vector, dims)


def test_a_diagonal_comes_from_a_users_mps():
    mps = qtn.MPS_rand_state(4, 3, phys_dim=3, site_ind_id="x{}", seed=0)
    mps.exponent = 2.0
    assert_close(tn.to_dense(tn.diagonal_mpo(mps)), np.diag(mps.to_dense().ravel()), 1e-14)


def test_each_output_can_have_its_own_diagonal(rng):
    variances = rng.uniform(1, 2, (6, 2))
    as_mps = tn.KalmanFilter([2, 3], 2, mean=variances).mean
    for w in (tn.diagonal_mpo(variances, [2, 3]), tn.diagonal_mpo(as_mps)):
        kf = tn.KalmanFilter([2, 3], 2)
        kf.predict(noise=w)
        assert_close(kf.entries(slice(None))[1], 1 + variances)


@pytest.mark.parametrize(
    ("diagonal", "dims", "message"),
    [
        (np.ones(6), None, "needs dims"),
        (np.ones(5), [2, 3], r"received \(5,\)"),
        (np.ones((3, 2)), [2, 3], r"received \(3, 2\)"),
        (1.0, [2, 3], r"received \(\)"),
        (qtn.MPS_computational_state("01"), [2, 3], r"the MPS has sites of sizes \(2, 2\)"),
    ],
)
def test_a_bad_diagonal_is_named(diagonal, dims, message):
    with pytest.raises(ValueError, match=message):
        tn.diagonal_mpo(diagonal, dims)


@given(dims=small_dims, m=st.integers(1, 12), seed=seeds)
def test_point_sensors_are_rows_of_the_identity_with_minimal_bonds(dims, m, seed):
    size = math.prod(dims)
    indices = np.random.default_rng(seed).integers(-size, size, m)
    c, expected = tn.point_sensors(indices, dims), np.eye(size)[indices]
    assert np.array_equal(tn.to_dense(c), expected)
    assert bonds(c) == row_ranks(expected, dims)


def test_point_sensors_take_coordinates_slices_and_single_positions():
    for index, flat in [(([0, 2], [3, 1]), [3, 9]), (slice(1, 8, 3), [1, 4, 7]), (5, [5])]:
        assert np.array_equal(tn.to_dense(tn.point_sensors(index, [3, 4])), np.eye(12)[flat])


@pytest.mark.parametrize("form", FORMS)
def test_point_sensors_work_in_every_form(form, rng):
    kf, dense, places = tn.KalmanFilter([3, 2, 4], form=form), DenseFilter(24), [5, 17, 5, 23]
    y = rng.standard_normal((4, 1))
    kf.update(tn.point_sensors(places, kf.dims), y, 0.1)
    dense.update(np.eye(24)[places], y, 0.1)
    assert_same_state(kf, dense)


@pytest.mark.parametrize("form", ["downdate", "sqrt"])
def test_point_sensors_reach_past_int64(form):
    kf, places = tn.KalmanFilter([10] * 30, form=form), [1, 2**63, 10**30 - 1]
    kf.update(tn.point_sensors(places, kf.dims), [[2.0], [4.0], [6.0]], 1.0)
    means, variances = kf.entries([*places, 2**63 + 1])
    assert_close(means[:, 0], [1, 2, 3, 0])
    assert_close(variances[:, 0], [0.5, 0.5, 0.5, 1])


def test_no_sensors_is_an_error():
    with pytest.raises(ValueError, match="at least one index"):
        tn.point_sensors([], [2, 2])
