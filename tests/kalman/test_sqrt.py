"""What is particular to the square-root form."""

import numpy as np
import pytest

import tnkf_graph as tn
from tests.dense_filter import DenseFilter, row_kron
from tests.support import assert_close, assert_same_state, random_covariance, random_factors


def test_it_is_exact_on_a_state_that_could_never_be_stored(rng):
    dims, noise = [10] * 30, 0.1
    rows, probe = (1 + 0.1 * rng.standard_normal((count, 10)) for count in (25, 4))
    rows, probe, y = rows / np.sqrt(10), probe / np.sqrt(10), rng.standard_normal((25, 1))
    kf = tn.KalmanFilter(dims, form="sqrt")
    for t in range(0, 25, 5):
        kf.update([rows[t : t + 5]] * 30, y[t : t + 5], noise=noise)
    cross = (probe @ rows.T) ** 30
    gain = np.linalg.solve((rows @ rows.T) ** 30 + noise * np.eye(25), cross.T).T
    mean, covariance = kf.observe([probe] * 30)
    assert_close(mean, gain @ y)
    assert_close(covariance[..., 0], (probe @ probe.T) ** 30 - gain @ cross.T)
    assert max(kf.mean.bond_sizes()) == 25


def test_rows_in_the_span_are_not_stored(rng):
    kf = tn.KalmanFilter([3] * 2, form="sqrt")
    for _ in range(30):
        kf.update([rng.standard_normal((10, 3))] * 2, np.zeros(10), noise=1.0)
    assert kf.sizes.columns == 6  # the monomials of degree 2 in 3 variables


def test_smooth_signals_whose_rows_are_nearly_dependent_do_not_break_it(rng):
    time = np.arange(400)
    u = np.sin(0.02 * time) + np.sin(0.053 * time) + (time > 300) * rng.standard_normal(400)
    rows = np.c_[np.ones(397), np.lib.stride_tricks.sliding_window_view(u, 4)]
    y = np.tanh(rows[:, 1:2] - rows[:, 3:4])
    kf, dense = tn.KalmanFilter([5] * 3, form="sqrt"), DenseFilter(125)
    for row, value in zip(rows, y, strict=True):
        kf.update([row] * 3, value, noise=0.01)
    dense.update(row_kron([rows] * 3), y, 0.01)
    assert_same_state(kf, dense, 1e-4)


def test_past_the_budget_the_rest_counts_as_noise_and_the_user_is_told(rng):
    kf = tn.KalmanFilter((3, 3), form="sqrt", budget=4)
    first, later = random_factors(rng, 4, (3, 3)), random_factors(rng, 2, (3, 3))
    assert not kf.update(first, np.ones(4), noise=0.1).unrepresented.any()
    with pytest.warns(tn.ApproximationWarning, match="budget of 4 stored rows is full"):
        step = kf.update(later, np.ones(2), noise=0.1)

    inside = row_kron(later) @ np.linalg.pinv(row_kron(first)) @ row_kron(first)
    outside = np.sum((row_kron(later) - inside) ** 2, axis=1)
    dense = DenseFilter(9)
    dense.update(row_kron(first), np.ones((4, 1)), 0.1)
    dense.update(inside, np.ones((2, 1)), np.diag(0.1 + outside))
    assert_close(step.unrepresented[:, 0], outside)
    assert_same_state(kf, dense)


@pytest.mark.filterwarnings("ignore:The budget")
def test_the_covariance_stays_semidefinite_and_bounded_while_rows_are_replaced(rng):
    kf = tn.KalmanFilter((3, 3, 3), form="sqrt", budget=8, keep_history=True)
    for t in range(60):
        kf.predict(noise=1e-3)
        kf.update([(1 + t / 10) * f for f in random_factors(rng, 2, kf.dims)], [0, 0], noise=1e-6)
    assert kf.sizes.columns == 8
    for state in (kf, kf.smooth()[0]):
        assert np.linalg.eigvalsh(tn.to_dense(state.covariance)[..., 0]).min() > -1e-12


def test_a_model_that_it_cannot_serve_is_sent_to_a_form_that_can(rng):
    kf, matrix = tn.KalmanFilter((2, 2), form="sqrt"), random_covariance(rng, 4)
    for attempt in (
        lambda: kf.predict(transition=matrix),
        lambda: kf.predict(transition=[np.diag([1.0, 2.0]), np.eye(2)]),
        lambda: kf.predict(noise=matrix),
        lambda: kf.update(matrix, np.ones(4), noise=1.0),
        lambda: tn.KalmanFilter((2, 2), prior=matrix, form="sqrt"),
    ):
        with pytest.raises(ValueError, match="form='downdate'"):
            attempt()
    kf.predict(transition=tn.kron_mpo([-2 * np.eye(2), np.eye(2)]), noise=np.eye(4))
    assert_close(kf.total_variance(), [4 * 5.0])


def test_a_state_that_is_wiped_by_its_transition_has_the_process_noise_as_covariance(rng):
    kf = tn.KalmanFilter((2, 2, 2), form="sqrt")
    kf.update(random_factors(rng, 3, kf.dims), np.ones(3), noise=0.1)
    kf.predict(transition=0.0, noise=2.0)
    assert_close(tn.to_dense(kf.covariance)[..., 0], 2 * np.eye(8))
    assert_close(kf.total_variance(), [16.0])


def test_networks_that_would_not_fit_are_refused(rng, memory_limit):
    kf = tn.KalmanFilter([20] * 6, form="sqrt")
    step = kf.update([rng.standard_normal((150, 20))] * 6, np.zeros(150), noise=1.0)
    with pytest.raises(tn.MemoryLimitError, match=r"covariance as one MPO.*observe"):
        _ = kf.covariance
    memory_limit("1MB")
    for network in (lambda: kf.mean, lambda: step.gain):
        with pytest.raises(tn.MemoryLimitError, match="would take"):
            network()


@pytest.mark.parametrize("m", [1, 4, 40])
@pytest.mark.parametrize("seed", range(4))
def test_information_just_outside_the_span_is_not_lost_in_silence(m, seed):
    rows = np.c_[np.ones(40), 1 + 1e-3 * np.random.default_rng(seed).standard_normal((40, 2))]
    kf = tn.KalmanFilter((3, 3), prior=1e6, form="sqrt")
    with pytest.warns(tn.ApproximationWarning, match="rounding in float64"):
        kf.run(lambda t: [rows[m * t : m * t + m]] * 2, np.zeros((40 // m, m)), noise=1e-6)
