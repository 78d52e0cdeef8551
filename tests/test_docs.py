"""The manual's examples run, its links resolve, and its reference is complete. `.ci/run` builds the site."""

import doctest
import inspect
import os
import re
from pathlib import Path

import matplotlib
import pytest
from r_support import needs

import cpstats as cps
import r_compat
from cpstats.results.references import citations

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.glob("*.md"))]
FENCE = re.compile(r"^```(\S*)[^\n]*\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NEEDS_R = "# needs R"
# Each public function and class, by its name in the reference.
PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in [("", cps), ("simulate.", cps.simulate), ("metrics.", cps.metrics), ("", r_compat)]
    for name in module.__all__
    if callable(getattr(module, name))
}


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks_of(page):
    """Return each Python block, padded so that a traceback gives the page's own line numbers."""
    text = text_of(page)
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


def run(page, with_r=False):
    """Run the page's examples, and return the names that they define."""
    matplotlib.use("Agg")
    from matplotlib import pyplot

    namespace = {"__name__": "__main__"}
    try:
        for block in blocks_of(page):
            if with_r or not uses_r(block):
                exec(compile(block, str(page), "exec"), namespace)
    finally:
        pyplot.close("all")
    return namespace


def start_r(monkeypatch):
    # Starting R changes this variable, which can break the worker processes of later tests.
    monkeypatch.setenv("LD_LIBRARY_PATH", os.environ.get("LD_LIBRARY_PATH", ""))
    needs("strucchange")


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize(("page", "with_r"), list(runs()))
def test_the_examples_run(page, with_r, tmp_path, monkeypatch):
    if with_r:
        start_r(monkeypatch)
    monkeypatch.chdir(tmp_path)
    run(page, with_r)


def documented():
    for name, public in PUBLIC.items():
        if not (isinstance(public, type) and issubclass(public, Exception)) and name != "CrossCheck":
            yield pytest.param(name, marks=[pytest.mark.r] if name in r_compat.__all__ else [])


@pytest.mark.parametrize("name", list(documented()))
def test_the_docstring_has_an_example_that_prints_what_it_says(name, monkeypatch):
    if name in r_compat.__all__:
        start_r(monkeypatch)
    text = PUBLIC[name].__doc__
    assert re.search(r"Examples\n *--------\n", text)
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert any(example.want for example in examples.examples)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples).failed == 0


def prose_of(page):
    return FENCE.sub("", text_of(page))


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


def listed_in(page, directive):
    """Return the entries of the page's toctrees or autosummaries."""
    blocks = [m[0] for m in re.finditer(r"^```\{.*?^```$", text_of(page), re.M | re.S) if directive in m[0]]
    return set(re.findall(r"^(?:.*<| *)([\w./-]*\w)>?$", "\n".join(blocks), re.M))


def test_every_page_is_in_a_table_of_contents():
    listed = set().union(*(listed_in(page, "toctree") for page in PAGES))
    assert {page.stem for page in DOCS.glob("*.md")} - listed == {"index"}


@pytest.mark.parametrize("name", ["guide", "methods"])
def test_a_part_links_to_its_pages_for_readers_of_the_repository(name):
    page = DOCS / f"{name}.md"
    assert listed_in(page, "toctree") <= set(re.findall(r"\]\(([\w-]+)\.md", prose_of(page)))


def test_the_reference_lists_everything_public():
    assert listed_in(DOCS / "api.md", "autosummary") == set(PUBLIC)


@pytest.mark.parametrize(
    "name", [name for name in cps.__all__ if name.endswith(("Change", "Lasso", "Result", "Test"))]
)
def test_the_reference_describes_every_attribute(name):
    """The site leaves out a member that has no docstring, unless the class's own docstring lists it."""
    public = PUBLIC[name]
    listed = re.findall(r"\w+", public.__doc__.partition("Attributes\n")[2].partition("Examples\n")[0])
    bare = {a for a in (*dir(public), *inspect.get_annotations(public)) if not a.startswith("_")}
    bare -= {a for a in dir(public) if inspect.getdoc(getattr(public, a))}
    assert not bare - set(listed)


@pytest.mark.parametrize(
    ("page", "methods"),
    [
        ("searches", ["op", "pelt", "sn", "binseg", "wbs", "seedbs", "not", "supf"]),
        ("bai-perron", ["bai-perron"]),
        ("dcdp", ["dcdp"]),
        ("charcoal", ["charcoal"]),
        ("sum-max-sic", ["sic", "sum-max"]),
        ("fused-lasso", ["flmtf"]),
    ],
)
def test_a_methods_page_cites_what_its_results_cite(page, methods):
    text = " ".join(text_of(DOCS / f"{page}.md").replace("*", "").split())
    cited = [paper for method in methods for paper in citations("DistributionChange", method, {})]
    assert cited
    assert [paper for paper in cited if paper not in text] == []


def test_the_citation_file_has_this_version():
    assert f"\nversion: {cps.__version__}\n" in text_of(ROOT / "CITATION.cff")


def test_the_turnover_is_as_the_readme_and_the_tutorial_describe_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run(DOCS / "tutorial.md")
    result, three = names["result"], names["three"].changes
    (change,) = result.changes.itertuples()
    assert (change.position, str(change.earliest), str(change.latest)) == (168, "2009-01", "2009-01")
    assert change.pvalue < 0.001
    assert result.shifts.iloc[0, 0] == pytest.approx(-20, abs=1)
    assert (result.settings["background"], result.settings["periods"]) == ("wandering", [12])
    assert (three["pvalue"] > 0.2).sum() == 2
    assert len(names["okun"].changepoints) == 0
    assert [label.year for label in names["calm"].changes["first_after"]] == [1984]
