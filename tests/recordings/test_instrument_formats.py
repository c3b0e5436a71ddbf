import json
import sys

import h5py
import matio
import nptdms
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io.matlab import MatlabObject

from tests.recordings.test_binary_formats import SAVERS
from tnkf_graph.recordings.reading import read_recording

VALUES = np.random.default_rng(0).normal(size=(20, 2))
U, Y = VALUES.T.copy()
Z = U + 1j * Y
K = np.arange(20)
DATES = pd.date_range("2024-03-05", periods=20, freq="2s")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.mat"


def cell(*items):
    array = np.empty((1, len(items)), object)
    for at, item in enumerate(items):
        array[0, at] = item
    return array


def structs(*entries):
    return np.array([[tuple(entry.values()) for entry in entries]], [(k, "O") for k in entries[0]])


def iddata_fields(runs):
    return {
        "Domain": np.array(["Time"]),
        "InputData": cell(*[U[:, None]] * runs),
        "OutputData": cell(*[Y[:, None]] * runs),
        "InputName": cell(np.array(["Power"])),
        "OutputName": cell(np.array(["Temperature"])),
        "Ts": cell(*[np.array([[0.08]])] * runs),
    }


@pytest.mark.parametrize(
    "columns", ["z.u,z.y", "u,y", "Power,Temperature", "InputData,z.OutputData", "0,1"]
)
@pytest.mark.parametrize("version", ["old", "v7", "v7.3"])
def test_iddata_gives_its_signals_and_period(path, columns, version):
    if version == "old":
        scipy.io.savemat(path, {"z": MatlabObject(structs(iddata_fields(1)), "iddata")})
    else:
        matio.save_to_mat(
            path, {"z": matio.utils.MatlabOpaque(iddata_fields(1), "iddata")}, version
        )
    recording = read_recording(path, columns)
    assert_array_equal(recording.u, VALUES)
    assert recording.period == 0.08


def test_the_experiments_of_iddata_are_kept_apart(path):
    scipy.io.savemat(path, {"z": MatlabObject(structs(iddata_fields(2)), "iddata")})
    recording = read_recording(path, "u,y")
    assert_array_equal(recording.u, np.r_[VALUES, np.full((100, 2), np.nan), VALUES])
    assert "2 experiments" in recording.notes[0]


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    "index", [None, DATES, DATES - DATES[0]], ids=["table", "dates", "durations"]
)
@pytest.mark.filterwarnings("ignore:.*")
def test_a_matlab_table_gives_its_columns_after_the_plain_variables(path, version, index):
    table = pd.DataFrame({"u": U, "y": Y}, index)
    matio.save_to_mat(path, {"log": table, "plain": K * 1.0}, version)
    recording = read_recording(path, "log.u,y")
    assert_array_equal(recording.u, VALUES)
    assert recording.period == (None if index is None else 2)
    assert_array_equal(read_recording(path, [0, 1]).u, np.c_[K, U])


def test_simulink_logs_are_found_by_their_labels(path):
    signals = structs({"values": U, "label": "drive"}, {"values": Y, "label": "response"})
    scipy.io.savemat(path, {"scope": {"time": K / 4, "signals": signals}})
    recording = read_recording(path, "drive,scope.signals[1].values")
    assert_array_equal(recording.u, VALUES)
    assert recording.period == 0.25


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_dspace_signals_at_two_rates_are_matched_by_time(path, version):
    def signal(block, data, raster):
        words = {"Name": np.array(["Out1"]), "Path": np.array([f"Model Root/{block}"])}
        return words | {"Data": data[None], "XIndex": np.array([[raster]])}

    rasters = structs({"Data": K[None] / 10}, {"Data": K[None, ::2] / 10})
    capture = structs({"X": rasters, "Y": structs(signal("a", U, 1.0), signal("b", Y[::2], 2.0))})
    matio.save_to_mat(path, {"rec": capture}, version)
    assert_array_equal(read_recording(path, "a,b").u, np.c_[U, np.where(K % 2, np.nan, Y)])
    with pytest.raises(ValueError, match="'Out1' is ambiguous"):
        read_recording(path, "Out1")


