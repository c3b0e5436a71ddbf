"""Inputs that trip Kalman filters, for every form."""

import contextlib
import warnings

import numpy as np
import pytest

import tnkf_graph as tn
from tests.dense_filter import DenseFilter, kron, row_kron
from tests.support import CHAIN_FORMS, FORMS, assert_close, assert_same_state, random_factors
from tnkf_graph.networks import contraction

DIMS = (3, 3, 3)
pytestmark = pytest.mark.parametrize("form", FORMS)


def test_a_huge_prior_with_tiny_noise_and_coarse_rounding_gives_no_negative_variance(form, rng):
    kf, variances = tn.KalmanFilter(DIMS, prior=1e8, form=form, tol=1e-2), []
    truth = rng.standard_normal(27)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(60):
            factors = random_factors(rng, 1, DIMS)
            step = kf.update(factors, row_kron(factors) @ truth, noise=1e-8)
            variances += [step.innovation_cov.item(), kf.observe(factors)[1].item()]
            variances += [kf.marginals(factors)[1].item(), kf.entries(slice(None))[1].min()]
    assert min(variances) >= 0
    assert any("rounding" in str(warning.message).lower() for warning in caught)


def test_many_nearly_identical_rows_keep_the_covariance_symmetric_and_falling(form, rng):
    kf, row = tn.KalmanFilter((3, 3), form=form), rng.standard_normal((1, 3))
    variances = []
    for t in range(2000):
        near = row + 1e-7 * rng.standard_normal((1, 3))
        kf.update([near, near], [[1.0]], noise=0.01)
        if t % 100 == 0:
            variances.append([kf.observe([row, row])[1].item(), *kf.entries(slice(None))[1][:, 0]])
    assert (np.diff(variances, axis=0) <= 1e-9).all()
    assert variances[-1][0] == pytest.approx(0.01 / 1901, rel=0.01)
    covariance = tn.to_dense(kf.covariance)[..., 0]
    assert_close(covariance, covariance.T, 1e-10)


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("prior", [1e-6, 1.0, 1e6])
def test_the_same_exact_measurement_twice_is_met_and_a_different_one_refused(
    form, steps, prior, rng
):
    row = random_factors(rng, 1, DIMS)
    size = np.sqrt(prior)

    def measure(kf, first, second):
        if steps == 1:
            kf.update([np.repeat(factor, 2, axis=0) for factor in row], [first, second], noise=0)
        else:
            kf.update(row, first, noise=0)
            kf.update(row, second, noise=0)

    kf, c = tn.KalmanFilter(DIMS, prior=prior, form=form), row_kron(row)
    measure(kf, 2 * size, 2 * size)
    assert_close(tn.to_dense(kf.mean), np.linalg.pinv(c) * 2 * size)
    assert np.isfinite(kf.log_likelihood).all()
    with pytest.raises(ValueError, match="contradict"):
        measure(tn.KalmanFilter(DIMS, prior=prior, form=form), 2 * size, 2.01 * size)


def test_exact_measurements_of_everything_pin_the_state(form, rng):
    kf, truth = tn.KalmanFilter((2, 3), form=form), rng.standard_normal((6, 1))
    for _ in range(5):
        factors = random_factors(rng, 2, (2, 3))
        kf.update(factors, row_kron(factors) @ truth, noise=0)
    assert_close(tn.to_dense(kf.mean), truth)


@pytest.mark.parametrize("shape", [(2, 1), (1, 2), (2, 2)])
@pytest.mark.parametrize("masked", [False, True])
def test_only_the_missing_entry_is_left_out(form, shape, masked, rng):
    factors, y = random_factors(rng, shape[0], DIMS), rng.standard_normal(shape)
    gap = np.arange(y.size).reshape(shape) == 1
    kf, dense = tn.KalmanFilter(DIMS, shape[1], form=form), DenseFilter(27, shape[1])
    step = kf.update(factors, np.ma.array(y, mask=gap) if masked else np.where(gap, np.nan, y), 0.1)
    dense.update(row_kron(factors), np.where(gap, np.nan, y), 0.1)
    assert_same_state(kf, dense)
    assert (np.isnan(step.innovation) == gap).all()


def test_nothing_measured_changes_nothing(form, rng):
    kf = tn.KalmanFilter(DIMS, 2, form=form)
    kf.update(random_factors(rng, 2, DIMS), rng.standard_normal((2, 2)), noise=0.1)
    before = snapshot(kf)
    step = kf.update(random_factors(rng, 3, DIMS), np.full((3, 2), np.nan), noise=0.1)
    assert snapshot(kf)[:2] == before[:2]
    assert not step.log_likelihood.any()
    assert not tn.to_dense(step.gain).any()


