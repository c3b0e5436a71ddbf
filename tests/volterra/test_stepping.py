import copy
import pickle

import numpy as np
import pytest

import tnkf_graph as tn
from tests.volterra.plants import KINDS, fitted, free_run, fresh, hammerstein, rig
from tests.volterra.records import QUICK

every_kind = pytest.mark.parametrize("kind", KINDS)
both_families = pytest.mark.parametrize("kind", ["full", "low-rank"])


def stepped(model, u, y, given, measured=False):
    """The outputs from the row `given` on, as far as the inputs reach."""
    inputs = [None] * len(y) if u is None else u
    step = model.stepper(None if u is None else u[:given], y[:given])
    outputs = [step(inputs[t], y[t] if measured else None) for t in range(given, len(y))]
    return np.array(outputs[step.latency :]), slice(given, len(y) - step.latency)


@every_kind
@pytest.mark.parametrize("given", [0, 1, 9])
def test_it_gives_the_free_runs_numbers(kind, given):
    model, (u, y) = fitted(kind), fresh(kind)
    outputs, rows = stepped(model, u, y, given)
    np.testing.assert_allclose(outputs, free_run(model, u, y, given)[rows], rtol=1e-9)


@every_kind
def test_fed_measurements_it_predicts_one_step_ahead(kind):
    model, (u, y) = fitted(kind), fresh(kind)
    y[10:12] = np.nan
    for given in (0, model.snapshot().structure.past):
        outputs, rows = stepped(model, u, y, given, measured=True)
        np.testing.assert_allclose(outputs, model.predict_ahead(u, y)[rows], rtol=1e-8)


@both_families
def test_when_measurements_stop_it_looks_further_ahead(kind):
    model, (u, y) = fitted(kind), fresh(kind)
    step = model.stepper()
    for t in range(30):
        step(u[t], y[t])
    expected = [model.predict_ahead(u, y, k)[29 + k] for k in range(1, 6)]
    np.testing.assert_allclose([step(value) for value in u[30:35]], expected, rtol=1e-9)


@pytest.mark.parametrize("kind", ["full", "full, several", "low-rank", "low-rank, several"])
def test_gaps_in_the_inputs_and_the_past_are_treated_as_in_a_free_run(kind):
    model, (u, y) = fitted(kind), fresh(kind)
    u[30] = y[8] = np.nan
    with pytest.warns(tn.DataWarning, match="are NaN"):
        expected = free_run(model, u, y, 9)
    outputs, rows = stepped(model, u, y, 9)
    np.testing.assert_allclose(outputs, expected[rows], rtol=1e-9)


@both_families
def test_past_inputs_without_outputs_are_run_through(kind):
    model, (u, _) = fitted(kind), fresh(kind)
    assert model.stepper(u[:20])(u[20]) == pytest.approx(model.predict(u)[20], rel=1e-9)


@pytest.mark.parametrize("kind", ["full, several", "low-rank, several"])
@pytest.mark.parametrize(
    "duplicate",
    [lambda s: s.copy(), copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))],
)
def test_a_copy_tries_another_future_and_leaves_the_first_alone(kind, duplicate):
    model, (u, y) = fitted(kind), fresh(kind)
    step, untouched = model.stepper(u[:9], y[:9]), model.stepper(u[:9], y[:9])
    twin = duplicate(step)
    np.testing.assert_array_equal(duplicate(step)(u[9]), model.stepper(u[:9], y[:9])(u[9]))
    for t in range(30, 40):
        twin(u[t], y[t])
    np.testing.assert_array_equal([step(a) for a in u[9:]], [untouched(a) for a in u[9:]])


def test_further_learning_leaves_a_stepper_alone():
    u, y = hammerstein(600, noise=0.02)
    model = tn.VolterraFilter(2, 1, feedback=2, **QUICK).fit(u[:300], y[:300])
    step, expected = model.stepper(u[:5], y[:5]), model.predict(u[:6], y[:5])[5]
    model.partial_fit(u[300:], y[300:])
    assert step(u[5]) == pytest.approx(expected, rel=1e-12)


def test_rows_of_a_frame_are_matched_by_name():
    u, y = rig(300)
    model = tn.VolterraFilter(2, 2, feedback=1, **QUICK).fit(u, y)
    step, expected = model.stepper(u[:5], y[:5]), model.predict(u[:6], y[:5]).iloc[5]
    for sample in (u[["valve", "pump"]].iloc[5], u[5:6], u.iloc[5].tolist()):
        np.testing.assert_allclose(step.copy()(sample), expected, rtol=1e-12)


@both_families
def test_a_bad_sample_is_refused_and_changes_nothing(kind):
    model, (u, y) = fitted(kind), fresh(kind)
    step = model.stepper(u[:5], y[:5])
    for arguments, message in [
        ([u], "one sample"),
        ([np.inf], "u must be finite"),
        ([0.0, -np.inf], "y must be finite"),
        ([0.0, [1.0, 2.0]], "one sample"),
        ([], "u is None"),
    ]:
        with pytest.raises(ValueError, match=message):
            step(*arguments)
    assert step(u[5]) == model.stepper(u[:5], y[:5])(u[5])
    assert step.copy()(1) == step.copy()(np.float32(1)) == step.copy()(np.ones(1))
    with pytest.raises(ValueError, match="y_past has 6 rows and u_past only 5"):
        model.stepper(u[:5], y[:6])
    with pytest.raises(ValueError, match="u_past is None"):
        model.stepper(None, y[:6])


@both_families
def test_extrapolation_is_told_once_and_a_long_clean_run_is_quiet(kind):
    step = fitted(kind).stepper()
    for value in hammerstein(5000, 2)[0]:
        step(value)
    step = fitted(kind).stepper()
    with pytest.warns(tn.ExtrapolationWarning, match="'u' keeps leaving") as caught:
        [step(6.0) for _ in range(50)]
    assert len(caught) == 1


def test_a_run_that_blows_up_says_where():
    model = fitted("full, no input")
    with pytest.raises(tn.DivergenceError) as whole:
        model.predict(50, [2.0, 2.0])
    step = model.stepper(None, [2.0, 2.0])
    with pytest.raises(tn.DivergenceError) as single:
        [step() for _ in range(50)]
    assert single.value.sample == whole.value.sample
