"""A field that diffuses and drifts on a 256 x 256 grid, filtered and smoothed from 36 sensors.

A dense covariance of its 65,536 states would take 34 GB. Here each axis of the grid is a site.
Diffusion and drift act on each axis separately, so A is a Kronecker product, as are the smooth
prior and process noise. The script reports whether the errors are as large as the variances say,
and repeats the run on a grid that a dense filter can check.

    python examples/diffusion.py [--small] [--out FOLDER]
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure

import tnkf_graph as tn

# Lengths are fractions of the side of the square, whose opposite edges are joined.
SPREAD, WIND, FEATURE_SIZE = 0.025, (0.008, 0.02), 0.07
PROCESS_NOISE, SENSOR_NOISE = 0.04, 0.1**2
# Errors of this relative size are far below the field's own uncertainty, and keep bonds small.
TOL = 1e-4


class Model(NamedTuple):
    """Per-axis factors of A and of the prior, with a root of the latter, and the sensors' cells."""

    transition: list
    root: np.ndarray
    sensors: tuple

    @property
    def prior(self):
        return self.root @ self.root.T


class Estimate(NamedTuple):
    """Means and variances, each of shape (steps, n, n)."""

    mean: np.ndarray
    variance: np.ndarray


def make_model(n, sensors, rng):
    shift = np.roll(np.eye(n), 1, axis=0)
    second, first = (shift + shift.T - 2 * np.eye(n)) * n**2, (shift - shift.T) * n / 2
    transition = [scipy.linalg.expm(SPREAD**2 / 2 * second + wind * first) for wind in WIND]
    root = scipy.linalg.expm(FEATURE_SIZE**2 / 2 * second)
    cells = np.divmod(rng.choice(n * n, sensors, replace=False), n)
    return Model(transition, root / np.linalg.norm(root[0]), cells)


def simulate(model, steps, rng):
    """The true fields (steps, n, n), and the readings (steps, sensors, 1)."""
    (down, across), root = model.transition, model.root
    start, *pushes = root @ rng.standard_normal((steps + 1, *root.shape)) @ root.T
    fields = [start]
    for push in pushes:
        fields.append(down @ fields[-1] @ across.T + np.sqrt(PROCESS_NOISE) * push)
    truth = np.array(fields[1:])
    exact = truth[:, *model.sensors, None]
    return truth, exact + np.sqrt(SENSOR_NOISE) * rng.standard_normal(exact.shape)


def estimate(model, readings, tol):
    """The filtered and the smoothed estimates."""
    dims, prior = model.root.shape, model.prior
    kf = tn.KalmanFilter(dims, prior=[prior, prior], form="downdate", tol=tol, keep_history=True)
    sensors = tn.point_sensors(model.sensors, dims)
    grid, filtered = (slice(None), slice(None)), []
    for y in readings:
        kf.predict(model.transition, noise=[PROCESS_NOISE * prior, prior])
        kf.update(sensors, y, noise=SENSOR_NOISE)
        filtered.append(kf.entries(grid))
    smoothed = [state.entries(grid) for state in kf.smooth()]
    return [Estimate(*np.stack(fields, axis=1)[..., 0]) for fields in (filtered, smoothed)]


def dense_estimate(model, readings):
    """The same from a textbook filter, and a smoother that need not invert the singular P."""
    dims, a, p = model.root.shape, np.kron(*model.transition), np.kron(model.prior, model.prior)
    c = np.eye(len(a))[np.ravel_multi_index(model.sensors, dims)]
    x, w, kept = np.zeros(len(a)), PROCESS_NOISE * p, []
    for y in readings[..., 0]:
        x, p = a @ x, a @ p @ a.T + w
        v, s = y - c @ x, c @ p @ c.T + SENSOR_NOISE * np.eye(len(c))
        gain = np.linalg.solve(s, c @ p).T
        x, p = x + gain @ v, p - gain @ s @ gain.T
        kept.append((x, p, gain, v, np.linalg.solve(s, c)))
    filtered, smoothed = [(x, p.diagonal()) for x, p, *_ in kept], []
    pull, information = np.zeros_like(x), np.zeros_like(p)
    for x, p, gain, v, weighted in reversed(kept):
        smoothed.insert(0, (x + p @ pull, p.diagonal() - np.sum(p @ information * p, axis=1)))
        closed, seen = a - gain @ (c @ a), weighted @ a
        pull = closed.T @ pull + seen.T @ v
        information = closed.T @ information @ closed + seen.T @ (c @ a)
    return [Estimate(*np.stack(f, axis=1).reshape(2, -1, *dims)) for f in (filtered, smoothed)]


