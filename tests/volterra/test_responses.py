"""Steady states, linearisations and frequency responses, against those of known systems."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import tnkf_graph as tn
from tests.volterra.plants import POLES, fitted, hammerstein, rig

both_families = pytest.mark.parametrize("family", ["full", "low-rank"])
F = np.linspace(0, 0.5, 11)


def estimator(family, memory, feedback, rank=1, **settings):
    if family == "full":
        return tn.VolterraFilter(2, memory, feedback=feedback, **settings)
    return tn.LowRankVolterra(2, memory, feedback, rank, effort="quick", **settings)


@cache
def quadratic(family):
    """y(t) = 0.5 y(t−1) + 0.2 y(t−1)² + u(t−1), which has no equilibrium above u = 0.3125."""
    u, y = np.random.default_rng(0).uniform(-0.5, 0.5, 600), np.zeros(600)
    for t in range(1, 600):
        y[t] = 0.5 * y[t - 1] + 0.2 * y[t - 1] ** 2 + u[t - 1]
    return estimator(family, 1, 1, delay=1).fit(u, y)


def equilibria(u):
    return (0.5 + np.multiply.outer([-1, 1], np.sqrt(0.25 - 0.8 * np.asarray(u)))) / 0.4


def response_of(system, frequencies):
    z, size = np.exp(2j * np.pi * frequencies * system.dt), len(system.A)
    return (
        system.C @ np.linalg.solve(z[:, None, None] * np.eye(size) - system.A, system.B) + system.D
    )


@both_families
def test_the_static_curve_is_the_stable_root(family):
    u = np.array([-0.4, 0.0, 0.25])
    found = quadratic(family).static_curve([*u, np.nan])
    np.testing.assert_allclose(found, [*equilibria(u)[0], np.nan], atol=1e-4)


@both_families
@pytest.mark.parametrize("u0", [-0.4, 0.25])
def test_the_pole_and_both_responses_move_with_the_operating_point(family, u0):
    model, pole = quadratic(family), 0.5 + 0.4 * equilibria(u0)[0]
    system = model.linearise(u0)
    assert isinstance(system, signal.StateSpace)
    np.testing.assert_allclose([system.A.item(), system.dt], [pole, 1], atol=1e-4)

    def first(f):
        return 1 / (np.exp(2j * np.pi * f) - pole)

    np.testing.assert_allclose(response_of(system, F)[:, 0, 0], first(F), rtol=1e-3)
    np.testing.assert_allclose(model.frequency_response(F, u0), first(F), rtol=1e-3)
    second = 0.2 * first(F) * first(-F[:, None]) * first(F - F[:, None])
    np.testing.assert_allclose(model.second_order_response(F, -F[:, None], u0), second, rtol=3e-3)


def test_without_a_steady_state_it_says_so():
    assert np.isnan(quadratic("full").static_curve(0.45)).all()
    with pytest.raises(ValueError, match=r"no steady state at u = 0\.45: no constant output"):
        quadratic("full").linearise(0.45)
    with pytest.raises(ValueError, match=r"no steady state at u = 0\.45 near y0"):
        quadratic("full").linearise(0.45, 1.0)
    with pytest.raises(ValueError, match=r"no steady state at u = 0\.45"):
        quadratic("low-rank").linearise(0.45)
    with pytest.warns(tn.ExtrapolationWarning, match="At this steady state 'y' is"):
        quadratic("full").linearise(0.0, 2.5)


@pytest.mark.parametrize("kind", ["full, no input", "low-rank, no input"])
def test_an_unstable_equilibrium_is_named_and_can_be_asked_for(kind):
    with pytest.raises(ValueError, match=r"y = 0\.631., is unstable"):
        fitted(kind).linearise()
    poles = np.linalg.eigvals(fitted(kind).linearise(y0=0.6).A)
    np.testing.assert_allclose(np.sort(poles), [-1.9237, 0.1559], atol=2e-3)  # Hénon's
    with pytest.raises(ValueError, match="no input"):
        fitted(kind).frequency_response(F, y0=0.6)


@both_families
def test_an_integrator_has_no_steady_state_but_a_pole_at_one(family, rng):
    u, settings = rng.standard_normal(500), {"integrate": True} if family == "low-rank" else {}
    model = estimator(family, 1, 1, **settings).fit(u, np.cumsum(u))
    for u0 in (0.0, 0.5):
        with pytest.raises(ValueError, match=r"no steady state.*it integrates"):
            model.linearise(u0)
    assert model.linearise(0.0, 2.0).A.item() == pytest.approx(1, abs=1e-5)


@both_families
def test_a_tone_makes_the_second_harmonic_and_the_offset_that_were_promised(family):
    model, f, size = fitted(family), 0.05, 1e-3
    tone = np.exp(2j * np.pi * f * np.arange(600))
    y = (model.predict(0.3 + size * tone.real) - model.static_curve(0.3))[400:]
    lines = [2 * np.mean(y / tone[400:] ** k) for k in (0, 1, 2)]
    expected = [
        size**2 * model.second_order_response(f, -f, 0.3),
        size * model.frequency_response(f, 0.3),
        size**2 * model.second_order_response(f, f, 0.3) / 2,
    ]
    np.testing.assert_allclose(lines, expected, rtol=1e-4)
    true = 0.2 / np.polyval(POLES[::-1], np.exp(-4j * np.pi * f))
    assert model.second_order_response(f, f, 0.3) == pytest.approx(true, rel=0.03)


@both_families
def test_several_signals_keep_their_units_names_and_period(family):
    model = estimator(family, 2, 1, rank=2).fit(*rig(1500))
    u0, hertz = pd.Series({"valve": 0.5, "pump": 11.0}), 10 * F[:-1]
    z, (a, b) = np.exp(-2j * np.pi * F[:-1]), (0.5, 0.5)
    level = 5 * z / (1 - 0.6 * z)
    flow = 0.01 * (1 + 0.5 * z) / (1 + 0.3 * z)
    expected = [[level * (1 + 0.3 * b) / 2, level * 0.3 * a], [0 * z, flow * (1 - 0.8 * b)]]
    found, unit = model.frequency_response(hertz, u0), np.array([[5], [0.01]])
    np.testing.assert_allclose(found / unit, np.moveaxis(expected, 2, 0) / unit, atol=0.04)
    system = model.linearise(u0)
    assert system.dt == pytest.approx(0.1)
    np.testing.assert_allclose(response_of(system, hertz), found, rtol=1e-8, atol=1e-12)

    mixed = model.second_order_response(hertz, 0.0, u0)
    np.testing.assert_allclose(mixed[:, 0, 0, 1], level * 0.3 / 4, atol=0.05)
    np.testing.assert_allclose(mixed[:, 1, 1, 1], -0.4 * flow, atol=3e-4)
    steady = model.static_curve(u0.to_frame().T)
    assert steady["level"].item() == pytest.approx(40 + 12.5 * (a + 0.3 * a * b), rel=1e-3)


@pytest.mark.parametrize("kind", ["full, several", "low-rank, several", "low-rank, linear"])
def test_a_model_that_looks_ahead_is_delayed_as_its_stepper_is(kind):
    model = fitted(kind)
    with pytest.warns(tn.DataWarning, match="come that much later"):
        system = model.linearise()
    u0, step = model.snapshot().moments.input_mean, model.stepper()
    nudges = 1e-6 * np.random.default_rng(0).standard_normal((20, len(u0)))
    steady = [step(u0) for _ in range(100)][-1]
    changes = np.reshape([step(u0 + nudge) - steady for nudge in nudges], (20, -1))
    unit = np.abs(changes).max(axis=0)
    np.testing.assert_allclose(signal.dlsim(system, nudges)[1] / unit, changes / unit, atol=1e-4)


def test_python_control_takes_the_linearisation():
    control = pytest.importorskip("control")
    s = quadratic("full").linearise(0.0)
    assert control.ss(s.A, s.B, s.C, s.D, s.dt).dcgain() == pytest.approx(2, rel=1e-4)


def test_a_static_model_and_bad_arguments():
    u, y = hammerstein(100, poles=[1.0])
    model = tn.VolterraFilter(2, 1).fit(u, y)
    assert model.linearise(1.0).D.item() == pytest.approx(1.4, rel=1e-4)
    with pytest.warns(tn.ExtrapolationWarning, match="'u' is 20"):
        assert model.static_curve(20.0) == pytest.approx([100], rel=1e-3)
    for u0 in ([1.0, 2.0], np.nan):
        with pytest.raises(ValueError, match="u0 must be one value for each"):
            model.linearise(u0)
