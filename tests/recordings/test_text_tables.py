import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tnkf_graph.errors import MemoryLimitError
from tnkf_graph.recordings.reading import read_recording

NAN = np.nan
CLEAN = "u,y\n1.5,-2\n3,4.25\n5,6\n"
VALUES = [[1.5, -2], [3, 4.25], [5, 6]]


@pytest.fixture
def read(tmp_path):
    def read(text, inputs="u,y", outputs=None, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_recording(path, inputs, outputs, **options)

    return read


def said(recording):
    return " ".join(recording.notes)


def test_a_clean_file_gives_arrays_names_and_no_notes(read):
    recording = read(CLEAN, "u", "y")
    assert_array_equal(recording.u, [[1.5], [3], [5]])
    assert_array_equal(recording.y, [[-2], [4.25], [6]])
    assert (recording.input_names, recording.output_names, recording.notes) == (["u"], ["y"], [])
    assert read(CLEAN, "u").y is None


@pytest.mark.parametrize("columns", ["u,y", "0,1"])
@pytest.mark.parametrize(
    ("text", "note"),
    [
        ('"u","y","Ts",\n1.5,-2,4,\n3,4.25,,\n5,6,,\n\n', ""),
        ("u,y,Ts\n1.5,-2,4\n3,4.25\n5,6\n", "lacking on lines 3, 4"),
        ('u,y\n"1,5",-2\n3,"4,25"\n5,6', ""),
        ("u,\ty\n1.5,\t-2\n3,\t4.25\n5,\t6\n", ""),
        ("u y\n1,5 -2\n3,0 4,25\n5,0 6,0\n", ""),
        ("u|y\n1.5|-2\n3|4.25\n5|6\x1a", ""),
        ("u,y\n0.15D+01,−2\n３,\xa04.25\n+5.,6e0\n", ""),
        ("sep=;\n U ; Y \n1,5;-2\n3;4,25\n5;6\n", ""),
        ("# u y\n1.5 -2\n3 4.25\n5 6\n", "names from line 1"),
        ("Rig 3, March\nRate,1000\n\nu,y\n1.5,-2\n3,4.25\n5,6\n", "Skipped 2 lines above"),
        ("Pump test,\n,\nu,y\nV,m/s\n1.5,-2\n3,4.25\n5,6\n", "line 4 as a row of units"),
        ('u,y\n# a "comment\n1.5,-2\n% more\n3,4.25\n5,6\n', "comments on lines 2, 4"),
        ("u,y\n1.5,-2\n\n3,4.25\n5,6\n", "blank line 3"),
        (CLEAN + ",\n,\n", "lines 5, 6 at the end"),
        ('u,y,remark\n1.5,-2,"a\nb"\n3,4.25,see 1 2; 3\n5,6,\n', "joins line 2"),
        (CLEAN.replace("\n", "\r\r\n"), ""),
        (CLEAN.encode("utf-16-be"), "utf-16-be"),
        ("u,y,é\n1.5,-2,\n3,4.25,\n5,6,\n".encode("cp1252"), "Windows-1252"),
    ],
)
def test_files_as_people_save_them_match_the_clean_one(read, text, note, columns):
    recording = read(text, columns)
    assert_array_equal(recording.u, VALUES)
    assert note in said(recording) if note else not recording.notes


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("# note\nu,y\n1,2\n\n3,oops\n4,5\n", "u,y", r"Line 5, column 1 \('y'\): 'oops' is not a"),
        ("u,y\n1,oops\n3,4\n5,6\n", "0,1", "Line 2, column 1"),
        ("u,y\nERR,ERR\n3,4\n5,6\n", "u,y", "Line 2, column 0"),
        ("u,y\nERR,ERR\n3,4\n5,6\n", "0,1", "Line 2, column 0"),
        ("y\n1.5x\n3\n5\n", "0", "Line 2, column 0"),
        ("1.5x\n3\n5\n", "0", "Line 1 could be a header or data"),
        ("1,oops\n3,4.5\n5,6\n", "0,1", "Line 1 could be a header or data: in column 1, 'oops'"),
        ("u,y\n1,2\n#DIV/0!,4\n5,6\n", "u,y", "Line 3, column 0"),
        ("u,y\n1,2\n3,-inf\n", "u,y", "Line 3, column 1.*infinite"),
        ("u,y\n1,2\n3,1e999\n", "u,y", "Line 3, column 1.*infinite"),
        ("u,y\n1,2\n3,1_0\n", "u,y", "'1_0' is not a number"),
        ("u,y\n1,2\nu,y\n3,4\n", "u,y", "Line 3, column 0"),
        ("t,y\n10:00,2\n10:01,4\n", "t", "dates or times"),
        ("t,y\n1,2\n2,4\nTotal,6\n", "y", "Line 4 is labelled 'Total'"),
        ("u,y\n1,2\n3\n5,6\n", "u,y", "Line 3 has 1 cell, but the header on line 1 has 2"),
        ("u,y\n1,2\n3,4,9\n5,6\n", "u", "Line 3 has 3 cells"),
        ("u,y\n1,5,2,5\n3,5,4,5\n", "0,1", "Line 2 has 4 cells"),
        ("1 2 3\n4 6\n7 8 9\n", "0", "Line 2 has 2 cells, but other lines have 3"),
        ("1\n3,4.5\n5,6\n", "0,1", "Line 1 has 1 cell"),
        ('u,y,n\n1,2,\n3,4,"oh\n5,6,\n', "u,y", "line 3 is never closed"),
        ("u\ty\n1,234\t2\n5,678\t3\n", "u", "Line 2.*'1,234' is ambiguous.*Set decimal"),
        ("u;y\n1.234;2\n5.678;3\n", "u", "'1.234' is ambiguous"),
        ("u;y\n1,5;2,5\n1.5;3\n", "u,y", "Line 3.*decimal comma"),
        ("1,5\n2,25\n", "0", "Line 1 is ambiguous.*delimiter.*decimal"),
        ("u,y\n", "u", "no rows of data"),
        ("", "u", "it is empty"),
        ('{"u": [1, 2]}', "u", "JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(200), "u", "old Excel file"),
        (b"\x80\x04\x95", "u", "pickle"),
        (bytes(range(256)), "u", "binary data"),
        (CLEAN, "v", "no column 'v'. The columns are 0 'u', 1 'y'"),
        (CLEAN, [2], "no column 2"),
        (CLEAN, [-1], "no column -1"),
        ("1.5,2\n", "u", "no names: give a position from 0 to 1"),
        ("Ab,aB\n1,2\n", "ab", "ambiguous: it matches columns 0 'Ab', 1 'aB'"),
    ],
)
def test_a_fault_is_reported_with_its_place_and_cause(read, text, columns, message):
    with pytest.raises(ValueError, match=rf"data\.csv: .*{message}"):
        read(text, columns)


