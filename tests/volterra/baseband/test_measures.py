"""NMSE, ACPR and the plots of an amplifier."""

import numpy as np
import pandas as pd
import pytest
from scipy import fft

import tnkf_graph as tn
from tests.volterra.baseband.amplifier import modulated, white


def shaped(levels, samples=1 << 16):
    """Noise whose density, in dB, steps at −0.1 and 0.1 cycles a sample."""
    bands = np.digitize(fft.fftfreq(samples), [-0.1, 0.1])
    return fft.ifft(white(np.random.default_rng(0), samples) * 10 ** (np.take(levels, bands) / 20))


def test_nmse_is_a_ratio_of_powers_without_the_gaps():
    measured = 1e200 * np.array([1j, -1, 1, np.nan])
    assert tn.nmse(1.1 * measured, pd.Series(measured)) == pytest.approx(-20)
    assert tn.nmse(measured, measured) == -np.inf


def test_acpr_finds_known_levels_beside_a_full_channel():
    y = shaped([-70, 0, -40])
    assert tn.acpr(y, 0.2) == pytest.approx((-70, -40), abs=0.3)
    y[30_000] = np.nan
    assert tn.acpr(y, 18e6, sample_rate=1e8, spacing=2e7) == pytest.approx((-70, -40), abs=0.3)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda y: tn.acpr(y, 2e7), "unit of sample_rate"),
        (lambda y: tn.acpr(y, -1), "above 0"),
        (lambda y: tn.acpr(y, 0.2, spacing=0.1), "overlap"),
        (lambda y: tn.acpr(y, 0.001), "16,000 samples"),
        (lambda y: tn.acpr(0 * y, 0.2), "no power"),
        (lambda y: tn.acpr(np.c_[y.real, y.imag], 0.2), "one complex signal"),
        (lambda y: tn.nmse(y, y[1:]), "shape"),
        (lambda y: tn.nmse(y, 0 * y), "no power"),
        (lambda y: tn.plot_am_am(y, y[1:]), "as many"),
        (lambda y: tn.plot_am_pm(y, y, delay=900), "no sample"),
        (lambda y: tn.plot_spectrum({}), "no signal"),
    ],
)
def test_bad_input_is_explained(action, words):
    with pytest.raises(ValueError, match=words):
        action(modulated(500))


def test_the_spectrum_shows_each_signal_beside_the_first(tmp_path):
    signals = {"$a$": shaped([-30, 0, -30]), "_b": shaped([-50, 0, -20])}
    (axis,) = tn.plot_spectrum(signals, tmp_path / "s.png", sample_rate=1e8, bandwidth=2e7).axes
    assert [text.get_text() for text in axis.get_legend().get_texts()] == list(signals)
    frequencies, levels = axis.lines[1].get_data()
    assert np.median(levels[frequencies < -2e7]) == pytest.approx(-51, abs=1)
    assert np.median(levels[frequencies > 2e7]) == pytest.approx(-21, abs=1)


@pytest.mark.parametrize("delay", [0, -12, 40.4])
def test_am_am_and_am_pm_show_the_curves_whatever_the_delay(delay):
    u = shaped([-200, 0, -200], 6000)
    u /= np.abs(u).max()
    late = fft.ifft(fft.fft(u) * np.exp(-2j * np.pi * fft.fftfreq(6000) * delay))
    y = -3 * late * (1 - 0.2 * np.abs(late) ** 2) * np.exp(0.3j * np.abs(late))
    size, output = tn.plot_am_am(u, y).axes[0].lines[0].get_data()
    assert size.max() == pytest.approx(np.abs(late).max(), abs=0.01)
    assert output == pytest.approx(3 * size * (1 - 0.2 * size**2), abs=0.02)
    size, turn = tn.plot_am_pm(u, y, delay=delay).axes[0].lines[0].get_data()
    assert np.nanstd(turn - np.degrees(0.3 * size)) < 1e-6
