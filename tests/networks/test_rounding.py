"""tn.compress, and the factorisations under it."""

from itertools import pairwise

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.convert.oracles import bonds, relative_error, seeds, small_dims
from tests.support import assert_close
from tnkf_graph.networks import linalg
from tnkf_graph.networks.chains import operator, stack


def random_cores(rng, legs, lead=1, bond=5):
    """Far from canonical, and with a falling spectrum on every bond."""
    sizes = [lead, *[bond] * (len(legs) - 1), 1]
    return [
        rng.standard_normal((left, leg, right)) * 0.1 ** np.arange(right) * 10 ** rng.uniform(-3, 3)
        for leg, (left, right) in zip(legs, pairwise(sizes), strict=True)
    ]


def random_operator(rng, dims=(2, 3, 3, 2), bond=3):
    return operator(random_cores(rng, [n * n for n in dims], bond=bond), "A")


@given(dims=small_dims, square=st.booleans(), digits=st.floats(0.3, 12), seed=seeds)
def test_the_error_is_within_tol_and_is_the_one_reported(dims, square, digits, seed):
    rng, tol = np.random.default_rng(seed), 10**-digits
    chain = random_operator(rng, dims, 5) if square else stack(random_cores(rng, dims, 2), "M", "l")
    result, reported = tn.compress(chain, tol)
    error = relative_error(tn.to_dense(result), tn.to_dense(chain))
    assert error <= tol
    assert reported == pytest.approx(error, rel=1e-6, abs=1e-13)


@pytest.mark.parametrize("max_bond", [1, 2])
def test_max_bond_overrides_tol_and_its_cost_is_reported(max_bond, rng):
    a = random_operator(rng)
    result, reported = tn.compress(a, max_bond=max_bond)
    assert bonds(result) == [max_bond] * 3
    assert reported == pytest.approx(relative_error(tn.to_dense(result), tn.to_dense(a)))


@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_the_scale_does_not_matter(scale, rng):
    a = random_operator(rng)
    expected, error = tn.compress(a, 0.05)
    result, scaled_error = tn.compress(a.multiply(scale, spread_over=1), 0.05)
    assert bonds(result) == bonds(expected) != [1, 1, 1]
    assert scaled_error == pytest.approx(error)
    assert_close(tn.to_dense(result) / scale, tn.to_dense(expected), 1e-12)


def test_a_norm_beyond_float64_is_an_error():
    with np.errstate(all="ignore"), pytest.raises(ValueError, match="overflowed"):
        tn.compress(tn.kron_mpo([1e160 * np.eye(2)] * 3))


@pytest.mark.parametrize("site", [0, 1, 3])
def test_a_zero_chain_gets_bonds_of_one(site, rng):
    a = random_operator(rng)
    a[site].modify(data=0 * a[site].data)
    result, error = tn.compress(a)
    assert (bonds(result), error) == ([1, 1, 1], 0)
    assert not tn.to_dense(result).any()


def test_bonds_of_a_smooth_function_fall_as_tol_loosens():
    grid = np.linspace(0, 3, 64)
    values = np.exp(-np.outer(grid, grid)).reshape(1, -1)
    exact, largest = tn.rows_to_mpo(values, [2] * 12), []
    for tol in (1e-12, 1e-9, 1e-6, 1e-3, 0.5):
        result, _ = tn.compress(exact, tol)
        assert relative_error(tn.to_dense(result), values) <= tol
        largest.append(max(bonds(result)))
    assert largest == sorted(set(largest), reverse=True)


@given(seed=seeds)
def test_a_plus_a_has_the_bonds_of_a_and_a_minus_a_has_bonds_of_one(seed):
    a = random_operator(np.random.default_rng(seed))
    twice, nothing = tn.compress(a + a)[0], tn.compress(a - a)[0]
    assert bonds(twice) == bonds(a)
    assert_close(tn.to_dense(twice), 2 * tn.to_dense(a), 1e-12)
    assert bonds(nothing) == [1, 1, 1]
    assert np.abs(tn.to_dense(nothing)).max() <= 1e-13 * np.abs(tn.to_dense(a)).max()


def test_a_small_difference_is_not_taken_for_round_off(rng):
    a, b = (tn.operator_to_mpo(rng.standard_normal((12, 12)), [2, 3, 2]) for _ in range(2))
    assert_close(tn.to_dense(tn.compress(a + b * 1e-9 - a)[0]), 1e-9 * tn.to_dense(b), 1e-4)


def test_the_result_keeps_the_users_names_and_the_input_is_untouched():
    mps = qtn.MPS_rand_state(5, 4, site_ind_id="x{}", site_tag_id="S{}", tags="mine", seed=0)
    before = [array.copy() for array in mps.arrays]
    result, _ = tn.compress(mps, max_bond=2)
    assert (set(result.outer_inds()), result.tags) == (set(mps.outer_inds()), mps.tags)
    assert all(map(np.array_equal, mps.arrays, before))
    assert not any(map(np.shares_memory, mps.arrays, result.arrays))


def test_an_svd_that_does_not_converge_goes_to_a_second_driver(monkeypatch, rng):
    a, refused = random_operator(rng), []

    def fail(matrix, **options):
        refused.append(matrix.shape)
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    result, _ = tn.compress(a + a)
    assert len(refused) == 3
    assert bonds(result) == bonds(a)
    assert_close(tn.to_dense(result), 2 * tn.to_dense(a), 1e-12)


def test_an_eigensolver_that_does_not_converge_goes_to_a_second_driver(monkeypatch):
    monkeypatch.setattr(linalg.lapack, "dsyevd", lambda matrix: (None, None, 1))
    assert_close(linalg.eigh(np.array([[2.0, 1.0], [1.0, 2.0]]))[0], [1.0, 3.0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": -1e-3}, "tol must be a finite number"),
        ({"tol": np.nan}, "tol must be a finite number"),
        ({"tol": 1}, "below 1"),
        ({"max_bond": 0}, "None means no cap"),
    ],
)
def test_bad_settings_are_named(options, message, rng):
    with pytest.raises(ValueError, match=message):
        tn.compress(random_operator(rng), **options)


def test_only_chains_are_rounded():
    with pytest.raises(TypeError, match="MPS or MPO, not ndarray"):
        tn.compress(np.eye(4))
