from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

import tnkf_graph as tn
from tests.volterra.plants import KINDS, POLES, fitted, free_run, fresh, hammerstein, rig
from tests.volterra.records import QUICK, henon

every_kind = pytest.mark.parametrize("kind", KINDS)
both_families = pytest.mark.parametrize(
    "make",
    [
        lambda: tn.VolterraFilter(2, 2, feedback=2, **QUICK),
        lambda: tn.LowRankVolterra(2, 2, 2, 2, effort="quick"),
    ],
    ids=["full", "low-rank"],
)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def judged(model, u, y, steps):
    """The error, and its size in the model's own deviations."""
    mean, std = model.predict_ahead(u, y, steps, return_std=True)
    return rms((mean - y)[50:]), rms(((mean - y) / std)[50:])


@every_kind
@pytest.mark.parametrize("steps", [1, 3])
def test_a_row_sees_the_outputs_up_to_its_steps_before_and_no_later(kind, steps):
    model, (u, y) = fitted(kind), fresh(kind)
    changed = y.copy()
    changed[9:] = y[9:][::-1]
    before, after = (model.predict_ahead(u, z, steps, return_std=True) for z in (y, changed))
    for a, b in zip(before, after, strict=True):
        np.testing.assert_allclose(a[: 9 + steps], b[: 9 + steps], rtol=1e-9)
    if model.feedback_ and "full" in kind:
        assert np.all(before[0][9 + steps] != after[0][9 + steps])


@every_kind
def test_looking_past_the_whole_record_is_the_free_run(kind):
    model, (u, y) = fitted(kind), fresh(kind)
    expected = free_run(model, u, y, 0)
    np.testing.assert_allclose(model.predict_ahead(u, y, 10**9), expected, rtol=1e-8)
    np.testing.assert_allclose(model.predict_ahead(u, np.nan * y), expected, rtol=1e-8)


@pytest.mark.parametrize("kind", ["full", "full, several", "full, no input"])
def test_the_full_model_runs_on_from_measured_lags(kind):
    model, (u, y) = fitted(kind), fresh(kind)
    expected = [free_run(model, u, y, t - 3)[t] for t in range(8, 14)]
    np.testing.assert_allclose(model.predict_ahead(u, y, 4)[8:14], expected, rtol=1e-9)


@both_families
def test_errors_and_their_bars_grow_with_the_impulse_response_of_the_shocks(make):
    model, test = make().fit(*hammerstein(2000, shocks=0.1)), hammerstein(3000, 1, shocks=0.1)
    impulse = lfilter([1.0], POLES, np.eye(1, 20)[0])
    for steps in (1, 2, 5, 20):
        error, scaled = judged(model, *test, steps)
        assert error == pytest.approx(0.1 * np.linalg.norm(impulse[:steps]), rel=0.1)
        assert scaled == pytest.approx(1, abs=0.15)


def test_the_low_rank_model_does_not_amplify_the_noise_of_its_lags():
    narrow = {"poles": np.poly([0.8, 0.7, 0.6]), "noise": 1.0}
    model = tn.LowRankVolterra(2, 1, 3, 1, effort="quick").fit(*hammerstein(2000, **narrow))
    u, y = hammerstein(2000, 1, **narrow)
    for steps in (1, 3, 10):  # in one step, measured lags would leave 2.8 times the noise
        error, scaled = judged(model, u, y, steps)
        assert error < 1.02 * rms((model.predict(u) - y)[50:]) < 1.3
        assert scaled == pytest.approx(1, abs=0.2)


def test_with_shocks_and_noise_the_low_rank_model_meets_the_riccati_equation():
    both = {"shocks": 0.1, "noise": 0.2}
    model = tn.LowRankVolterra(2, 1, 2, 1, effort="quick").fit(*hammerstein(3000, **both))
    transition, first = np.array([[1.5, -0.7], [1, 0]]), np.eye(2, 1)
    prior = solve_discrete_are(transition.T, first, 0.01 * first @ first.T, 0.04)
    error, scaled = judged(model, *hammerstein(3000, 1, **both), 1)
    assert error == pytest.approx(np.sqrt(prior[0, 0] + 0.04), rel=0.05)
    assert scaled == pytest.approx(1, abs=0.15)


def test_coloured_noise_on_the_output_is_predicted(rng):
    def record():
        u, shocks = rng.standard_normal((2, 2000))
        return u, u + 0.3 * u**2 + 0.05 * lfilter([1.0], [1, -0.95], shocks)

    model = tn.LowRankVolterra(2, 1, 0, 1, effort="quick").fit(*record())
    error, scaled = judged(model, *record(), 1)
    assert error == pytest.approx(0.05, rel=0.08)  # the free run's is 0.16
    assert scaled == pytest.approx(1, abs=0.2)


def test_an_integrator_is_followed_however_long_the_record():
    plant = {"poles": [1.0, -1.0], "noise": 0.3}
    model = tn.LowRankVolterra(2, 1, 1, 1, integrate=True, effort="quick")
    model.fit(*hammerstein(1000, **plant))
    error, scaled = judged(model, *hammerstein(20_000, 1, **plant), 1)
    assert error < 0.33
    assert scaled == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("kind", ["full, no input", "low-rank, no input"])
def test_chaos_is_predicted_a_few_steps_ahead(kind):
    for steps, most in ((1, 0.004), (5, 0.04)):
        error, scaled = judged(fitted(kind), None, henon(1200)[400:], steps)
        assert error < most
        assert 0.5 < scaled < 1.5


