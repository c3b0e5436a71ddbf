import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold

import tnkf_graph as tn
from tests.dense_filter import DenseFilter, row_kron
from tests.support import FORMS, assert_close, assert_same_state
from tnkf_graph.volterra.systems import two_channel_system

PAPER = {"scale": False, "decay": 1.0, "prior": 1.0, "noise": 0.01}


def paper_rows(u, y, memory, feedback=0):
    """The regressor rows, written out as in the paper, and their outputs."""
    times = range(max(memory - 1, feedback), len(u))
    rows = [
        [1, *(v for lag in range(memory) for v in u[t - lag])]
        + [v for lag in range(1, feedback + 1) for v in y[t - lag]]
        for t in times
    ]
    return np.array(rows), y[times.start :]


def dense_fit(rows, targets, degree):
    dense = DenseFilter(rows.shape[1] ** degree, targets.shape[1])
    dense.update(row_kron([rows] * degree), targets, PAPER["noise"])
    return dense


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("degree", "memory", "feedback"), [(1, 3, 0), (2, 2, 1), (3, 2, 0)])
def test_the_papers_model_is_the_dense_filters(form, degree, memory, feedback):
    u, y = two_channel_system(60)
    y[-1, 0] = np.nan
    model = tn.VolterraFilter(degree, memory, feedback, form=form, block=7, **PAPER).fit(u, y)
    rows, targets = paper_rows(u, y, memory, feedback)
    assert_same_state(model.filter_, dense_fit(rows, targets, degree))


@pytest.mark.parametrize("form", FORMS)
def test_predictions_and_deviations_are_the_dense_filters(form):
    (u, y), (new, _) = two_channel_system(40), two_channel_system(20, seed=1)
    model = tn.VolterraFilter(2, 3, form=form, **PAPER).fit(u, y)
    mean, std = model.predict(new, return_std=True)
    dense = dense_fit(*paper_rows(u, y, 3), degree=2)
    expected, covariance = dense.observe(row_kron([paper_rows(new, new, 3)[0]] * 2))
    assert_close(mean[2:], expected)
    assert_close(std[2:], np.sqrt(np.einsum("iil->il", covariance) + 0.01))
    assert (std[0] > std[2:].mean(axis=0)).all()  # the past of the first row is unknown


def test_a_whole_record_at_once_has_the_likelihood_of_its_steps():
    u, y = two_channel_system(80)
    at_once = tn.VolterraFilter(2, 3, **PAPER).fit(u, y).filter_
    in_steps = tn.VolterraFilter(2, 3, form="downdate", **PAPER).fit(u, y).filter_
    assert_close(at_once.log_likelihood, in_steps.log_likelihood)


@pytest.mark.parametrize("form", FORMS)
def test_experiments_share_no_lags(form):
    records = [two_channel_system(length, seed) for seed, length in enumerate([20, 1, 13])]
    model = tn.VolterraFilter(2, 3, form=form, block=3, **PAPER).fit(
        *map(list, zip(*records, strict=True))
    )
    parts = [paper_rows(u, y, 3) for u, y in records if len(u) > 2]
    dense = dense_fit(*map(np.concatenate, zip(*parts, strict=True)), degree=2)
    assert_same_state(model.filter_, dense)
    streamed = clone(model)
    for u, y in records:
        streamed.partial_fit(u, y, new_record=True)
    assert_same_state(streamed.filter_, dense)
    assert [len(run) for run in model.predict([u for u, _ in records])] == [20, 1, 13]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("drift", [0.0, 1e-3])
@given(cuts=st.lists(st.integers(0, 30), max_size=5))
def test_any_chunking_gives_the_same_model(form, drift, cuts):
    u, y = two_channel_system(30)
    whole = tn.VolterraFilter(2, 2, 1, form=form, drift=drift, block=8, **PAPER).fit(u, y)
    chunked = clone(whole)
    for chunk in zip(np.split(u, sorted(cuts)), np.split(y, sorted(cuts)), strict=True):
        chunked.partial_fit(*chunk)
    assert chunked.rows_seen_ == (30,)
    assert_close(tn.to_dense(chunked.filter_.mean), tn.to_dense(whole.filter_.mean))


