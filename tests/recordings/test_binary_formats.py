import datetime
import io
import struct
import wave
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from tnkf_graph.errors import MemoryLimitError
from tnkf_graph.recordings.reading import read_recording

U = np.random.default_rng(0).normal(size=(20, 2))
Y = np.arange(20.0)


def save_v73(path, variables):
    def store(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
                kind = "struct"
            elif isinstance(value, str):
                group[name], kind = np.array([[ord(c)] for c in value], np.uint16), "char"
            else:
                group[name], kind = np.atleast_2d(value).T, "double"
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, variables)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_npz(path, variables):
    with open(path, "wb") as file:
        np.savez_compressed(file, **variables)


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    del book["Sheet"]
    book.save(path)


def rewrite_sheet(path, old, new):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w") as target:
        for name, part in parts.items():
            target.writestr(name, part.replace(old, new))


SAVERS = {
    "v4": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
    "npz": save_npz,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.mat"  # the contents decide the format


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("kind", SAVERS)
def test_vectors_and_matrices_are_read_either_way_up(path, kind, turned):
    u, y = (U.T, Y[None]) if turned else (U, Y[:, None])
    SAVERS[kind](path, {"Ts": 4.0, "remark": "pump", "u": u, "y": y})
    recording = read_recording(path, "U", "y", rows="2:-1")
    assert_array_equal(recording.u, U[2:-1])
    assert_array_equal(recording.y[:, 0], Y[2:-1])
    assert recording.input_names == ["u[0]", "u[1]"]
    assert any("20 samples of 2 channels" in note for note in recording.notes) == turned
    assert_array_equal(read_recording(path, [2, "u[1]"]).u, np.c_[Y, U[:, 1]])


@pytest.mark.parametrize("kind", ["v6", "v7", "v7.3"])
def test_the_fields_of_a_struct_are_columns(path, kind):
    SAVERS[kind](path, {"log": {"u": U, "out": {"y": Y}, "name": "rig"}})
    assert_array_equal(read_recording(path, "log.u,log.out.y").u, np.c_[U, Y])


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"u": Y, "y": Y[1:]}, "'u' has 20, 'y' has 19"),
        ({"u": Y, "y": np.where(Y == 3, np.inf, Y)}, "Row 3 of 'y'.*infinite"),
        ({"u": Y, "y": 1.0}, "no column 'y'. The columns are 0 'u'.*not a vector.*'y'"),
        ({"u": 1.0}, "no vector or matrix"),
    ],
)
def test_unusable_variables_are_explained(path, kind, variables, message):
    SAVERS[kind](path, variables)
    with pytest.raises(ValueError, match=message):
        read_recording(path, "u", "y")


