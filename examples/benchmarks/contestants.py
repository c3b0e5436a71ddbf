"""The work that speed.py times, ours and the alternatives'. See `harness.duel` for the protocol."""

from functools import reduce

import measured_data
import numpy as np
import paper_filter
from harness import Timing, cpu_timed, timed
from numpy.lib.stride_tricks import sliding_window_view
from paper_system import NOISE, dense_rows, paper_system

import tnkf_graph as tn

# Chosen by VolterraFilter on the Wiener-Hammerstein training record, and rounded.
FIXED = {"degree": 3, "memory": 80, "scale": 0.3, "decay": 0.95, "prior": 1e-4, "noise": 1e-4}


def algorithm_1(plain=False):
    rng = np.random.default_rng(0)
    rows, probe = rng.standard_normal((100, 10)), rng.standard_normal((7, 10))
    convert = paper_filter.algorithm_1 if plain else tn.row_kron_mpo
    yield
    runs = [cpu_timed(convert, rows, 7)[0] for _ in range(5 if plain else 25)]
    result = convert(rows, 7)
    cores = result if plain else [t.data.reshape(len(t.data), 10, -1) for t in result.tensors]
    product = reduce(np.matmul, [vector @ core for vector, core in zip(probe, cores, strict=True)])
    yield Timing(runs, product)


def _steps(m):
    """The paper's 100 iterations, or as many as it takes to reach an error of 1e-4."""
    rows, y, _ = paper_system()
    return [(rows[t : t + m], y[t : t + m]) for t in range(0, min(100 * m, 128), m)]


def experiment_2(form, m, outputs=1):
    steps = [([rows] * 4, np.outer(y, 1 + np.arange(outputs))) for rows, y in _steps(m)]
    tn.KalmanFilter([2] * 4, form=form).update([np.ones(2)] * 4, 1.0, noise=1.0)
    yield
    runs = []
    for _ in range(1 if form == "mpo" else 9):
        kf = tn.KalmanFilter([6] * 4, outputs, form=form)
        runs.append([cpu_timed(kf.update, C, y, NOISE)[0] for C, y in steps])
    yield Timing(list(np.ravel(runs)), tn.to_dense(kf.mean)[:, 0])


def experiment_2_filterpy():
    from filterpy.kalman import KalmanFilter

    steps = [(y, NOISE, dense_rows(rows)) for rows, y in _steps(1)]
    yield
    kf = KalmanFilter(dim_x=6**4, dim_z=1)
    seconds = [cpu_timed(kf.update, *step)[0] for step in steps]
    yield Timing(seconds, kf.x[:, 0])


def long_record(folder):
    data = measured_data.wiener_hammerstein(folder)
    model, (u, y) = tn.VolterraFilter(budget=2000, **FIXED), data.tests["test"]
    yield
    seconds, _ = timed(model.fit, *data.train)
    yield Timing([seconds], _rmse(model.predict(u)[79:], y[79:]))


def long_record_nystroem(folder):
    from sklearn.kernel_approximation import Nystroem
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline

    data = measured_data.wiener_hammerstein(folder)
    (u, y), (u_test, y_test) = data.train, data.tests["test"]

    def rows(signal):
        lags = sliding_window_view((signal[:, 0] - u.mean()) / u.std(), FIXED["memory"])[:, ::-1]
        return lags * FIXED["scale"] * FIXED["decay"] ** np.arange(FIXED["memory"])

    kernel = Nystroem("poly", gamma=1, coef0=1, degree=3, n_components=2000, random_state=0)
    model = make_pipeline(kernel, Ridge(FIXED["noise"] / FIXED["prior"], copy_X=False))
    yield
    seconds, _ = timed(lambda: model.fit(rows(u), y[79:, 0]))
    predicted = np.concatenate([model.predict(part) for part in np.array_split(rows(u_test), 20)])
    yield Timing([seconds], _rmse(predicted, y_test[79:, 0]))


def matrix_multiply(flops):
    """How long this machine's best matrix product would take over so many flops."""
    matrix = np.random.default_rng(0).standard_normal((4000, 4000))
    yield
    best = min(timed(np.matmul, matrix, matrix)[0] for _ in range(4))
    yield Timing([best * flops / (2 * len(matrix) ** 3)])


def single_samples(library):
    """Recursive least squares with 500 weights, which is a Volterra model of degree 1."""
    u = np.random.default_rng(0).standard_normal(1400)
    y = np.convolve(u, 0.99 ** np.arange(499))[: len(u)]
    rows = np.c_[np.ones(len(u) - 498), sliding_window_view(u, 499)[:, ::-1]]
    if library == "padasip":
        from padasip.filters import FilterRLS

        yield
        rls = FilterRLS(500, mu=1.0, eps=0.01, w="zeros")
        seconds = [timed(rls.adapt, *pair)[0] for pair in zip(y[498:], rows, strict=True)]
        yield Timing(seconds[-300:], rls.w[1:])
    model = tn.VolterraFilter(1, 499, scale=False, decay=1.0, prior=1.0, noise=0.01, budget=500)
    yield
    seconds = [timed(model.partial_fit, u[t : t + 1], y[t : t + 1])[0] for t in range(len(u))]
    yield Timing(seconds[-300:], model.kernel(1))


def tanks(folder):
    data, model = measured_data.tanks(folder), tn.VolterraFilter(degree=3, memory=100)
    u, y = data.tests["test"]
    yield
    seconds, _ = timed(model.fit, *data.train)
    yield Timing([seconds], _rmse(model.predict(u)[100:], y[100:]))


def tanks_sysidentpy(folder, degree):
    """Its longest memory that fits in a minute, with up to 30 terms chosen by its default AIC."""
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS
    from sysidentpy.parameter_estimation import LeastSquares

    data = measured_data.tanks(folder)
    u, y = data.tests["test"]
    yield
    best = None
    for memory in (10, 15, 20, 25, 30, 40, 50, 65, 80, 100):
        model = FROLS(
            xlag=memory,
            model_type="NFIR",
            n_info_values=30,
            basis_function=Polynomial(degree=degree),
            estimator=LeastSquares(),
        )
        seconds, _ = timed(lambda model=model: model.fit(X=data.train[0], y=data.train[1]))
        if seconds > 60 and best:
            break
        best = Timing([seconds], (_rmse(model.predict(X=u, y=y)[100:], y[100:]), memory))
    yield best


def many_sites(form, degree):
    """Steps after the bonds have reached max_bond. The answer is the mean of the bonds."""
    rng = np.random.default_rng(0)
    rows = np.c_[np.ones(140), rng.standard_normal((140, 3)) / np.sqrt(degree)]
    prior = [np.diag([1.0, 0.3, 0.3, 0.3])] * degree
    kf = tn.KalmanFilter([4] * degree, prior=prior, form=form, max_bond=4, max_columns=16)
    yield
    # With little noise, rounding this coarse would wreck mpo, which would then skip its updates.
    seconds, steps = zip(
        *(cpu_timed(kf.update, [r] * degree, r[1], 100.0) for r in rows), strict=True
    )
    if not all(step.log_likelihood.all() for step in steps):
        raise SystemExit(f"{form} skipped updates at d = {degree}, so its times mean nothing.")
    yield Timing(seconds[40:], np.mean(kf.sizes.mean_bonds + kf.sizes.covariance_bonds))


def _rmse(predicted, measured):
    return float(np.sqrt(np.mean((predicted - measured) ** 2)))
