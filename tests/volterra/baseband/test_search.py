"""`identify` on complex data."""

import numpy as np
import pytest
from scipy import fft
from sklearn.base import clone

import tnkf_graph as tn
from tests.volterra.baseband.amplifier import amplified, modulated, nmse, record, white
from tests.volterra.records import told

FRESH = 0.9 * modulated(1000, seed=99)


def identified(u, y, **options):
    return tn.identify(u, y, "quick", **{"callback": id} | options)


@pytest.fixture(scope="module")
def model():
    return identified(*record(800))


@pytest.mark.parametrize("delay", [-9, 130])
def test_it_finds_the_alignment_either_way(delay):
    u, y = record(1200)
    model = identified(u, 7j * np.roll(y, delay))
    assert delay - 2 <= model.delay_[0] <= delay
    assert model.memory_ <= 7
    assert nmse(model.predict(FRESH), 7j * np.roll(amplified(FRESH), delay), edge=150) < -46


def test_it_takes_the_envelope_between_samples():
    def sampled_late(u):
        x = fft.ifft(fft.fft(u) * np.exp(-1j * np.pi * fft.fftfreq(len(u))))
        return x / np.sqrt(1 + np.abs(x) ** 2)

    u = modulated(1200)
    model = identified(u, sampled_late(u) + 1e-4 * white(np.random.default_rng(0), 1200))
    assert model.snapshot().settings.profile.centre[0] % 1 == pytest.approx(0.5, abs=0.13)
    assert nmse(model.predict(FRESH), sampled_late(FRESH), edge=100) < -55


def test_the_summary_sets_the_choice_beside_a_linear_model(model):
    rows = [text for name, text in model.summary().items() if name.startswith("tried")]
    assert rows[0].startswith("linear")
    assert sum("(chosen)" in row for row in rows) == 1
    tried = model.snapshot().tried
    assert tried[0].rmse[0] > 3 * next(t.rmse[0] for t in tried if t.remark)


def test_the_result_is_a_filter_that_can_be_saved_cloned_and_carried_on(model, tmp_path):
    tn.save(model, tmp_path / "amplifier.tnkf")
    loaded = tn.load(tmp_path / "amplifier.tnkf").set_params(drift=1e-10)
    loaded.partial_fit(*record(100, seed=1), new_record=True)
    assert nmse(loaded.predict(FRESH), amplified(FRESH)) < -48
    assert clone(model).fit(*record(300)).delay_ == model.delay_


def test_the_same_data_gives_the_same_model(model):
    assert np.array_equal(identified(*record(800)).predict(FRESH), model.predict(FRESH))


def test_ctrl_c_leaves_the_best_model_so_far():
    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.warns(tn.FilterWarning, match="interrupted"):
        model = identified(*record(800), callback=interrupt)
    assert nmse(model.predict(FRESH), amplified(FRESH)) < -40


def test_a_waveform_that_repeats_is_not_held_out_against_itself():
    u = np.tile(modulated(150), 8)
    y = amplified(u) + np.tile(0.02 * white(np.random.default_rng(0), 150), 8)
    model = identified(u, y)
    assert abs(model.delay_[0]) < 8
    assert float(model.summary()["cross-validated RMSE"]) > 0.017


def test_frequent_gaps_shorten_the_lags_that_are_tried():
    u, y = record(1000)
    u[::25] = np.nan
    model, _ = told(lambda: identified(u, y))
    assert nmse(model.predict(FRESH), amplified(FRESH)) < -45


def test_an_unrelated_output_and_too_few_samples_are_told():
    u = modulated(400)
    with pytest.warns(tn.PoorFitWarning):
        identified(u, white(np.random.default_rng(1), 400))
    with pytest.raises(ValueError, match="at least 10 complex samples"):
        identified(u[:6], u[:6])


def test_a_late_echo_is_learnt_with_its_distortion():
    def echoed(u):
        return amplified(u) + 0.15j * np.roll(amplified(u), 20)

    u = modulated(3000)
    model = identified(u, echoed(u) + 1e-3 * white(np.random.default_rng(0), 3000))
    assert nmse(model.predict(FRESH), echoed(FRESH), edge=70) < -47