@pytest.mark.parametrize("kind", SAVERS)
def test_a_file_cut_short_is_reported(path, kind):
    SAVERS[kind](path, {"u": U})
    whole = path.read_bytes()
    for size in (len(whole) // 2, len(whole) - 30):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut short"):
            read_recording(path, "u")


def test_a_matlab_table_does_not_hide_the_plain_variables(path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    scipy.io.savemat(path, {"y": Y})
    plain = path.read_bytes()
    labels = b"".join(element(1, label) for label in (b"log", b"MCOS", b"table"))
    table = element(14, element(6, struct.pack("<II", 17, 0)) + labels + plain[128:])
    path.write_bytes(plain[:128] + table + plain[128:])
    recording = read_recording(path, "y")
    assert_array_equal(recording.u[:, 0], Y)
    assert "Ignored what is not a vector" in recording.notes[0]


def test_npy_holds_a_vector_a_matrix_or_named_fields(tmp_path):
    path = tmp_path / "data.npy"
    np.save(path, Y.astype(">i2"))
    assert_array_equal(read_recording(path, 0).u[:, 0], Y)
    np.save(path, np.asfortranarray(U))
    assert_array_equal(read_recording(path, "1,0").u, U[:, ::-1])
    np.save(path, np.rec.fromarrays([Y, U[:, 0]], names="y,u"))
    assert_array_equal(read_recording(path, "u,y").u, np.c_[U[:, 0], Y])


def test_pickled_objects_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "data.npy", np.array([Trap(), Trap()]))
    with pytest.raises(ValueError, match="pickled objects"):
        read_recording(tmp_path / "data.npy", 0)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("shape", [(10**12,), (10**9, 10**9)])
def test_a_declared_huge_array_is_refused_before_it_is_read(path, shape):
    with open(path, "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(MemoryLimitError, match="memory limit"):
        read_recording(path, 0)
    with h5py.File(path, "w") as file:
        file.create_dataset("u", shape, "f8", chunks=True)
    with pytest.raises(MemoryLimitError, match="memory limit"):
        read_recording(path, 0)


def test_only_the_chosen_variables_count_against_the_limit(path, monkeypatch):
    monkeypatch.setenv("TNKF_MEMORY_LIMIT", "100kB")
    SAVERS["v7"](path, {"y": Y, "big": np.zeros(50_000)})
    assert len(read_recording(path, "y").u) == 20
    with pytest.raises(MemoryLimitError, match="'big', of shape"):
        read_recording(path, "big")
    SAVERS["v7"](path, {"log": {"big": np.zeros(50_000)}})
    with pytest.raises(MemoryLimitError, match="A variable would take"):
        read_recording(path, "log.big")


def test_hdf5_links_to_other_files_are_not_followed(path, tmp_path):
    save_v73(tmp_path / "other.mat", {"y": Y})
    with h5py.File(path, "w") as file:
        file["u"], file["y"] = Y, h5py.ExternalLink(tmp_path / "other.mat", "y")
    with pytest.raises(ValueError, match="no column 'y'"):
        read_recording(path, "u", "y")


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_integer_wav_is_scaled_to_the_unit_range(path, size):
    full = 2 ** (8 * size - 1)
    levels = [-full, 0, full // 2, full - 1, 1, -1]
    with wave.open(str(path), "wb") as file:
        file.setparams((3, size, 8000, 0, "NONE", ""))
        for level in levels:
            shifted = level + 128 * (size == 1)
            file.writeframes(shifted.to_bytes(size, "little", signed=size > 1))
    assert_array_equal(read_recording(path, "0,1,2").u, np.reshape(levels, (2, 3)) / full)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_floating_point_wav_is_read_as_it_is(path, dtype):
    wavfile.write(path, 8000, U.astype(dtype))
    assert_array_equal(read_recording(path, "0,1").u, U.astype(dtype))


def test_a_short_or_compressed_wav_says_so(path):
    wavfile.write(path, 8000, Y.astype(np.int16))
    whole = path.read_bytes()
    path.write_bytes(whole[:-10])
    assert "cut short" in read_recording(path, 0).notes[0]
    path.write_bytes(whole[:20] + struct.pack("<H", 7) + whole[22:])
    with pytest.raises(ValueError, match="Export it as PCM"):
        read_recording(path, 0)


def test_a_worksheet_is_read_as_a_text_table_is(path):
    day = datetime.datetime(2024, 3, 1)
    rows = [["Pump test"], [], ["time", "u", "y"], [None, "V", "m"]]
    save_workbook(path, Log=[*rows, [day, 1.234, 2], [day, "0,5", None], [day, 3, "#N/A"]])
    recording = read_recording(path, "u,y")
    assert_array_equal(recording.u, [[1.234, 2], [0.5, np.nan], [3, np.nan]])
    assert "row 4 as a row of units" in recording.notes[1]


def test_a_sheet_is_found_by_its_columns_or_by_the_option(path):
    save_workbook(path, About=[["Notes"]], A=[["u", "y"], [1, 2]], B=[["u"], [3]])
    assert read_recording(path, "y").u.tolist() == [[2]]
    assert read_recording(path, "u", sheet="b").u.tolist() == [[3]]
    assert read_recording(path, "u", sheet=1).u.tolist() == [[1]]
    with pytest.raises(ValueError, match="Set sheet to one of 'A', 'B'"):
        read_recording(path, "u")
    with pytest.raises(ValueError, match="no sheet 'C'"):
        read_recording(path, "u", sheet="C")
    with pytest.raises(ValueError, match="Sheet 'A': There is no column 'v'"):
        read_recording(path, "v")


def test_a_formula_gives_its_saved_result_and_is_never_a_silent_gap(path):
    save_workbook(path, Log=[["u", "y"], [1, 2], [3, "=2*A3"]])
    with pytest.raises(ValueError, match=r"Row 3, column 1 .*formula without a saved result"):
        read_recording(path, "y")
    with zipfile.ZipFile(path) as archive:
        short = b"<v />" in archive.read("xl/worksheets/sheet1.xml")
    rewrite_sheet(path, b"<v />" if short else b"<v></v>", b"<v>6</v>")
    assert read_recording(path, "y").u.tolist() == [[2], [6]]


def test_a_sheet_that_understates_its_size_loses_no_rows(path):
    save_workbook(path, Log=[["u"], [1], [2], [3]])
    rewrite_sheet(path, b"A1:A4", b"A1:A2")
    assert read_recording(path, "u").u.tolist() == [[1], [2], [3]]
