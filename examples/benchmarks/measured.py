"""`VolterraFilter` on measured data, given its structure: accuracy, error bars, time and memory.

    python examples/benchmarks/measured.py --data FOLDER [CASE ...]

Each case runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import measured_data
import numpy as np
from harness import in_own_process, peak_memory, table

import tnkf_graph as tn


class Case(NamedTuple):
    load: object
    structure: dict
    warm_up: int
    unit: str


CASES = {
    "wiener-hammerstein": Case(measured_data.wiener_hammerstein, {"memory": 80}, 50, "mV"),
    "wiener-hammerstein-feedback": Case(
        measured_data.wiener_hammerstein, {"degree": 5, "memory": 30, "feedback": 20}, 50, "mV"
    ),
    "silverbox": Case(measured_data.silverbox, {"memory": 10, "feedback": 10}, 50, "mV"),
    "amplifier": Case(measured_data.power_amplifier, {"degree": 5, "memory": 20}, 20, "dB"),
    "tanks": Case(measured_data.tanks, {"memory": 100}, 100, "V"),
    "tanks-feedback": Case(measured_data.tanks, {"memory": 30, "feedback": 10}, 50, "V"),
}


def identify(name, folder, verbose):
    case = CASES[name]
    data = case.load(folder)
    warnings.simplefilter("ignore", tn.ApproximationWarning)  # a full budget is expected here
    began = time.perf_counter()
    model = tn.VolterraFilter(**case.structure).fit(*data.train)
    seconds, rows = time.perf_counter() - began, []
    if verbose:
        print(*(f"{name}: {key}: {value}" for key, value in model.summary().items()), sep="\n")
    for test, (u, y) in data.tests.items():
        mean, std = model.predict(u, y[: case.warm_up], return_std=True)
        y, error, std = (signal[case.warm_up :] for signal in (y, mean - y, std))
        rmse = np.sqrt(np.mean(error**2))
        score = {
            "V": f"{rmse:.3f}",
            "mV": f"{1e3 * rmse:.3f}",
            "dB": f"{10 * np.log10(np.sum(error**2) / np.sum(y**2)):.2f}",
        }[case.unit]
        covered = np.mean(np.abs(error) <= 1.96 * std)
        bands = [f"{covered:.1%}", f"{np.median(std) / rmse:.2f}"]
        rows.append([name, test, f"{score} {case.unit}", *bands, f"{seconds:.0f} s"])
    return [[*row, peak_memory()] for row in rows]


def gaussian_process(folder):
    """The model of Menzen, Kok and Batselier (arXiv 2409.03276), on 4^14 states."""
    data, length, noise = measured_data.tanks_gp(folder), 0.2305, 5.5115e-6
    (x, y), (x_test, y_test) = data.train, data.tests["test"]
    half_width = 1 + 2 * length
    frequencies = np.pi * np.arange(1, 5) / (2 * half_width)
    spectrum = (
        0.0168 ** (1 / 14) * np.sqrt(2 * np.pi * length) * np.exp(-length * frequencies**2 / 2)
    )

    def features(points):
        points = 2 * (points - points.min(axis=0)) / np.ptp(points, axis=0) - 1
        return np.sin((points.T[..., None] + half_width) * frequencies) / np.sqrt(half_width)

    def kernel(a, b):
        return np.prod([(p * spectrum) @ q.T for p, q in zip(a, b, strict=True)], axis=0)

    train, test = features(x), features(x_test)
    warnings.simplefilter("ignore", tn.InnovationWarning)  # the published noise is optimistic
    began = time.perf_counter()
    kf = tn.KalmanFilter([4] * 14, prior=[np.diag(spectrum)] * 14, form="sqrt")
    for t, value in enumerate(y - y.mean()):
        kf.update(list(train[:, t]), value, noise=noise)
    seconds = time.perf_counter() - began
    ours = kf.marginals(list(test))[0][:, 0]
    weights = np.linalg.solve(kernel(train, train) + noise * np.eye(len(y)), y - y.mean())
    ours, exact = (
        np.sqrt(np.mean((mean + y.mean() - y_test) ** 2))
        for mean in (ours, kernel(test, train) @ weights)
    )
    score = f"{ours:.4f} (exact {exact:.4f})"
    return [["tanks-gp", "test", score, "", "", f"{seconds:.0f} s", peak_memory()]]


def paper_experiment():
    """The paper's second experiment, beside the exact posterior mean."""
    from paper_system import exact_mean, paper_system

    rows, y, _ = paper_system(samples=200)
    kf, began = tn.KalmanFilter([6] * 4, form="sqrt"), time.perf_counter()
    for t in range(0, len(y), 2):
        kf.update([rows[t : t + 2]] * 4, y[t : t + 2], noise=1e-8)
    seconds, exact = time.perf_counter() - began, exact_mean(rows, y)
    distance = np.linalg.norm(tn.to_dense(kf.mean)[:, 0] - exact) / np.linalg.norm(exact)
    score = f"{distance:.0e} from the dense mean"
    return [["experiment-2", "", score, "", "", f"{seconds:.0f} s", peak_memory()]]


def run(name, folder, verbose):
    if name == "experiment-2":
        return paper_experiment()
    return gaussian_process(folder) if name == "tanks-gp" else identify(name, folder, verbose)


def main():
    names = [*CASES, "tanks-gp", "experiment-2"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
    parser.add_argument("--verbose", action="store_true", help="show what each fit chose")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(names)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(names):
        parser.error(f"unknown cases: {', '.join(unknown)}")
    rows = [
        row
        for name in options.cases or names
        for row in in_own_process(run, name, options.data, options.verbose)
    ]
    table(["Case", "Record", "Error", "In 95% band", "Median std / RMSE", "Fit", "Memory"], rows)


if __name__ == "__main__":
    main()