def test_a_cold_start_tunes_itself_whatever_the_chunks():
    (u, y), (new, truth) = two_channel_system(150), two_channel_system(100, seed=1)
    whole, chunked = tn.VolterraFilter(3, 3).partial_fit(u, y), tn.VolterraFilter(3, 3)
    for start, stop in [(0, 1), (1, 3), (3, 4), (4, 70), (70, 140), (140, 150)]:
        chunked.partial_fit(u[start:stop], y[start:stop])
        assert np.isfinite(chunked.predict(new, return_std=True)).all()
    assert_close(chunked.predict(new), whole.predict(new), 1e-6)
    assert chunked.score(new, truth) > 0.99


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("length", [3, 4, 5])
def test_records_as_short_as_the_memory(form, length, rng):
    u, y = rng.standard_normal((2, 9))
    model = tn.VolterraFilter(2, 4, form=form, **PAPER)
    streamed = clone(model).partial_fit(u[:length], y[:length])
    assert streamed.predict(u[:length]).shape == (length,)
    if length < 4:
        with pytest.raises(ValueError, match="needs at least 4 samples"):
            model.fit(u[:length], y[:length])
    else:
        assert_close(model.fit(u[:length], y[:length]).predict(u), streamed.predict(u))
    assert_close(
        streamed.partial_fit(u[length:], y[length:]).predict(u), model.fit(u, y).predict(u)
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_constant_channels_and_narrow_types_are_as_in_float64(form, dtype, rng):
    u = np.c_[rng.integers(-3, 4, 30), np.full(30, 2)].astype(dtype)
    y = u[:, :1] ** 2
    model = tn.VolterraFilter(2, 2, form=form, **PAPER).fit(u, y)
    assert_same_state(model.filter_, dense_fit(*paper_rows(u * 1.0, y * 1.0, 2), degree=2))
    assert tn.VolterraFilter(2, 2).fit(u, y).score(u, y) > 0.999


@pytest.mark.parametrize("form", FORMS)
def test_kernels_are_symmetric_in_the_users_units_and_add_up_to_the_output(form):
    u, y = two_channel_system(80)
    u, y = u * [100, 0.01] + [50, 1], y * [3, 1e3] - 7
    settings = {"scale": 0.4, "decay": 0.8, "prior": [9, 1e6], "noise": [0.01, 1e4]}
    model = tn.VolterraFilter(3, 2, form=form, **settings).fit(u, y)
    x = paper_rows(u, y, 2)[0][:, 1:]
    k0, k1, k2, k3 = (model.kernel(order) for order in range(4))
    total = k0 + x @ k1 + np.einsum("ti,tj,ijl->tl", x, x, k2)
    total += np.einsum("ti,tj,tk,ijkl->tl", x, x, x, k3)
    assert_close(total, model.predict(u)[1:], 1e-6)
    assert_close(k3, k3.transpose(1, 2, 0, 3))
    assert_close(k3, k3.transpose(1, 0, 2, 3))
    assert model.regressor_names_ == ["u0[t]", "u1[t]", "u0[t-1]", "u1[t-1]"]
    with pytest.raises(ValueError, match="no kernel of order 4"):
        model.kernel(4)


def first_order_system(rng, samples, noise=0.0):
    u, y = rng.uniform(-1, 1, samples), np.zeros(samples)
    for t in range(1, samples):
        y[t] = 0.8 * y[t - 1] + u[t] - 0.05 * y[t - 1] ** 3 + noise * rng.standard_normal()
    return u, y


@pytest.mark.parametrize("form", FORMS)
def test_a_free_run_starts_from_y_init_and_its_errors_spread(form, rng):
    u, y = first_order_system(rng, 1800, noise=0.02)
    model = tn.VolterraFilter(3, 1, 1, form=form, **PAPER | {"noise": 0.02**2})
    mean, std = model.fit(u[:600], y[:600]).predict(u[600:], y[600:603], return_std=True)
    assert_close(mean[:3], y[600:603], 0)
    assert std[3:].mean() > 1.2 * 0.02
    assert 0.85 < np.sqrt(np.mean(((mean - y[600:]) / std) ** 2)) < 1.15


def test_a_free_run_that_blows_up_says_where(rng):
    u, y = first_order_system(rng, 300)
    model = tn.VolterraFilter(3, 1, 1, **PAPER).fit(u, y)
    u[200:] = 30
    with pytest.raises(tn.DivergenceError, match=r"blew up at sample 20\d") as caught:
        model.predict(u, y[:1], return_std=True)
    assert caught.value.prediction.shape == (caught.value.sample, 1)
    assert np.isfinite(caught.value.prediction).all()


def test_a_gap_in_an_input_drops_only_the_samples_that_it_touches():
    u, y = two_channel_system(40)
    u[20, 1] = np.nan
    with pytest.warns(tn.DataWarning, match="3 samples were left out"):
        model = tn.VolterraFilter(2, 3, **PAPER).fit(u, y)
    rows, targets = paper_rows(u, y, 3)
    whole = ~np.isnan(rows).any(axis=1)
    assert_same_state(model.filter_, dense_fit(rows[whole], targets[whole], 2))
    with pytest.warns(tn.DataWarning, match="3 of the predictions"):
        assert np.flatnonzero(np.isnan(model.predict(u)[:, 0])).tolist() == [20, 21, 22]


def test_pandas_objects_keep_their_names_and_are_matched_by_them():
    u, y = two_channel_system(40)
    u = pd.DataFrame(u, columns=["pump", "valve"], index=range(100, 140))
    model = tn.VolterraFilter(2, 2, **PAPER).fit(u, pd.Series(y[:, 0], name="level"))
    level = model.predict(u)
    assert (level.name, level.index[0], model.input_names_) == ("level", 100, ["pump", "valve"])
    assert_close(model.predict(u[["valve", "pump"]]), level)
    with pytest.raises(ValueError, match=r"model knows \['pump', 'valve'\]"):
        model.predict(u.rename(columns={"pump": "fan"}))
    assert "level" in model._repr_html_()


def test_it_is_a_scikit_learn_estimator():
    u, y = two_channel_system(600)
    model = tn.VolterraFilter(memory=3, **PAPER)
    with pytest.raises(NotFittedError, match="call fit"):
        model.predict(u)
    search = GridSearchCV(model, {"degree": [1, 3]}, cv=KFold(3)).fit(u, y)
    assert search.best_params_ == {"degree": 3}
    assert clone(model).get_params() == model.get_params()
    assert_close(pickle.loads(pickle.dumps(search.best_estimator_)).predict(u), search.predict(u))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"degree": 0}, "degree must be a whole number"),
        ({"degree": 10**6}, "at most 100"),
        ({"memory": 2.5}, "memory must be a whole number"),
        ({"memory": "5"}, "memory must be a whole number"),
        ({"memory": [[1], 2]}, "memory must be a whole number"),
        ({"memory": []}, "memory must be a whole number"),
        ({"form": "dense"}, "form must be one of"),
        ({"decay": 1.5}, "decay must be above 0"),
        ({"scale": "yes"}, "scale must be True, False"),
        ({"noise": [1, 2, 3]}, "one for each of the 2 outputs"),
        ({"prior": 0}, "cannot learn"),
        ({"drift": -1}, "drift must be a finite number"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        tn.VolterraFilter(**parameters).fit(*two_channel_system(30))


def test_a_failed_call_changes_nothing():
    u, y = two_channel_system(60)
    model = tn.VolterraFilter(2, 3, block=5, **PAPER).fit(u[:30], y[:30])
    untouched = copy.deepcopy(model)

    def interrupt(progress):
        if progress.done > 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model.partial_fit(u[30:], y[30:], callback=interrupt)
    with pytest.raises(ValueError, match="infinite value"):
        model.fit(u, y * np.inf)
    with pytest.raises(ValueError, match=r"\(samples, 2\); received \(2, 30\). Transpose"):
        model.partial_fit(u[30:].T, y[30:])
    with pytest.raises(ValueError, match="parameters have changed"):
        copy.copy(model).set_params(memory=4).partial_fit(u[30:], y[30:])
    rest = u[30:], y[30:]
    assert_close(model.partial_fit(*rest).predict(u), untouched.partial_fit(*rest).predict(u), 0)


@pytest.mark.parametrize(("form", "samples"), [("downdate", 300), ("sqrt", 9000)])
def test_an_interrupted_fit_keeps_its_work_and_can_be_finished(form, samples):
    u, y = two_channel_system(samples)
    model = tn.VolterraFilter(2, 3, form=form, **PAPER)

    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model.fit(u, y, callback=interrupt)
    (seen,) = model.rows_seen_
    assert 0 < seen < samples
    model.partial_fit(u[seen:], y[seen:])
    assert_close(model.predict(u), clone(model).fit(u, y).predict(u))


def test_a_model_too_large_for_its_form_is_refused_at_once(rng):
    u, y = rng.standard_normal((2, 20000))
    for max_bond in (None, 100_000):
        with pytest.raises(tn.MemoryLimitError, match="Use form='sqrt'"):
            tn.VolterraFilter(6, 80, form="mpo", max_bond=max_bond).fit(u, y)
    with pytest.raises(tn.MemoryLimitError, match="Lower the degree, the memory"):
        tn.VolterraFilter(3, 10**9).partial_fit(u, y)
    model = tn.VolterraFilter(8, 50, **PAPER | {"scale": 0.1}).fit(u[:60], y[:60])
    with pytest.raises(tn.MemoryLimitError, match="Ask for a lower order"):
        model.kernel(8)


def test_one_row_of_a_frame_is_one_sample_with_named_channels():
    u, y = two_channel_system(30)
    u = pd.DataFrame(u, columns=["pump", "valve"])
    model = tn.VolterraFilter(2, 1, **PAPER).fit(u[:29], y[:29])
    model.partial_fit(u[["valve", "pump"]].iloc[29], y[29])
    assert_close(model.predict(u.iloc[3]), clone(model).fit(u, y).predict(u).iloc[[3]])


def test_data_that_cannot_be_meant_as_given_is_refused():
    u, y = two_channel_system(50)
    with pytest.raises(ValueError, match="samples or experiments"):
        tn.VolterraFilter(2, 1).fit(u.T.tolist(), y.T.tolist())
    with pytest.raises(ValueError, match="'y1' is never measured"):
        tn.VolterraFilter(2, 1).fit(u, y * [1, np.nan])
    with pytest.warns(tn.ApproximationWarning, match="scale=True"):
        tn.VolterraFilter(3, 2, **PAPER).fit(1e4 * u, y)