@pytest.mark.parametrize("kind", ["v4", "v7", "npz"])
def test_a_vector_of_times_or_a_stated_rate_is_used(path, kind):
    SAVERS[kind](path, {"u": U[K != 7], "t": K[K != 7] / 2})
    assert_array_equal(read_recording(path, "u").u[:, 0], np.where(K == 7, np.nan, U))
    SAVERS[kind](path, {"u": U, "fs": 50.0})
    assert read_recording(path, "u").period == 0.02


@pytest.mark.parametrize("version", ["v4", "v7", "v7.3", "npz"])
def test_complex_arrays_are_read_as_such(path, version):
    if version == "v7.3":
        matio.save_to_mat(path, {"x": Z, "y": Y})
    else:
        SAVERS[version](path, {"x": Z, "y": Y})
    recording = read_recording(path, "x", "y")
    assert_array_equal(recording.u[:, 0], Z)
    assert recording.y.dtype == float
    assert_array_equal(read_recording(path, "x.real,x.imag").u, VALUES)


def test_a_lone_complex_array_is_one_channel_or_two(tmp_path):
    np.save(tmp_path / "z.npy", Z)
    assert_array_equal(read_recording(tmp_path / "z.npy", 0).u[:, 0], Z)
    parts = read_recording(tmp_path / "z.npy", "0,1")
    assert_array_equal(parts.u, VALUES)
    assert_array_equal(read_recording(tmp_path / "z.npy", parts.input_names).u, VALUES)


def test_channels_along_a_last_axis_can_still_be_asked_for(path):
    SAVERS["npz"](
        path, {"deep": np.zeros((20, 2, 3)), "u": VALUES[:, None], "v": VALUES.T[:, None]}
    )
    assert_array_equal(read_recording(path, "u[0],u[1]").u, VALUES)
    assert_array_equal(read_recording(path, "v").u, VALUES)


@pytest.mark.parametrize(
    ("kind", "stored"), [("cf64_le", Z), ("ci16_le", (VALUES * 8192).astype("<i2"))]
)
def test_sigmf_gives_complex_samples(tmp_path, kind, stored):
    facts = {"core:datatype": kind, "core:version": "1.2.0", "core:sample_rate": 8e8}
    description = {"global": facts, "captures": [{"core:sample_start": 0}], "annotations": []}
    stored.tofile(tmp_path / "x.sigmf-data")
    with pytest.raises(ValueError, match=r"x.sigmf-meta, is missing"):
        read_recording(tmp_path / "x.sigmf-data", 0)
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(description))
    recording = read_recording(tmp_path / "x.sigmf-meta", 0)
    assert_array_equal(recording.u[:, 0], Z if "f" in kind else stored @ [1, 1j] / 32768)
    assert recording.period == 1 / 8e8


def test_tdms_groups_and_time_channels(path, capfd):
    kept = K != 7
    columns = {"Time": DATES.to_numpy()[kept], "u": U[kept]}
    with nptdms.TdmsWriter(path) as file:
        for group in ("first", "second"):
            file.write_segment([nptdms.ChannelObject(group, *item) for item in columns.items()])
    assert_array_equal(read_recording(path, "second/u").u[:, 0], np.where(kept, U, np.nan))
    with pytest.raises(ValueError, match="ambiguous"):
        read_recording(path, "u")
    path.write_bytes(path.read_bytes()[:-9])
    assert "cut short" in read_recording(path, "first.u").notes[0]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("writer", ["to_parquet", "to_feather"])
