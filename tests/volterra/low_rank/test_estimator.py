"""`LowRankVolterra` against systems whose answers are known."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.base import clone

import tnkf_graph as tn
from tnkf_graph.volterra.low_rank.branches import Branches
from tnkf_graph.volterra.regressors import Structure

pytestmark = pytest.mark.filterwarnings("ignore::tnkf_graph.errors.ExtrapolationWarning")


def wiener(seed, samples=800, noise=0.01, square=0.3):
    """A filter with two taps, a parabola, and a pole."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1.7, 1.7, samples)
    z = signal.lfilter([1, 0.5], 1, u)
    truth = signal.lfilter([1], [1, -0.6], z + square * z**2)
    return u, truth + noise * rng.standard_normal(samples), truth


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def exact(**options):
    return tn.LowRankVolterra(2, 2, 1, rank=1, **options)


@pytest.fixture(scope="module")
def fitted():
    return exact().fit(*wiener(0)[:2])


def test_kernels_are_those_of_the_system(fitted):
    assert fitted.regressor_names_ == ["u[t]", "u[t-1]", "y[t-1]"]
    w = np.array([1, 0.5, 0])
    np.testing.assert_allclose(fitted.kernel(0), 0, atol=5e-3)
    np.testing.assert_allclose(fitted.kernel(1), [1, 0.5, 0.6], atol=5e-3)
    np.testing.assert_allclose(fitted.kernel(2), 0.3 * np.outer(w, w), atol=5e-3)


def test_noise_in_the_output_does_not_bias_the_pole():
    model = exact().fit(*wiener(1, 4000, noise=0.8)[:2])
    assert model.kernel(1)[2] == pytest.approx(0.6, abs=0.02)


def test_the_search_finds_a_model_as_good_as_the_noise_allows():
    model = tn.LowRankVolterra(effort="quick").fit(*wiener(2, noise=0.05)[:2])
    u, y, truth = wiener(3, noise=0.05)
    mean, std = model.predict(u, y[:20], return_std=True)
    assert rms((mean - truth)[30:]) < 0.025
    assert 0.9 < np.mean(np.abs(mean - y)[20:] < 1.96 * std[20:]) < 0.99
    assert any(row.startswith("linear") for row in model.summary().values())


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_the_mps_times_algorithm_1_gives_the_predictions(degree):
    u, y, _ = wiener(4, 400)
    outputs = np.column_stack([y, np.tanh(u)])
    model = tn.LowRankVolterra(degree, 3, 0, rank=2 * (degree > 1)).fit(u, outputs)
    rows = model.regressor_rows(u, outputs)[:40]
    measurement, state = tn.row_kron_mpo([rows] * degree), model.to_mps()
    product = tn.to_dense(measurement) @ tn.to_dense(state)
    np.testing.assert_allclose(product, model.predict(u)[2:42], atol=1e-9)
    assert degree == state.L


def test_the_update_is_a_set_of_networks(fitted):
    networks = fitted.networks(*wiener(5, 60)[:2])
    assert {"P", "M"} <= set(networks)
    for network in networks.values():
        assert len(tn.compare_paths(network)) > 0
        assert tn.draw(network) is not None


def test_several_inputs_outputs_and_experiments_in_pandas():
    def experiment(seed):
        (a, first, _), (b, second, _) = wiener(seed, 400), wiener(seed + 50, 400)
        return pd.DataFrame({"a": a, "b": b}), pd.DataFrame({"p": first + b, "q": 100 * second})

    inputs, outputs = zip(experiment(0), experiment(1), strict=True)
    model = exact().fit(list(inputs), list(outputs))
    u, y = experiment(2)
    predicted = model.predict(u[["b", "a"]], y[:2])
    assert list(predicted.columns) == ["p", "q"]
    assert rms(predicted.q - y.q) < 0.01 * y.q.std()
    assert rms(predicted.p - y.p) < 0.25 * y.p.std()


@pytest.mark.parametrize("gaps", [np.random.default_rng(0).random(800) < 0.3, slice(0, None, 2)])
def test_a_free_run_goes_through_gaps_in_the_output(gaps):
    u, y, _ = wiener(6)
    y[gaps] = np.nan
    np.testing.assert_allclose(exact().fit(u, y).kernel(1), [1, 0.5, 0.6], atol=0.02)


def test_a_delay_for_each_input():
    u = np.random.default_rng(7).standard_normal((600, 2))
    y = np.roll(u[:, 0], 12) ** 2 + np.roll(u[:, 1], -2)
    model = tn.LowRankVolterra(2, 1, 0, rank=1, delay=[12, -2]).fit(u, y)
    assert model.regressor_names_ == ["u0[t-12]", "u1[t+2]"]
    assert rms((model.predict(u) - y)[12:-2]) < 1e-3


