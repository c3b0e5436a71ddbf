import shlex
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import tnkf_graph as tn
from tests.cli.rig import FIXED, NAMES, Trickle, library_model, signals, write_rig
from tests.support import FORMS, assert_close
from tnkf_graph.cli import fit, main
from tnkf_graph.storage.csv_writer import write_csv

U, Y = signals()
PAPER = f"{FIXED} --scale none"


def assert_same_model(path, expected, tol=1e-9):
    assert_close(tn.load(path).kernel(2), expected.kernel(2), tol)


def printed_command(err):
    return shlex.split(err.splitlines()[-1].rpartition(": tnkf ")[2])


def piped(path="rig.csv"):
    return Trickle(Path(path).read_bytes())


@pytest.fixture
def at_report(monkeypatch):
    """Calls a function when the estimator reports its progress for the n-th time."""

    def arrange(count, action):
        reports, hear = iter(range(1, 10**6)), fit._Fitting._hear

        def hear_and_act(*arguments, **options):
            hear(*arguments, **options)
            if next(reports) == count:
                action()

        monkeypatch.setattr(fit._Fitting, "_hear", hear_and_act)

    return arrange


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("form", FORMS)
def test_fit_saves_the_model_that_the_library_would_learn(tnkf, form):
    result = tnkf(
        f"fit rig.csv --input A,1 --output y,z {FIXED} --form {form} --rows -90: --save m"
    )
    model = tn.load("m")
    assert (model.input_names_, model.output_names_) == (["a", "b"], ["y", "z"])
    assert_same_model("m", library_model(form=form).fit(U[-90:], Y[-90:]))
    assert [line.split("  ")[0] for line in result.out.splitlines()] == list(model.summary())


def test_every_flag_reaches_its_parameter(tnkf):
    tnkf(
        f"fit rig.csv {NAMES} --rows :40 --save m --degree 1,2 --memory 2 --feedback 0,1 --form "
        "downdate --prior 1,2 --noise 0.1 --decay 0.8 --drift 1e-6 --block 7 --budget 50 --scale "
        "none --tol 1e-9 --max-bond 30 --jobs 1"
    )
    assert tn.load("m").get_params() == tn.VolterraFilter().get_params() | {
        **{"degree": [1, 2], "memory": 2, "feedback": [0, 1], "form": "downdate", "prior": [1, 2]},
        **{"noise": 0.1, "decay": 0.8, "drift": 1e-6, "block": 7, "budget": 50, "scale": False},
        **{"tol": 1e-9, "max_bond": 30, "n_jobs": 1, "record": False},
    }


def test_fit_prints_what_it_chose(tnkf):
    out = tnkf("fit rig.csv --input a,b --output y --degree 1,3 --memory 3 --save m").out
    assert "3 (chosen from 1, 3)" in out
    assert tn.load("m").predict(U).shape == (300,)


def test_the_readers_options_and_notes_pass_through(tnkf):
    lines = ["Стенд", "ток;1", *(f"{a:.3f};{y:.3f}".replace(".", ",") for a, y in U)]
    Path("odd.txt").write_text("\n".join(lines), encoding="cp1251")
    options = "--encoding cp1251 --delimiter semicolon --decimal comma --header 2"
    assert (
        "odd.txt: "
        in tnkf(f"fit odd.txt --input 0 --output 1 {options} {FIXED} --noise 1 --save m").err
    )
    assert tn.load("m").input_names_ == ["ток"]


def test_several_files_are_experiments_each_with_its_output_file_and_rows(tnkf):
    other_u, other_y = signals(80, seed=1)
    for name, values in {"u1": U, "y1": Y, "u2": other_u, "y2": other_y}.items():
        write_csv(name, ["I", "Q"], values)
    files = "u1 --output-file y1 --rows 10:100 u2 --output-file y2 --rows :"
    tnkf(f"fit {files} --input I,Q --output I,Q {FIXED} --save m")
    assert_same_model("m", library_model().fit([U[10:100], other_u], [Y[10:100], other_y]))


def test_standard_input_is_learnt_chunk_by_chunk(tnkf, monkeypatch):
    sizes, partial_fit = [], tn.VolterraFilter.partial_fit

    def counting(model, u, y, **options):
        sizes.append(len(u))
        return partial_fit(model, u, y, **options)

    monkeypatch.setattr(tn.VolterraFilter, "partial_fit", counting)
    tnkf(f"fit - {NAMES} {PAPER} --save m", stdin=piped())
    assert sum(sizes) == 300
    assert max(sizes) < 100
    assert_same_model("m", library_model(scale=False).fit(U, Y), 1e-7)


def test_resume_continues_the_lags_with_the_models_columns_and_file(tnkf):
    tnkf(f"fit rig.csv {NAMES} {PAPER} --rows :120 --save m")
    tnkf("fit rig.csv --resume m --rows 120: --new-record --save apart")
    tnkf("fit rig.csv --resume m --rows 120: --degree 2 --input b,a")
    assert_same_model("m", library_model(scale=False).fit(U, Y), 1e-7)
    apart = library_model(scale=False).fit([U[:120], U[120:]], [Y[:120], Y[120:]])
    assert_same_model("apart", apart, 1e-7)


def test_resume_finds_unnamed_columns_by_position_and_says_when_experiments_change(tnkf):
    np.savetxt("plain.dat", np.hstack([U, Y]))
    tnkf(f"fit plain.dat --input 1,0 --output 3 {FIXED} --save m")
    assert "was 1 and is now 2" in tnkf("fit plain.dat plain.dat --resume m --drift 1e-6").err
    assert (tn.load("m").rows_seen_, tn.load("m").drift) == ((300, 300), 1e-6)


