import numpy as np
import pytest

import tnkf_graph as tn
from tests.volterra.plants import fitted, hammerstein

PLOTS = ["plot_static_curve", "plot_frequency_response", "plot_second_order_response"]


@pytest.mark.parametrize("kind", ["full", "low-rank"])
def test_the_lines_and_the_map_are_the_models_responses(kind):
    model = fitted(kind)
    u, y = tn.plot_static_curve(model).axes[0].lines[0].get_data()
    np.testing.assert_allclose(y, 5 * (u + 0.2 * u**2), atol=0.3)
    assert (u[0], u[-1]) == pytest.approx(np.quantile(hammerstein(400)[0], [0, 1]))

    gain, phase = tn.plot_frequency_response(model, u0=[-1.0, 1.0]).axes
    assert [text.get_text() for text in gain.get_legend().get_texts()] == ["u = -1", "u = 1"]
    f, decibels = gain.lines[1].get_data()
    drawn = 10 ** (decibels / 20) * np.exp(1j * np.radians(phase.lines[1].get_ydata()))
    np.testing.assert_allclose(drawn, model.frequency_response(f, 1.0))

    image = tn.plot_second_order_response(model).axes[0].images[0].get_array()
    expected = model.second_order_response(0.5 * 30.5 / 120, -0.5 * 19.5 / 120)
    assert image[100, 30] == pytest.approx(20 * np.log10(abs(expected)))


@pytest.mark.parametrize("plot", PLOTS)
def test_a_panel_for_each_pair_or_for_the_chosen_one(plot, tmp_path):
    model, each = fitted("low-rank, several"), 2 if "frequency" in plot else 1
    assert len(getattr(tn, plot)(model).axes) == 4 * each
    assert len(getattr(tn, plot)(model, tmp_path / "a.svg", output="y1", input=0).axes) == each
    assert (tmp_path / "a.svg").stat().st_size
    with pytest.raises(ValueError, match="no input 'pump'"):
        getattr(tn, plot)(model, input="pump")
    with pytest.raises(ValueError, match="the model has none"):
        getattr(tn, plot)(fitted("full, no input"))
    with pytest.raises(TypeError, match="not KalmanFilter"):
        getattr(tn, plot)(tn.KalmanFilter([2]))


def test_a_linear_model_has_no_second_order_map_and_an_integrator_no_static_curve(rng):
    (axis,) = tn.plot_second_order_response(fitted("low-rank, linear")).axes
    assert not axis.images
    assert axis.texts[0].get_text() == "no second-order part"
    u = rng.standard_normal(300)
    model = tn.LowRankVolterra(1, 1, 1, 0, integrate=True).fit(u, np.cumsum(u))
    with pytest.raises(ValueError, match="it integrates"):
        tn.plot_static_curve(model)
    f, decibels = tn.plot_frequency_response(model).axes[0].lines[0].get_data()
    np.testing.assert_allclose(decibels, -20 * np.log10(2 * np.sin(np.pi * f)), atol=0.01)
