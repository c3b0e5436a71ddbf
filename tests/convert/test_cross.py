"""Matrices given as functions."""

import math
import re
import sys

import numpy as np
import pytest
import scipy.sparse

import tnkf_graph as tn
from tests.convert.oracles import bonds, laplacian, relative_error
from tests.support import assert_close
from tnkf_graph.convert.positions import digits_of
from tnkf_graph.networks import algebra
from tnkf_graph.networks.chains import read_chain

pytest.importorskip("teneva")


def written_out(function, shape):
    return function(*np.indices(shape)).astype(float)


def hilbert(i, j):
    return 1 / (1 + i + j)


def lopsided(i, j):
    return np.exp(-i / 200) / (1 + abs(i - 2 * j))


@pytest.mark.parametrize(
    ("function", "dims"),
    [
        (hilbert, [2] * 9),
        (lopsided, [7, 1, 6, 11]),
        (hilbert, [307]),
        (lambda i, j: np.exp(-(((i - j) / 3) ** 2)), [8, 8, 8]),
        (lambda i, j: i == j, [3] * 6),
    ],
)
def test_an_operator_is_within_the_default_tol(function, dims):
    expected = written_out(function, (math.prod(dims),) * 2)
    assert relative_error(tn.to_dense(tn.operator_to_mpo(function, dims)), expected) <= 1e-8


@pytest.mark.parametrize(("m", "dims"), [(1, [4] * 8), (13, [10, 7, 9, 8])])
def test_rows_are_within_the_default_tol(m, dims):
    shape = (m, math.prod(dims))
    c = tn.rows_to_mpo(lopsided, dims, "cross", shape=shape)
    assert relative_error(tn.to_dense(c), written_out(lopsided, shape)) <= 1e-8


def test_a_looser_tol_gives_smaller_bonds():
    loose, tight = (tn.operator_to_mpo(hilbert, [4] * 4, tol=tol) for tol in (1e-3, 1e-12))
    assert max(bonds(loose)) < max(bonds(tight))
    assert relative_error(tn.to_dense(loose), written_out(hilbert, (256, 256))) <= 1e-3
    assert relative_error(tn.to_dense(tight), written_out(hilbert, (256, 256))) <= 1e-12


SIZE = 4**7
CORNERS = scipy.sparse.coo_array(([1, 1, 1], ([0, 0, SIZE - 1], [0, SIZE - 1, 0])))


@pytest.mark.parametrize(
    "matrix",
    [
        laplacian(SIZE) + CORNERS,
        scipy.sparse.kronsum(laplacian(128), laplacian(128)),
        scipy.sparse.eye_array(SIZE) + scipy.sparse.eye_array(SIZE, k=37),
    ],
    ids=["boundary conditions", "two axes", "a distant diagonal"],
)
def test_bands_are_found_although_random_entries_are_all_zero(matrix):
    stored = matrix.tocsr()
    sampled = tn.operator_to_mpo(lambda i, j: stored[i, j], [4] * 7)
    exact = tn.operator_to_mpo(stored, [4] * 7)
    assert bonds(sampled) == bonds(exact)
    assert tn.compress(sampled - exact)[0].norm() <= 1e-8 * exact.norm()


def test_a_vast_matrix_takes_few_entries_in_flat_integer_arrays():
    size, counts = 2**30, []

    def waves(rows, columns):
        assert rows.dtype == columns.dtype == np.int64
        assert rows.shape == columns.shape == (len(rows),)
        assert 0 <= rows.min() <= rows.max() < 3
        assert 0 <= columns.min() <= columns.max() < size
        counts.append(len(rows))
        return np.cos((rows + 1) * columns / size)

    c = tn.rows_to_mpo(waves, [4] * 15, shape=(3, size))
    assert sum(counts) < 10**6
    places = np.array([0, 123456789, size - 1])
    first, *others = read_chain(c, "C")[0]
    found = algebra.entries([first, *(core[:, 0] for core in others)], digits_of(places, [4] * 15))
    assert_close(found, np.cos(np.outer(places / size, [1, 2, 3])), 1e-6)


@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_the_scale_does_not_matter(scale):
    a = tn.operator_to_mpo(lambda i, j: scale * hilbert(i, j), [4] * 4)
    assert relative_error(tn.to_dense(a) / scale, written_out(hilbert, (256, 256))) <= 1e-8


def test_the_seed_alone_decides_the_result():
    first, again, other = (
        tn.to_dense(tn.operator_to_mpo(hilbert, [4] * 4, tol=1e-3, seed=seed)) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_missed_tol_is_reported_with_a_fair_estimate():
    with pytest.warns(tn.ApproximationWarning, match="Raise max_bond above 4") as caught:
        a = tn.operator_to_mpo(lopsided, [4] * 4, max_bond=4)
    estimate = float(re.search(r"about (\S+),", str(caught[0].message))[1])
    assert max(bonds(a)) == 4
    assert 0.5 < estimate / relative_error(tn.to_dense(a), written_out(lopsided, (256, 256))) < 2


def test_noise_that_fits_the_chosen_entries_is_caught_on_fresh_ones(rng):
    table = written_out(hilbert, (256, 256)) + 1e-4 * rng.standard_normal((256, 256))
    with pytest.warns(tn.ApproximationWarning, match="estimated on fresh entries"):
        tn.operator_to_mpo(lambda i, j: table[i, j], [16, 16], max_bond=10)


def test_finding_only_zeros_is_reported():
    with pytest.warns(tn.ApproximationWarning, match="only zeros in the matrix"):
        tn.rows_to_mpo(lambda i, j: j == 123456789, [4] * 15, shape=(1, 4**15))
    with pytest.warns(tn.ApproximationWarning, match="1 of the rows, first in row 1"):
        tn.rows_to_mpo(lambda i, j: (i == 0) | (j == 123456789), [4] * 15, shape=(2, 4**15))


@pytest.mark.parametrize("method", [None, "svd"])
def test_a_small_matrix_is_read_in_full(method, rng):
    table = rng.standard_normal((12, 12))
    a = tn.operator_to_mpo(lambda i, j: table[i, j], [3, 4], method)
    assert_close(tn.to_dense(a), table, 1e-13)


def test_a_function_may_overwrite_its_arguments():
    def careless(i, j):
        i += j + 1
        return 1 / i

    a = tn.operator_to_mpo(careless, [4] * 4)
    assert relative_error(tn.to_dense(a), written_out(hilbert, (256, 256))) <= 1e-8


@pytest.mark.parametrize("dims", [[2, 2], [4] * 8])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda i, j: 1.0, "one value for each pair"),
        (lambda i, j: np.where(i == j, np.inf, 1), r"f\((\d+), \1\) is inf"),
        (lambda i, j: 1j * i, "complex"),
    ],
)
def test_bad_values_are_named(function, dims, message):
    with pytest.raises(ValueError, match=message):
        tn.operator_to_mpo(function, dims)


def test_a_bad_shape_is_named():
    with pytest.raises(ValueError, match=r"needs shape=\(m, N\)"):
        tn.rows_to_mpo(hilbert, [2, 2])
    with pytest.raises(ValueError, match=r"received \(3, 5\)"):
        tn.rows_to_mpo(hilbert, [2, 2], shape=(3, 5))
    with pytest.raises(ValueError, match="int64 positions"):
        tn.operator_to_mpo(hilbert, [2] * 63)


def test_without_teneva_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "teneva", None)
    with pytest.raises(ImportError, match="pip install teneva"):
        tn.operator_to_mpo(hilbert, [4] * 4)
