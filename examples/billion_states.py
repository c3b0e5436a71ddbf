"""A Kalman filter on 4^15 states, checked against the exact answer.

One state vector would take 8.6 GB, and its covariance 9 EB. The model is

    x(t) = A x(t − 1) + w,   A = A₁ ⊗ … ⊗ A_d,   w ~ N(0, q I),   x(0) ~ N(0, I)
    y(t) = C(t) x(t) + r,    each row of C(t) a Kronecker product,   r ~ N(0, R I)

All the measurements are jointly Gaussian, and each entry of their covariance is a sum of products
of d small numbers. Conditioning that 40 x 40 matrix gives the exact predictions with no filter.

    python examples/billion_states.py [--small]
"""

import argparse
import sys
import time

import numpy as np
import psutil

import tnkf_graph as tn

STEPS, ROWS, SITE_SIZE = 10, 4, 4
PROCESS_NOISE, SENSOR_NOISE = 0.05, 0.01
TARGET = 1e-6


def random_model(sites, rng):
    """A's factors, and for each step C's factors, of shape (sites, ROWS, SITE_SIZE)."""
    shape = (sites, SITE_SIZE, SITE_SIZE)
    transition = np.eye(SITE_SIZE) + 0.03 * rng.standard_normal(shape)
    # Unrelated rows would be all but orthogonal in so many dimensions, and tell nothing of each
    # other. These scatter around a common one.
    rows = 1 + 0.2 * rng.standard_normal((STEPS, sites, ROWS, SITE_SIZE))
    return transition, rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def measurement_covariance(transition, rows):
    """Cov(y), summed over what x(0) and each step's noise contribute."""
    covariance = SENSOR_NOISE * np.eye(STEPS * ROWS)
    for source in range(STEPS + 1):
        # C(t) A^(t − source), site by site. Earlier measurements do not see this source.
        seen = [
            c @ np.linalg.matrix_power(transition, t - source) if t >= source else 0 * c
            for t, c in enumerate(rows, start=1)
        ]
        factors = np.concatenate(seen, axis=1)
        variance = PROCESS_NOISE if source else 1.0
        covariance += variance * np.prod(factors @ factors.mT, axis=0)
    return covariance


def exact_predictions(covariance, y):
    """The mean and the variance of each measurement, given those of all earlier steps."""
    means, variances = [], []
    for start in range(0, len(y), ROWS):
        past, now = slice(start), slice(start, start + ROWS)
        weights = np.linalg.solve(covariance[past, past], covariance[past, now])
        means.append(weights.T @ y[past])
        variances.append(np.diag(covariance[now, now] - covariance[now, past] @ weights))
    return np.concatenate(means), np.concatenate(variances)


def peak_memory():
    """The most bytes that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="run at a small size")
    args = parser.parse_args()
    sites = 6 if args.small else 15

    rng = np.random.default_rng(0)
    transition, rows = random_model(sites, rng)
    covariance = measurement_covariance(transition, rows)
    y = np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))

    kf = tn.KalmanFilter([SITE_SIZE] * sites, form="downdate")
    began = time.process_time()
    run = kf.run(
        lambda t: list(rows[t]),
        y.reshape(STEPS, ROWS, 1),
        SENSOR_NOISE,
        transition=tn.kron_mpo(transition),
        process_noise=PROCESS_NOISE,
    )
    seconds = time.process_time() - began
    means = y - np.concatenate(run.innovations)[:, 0]
    variances = np.concatenate([s[:, :, 0].diagonal() for s in run.innovation_covs])

    exact_means, exact_variances = exact_predictions(covariance, y)
    mean_error = np.abs(means - exact_means).max() / np.abs(exact_means).max()
    variance_error = np.abs(variances / exact_variances - 1).max()
    explained = 1 - exact_variances[-ROWS:] / covariance.diagonal()[-ROWS:]
    print(f"{kf.size:,} states, {len(y)} measured rows in {STEPS} steps")
    print(f"Earlier data explains {explained.mean():.0%} of the variance of the last step's rows")
    print(f"Largest relative error of the predictive means:     {mean_error:.1e}")
    print(f"Largest relative error of the predictive variances: {variance_error:.1e}")
    print(f"Filtering took {seconds:.2f} s, and the filter holds {kf.sizes.numbers:,} numbers")
    print(f"Peak memory of the process: {peak_memory() / 1e6:.0f} MB")
    if not max(mean_error, variance_error) <= TARGET:
        sys.exit(f"The errors should be below {TARGET}.")


if __name__ == "__main__":
    main()
