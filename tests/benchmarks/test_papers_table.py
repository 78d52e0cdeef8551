import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportions_ztest

from benchmarks.papers.__main__ import PAGE, papers
from benchmarks.papers.table import Line, Table, mean, placed, share


def test_a_mean_is_judged_by_welchs_statistic():
    values = np.random.default_rng(0).exponential(size=40)
    welch = stats.ttest_ind_from_stats(values.mean(), values.std(ddof=1), 40, 0.5, 0.7, 100, equal_var=False)
    assert mean(values, 0.5, 0.7, 100).worse_by == pytest.approx(welch.statistic)
    assert mean(values, 0.5, 0.7, 100, higher_is_better=True).worse_by == pytest.approx(-welch.statistic)
    assert mean(values, 0.5).worse_by == pytest.approx(stats.ttest_1samp(values, 0.5).statistic)


def test_a_share_is_judged_by_the_pooled_error():
    expected = proportions_ztest([95, 30], [100, 40])[0]
    assert share(np.arange(40) < 30, 0.95, 100).worse_by == pytest.approx(expected)
    assert not share([True] * 5, 1.0, 100).is_worse


def test_only_a_worse_row_is_bold_and_gives_its_reason():
    lines = [
        Line(("a",), (mean([1, 3], 2.5),), "hidden"),
        Line(("b",), (mean([9, 11], 2),), "a reason"),
        Line(("c",), (mean([9, 11], 2),)),
    ]
    assert list(Table("t", "Title", 2, ("Setting", "Error"), lines).markdown())[4:] == [
        "| a | 2.0 ± 1.0 (2.5) |  |",
        "| b | **10.0 ± 1.0** (2) | a reason |",
        "| c | **10.0 ± 1.0** (2) | unexplained |",
    ]


def test_a_table_replaces_only_its_own_part_of_the_page():
    page = "<!-- a -->\nold\n<!-- end -->\nwords\n<!-- b -->\nkept\n<!-- end -->\n"
    assert placed(page, "a", "new") == page.replace("old\n", "new\n\n")
    with pytest.raises(ValueError, match="<!-- c -->"):
        placed(page, "c", "new")


def test_the_page_shows_every_table_with_its_default_draws():
    page = PAGE.read_text(encoding="utf-8")
    for module in papers().values():
        for table in module.tables(None, 0):
            assert f"<!-- {table.name} -->\n{next(table.markdown())}\n" in page
