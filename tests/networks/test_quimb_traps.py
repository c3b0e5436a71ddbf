"""Places where quimb would give a wrong answer without a word, and the library does not."""

import numpy as np
import pytest
import quimb.tensor as qtn

import tnkf_graph as tn
from tests.dense_filter import DenseFilter, kron
from tests.support import FORMS, assert_close, assert_same_state, random_factors
from tnkf_graph.networks import algebra
from tnkf_graph.networks.chains import cores_of, operator

DIMS = (2, 2, 2)


def users_mps(**options):
    return qtn.MPS_rand_state(3, 2, seed=0, **options)


def users_mpo(**options):
    return qtn.MPO_rand(3, 2, seed=1, **options)


def vector_of(mps):
    return np.asarray(mps.to_dense()).ravel()


def updated(form, rng, outputs=2, m=3):
    kf = tn.KalmanFilter(DIMS, outputs, form=form)
    step = kf.update(random_factors(rng, m, DIMS), rng.standard_normal((m, outputs)), 0.1)
    return kf, step


def test_an_exponent_is_folded_in_wherever_a_chain_enters():
    mean, a = users_mps(), users_mpo()
    plain_mean, plain_a = vector_of(mean), np.asarray(a.to_dense())
    mean.exponent, a.exponent = 2.0, -1.0
    assert_close(tn.to_dense(mean), 100 * plain_mean)
    assert_close(tn.to_dense(tn.compress(a)[0]), plain_a / 10)
    kf = tn.KalmanFilter(DIMS, mean=mean)
    kf.predict(a, control=mean)
    assert_close(tn.to_dense(kf.mean)[:, 0], 10 * plain_a @ plain_mean + 100 * plain_mean)


def test_a_changed_exponent_is_a_different_matrix():
    kf, a = tn.KalmanFilter(DIMS), tn.kron_mpo([np.eye(2)] * 3)
    kf.predict(a)
    a.exponent = 1.0
    kf.predict(a)
    assert_close(kf.total_variance(), [800.0])


def test_extra_indices_are_kept_and_not_summed(rng):
    mean = rng.standard_normal((8, 3))
    kf = tn.KalmanFilter(DIMS, 3, prior=[1.0, 2.0, 3.0], mean=mean)
    assert_close(tn.to_dense(kf.mean), mean)
    assert_close(tn.to_dense(kf.covariance), np.eye(8)[..., None] * [1, 2, 3])


@pytest.mark.parametrize("form", FORMS)
def test_indices_of_size_one_survive(form, rng):
    kf, step = updated(form, rng, outputs=1, m=1)
    assert tn.to_dense(kf.mean).shape == (8, 1)
    assert tn.to_dense(kf.covariance).shape == (8, 8, 1)
    assert tn.to_dense(step.gain).shape == (8, 1, 1)


def test_a_users_own_names_and_axis_order_do_not_matter():
    mean = users_mps(site_ind_id="x{}", site_tag_id="S{}")
    a = users_mpo(upper_ind_id="b{}", lower_ind_id="k{}", site_tag_id="T{}")  # ours, swapped
    expected = np.asarray(a.to_dense()) @ vector_of(mean)
    mean.reindex_({mean.bond(0, 1): "l"})  # a bond with the name of our output index
    for tensor in (*mean, *a):
        tensor.transpose_(*tensor.inds[::-1])
    kf = tn.KalmanFilter(DIMS, mean=mean)
    kf.predict(a)
    assert_close(tn.to_dense(kf.mean)[:, 0], expected)


def test_a_users_mpo_serves_as_c_with_its_rows_spread_over_the_sites(rng):
    c, y = users_mpo(), rng.standard_normal((8, 1))
    kf, dense = tn.KalmanFilter(DIMS), DenseFilter(8)
    kf.update(c, y, 0.1)
    dense.update(np.asarray(c.to_dense()), y, 0.1)
    assert_same_state(kf, dense)


def test_integer_cores_are_read_as_floats():
    ones = [np.full(shape, 100, np.int8) for shape in [(2, 2), (2, 2, 2), (2, 2)]]
    rounded, _ = tn.compress(qtn.MatrixProductState(ones))
    assert rounded.bond_sizes() == [1, 1]
    assert_close(tn.to_dense(rounded), np.full(8, 4e6))


def test_complex_cores_are_refused():
    with pytest.raises(ValueError, match="complex"):
        tn.KalmanFilter(DIMS, mean=users_mps(dtype=complex))


@pytest.mark.parametrize("use", [tn.to_dense, tn.compress, lambda x: tn.KalmanFilter(DIMS, mean=x)])
def test_a_cyclic_chain_is_refused(use):
    with pytest.raises(ValueError, match="cyclic"):
        use(users_mps(cyclic=True))


def test_a_ring_of_two_sites_is_a_chain_with_a_double_bond(rng):
    left, right = rng.standard_normal((2, 2, 2, 3))
    ring = qtn.MatrixProductState([left, right])
    assert_close(tn.to_dense(tn.compress(ring)[0]), np.einsum("abi,baj->ij", left, right).ravel())


