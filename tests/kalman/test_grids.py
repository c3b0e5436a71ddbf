"""Long runs on grids: G within a frame, restarts, and the estimate of the variances' error."""

import re
import warnings

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.convert.oracles import seeds
from tests.dense_filter import DenseFilter, kron, row_kron
from tests.storage.test_saving import contents
from tests.support import assert_close, assert_same_state, random_covariance, random_factors


def smooth(n, length):
    gaps = np.minimum(np.arange(n), n - np.arange(n))
    values = np.fft.fft(np.exp(-0.5 * (gaps / length) ** 2)).real
    return scipy.linalg.circulant(np.fft.ifft(np.abs(values)).real)


@settings(max_examples=8)
@given(
    dims=st.sampled_from([(18,), (18, 3), (17, 2, 2)]),
    motion=st.sampled_from(["number", "kronecker", "matrix"]),
    method=st.sampled_from(["direct", "direct", "src"]),
    seed=seeds,
)
def test_a_large_first_site_follows_the_dense_filter_and_smoother(dims, motion, method, seed):
    rng, size = np.random.default_rng(seed), np.prod(dims)
    prior = [random_covariance(rng, n) for n in dims]
    sites = [rng.standard_normal((n, n)) / np.sqrt(n) for n in dims]
    matrix = {"number": 0.9, "kronecker": kron(sites), "matrix": kron(sites) + np.eye(size, k=1)}
    kf = tn.KalmanFilter(dims, 2, prior, form="downdate", keep_history=True, compression=method)
    dense = DenseFilter(size, 2, kron(prior))
    for _ in range(4):
        kf.predict(sites if motion == "kronecker" else matrix[motion], 0.1)
        dense.predict(matrix[motion], 0.1)
        factors, cells = random_factors(rng, 4, dims), rng.integers(size, size=4)
        points = rng.random() < 0.7
        y = np.where(rng.random((4, 2)) < 0.05, np.nan, rng.standard_normal((4, 2)))
        step = kf.update(tn.point_sensors(cells, dims) if points else factors, y, noise=0.5)
        gain = dense.update(np.eye(size)[cells] if points else row_kron(factors), y, 0.5)[2]
        assert_close(tn.to_dense(step.gain), gain)
    assert_same_state(kf, dense)
    assert_close(kf.entries(cells)[1], np.einsum("iil->il", dense.covariance)[cells])
    assert_close(
        kf.marginals(factors)[1], np.einsum("iil->il", dense.observe(row_kron(factors))[1]), 1e-6
    )
    assert_close(tn.to_dense(kf.smooth()[0].covariance), dense.smooth()[0][1], 1e-7)
    assert (kf.variance_error < 1e-7).all()


def test_smooth_columns_take_a_narrow_frame_that_is_drawn_and_saved(rng, tmp_path):
    k, dims = smooth(64, 12), (64, 64)
    kf = tn.KalmanFilter(dims, prior=[k, k], form="downdate", tol=1e-5)
    for _ in range(3):
        sensors = tn.point_sensors(rng.integers(4096, size=10), dims)
        kf.update(sensors, rng.standard_normal(10), noise=1.0)
    networks = kf.equations(sensors, np.zeros(10), 1.0) | kf.prediction_equations([k / 30] * 2)
    assert networks["CG"]["UG"].shape[1] < 32
    x = {name: tn.to_dense(networks[name]) for name in ("S", "CG")}
    assert_close(x["S"] - x["CG"] @ x["CG"].T, kf.observe(sensors)[1][..., 0])
    tn.draw(networks, tmp_path / "networks.png", dpi=30)
    tn.save(kf, tmp_path / "kf")
    twin = tn.load(tmp_path / "kf")
    for each in (kf, twin):
        each.predict([k / 30] * 2, [0.1 * k, k])
        each.update(sensors, np.ones(10), noise=1.0)
    assert contents(twin) == contents(kf)


def advected(steps, **options):
    """A smooth ring that turns by a cell a step: the filter, the oracle, and the warnings."""
    k, shift, cells = smooth(64, 4), np.roll(np.eye(64), 1, axis=0), [0, 21, 42]
    kf, dense = tn.KalmanFilter([4] * 3, prior=k, form="downdate", **options), DenseFilter(64, 1, k)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kf.run(np.eye(64)[cells], np.zeros((steps, 3)), 1e-3, transition=shift)
    for _ in range(steps):
        dense.predict(shift)
        dense.update(np.eye(64)[cells], np.zeros((3, 1)), 1e-3)
    return kf, dense.covariance[..., 0].diagonal(), [str(warning.message) for warning in caught]


def test_a_pure_shift_never_restarts_and_stays_exact():
    kf, exact, messages = advected(120, record=True)
    assert exact.sum() < 1e-3 * 64
    assert min(record.columns for record in kf.records[10:]) > 10
    assert_close(kf.entries(slice(None))[1][:, 0], exact, 1e-4)
    assert not messages


@pytest.mark.parametrize("options", [{"tol": 1e-5}, {"tol": 1e-4}, {"max_columns": 14}])
def test_the_estimate_of_the_variances_error_is_near_the_real_one_and_warns_as_it_grows(options):
    kf, exact, messages = advected(60, **options)
    error = np.abs(kf.entries(slice(None))[1][:, 0] - exact).sum() / exact.sum()
    assert error / 3 < kf.variance_error[0] < 10 * error
    told = [int(m[1]) for text in messages if (m := re.search(r"roughly (\d+)%", text))]
    assert told == sorted(told)
    assert len(told) >= (error > 0.3) + (error > 3)
    assert not told or error > 0.03
    assert "variance error: about" in repr(kf)


@pytest.mark.parametrize("scale", [1.0, 1e-6])
@pytest.mark.parametrize("dims", [(32, 16), (32, 4, 4)])
def test_a_stencil_moves_g_within_narrow_frames_and_within_tol(dims, scale, rng):
    size, cells = 512, [100, 104, 400]
    heat = scale * (0.4 * np.eye(size) + sum(0.15 * np.eye(size, k=k) for k in (-16, -1, 1, 16)))
    kf, dense = tn.KalmanFilter(dims, form="downdate", tol=1e-5, record=True), DenseFilter(size)
    for _ in range(6):
        y = rng.standard_normal((3, 1))
        kf.predict(heat, 0.1), dense.predict(heat, 0.1)
        kf.update(tn.point_sensors(cells, dims), y, 0.1), dense.update(np.eye(size)[cells], y, 0.1)
    assert_same_state(kf, dense, 1e-4)
    assert max(record.discarded["G"] for record in kf.records) <= 1e-5
    assert kf.prediction_equations(heat)["G+"]["A", "I0"].shape[0] < 32
