import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import tnkf_graph as tn
from tests.storage.compiled import COMPILER, compiled, needs_compiler
from tests.volterra.plants import KINDS, fitted, free_run, fresh, hammerstein
from tests.volterra.records import QUICK
from tnkf_graph.cli import main


def exported(model, folder):
    tn.export(model, folder / "rig.c")
    return compiled(folder / "rig.c")


def assert_matches(run, model, u, y, given):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tn.FilterWarning)
        expected = free_run(model, u, y, given)
    latency, size = model.snapshot().structure.ahead, np.nanstd(expected, axis=0)
    outputs = run(u, y, given)[0][given + latency :]
    wanted = expected[given : len(y) - latency]
    np.testing.assert_allclose(outputs / size, wanted / size, rtol=0, atol=1e-9)


@needs_compiler
@pytest.mark.parametrize("kind", KINDS)
def test_it_matches_predict_from_any_start_through_gaps_and_beyond_the_range(kind, tmp_path):
    model, (u, y) = fitted(kind), fresh(kind, 300)
    run = exported(model, tmp_path)
    for given in (0, 1, 9):
        assert_matches(run, model, u, y, given)
    assert not run(u, y)[1].any()
    if u is not None:
        louder = u + 1.5 * (u - u.mean(axis=0))
        assert_matches(run, model, louder, y, 0)
        assert set(run(louder, y)[1]) == {0, 1}
        u[100] = y[8] = np.nan
        assert_matches(run, model, u, y, 9)


@needs_compiler
@pytest.mark.parametrize(
    "model", [tn.VolterraFilter(3, 2, feedback=2), tn.LowRankVolterra(2, 1, 2, 1)], ids=type
)
def test_a_model_of_exact_data_gives_the_system_itself(model, tmp_path):
    run, (u, y) = exported(model.fit(*hammerstein(500)), tmp_path), hammerstein(2000, 1)
    assert_matches(run, model, u, y, 2)
    np.testing.assert_allclose(run(u, y, 2)[0][2:200], y[2:200], atol=1e-4)


@needs_compiler
def test_stored_rows_that_cancel_each_other_cost_no_digits(tmp_path):
    model = tn.VolterraFilter(4, 2, feedback=2).fit(*hammerstein(1000, noise=0.01))
    u, y = hammerstein(1000, 1)
    outputs = exported(model, tmp_path)(u, y, 2)[0]
    np.testing.assert_allclose(outputs[2:], model.predict(u, y[:2])[2:], rtol=0, atol=1e-10)


@needs_compiler
def test_a_run_that_blows_up_says_so(tmp_path):
    model = fitted("full, no input")
    with pytest.raises(tn.DivergenceError) as caught:
        model.predict(30, [2.0, 2.0])
    statuses = exported(model, tmp_path)(None, np.full(30, 2.0), 2)[1]
    assert np.flatnonzero(statuses == 2).tolist() == list(range(caught.value.sample, 30))


@needs_compiler
@pytest.mark.skipif(not shutil.which("nm"), reason="no nm to list an object's symbols")
def test_it_has_no_writable_data_allocates_nothing_and_exports_three_functions(tmp_path):
    tn.export(fitted("low-rank, several"), tmp_path / "rig.c")
    subprocess.run([COMPILER, "-std=c99", "-c", "rig.c"], cwd=tmp_path, check=True)
    listing = subprocess.check_output(["nm", "-P", "rig.o"], cwd=tmp_path, text=True)
    kinds = {line.split()[0].lstrip("_"): line.split()[1] for line in listing.splitlines()}
    assert {n for n, kind in kinds.items() if kind == "T"} == {"rig_init", "rig_start", "rig_step"}
    assert not set(kinds.values()) & set("bBdDC")
    needed = [name for name, kind in kinds.items() if kind == "U"]
    assert all(re.match("fabs|isnan|mem(cpy|set|move)|stack_chk|GLOBAL", n) for n in needed)


@needs_compiler
@pytest.mark.parametrize(
    ("stem", "name"),
    [("2 é-tank", "model_2_e_tank"), ("int", "int"), ("水", "model"), ("a'b $c", "a_b_c")],
)
def test_any_names_stay_text_and_make_identifiers(stem, name, tmp_path, rng):
    names = ["a */ b /* c", "a??/\nb\\", "A B", "a-b", "", "Température [°C]", "\u202e$x%s"]
    u = pd.DataFrame(rng.standard_normal((60, len(names))), columns=names)
    y = u.sum(axis=1).rename("*/*")
    model = tn.VolterraFilter(1, 1, **QUICK).fit(u, y)
    tn.export(model, tmp_path / f"{stem}.c")
    outputs = compiled(tmp_path / f"{stem}.c", name)(u, y)[0]
    np.testing.assert_allclose(outputs, model.predict(u), atol=1e-9)
    header = (tmp_path / f"{stem}.h").read_text(encoding="utf-8")
    assert f'{name.upper()}_U_5_TEMPERATURE_C = 5, /* "Température [°C]" */' in header


def test_the_command_writes_both_files_and_the_same_bytes_each_time(tmp_path, capsys):
    model = fitted("low-rank")
    tn.save(model, tmp_path / "rig.tnkf")
    tn.export(model, tmp_path / "rig.c")
    before = [(tmp_path / name).read_bytes() for name in ("rig.c", "rig.h")]
    (tmp_path / "out").mkdir()
    assert not main(["export", str(tmp_path / "rig.tnkf"), str(tmp_path / "out" / "rig.c")])
    assert [(tmp_path / "out" / name).read_bytes() for name in ("rig.c", "rig.h")] == before
    assert "rig.h" in capsys.readouterr().err


def test_what_cannot_be_written_as_c_leaves_no_file(tmp_path):
    path = tmp_path / "rig.c"
    with pytest.raises(ValueError, match="Only a Volterra model"):
        tn.export(tn.KalmanFilter([2, 2]), path)
    with pytest.raises(ValueError, match="C holds the whole model"):
        tn.export(fitted("full"), path, orders=[1])
    with pytest.raises(ValueError, match="has seen no data"):
        tn.export(tn.LowRankVolterra(), path)
    (tmp_path / "rig.h").mkdir()
    with pytest.raises(OSError, match=r"rig\.h: it is a folder"):
        tn.export(fitted("full"), path)
    assert [item.name for item in tmp_path.iterdir()] == ["rig.h"]
