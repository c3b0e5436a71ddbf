"""`VolterraFilter` on complex data."""

import warnings
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.dense_filter import DenseFilter
from tests.volterra.baseband.amplifier import amplified, modulated, nmse, record, small, white
from tests.volterra.records import streamed, told

FRESH = modulated(600, seed=99)


@pytest.fixture(scope="module")
def model():
    return tn.VolterraFilter(3, 4, delay=-1).fit(*record())


def complex_rows(u, degree, memory, delay=0):
    """x ⊗ e ⊗ ⋯ ⊗ e for each sample whose lags are known."""
    times = range(max(delay + memory - 1, 0), len(u) + min(delay, 0))
    lags = [u[t - delay - np.arange(memory)].ravel() for t in times]
    rows = [reduce(np.kron, [x] + [np.r_[1, np.abs(x)]] * (degree - 1)) for x in lags]
    return np.array(rows), np.array(times)


@pytest.mark.parametrize("form", ["sqrt", "downdate", "mpo"])
@pytest.mark.parametrize(("degree", "inputs", "delay"), [(1, 1, 0), (3, 1, -1), (2, 2, 1)])
def test_it_is_complex_regression_on_the_baseband_row(form, degree, inputs, delay):
    rng = np.random.default_rng(0)
    u, y, new = white(rng, 40, inputs), white(rng, 40, 2), 0.7 * white(rng, 12, inputs)
    plain = {"scale": False, "decay": 1.0, "prior": [2.0, 1.0], "noise": [0.5, 3.0]}
    model = tn.VolterraFilter(degree, 2, delay=delay, form=form, screen=False, **plain)
    mean, std = model.fit(u, y).predict(new, return_std=True)
    (c, times), (c_new, at) = (complex_rows(x, degree, 2, delay) for x in (u, new))
    for output, (prior, noise) in enumerate(zip(plain["prior"], plain["noise"], strict=True)):
        precision = c.conj().T @ c / noise + np.eye(c.shape[1]) / prior
        expected = c_new @ np.linalg.solve(precision, c.conj().T @ y[times, output] / noise)
        variance = np.diag(c_new @ np.linalg.solve(precision, c_new.conj().T)).real + noise
        assert mean[at, output] == pytest.approx(expected, abs=1e-7)
        assert std[at, output] == pytest.approx(np.sqrt(variance), rel=1e-7)
    assert model.noise_ == pytest.approx(plain["noise"])
    assert model.prior_ == pytest.approx(plain["prior"])


def test_drift_matches_a_dense_filter_with_two_real_rows_a_sample():
    u, y = record(61)
    plain = {"scale": False, "decay": 1.0, "prior": 2.0, "noise": 0.02}
    model = streamed(tn.VolterraFilter(2, 2, drift=1e-3, block=10, **plain), u, y, size=7)
    c, times = complex_rows(u, 2, 2)
    dense = DenseFilter(2 * c.shape[1], prior=1.0)
    for start in range(0, 60, 10):
        rows, values = c[start : start + 10], y[times[start : start + 10]]
        dense.predict(noise=1e-2 * bool(start))
        real_rows = np.block([[rows.real, -rows.imag], [rows.imag, rows.real]])
        dense.update(real_rows, np.r_[values.real, values.imag][:, None], 0.01)
    real, imaginary = np.split(dense.mean[:, 0], 2)
    assert model.predict(u)[1:] == pytest.approx(c @ (real + 1j * imaginary), abs=1e-8)


def test_it_learns_to_the_noise_with_honest_error_bars(model):
    u, y = record(3000, seed=5)
    mean, std = model.predict(u, return_std=True)
    assert nmse(mean, amplified(u)) < -50
    assert 0.93 < np.mean(np.abs(mean - y) < np.sqrt(3) * std) < 0.97
    assert model.noise_ == pytest.approx([0.005**2], rel=0.15)
    assert model.score(u, y) > 0.999
    assert std[0] > 2 * np.median(std)  # its past is unknown


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-np.pi, np.pi))
def test_turning_the_input_turns_the_output(model, phase):
    turn = np.exp(1j * phase)
    (mean, std), (turned, same) = (model.predict(u, return_std=True) for u in (FRESH, turn * FRESH))
    assert turned == pytest.approx(turn * mean, abs=1e-12)
    assert same == pytest.approx(std, rel=1e-7)


@pytest.mark.parametrize(("a", "b"), [(1j, np.exp(2j)), (1e-9, 1e12j)])
def test_the_phases_and_units_of_the_training_data_do_not_matter(model, a, b):
    u, y = record()
    other = tn.VolterraFilter(3, 4, delay=-1).fit(a * u, b * y)
    assert other.predict(a * FRESH) / b == pytest.approx(model.predict(FRESH), abs=1e-6)


def test_only_the_magnitude_can_leave_the_training_range():
    u = np.random.default_rng(0).uniform(-1, 1, 800) + 0j
    model = small().fit(u, amplified(u))
    assert nmse(model.predict(1j * u), amplified(1j * u)) < -80
    with pytest.warns(tn.ExtrapolationWarning, match=r"'\|u\|' leaves its range") as caught:
        model.predict(2j * u)
    assert str(caught[0].message).count("leaves") == 1


