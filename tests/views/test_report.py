import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import tnkf_graph as tn
from tests.support import FORMS, assert_close
from tests.views.scenes import AWKWARD_NAME, fitted_model, low_rank_model, used_filter
from tnkf_graph.views.report import write_report

pytestmark = pytest.mark.filterwarnings("error:Glyph")


class Page(HTMLParser):
    """The tags and the text of a report, and the text inside each of its pictures."""

    def __init__(self, model, folder):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", {}
        write_report(model, folder / "report.html")
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert "href" not in attributes
        if "src" in attributes:
            kind, content = attributes["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            svg = ElementTree.fromstring(base64.b64decode(content))
            assert attributes["alt"] not in self.pictures
            self.pictures[attributes["alt"]] = list(svg.itertext())

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("form", FORMS)
def test_a_filters_page_has_its_summary_diagrams_and_paths_and_leaves_it_unchanged(form, tmp_path):
    kf, measurement = used_filter(form, 2)
    before = kf.observe(measurement[0])
    page = Page(kf, tmp_path)
    assert {x.formula for x in kf.equations(*measurement).values()} < set(page.pictures)
    assert "The best contraction tree" in page.pictures
    for words in ("9 (3^2)", form, "cotengra", "best"):
        assert words in page.text
    assert kf.steps == 2
    for now, then in zip(kf.observe(measurement[0]), before, strict=True):
        assert_close(now, then, 1e-14)


def test_a_models_page_has_its_kernels_and_shows_any_name_as_text(tmp_path):
    model = fitted_model()
    page = Page(model, tmp_path)
    assert not page.tags & {"b", "script", "link", "iframe"}
    for name in model.input_names_ + model.output_names_:
        assert name in page.text
    for output in model.output_names_:
        assert AWKWARD_NAME in page.pictures[f"Kernel 1 of {output}"]
        assert f"{AWKWARD_NAME}[t]" in page.pictures[f"Kernel 2 of {output}"]


def test_a_linear_model_has_one_kernel_an_output_and_records_are_plotted(tmp_path):
    page = Page(fitted_model(degree=1, record=True), tmp_path)
    assert [name[:8] for name in page.pictures if "Kernel" in name] == ["Kernel 1"] * 2
    assert "The records" in page.pictures


def test_a_huge_state_is_reported_within_a_small_memory_limit(rng, tmp_path, memory_limit):
    kf = tn.KalmanFilter([41] * 5, outputs=2, prior=[1.0, 2.0], form="sqrt")
    kf.update([rng.standard_normal((100, 41))] * 5, rng.standard_normal((100, 2)), noise=1.0)
    memory_limit("2MB")
    page = Page(kf, tmp_path)
    assert "115,856,201" in page.text
    assert "Left out" not in page.text
    assert "100" in page.pictures["CQ = [C Dᵀ] T⁻ᵀ"]
    assert (tmp_path / "report.html").stat().st_size < 300_000


def test_what_does_not_fit_is_left_out_and_the_page_says_so(tmp_path, memory_limit):
    assert "Left out: 50 sites" in Page(tn.KalmanFilter([2] * 50), tmp_path).text
    kf, _ = used_filter("sqrt", 5)
    memory_limit(100)
    page = Page(kf, tmp_path)
    assert "the memory limit is 100 B" in page.text
    assert "stored rows" in page.text


def test_a_bad_request_leaves_an_earlier_report_as_it_was(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(ValueError, match=r"seen no data|not fitted"):
        write_report(tn.VolterraFilter(), path)
    with pytest.raises(TypeError, match="a VolterraFilter or a KalmanFilter, not str"):
        write_report("model.tnkf", path)
    assert path.read_text() == "earlier"


def test_a_low_rank_models_page_has_its_branches_candidates_and_update(tmp_path):
    page = Page(low_rank_model(), tmp_path)
    assert not page.tags & {"b", "script"}
    assert AWKWARD_NAME in page.pictures["Branches of y"]
    assert {"Kernel 2 of y", "P⁻¹ = P₀⁻¹ + [Cᵀ C] / R"} < set(page.pictures)
    assert "linear, memory 2, feedback 1" in page.text


def test_without_data_the_page_opens_with_a_verdict_and_the_fit_of_the_last_rows(rng, tmp_path):
    u = rng.standard_normal(300)
    with pytest.warns(tn.PoorFitWarning):
        model = tn.VolterraFilter(1, 2).fit(u, np.roll(u, 12))
    page = Page(model, tmp_path)
    assert page.text.index("is useless") < page.text.index("lag 12") < page.text.index("Summary")
    assert "residual" in page.pictures["The fit of y"]
    assert "too few rows" in Page(model.fit(u[:30], u[:30]), tmp_path).text