def test_an_open_index_on_a_later_site_is_refused():
    mps = users_mps()
    mps[1].new_ind("z", size=2)
    with pytest.raises(ValueError, match="open index 'z' on site 1"):
        tn.to_dense(mps)


def test_our_chains_are_open(rng):
    kf, step = updated("mpo", rng)
    for chain in (kf.mean, kf.covariance, step.gain, tn.kron_mpo([np.eye(2)] * 3)):
        assert not chain.cyclic
        assert len(chain.inner_inds()) == 2


def test_a_transpose_transposes(rng):
    matrix = rng.standard_normal((8, 8))
    mirrored = algebra.transposed(cores_of(tn.operator_to_mpo(matrix, DIMS)))
    assert_close(tn.to_dense(operator(mirrored, "A")), matrix.T)


@pytest.mark.parametrize("form", FORMS)
def test_a_transition_of_zero_gives_zero_and_not_nan(form, rng):
    kf, _ = updated(form, rng)
    kf.predict(np.float64(0), noise=2.0)
    assert_close(tn.to_dense(kf.mean), np.zeros((8, 2)))
    assert_close(kf.observe(np.eye(8))[1], 2 * np.eye(8)[..., None].repeat(2, axis=2))


@pytest.mark.parametrize("form", FORMS)
def test_changing_what_was_read_leaves_the_filter_alone(form, rng):
    kf, step = updated(form, rng)
    before = tn.to_dense(kf.mean), tn.to_dense(kf.covariance)
    equations = kf.equations(random_factors(rng, 1, DIMS), np.ones((1, 2)), 0.1)
    for network in (kf.mean, kf.covariance, step.gain, *equations.values()):
        for array in network.arrays:
            array[...] = 7
    assert np.array_equal(tn.to_dense(kf.mean), before[0])
    assert np.array_equal(tn.to_dense(kf.covariance), before[1])


@pytest.mark.parametrize("form", FORMS)
def test_changing_what_was_given_leaves_the_filter_alone(form, rng):
    mean, prior, factors = users_mps(), [np.eye(2) for _ in DIMS], random_factors(rng, 2, DIMS)
    kf = tn.KalmanFilter(DIMS, prior=prior, mean=mean, form=form)
    kf.update(factors, np.ones((2, 1)), 0.1)
    before = tn.to_dense(kf.mean), tn.to_dense(kf.covariance)
    for array in (*mean.arrays, *prior, *factors):
        array[...] = 7
    assert np.array_equal(tn.to_dense(kf.mean), before[0])
    assert np.array_equal(tn.to_dense(kf.covariance), before[1])


@pytest.mark.parametrize("dims", [(4,), (2, 2)])
def test_no_conversion_shares_memory_with_its_input(dims, rng):
    matrix = rng.standard_normal((4, 4))
    chains = [
        tn.kron_mpo([matrix] * len(dims)),
        tn.kron_sum_mpo([[matrix] * len(dims)]),
        tn.row_kron_mpo(matrix, len(dims)),
        tn.rows_to_mpo(matrix, dims),
        tn.operator_to_mpo(matrix, dims),
        tn.diagonal_mpo(matrix[0], dims),
    ]
    assert not any(np.shares_memory(array, matrix) for chain in chains for array in chain.arrays)


def test_quimbs_own_methods_work_on_our_operators(rng):
    matrices = [rng.standard_normal((2, 2)) for _ in DIMS]
    a, dense, x = tn.kron_mpo(matrices), kron(matrices), users_mps()
    assert isinstance(a, qtn.MatrixProductOperator)
    assert_close(np.asarray(a.to_dense()), dense)
    assert_close(vector_of(a.apply(x)), dense @ vector_of(x))
    assert_close(tn.to_dense(a.apply(a)), dense @ dense)
    assert_close(tn.to_dense(a + a * 2.0), 3 * dense)
    assert a.norm() == pytest.approx(np.linalg.norm(dense))
    assert a.trace() == pytest.approx(np.trace(dense))


def test_quimbs_own_methods_work_on_a_mean_with_its_output_index(rng):
    mean = updated("mpo", rng)[0].mean
    dense = tn.to_dense(mean)
    assert isinstance(mean, qtn.MatrixProductState)
    assert mean.norm() == pytest.approx(np.linalg.norm(dense))
    assert_close(tn.to_dense(mean + mean), 2 * dense)
    assert_close(tn.to_dense(mean.left_canonicalize()), dense)
    assert_close(vector_of(mean.isel({"l": 1})), dense[:, 1])


def test_to_dense_refuses_what_is_too_large_or_no_chain():
    with pytest.raises(tn.MemoryLimitError, match=r"observe\(\) or entries\(\)"):
        tn.to_dense(tn.kron_mpo([np.eye(4)] * 30))
    with pytest.raises(TypeError, match="not ndarray"):
        tn.to_dense(np.eye(2))
