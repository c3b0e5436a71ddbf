"""The filter says, once, when its answers can no longer be trusted."""

import warnings

import numpy as np
import pytest

import tnkf_graph as tn
from tests.dense_filter import kron, row_kron
from tests.support import CHAIN_FORMS, FORMS, random_factors


def warnings_of(kf, rng, steps, noise=1e-4, true_noise=1e-4):
    truth = kron([rng.standard_normal(size) for size in kf.dims])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(steps):
            factors = random_factors(rng, 1, kf.dims)
            y = row_kron(factors) @ truth + np.sqrt(true_noise) * rng.standard_normal()
            kf.update(factors, y, noise=noise)
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


def count(messages, words):
    return sum(words in message for message in messages)


@pytest.mark.parametrize("form", FORMS)
def test_a_healthy_filter_says_nothing(form, rng):
    assert warnings_of(tn.KalmanFilter((3, 3, 3), form=form), rng, 60) == []


def test_an_update_that_rounding_swallows_is_reported(rng):
    messages = warnings_of(tn.KalmanFilter([6] * 4, tol=0.1), rng, 10)
    assert count(messages, "swallowed the covariance update") == 1


def test_an_update_below_the_round_off_of_a_vast_prior_is_reported(rng):
    kf = tn.KalmanFilter([6] * 45)
    with pytest.warns(tn.ApproximationWarning, match="swallowed"):
        kf.update(random_factors(rng, 1, kf.dims), 1.0, noise=1.0)


def test_an_indefinite_covariance_is_reported(rng):
    messages = warnings_of(tn.KalmanFilter((3, 3, 3), tol=0.02), rng, 60)
    assert count(messages, "become indefinite") == 1


@pytest.mark.parametrize("form", FORMS)
def test_innovations_far_beyond_their_prediction_are_reported(form, rng):
    messages = warnings_of(tn.KalmanFilter((2, 3), form=form), rng, 40, true_noise=1.0)
    assert len(messages) == count(messages, "larger than the filter predicts") == 1


@pytest.mark.parametrize("form", CHAIN_FORMS)
def test_max_bond_is_honoured_and_its_cost_reported(form, rng):
    kf = tn.KalmanFilter((3, 3, 3), form=form, max_bond=2, record=True)
    assert count(warnings_of(kf, rng, 10), "max_bond=2") == 1
    assert max(max(r.mean_bonds + r.covariance_bonds) for r in kf.records) == 2
    assert kf.records[-1].discarded["M"] > 1e-3


@pytest.mark.filterwarnings("ignore:Rounding has swallowed")
def test_the_reported_loss_bounds_the_true_one(rng):
    exact, coarse = tn.KalmanFilter((3, 3, 3), tol=0), tn.KalmanFilter((3, 3, 3), tol=0.05)
    factors = random_factors(rng, 1, (3, 3, 3))
    mixed = row_kron(factors) + 0.02 * rng.standard_normal((1, 27))
    exact.update(mixed, 1.0, noise=0.1)
    lost = coarse.update(mixed, 1.0, noise=0.1).discarded
    a, b = tn.to_dense(exact.covariance), tn.to_dense(coarse.covariance)
    assert 0 < np.linalg.norm(a - b) <= (lost["P"] * np.linalg.norm(a) + 2 * lost["F"]) * 1.01
    assert max(lost.values()) <= 0.05
