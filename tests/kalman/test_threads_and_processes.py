"""Filters beside each other in threads, and their parts sent to other processes."""

import copy
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import tnkf_graph as tn
from tests.support import FORMS, assert_close, random_factors
from tnkf_graph.networks import linalg


@pytest.mark.parametrize("form", FORMS)
def test_a_step_survives_pickling(form, rng):
    kf = tn.KalmanFilter((2, 3), 2, form=form)
    step = kf.update(random_factors(rng, 2, (2, 3)), [[1, np.nan], [3, 4]], noise=0.1)
    twin = pickle.loads(pickle.dumps(step))
    assert_close(tn.to_dense(twin.gain), tn.to_dense(step.gain), 1e-14)
    assert_close(twin.log_likelihood, step.log_likelihood, 1e-14)


def test_a_snapshot_carries_on_as_the_filter_did(rng):
    kf, c = tn.KalmanFilter((2, 3), keep_history=True, record=True), random_factors(rng, 1, (2, 3))
    kf.update(c, 1.0, noise=0.1)
    snapshot = pickle.loads(pickle.dumps(kf.snapshot()))
    kf.update(c, 2.0, noise=0.1)
    twin = tn.KalmanFilter.from_snapshot(snapshot)
    twin.update(c, 2.0, noise=0.1)
    assert (twin.steps, len(twin.records), len(snapshot.records)) == (2, 2, 1)
    assert_close(tn.to_dense(twin.smooth()[0].mean), tn.to_dense(kf.smooth()[0].mean), 1e-13)


@pytest.mark.parametrize("main_first", [True, False])
def test_blas_gets_its_threads_back_when_a_longer_lived_thread_overlaps(main_first):
    blas = ThreadpoolController().select(user_api="blas")
    with ThreadPoolExecutor(1) as other, blas.limit(limits=2):
        for library in blas.lib_controllers:  # as if this thread had never set a limit
            getattr(library, "clear_controlling_thread", lambda: None)()
        before = blas.info()
        here, there = (lambda call: call()), (lambda call: other.submit(call).result())
        turns = (here, there) if main_first else (there, here)
        for run in turns:
            run(linalg.one_thread.__enter__)
        assert {library["num_threads"] for library in blas.info()} == {1}
        for run in turns:
            run(linalg.one_thread.__exit__)
        assert blas.info() == before


def test_copies_in_threads_share_their_conversions_safely(rng):
    kf, start = tn.KalmanFilter([2], mean=[1.0, 2.0]), threading.Barrier(4)
    matrices = rng.standard_normal((12, 1, 2))

    def read(twin):
        start.wait()
        return [twin.observe(c)[0][0] for _ in range(15) for c in matrices][-12:]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(read, [copy.copy(kf) for _ in range(4)]))
    finally:
        sys.setswitchinterval(interval)
    assert_close(results, [matrices @ [1.0, 2.0]] * 4)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fit_runs_under_the_multiprocessing_backend(rng):
    u = rng.standard_normal(20_000)
    y = u + 0.3 * u**2 + 0.1 * rng.standard_normal(len(u))
    fixed = {"scale": 0.5, "decay": 0.9, "prior": 1.0, "noise": 0.01}
    with joblib.parallel_config(backend="multiprocessing"):
        model = tn.VolterraFilter(2, 2, n_jobs=2, **fixed).fit(u, y)
    assert_close(model.kernel(2), tn.VolterraFilter(2, 2, **fixed).fit(u, y).kernel(2))


def test_both_eigensolvers_read_the_same_triangle(monkeypatch):
    upper = np.array([[2.0, 1.0], [0.0, 2.0]])
    assert_close(linalg.eigh(upper)[0], [1.0, 3.0])
    monkeypatch.setattr(linalg.lapack, "dsyevd", lambda matrix: (None, None, 1))
    assert_close(linalg.eigh(upper)[0], [1.0, 3.0])
