import pickle

import numpy as np
import pytest
from joblib import parallel_config

import tnkf_graph as tn
from tests.support import assert_close
from tnkf_graph.volterra.systems import two_channel_system

FIXED = {"scale": False, "decay": 1.0, "prior": 1.0, "noise": 1e-4}
pytestmark = pytest.mark.filterwarnings("ignore:The budget", "ignore:.*innovations")


def test_a_stream_does_not_grow():
    u, y = two_channel_system(6000)
    model, sizes = tn.VolterraFilter(3, 3, budget=40, drift=1e-7, **FIXED), []
    for start in range(0, 6000, 200):
        model.partial_fit(u[start : start + 200], y[start : start + 200])
        sizes.append(len(pickle.dumps(model)))
    assert max(sizes[10:]) < 1.1 * min(sizes[10:])
    assert model.unrepresented_.min() > 0


@pytest.mark.parametrize("drift", [0.0, 1e-5])
def test_drift_follows_a_change_that_also_moves_the_input_after_the_budget_is_full(drift, rng):
    # At first the second input barely moves, so the stored rows say little about it.
    before, after = rng.standard_normal((1000, 2)) * [1, 1e-3], rng.standard_normal((1500, 2))
    after = after * [0.1, 1] + [0, 1]
    model = tn.VolterraFilter(3, 2, budget=28, drift=drift, **FIXED)
    model.partial_fit(before, before[:, 0] ** 2)
    assert model.filter_.sizes.columns == 28
    y = 1 - after[:, 0] + after[:, 1] ** 3 * 0.2
    model.partial_fit(after[:1200], y[:1200])
    error = np.sqrt(np.mean((model.predict(after[1200:]) - y[1200:])[1:] ** 2))
    assert (error < 0.05 * y.std()) == (drift > 0)


@pytest.mark.filterwarnings("ignore::tnkf_graph.PoorFitWarning")
def test_a_dask_cluster_gives_the_serial_result():
    distributed = pytest.importorskip("distributed")
    u, y = two_channel_system(9000)
    settings = {"degree": 2, "memory": 2, "decay": 0.9}
    serial = tn.VolterraFilter(**settings).fit(u, y)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, parallel_config(backend="dask"):
        spread = tn.VolterraFilter(**settings, n_jobs=-1).fit(u, y)
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(tasks.values()) > 2
    assert spread.summary() == serial.summary()
    assert_close(spread.predict(u, return_std=True), serial.predict(u, return_std=True), 1e-10)


def test_a_stream_that_starts_idle_is_tuned_once_it_moves(rng):
    u = np.r_[np.zeros(2100), rng.standard_normal(600)]
    clean = u + 0.5 * np.r_[0, u[:-1]] ** 2
    model = tn.VolterraFilter(2, 2)
    for chunk in np.split(np.arange(2700), 9):
        model.partial_fit(u[chunk], clean[chunk] + 0.01 * rng.standard_normal(300))
    assert np.abs(model.predict(u) - clean)[1:].max() < 0.05
