"""Algorithm 1, beside the row-wise Kronecker product written out."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.convert.oracles import bonds, row_ranks, seeds, small_dims
from tests.dense_filter import row_kron
from tests.support import assert_close, random_factors
from tnkf_graph.convert.row_kron import algorithm_1
from tnkf_graph.networks.chains import row_operator


@given(m=st.integers(1, 30), n=st.integers(1, 4), degree=st.integers(1, 5), seed=seeds)
def test_a_repeated_factor_is_exact_with_minimal_bonds(m, n, degree, seed):
    factor = np.random.default_rng(seed).standard_normal((m, n))
    c, expected = tn.row_kron_mpo(factor, degree), row_kron([factor] * degree)
    assert_close(tn.to_dense(c), expected, 1e-13)
    assert bonds(c) == [min(m, math.comb(n + k - 1, k)) for k in range(degree - 1, 0, -1)]


@given(m=st.integers(1, 20), dims=small_dims, seed=seeds)
def test_different_factors_are_exact_with_minimal_bonds(m, dims, seed):
    factors = random_factors(np.random.default_rng(seed), m, dims)
    c, expected = tn.row_kron_mpo(factors), row_kron(factors)
    assert_close(tn.to_dense(c), expected, 1e-13)
    assert bonds(c) == row_ranks(expected, dims)


@pytest.mark.parametrize("m", [4, 40])
def test_each_row_is_exact_whatever_the_size_of_the_others(m, rng):
    factor = rng.standard_normal((m, 3)) * np.logspace(-30, 30, m)[:, None]
    factor[1] = 0
    dense = tn.to_dense(tn.row_kron_mpo(factor, 4))
    for actual, expected in zip(dense, row_kron([factor] * 4), strict=True):
        assert_close(actual, expected, 1e-13)
    assert not dense[1].any()


def test_repeated_parallel_and_zero_rows_add_nothing_to_the_bonds(rng):
    a, b = rng.standard_normal((2, 4))
    factor = np.array([a, b, a, -3 * b, 0 * a])
    c = tn.row_kron_mpo(factor, 4)
    assert bonds(c) == [2, 2, 2]
    assert_close(tn.to_dense(c), row_kron([factor] * 4), 1e-13)


def test_rows_that_nearly_coincide_stay_apart(rng):
    factor = rng.standard_normal(4) + 1e-9 * rng.standard_normal((3, 4))
    assert_close(tn.to_dense(tn.row_kron_mpo(factor, 3)), row_kron([factor] * 3), 1e-14)


def test_a_row_that_is_zero_on_one_site_is_zero(rng):
    factors = random_factors(rng, 3, [2, 3, 2])
    factors[1][2] = 0
    c = tn.row_kron_mpo(factors)
    assert_close(tn.to_dense(c), row_kron(factors), 1e-14)
    assert max(bonds(c)) == 2


def test_all_zero_rows_have_bonds_of_one():
    c = tn.row_kron_mpo(np.zeros((3, 2)), 3)
    assert bonds(c) == [1, 1]
    assert_close(tn.to_dense(c), np.zeros((3, 8)), 0)


def test_lemma_1_a_single_row_has_rank_one_and_the_row_on_every_site(rng):
    row = rng.standard_normal(21)
    c = tn.row_kron_mpo(row, degree=30)
    assert bonds(c) == [1] * 29
    for array in c.arrays:
        assert_close(array.ravel() / np.linalg.norm(array), row / np.linalg.norm(row), 1e-14)


def test_degree_one_is_the_factor_itself(rng):
    factor = rng.standard_normal((5, 3))
    assert_close(tn.to_dense(tn.row_kron_mpo(factor, 1)), factor, 1e-15)


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_narrow_types_are_converted_in_float64(dtype):
    factor = np.array([[100, 3], [7, -90]], dtype)
    assert_close(
        tn.to_dense(tn.row_kron_mpo(factor, 5)), row_kron([factor.astype(float)] * 5), 1e-14
    )


def test_weights_combine_the_rows(rng):
    factors, weights = random_factors(rng, 6, [2, 3, 2]), rng.standard_normal((2, 6))
    combined = row_operator(algorithm_1(factors, weights))
    assert_close(tn.to_dense(combined), weights @ row_kron(factors), 1e-13)


@pytest.mark.parametrize(
    ("factors", "degree", "message"),
    [
        (np.ones((2, 2)), None, "Give degree="),
        (np.ones((2, 2)), 0, "degree must be a whole number"),
        ([np.ones((2, 2)), np.ones((3, 2))], None, "same number of rows"),
        ([], None, "at least one"),
        ([[1.0, np.inf]], 2, "infinite"),
        ([[1e200, 1.0]], 2, "overflowed"),
    ],
)
def test_bad_factors_are_named(factors, degree, message):
    with pytest.raises(ValueError, match=message):
        tn.row_kron_mpo(factors, degree)


def test_too_many_rows_are_refused_before_they_are_allocated(rng, memory_limit):
    memory_limit("1MB")
    with pytest.raises(tn.MemoryLimitError, match="fewer rows"):
        tn.row_kron_mpo(rng.standard_normal((300, 20)), 4)
