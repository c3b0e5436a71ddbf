import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import tnkf_graph as tn
from tests.support import FORMS, assert_close
from tests.views.scenes import AWKWARD_NAME, texts_of, used_filter


def curves(axis):
    return [line.get_ydata() for line in axis.lines]


def band(axis):
    return np.concatenate([path.vertices for path in axis.collections[0].get_paths()])


@pytest.mark.parametrize("form", FORMS)
def test_the_panels_show_what_was_recorded(form, tmp_path):
    kf, _ = used_filter(form, updates=4, record=True)
    bonds, _, innovations, time = tn.plot_records(kf, tmp_path / "records.svg").axes
    last = kf.records[-1]
    assert curves(bonds)[-1][-1] == (last.columns or max(last.covariance_bonds))
    recorded = np.concatenate([record.normalised_innovation for record in kf.records])
    assert_close(np.transpose(curves(innovations)), recorded)
    contraction, rounding, other = curves(time)
    assert_close(contraction, np.cumsum([record.contraction_seconds for record in kf.records]))
    assert_close(rounding, np.cumsum([record.rounding_seconds for record in kf.records]))
    assert_close((contraction + rounding + other)[-1], sum(r.seconds for r in kf.records))


def test_the_weight_that_a_cap_discards_is_plotted_by_network():
    with pytest.warns(tn.ApproximationWarning, match="max_bond|swallowed"):
        kf, _ = used_filter(updates=3, record=True, max_bond=4)
    (axis,) = tn.plot_records(kf.records, panels="discarded").axes
    names = [text.get_text() for text in axis.get_legend().get_texts()]
    assert curves(axis)[names.index("P")][-1] == kf.records[-1].discarded["P"] > 1e-3


@pytest.mark.parametrize("form", FORMS)
def test_an_update_with_nothing_measured_can_be_plotted(form):
    kf = tn.KalmanFilter([3], form=form, record=True)
    kf.update([np.eye(3)], np.full((3, 1), np.nan), noise=1.0)
    assert {"Nothing was discarded.", "There are no bonds."} <= set(texts_of(tn.plot_records(kf)))


def test_panels_take_one_axis_each_or_divide_a_single_one():
    kf, _ = used_filter(record=True)
    figure = Figure()
    axes = figure.subplots(2, 2)
    assert tn.plot_records(kf, axes) is figure
    assert len(figure.axes) == 4
    assert len(axes[1, 1].lines) == 3
    with pytest.raises(ValueError, match=r"4 panel\(s\), but 2 axes"):
        tn.plot_records(kf, axes[0])
    for place in (lambda f: f.add_subplot(1, 2, 2), lambda f: f.add_axes((0.5, 0.1, 0.4, 0.8))):
        whole, *parts = tn.plot_records(kf, place(Figure())).axes
        assert len(parts) == 4
        assert all(whole.bbox.padded(1).count_contains(p.bbox.corners()) == 4 for p in parts)


def test_convergence_has_a_curve_per_label_and_labels_stay_text():
    figure = tn.plot_convergence({AWKWARD_NAME: [1, 0.1, 0, 1e-3], "_m = 2": [1, 1e-4]})
    (axis,) = figure.axes
    assert axis.get_yscale() == "log"
    assert_close(curves(axis)[0], [1, 0.1, np.nan, 1e-3])
    assert list(axis.lines[1].get_xdata()) == [1, 2]
    assert {AWKWARD_NAME, "_m = 2"} <= set(texts_of(figure))


def test_errors_that_are_all_zero_are_plotted_on_a_linear_scale():
    (axis,) = tn.plot_convergence([0, 0]).axes
    assert (axis.get_yscale(), list(curves(axis)[0])) == ("linear", [0, 0])


def test_each_output_has_its_prediction_its_measurements_and_a_95_percent_band(rng):
    mean, measured = rng.standard_normal((2, 20, 2))
    std = rng.uniform(0.1, 1, (20, 2))
    measured[5] = np.nan
    figure = tn.plot_prediction(mean, std, measured, [AWKWARD_NAME, "level"])
    for output, axis in enumerate(figure.axes):
        assert_close(curves(axis), [measured[:, output], mean[:, output]])
        x, y = band(axis).T
        edges = [y[x == 7].min(), y[x == 7].max()]
        assert_close(edges, norm(mean[7, output], std[7, output]).interval(0.95))
    assert {AWKWARD_NAME, "level", "95% band"} <= set(texts_of(figure))


def test_a_table_brings_its_names_and_time_sets_the_axis():
    (axis,) = tn.plot_prediction(pd.DataFrame({"flow": [1.0, 2.0]}), time=[0.5, 0.75]).axes
    assert (axis.get_ylabel(), axis.get_xlabel()) == ("flow", "time")
    assert list(axis.lines[0].get_xdata()) == [0.5, 0.75]


def test_a_long_record_stays_light_and_keeps_its_spikes_and_gaps(rng, tmp_path):
    mean, measured = rng.standard_normal((2, 1_000_003))
    std = np.ones(len(mean))
    measured[123_457], mean[-1], std[777_777] = 50, -40, 100
    measured[500_000:600_000] = np.nan
    (axis,) = tn.plot_prediction(mean, std, measured, path_or_axis=tmp_path / "long.svg").axes
    assert (tmp_path / "long.svg").stat().st_size < 500_000
    x, y = axis.lines[0].get_data()
    assert (x[np.nanargmax(y)], np.nanmax(y)) == (123_457, 50)
    assert np.isnan(y[np.searchsorted(x, 550_000)])
    assert curves(axis)[1][-1] == -40
    assert_close(band(axis)[:, 1].max(), mean[777_777] + 100 * norm.ppf(0.975))


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_a_plot_has_the_same_bytes_each_time(kind, tmp_path):
    paths = [tmp_path / f"{name}.{kind}" for name in "ab"]
    for path in paths:
        tn.plot_prediction([1, 2, 3], [1, 1, 1], path_or_axis=path)
    assert paths[0].read_bytes() == paths[1].read_bytes()


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda: tn.plot_records(tn.KalmanFilter([2])), r"record=True"),
        (lambda: tn.plot_records(tn.KalmanFilter([2], record=True)), "no records yet"),
        (lambda: tn.plot_records(used_filter(record=True)[0], panels=["x"]), "some of bonds"),
        (lambda: tn.plot_convergence([[1, 2], [3, 4]]), "give a mapping"),
        (lambda: tn.plot_convergence({}), "errors is empty"),
        (lambda: tn.plot_convergence({"a": [1, -1]}), r"errors\['a'\] has a negative entry"),
        (lambda: tn.plot_prediction([]), r"must have shape \(samples,\)"),
        (lambda: tn.plot_prediction([1, 2], [1]), r"std has shape \(1,\), but needs \(2, 1\)"),
        (lambda: tn.plot_prediction([1, 2], [1, -1]), "std has a negative entry"),
        (lambda: tn.plot_prediction([1, 2], names=["a", "b"]), "2 names for 1 outputs"),
    ],
)
def test_bad_data_is_refused_with_its_cause(plot, message):
    with pytest.raises(ValueError, match=message):
        plot()