@pytest.mark.parametrize(
    ("text", "columns", "options", "expected"),
    [
        ("u\ty\n1,234\t2\n", "u", {"decimal": "comma"}, [[1.234]]),
        ("u\ty\n1,234\t2\n", "u", {"decimal": "."}, [[1234]]),
        ("t;u\n0,5;1,234\n", "u", {}, [[1.234]]),
        ("u;y\n1.234,5;2.000\n", "u,y", {}, [[1234.5, 2000]]),
        ("u\n1,5\n2\n", "u", {}, [[1.5], [2]]),
        ("1,5\n2,25\n", "0", {"decimal": "comma"}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", "0", {"delimiter": "comma"}, [[1], [2]]),
        ("1,5\n2,25\n", "0,1", {}, [[1, 5], [2, 25]]),
        ("t,1,2\n0,7,8\n", [2], {"header": "1"}, [[8]]),
        ("1,oops\n3,4\n", [0], {"header": "none"}, [[1], [3]]),
        (",0,1\n0,7.5,8\n1,9,10\n", [1, 2], {}, [[7.5, 8], [9, 10]]),
        ("u:y\n1:2\n", "y", {"delimiter": ":"}, [[2]]),
        ("ток,y\n1,2\n".encode("cp1251"), "ТОК", {"encoding": "cp1251"}, [[1]]),
        ("Höhe,n\n1,".encode() + b"\xe9\n", "höhe", {}, [[1]]),
        ("v,V\n1,2\n", "V,v", {}, [[2, 1]]),
        ('"Force, N",y\n1,2\n', "y,force, n", {}, [[2, 1]]),
        ("Time (s) Level (m)\n0 1.5\n1 2.5\n", "level (m)", {}, [[1.5], [2.5]]),
        ("5V,12V\n1,2\n3,4\n", "5v", {}, [[1], [3]]),
        ("t,u,y\ns,V,1\n0,1,2\n", "u,y", {}, [[1, 2]]),
        pytest.param("# c\n" * 500 + "u,y\n1,2\n", "u", {}, [[1]], id="long comments"),
        pytest.param("x\n" * 500 + "u,y\n1,2\n", "u", {"header": 501}, [[1]], id="long title"),
        ("#,u\n#1,7\n#2,8\n", "u", {}, [[7], [8]]),
    ],
)
def test_evidence_or_an_option_settles_what_is_ambiguous(read, text, columns, options, expected):
    assert_array_equal(read(text, columns, **options).u, expected)


@pytest.mark.parametrize("marker", ["", " ", "NaN", "nan", "NA", "#N/A", "null", '""'])
def test_a_missing_value_is_nan_and_keeps_its_row(read, marker):
    recording = read(f"u,y\n{marker},{marker}\n{marker},2\n3,{marker}\n")
    assert_array_equal(recording.u, [[NAN, NAN], [NAN, 2], [3, NAN]])


def test_a_blank_line_in_a_single_column_is_a_missing_sample(read):
    recording = read("y\n\n1\n\n3\n\n", "y")
    assert_array_equal(recording.u[:, 0], [NAN, 1, NAN, 3])
    assert "lines 2, 4 as missing" in said(recording)
    assert "line 6 at the end" in said(recording)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (",\n1,3.5\n4,5\n", "empty lines above line 2"),
        ("0,1\n0.5,0.25\n0.1,0.2\n", "set header to 1"),
        ("u,y\nlow,high\n1,2\n", "names from line 2"),
        ("1.5,2,3,4,5,6,7\n", "Time must run down"),
        ("u,y\n1,\n2,\n", "Every value of 'y' is missing"),
    ],
)
def test_a_doubtful_reading_is_never_silent(read, text, note):
    assert note in said(read(text, "0,1"))


