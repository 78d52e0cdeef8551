"""The manual's examples run, its links resolve, and its reference is complete."""

import inspect
import os
import re
from pathlib import Path

import matplotlib
import pytest
from r_support import needs

import cpstats as cps

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NEEDS_R = "# needs R"


def blocks_of(page):
    """Return each Python block, padded so that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    return ["\n" * text.count("\n", 0, m.start(2)) + m[2] for m in FENCE.finditer(text) if m[1] == "python"]


def uses_r(block):
    return block.lstrip().startswith(NEEDS_R)


def runs():
    for page in PAGES:
        blocks = blocks_of(page)
        if not all(map(uses_r, blocks)):
            yield pytest.param(page, False, id=page.name)
        if any(map(uses_r, blocks)):
            yield pytest.param(page, True, id=f"{page.name} with R", marks=pytest.mark.r)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize(("page", "with_r"), list(runs()))
def test_the_examples_run(page, with_r, tmp_path, monkeypatch):
    if with_r:
        # Starting R changes this variable, which can break the worker processes of later tests.
        monkeypatch.setenv("LD_LIBRARY_PATH", os.environ.get("LD_LIBRARY_PATH", ""))
        needs("strucchange")
    matplotlib.use("Agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    try:
        for block in blocks_of(page):
            if with_r or not uses_r(block):
                exec(compile(block, str(page), "exec"), namespace)
    finally:
        pyplot.close("all")


def prose_of(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    links = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose_of(page)))
    for link in (link for link in links if not re.match(r"[a-z]+:", link)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor and target.suffix == ".md":
            assert anchor in anchors_of(target), link


def names_in(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def test_the_reference_names_everything_public():
    named = names_in(prose_of(ROOT / "docs" / "api.md"))
    assert not {*cps.__all__, *cps.simulate.__all__, *cps.metrics.__all__} - named


@pytest.mark.parametrize("name", ["ChangeResult", "ChangeTest", "FusedResult", "BatchResult"])
def test_the_reference_names_every_attribute_of_a_result(name):
    section = prose_of(ROOT / "docs" / "api.md").split(f"## `{name}`\n")[1].split("\n## ")[0]
    result = getattr(cps, name)
    public = {a for a in (*dir(result), *inspect.get_annotations(result)) if not a.startswith("_")}
    assert not public - names_in(section)
