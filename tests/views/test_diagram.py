import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import quimb.tensor as qtn
from matplotlib.figure import Figure

import tnkf_graph as tn
from tests.support import FORMS
from tests.views.scenes import (
    AWKWARD_NAME,
    assert_legible,
    equations_of,
    tangle,
    texts_of,
    used_filter,
)

pytestmark = pytest.mark.filterwarnings("error:Glyph")


def centres(figure, name):
    return [text.get_position() for text in figure.axes[0].texts if text.get_text() == name]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sites", [1, 2])
def test_no_labels_overlap_and_no_glyph_is_missing_in_any_equation(form, sites):
    kf, measurement = used_filter(form, sites, updates=1)
    assert_legible(tn.draw(kf.equations(*measurement) | kf.prediction_equations(0.9, 0.1)))


@pytest.mark.parametrize(("form", "name"), [("mpo", "S"), ("downdate", "F"), ("sqrt", "CD")])
def test_fourteen_sites_are_legible(form, name):
    assert_legible(tn.draw(equations_of(form, 14, updates=1)[name]))


def test_chains_and_networks_from_elsewhere_are_legible():
    kf, (c, y, noise) = used_filter()
    state = qtn.MPS_rand_state(3, 2, seed=0)
    networks = [
        kf.covariance,
        kf.update(c, y, noise).gain,
        tn.row_kron_mpo(c),
        tangle(),
        state.H & state,
        qtn.MPO_rand(4, 3, cyclic=True, seed=0),
        qtn.PEPS.rand(2, 3, 2, seed=0),
        qtn.TN_rand_reg(6, 3, 2, seed=1),
        qtn.Tensor(np.ones((2, 2, 3)), ("t", "t", "x")),
        qtn.Tensor(2.0),
    ]
    assert_legible(tn.draw(dict(enumerate(networks))))


def test_sites_stand_in_columns_and_operands_in_rows_of_their_own_colour():
    figure = tn.draw(equations_of("mpo", 4)["S"])
    rows = np.array([centres(figure, name) for name in ("C", "P", "C′")])
    assert rows.shape == (3, 4, 2)
    assert not np.ptp(rows[..., 0], axis=0).any()
    assert not np.ptp(rows[..., 1], axis=1).any()
    assert (np.diff(rows[0, :, 0]) > 0).all()
    assert (np.diff(rows[:, 0, 1]) < 0).all()
    colours = Counter(disc.get_facecolor() for disc in figure.axes[0].patches)
    assert sorted(colours.values()) == [4, 8]


@pytest.mark.parametrize(("form", "name"), [("mpo", "S"), ("mpo", "F"), ("sqrt", "CD")])
def test_the_formula_every_size_and_every_open_leg_are_shown(form, name):
    network = equations_of(form)[name]
    texts = texts_of(tn.draw(network))
    assert network.formula in texts
    assert sorted(int(t) for t in texts if t.isdigit()) == sorted(network.ind_sizes().values())
    shown = str.maketrans("012'", "₀₁₂′")
    assert {index.translate(shown) for index in network.output_inds} <= set(texts)


def test_a_tree_shows_every_tensor_and_the_size_of_every_intermediate():
    network = equations_of("mpo", 5)["S"]
    table = tn.compare_paths(network, ["sweep", "greedy", "operands", "optimal"], max_seconds=0)
    assert_legible(tn.draw(table))
    texts = texts_of(tn.draw(table["operands"]))
    sizes = [int(text.replace(",", "")) for text in texts if text[0].isdigit()]
    assert (len(sizes), max(sizes)) == (14, 9**5)
    assert {name + site for name in ("C", "P", "C′") for site in "₀₁₂₃₄"} <= set(texts)
    with pytest.raises(ValueError, match=r"'optimal' has no path to draw \(skipped"):
        tn.draw(table["optimal"])


def test_a_small_axis_of_the_callers_figure_gets_a_diagram_to_scale():
    figure = Figure(figsize=(6, 2))
    left, right = figure.subfigures(1, 2)[1].subplots(1, 2)
    assert tn.draw(equations_of("mpo", 6)["S"], right) is figure
    assert len(right.texts) > 18
    assert not left.texts
    assert_legible(figure)


def test_names_and_titles_stay_text_even_where_tex_is_on(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        figure = tn.draw({AWKWARD_NAME: tangle()}, tmp_path / "x.svg", title="$\\nope$\x00")
        assert {AWKWARD_NAME, "$\\nope$ "} <= set(texts_of(figure))


def test_panels_are_named_when_their_formulas_do_not_name_them():
    networks = equations_of(sites=1)
    assert "S" not in texts_of(tn.draw(networks))
    assert "before" in texts_of(tn.draw({"before": networks["S"]}))
    wide, tall = (tn.draw(networks, columns=n).get_size_inches() for n in (6, 1))
    assert wide[0] > 4 * tall[0]


def draw_everything(folder):
    networks = {"CD": equations_of("sqrt", 2)["CD"], "tangle": tangle()}
    networks["random bond names"] = qtn.MPS_rand_state(3, 2, cyclic=True)
    networks["tree"] = tn.compare_paths(networks["CD"], "greedy").best
    for kind in ("png", "svg", "pdf"):
        tn.draw(networks, Path(folder) / f"diagram.{kind}", dpi=40)


def test_another_process_writes_the_same_bytes_without_pyplot(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    ours.mkdir()
    theirs.mkdir()
    draw_everything(ours)
    script = (
        "import sys; from tests.views.test_diagram import draw_everything; "
        "draw_everything(sys.argv[1]); assert 'matplotlib.pyplot' not in sys.modules"
    )
    environment = os.environ | {"PYTHONHASHSEED": "123", "SOURCE_DATE_EPOCH": "86400"}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", script, theirs], cwd=root, env=environment, check=True)
    for kind, signature in {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}.items():
        content = (ours / f"diagram.{kind}").read_bytes()
        assert content.startswith(signature)
        assert content == (theirs / f"diagram.{kind}").read_bytes()


def test_a_notebook_shows_the_figure():
    assert tn.draw(tangle())._repr_png_().startswith(b"\x89PNG")


def test_bad_targets_are_refused_and_leave_no_file(tmp_path):
    with pytest.raises(ValueError, match=r"End the name with \.png, \.svg or \.pdf"):
        tn.draw(tangle(), tmp_path / "x.txt")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        tn.draw(tangle(), tmp_path / "missing" / "x.png")
    with pytest.raises(TypeError, match="a file name, a matplotlib axis or None, not Figure"):
        tn.draw(tangle(), Figure())
    with pytest.raises(ValueError, match="nothing to draw"):
        tn.draw({}, tmp_path / "x.png")
    with pytest.raises(ValueError, match="columns must be a whole number"):
        tn.draw({"x": tangle()}, tmp_path / "x.png", columns=0)
    assert not list(tmp_path.iterdir())
