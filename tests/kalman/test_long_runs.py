"""Round-off must not build up over hundreds of steps."""

import numpy as np
import pandas as pd
import pytest

import tnkf_graph as tn
from tests.dense_filter import DenseFilter, kron, row_kron
from tests.support import CHAIN_FORMS, FORMS, assert_close, random_factors
from tnkf_graph.kalman.forms import mpo
from tnkf_graph.networks.rounding import truncated


@pytest.mark.filterwarnings("ignore::tnkf_graph.errors.FilterWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("m", "noise"), [(1, 0.0), (2, 0.0), (2, 1e-14)])
def test_exact_measurements_long_after_the_state_is_known_leave_it_alone(form, m, noise, rng):
    kf, truth = tn.KalmanFilter((3, 3, 3), form=form), rng.standard_normal((27, 1))
    for _ in range(100):
        factors = random_factors(rng, m, kf.dims)
        kf.update(factors, row_kron(factors) @ truth, noise=noise)
    assert_close(tn.to_dense(kf.mean), truth, 1e-5)


def follow(kf, transition, dense_transition, rng):
    dense = DenseFilter(4)
    for _ in range(400):
        factors, y = random_factors(rng, 2, (2, 2)), rng.standard_normal((2, 1))
        kf.predict(transition, 0.1)
        dense.predict(dense_transition, 0.1)
        kf.update(factors, y, noise=1.0)
        dense.update(row_kron(factors), y, 1.0)
    mean, variance = kf.entries(slice(None))
    assert_close(mean, dense.mean, 1e-7)
    assert_close(variance, np.einsum("iil->il", dense.covariance), 1e-7)
    assert_close(kf.total_variance(), np.einsum("iil->l", dense.covariance), 1e-7)


@pytest.mark.filterwarnings("ignore:The noise is so far below")
@pytest.mark.parametrize("form", FORMS)
def test_an_unstable_system_that_is_observed_stays_accurate(form, rng):
    follow(tn.KalmanFilter((2, 2), form=form), 1.05, 1.05, rng)


@pytest.mark.parametrize("form", CHAIN_FORMS)
def test_a_chain_of_integrators_stays_accurate(form, rng):
    sites = [np.array([[1.0, 1.0], [0.0, 1.0]])] * 2
    follow(tn.KalmanFilter((2, 2), form=form), sites, kron(sites), rng)


@pytest.mark.parametrize("form", FORMS)
def test_noise_below_the_round_off_of_the_prior_is_reported(form):
    kf = tn.KalmanFilter([2], prior=1e10, form=form)
    with pytest.warns(tn.ApproximationWarning, match="rounding in float64"):
        kf.update([[1.0, 1.0]] * 2, [1.0, 1.00001], noise=1e-10)


@pytest.mark.filterwarnings("ignore::tnkf_graph.errors.FilterWarning")
@pytest.mark.parametrize("form", FORMS)
def test_a_filters_own_state_starts_another(form, rng):
    kf = tn.KalmanFilter((3, 3, 3), form=form)
    for _ in range(40):
        kf.update(random_factors(rng, 2, kf.dims), [1e-5, 0], noise=1e-9)
    again = tn.KalmanFilter(kf.dims, prior=kf.covariance, mean=kf.mean)
    assert_close(again.total_variance(), kf.total_variance(), 1e-2)
    assert_close(tn.to_dense(again.mean), tn.to_dense(kf.mean))


def test_a_data_frame_is_run_row_by_row():
    run = tn.KalmanFilter([2]).run([[1.0, 0.0]], pd.DataFrame({"y": [7.0, 8, 9]}), noise=1.0)
    assert_close(np.ravel(run.innovations), [7, 4.5, 4])


@pytest.mark.parametrize(
    ("prior", "message"), [(None, "needs a prior"), ([[1, 2], [2, 1]], "positive semidefinite")]
)
def test_a_prior_that_is_no_covariance_is_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        tn.KalmanFilter([2], prior=prior)


def test_mpo_puts_off_rounding_and_still_hands_out_rounded_bonds(rng):
    kf, dense, spare = tn.KalmanFilter([4] * 4, tol=1e-5), DenseFilter(256), 0
    for _ in range(45):
        factors = [rng.standard_normal((1, 4))] * 4
        kf.update(factors, 0.0, noise=1e-2)
        dense.update(row_kron(factors), np.zeros((1, 1)), 1e-2)
        handed_out = kf.covariance
        assert handed_out.bond_sizes() == tn.compress(handed_out, 1e-6)[0].bond_sizes()
        assert_close(tn.to_dense(handed_out), dense.covariance, 1e-4)
        spare += kf.sizes.covariance_bonds[1] > handed_out.bond_sizes()[1]
    assert spare


def test_mpo_does_not_round_at_every_step_when_updates_miss_its_frames_by_round_off(monkeypatch):
    rng, roundings = np.random.default_rng(3), []
    u = rng.standard_normal(91)[6:]
    rows = np.c_[np.ones(80), np.lib.stride_tricks.sliding_window_view(u, 5)[:80, ::-1]]
    kf = tn.KalmanFilter([6] * 4)
    monkeypatch.setattr(mpo, "truncated", lambda *a: roundings.append(kf.steps) or truncated(*a))
    for block in np.split(rows, 16):
        kf.update([block] * 4, np.zeros(5), noise=1e-8)
    assert 0 < len(roundings) < 7
    _, values, right = np.linalg.svd(row_kron([rows] * 4), full_matrices=False)
    exact = np.eye(6**4) - right.T * (values**2 / (values**2 + 1e-8)) @ right
    error = np.linalg.norm(tn.to_dense(kf.covariance_of()) - exact) / np.linalg.norm(exact)
    assert error < 2 * kf.tol
