"""The manual's links lead somewhere, and its reference agrees with the code."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import tnkf_graph as tn

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = (ROOT / "docs" / "api.md").read_text("utf-8")


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    texts = (re.sub(r"\]\(.*?\)", "", heading).lower() for heading in headings)
    return {re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in texts}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_anchors_resolve(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def documented_calls():
    """Each call in the reference, with the function or the method that it stands for."""
    for section in REFERENCE.split("\n## ")[1:]:
        title = re.match(r"\[`(\w+)`", section)
        for call, name in re.findall(r"`((\w+)\([^`]*\))`", section):
            if name not in ("step", "copy"):  # a stepper's
                owner = tn if name in tn.__all__ else getattr(tn, title[1])
                yield pytest.param(call, getattr(owner, name), id=name)


@pytest.mark.parametrize(("call", "function"), list(documented_calls()))
def test_the_reference_gives_the_real_signature(call, function):
    """Options after the star may be listed without their defaults."""
    written = ast.parse(f"def {call}: pass").body[0].args
    real = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    assert [a.arg for a in written.args] == [p.name for p in real if p.kind != p.KEYWORD_ONLY]
    assert [a.arg for a in written.kwonlyargs] == [p.name for p in real if p.kind == p.KEYWORD_ONLY]
    defaults = [None] * (len(written.args) - len(written.defaults)) + written.defaults
    for parameter, default in zip(real, defaults + written.kw_defaults, strict=True):
        assert default is None or ast.literal_eval(default) == parameter.default, parameter.name
