"""Predictions beyond what training covered, and those whose past is unknown."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import tnkf_graph as tn
from tests.volterra.records import FRESH, QUICK, full, low_rank, plant, sound, streamed
from tnkf_graph.volterra.history import History

LINE = {"degree": 1, "memory": 1, "scale": False, "decay": 1.0, "prior": 1.0, "noise": 0.01}
INPUTS = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "uniform": lambda rng, n: rng.uniform(2, 3, n),
    "heavy-tailed": lambda rng, n: rng.standard_t(3, n),
    "smooth": lambda rng, n: lfilter([1], [1, -0.95], rng.standard_normal(n)),
    "steps": lambda rng, n: np.repeat(rng.uniform(-1, 1, n), 20)[:n],
    "binary": lambda rng, n: rng.choice([-1.0, 1.0], n) + 0.01 * rng.standard_normal(n),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_fresh_data_is_hardly_ever_an_extrapolation(kind):
    """A long record with heavy tails can go well beyond the training one by chance."""
    draw, alarms = INPUTS[kind], 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        u = draw(rng, 1500)
        model = tn.VolterraFilter(**LINE).fit(u, u)
        for length in (5, 300, 20000):
            try:
                assert np.isfinite(model.predict(draw(rng, length))).all()
            except tn.ExtrapolationWarning:  # the tests turn our warnings into errors
                alarms += 1
    assert alarms <= (1 if kind == "heavy-tailed" else 0)


@pytest.mark.parametrize("draw", INPUTS.values(), ids=INPUTS)
@given(seed=st.integers(0, 99))
def test_a_larger_input_is_an_extrapolation(draw, seed):
    u = draw(np.random.default_rng(seed), 1500)
    model = tn.VolterraFilter(**LINE).fit(u, u)
    with pytest.warns(tn.ExtrapolationWarning, match="leaves its range"):
        model.predict(10 * u[:500])


def test_the_input_and_the_first_row_are_named_and_a_stream_widens_the_range(rng, tmp_path):
    u = pd.DataFrame(rng.uniform(-1, 1, (400, 2)), columns=["pump", "valve"])
    tn.save(tn.VolterraFilter(**LINE).fit(u, u.pump), tmp_path / "m")
    model = tn.load(tmp_path / "m")
    u.loc[123:, "valve"] += 3
    with pytest.warns(tn.ExtrapolationWarning, match="^The input 'valve' .* first at row 123,"):
        model.predict(u)
    assert streamed(model, u, u.pump, 50).score(u, u.pump) > 0.99


@pytest.mark.parametrize("size", [100, 1000])
@pytest.mark.parametrize("family", [full, low_rank])
def test_the_bands_cover_between_two_levels(family, size, rng):
    u, between = rng.choice([-1.0, 1.0], 1000), rng.uniform(-1, 1, 300)
    model = streamed(family(), u, plant(u) + 0.01 * rng.standard_normal(1000), size)
    with pytest.warns(tn.ExtrapolationWarning, match="between its only levels in training, -1, 1"):
        mean, std = model.predict(between, return_std=True)
    assert np.mean(np.abs(mean - plant(between)) < 1.96 * std) > 0.95
    assert model.predict(u, return_std=True)[1][2:].max() < 0.02


@pytest.mark.parametrize("family", [full, low_rank])
def test_a_saturating_system_driven_five_times_as_hard(family):
    u, y = sound(600)
    model = family().set_params(degree=3).fit(u, np.tanh(y / 3))
    with pytest.warns(tn.ExtrapolationWarning, match=r"'u' leaves its range.* first at row \d"):
        model.predict(5 * FRESH)


def test_an_input_that_was_constant():
    u, y = sound(300)
    model = full().fit(np.c_[u, np.full(300, 5.0)], y)
    with pytest.warns(tn.ExtrapolationWarning, match="'u1' was always 5 in training"):
        std = model.predict(np.c_[u, np.r_[[5.0] * 200, [5.5] * 100]], return_std=True)[1]
    assert std[200:].min() > y.std() / 2 > 5 * std[5:190].max()


def test_a_model_saved_without_its_coverage_goes_by_its_moments():
    model = full().fit(*sound(300))
    model.restore(replace(model.snapshot(), history=History())).partial_fit(*sound(50, seed=1))
    assert np.isfinite(model.predict(FRESH)).all()
    with pytest.warns(tn.ExtrapolationWarning, match="far outside"):
        model.predict(5 * FRESH)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_excitation_only_in_the_skipped_rows(method):
    u = 1.0 * (np.arange(200) >= 3)
    model = tn.VolterraFilter(**LINE | {"memory": 10})
    with pytest.warns(tn.DataWarning, match="'u' moves only in the first 9 rows"):
        getattr(model, method)(u, lfilter([0.5], [1, -0.5], u))


def test_the_whole_measured_output_is_no_start():
    u, y = sound(200)
    with pytest.warns(tn.DataWarning, match="predict_ahead"):
        assert np.array_equal(full().fit(u, y).predict(u, y), y)


@pytest.mark.parametrize("feedback", [0, 2])
def test_the_first_rows_stay_in_range_with_wide_bands(feedback, rng):
    # A smooth input is differenced, so the jump from the unknown past is unlike any in training.
    u = np.sin(np.arange(900) / 30) + np.sin(np.arange(900) / 47)
    y = 30 * np.gradient(u) + 1e-5 * rng.standard_normal(900)
    model = tn.VolterraFilter(2, 4, feedback, **QUICK).fit(u, y)
    mean, std = model.predict(u[60:200], return_std=True)
    assert y.min() <= mean[:3].min() <= mean[:3].max() <= y.max()
    assert (np.abs(mean - y[60:200]) < 3 * std)[:3].all()
