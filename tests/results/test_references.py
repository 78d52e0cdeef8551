import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import cpstats as cps
from cpstats.families.table import FAMILIES
from cpstats.results.references import CITATIONS, citations

NAME = "<b>$a$ & b"
STEP = cps.simulate.mean_change(60, [30], jump=5)["y"].rename(NAME)
X = np.random.default_rng(0).normal(size=(60, 8))
MEAN = cps.MeanChange(STEP)
OWN = cps.CustomChange(STEP.to_numpy(), fit=np.mean, loss=lambda centre, rows: (rows - centre) ** 2)
GROUPS = pd.DataFrame({"y": np.tile(STEP, 2), "g": np.repeat([NAME, "b"], 60)})


def authors(cited):
    return [" ".join(re.match(r"([^,]+),.*?\((\d{4})\)", text).groups()) for text in cited]


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: MEAN.fit("pelt"), ["Killick 2012"]),
        (lambda: MEAN.fit("wbs", relief=0.8), ["Fryzlewicz 2014", "Qian 2025"]),
        (lambda: MEAN.fit("wbs", relief=1), ["Fryzlewicz 2014"]),
        (lambda: MEAN.fix([30]), ["Chow 1960"]),
        (lambda: MEAN.test("supf"), ["Andrews 1993"]),
        (lambda: MEAN.test(draws=19), []),
        (lambda: OWN.fit(), ["Kovács 2023", "Qian 2025"]),
        (lambda: OWN.test(draws=19), []),
        (lambda: cps.DistributionChange(STEP).fit("binseg"), ["Scott 1974", "Zou 2014", "Haynes 2017"]),
        (lambda: cps.FusedLasso(STEP, X).fit("fl", tv=5), ["Wang 2022", "Tibshirani 2005"]),
        (lambda: cps.FusedLasso(STEP, X).test(draws=19), []),
        (
            lambda: cps.detect_by("y ~ 1", GROUPS, "g", method="op", adjust="holm"),
            ["Jackson 2005", "Holm 1979"],
        ),
        (lambda: cps.detect_nodewise(X), ["Gao 2022", "Benjamini 1995"]),
    ],
)
def test_a_result_cites_what_it_used(make, expected):
    assert authors(make().references()) == expected


def test_options_add_their_papers_once():
    assert authors(citations("RegressionChange", "bai-perron", {"fixed": ["x"]})) == ["Bai 1998", "Bai 2003"]
    assert authors(citations("RegressionChange", "sn", {"fixed": "x", "continuous": False})) == [
        *("Auger 1989", "Bai 1998", "Bai 2003")
    ]
    cited = authors(citations("GLMChange, y ~ x", "auto", {"continuous": True}))
    assert cited.count("Davies 1987") == 1 and {"Muggeo 2003", "Nelder 1972"} <= set(cited)


def test_every_method_and_test_has_a_paper():
    names = {name for family in FAMILIES.values() for name in (*family.methods, *family.tests)}
    assert [name for name in names if not citations("", name, {})] == []
    assert authors(CITATIONS.values()) == list(CITATIONS)


@pytest.mark.parametrize(
    "make",
    [
        lambda: MEAN.fit(),
        lambda: cps.MeanChange.from_formula(f"`{NAME}` ~ 1", STEP.to_frame()).test(),
        lambda: cps.FusedLasso(STEP.set_axis([f"{NAME}{i}" for i in range(60)])).fit(),
        lambda: cps.detect_by("y ~ 1", GROUPS, "g"),
    ],
)
def test_a_notebook_shows_tables_in_which_names_stay_text(make):
    page = ElementTree.fromstring(make()._repr_html_())
    assert page.find("table") is not None and page.find(".//b") is None
    assert NAME in "".join(page.itertext()) and "mathjax_ignore" in page.get("class")
