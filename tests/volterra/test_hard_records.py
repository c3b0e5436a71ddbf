"""Gross errors, faults of time, quiet starts and records with no input."""

import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import tnkf_graph as tn
from tests.support import assert_close
from tests.volterra.records import (
    FRESH,
    dated,
    error,
    full,
    henon,
    low_rank,
    plant,
    sound,
    streamed,
    told,
    unstable_loop,
)

FIXED = {"scale": False, "decay": 1.0, "prior": 1.0, "noise": 0.01}
LEARNERS = {
    "fit": lambda u, y: full().fit(u, y),
    "partial_fit": lambda u, y: streamed(full(), u, y),
    "low-rank fit": lambda u, y: low_rank().fit(u, y),
}
every_family = pytest.mark.parametrize("family", [full, low_rank])
every_learner = pytest.mark.parametrize("learn", LEARNERS.values(), ids=LEARNERS)

ERRORS = {
    "marker": ("y", [640], -999.0),
    "spikes": ("y", [3, 499, 500, 1210], [25.0, -18.0, 300.0, 14.0]),
    "stuck burst": ("y", range(960, 1060), 47.5),
    "wild burst": ("y", range(990, 1015), np.random.default_rng(0).normal(60, 10, 25)),
    "input spikes": ("u", [420, 1495], [15.0, -40.0]),
    "input burst": ("u", range(1300, 1320), -999.0),
}


@every_learner
@pytest.mark.parametrize(("channel", "rows", "values"), ERRORS.values(), ids=ERRORS)
def test_gross_errors_are_left_out_and_named(learn, channel, rows, values):
    signals = dict(zip("uy", sound(), strict=True))
    signals[channel][rows] = values
    model, said = told(lambda: learn(**signals))
    assert model.left_out_ == [(0, row, channel, signals[channel][row]) for row in rows]
    assert re.search(rf"{channel!r} at rows? {rows[0]}\b", said)
    assert error(model) < 0.01


@every_family
@pytest.mark.parametrize("offset", [0.0, 20.0])
def test_dropouts_are_counted_even_within_the_range(family, offset):
    u, y = sound()
    y += offset
    y[30::50] = 0.0
    with pytest.warns(tn.DataWarning, match="^40 values" if offset else r"^[123]\d values"):
        model = family().fit(u, y)
    assert error(model, offset) < 0.01


def test_a_sensor_that_is_not_ready_at_the_start():
    u, y = sound()
    with pytest.warns(tn.DataWarning, match="^50 values"):
        assert error(full().fit(u, (y + 20) * (np.arange(2000) >= 50)), 20) < 0.01


def test_a_row_that_failed_in_every_channel_and_one_of_several_experiments():
    (u, y), other = sound(600), sound(40, seed=1)
    other[0][20] = other[1][20] = 1234.5
    with pytest.warns(tn.DataWarning, match="'u' at row 20 of experiment 1"):
        model = full().fit([u, other[0]], [y, other[1]])
    assert model.left_out_ == [(1, 20, "u", 1234.5), (1, 20, "y", 1234.5)]


def test_an_error_before_a_stream_can_judge_is_taken_back():
    u, y = sound(300)
    y[5] = -999.0
    model, said = told(lambda: streamed(full(), u, y, size=4))
    assert "at row 5 " in said
    assert error(model) < 0.03


def test_a_doubtful_last_row_waits_through_saving_and_a_new_record(tmp_path):
    u, y = sound(400)
    y[299] = 70.0
    model = full(**FIXED).partial_fit(u[:300], y[:300])
    assert (model.rows_seen_, model.left_out_) == ((300,), [])
    tn.save(model, tmp_path / "m")
    for new_record in (False, True):
        with pytest.warns(tn.DataWarning, match="row 299"):
            model = tn.load(tmp_path / "m").partial_fit(u[300:], y[300:], new_record=new_record)
        assert model.snapshot().samples == 397 - 2 * new_record


@pytest.mark.filterwarnings("ignore::tnkf_graph.PoorFitWarning")
def test_screening_can_be_turned_off():
    u, y = sound()
    y[640] = -999.0
    model = full(screen=False).fit(u, y)
    assert model.left_out_ == []
    assert error(model) > 0.2


PEAKY = {
    "Student's t": lambda rng: rng.standard_t(3, 1200),
    "log-normal": lambda rng: rng.lognormal(size=1200),
    "impulses": lambda rng: rng.normal(0, 5, 1200) * (rng.random(1200) < 0.01),
    "steps": lambda rng: np.repeat(rng.uniform(-2, 2, 8), 150),
    "one peak": lambda rng: rng.standard_normal(1200) + 25.0 * (np.arange(1200) == 799),
}


