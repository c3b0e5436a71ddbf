"""Defaults on simulated systems of several kinds, judged on fresh data."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

import tnkf_graph as tn
from tests.support import assert_close
from tnkf_graph.volterra.simulation import ErrorSpread
from tnkf_graph.volterra.systems import two_channel_system


def rmse(model, u, y, start=20):
    return np.sqrt(np.mean((model.predict(u, y[:start]) - y)[start:] ** 2, axis=0))


def nearly_linear(samples, seed, noise):
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(samples)
    x = lfilter([1, 0.5], [1, -0.6], u)
    return u, x + 0.001 * x**2 + noise * rng.standard_normal(samples)


def test_defaults_reach_the_noise_floor_with_honest_bands_in_any_units():
    (u, y), (new, truth) = two_channel_system(600), two_channel_system(1000, seed=1)
    model = tn.VolterraFilter(3, 3).fit(u, y)
    mean, std = model.predict(new, return_std=True)
    assert (rmse(model, new, truth) < 1.6 * 0.02).all()
    assert 0.9 < np.mean(np.abs(mean - truth) < 1.96 * std) < 0.99
    assert "(chosen)" in model.summary()["noise"]
    rescaled = tn.VolterraFilter(3, 3).fit(u * [1e-6, 1e4] + 3, y * [1e5, 1e-7])
    assert_close(rescaled.predict(new * [1e-6, 1e4] + 3) / [1e5, 1e-7], mean, 1e-3)


@pytest.mark.parametrize(("samples", "noise"), [(60, 0.3), (60, 0.01), (250, 0.1)])
def test_on_a_nearly_linear_system_degree_three_is_no_worse_than_degree_one(samples, noise):
    train, test = nearly_linear(samples, 0, noise), nearly_linear(1000, 1, noise)
    line, cubic = (tn.VolterraFilter(degree, 12).fit(*train) for degree in (1, 3))
    assert rmse(cubic, *test) < 1.15 * rmse(line, *test)


@pytest.mark.parametrize("form", ["sqrt", "downdate"])
def test_where_higher_terms_do_not_help_the_model_is_exactly_the_linear_one(form):
    u, y = nearly_linear(80, 0, 0.3)
    line, cubic = (tn.VolterraFilter(degree, 6, form=form).fit(u, y) for degree in (1, 3))
    assert "nonlinear terms" in cubic.summary()
    assert cubic.filter_.dims == (7, 7, 7)
    assert_close(cubic.predict(u, return_std=True), line.predict(u, return_std=True))
    assert_close(cubic.kernel(1), line.kernel(1))
    assert_close(cubic.kernel(3), np.zeros((6, 6, 6)))


def test_error_bars_of_several_coupled_outputs_follow_the_exact_recursion(rng):
    companion = np.eye(6, k=-2)
    companion[:2] = [[1.8, 0.3, -0.9, -0.3, 0, 0], [-0.2, 1.7, 0.2, -0.8, 0, 0]]
    companion[:2] *= np.repeat(
        (0.97 / max(abs(np.linalg.eigvals(companion)))) ** np.arange(1, 4), 2
    )
    fresh, covariance, expected = rng.uniform(1, 2, (400, 1, 2)), np.zeros((6, 6)), []
    for own in fresh:
        covariance = companion @ covariance @ companion.T + np.diag(np.r_[own[0], np.zeros(4)])
        expected.append(covariance.diagonal()[:2])
    spread = ErrorSpread(np.zeros((1, 6)), np.full(2, 1e6))
    assert_close(spread.through(np.tile(companion[:2], (400, 1, 1, 1)), fresh)[:, 0], expected)


def test_free_runs_get_honest_bands_when_noise_is_on_the_output():
    train, (u, y) = nearly_linear(400, 0, 0.2), nearly_linear(1500, 1, 0.2)
    model = tn.VolterraFilter(2, 2, 2).fit(*train)
    mean, std = model.predict(u, y[:2], return_std=True)
    assert np.mean(np.abs(mean - y) < 1.96 * std) > 0.88
    assert np.median(std) < 2 * rmse(model, u, y) < 2 * 1.5 * 0.2


@pytest.mark.parametrize(
    "given", [{"noise": [1e-3, 2e-3]}, {"prior": 3.0}, {"decay": 0.75}, {"scale": 0.125}]
)
def test_what_the_user_sets_is_left_alone(given):
    model = tn.VolterraFilter(3, 3, **given).fit(*two_channel_system(200))
    ((name, value),) = given.items()
    assert [key for key, text in model.summary().items() if "chosen" in text] == [
        key for key in ("scale", "decay", "prior", "noise") if key != name
    ]
    if name in ("noise", "prior"):
        assert_close(getattr(model, f"{name}_"), np.broadcast_to(value, 2), 1e-14)
    else:
        assert model.summary()[name].endswith(str(value))


def test_the_structure_is_chosen_from_lists():
    model = tn.VolterraFilter([1, 3], [1, 3]).fit(*two_channel_system(300))
    assert (model.degree_, model.memory_) == (3, 3)
    assert model.get_params()["degree"] == [1, 3]


def test_outputs_that_are_never_measured_together_are_both_learnt():
    (u, y), test = two_channel_system(700), two_channel_system(300, seed=1)
    y[::2, 0] = y[1::2, 1] = np.nan
    assert (rmse(tn.VolterraFilter(3, 3).fit(u, y), *test) < 0.05).all()


@pytest.mark.parametrize("samples", [3, 8, 14])
@pytest.mark.parametrize("feedback", [0, 1])
@pytest.mark.filterwarnings("ignore::tnkf_graph.PoorFitWarning")
def test_very_few_samples_or_a_constant_output_still_give_a_model(samples, feedback):
    u, y = two_channel_system(samples)
    y[:, 1] = 5.0
    mean, std = tn.VolterraFilter(2, 2, feedback).fit(u, y).predict(u, y[:1], return_std=True)
    assert np.isfinite([mean, std]).all()
    assert_close(mean[:, 1], y[:, 1], 1e-6)


@pytest.mark.parametrize("form", ["mpo", "downdate"])
def test_the_other_forms_are_tuned_within_the_digits_that_they_keep(form, rng):
    u = rng.standard_normal(400)
    y = u + 0.5 * np.roll(u, 1) ** 2
    assert rmse(tn.VolterraFilter(3, 3, form=form).fit(u, y), u, y) < 1e-3


@pytest.mark.parametrize("given", [{}, {"prior": 1.0}])
@pytest.mark.parametrize("noise", [0.001, 0.05])
def test_the_noise_is_recovered_when_the_model_is_exact(noise, given, rng):
    u = rng.standard_normal(3000)
    y = u + 0.5 * np.roll(u, 1) ** 2 + noise * rng.standard_normal(3000)
    model = tn.VolterraFilter(2, 2, **given).fit(u, y)
    assert np.sqrt(model.noise_) == pytest.approx(noise, rel=0.15)
    assert np.median(model.predict(u, return_std=True)[1]) == pytest.approx(noise, rel=0.15)


def test_too_short_a_memory_on_a_smooth_input_gives_a_warning_and_no_huge_kernels(rng):
    u = sosfilt(butter(6, 0.03, output="sos"), rng.standard_normal(1200))
    y = lfilter([0.02], [1, -0.98], lfilter([0.05], [1, -0.95], u))
    with pytest.warns(tn.PoorFitWarning, match="identify.*memory"):
        model = tn.VolterraFilter(2, 10).fit(u, y + 0.01 * y.std() * rng.standard_normal(1200))
    assert np.abs(model.kernel(1)).max() < 10 * y.std() / u.std()


def test_large_kernels_stay_where_the_system_has_them(rng):
    u = sosfilt(butter(6, 0.03, output="sos"), rng.standard_normal(1200))
    y = lfilter([1, -2, 1], [1], u)
    model = tn.VolterraFilter(1, 3).fit(u, y + 0.1 * y.std() * rng.standard_normal(1200))
    assert_close(model.kernel(1), [1, -2, 1], 0.02)
