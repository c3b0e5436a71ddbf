"""`identify` on small records of systems that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import tnkf_graph as tn

pytestmark = pytest.mark.filterwarnings("ignore::tnkf_graph.errors.ExtrapolationWarning")


def plant(u):
    x = signal.lfilter([0.4], [1, -0.6], u, axis=0)
    return x + 0.4 * x**2


def noisy(y, seed=0, size=0.01):
    return y + size * np.random.default_rng(100 + seed).standard_normal(y.shape)


def white(seed, *shape):
    return np.random.default_rng(seed).uniform(-1.7, 1.7, shape)


def error(model, u, y, start=60):
    return float(np.std((model.predict(u, y[:start]) - y)[start:]) / np.std(y))


@pytest.fixture(scope="module")
def identified():
    u = white(0, 700)
    return tn.identify(pd.Series(u, name="valve"), pd.Series(noisy(plant(u))), effort="quick")


def test_a_wiener_system_is_found(identified):
    u = white(1, 500)
    assert error(identified, u, plant(u)) < 0.02
    assert identified.input_names_ == ["valve"]


def test_the_summary_lists_every_family(identified):
    tried = [text for name, text in identified.summary().items() if name.startswith("tried")]
    assert {text.split(",")[0] for text in tried} == {"linear", "low-rank", "full"}
    assert sum("(chosen)" in text for text in tried) == 1
    assert all("held-out RMSE" in text for text in tried)


def test_the_result_depends_on_the_data_alone(identified):
    u = white(0, 700)
    again = tn.identify(u, noisy(plant(u)), effort="quick", n_jobs=2)
    np.testing.assert_allclose(again.predict(u), identified.predict(u), atol=1e-6)


def test_the_model_can_be_saved_and_carried_on(identified, tmp_path):
    tn.save(identified, tmp_path / "model.tnkf")
    model, u = tn.load(tmp_path / "model.tnkf"), white(2, 300)
    assert model.summary() == identified.summary()
    model.partial_fit(u, noisy(plant(u)), new_record=True)
    assert error(model, u, plant(u)) < 0.02


def test_a_linear_system_gets_a_linear_model():
    u = white(3, 600)
    y = signal.lfilter([0, 1, 0.3], [1, -1.2, 0.5], u)
    model = tn.identify(u, noisy(y, size=0.2), effort="quick")
    assert error(model, 10 * u, 10 * y) < 0.03


def test_inputs_with_different_dead_times():
    def system(u):
        return plant(np.roll(u[:, 0], 40)) - 0.7 * np.roll(u[:, 1], 7)

    u, fresh = white(4, 1200, 2), white(5, 500, 2)
    model = tn.identify(u, noisy(system(u)), effort="quick")
    assert model.delay_ == (40, 7)
    assert error(model, fresh, system(fresh)) < 0.05


def test_repeats_do_not_flatter_the_held_out_error():
    """A disturbance that repeats with the input can be learnt by heart, but not predicted."""
    u, disturbance = np.tile(white(6, 120), 10), np.tile(0.2 * white(7, 120), 10)
    model, fresh = tn.identify(u, plant(u) + disturbance, effort="quick"), white(8, 500)
    assert model.snapshot().held_out_rmse[0] > 0.8 * disturbance.std()
    assert error(model, fresh, plant(fresh)) < 0.25


def test_a_larger_input_does_not_blow_the_model_up(identified):
    u = 1.5 * white(9, 2000)
    assert np.abs(identified.predict(u)).max() < 3 * np.abs(plant(u)).max()


def test_an_output_that_the_input_does_not_explain_is_called_poor():
    with pytest.warns(tn.PoorFitWarning, match="mostly noise"):
        tn.identify(white(10, 300), white(11, 300), effort="quick")


def test_an_interrupt_returns_the_best_model_so_far():
    def interrupt(progress):
        if progress.done > 12:
            assert isinstance(progress.snapshot(), tn.LowRankVolterra)
            raise KeyboardInterrupt

    u = white(12, 500)
    with pytest.warns(tn.FilterWarning, match="best model so far"):
        model = tn.identify(u, noisy(plant(u)), callback=interrupt)
    assert error(model, u, plant(u)) < 0.5


def test_an_unknown_effort_is_refused():
    with pytest.raises(ValueError, match="quick, normal, thorough"):
        tn.identify(white(0, 50), white(1, 50), effort="fast")


def test_a_polynomial_law_holds_beyond_the_training_range():
    def system(u):
        z = signal.lfilter([1, 0.5], 1, u)
        return z - 0.1 * z**3

    u, louder = white(13, 800), 1.4 * white(14, 500)
    model = tn.identify(u, noisy(system(u), size=0.002), effort="quick")
    assert error(model, louder, system(louder)) < 0.01


def test_an_integral_is_recognised():
    def system(u):
        return np.cumsum(signal.lfilter([0, 0.3], [1, -0.7], u))

    u, fresh = white(15, 800), white(16, 800) + 0.1
    model = tn.identify(u, noisy(system(u), size=0.05), effort="quick")
    assert "integrating" in model.summary()
    assert error(model, fresh, system(fresh)) < 0.05