@pytest.mark.filterwarnings("ignore:.*innovations")
@pytest.mark.parametrize("excitation", PEAKY.values(), ids=PEAKY)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), size=st.integers(40, 400), poles=st.sampled_from([0, 0.95]))
def test_true_peaks_stay_in_whatever_the_chunks(excitation, seed, size, poles):
    rng = np.random.default_rng(seed)
    u = excitation(rng)
    y = lfilter([1.0], [1.0, -poles, poles**2], plant(u)) + 0.05 * rng.standard_normal(len(u))
    unscreened = full(**FIXED, screen=False).fit(u, y).kernel(2)
    assert_close(full(**FIXED).fit(u, y).kernel(2), unscreened, 0)
    assert_close(streamed(full(**FIXED), u, y, size).kernel(2), unscreened, 1e-6)


TIME = np.arange(2000)
PASSAGES = {
    "a start from rest": lambda noise: (10 + noise) * (TIME > 50),
    "a pause": lambda noise: (10 + noise) * (np.abs(TIME - 950) > 60),
    "a late set point": lambda noise: 0.1 * noise + 5 * (TIME > 1900),
    "a pulse": lambda noise: 0.1 * noise + 5 * (np.abs(TIME - 700) < 10),
    "a loud passage": lambda noise: noise * (0.02 + (np.abs(TIME - 700) < 40)),
}


@pytest.mark.filterwarnings("ignore:.*innovations")
@pytest.mark.parametrize("passage", PASSAGES.values(), ids=PASSAGES)
@pytest.mark.parametrize("system", [plant, lambda u: 2 * u, lambda u: np.sqrt(np.abs(u))])
@pytest.mark.parametrize("size", [500, 2000])
def test_unusual_passages_that_the_output_follows_stay_in(passage, system, size, rng):
    u = passage(rng.standard_normal(2000))
    assert streamed(full(**FIXED), u, system(u), size).left_out_ == []


@pytest.mark.filterwarnings("ignore:.*innovations")
@pytest.mark.parametrize(("gain", "shift"), [(1, 30), (8, 0), (-1, 0)])
@pytest.mark.parametrize("size", [7, 500])
def test_a_jump_in_a_drifting_system_is_no_error(gain, shift, size):
    u, y = sound(1400)
    y[995:] = gain * y[995:] + shift
    model = full(**FIXED, drift=1e-3).partial_fit(u[:900], y[:900])
    assert streamed(model, u[900:], y[900:], size).left_out_ == []
    assert model.snapshot().samples == 1398


def kept(share=0.9):
    return np.random.default_rng(1).random(2000) < share


TIME_FAULTS = {
    "holes": (lambda x: x[kept()], "Time skips"),
    "newest first": (lambda x: x.iloc[::-1], "backwards"),
    "repeats": (lambda x: x.iloc[np.sort(np.r_[:2000, 5:2000:40])], "repeating"),
    "disorder": (lambda x: x.iloc[np.r_[:100, 200:300, 100:200, 300:2000]], "out of order"),
    "seconds": (lambda x: x.set_axis(np.arange(2000) / 10)[kept()], "Time skips"),
    "row numbers": (lambda x: x.reset_index(drop=True)[kept()], "drop the index"),
}


@every_learner
@pytest.mark.parametrize(("spoil", "words"), TIME_FAULTS.values(), ids=TIME_FAULTS)
def test_faults_of_time_are_mended_and_told(learn, spoil, words):
    model, said = told(lambda: learn(*map(spoil, dated(*sound()))))
    assert words in said
    assert error(model) < 0.01
    assert model.period_ == (None if words == "drop the index" else pytest.approx(0.1))


@every_learner
def test_u_and_y_are_matched_by_time(learn):
    u, y = dated(*sound())
    model, said = told(lambda: learn(u.iloc[:-7], y.iloc[7:]))
    assert "matched by time" in said
    assert error(model) < 0.01


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_hole_between_chunks_is_a_hole(is_dated):
    u, y = (x if is_dated else x.reset_index(drop=True) for x in dated(*sound(200)))
    model = full(**FIXED).partial_fit(u[:100], y[:100])
    with pytest.warns(tn.DataWarning, match="skips 5 samples"):
        model.partial_fit(u[105:], y[105:])
    assert_close(
        model.kernel(2), full(**FIXED).fit([u[:100], u[105:]], [y[:100], y[105:]]).kernel(2)
    )