def test_workers_do_not_change_the_result(fitted):
    u, y, _ = wiener(0)
    np.testing.assert_allclose(exact(n_jobs=2).fit(u, y).predict(u), fitted.predict(u), atol=1e-8)


def test_clones_and_pickles(fitted):
    u = wiener(8)[0]
    assert clone(fitted).get_params() == fitted.get_params()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(u), fitted.predict(u))


def test_an_interrupt_leaves_the_best_model_so_far():
    def interrupt(progress):
        if progress.snapshot is not None and progress.done > 12:
            raise KeyboardInterrupt

    model, (u, y, _) = tn.LowRankVolterra(), wiener(9)
    with pytest.raises(KeyboardInterrupt):
        model.fit(u, y, callback=interrupt)
    assert model.score(u, y) > 0.8


def test_partial_fit_goes_on_learning():
    u, y, truth = wiener(10, 6000, noise=0.3)
    model = exact().fit(u[:300], y[:300])
    before = rms((model.predict(u) - truth)[20:])
    for start in range(300, 6000, 570):
        model.partial_fit(u[start : start + 570], y[start : start + 570])
    assert model.rows_seen_ == (6000,)
    assert rms((model.predict(u) - truth)[20:]) < 0.5 * before


def test_a_stream_from_nothing_ends_as_good_as_a_fit():
    u, y, truth = wiener(11, 3000, noise=0.1)
    model = exact()
    for start in range(0, 3000, 250):
        model.partial_fit(u[start : start + 250], y[start : start + 250])
    assert rms((model.predict(u) - truth)[20:]) < 0.02


def test_drift_follows_a_changing_system(fitted):
    u, y, _ = wiener(12, 4000, square=np.linspace(0.3, 0.1, 4000))
    fixed, following = copy.copy(fitted), copy.copy(fitted).set_params(drift=1e-6)
    following.partial_fit(u, y, new_record=True)
    with pytest.warns(tn.InnovationWarning, match="may have changed"):
        fixed.partial_fit(u, y, new_record=True)
    assert following.kernel(2)[0, 0] == pytest.approx(0.1, abs=0.02)
    assert fixed.kernel(2)[0, 0] > 0.15


@pytest.mark.parametrize("streamed", [False, True])
def test_a_saved_model_predicts_and_carries_on_alike(fitted, streamed, tmp_path):
    (u, y, _), model = wiener(13, 500), copy.copy(fitted)
    if streamed:
        model.partial_fit(u[:250], y[:250], new_record=True)
    tn.save(model, tmp_path / "model.tnkf")
    loaded = tn.load(tmp_path / "model.tnkf")
    assert loaded.summary() == model.summary()
    for each in (model, loaded):
        each.partial_fit(u[250:], y[250:], new_record=not streamed)
    np.testing.assert_allclose(
        loaded.predict(u, return_std=True), model.predict(u, return_std=True), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": -1}, "rank"),
        ({"degree": 1, "rank": 2}, "no branches"),
        ({"degree": 500}, "at most"),
        ({"rank": 5000}, "rank can be at most"),
        ({"effort": "hard"}, "quick, normal, thorough"),
        ({"integrate": True, "feedback": 0}, "needs feedback"),
        ({"delay": [1, 2]}, "one for each"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        tn.LowRankVolterra(**options).fit(*wiener(0, 100)[:2])


@pytest.mark.parametrize("degree", [9, 23, 63])
def test_a_kink_as_a_polynomial_goes_on_with_the_slopes_that_it_had(degree):
    bent = Branches(Structure(3, 1, 0, (0,)), np.array([[0.0, 0], [0, 1]]), np.array([[0.3, 1.0]]))
    whole = bent.rescaled(np.array([0, -7.0]), np.array([0, 9.0]), degree)
    rows = np.array([[1, -30.0], [1, -20], [1, 20], [1, 30]])
    expected, found = (np.diff(b.run(rows, np.ones(4, bool)).outputs)[::2] for b in (bent, whole))
    assert found == pytest.approx(expected)


def test_an_integral_that_starts_from_too_few_outputs_warns():
    u = np.random.default_rng(0).standard_normal(300)
    y = np.cumsum(signal.lfilter([0.3], [1, -0.7], u))
    model = tn.LowRankVolterra(memory=1, feedback=2, rank=0, integrate=True).fit(u, y)
    assert model.predict(u, y[:2]) == pytest.approx(y, abs=1e-3)
    with pytest.warns(tn.DataWarning, match="starts from 2 outputs, but has only 1"):
        model.predict(u, y[:1])
