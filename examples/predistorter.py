"""Learn a predistorter for a simulated amplifier with memory, and follow it as it warms.

The inverse is fitted from the amplifier's output back to its input, and a copy of it is then put
in front of the amplifier. All of this is simulation: no hardware has been driven.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import firwin, lfilter

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for results")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
length, bursts, degree = (500, 2, 2) if args.small else (3000, 12, 5)
rate, bandwidth, spacing, gain, noise = 100e6, 18e6, 20e6, 10.0, 3e-4
inside = slice(30, -30)  # a burst's first and last samples lack some of their lags
rng = np.random.default_rng(args.seed)


def white(samples):
    return (rng.standard_normal(samples) + 1j * rng.standard_normal(samples)) / np.sqrt(2)


def burst():
    """Noise that fills the channel, as OFDM does, with its peaks cut to about 8 dB."""
    channel, x = firwin(401, 9.2e6, fs=rate, window=("kaiser", 8)), white(length + 1600)
    for _ in range(4):
        filtered = np.convolve(x, channel, "valid")
        filtered /= filtered.std()
        x = filtered / np.maximum(1, np.abs(filtered) / 2.4)
    return 0.28 * filtered


def amplifier(u, warmth=0.0):
    """A filter, a soft limit that turns the phase, and a filter. Heat costs gain and headroom."""
    x = lfilter([0.9, 0.12 - 0.05j], 1, u)
    size = np.abs(x) * (1 + 0.08 * warmth)
    turn = np.exp(1j * (0.5 * size**2 + 0.06 * warmth))
    y = lfilter([0.9, -0.1j], [1, -0.15], x * turn / (1 + size**4) ** 0.25)
    return gain * ((1 - 0.04 * warmth) * y + noise * white(len(u)))


def report(name, wanted, output):
    lower, upper = tn.acpr(output, bandwidth, sample_rate=rate, spacing=spacing)
    best_gain = np.vdot(wanted, output) / np.vdot(wanted, wanted)
    error = tn.nmse(output, best_gain * wanted)
    print(f"{name}: ACPR {lower:.1f} / {upper:.1f} dB, distortion {error:.1f} dB")


# The first inverse has only seen compressed peaks, so the next is learnt through it.
warnings.simplefilter("ignore", tn.ExtrapolationWarning)
inverse = tn.VolterraFilter(degree, memory=7, delay=-1, budget=400)
drive = burst()
for _ in range(2):
    inverse.fit(amplifier(drive) / gain, drive)
    drive = inverse.predict(burst())

wanted = burst()
outputs = {
    "without": amplifier(wanted)[inside],
    "predistorted": amplifier(inverse.predict(wanted))[inside],
}
for name, output in outputs.items():
    report(name, wanted[inside], output)

figure = Figure(figsize=(10, 6.4), layout="constrained")
axes = figure.subplots(2, 2).ravel()
tn.plot_spectrum(outputs, axes[0], sample_rate=rate, bandwidth=bandwidth)
tn.plot_am_am(wanted[inside], outputs, axes[2])
tn.plot_am_pm(wanted[inside], outputs, axes[3])

# Each burst is sent through the predistorter as it stands, and only then learnt from.
warnings.simplefilter("ignore", tn.InnovationWarning)  # the filter does notice the change
cold = inverse.snapshot()
for name, drift in (("fixed", None), ("learning", 0.0), ("learning with drift", 1e-9)):
    inverse.restore(cold).set_params(drift=drift or 0.0, block=100)
    errors = []
    for number in range(bursts):
        wanted = burst()
        drive = inverse.predict(wanted)
        output = amplifier(drive, warmth=1 - np.exp(-number / 5)) / gain
        errors.append(tn.nmse(output[inside], wanted[inside]))
        if drift is not None:
            inverse.partial_fit(output[inside], drive[inside], new_record=True)
    axes[1].plot(errors, marker=".", label=name)
    print(f"warm, {name}: error {errors[-1]:.1f} dB")

axes[1].set(xlabel="burst, as the amplifier warms", ylabel="error of the output (dB)")
axes[1].spines[["top", "right"]].set_visible(False)
axes[1].legend(frameon=False, fontsize="small", ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
figure.savefig(args.out / "predistorter.png", dpi=100)
