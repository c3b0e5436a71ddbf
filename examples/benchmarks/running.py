"""The time of one sample in `predict`, in a stepper and in exported C; and errors k steps ahead."""

import argparse
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from harness import cpu_timed, spread, table
from scipy.signal import butter, lfilter

import tnkf_graph as tn

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="run at a small size")
args = parser.parse_args()
training, testing, seeds = (400, 300, 1) if args.small else (2000, 10_000, 5)
warnings.simplefilter("ignore", tn.FilterWarning)

MAIN = """
#include <stdio.h>
#include <time.h>
#include "rig.h"
static double u[%d], y[sizeof u / sizeof *u];
int main(void)
{
    const long count = sizeof u / sizeof *u;
    long done = 0;
    FILE *file = fopen("u.bin", "rb");
    if (!fread(u, sizeof u, 1, file)) return 1;
    const clock_t began = clock();
    for (; clock() - began < CLOCKS_PER_SEC / 10; done += count) {
        rig_state state;
        rig_init(&state);
        for (long t = 0; t < count; t++) rig_step(&state, u + t, y + t);
    }
    printf("%%g", (double)(clock() - began) / CLOCKS_PER_SEC / done);
    return !fwrite(y, sizeof y, 1, fopen("y.bin", "wb"));
}
"""


def wiener(samples, seed):
    """A filter of third order, and then a saturation."""
    u, noise = np.random.default_rng(seed).standard_normal((2, samples))
    return u, np.tanh(2 * lfilter(*butter(3, 0.3), u)) + 0.01 * noise


def resonance(samples, seed, shocks, noise):
    u, w, v = np.random.default_rng(seed).standard_normal((3, samples))
    return u, lfilter([1.0], [1, -1.5, 0.7], u + 0.2 * u**2 + shocks * w) + noise * v


def in_c(model, u):
    """The seconds of a sample, and the largest difference from `predict`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tn.export(model, folder / "rig.c")
        u.tofile(folder / "u.bin")
        (folder / "main.c").write_text(MAIN % len(u))
        subprocess.run(["cc", "-std=c99", "-O2", "main.c", "rig.c", "-lm"], cwd=folder, check=True)
        seconds = float(subprocess.check_output([folder / "a.out"], cwd=folder))
        return seconds, np.abs(np.fromfile(folder / "y.bin") - model.predict(u)).max()


def each_sample(function, *signals):
    for sample in zip(*signals, strict=True):
        function(*sample)


def times(model, u, y):
    jobs = [
        lambda: model.predict(u),
        lambda: each_sample(model.stepper(), u),
        lambda: each_sample(model.stepper(), u, y),
    ]
    seconds = [np.median([cpu_timed(job)[0] for _ in range(3)]) / len(u) for job in jobs]
    cells = [f"{1e6 * value:.2g}" for value in seconds]
    if not shutil.which("cc"):
        return [*cells, "no compiler", ""]
    seconds, difference = in_c(model, u)
    return [*cells, f"{1e6 * seconds:.2g}", f"{difference:.0e}"]


models = [
    tn.LowRankVolterra(7, 4, 3, 2, effort="quick"),
    tn.LowRankVolterra(15, 40, 10, 4, effort="quick"),
    tn.VolterraFilter(3, 4, feedback=3),
    tn.VolterraFilter(5, 20, scale=0.2, decay=0.9),
]
rows = []
for model in models[:: 2 if args.small else 1]:
    model.fit(*wiener(training, 0))
    rank = f", rank {model.rank_}" if hasattr(model, "rank_") else ""
    shape = f"degree {model.degree_}, {len(model.regressor_names_)} lags{rank}"
    rows.append([f"`{type(model).__name__}`, {shape}", *times(model, *wiener(testing, 1))])
table(["µs a sample", "`predict`", "Stepper", "Stepper, fed y", "C", "C − `predict`"], rows)

rows = []
for plant, sizes in {"Shocks": (0.1, 0), "Noise": (0, 0.2), "Both": (0.1, 0.2)}.items():
    for model in (
        tn.LowRankVolterra(2, 1, 2, 1, effort="quick"),
        tn.VolterraFilter(2, 1, feedback=2),
    ):
        errors, covered = [], []
        for seed in range(seeds):
            model.fit(*resonance(training, 2 * seed, *sizes))
            u, y = resonance(testing, 2 * seed + 1, *sizes)
            runs = [model.predict_ahead(u, y, steps, return_std=True) for steps in (1, 5)]
            runs.append(model.predict(u, y[:2], return_std=True))
            errors.append([np.sqrt(np.mean((mean - y)[50:] ** 2)) for mean, _ in runs])
            covered += [100 * np.mean((abs(mean - y) < 1.96 * std)[50:]) for mean, std in runs]
        cells = [f"{error:.3f}" for error in np.median(errors, axis=0)]
        rows.append([plant, f"`{type(model).__name__}`", *cells, spread(covered)])
print()
table(["Plant", "Model", "1 step", "5 steps", "Free run", "% in the 95% band"], rows)
