"""General state-space models: plain and sparse matrices, whole runs, and long ones."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

import tnkf_graph as tn
from tests.convert.oracles import laplacian
from tests.dense_filter import DenseFilter, kron
from tests.support import CHAIN_FORMS, FORMS, assert_close, assert_same_state, random_covariance
from tnkf_graph.kalman import model_reader

DIMS, SIZE = (2, 3, 4), 24
HEAT = (scipy.sparse.eye_array(SIZE) + 0.2 * laplacian(SIZE)).toarray()
SENSORS = np.eye(SIZE)[[1, 10, 22]]


@pytest.fixture
def conversions(monkeypatch):
    """The name of each conversion that a filter makes."""
    calls = []

    def counted(convert):
        def call(*arguments, **options):
            calls.append(convert.__name__)
            return convert(*arguments, **options)

        return call

    for name in ("rows_to_mpo", "operator_to_mpo"):
        monkeypatch.setattr(model_reader, name, counted(getattr(model_reader, name)))
    return calls


@pytest.mark.parametrize("form", CHAIN_FORMS)
@pytest.mark.parametrize(
    "stored", [np.array, np.ndarray.tolist, scipy.sparse.csr_array, scipy.sparse.coo_matrix]
)
def test_plain_and_sparse_matrices_are_filtered_as_by_the_dense_filter(form, stored, rng):
    prior, w = random_covariance(rng, SIZE), np.diag(rng.uniform(0.1, 1, SIZE))
    a, mean = np.roll(HEAT, 1, axis=0), rng.standard_normal((SIZE, 1))
    kf = tn.KalmanFilter(DIMS, prior=stored(prior), mean=stored(mean), form=form)
    dense = DenseFilter(SIZE, prior=prior, mean=mean)
    for y in rng.standard_normal((3, 3, 1)):
        kf.predict(stored(a), stored(w))
        dense.predict(a, w)
        kf.update(stored(SENSORS), y, 0.1)
        dense.update(SENSORS, y, 0.1)
    assert_same_state(kf, dense)


def test_the_square_root_form_takes_sparse_matrices_that_have_its_structure(rng):
    kf, dense = tn.KalmanFilter(DIMS, form="sqrt"), DenseFilter(SIZE)
    for y in rng.standard_normal((3, 3, 1)):
        kf.predict(0.9 * scipy.sparse.eye_array(SIZE), 0.1 * scipy.sparse.eye_array(SIZE))
        dense.predict(0.9, 0.1)
        kf.update(scipy.sparse.csr_array(SENSORS), y, 0.1)
        dense.update(SENSORS, y, 0.1)
    assert_same_state(kf, dense)
    with pytest.raises(ValueError, match="Use form='downdate'"):
        kf.predict(scipy.sparse.csr_array(HEAT))


def test_a_sparse_model_is_never_expanded(memory_limit):
    memory_limit("20MB")
    a = scipy.sparse.eye_array(4**7, format="csr") + 0.2 * laplacian(4**7)
    c = scipy.sparse.eye_array(4**7, format="csr")[[5, 9000]]
    kf = tn.KalmanFilter([4] * 7, form="downdate")
    kf.predict(a, 0.5)
    step = kf.update(c, np.ones((2, 1)), 0.1)
    assert_close(step.innovation_cov[..., 0], (c @ a @ a.T @ c.T).toarray() + 0.6 * np.eye(2))


@pytest.mark.parametrize("stored", [np.array, scipy.sparse.csr_array])
def test_a_constant_matrix_is_converted_once_and_again_if_changed_in_place(stored, conversions):
    a, c, y = stored(HEAT), stored(SENSORS), np.ones((3, 1))
    kf, dense = tn.KalmanFilter(DIMS, form="downdate"), DenseFilter(SIZE)
    for scale in (1, 1, 1, 0.5, 0.5):
        a[0, 0], c[0, 1] = scale * HEAT[0, 0], scale
        kf.predict(a)
        kf.update(c, y, 0.1)
        dense.predict(a @ np.eye(SIZE))
        dense.update(c @ np.eye(SIZE), y, 0.1)
    assert conversions == ["operator_to_mpo", "rows_to_mpo"] * 2
    assert_same_state(kf, dense)


def test_a_constant_matrix_stays_converted_beside_one_that_keeps_changing(conversions, rng):
    kf = tn.KalmanFilter(DIMS, form="downdate")
    kf.run(lambda t: rng.standard_normal((1, SIZE)), np.zeros((20, 1, 1)), 1.0, transition=HEAT)
    assert conversions.count("operator_to_mpo") == 1


@pytest.mark.parametrize("form", FORMS)
def test_a_run_is_predict_and_update_at_every_step(form, rng):
    y, pushes = rng.standard_normal((5, 3, 2)), rng.standard_normal((5, SIZE, 2))
    y[1, 0, 1] = y[3] = np.nan
    kf, dense = tn.KalmanFilter(DIMS, 2, form=form), DenseFilter(SIZE, 2)
    run = kf.run(
        lambda t: np.roll(SENSORS, t, axis=1),
        iter(y),
        lambda t: 0.1 + t,
        transition=0.9,
        process_noise=0.2,
        control=pushes.__getitem__,
    )
    total = 0
    for t in range(5):
        dense.predict(0.9, 0.2, pushes[t])
        v, s, _, log_likelihood = dense.update(np.roll(SENSORS, t, axis=1), y[t], 0.1 + t)
        assert_close(run.innovations[t], v)
        assert_close(run.innovation_covs[t], s)
        total += log_likelihood
    assert_close(run.log_likelihood, total)
    assert_close(kf.log_likelihood, total)
    assert_same_state(kf, dense)


def test_a_run_takes_constant_networks(rng):
    y, kf, dense = rng.standard_normal((2, 3, 1)), tn.KalmanFilter(DIMS), DenseFilter(SIZE)
    kf.run(tn.point_sensors([1, 10, 22], DIMS), y, 0.1, transition=tn.operator_to_mpo(HEAT, DIMS))
    for values in y:
        dense.predict(HEAT)
        dense.update(SENSORS, values, 0.1)
    assert_same_state(kf, dense)


def test_a_run_that_fails_keeps_the_steps_before_and_names_the_step(rng):
    y = rng.standard_normal((4, 3, 1))
    y[2, 0] = np.inf
    kf, shorter = tn.KalmanFilter(DIMS), tn.KalmanFilter(DIMS)
    with pytest.raises(ValueError, match="step 2 of the run"):
        kf.run(SENSORS, y, 0.1, transition=HEAT)
    shorter.run(SENSORS, y[:2], 0.1, transition=HEAT)
    assert kf.steps == 2
    assert np.array_equal(tn.to_dense(kf.covariance), tn.to_dense(shorter.covariance))


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_shows_on_request_and_not_in_a_log(progress, capsys):
    tn.KalmanFilter(DIMS).run(SENSORS, np.zeros((2, 3, 1)), 1.0, progress=progress)
    assert ("0/2" in capsys.readouterr().err) == bool(progress)


def test_a_long_run_drops_the_columns_that_have_faded(rng):
    dims, a = (5, 5, 4), 0.6
    kf = tn.KalmanFilter(dims, form="downdate", tol=1e-8, record=True)
    dense = DenseFilter(100)
    for place in rng.integers(100, size=150):
        y = rng.standard_normal((1, 1))
        kf.predict(a, 0.5)
        kf.update(tn.point_sensors(place, dims), y, 0.1)
        dense.predict(a, 0.5)
        dense.update(np.eye(100)[[place]], y, 0.1)
    # A column's share of G Gᵀ falls below tol in 19 steps, and pruning waits for a doubling.
    assert max(record.columns for record in kf.records) <= 2 * 20 + 16
    assert_same_state(kf, dense, 1e-6)


def test_columns_never_pile_up_beyond_what_the_state_can_hold(rng):
    kf, dense = tn.KalmanFilter((2, 3), form="downdate", record=True), DenseFilter(6)
    for c, y in zip(rng.standard_normal((80, 2, 6)), rng.standard_normal((80, 2, 1)), strict=True):
        kf.update(c, y, 1.0)
        dense.update(c, y, 1.0)
    assert max(record.columns for record in kf.records) <= 2 * 6 + 16
    assert_same_state(kf, dense)


def test_max_columns_only_enlarges_the_covariance_and_says_so(rng):
    kf, dense = (
        tn.KalmanFilter(DIMS, form="downdate", max_columns=4, record=True),
        DenseFilter(SIZE),
    )
    rows, y = rng.standard_normal((12, 2, SIZE)), rng.standard_normal((12, 2, 1))
    with pytest.warns(tn.ApproximationWarning, match="max_columns=4 dropped"):
        kf.run(rows.__getitem__, y, 0.5, transition=HEAT, process_noise=0.01)
    for c, values in zip(rows, y, strict=True):
        dense.predict(HEAT, 0.01)
        dense.update(c, values, 0.5)
    excess = np.linalg.eigvalsh((tn.to_dense(kf.covariance) - dense.covariance)[..., 0])
    assert max(record.columns for record in kf.records) == 4
    assert excess.min() > -1e-9
    assert excess.max() > 0.01


def test_a_state_too_large_to_store_gives_the_exact_likelihood(rng, memory_limit):
    """The measurements are jointly Gaussian, with a covariance of products of small matrices."""
    memory_limit("50MB")
    sites, steps, m, q, r = 15, 4, 2, 0.05, 0.01
    a = np.eye(4) + 0.05 * rng.standard_normal((sites, 4, 4))
    rows = 0.5 + 0.1 * rng.standard_normal((steps, sites, m, 4))
    joint = r * np.eye(steps * m)
    for source, variance in enumerate([1.0] + [q] * steps):
        seen = [
            (t >= source) * c @ np.linalg.matrix_power(a, max(t - source, 0))
            for t, c in enumerate(rows, start=1)
        ]
        factors = np.concatenate(seen, axis=1)
        joint += variance * np.prod(factors @ factors.mT, axis=0)
    root, white = np.linalg.cholesky(joint), rng.standard_normal(steps * m)
    y = root @ white

    kf = tn.KalmanFilter([4] * sites, form="downdate")
    run = kf.run(
        lambda t: list(rows[t]), y.reshape(steps, m, 1), r, transition=list(a), process_noise=q
    )
    for t in range(steps):
        now = slice(t * m, (t + 1) * m)
        assert_close(run.innovations[t][:, 0], root[now, now] @ white[now], 1e-6)
        assert_close(run.innovation_covs[t][..., 0], root[now, now] @ root[now, now].T, 1e-6)
    assert_close(run.log_likelihood, [scipy.stats.multivariate_normal(cov=joint).logpdf(y)], 1e-6)


@pytest.mark.parametrize("form", CHAIN_FORMS)
def test_a_model_from_the_builders_is_smoothed_as_by_the_dense_smoother(form, rng):
    ones = [np.eye(n) for n in DIMS]
    terms = [[*ones[:k], 0.1 * laplacian(n).toarray(), *ones[k + 1 :]] for k, n in enumerate(DIMS)]
    variances, y = rng.uniform(0.1, 1, SIZE), rng.standard_normal((5, 3, 1))
    y[2] = y[0, 1] = np.nan
    kf, dense = tn.KalmanFilter(DIMS, form=form, keep_history=True), DenseFilter(SIZE)
    a, w = tn.kron_sum_mpo([ones, *terms]), tn.diagonal_mpo(variances, DIMS)
    kf.run(tn.point_sensors([1, 10, 22], DIMS), y, 0.1, transition=a, process_noise=w)
    for values in y:
        dense.predict(sum(map(kron, [ones, *terms])), np.diag(variances))
        dense.update(SENSORS, values, 0.1)
    for state, (mean, covariance) in zip(kf.smooth(), dense.smooth(), strict=True):
        assert_close(state.entries(slice(None))[0], mean)
        assert_close(state.entries(slice(None))[1], np.einsum("iil->il", covariance))