def test_what_first_appears_far_down_a_file_is_still_understood(read):
    recording = read(("0;\n" * 40_000 + "0,5;2;\n# é\n1;1\n").encode("cp1252"), "0,1")
    assert_array_equal(recording.u[-3:], [[0, NAN], [0.5, 2], [1, 1]])
    with pytest.raises(ValueError, match="Line 40002, column 1"):
        read("u,y\r\n" + "0,1\r\n" * 40_000 + "2,x\r\n")


@pytest.mark.parametrize(
    ("rows", "kept"),
    [("1:3", slice(1, 3)), (":2", slice(2)), ("-2:", slice(-2, None)), (slice(1, -1), slice(1, 2))],
)
def test_rows_count_as_python_does(read, rows, kept):
    assert_array_equal(read("Title\n" + CLEAN, rows=rows).u, VALUES[kept])


def test_rows_can_leave_out_a_footer(read):
    assert_array_equal(read(CLEAN + "End of log\n", rows=":-1").u, VALUES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "0:4"}, "beyond the data, which has 3 rows"),
        ({"rows": "-4:"}, "beyond the data"),
        ({"rows": "2:2"}, "selects nothing"),
        ({"rows": "3:"}, "selects nothing"),
        ({"rows": slice(0, 3, 2)}, "without a step"),
        ({"rows": "1-2"}, "rows must be a range"),
        ({"header": 0}, "counting from 1"),
        ({"header": 9}, "header is 9"),
        ({"encoding": "hex"}, "not a text encoding"),
        ({"decimal": ";"}, "not a decimal mark"),
        ({"delimiter": "ab"}, "cannot separate cells"),
        ({"outputs": []}, "outputs must list columns"),
        ({"outputs": [1.5]}, "names or positions"),
        ({"output_file": "y.csv"}, "without outputs"),
    ],
)
def test_a_bad_argument_is_refused(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)


def test_outputs_come_from_a_second_file_of_the_same_length(read, tmp_path):
    other = tmp_path / "y.txt"
    other.write_text("7\n8\n9\n")
    recording = read(CLEAN, "u", 0, output_file=other, rows="1:")
    assert_array_equal(np.hstack([recording.u, recording.y]), [[3, 8], [5, 9]])
    other.write_text("7\n8\n")
    with pytest.raises(ValueError, match=r"has 3 rows of data, but .*y\.txt has 2"):
        read(CLEAN, "u", 0, output_file=other, rows=":2")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"Cannot open .*absent\.csv"):
        read_recording(tmp_path / "absent.csv", 0)


def test_a_table_past_the_memory_limit_is_refused(read, monkeypatch):
    monkeypatch.setenv("TNKF_MEMORY_LIMIT", "10kB")
    with pytest.raises(MemoryLimitError, match="Set rows"):
        read("u,y\n" + "1,2\n" * 1000)
    assert len(read("u,y\n" + "1,2\n" * 1000, rows=":100").u) == 100


def test_a_counter_before_a_decimal_comma_is_not_taken_for_thousands(tmp_path):
    path = tmp_path / "table.txt"
    path.write_text("0 345,58\n1 821,61\n2 330,43\n")
    assert read_recording(path, [0, 1]).u.tolist() == [[0, 345.58], [1, 821.61], [2, 330.43]]


@pytest.mark.parametrize("rows", ["1:3", ":2"])
def test_rows_that_are_left_out_can_show_the_decimal_mark(read, rows):
    lines = ["1,250;2", "3,500;4"]
    lines.insert(0 if rows == "1:3" else 2, "0,5;1")
    assert read("\n".join(["u;y", *lines, ""]), "u", rows=rows).u.tolist() == [[1.25], [3.5]]
