import numpy as np
import pytest

import tnkf_graph as tn
from tests.support import assert_close
from tests.views.scenes import AWKWARD_NAME, fitted_model, low_rank_model, texts_of

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


@pytest.fixture(scope="module")
def model():
    return fitted_model()


def test_each_curve_of_order_1_holds_the_coefficients_of_the_channel_that_it_names(model):
    figure, kernel = tn.plot_kernel(model, 1), model.kernel(1)
    assert len(figure.axes) == 2
    for output, axis in enumerate(figure.axes):
        shown = {
            f"{label.get_text()}[t{-lag or ''}]": value
            for label, line in zip(axis.get_legend().get_texts(), axis.lines[1:], strict=True)
            for lag, value in zip(*line.get_data(), strict=True)
        }
        assert shown == dict(zip(model.regressor_names_, kernel[:, output], strict=True))
    assert AWKWARD_NAME in texts_of(figure)


def test_each_cell_of_order_2_holds_the_coefficient_of_the_regressors_that_name_it(model):
    figure = tn.plot_kernel(model, 2, output="y")
    (axis,) = figure.axes
    names = [label.get_text() for label in axis.get_yticklabels()]
    order = [model.regressor_names_.index(name) for name in names]
    image = axis.images[0].get_array()
    assert_close(image, model.kernel(2)[..., 0][np.ix_(order, order)])
    strongest = np.unravel_index(image.argmax(), image.shape)
    assert {names[place] for place in strongest} == {"u[t]", f"{AWKWARD_NAME}[t-1]"}
    assert f"{AWKWARD_NAME}[t]" in texts_of(figure)


def test_a_model_of_plain_vectors_whose_memory_was_chosen_can_be_plotted(rng, tmp_path):
    u = rng.standard_normal(100)
    y = u + np.roll(u, 1) ** 2 + 0.05 * rng.standard_normal(100)
    model = tn.VolterraFilter(2, [1, 2], scale=False, decay=1.0, prior=1.0, noise=0.01).fit(u, y)
    (first,), (second,) = (tn.plot_kernel(model, n, tmp_path / f"{n}.pdf").axes for n in (1, 2))
    assert_close(first.lines[1].get_ydata(), model.kernel(1))
    assert_close(second.images[0].get_array(), model.kernel(2))


def test_bad_requests_are_refused(model):
    with pytest.raises(ValueError, match="shows orders 1 and 2, not 3"):
        tn.plot_kernel(model, 3)
    with pytest.raises(ValueError, match="no output 2"):
        tn.plot_kernel(model, 1, output=2)
    with pytest.raises(ValueError, match="has seen no data"):
        tn.plot_kernel(tn.VolterraFilter(), 1)
    with pytest.raises(TypeError, match="takes a fitted VolterraFilter, not KalmanFilter"):
        tn.plot_kernel(model.filter_, 1)


def test_a_branch_shows_the_systems_filter_and_its_curve_in_the_outputs_units():
    figure = tn.plot_branches(low_rank_model(), output="y")
    _, key, filter_axis, curve_axis = figure.axes
    assert [text.get_text() for text in key.get_legend().get_texts()] == ["u", AWKWARD_NAME, "y"]
    first, second, fed_back = (line.get_ydata() for line in filter_axis.lines[1:])
    spread = low_rank_model().snapshot().moments.input_std
    gain = first[0] / spread[0]
    assert np.r_[second / spread[1], fed_back] / gain == pytest.approx([0, -0.5, 0], abs=0.01)
    bend = np.polyfit(*curve_axis.lines[0].get_data(), 2)[0]
    assert bend * gain**2 == pytest.approx(3, rel=0.01)
    assert len(tn.plot_branches(low_rank_model()).axes) == 8


def test_a_low_rank_model_has_kernels_and_only_it_has_branches(model):
    (axis,) = tn.plot_kernel(low_rank_model(), 2, output=0).axes
    assert axis.images[0].get_array()[0, 0] == pytest.approx(3, rel=0.01)
    with pytest.raises(TypeError, match="plot_kernel shows a VolterraFilter"):
        tn.plot_branches(model)
    with pytest.raises(ValueError, match="keeps no records"):
        tn.plot_records(low_rank_model())
