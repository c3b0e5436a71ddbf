import numpy as np
import pytest
from matplotlib.figure import Figure

import tnkf_graph as tn
from tests.support import assert_close
from tests.views.scenes import AWKWARD_NAME, fitted_model, texts_of

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


@pytest.fixture(scope="module")
def result():
    model, rng = fitted_model(), np.random.default_rng(1)
    u = rng.uniform(-1.5, 1.5, (200, 2))
    return tn.validate(model, u, model.predict(u) + 0.3 * np.roll(u, 9, axis=0))


def test_the_picture_has_each_outputs_fit_residual_and_correlations(result, tmp_path):
    assert len(result.plot(tmp_path / "check.png").axes) == 2 * 5
    figure = result.plot(output=1)
    _, residual, _, _, with_second = figure.axes
    assert_close(residual.lines[0].get_ydata(), result.residuals[:, 1])
    tallest = max(with_second.collections[1].get_segments(), key=lambda stem: stem[1, 1])
    assert tallest[1] == pytest.approx([9, 1], abs=0.05)
    assert f"With {AWKWARD_NAME}" in texts_of(figure)


def test_the_picture_divides_a_given_axis(result):
    axis = Figure().add_subplot()
    assert result.plot(axis, output="y") is axis.figure
    assert len(axis.figure.axes) == 1 + 5


def test_a_notebook_gets_the_verdict_the_scores_and_the_picture_with_names_as_text(result):
    page = result._repr_html_()
    assert page.index("most at lag 9") < page.index("in 95% band") < page.index("<img")
    assert "<script>" not in page
    assert "<b>" not in page
    assert f"{result.rmse[0]:.4g}" in str(result)


def test_a_prediction_has_its_residual_below_unless_the_axes_are_the_callers(rng):
    mean, measured = rng.standard_normal((2, 30))
    (axis,) = tn.plot_prediction(mean, np.ones(30), measured).axes
    (residual,) = axis.child_axes
    assert_close(residual.lines[0].get_ydata(), measured - mean)
    assert residual.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(1.96, 1e-3)
    own = Figure().add_subplot()
    tn.plot_prediction(mean, np.ones(30), measured, path_or_axis=own)
    assert not own.child_axes