def test_the_prior_comes_before_the_first_prediction(form, rng):
    mean, factors = rng.standard_normal((27, 1)), random_factors(rng, 2, DIMS)
    kf, dense = tn.KalmanFilter(DIMS, 1, 2.0, mean, form), DenseFilter(27, 1, 2.0, mean)
    sites = [rng.standard_normal((3, 3)) for _ in DIMS]
    kf.predict(transition=sites if form in CHAIN_FORMS else 0.5, noise=0.3)
    dense.predict(kron(sites) if form in CHAIN_FORMS else 0.5, 0.3)
    kf.update(factors, [[1.0], [2.0]], noise=0.1)
    dense.update(row_kron(factors), np.array([[1.0], [2.0]]), 0.1)
    assert_same_state(kf, dense)


def test_transposed_measurements_are_refused_with_both_shapes(form, rng):
    with pytest.raises(ValueError, match=r"\(3, 2\).*Received \(2, 3\)"):
        tn.KalmanFilter(DIMS, 2, form=form).update(random_factors(rng, 3, DIMS), np.ones((2, 3)), 1)


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_zero_rows_and_narrow_types_are_as_in_float64(form, dtype, rng):
    kf, dense = tn.KalmanFilter(DIMS, form=form), DenseFilter(27)
    for zeros in ([0, 1, 2], [1], []):
        rows, y = (
            rng.integers(-9, 9, (3, 3)).astype(dtype),
            rng.integers(-9, 9, (3, 1)).astype(dtype),
        )
        rows[zeros] = 0
        kf.update([rows] * 3, y, noise=4)
        dense.update(row_kron([rows.astype(float)] * 3), y.astype(float), 4)
    assert_same_state(kf, dense)


def snapshot(kf):
    mean, covariance = (tn.to_dense(chain).tobytes() for chain in (kf.mean, kf.covariance))
    return mean, covariance, kf.steps, kf.log_likelihood.tobytes(), len(kf.records or ())


@pytest.mark.parametrize(
    ("c", "y", "noise", "message"),
    [
        (1.0, np.inf, 1.0, "Y has an infinite value"),
        (1.0, 1j, 1.0, "Y is complex"),
        (np.inf, 1.0, 1.0, "factor of C has an infinite value"),
        (np.nan, 1.0, 1.0, "factor of C has NaN"),
        (1j, 1.0, 1.0, "factor of C is complex"),
        (1e200, 1.0, 1.0, "overflowed"),
        (1.0, 1e300, 1.0, "overflowed"),
        (1.0, "high", 1.0, "real numbers"),
        (1.0, 1.0, -1.0, "noise must be a finite number of at least 0"),
        (1.0, 1.0, np.ones(3), r"noise must be a number.*received \(3,\)"),
        (1.0, 1.0, [[1, 2], [2, 1]], "positive semidefinite"),
    ],
)
def test_bad_data_is_named_and_changes_nothing(form, c, y, noise, message, rng):
    kf = tn.KalmanFilter(DIMS, form=form)
    kf.update(random_factors(rng, 2, DIMS), [1, 2], noise=0.1)
    before = snapshot(kf)
    with pytest.raises(ValueError, match=message):
        kf.update([np.full((2, 3), c)] * 3, [y, y], noise=noise)
    assert snapshot(kf) == before


@pytest.mark.parametrize("call", ["update", "predict"])
def test_ctrl_c_at_any_contraction_leaves_the_filter_as_it_was(form, call, rng, monkeypatch):
    kf = tn.KalmanFilter((2, 2), 2, [1.0, 2.0], form=form, record=True, keep_history=True)
    arguments = (random_factors(rng, 2, (2, 2)), np.ones((2, 2)), 0.1)
    kf.update(*arguments)
    before, multiply, interruptions = snapshot(kf), contraction.Plan.__call__, 0
    while True:
        allowed = iter(range(interruptions))

        def interrupted(*operands, allowed=allowed):
            if next(allowed, None) is None:
                raise KeyboardInterrupt
            return multiply(*operands)

        with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            patch.setattr(contraction.Plan, "__call__", interrupted)
            kf.update(*arguments) if call == "update" else kf.predict(0.5, 0.1)
            break
        assert snapshot(kf) == before
        interruptions += 1
    assert interruptions > 3
    assert len(kf.smooth()) == kf.steps


def test_changing_a_result_or_an_argument_afterwards_does_not_reach_the_filter(form, rng):
    kf, factors = tn.KalmanFilter(DIMS, form=form), random_factors(rng, 2, DIMS)
    step = kf.update(factors, [1, 2], noise=0.1)
    before = snapshot(kf)
    for array in (*factors, *kf.mean.arrays, *kf.covariance.arrays, *step.gain.arrays):
        array[...] = 0
    assert snapshot(kf) == before