def test_the_names_and_networks_are_those_of_the_complex_model(model):
    assert (model.input_names_, model.output_names_, model.delay_) == (["u"], ["y"], (-1,))
    assert model.regressor_names_ == ["u[t+1]", "u[t]", "u[t-1]", "u[t-2]"]
    assert list(model.filter_.dims) == [8, 5, 5]
    assert model.summary()["model"] == "complex baseband"
    u, y = record(20)
    networks = model.networks(u, y)
    rows = networks["CM"].contract().data.reshape(-1, 2) @ [1, 1j]
    unit = model.snapshot().settings.output_unit[0]
    assert rows * unit == pytest.approx(model.predict(u)[2:-1], abs=1e-9)
    assert tn.draw(networks["CM"]) is not None


def test_exact_data_gives_the_amplifier_itself_and_silence_gives_nothing():
    u = modulated(400)
    assert nmse(tn.VolterraFilter(3, 2).fit(u, amplified(u)).predict(u), amplified(u)) < -180
    with pytest.warns(tn.PoorFitWarning):
        assert not small().fit(0 * u, u).predict(0 * u).any()


def test_a_stream_ends_as_good_as_a_fit():
    u, y = record(3000)
    assert nmse(streamed(small(), u, y, size=700).predict(FRESH), amplified(FRESH)) < -50


def test_drift_follows_a_gain_that_turns():
    u, y = record(5000)
    y = y * np.exp(1j * np.maximum(np.arange(5000) - 2500, 0) / 2e4)
    errors = []
    for drift in (0, 1e-6):
        with warnings.catch_warnings(action="ignore", category=tn.InnovationWarning):
            model = streamed(small(drift=drift), u, y)
        errors.append(nmse(model.predict(FRESH), amplified(FRESH) * np.exp(0.125j)))
    assert errors[0] > -25
    assert errors[1] < -38


def test_gaps_gross_errors_and_several_experiments():
    (u, y), (u2, y2) = record(900), record(700, seed=3)
    u[100], y[200], y2[300] = np.nan, complex(y[200].real, np.nan), 50 + y2[300]
    model, text = told(
        lambda: small().fit([u, np.ma.masked_array(u2, np.arange(700) == 9)], [y, y2])
    )
    assert "gap" in text
    assert [error[:3] for error in model.left_out_] == [(1, 300, "y.real")]
    assert nmse(model.predict(FRESH), amplified(FRESH)) < -50
    predicted, text = told(lambda: model.predict(u))
    assert np.flatnonzero(np.isnan(predicted)).tolist() == [100, 101, 102]


def test_frames_keep_their_names_and_times_and_outputs_their_own_gaps():
    a, b = modulated(1200), modulated(1200, seed=1)
    index = pd.date_range("2025-06-01", periods=1200, freq="1us")
    u = pd.DataFrame({"a": a, "b": b}, index)
    y = pd.DataFrame({"p": amplified(a) - 0.2 * a * np.abs(b) ** 2, "q": 1j * b}, index)
    holed = y.copy()
    holed.iloc[::2, 0] = holed.iloc[1::2, 1] = np.nan
    model = tn.VolterraFilter(3, 2, scale=0.3, decay=0.6).fit(u, holed)
    mean, std = model.predict(u[["b", "a"]], return_std=True)
    assert list(mean.columns) == list(std.columns) == ["p", "q"]
    assert mean.index.equals(index)
    assert nmse(mean["p"], y["p"]) < -70
    assert nmse(mean["q"], y["q"]) < -70
    assert model.period_ == pytest.approx(1e-6)


@pytest.mark.parametrize("form", ["sqrt", "downdate"])
def test_a_saved_model_predicts_and_carries_on_alike(tmp_path, form):
    u, y = record(400)
    model = tn.VolterraFilter(2, 3, delay=-1, form=form).fit(u[:300], y[:300])
    tn.save(model, tmp_path / "amplifier.tnkf")
    loaded = tn.load(tmp_path / "amplifier.tnkf")
    assert loaded.summary() == model.summary()
    ours, theirs = (m.partial_fit(u[300:], y[300:]).predict(u, None, True) for m in (model, loaded))
    assert np.array(theirs) == pytest.approx(np.array(ours), abs=1e-12)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda m, u, y: small().fit(u, y.real), "u is complex and y is not"),
        (lambda m, u, y: small().fit(u.real, y), "y is complex and u is not"),
        (lambda m, u, y: small().fit(None, y), "y is complex and u is not"),
        (lambda m, u, y: small(feedback=1).fit(u, y), "Leave out feedback"),
        (lambda m, u, y: small(delay=[0, 0]).fit(u, y), "each of the 1 inputs"),
        (lambda m, u, y: small().fit(u.real, u.real).predict(u), "the model is real"),
        (lambda m, u, y: tn.LowRankVolterra().fit(u, y), "VolterraFilter and identify"),
        (lambda m, u, y: tn.LowRankVolterra().partial_fit(u, y), "VolterraFilter and identify"),
        (lambda m, u, y: m.kernel(1), "no meaning for a baseband model"),
        (lambda m, u, y: m.regressor_rows(u, y), "no meaning for a baseband model"),
        (lambda m, u, y: m.predict(np.c_[u.real, u.imag]), r"shape \(samples, 1\)"),
        (lambda m, u, y: m.predict(np.r_[u, np.inf]), "infinite value"),
    ],
)
def test_what_has_no_meaning_says_so(model, action, words):
    with pytest.raises(ValueError, match=words):
        action(model, *record(100))