def report_calibration(truth, estimates):
    print(f"{'':10}{'RMS error':>11}{'predicted':>11}{'RMS of error/sd':>17}{'within 1.96 sd':>16}")
    for name, (mean, variance) in estimates.items():
        z = (mean - truth) / np.sqrt(variance)
        print(
            f"{name:10}{rms(mean - truth):11.3f}{np.sqrt(variance.mean()):11.3f}"
            f"{rms(z):17.3f}{np.mean(np.abs(z) < 1.96):16.1%}"
        )


def report_dense_match(n, sensors, steps):
    rng = np.random.default_rng(1)
    model = make_model(n, sensors, rng)
    readings = simulate(model, steps, rng)[1]
    exact = np.array(dense_estimate(model, readings))
    print(f"\nLargest difference from a dense filter at {n} x {n}, in a field of variance 1")
    print(f"{'':10}{'filtered mean':>15}{'variance':>10}{'smoothed mean':>15}{'variance':>10}")
    for tol in (TOL, 1e-10):
        worst = np.abs(np.array(estimate(model, readings, tol)) - exact).max(axis=(2, 3, 4))
        print(f"tol {tol:.0e} " + "".join(f"{mean:15.1e}{spread:10.1e}" for mean, spread in worst))


def rms(values, axis=None):
    return np.sqrt(np.mean(values**2, axis=axis))


def draw_fields(truth, estimates, sensors):
    """The truth, both estimates, their errors and their standard deviations, halfway through."""
    t = len(truth) // 2
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    axes = figure.subplots(2, 4, subplot_kw={"xticks": [], "yticks": []})
    size = np.abs(truth[t]).max()
    signed = {"cmap": "RdBu_r", "vmin": -size, "vmax": size}
    spread = {
        "cmap": "viridis",
        "vmin": 0,
        "vmax": np.sqrt(estimates["filtered"].variance[t].max()),
    }
    field = axes[0, 0].imshow(truth[t], **signed)
    axes[0, 0].set_title(f"True field at step {t + 1}")
    axes[1, 0].scatter(*sensors[::-1], c=truth[t][sensors], edgecolors="black", **signed)
    axes[1, 0].set(xlim=axes[0, 0].get_xlim(), ylim=axes[0, 0].get_ylim(), aspect="equal")
    axes[1, 0].set_title(f"At the {len(sensors[0])} sensors")
    for row, (name, (mean, variance)) in zip(axes, estimates.items(), strict=True):
        row[1].imshow(mean[t], **signed)
        row[2].imshow(mean[t] - truth[t], **signed)
        deviation = row[3].imshow(np.sqrt(variance[t]), **spread)
        row[3].scatter(*sensors[::-1], s=6, color="white")
        for panel, title in zip(row[1:], ("mean", "error", "std. deviation"), strict=True):
            panel.set_title(f"{name.capitalize()} {title}")
    figure.colorbar(field, ax=axes[:, :3], shrink=0.7)
    figure.colorbar(deviation, ax=axes[:, 3], shrink=0.7)
    return figure


def draw_calibration(truth, estimates):
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    over_time, histogram = figure.subplots(1, 2)
    steps, edges = np.arange(1, len(truth) + 1), np.linspace(-4, 4, 65)
    for colour, (name, (mean, variance)) in zip(("C0", "C1"), estimates.items(), strict=True):
        deviation = np.sqrt(variance)
        over_time.plot(steps, rms(deviation, (1, 2)), colour, label=f"{name}, predicted")
        over_time.plot(steps, rms(mean - truth, (1, 2)), f"{colour}o", label=f"{name}, actual")
        density = np.histogram((mean - truth) / deviation, edges, density=True)[0]
        histogram.stairs(density, edges, color=colour, label=name)
    histogram.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), "k--", label="N(0, 1)")
    over_time.set(xlabel="Step", ylabel="RMS error over the grid", ylim=(0, None))
    over_time.locator_params(axis="x", integer=True)
    histogram.set(xlabel="Error / standard deviation", ylabel="Density")
    over_time.legend(ncols=2, loc="lower center")
    histogram.legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="run at a small size")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for results")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    n, checked_at, sensors, steps = (24, 12, 12, 8) if args.small else (256, 32, 36, 20)

    rng = np.random.default_rng(0)
    model = make_model(n, sensors, rng)
    truth, readings = simulate(model, steps, rng)
    print(f"{n} x {n} = {n * n:,} states, {sensors} sensors, {steps} steps", flush=True)
    began = time.process_time()
    estimates = dict(zip(("filtered", "smoothed"), estimate(model, readings, TOL), strict=True))
    print(f"Filtered, smoothed and read in full in {time.process_time() - began:.0f} s\n")
    report_calibration(truth, estimates)
    report_dense_match(checked_at, sensors, steps)

    draw_fields(truth, estimates, model.sensors).savefig(args.out / "diffusion-fields.png")
    draw_calibration(truth, estimates).savefig(args.out / "diffusion-errors.png")
    print(f"\nWrote diffusion-fields.png and diffusion-errors.png in {args.out}")


if __name__ == "__main__":
    main()