def test_resume_fits_an_estimator_that_was_saved_unfitted(tnkf):
    tn.save(library_model(), "m")
    assert "Give --input and --output" in tnkf("fit rig.csv --resume m", 1).err
    tnkf(f"fit rig.csv --resume m {NAMES} --memory 2 --noise 0.2")
    assert_same_model("m", library_model(memory=2, noise=0.2).fit(U, Y))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_printed_command_finishes_an_interrupted_fit_bit_for_bit(tnkf, at_report, number):
    Path("rig.csv").rename("my rig.csv")
    flags = f"{NAMES} {FIXED} --form downdate --block 20 --drift 1e-5 --rows -250: --header 1"
    line = ["fit", "my rig.csv", *flags.split(), "--save"]
    tnkf([*line, "whole"])
    command = [*line, "m"]
    for rows in (62, 122):
        at_report(3, lambda: signal.raise_signal(number))
        result = tnkf(command, 128 + number)
        assert f"Saved the first {rows} rows to m" in result.err
        assert not result.out
        command = printed_command(result.err)
    tnkf(command)
    assert_same_model("m", tn.load("whole"), tol=0)


def test_an_interrupted_fit_of_several_files_continues_each(tnkf, at_report):
    write_rig("short.csv", *signals(25, seed=1))
    line = f"fit rig.csv short.csv {NAMES} {FIXED} --form downdate --block 30 --save"
    tnkf(f"{line} whole")
    at_report(2, ctrl_c)
    command = printed_command(tnkf(f"{line} m", 130).err)
    assert command[-2:] == ["--skip", "39,25"]
    tnkf(command)
    assert_same_model("m", tn.load("whole"), 1e-7)


@pytest.mark.parametrize("record", ["", "--new-record"])
@pytest.mark.parametrize("source", ["rig.csv", "-"])
def test_an_interrupted_resume_counts_rows_from_its_own_data(
    tnkf, fitted, at_report, source, record
):
    line = f"fit {source} --resume m --rows 200: --block 10 {record} --save"
    tnkf(f"{line} whole", stdin=piped())
    at_report(4, ctrl_c)
    tnkf(printed_command(tnkf(f"{line} part", 130, stdin=piped()).err), stdin=piped())
    assert tn.load("m").rows_seen_ == (200,)
    assert tn.load("part").rows_seen_ == tn.load("whole").rows_seen_
    assert_same_model("part", tn.load("whole"))


def test_ctrl_c_while_tuning_says_that_there_is_nothing_to_save(tnkf, at_report):
    Path("m").write_text("earlier")
    at_report(1, ctrl_c)
    err = tnkf(f"fit rig.csv {NAMES} --degree 2 --memory 2 --save m", 130).err
    assert "while choosing the settings, so there is nothing to save" in err
    assert Path("m").read_text() == "earlier"


def test_a_second_ctrl_c_does_not_stop_the_saving(tnkf, at_report, monkeypatch):
    monkeypatch.setattr("tnkf_graph.cli.checkpoints.save", lambda *a: (ctrl_c(), tn.save(*a)))
    at_report(1, ctrl_c)
    tnkf(f"fit rig.csv {NAMES} {FIXED} --form downdate --save m", 130)
    assert tn.load("m").rows_seen_ == (102,)


def test_a_checkpoint_survives_a_crash_and_can_be_continued(tnkf, at_report):
    line = f"fit rig.csv {NAMES} {FIXED} --form downdate"
    assert "Checkpoint" not in tnkf(f"{line} --checkpoint 0 --save whole").err
    at_report(1, lambda: sys.exit(9))
    command = printed_command(tnkf(f"{line} --checkpoint 1e-9 --save m", 9).err)
    assert tn.load("m").rows_seen_ == (102,)
    tnkf(command)
    assert_same_model("m", tn.load("whole"), tol=0)


def test_a_checkpoint_that_fails_does_not_end_the_fit(tnkf, monkeypatch):
    def full(model, path):
        raise OSError("The disk is full.")

    monkeypatch.setattr("tnkf_graph.cli.checkpoints.save", full)
    assert "the fit goes on" in tnkf(f"fit rig.csv {NAMES} {FIXED} --checkpoint 1e-9 --save m").err
    assert tn.load("m").rows_seen_ == (300,)


def test_a_bad_cell_in_a_stream_keeps_both_the_work_and_the_earlier_model(tnkf, fitted):
    earlier, stream = Path("m").read_bytes(), Path("rig.csv").read_bytes() + b"1,2,ERR,4\r\n"
    err = tnkf(f"fit - {NAMES} {PAPER} --save m", 1, stdin=Trickle(stream)).err
    assert "'ERR' is not a number" in err
    assert Path("m").read_bytes() == earlier
    tnkf(printed_command(err), stdin=piped())
    assert_same_model("m", library_model(scale=False).fit(U, Y), 1e-7)


def test_a_stream_too_short_to_learn_from_saves_nothing(tnkf):
    err = tnkf(f"fit - {NAMES} {FIXED} --rows :2 --save m", 1, stdin=piped()).err
    assert "None of the 2 rows" in err
    assert not Path("m").exists()


def test_a_terminal_gets_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(f"fit rig.csv {NAMES} {FIXED} --save m".split()) == 0
    out, err = capsys.readouterr()
    assert "learning: " in err
    assert "learning: " not in out


@pytest.mark.parametrize(("flag", "delay"), [("1", (1, 1)), ("-1,2", (-1, 2))])
def test_a_delay_is_one_number_or_one_for_each_input(tnkf, flag, delay):
    tnkf(f"fit rig.csv {NAMES} {FIXED} --delay {flag} --save m")
    assert tn.load("m").delay_ == delay
