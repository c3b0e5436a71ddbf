"""Every form, on random models, beside the textbook filter."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.dense_filter import DenseFilter, kron, row_kron
from tests.support import (
    CHAIN_FORMS,
    FORMS,
    assert_close,
    assert_same_state,
    random_covariance,
    random_factors,
)

dims_strategy = st.lists(st.integers(1, 4), min_size=1, max_size=4).filter(
    lambda dims: math.prod(dims) <= 48
)
seeds = st.integers(0, 2**32 - 1)


def update_both(kf, dense, rng, rows, matrix):
    m, outputs = len(matrix), kf.outputs
    y = rng.standard_normal((m, outputs))
    y[rng.random(y.shape) < 0.15] = np.nan
    noise = [
        0.3,
        rng.uniform(0.1, 1, outputs),
        np.stack([random_covariance(rng, m) for _ in range(outputs)], axis=-1),
    ][rng.integers(3)]
    step = kf.update(rows, y, noise=noise)
    innovation, innovation_cov, gain, log_likelihood = dense.update(matrix, y, noise)
    assert_close(step.innovation, innovation)
    assert_close(step.innovation_cov, innovation_cov)
    assert_close(tn.to_dense(step.gain), gain)
    assert_close(step.log_likelihood, log_likelihood)
    assert_same_state(kf, dense)


def assert_same_smoothing(kf, dense, rng):
    probe = random_factors(rng, 2, kf.dims)
    for state, (mean, covariance) in zip(kf.smooth(), dense.smooth(), strict=True):
        assert_close(tn.to_dense(state.mean), mean)
        assert_close(tn.to_dense(state.covariance), covariance)
        assert_close(state.observe(probe)[0], row_kron(probe) @ mean)


@pytest.mark.parametrize("form", CHAIN_FORMS)
@given(dims=dims_strategy, outputs=st.integers(1, 3), seed=seeds)
def test_any_time_varying_model_is_filtered_and_smoothed_as_by_the_dense_filter(
    form, dims, outputs, seed
):
    rng, size = np.random.default_rng(seed), math.prod(dims)
    prior = np.stack([random_covariance(rng, size) for _ in range(outputs)], axis=-1)
    mean = rng.standard_normal((size, outputs))
    priors = [tn.operator_to_mpo(prior[..., o], dims) for o in range(outputs)]
    kf = tn.KalmanFilter(dims, outputs, priors, mean, form, keep_history=True)
    dense = DenseFilter(size, outputs, prior, mean)
    for _ in range(4):
        for _ in range(rng.integers(3)):
            a = rng.standard_normal((size, size)) / np.sqrt(size)
            w, control = random_covariance(rng, size), rng.standard_normal((size, outputs))
            kf.predict(tn.operator_to_mpo(a, dims), tn.operator_to_mpo(w, dims), control=control)
            dense.predict(a, w, control)
        c = rng.standard_normal((rng.integers(1, 5), size))
        update_both(kf, dense, rng, tn.rows_to_mpo(c, dims), c)
    assert_same_smoothing(kf, dense, rng)


@pytest.mark.parametrize("form", FORMS)
@given(dims=dims_strategy, outputs=st.integers(1, 3), kronecker=st.booleans(), seed=seeds)
def test_kronecker_models_are_filtered_and_smoothed_as_by_the_dense_filter(
    form, dims, outputs, kronecker, seed
):
    rng, size = np.random.default_rng(seed), math.prod(dims)
    sites = [random_covariance(rng, n) for n in dims]
    prior = sites if kronecker else rng.choice([0.5, 2.0], outputs)
    mean = rng.standard_normal((size, outputs)) if rng.random() < 0.5 else None
    kf = tn.KalmanFilter(dims, outputs, prior, mean, form, keep_history=True)
    dense = DenseFilter(size, outputs, kron(sites) if kronecker else prior, mean)
    for _ in range(5):
        if rng.random() < 0.7:
            a, q = rng.uniform(0.5, 1.1), rng.choice([0.0, 0.2])
            control = rng.standard_normal((size, outputs))
            kf.predict(a, [q * sites[0], *sites[1:]] if kronecker else q, control=control)
            dense.predict(a, q * kron(sites) if kronecker else q, control)
        factors = random_factors(rng, rng.integers(1, 5), dims)
        rows = factors if rng.random() < 0.5 else tn.row_kron_mpo(factors)
        update_both(kf, dense, rng, rows, row_kron(factors))
    assert_same_smoothing(kf, dense, rng)


@pytest.mark.parametrize("form", FORMS)
def test_a_state_is_read_without_expanding_it(form, rng):
    dims, sites = (3, 2, 4), [random_covariance(rng, n) for n in (3, 2, 4)]
    kf, dense = tn.KalmanFilter(dims, 2, sites, form=form), DenseFilter(24, 2, kron(sites))
    for _ in range(3):
        factors = random_factors(rng, 3, dims)
        update_both(kf, dense, rng, factors, row_kron(factors))
    variances = np.einsum("iil->il", dense.covariance)
    assert_close(kf.total_variance(), variances.sum(axis=0))
    for index in (5, -1, [3, 3, 20], slice(2, 20, 3), [[0, 1], [7, 9]], []):
        assert_close(kf.entries(index)[0], dense.mean[index])
        assert_close(kf.entries(index)[1], variances[index])
    for index in ((slice(None), 1, slice(1, 3)), (2, 0, 3), ([0, 2], [1, 1], slice(None))):
        assert_close(kf.entries(index)[1], variances.reshape(*dims, 2)[index])
    probe = random_factors(rng, 5, dims)
    mean, covariance = dense.observe(row_kron(probe))
    assert_close(kf.observe(probe)[0], mean)
    assert_close(kf.observe(probe)[1], covariance)
    assert_close(kf.marginals(probe)[0], mean)
    assert_close(kf.marginals(probe)[1], np.einsum("iil->il", covariance))
    assert_same_state(kf, dense)


@pytest.mark.parametrize("form", FORMS)
def test_a_volterra_model_follows_the_dense_filter_past_the_point_where_it_is_determined(form, rng):
    kf, dense = tn.KalmanFilter([4] * 3, form=form), DenseFilter(64)
    truth = kron([rng.standard_normal(4)] * 3)
    for _ in range(30):
        rows = np.c_[np.ones(2), rng.standard_normal((2, 3))]
        c = row_kron([rows] * 3)
        y = (c @ truth + 0.01 * rng.standard_normal(2))[:, None]
        kf.update([rows] * 3, y, noise=1e-4)
        dense.update(c, y, 1e-4)
    assert_same_state(kf, dense)