@both_families
def test_a_gap_in_the_output_is_bridged_with_bars_that_grow(make):
    model = make().fit(*hammerstein(1000, shocks=0.1))
    u, y = hammerstein(100, 1, shocks=0.1)
    gappy = np.where((np.arange(100) >= 50) & (np.arange(100) < 60), np.nan, y)
    mean, std = model.predict_ahead(u, gappy, return_std=True)
    for steps in (2, 5, 11):
        far, wide = model.predict_ahead(u, y, steps, return_std=True)
        assert mean[49 + steps] == pytest.approx(far[49 + steps], rel=1e-9)
        assert std[49 + steps] == pytest.approx(wide[49 + steps], rel=0.05)
    assert std[70] < std[60] / 2


@pytest.mark.parametrize("kind", ["full", "low-rank"])
def test_a_gap_in_the_input_costs_only_the_rows_that_it_touches(kind):
    u, y = fresh(kind)
    u[30] = np.nan
    with pytest.warns(tn.DataWarning, match="2 of the predictions are NaN"):
        mean = fitted(kind).predict_ahead(u, y)
    assert np.flatnonzero(np.isnan(mean)).tolist() == [30, 31]
    assert rms((mean - y)[32:]) < 0.08


@both_families
def test_frames_lists_and_holes_in_time(make):
    model, (u, y) = make().fit(*rig(400)), rig(80, 1)
    mean, std = model.predict_ahead(u[["valve", "pump"]], y[["flow", "level"]], 2, True)
    assert mean.index.equals(u.index)
    assert list(std.columns) == ["level", "flow"]
    assert ((mean - y).abs() < 5 * std).all(axis=None)
    several = model.predict_ahead([u, u[:30]], [y, y[:30]], 2)
    pd.testing.assert_frame_equal(several[1], mean[:30])
    with pytest.warns(tn.DataWarning):
        holed = model.predict_ahead(u.drop(u.index[40:45]), y.drop(y.index[40:45]), 2)
    pd.testing.assert_frame_equal(holed[:40], mean[:40], check_freq=False)
    assert len(holed) == 75
    later = model.forecast(u)
    assert later.index.equals(u.index)
    assert list(later.columns) == ["level", "flow"]


@pytest.mark.parametrize("kind", ["full", "low-rank"])
def test_bad_arguments(kind):
    model, (u, y) = fitted(kind), fresh(kind)
    with pytest.raises(ValueError, match="steps must be"):
        model.predict_ahead(u, y, 0)
    with pytest.raises(ValueError, match="one row per sample"):
        model.predict_ahead(u, y[:10])
    with pytest.raises(ValueError, match="1 experiments, and u holds 2"):
        model.forecast([u, u])
    with pytest.warns(tn.ExtrapolationWarning):
        model.predict_ahead(u + 8, y)
    with pytest.warns(tn.ExtrapolationWarning, match="first at row 0"):
        model.forecast(0 * u + 12)
    assert model.predict_ahead(u[:0], y[:0]).shape == model.forecast(u[:0]).shape == (0,)


@both_families
def test_a_forecast_keeps_the_lags_through_streams_gaps_and_files(make, tmp_path):
    u, y = hammerstein(1300, noise=0.003)
    model = make().fit(u[:1000], y[:1000])
    mean, std = model.forecast(u[1000:], return_std=True)
    assert rms((mean - y[1000:])[:20]) < 0.01
    assert 0.6 < rms((mean - y[1000:]) / std) < 1.5
    assert rms(model.predict(u[1000:1020]) - y[1000:1020]) > 0.3
    bridges = isinstance(model, tn.LowRankVolterra)
    with nullcontext() if bridges else pytest.warns(tn.DataWarning, match="touch a gap"):
        model.partial_fit(u[1000:1200], np.r_[y[1000:1197], np.nan, y[1198], np.nan])
    mean, std = model.forecast(u[1200:], return_std=True)
    assert rms(mean - y[1200:]) < 0.01
    tn.save(model, tmp_path / "model.tnkf")
    loaded = tn.load(tmp_path / "model.tnkf")
    np.testing.assert_allclose(loaded.forecast(u[1200:], True), (mean, std), rtol=1e-6)
    np.testing.assert_allclose(
        loaded.predict_ahead(u, y, 1, True), model.predict_ahead(u, y, 1, True), rtol=1e-6
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "full" in kind])
def test_the_full_models_forecast_is_its_free_run_from_the_training_record(kind):
    model, (old, y), (u, later) = fitted(kind), KINDS[kind][1](400, 0), fresh(kind)
    joint = 400 + len(later) if u is None else np.concatenate([old, u])
    expected = [part[400:] for part in model.predict(joint, y, return_std=True)]
    np.testing.assert_allclose(model.forecast(len(later) if u is None else u, True), expected)


@both_families
def test_each_experiment_has_its_own_forecast(make):
    (a, ya), (b, yb) = (hammerstein(420, seed, noise=0.003) for seed in (0, 1))
    model = make().fit([a[:400], b[:400]], [ya[:400], yb[:400]])
    both = model.forecast([a[400:], b[400:]])
    np.testing.assert_allclose(both, [ya[400:], yb[400:]], atol=0.03)
    np.testing.assert_array_equal(model.forecast(b[400:]), both[1])