def test_an_uneven_step_warns_and_resampling_cures_it():
    time = np.cumsum(np.where(np.arange(3000) // 300 % 2, 0.006, 0.014))
    index = pd.to_timedelta(time, "s")
    u, late = (sum(np.sin(w * (time - lag)) for w in (3, 7, 11)) for lag in (0, 0.04))
    u, y = pd.Series(u, index), pd.Series(late, index)
    with pytest.warns(tn.DataWarning, match="uneven.*resample=True"):
        rough = tn.VolterraFilter(1, 6).fit(u, y)
    with pytest.warns(tn.DataWarning, match="Resampled"):
        smooth = tn.VolterraFilter(1, 6, resample="10ms").fit(u, y)
    with pytest.warns(tn.DataWarning, match="Resampled"):
        predicted = smooth.predict(u)
    assert (rough.period_, smooth.period_) == (None, 0.01)
    assert predicted.index.equals(index)
    assert (predicted - y)[20:].std() < 0.05 * told(lambda: rough.predict(u) - y)[0][20:].std()


def test_predictions_keep_the_users_rows_and_take_no_lags_across_holes():
    u, y = dated(*sound(600))
    model = full().fit(u, y)
    rows = np.r_[:50, 60:100, 70][::-1]
    (mean, std), _ = told(lambda: model.predict(u.iloc[rows], return_std=True))
    assert mean.index.equals(u.index[rows])
    apart = pd.concat([model.predict(u[:50]), model.predict(u[60:100])])
    assert_close(mean, apart[mean.index], 1e-5)
    assert std[u.index[60]] > 3 * std.median()
    assert told(lambda: model.score(u.iloc[rows], y.iloc[rows], np.ones(91)))[0] > 0.99


def test_the_period_is_saved_shown_and_watched(tmp_path):
    tn.save(full().fit(*dated(*sound(300))), tmp_path / "m")
    model, slower = tn.load(tmp_path / "m"), dated(*sound(300), step="s")
    assert model.summary()["sampling period"] == "0.1"
    assert_close(tn.plot_kernel(model, 1).axes[0].lines[-1].get_xdata(), [0, 0.1, 0.2])
    with pytest.warns(tn.DataWarning, match="period of 1, and the model's is 0.1"):
        model.predict(slower[0])
    with pytest.warns(tn.DataWarning, match="period of 1, and the model's is 0.1"):
        model.partial_fit(*slower, new_record=True)


def test_indices_that_tell_no_time_are_paired_by_position():
    u, y = sound(300)
    shuffled = np.random.default_rng(0).permutation(300)
    for first, second in [
        (range(300), range(5, 305)),
        (shuffled, shuffled),
        (range(300, 0, -1),) * 2,
    ]:
        model = full(**FIXED).fit(pd.Series(u, first), pd.Series(y, second))
        assert_close(model.kernel(2), full(**FIXED).fit(u, y).kernel(2), 0)
    a, b = (x.iloc[shuffled[:200]] for x in dated(u, u**2))
    static = tn.VolterraFilter(2, 1, **FIXED)
    assert_close(static.fit(a, b).predict(a), static.fit(a.values, b.values).predict(a.values), 0)


@pytest.mark.filterwarnings("ignore::tnkf_graph.PoorFitWarning")  # which it is, while it is quiet
@pytest.mark.parametrize(("quiet", "floor", "size"), [(3000, 1e-4, 500), (1900, 0.1, 170)])
@every_family
def test_a_quiet_start_ends_as_well_as_none(family, quiet, floor, size):
    rng = np.random.default_rng(0)
    u = np.r_[floor * rng.standard_normal(quiet), rng.standard_normal(2500)]
    y = plant(u) + 1e-3 * rng.standard_normal(len(u))
    model = streamed(family(), u, y, size)
    assert error(model) < 2 * error(family().fit(u[quiet:], y[quiet:])) < 1e-3
    assert model.rows_seen_ == (len(u),)
    assert "warm-up" not in model.summary()


@pytest.mark.parametrize(
    ("family", "floor"), [(full, 0.0), (full, 1e-3), (lambda: low_rank().set_params(rank=3), 1e-3)]
)
def test_an_input_that_wakes_late_costs_nothing_that_was_learnt(family, floor, rng, tmp_path):
    u = rng.standard_normal((9000, 2)) * [1, 300]
    fresh = u[:500].copy()
    u[:6000, 1] *= floor

    def truth(u):
        return plant(u[:, 0]) + u[:, 1] / 300 * (1 + 0.5 * u[:, 0])

    y = truth(u) + 0.05 * rng.standard_normal(9000)
    tn.save(streamed(family(), u[:6400], y[:6400], 800), tmp_path / "m")
    model = streamed(tn.load(tmp_path / "m"), u[6400:], y[6400:], 2600)
    late, batch = ((m.predict(fresh) - truth(fresh))[2:].std() for m in (model, family().fit(u, y)))
    assert late < 1.3 * batch
    assert model.rows_seen_ == (9000,)


def test_a_stream_with_errors_does_not_grow():
    u, y = sound(12000)
    y[100::3000] = -999.0
    model, _ = told(lambda: streamed(full(), u[:4000], y[:4000]))
    size = len(pickle.dumps(model))
    assert len(pickle.dumps(told(lambda: streamed(model, u[4000:], y[4000:]))[0])) < 1.02 * size


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("family", [tn.VolterraFilter, partial(tn.LowRankVolterra, effort="quick")])
def test_a_record_with_no_input(family, method, tmp_path):
    y = henon()
    tn.save(getattr(family(2, feedback=2), method)(None, y), tmp_path / "m")
    model = tn.load(tmp_path / "m")
    found = model.kernel(0), model.kernel(2)[0, 0], model.kernel(1)[1]
    assert np.abs(np.array(found) - [1, -1.4, 0.3]).max() < 0.02
    mean, std = model.predict(6, y[:2], return_std=True)
    assert (np.abs(mean - y[:6]) < 3 * std).all()
    assert std[-1] < 0.05
    assert_close(model.predict(np.empty((6, 0)), y[:2]), mean, 0)
    assert model.partial_fit(None, y[:9], new_record=True).score(None, y[:8]) > 0.99
    with pytest.raises(ValueError, match="has no input"):
        model.predict(y)
    with pytest.raises(ValueError, match="feedback"):
        getattr(family(feedback=0), method)(None, y)


def test_an_input_that_never_moves_is_as_none():
    model = tn.VolterraFilter(2, 1, 2).fit(np.zeros(800), henon())
    assert model.kernel(2)[1, 1] == pytest.approx(-1.4, abs=0.02)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("family", [tn.VolterraFilter, tn.LowRankVolterra])
def test_an_unstable_plant_in_closed_loop(family, method):
    with pytest.warns(tn.DataWarning, match="errors grow in its free runs"):
        model = getattr(family(1, 1, 1, delay=1), method)(*unstable_loop())
    assert np.abs(model.kernel(1) - [1, 1.1]).max() < 0.03
    assert "one step" in model.summary()["judged by"]


def test_a_driven_chaotic_system_is_judged_one_step_ahead(rng):
    u, y = rng.uniform(-1, 1, 600), np.full(600, 0.3)
    for t in range(1, 600):
        y[t] = 3.8 * y[t - 1] * (1 - y[t - 1]) + 0.02 * u[t]
    with pytest.warns(tn.DataWarning, match="chaotic"):
        model = tn.VolterraFilter(2, 1, 1).fit(u, y + 1e-3 * rng.standard_normal(600))
    assert_close([*model.kernel(1), model.kernel(2)[1, 1]], [0.02, 3.8, -3.8], 0.01)


def test_a_low_rank_stream_with_several_faults():
    u, y = sound()
    u[1300], y[640] = 40.0, -999.0
    spoilt = (x[kept(0.97) | np.isin(TIME, [640, 1300])] for x in dated(u, y))
    model, said = told(lambda: streamed(low_rank(), *spoilt, 1000))
    assert "Time skips" in said
    assert [left.value for left in model.left_out_] == [-999.0, 40.0]
    assert error(model) < 0.01


def test_identify_mends_a_record_with_several_faults_and_finds_its_dead_time():
    u, y = sound(1240, noise=0.02)
    y[600] = -999.0
    spoilt = (x.iloc[np.r_[:300, 310:1200][::-1]] for x in dated(u[40:], y[:-40]))
    model, said = told(lambda: tn.identify(*spoilt, effort="quick"))
    assert all(words in said for words in ("backwards", "Time skips", "'y' at row 599 "))
    assert 38 <= int(model.summary()["delay"]) <= 40
    assert (model.predict(FRESH)[40:] - plant(FRESH)[:-40])[20:].std() < 0.01


def test_identify_is_not_biased_by_noise_on_the_output(rng):
    def lag(u):
        return lfilter([0, 0.1], [1, -0.9], u)

    u = rng.standard_normal(5000)
    model = tn.identify(u, lag(u) + 0.4 * lag(u).std() * rng.standard_normal(5000), "quick")
    assert (model.predict(FRESH) - lag(FRESH))[50:].std() < 0.015
