"""`validate` on systems whose faults are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter

import tnkf_graph as tn
from tests.support import assert_close
from tests.volterra.records import henon
from tnkf_graph.volterra.validation.correlations import autocorrelation, cross_correlation
from tnkf_graph.volterra.validation.residuals import effects_on

FIXED = {"scale": 0.5, "decay": 1.0, "prior": 1.0, "noise": 0.0025, "screen": False}
pytestmark = pytest.mark.filterwarnings("ignore::tnkf_graph.errors.PoorFitWarning")


def slow(rng, samples, pole=0.9):
    return lfilter([(1 - pole**2) ** 0.5], [1, -pole], rng.standard_normal(samples))


def plant(u):
    z = lfilter([0.8, 0.5], 1, u)
    return z + 0.2 * z**2


def record(samples=1600, seed=0):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1.7, 1.7, samples)
    return u, plant(u) + 0.05 * rng.standard_normal(samples)


def judged(model, u, y, **options):
    return tn.validate(model.fit(u[:800], y[:800]), u[800:], y[800:], **options)


def full(**settings):
    return tn.VolterraFilter(**{"degree": 2, "memory": 2} | FIXED | settings)


def low_rank():
    return tn.LowRankVolterra(2, 2, 0, rank=1, effort="quick", screen=False)


@pytest.fixture(scope="module")
def model():
    return full().fit(*record(seed=9))


@pytest.mark.parametrize("make", [full, low_rank])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda rng, u: 0, "white noise"),
        (lambda rng, u: 0.1 * slow(rng, len(u)), "coloured noise"),
        (lambda rng, u: 0.5 * slow(rng, len(u)), "missing input"),
        (lambda rng, u: 0.1 * np.roll(u, 40), "memory"),
        (lambda rng, u: 0.1 * np.roll(u, 3) ** 2 + 0.1 * slow(rng, len(u)), "memory"),
        (lambda rng, u: 0.1 * np.roll(u, -2), "delay"),
        (lambda rng, u: 0.1 * u**3, "nonlinearity"),
    ],
)
def test_the_verdict_names_the_fault_and_no_other(rng, make, fault, cause):
    u, y = record()
    findings = judged(make(), u, y + fault(rng, u)).findings["y"]
    assert [each.cause for each in findings if each.cause != "narrow band"] == [cause]


def test_a_spring_that_stiffens_inside_a_resonant_loop_is_not_taken_for_memory(rng):
    u, y = rng.standard_normal(1600), np.zeros(1600)
    for t in range(2, len(y)):
        y[t] = 1.7 * y[t - 1] - 0.9 * y[t - 2] - 0.03 * y[t - 1] ** 3 + 0.1 * u[t]
    linear = tn.LowRankVolterra(1, 1, 2, effort="quick", screen=False)
    causes = judged(linear, u, y).verdicts["y"].causes
    assert causes[0] == "nonlinearity"
    assert "memory" not in causes


@pytest.mark.filterwarnings("ignore::tnkf_graph.errors.ExtrapolationWarning")
def test_a_slow_plant_under_a_smooth_input_shows_its_memory(rng):
    u = 5 * lfilter(*butter(4, 0.03), rng.standard_normal(1800))
    y = lfilter([0.03**2], np.poly([0.97, 0.97]), u) + 0.01 * rng.standard_normal(1800)
    assert judged(full(memory=10, noise=0.1), u, y).findings["y"][0].cause == "memory"


def test_a_change_since_training_is_named(model):
    u, y = record(800)
    assert tn.validate(model, u, y + 0.2).verdicts["y"].causes == ["offset", "narrow band"]
    assert tn.validate(model, u, y + 0.1 * u).verdicts["y"].causes[0] == "weights"
    assert "most at lag 17." in tn.validate(model, u, y + 0.1 * np.roll(u, 17)).verdict
    assert tn.validate(model, u, -y).verdicts["y"].grade == "useless"
    assert tn.validate(model, u, y + 9 * (np.arange(800) == 99)).verdicts["y"].causes == ["spikes"]
    assert (
        "worse than in training" in tn.validate(low_rank().fit(u, y), u, y + 1).verdicts["y"].causes
    )


def test_of_two_candidates_the_one_that_acts_is_named(rng, model):
    u, y = record(800)
    others = pd.DataFrame({"idle": slow(rng, 800), "heat": slow(rng, 800)})
    result = tn.validate(model, u, y + 0.1 * np.roll(others["heat"], 5), candidates=others)
    assert "'heat', which is a missing input" in result.verdict
    assert "idle" not in result.verdict
    lags, values, _ = result.cross_correlation["y"]["heat"]
    assert lags[values.argmax()] == 5


def test_slow_noise_beside_a_slow_input_seldom_raises_an_alarm(rng, model):
    structure, alarms, outside = model.snapshot().structure, 0, []
    for _ in range(60):
        u, residual = slow(rng, 500), slow(rng, 500)
        alarms += bool(effects_on(residual, plant(u), {"u": u}, {}, {}, structure, np.ones(1)))
        _, values, bounds = cross_correlation(residual, u, 25)
        outside.append([np.abs(values) > bounds, np.abs(values) > 2.576 / 500**0.5])
    ours, for_white_signals = np.mean(outside, axis=(0, 2))
    assert alarms <= 1
    assert 0.002 < ours < 0.03
    assert for_white_signals > 0.3


def test_the_autocorrelation_and_its_bounds_match_a_moving_averages(rng):
    residual = lfilter([1, 1], 1, rng.standard_normal(40_000))
    residual[::7] = np.nan
    _, values, bounds = autocorrelation(residual, 3)
    assert values == pytest.approx([0.5, 0, 0], abs=0.02)
    assert bounds == pytest.approx(2.576 * np.sqrt([1, 1.5, 1.5]) / (40_000 * 5 / 7) ** 0.5, 0.02)


def test_scores_follow_their_definitions_over_experiments_with_gaps():
    u, y = record(1400)
    other_u, other_y = record(1400, seed=1)
    u = pd.DataFrame({"a": u, "b": other_u})
    y = pd.DataFrame({"p": y, "q": lfilter([1], [1, -0.5], other_y)})
    model = full(feedback=1).fit(u[:800], y[:800])
    y.loc[900, "p"] = np.nan
    us, ys = [u[800:1100], u[1100:]], [y[800:1100], y[1100:]]
    result = tn.validate(model, [part[["b", "a"]] for part in us], ys, warmup=5)
    runs = model.predict(us, [part[:5] for part in ys], return_std=True)
    steps = model.predict_ahead(us, ys, return_std=True)
    for scores, pair in ((result.free_run, runs), (result.one_step, steps)):
        mean, std, measured = (pd.concat(x[5:] for x in parts) for parts in (*pair, ys))
        rmse = ((measured - mean) ** 2).mean() ** 0.5
        assert list(scores.samples) == [589, 590]
        assert_close(scores.rmse, rmse)
        assert_close(scores.fit_percent, 100 * (1 - rmse / measured.std(ddof=0)))
        inside = ((measured - mean).abs() < 1.959964 * std).sum() / scores.samples
        assert_close(scores.coverage_95, inside)
    assert result.to_dataframe().loc["q", "this one", "free run"].rmse == result.rmse[1]
    assert [verdict.causes for verdict in result.verdicts.values()] == [
        ["white noise"],
        ["coloured noise"],
    ]


def test_the_linear_model_leaves_the_square_and_the_noise(model):
    u, y = record()
    result, square = tn.validate(model, u, y), 0.2 * lfilter([0.8, 0.5], 1, u) ** 2
    assert result.linear_free_run.rmse == pytest.approx([np.hypot(square.std(), 0.05)], rel=0.03)
    linear = y - square
    assert "does about as well" in judged(full(), u, linear).verdict


def test_rows_that_a_log_dropped_are_gaps_and_are_told_once(model):
    index = pd.date_range("2025-01-01", periods=800, freq="1s")
    u, y = (pd.Series(x, index).drop(index[300:320])[::-1] for x in record(800))
    with pytest.warns(tn.DataWarning) as told:
        result = tn.validate(model, u, y, candidates=u**2)
    assert result.verdicts["y"].causes == ["white noise"]
    assert len(told) == len({str(warning.message) for warning in told})
    assert result.free_run.samples == [778]


def test_a_system_with_no_input_is_judged_one_step_ahead():
    y = henon(1200)
    right, short = (
        full(memory=1, feedback=q, noise=noise).fit(None, y[:600])
        for q, noise in ((2, 1e-5), (1, 0.05))
    )
    result = tn.validate(right, None, y[600:])
    assert result.one_step.rmse < 0.003 < 0.3 < result.linear_one_step.rmse
    assert "good: one step ahead" in result.verdict
    assert tn.validate(short, None, y[600:]).verdicts["y"].causes[0] == "memory"


def test_a_free_run_that_blows_up_is_a_verdict_and_not_an_error():
    u, y = record(600)
    model = full(feedback=2).fit(u, y)
    result = tn.validate(model, 1e4 * u, y)
    assert result.verdicts["y"].causes == ["divergence", "extrapolation"]
    assert np.isnan(result.rmse[0])
    assert "blew up at sample" in str(result)


@given(st.integers(2, 130), st.sampled_from(["plain", "flat", "still", "sparse", "lost", "exact"]))
def test_any_small_record_gets_a_verdict(model, samples, kind):
    u, y = record(samples)
    u = 0 * u if kind == "still" else u
    y = {
        "flat": np.ones(samples),
        "sparse": np.where(np.arange(samples) % 2, y, np.nan),
        "lost": np.nan * y,
        "exact": model.predict(u),
    }.get(kind, y)
    result = tn.validate(model, u, y)
    assert (result.verdicts["y"].causes == ["too short"]) == (result.free_run.samples[0] < 50)
    assert "nan" not in str(result)


def test_a_record_that_defeats_the_linear_model_is_still_judged(model, monkeypatch):
    def refuse(*arguments):
        raise tn.MemoryLimitError

    monkeypatch.setattr(tn.LowRankVolterra, "fit", refuse)
    result = tn.validate(model, *record(300))
    assert np.isnan(result.linear_free_run.rmse[0])
    assert result.verdicts["y"].headline.endswith("standard deviation.")


def test_bad_requests_are_refused(model):
    u, y = record(100)
    with pytest.raises(TypeError, match="and then u and y, not ndarray"):
        tn.validate(u, y, model)
    with pytest.raises(ValueError, match="has seen no data"):
        tn.validate(full(), u, y)
    with pytest.raises(ValueError, match="leaves none of the 100 samples"):
        tn.validate(model, u, y, warmup=100)
    with pytest.raises(ValueError, match="candidates must be laid out as u is"):
        tn.validate(model, u, y, candidates=u[:50])
