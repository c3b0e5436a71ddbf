import numpy as np
import pytest
import scipy.io

import tnkf_graph as tn
from tests.storage.saved_models import busy_filter, signals
from tests.support import FORMS, assert_close
from tests.volterra import plants
from tnkf_graph.storage import exporting
from tnkf_graph.volterra.full.polynomial import SumOfPowers

FIXED = {"scale": 0.5, "decay": 0.9, "prior": 1.0, "noise": 0.01}


def fitted(degree=2, memory=2, form="sqrt"):
    return tn.VolterraFilter(degree, memory, form=form, **FIXED).fit(*signals(1, 30))


@pytest.mark.parametrize("form", FORMS)
def test_kernels_cores_and_stored_rows_each_give_the_prediction(tmp_path, form):
    model, u = fitted(form=form), np.array([[0.3, -0.2], [0.5, 0.8]])
    shapes = tn.export(model, tmp_path / "rig.npz")
    file, expected, x = np.load(tmp_path / "rig.npz"), model.predict(u)[-1], u[::-1].ravel()
    assert shapes == {name: file[name].shape for name in file}
    assert list(file["regressor_names"]) == ["pump[t]", "valve[t]", "pump[t-1]", "valve[t-1]"]
    assert not len(file["left_out"])
    quadratic = np.einsum("ijl,i,j", file["kernel_2"], x, x)
    assert_close(file["kernel_0"] + x @ file["kernel_1"] + quadratic, expected)

    row = np.append(1, (x - file["regressor_offsets"]) * file["regressor_weights"])
    scaled = (expected - file["output_offsets"]) / file["output_units"]
    assert_close((row @ file["mean_core_0"] @ (row @ file["mean_core_1"]))[:, 0], scaled)
    if form == "sqrt":
        powers = (file["stored_rows"] @ row) ** file["stored_row_power"]
        assert_close(powers @ file["stored_row_weights"], scaled)


def test_a_mat_file_holds_what_an_npz_does(tmp_path):
    model = fitted()
    for name in ("rig.npz", "rig.MAT"):
        tn.export(model, tmp_path / name, covariance=True)
    mat = scipy.io.loadmat(tmp_path / "rig.MAT", squeeze_me=True)
    for name, array in np.load(tmp_path / "rig.npz").items():
        assert np.ravel(mat[name]).tolist() == array.ravel().tolist()


@pytest.mark.parametrize("form", FORMS)
def test_the_cores_of_a_filter_contract_to_its_mean_and_covariance(tmp_path, form):
    kf = busy_filter(form)
    tn.export(kf, tmp_path / "kf.npz", covariance=True)
    file = np.load(tmp_path / "kf.npz")
    mean = np.einsum("lia,ajb,bkc->ijkl", *(file[f"mean_core_{k}"] for k in range(3)))
    cores = (file[f"covariance_core_{k}"] for k in range(3))
    covariance = np.einsum("lipa,ajqb,bkrc->ijkpqrl", *cores)
    assert_close(mean.reshape(12, 3), tn.to_dense(kf.mean))
    assert_close(covariance.reshape(12, 12, 3), tn.to_dense(kf.covariance))


def test_orders_that_do_not_fit_are_named_unless_asked_for(tmp_path, memory_limit):
    model, path = fitted(degree=6, memory=5), tmp_path / "rig.npz"
    memory_limit("2MB")
    with pytest.warns(tn.DataWarning, match=r"Left out of .*: kernel_5, kernel_6.* would take"):
        shapes = tn.export(model, path, cores=False)
    assert shapes["kernel_3"] == (10, 10, 10, 2)
    assert list(np.load(path)["left_out"]) == ["kernel_5", "kernel_6"]
    earlier = path.read_bytes()
    with pytest.raises(tn.MemoryLimitError, match="kernel of order 6"):
        tn.export(model, path, orders=[1, 6])
    assert path.read_bytes() == earlier