def test_arrow_tables_with_dates_gaps_and_tags(path, writer):
    frame = pd.DataFrame(
        {"u": U, "on": pd.array([None, *(U[1:] > 0)], "boolean")}, DATES.tz_localize("CET")
    )
    getattr(frame[::-1], writer)(path)
    recording = read_recording(path, "u,on")
    assert_array_equal(recording.u, np.c_[U, [np.nan, *(U[1:] > 0)]])
    assert recording.period == 2
    long = pd.DataFrame({"at": DATES, "u": U, "y": Y}).melt("at")
    getattr(long, writer)(path)
    assert_array_equal(read_recording(path, "u,y").u, VALUES)


def test_hdf5_limits_nested_fields_and_unknown_scaling(path):
    with h5py.File(path, "w") as file:
        file["a"] = np.array(
            list(zip(zip(U), VALUES, strict=True)), [("in", [("u", "f8")]), ("pair", "f8", 2)]
        )
        file["b"], file["c"] = K.astype("i2"), K.astype("i2")
        file["b"].attrs.update(
            valid_range=np.int16([0, 17]), missing_value=[3, 4], scale_factor=2.0
        )
        file["c"].attrs["gain"] = 0.1
    assert_allclose(read_recording(path, "a.in.u,a.pair").u, np.c_[U, VALUES])
    assert_array_equal(
        read_recording(path, 0).u[:, 0], np.where(np.isin(K, [3, 4, 18, 19]), np.nan, 2 * K)
    )
    assert "without its 'gain'" in " ".join(read_recording(path, "c").notes)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("pyarrow.dataset", "table.parquet"),
        ("nptdms", "two_segments.tdms"),
        ("sigmf", "complex.sigmf-meta"),
    ],
)
def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch, request, module, name):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=r'pip install "tnkf-graph\[formats\]"'):
        read_recording(request.path.with_name("lab_files") / name, 0)


def test_only_a_matlab_table_needs_the_extra(path, monkeypatch):
    matio.save_to_mat(path, {"log": pd.DataFrame({"u": U}), "plain": Y}, "v7")
    monkeypatch.setitem(sys.modules, "matio", None)
    assert_array_equal(read_recording(path, "plain").u[:, 0], Y)
    with pytest.raises(ValueError, match=r"no column 'u'.*pip install"):
        read_recording(path, "u")


def test_hdf5_scales_may_be_text_or_one_for_each_channel(path):
    counts = np.c_[K, K].astype("i2")
    with h5py.File(path, "w", userblock_size=512) as file:
        file["a"], file["b"], file["c"] = counts, counts.T, counts
        file["a"].attrs["scale_factor"] = file["b"].attrs["scale_factor"] = [2.0, 4.0]
        file["c"].attrs["scale_factor"] = "0.5"
    assert_array_equal(read_recording(path, "a,b,c").u, K[:, None] * [2, 4, 2, 4, 0.5, 0.5])


def test_periods_that_may_pass_for_channels_are_pointed_out(path):
    periods = U[:, None] + 0.01 * VALUES
    SAVERS["npz"](path, {"u": periods, "z": np.zeros((3, 20, 2)), "m": np.c_[K + (K > 6), U]})
    said = " ".join(read_recording(path, "u,m[1]").notes)
    assert "columns of 'u' are nearly equal" in said
    assert "axes of 'z', of shape (3, 20, 2), are unclear" in said
    assert "'m[0]' may count the samples" in said


def test_an_octave_matrix_that_was_cut_is_read_with_a_note(path, request):
    whole = (request.path.with_name("lab_files") / "octave_two_vectors.txt").read_text()
    path.write_text(whole[:-200], "utf-16")
    recording = read_recording(path, "u")
    assert len(recording.u) == 60
    assert "'y' differs from its stated size" in recording.notes[0]


@pytest.mark.parametrize("name", ["table.parquet", "packed_netcdf3.nc", "compound.h5"])
def test_a_damaged_file_is_reported(path, request, name):
    path.write_bytes((request.path.with_name("lab_files") / name).read_bytes()[:-200])
    with pytest.raises(ValueError, match="cut short"):
        read_recording(path, "u")
