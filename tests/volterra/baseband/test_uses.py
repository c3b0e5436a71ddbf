"""A baseband model one sample at a time, in C, and as arrays."""

import numpy as np
import pytest

import tnkf_graph as tn
from tests.storage.compiled import compiled, needs_compiler
from tests.volterra.baseband.amplifier import amplified, modulated, record
from tnkf_graph.volterra.signals import as_parts

KINDS = {
    "between samples": {"degree": 3, "memory": 5, "delay": -1},
    "linear": {"degree": 1, "memory": 2},
    "chain": {"degree": 3, "memory": 2, "form": "downdate", "decay": 0.5},
    "linear chain": {"degree": 1, "memory": 2, "form": "mpo"},
    "several": {"degree": 2, "memory": 3, "delay": [0, -2]},
}


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    u = modulated(500)
    y = record(500)[1] - amplified(u) + amplified(np.convolve(u, [0.6, 0.4])[:500])
    if request.param == "several":
        other = modulated(500, seed=4)
        u, y = np.c_[u, other], np.c_[y, y * np.abs(other) + 0.5j * other]
    model = tn.VolterraFilter(**KINDS[request.param]).fit(u, y)
    if request.param == "between samples":
        assert model.snapshot().settings.profile.centre[0] % 1
    return model, 0.8j * u[:80], y[:80]


def test_the_stepper_gives_the_numbers_of_predict(case):
    model, u, y = case
    expected, step = model.predict(u), model.stepper(u[:10], y[:10])
    outputs = np.array([step(sample) for sample in u[10:]])
    assert outputs[step.latency :] == pytest.approx(expected[10 : 80 - step.latency], abs=1e-9)


def test_a_stepper_takes_a_real_number_but_not_a_pair_for_a_complex_sample():
    model = tn.VolterraFilter(2, 1, scale=0.3).fit(*record(200))
    assert model.stepper()(0.5) == pytest.approx(model.predict([0.5 + 0j])[0])
    with pytest.raises(ValueError, match="one sample"):
        model.stepper()(np.array([0.1, 0.2]))


def test_without_feedback_the_measured_outputs_change_nothing(case):
    model, u, y = case
    assert model.predict_ahead(u, y, steps=2) == pytest.approx(model.predict(u), abs=1e-9)


@needs_compiler
def test_the_c_gives_the_numbers_of_predict(case, tmp_path):
    model, u, y = case
    tn.export(model, tmp_path / "rig.c")
    outputs, statuses = compiled(tmp_path / "rig.c")(*(as_parts(s.reshape(80, -1)) for s in (u, y)))
    latency, expected = model.stepper().latency, as_parts(model.predict(u).reshape(80, -1))
    assert outputs[latency:] == pytest.approx(expected[: 80 - latency], abs=1e-9)
    assert not statuses.any()


def test_exported_arrays_give_the_prediction(tmp_path):
    u, y = record(400)
    model = tn.VolterraFilter(3, 3).fit(u, y)
    tn.export(model, tmp_path / "amplifier.npz")
    v = np.load(tmp_path / "amplifier.npz")
    z = u[50 - np.arange(3)] * v["regressor_weights"][::2]
    e = np.r_[1, (np.abs(v["envelope_taps"] @ z) - v["envelope_level"]) * v["envelope_weights"]]
    gains = ((v["stored_rows"] @ e) ** v["stored_row_power"] @ v["stored_row_weights"]).view(
        complex
    )
    output = v["output_units"][0] * gains @ (v["signal_weights"] * z)
    assert output == pytest.approx(model.predict(u)[50])
    with pytest.raises(ValueError, match="no meaning for a baseband model"):
        tn.export(model, tmp_path / "amplifier.npz", orders=1)
