import dataclasses
import inspect
import json
import signal
import subprocess
import sys
import zipfile

import numpy as np
import opt_einsum
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tnkf_graph as tn
from tests.storage.saved_models import (
    DIMS,
    KINDS,
    SAVED,
    advance,
    busy_estimator,
    busy_filter,
    members_of,
    numbers_of,
    rows,
    signals,
    write_members,
)
from tests.support import CHAIN_FORMS, FORMS, assert_close, random_covariance, random_factors
from tnkf_graph.networks.chains import MPO, MPS
from tnkf_graph.storage import saved_beliefs, saved_fit, saved_full
from tnkf_graph.storage.archive import ArrayWriter, Entry, read_arrays, read_metadata


@pytest.fixture(scope="module")
def reloaded(tmp_path_factory):
    path = tmp_path_factory.mktemp("saving") / "model"

    def reload(model):
        tn.save(model, path)
        return tn.load(path)

    return reload


def contents(value):
    """All of an object's state as plain values, so that a field that is not saved shows up."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, MPS | MPO):
        return [(tensor.inds, tuple(tensor.tags), contents(tensor.data)) for tensor in value]
    if dataclasses.is_dataclass(value):
        return {f.name: contents(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, tn.KalmanFilter | tn.VolterraFilter):
        return {name: contents(part) for name, part in vars(value).items() if name != "_reader"}
    if isinstance(value, list | tuple):
        return [contents(part) for part in value]
    return value


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_field_comes_back_and_the_model_continues_bit_for_bit(reloaded, kind, form):
    build, numbers = KINDS[kind]
    model = build(form)
    twin = reloaded(model)
    assert contents(twin) == contents(model)
    np.testing.assert_equal(
        *({name: np.asarray(x) for name, x in numbers(m).items()} for m in (twin, model))
    )


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.tnkf")), ids=lambda path: path.stem)
def test_files_of_every_format_still_give_their_numbers(path):
    numbers = numbers_of(path, tn.load(path))
    expected = json.loads(path.with_suffix(".json").read_text())
    assert numbers.keys() == expected.keys()
    for name, values in expected.items():
        assert_close(numbers[name], values, 1e-7)


@pytest.mark.filterwarnings("ignore::tnkf_graph.errors.FilterWarning")
@given(
    form=st.sampled_from(FORMS),
    dims=st.lists(st.integers(1, 5), min_size=1, max_size=3),
    outputs=st.integers(1, 3),
    tight=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_a_filter_reloaded_at_every_step_equals_one_that_never_stopped(
    reloaded, form, dims, outputs, tight, seed
):
    rng = np.random.default_rng(seed)
    caps = {"max_bond": np.int64(3), "budget": 5, "max_columns": 4, "tol": 1e-4} if tight else {}
    prior = [random_covariance(rng, size) for size in dims] if seed % 2 else 2.0
    kf = twin = tn.KalmanFilter(dims, outputs, prior, form=form, **caps)
    for _ in range(5):
        twin, count = reloaded(twin), rng.integers(1, 7)
        C, Y = random_factors(rng, count, dims), rng.standard_normal((count, outputs))
        Y[rng.random(Y.shape) < 0.1] = np.nan
        for each in (kf, twin):
            each.update(C, Y, noise=0.1)
            each.predict(0.95, prior if seed % 3 else None)
        assert contents(twin) == contents(kf)


@pytest.mark.parametrize("form", CHAIN_FORMS)
def test_history_with_matrices_as_moves_smooths_alike(reloaded, rng, form):
    kf = tn.KalmanFilter(DIMS, 2, form=form, keep_history=True)
    for step in range(3):
        kf.update(rows(step), [[np.nan, 1.0], [np.nan if step else 0.0, 2.0]], noise=1.0)
        kf.predict(rng.standard_normal((12, 12)) / 4, random_covariance(rng, 12))
    twin = reloaded(kf)
    for each in (kf, twin):
        advance(each, 5)
    assert contents(twin.smooth()[0].mean) == contents(kf.smooth()[0].mean)


def test_waiting_rows_and_given_warnings_come_back(reloaded):
    kf = tn.KalmanFilter(DIMS, form="sqrt", budget=2)
    kf.update(rows(1), [0.1, 0.2], noise=0.01)
    with pytest.warns(tn.ApproximationWarning, match="budget of 2"):
        kf.update([10 * factor for factor in rows(2)], [0.1, 0.2], noise=0.01)
    twin = reloaded(kf)
    assert len(twin._groups[0].belief.waiting[0]) == 2
    for each in (kf, twin):  # a second warning would be an error here
        each.update([10 * factor for factor in rows(3, 3)], [0.1, 0.2, 0.3], noise=0.01)
    assert twin._groups[0].belief.waiting is None
    assert contents(twin) == contents(kf)


def test_sites_and_groups_share_again_what_they_shared(reloaded):
    first, second = (group.belief for group in reloaded(busy_estimator("sqrt")).filter_._groups)
    assert first.basis is second.basis
    assert first.basis.rows[0] is first.basis.rows[1]
    assert first.basis.triangle.flags.f_contiguous


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a.transpose(1, 2, 0),
        lambda a: a.T,
        lambda a: a[:, ::-1, :2],
        lambda a: a[:1, :, ::2],
    ],
)
def test_an_array_keeps_its_layout_in_memory(tmp_path, rng, view):
    array = view(rng.standard_normal((3, 4, 5)))
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        writer = ArrayWriter(archive)
        writer.add("a", array)
        writer.finish({})
    with zipfile.ZipFile(tmp_path / "a") as archive:
        strides = Entry(read_metadata(archive, "a"), "", {})["strides"]
        copy = read_arrays(archive, strides, "a")["a"]
    assert copy.strides == array.strides
    np.testing.assert_array_equal(copy, array)
    np.testing.assert_array_equal(np.load(tmp_path / "a")["a"], array)


def test_a_stream_saved_during_its_warm_up_makes_the_same_choices(reloaded):
    u, y = (side.to_numpy(copy=True) for side in signals(1, 40))
    y[11, 0] = np.nan
    model = tn.VolterraFilter([1, 2], 2, scale=0.5, decay=1.0)
    twin = reloaded(model)
    for start, stop, new_record in [(0, 1, False), (1, 12, False), (12, 15, True), (15, 40, False)]:
        for each in (model, twin):
            each.partial_fit(u[start:stop], y[start:stop], new_record=new_record)
        twin = reloaded(twin)
        assert contents(twin) == contents(model)
    assert "warm-up" in twin.summary()


@pytest.mark.parametrize("form", ["sqrt", "downdate"])
def test_a_model_that_tuning_kept_linear_stays_so(reloaded, rng, form):
    u = rng.standard_normal(120)
    y = u + 0.1 * rng.standard_normal(120)
    model = tn.VolterraFilter(2, 2, form=form).fit(u[:100], y[:100])
    twin = reloaded(model)
    assert "nonlinear terms" in twin.summary()
    for each in (model, twin):
        each.partial_fit(u[100:], y[100:])
    assert contents(twin) == contents(model)


def test_reading_sets_every_field_that_has_a_default():
    """A new field would otherwise come back as its default, and nothing would say so."""
    source = "".join(map(inspect.getsource, (saved_fit, saved_full, saved_beliefs)))
    fit = busy_estimator("sqrt")._state
    parts = [fit, fit.settings, *(busy_filter(form)._groups[0].belief for form in FORMS)]
    parts += [part.covariance for part in parts if hasattr(part, "covariance")]
    fields = [field for part in parts for field in dataclasses.fields(part)]
    optional = {field.name for field in fields if field.default is not dataclasses.MISSING}
    assert "warm_up" in optional
    assert {name for name in optional if f"{name}=" not in source} == set()


def test_several_experiments_keep_their_own_tails(reloaded):
    (u1, y1), (u2, y2) = signals(1, 12), signals(2, 17)
    model = busy_estimator("downdate", record=True).fit([u1, u2], [y1, y2])
    twin = reloaded(model)
    assert twin.rows_seen_ == (12, 17)
    for each in (model, twin):
        each.partial_fit([u2, u1], [y2, y1])
    np.testing.assert_array_equal(twin.kernel(2), model.kernel(2))


def test_parameters_come_back_as_they_were_given(reloaded):
    model = tn.VolterraFilter(range(1, 4), (2, 3), [0, 1], noise=np.array([0.1]), scale=np.True_)
    twin = reloaded(model)
    assert not twin.__sklearn_is_fitted__()
    assert (twin.degree, twin.memory, twin.feedback) == (range(1, 4), (2, 3), [0, 1])
    assert twin.scale is True
    assert contents(twin.noise) == contents(model.noise)
    assert repr(twin.get_params()) == repr(model.get_params() | {"scale": True})


def test_parameters_set_after_fitting_leave_the_fit_as_it_was(reloaded):
    model = busy_estimator("sqrt").set_params(degree=5, form="mpo", drift=0.5)
    twin = reloaded(model)
    assert (twin.degree, twin.degree_, twin.filter_.form) == (5, 2, "sqrt")
    assert contents(twin) == contents(model)
    with pytest.raises(ValueError, match="parameters have changed"):
        twin.partial_fit(*signals(2, 5))


def test_a_custom_optimiser_falls_back_with_a_warning_and_a_named_one_is_kept(reloaded):
    assert reloaded(tn.KalmanFilter(DIMS, optimize="greedy")).optimize == "greedy"
    kf = tn.KalmanFilter(DIMS, optimize=opt_einsum.DynamicProgramming())
    with pytest.warns(tn.FilterWarning, match="DynamicProgramming.*cannot be saved"):
        assert reloaded(kf).optimize == "auto"
    assert isinstance(kf.optimize, opt_einsum.DynamicProgramming)


def test_an_optimiser_name_unknown_here_falls_back_with_a_warning(tmp_path):
    metadata, members = members_of(SAVED / "v1-filter-mpo.tnkf")
    metadata["filter"]["optimize"] = "mine"
    with pytest.warns(tn.FilterWarning, match="'mine' is unknown here"):
        assert tn.load(write_members(tmp_path / "m", metadata, members)).optimize == "auto"


def test_the_file_has_the_given_name_plain_members_and_the_same_bytes_each_time(tmp_path):
    model = busy_estimator("downdate")
    for name in ("a", "b.model"):
        tn.save(model, tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b.model"]
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b.model").read_bytes()
    with np.load(tmp_path / "a", allow_pickle=False) as archive:
        assert json.loads(archive["model.json"])["version"] == 2
        assert all(archive[name].dtype == float for name in archive if name != "model.json")


def test_every_entry_is_documented():
    def keys(value):
        if isinstance(value, list):
            return set().union(*map(keys, value))
        if not isinstance(value, dict):
            return set()
        free = ("strides", "discarded", "parameters")
        return set(value).union(*(keys(part) for key, part in value.items() if key not in free))

    manual = (SAVED.parents[2] / "docs" / "saved-models.md").read_text(encoding="utf-8")
    entries = keys([members_of(path)[0] for path in SAVED.glob("*.tnkf")])
    assert len(entries) > 60
    assert {key for key in entries if f"`{key}`" not in manual} == set()


def test_what_cannot_be_saved_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "model"
    path.write_text("earlier")
    with pytest.raises(TypeError, match="and then the path, not str"):
        tn.save("model", path)
    with pytest.raises(ValueError, match="parameter noise holds nan"):
        tn.save(tn.VolterraFilter(noise=np.nan), path)
    kf = busy_filter("sqrt")
    kf.log_likelihood = np.full(3, np.inf)
    with pytest.raises(ValueError, match="log_likelihood is not finite"):
        tn.save(kf, path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path):
    resource = pytest.importorskip("resource")
    path, kf = tmp_path / "model", busy_filter("mpo")
    tn.save(tn.KalmanFilter(DIMS), path)
    earlier, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (6000, limits[1]))
    try:
        with pytest.raises(OSError, match="earlier file is intact"):
            tn.save(kf, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == earlier
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_kill_in_the_middle_of_saving_leaves_the_earlier_file_whole(tmp_path):
    path = tmp_path / "model"
    tn.save(busy_filter("sqrt"), path)
    script = (
        "import os, signal, sys, tnkf_graph as tn, tnkf_graph.storage.archive as archive\n"
        "archive.ArrayWriter.finish = lambda *_: os.kill(os.getpid(), signal.SIGKILL)\n"
        "tn.save(tn.KalmanFilter([40, 40]), sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    (unfinished,) = tmp_path.glob(".model.*.tmp")
    assert unfinished.stat().st_size > 10_000
    assert tn.load(path).steps == 2
