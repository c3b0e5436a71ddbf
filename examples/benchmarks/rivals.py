"""Error against time: `identify` beside SysIdentPy and jax-sysid, on measured data.

    pip install sysidentpy jax-sysid && pip install .   # jax-sysid asks for an older SciPy
    python examples/benchmarks/rivals.py --data FOLDER [RECORD ...]

The rivals have no search of their own over lags or sizes. Each gets a few settings, of which the
last fifth of the training record picks one, and its time includes them all.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import in_own_process, table
from identify_measured import RECORDS

import tnkf_graph as tn

MOST_SAMPLES = 12_000  # that a rival is given: as many as identify's candidates see


def ours(effort, u, y, start):
    return tn.identify(u, y, effort).predict


def polynomial_narx(size, u, y, start):
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS

    lags, degree = size
    model = FROLS(xlag=lags, ylag=lags, n_info_values=30, basis_function=Polynomial(degree))
    model.fit(X=u, y=y)

    def predict(u, y_init):
        run = model.predict(X=u[start - model.max_lag :], y=y_init[start - model.max_lag :])
        return np.vstack([y_init, run[model.max_lag :]])

    return predict


def neural_state_space(size, u, y, start):
    """A linear model plus one hidden layer in each equation, fitted to its free run."""
    import jax.numpy as jnp
    from jax_sysid.models import Model

    (states, hidden), rng = size, np.random.default_rng(0)

    def layer(x, u, weights):
        linear, inner, outer = weights
        row = jnp.concatenate([x, u, jnp.ones(1)])
        return linear @ row + outer @ jnp.tanh(inner @ row)

    width, weights = states + 2, []
    for rows in (states, 1):
        weights += [0.1 * rng.standard_normal(s) for s in ((rows, width), (hidden, width))]
        weights += [0.1 * rng.standard_normal((rows, hidden))]
    weights[0][:, :states] = 0.5 * np.eye(states)
    model = Model(
        states,
        1,
        1,
        state_fcn=lambda x, u, params: layer(x, u, params[:3]),
        output_fcn=lambda x, u, params: layer(x, u, params[3:]),
    )
    model.init(params=weights)
    model.loss(rho_x0=1e-4, rho_th=1e-4 * 1000 / len(y))
    model.optimization(adam_epochs=500, lbfgs_epochs=1000, iprint=-1)
    model.fit(y, u)

    def predict(u, y_init):
        return np.asarray(model.predict(model.learn_x0(u[:start], y_init, verbosity=False), u)[0])

    return predict


def best_of(method, sizes, u, y, start):
    u, y = u[-MOST_SAMPLES:], y[-MOST_SAMPLES:]
    (u0, y0), (du, dy), cut = (u.mean(), y.mean()), (u.std(), y.std()), 4 * len(u) // 5
    u, y = (u - u0) / du, (y - y0) / dy
    errors = [
        rmse(method(size, u[:cut], y[:cut], start), u[cut:], y[cut:], start) for size in sizes
    ]
    predict = method(sizes[np.argmin(errors)], u, y, start)
    return lambda u, y_init: y0 + dy * predict((u - u0) / du, (y_init - y0) / dy)


def rmse(predict, u, y, start):
    errors = (predict(u, y[:start]) - y)[start:]
    return np.nan_to_num(np.sqrt(np.mean(errors**2)), nan=np.inf, posinf=np.inf)


METHODS = {
    'identify, "quick"': partial(ours, "quick"),
    "SysIdentPy": partial(best_of, polynomial_narx, [(3, 2), (8, 2), (3, 3), (6, 3)]),
    "jax-sysid": partial(best_of, neural_state_space, [(3, 8), (6, 16)]),
}


def run(method, name, folder):
    load, start, unit, _ = RECORDS[name]
    data, began = load(folder), time.process_time()
    warnings.simplefilter("ignore")
    predict = METHODS[method](*data.train, start)
    seconds = time.process_time() - began
    errors = [f"{rmse(predict, *test, start) / unit:.3g}" for test in data.tests.values()]
    return f"{' / '.join(errors)} in {seconds:.0f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the recordings")
    parser.add_argument("records", nargs="*", default=["wiener-hammerstein", "tanks", "buck"])
    options = parser.parse_args()
    rows = [
        [name, *(in_own_process(run, method, name, options.data) for method in METHODS)]
        for name in options.records
    ]
    table(["Record", *METHODS], rows)