def test_a_variable_too_large_for_a_mat_file_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "_LARGEST_MAT_VARIABLE", 1000)
    with pytest.warns(tn.DataWarning, match=r"kernel_3 takes 1.024 kB.*Export to .npz"):
        tn.export(fitted(degree=3), tmp_path / "rig.mat", cores=False)
    assert "kernel_2" in scipy.io.loadmat(tmp_path / "rig.mat")


def test_only_the_chosen_orders_are_written(tmp_path):
    shapes = tn.export(fitted(), tmp_path / "rig.npz", orders=1, cores=False)
    assert [name for name in shapes if "kernel" in name or "core" in name] == ["kernel_1"]


@pytest.mark.parametrize(
    ("source", "name", "options", "message"),
    [
        (fitted, "rig.csv", {}, "End the name with .npz or .mat"),
        (fitted, "rig.npz", {"orders": [3]}, "degree 2 has no kernel of order 3"),
        (tn.VolterraFilter, "rig.npz", {}, "has seen no data"),
        (lambda: busy_filter("mpo"), "rig.npz", {"orders": [1]}, "has no kernels"),
        (lambda: busy_filter("mpo"), "rig.npz", {"cores": False}, "nothing to export"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, source, name, options, message):
    with pytest.raises(ValueError, match=message):
        tn.export(source(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_low_rank_models_branches_kernels_and_cores_each_give_the_prediction(tmp_path, suffix):
    model, (u, y) = plants.fitted("low-rank, several"), plants.fresh("low-rank, several")
    path = tmp_path / f"rig{suffix}"
    tn.export(model, path)
    file = np.load(path) if suffix == ".npz" else scipy.io.loadmat(path)
    offsets, weights, means, units, constant = (
        np.ravel(file[name])
        for name in (
            *("regressor_offsets", "regressor_weights", "output_offsets", "output_units"),
            "kernel_0",
        )
    )
    x = np.r_[np.column_stack([u[19:16:-1, 0], u[21:18:-1, 1]]).ravel(), y[19]]
    row, expected = np.append(1, (x - offsets) * weights), model.predict(u, y[:20])[20]
    for o in range(2):
        z = file[f"filters_{o}"] @ row
        scaled = np.polynomial.chebyshev.chebval(z, file[f"curves_{o}"].T, tensor=False).sum()
        assert_close(means[o] + units[o] * scaled, expected[o])
    quadratic = np.einsum("ijl,i,j", file["kernel_2"], x, x)
    assert_close(constant + x @ file["kernel_1"] + quadratic, expected)
    scaled = (row @ file["mean_core_0"] @ (row @ file["mean_core_1"]))[:, 0]
    assert_close(means + units * scaled, expected)


def test_a_low_rank_model_gives_its_high_kernels_only_when_asked(tmp_path):
    model, path = plants.fitted("low-rank"), tmp_path / "rig.npz"
    assert [n for n in tn.export(model, path) if "kernel" in n] == [f"kernel_{k}" for k in range(4)]
    shapes = tn.export(model, path, orders=4, cores=False)
    assert shapes["kernel_4"] == (4,) * 4
    assert "filters_0" in shapes
    assert "mean_core_0" not in shapes
    with pytest.raises(ValueError, match="keeps no covariance"):
        tn.export(model, path, covariance=True)


def test_stored_rows_are_exported_though_their_terms_cancel(tmp_path):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((300, 2))
    y = u[:, 0] ** 2 + np.roll(u[:, 1], 1) + 0.01 * rng.standard_normal(300)
    model = tn.VolterraFilter(2, 2).fit(u, y)
    assert not isinstance(model.snapshot().polynomial, SumOfPowers)
    tn.export(model, tmp_path / "m.npz")
    with np.load(tmp_path / "m.npz") as file:
        powers = (model.regressor_rows(u, y) @ file["stored_rows"].T) ** file["stored_row_power"]
        z = powers @ file["stored_row_weights"]
        exported = (z * file["output_units"] + file["output_offsets"])[:, 0]
    np.testing.assert_allclose(exported[-250:], model.predict(u)[-250:], atol=1e-6)
