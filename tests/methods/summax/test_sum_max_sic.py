"""The sum-max test and SIC against slow, literal readings of their formulas."""

import itertools

import numpy as np
import pytest
from scipy import stats

from cpstats.core.problem import Problem
from cpstats.families.distribution import DISTRIBUTION
from cpstats.families.mean import MEAN
from cpstats.families.table import FAMILIES
from cpstats.methods.summax import parts as sum_max_parts
from cpstats.methods.summax import sic


def sum_max_test(problem, **options):
    return problem.family.tests["sum-max"](problem, **options)


def fit_sic(problem, **options):
    return problem.family.methods["sic"](problem, **options)


def variances(x, left_out=()):
    pairs = [i for i in range(1, len(x)) if i not in left_out and i - 1 not in left_out]
    return sum((x[i] - x[i - 1]) ** 2 for i in pairs) / (2 * len(pairs))


def cusums(x):
    n = len(x)
    gaps = [t * (n - t) / n * (x[:t].mean(axis=0) - x[t:].mean(axis=0)) ** 2 for t in range(1, n)]
    return np.array(gaps) / variances(x)


def trace(x):
    terms = [
        (x[i] - x[i + 1]) @ ((x[i + 2] - x[i + 3]) / variances(x, range(i, i + 4))) for i in range(len(x) - 3)
    ]
    return np.mean(np.square(terms)) / 4


def literal_test(x):
    n, p = x.shape
    terms = [
        (x[i] - x[i - 1]) @ ((x[i] - x[i + 1]) / variances(x, range(i - 1, i + 2))) for i in range(1, n - 1)
    ]
    fourth = np.mean(np.square(terms)) - 3 * trace(x)
    variance = (2 * np.pi**2 - 18) / 3 * n**2 * trace(x) + (15 - np.pi**2) * n / 3 * max(fourth - p**2, 0)
    dense = (cusums(x).sum() - (n + 2) * p) / np.sqrt(variance)
    sparse = cusums(x)[-(-n // 10) - 1 : -(-9 * n // 10)].max()
    return dense, sparse, dense + 100 * (sparse > (2 * np.log(n * p)) ** 1.1)


def staircase(rng, n=120, p=60, changes=(40, 85), moved=(3, 20, 41), jump=2.0):
    x = rng.normal(size=(n, p))
    x[:, list(moved)] += jump * np.searchsorted(changes, np.arange(n), side="right")[:, None]
    return x


@pytest.mark.parametrize("case", ["noise", "correlated", "sparse change", "outlier", "shortest"])
def test_statistic_equals_the_literal_formulas(case, monkeypatch):
    monkeypatch.setattr(sum_max_parts, "_BLOCK_ENTRIES", 1)
    x = np.random.default_rng(0).normal(size=(7 if case == "shortest" else 43, 21))
    if case == "correlated":
        x = x.cumsum(axis=1)
    x[20:, 2] += 4 * (case == "sparse change")
    x[5, 7] += 1e6 * (case == "outlier")
    dense, sparse, statistic = literal_test(x)
    verdict = sum_max_test(Problem(MEAN, x))
    assert (verdict.parts["sum"], verdict.parts["max"]) == pytest.approx((dense, sparse))
    assert verdict.statistic == pytest.approx(statistic)
    assert verdict.pvalue == pytest.approx(stats.norm.sf(statistic))


def test_variances_and_cells_are_tested_as_means():
    x = np.random.default_rng(1).normal(size=(40, 6)) + 0.3
    cells = np.stack([x <= -0.5, (x > -0.5) & (x <= 1), x > 1], axis=2).reshape(40, -1)
    quarters = np.eye(4)[(stats.rankdata(x, axis=0).astype(int) - 1) // 10].reshape(40, -1)
    for kind, bins, transformed in [
        ("covariance", None, (x - x.mean(axis=0)) ** 2),
        ("distribution", [-0.5, 1], cells.astype(float)),
        ("distribution", 4, quarters),
    ]:
        assert sum_max_test(Problem(FAMILIES[kind], x), bins=bins).statistic == pytest.approx(
            literal_test(transformed)[2]
        )


def test_the_parts_tell_a_dense_change_from_a_sparse_one():
    noise = np.random.default_rng(2).normal(size=(200, 1000))
    after = np.arange(200)[:, None] >= 80
    dense = sum_max_test(Problem(MEAN, noise + 0.1 * after))
    sparse = sum_max_test(Problem(MEAN, noise + 1.1 * after * (np.arange(1000) == 5)))
    assert dense.parts["sum pvalue"] < 1e-4 and dense.parts["enhancement"] == 0
    assert sparse.parts["sum pvalue"] > 0.01 and sparse.pvalue < 1e-4
    assert abs(dense.location - 80) <= 8 and abs(sparse.location - 80) <= 8


def test_size_is_near_its_level():
    rng = np.random.default_rng(3)
    pvalues = [sum_max_test(Problem(MEAN, rng.normal(size=(150, 60)))).pvalue for _ in range(500)]
    assert 0.025 <= np.mean(np.array(pvalues) <= 0.05) <= 0.09


def test_few_columns_get_a_caution():
    x = np.random.default_rng(4).normal(size=(100, 40))
    assert not any("auto" in note for note in sum_max_test(Problem(MEAN, x)).notes)
    assert any("auto" in note for note in sum_max_test(Problem(MEAN, x + 3 * x[:, :1])).notes)


def test_sic_equals_screening_and_brute_force():
    counts = set()
    for seed in range(15):
        x = staircase(np.random.default_rng(seed), 14, 6, (4, 9), (0, 1, 2, 3), jump=1.5 + seed / 2)
        kept = np.flatnonzero(cusums(x).max(axis=0) >= np.log(x.size) ** 1.01)
        z = x[:, kept] / np.sqrt(variances(x[:, kept]))
        price = len(kept) + 2.5 * np.sqrt(max(trace(z), len(kept) / 2) * np.log(14) ** 2.2)
        costs = {
            cuts: sum(((part - part.mean(axis=0)) ** 2).sum() for part in np.split(z, cuts))
            for count in range(4)
            for cuts in itertools.combinations(range(1, 14), count)
        }
        solution = fit_sic(Problem(MEAN, x), min_size=1)
        assert list(solution.columns) == list(kept)
        assert solution.settings["penalty"] == pytest.approx(price)
        assert tuple(solution.changepoints) == min(costs, key=lambda cuts: costs[cuts] + price * len(cuts))
        for count in range(4):
            assert solution.path[count].cost == pytest.approx(min(costs[c] for c in costs if len(c) == count))
        counts.add(len(solution.changepoints))
    assert len(counts) > 1


def test_the_top_columns_are_named_by_their_place_in_the_data():
    x = staircase(np.random.default_rng(5))
    x[:, 0] = 4.0
    solution = fit_sic(Problem(MEAN, x), n_columns=3)
    assert list(solution.columns) == [3, 20, 41]
    assert list(solution.changepoints) == [40, 85]
    assert list(fit_sic(Problem(DISTRIBUTION, x), n_columns=3).columns) == [3, 20, 41]


def test_a_known_scale_gives_the_cost_rss_over_scale():
    x = staircase(np.random.default_rng(6))
    solution = fit_sic(Problem(MEAN, x), scale=4.0, threshold=0, n_changes=2)
    assert solution.path[0].cost == pytest.approx(((x - x.mean(axis=0)) ** 2).sum() / 4)
    assert max(solution.path) > 2, "the elbow needs counts beyond the answer"


def test_a_long_series_gets_the_same_answer_without_the_path(monkeypatch):
    problem = Problem(MEAN, staircase(np.random.default_rng(7)))
    full = fit_sic(problem)
    monkeypatch.setattr(sic, "_PATH_WORK", 0)
    short = fit_sic(problem)
    assert list(short.changepoints) == list(full.changepoints) and len(short.path) < len(full.path)
    assert any("max_changes" in note for note in short.notes)


@pytest.mark.parametrize("kind", ["covariance", "distribution"])
def test_a_change_of_spread_is_found(kind):
    x = np.random.default_rng(8).normal(size=(300, 30))
    x[180:, :10] *= 3
    solution = fit_sic(Problem(FAMILIES[kind], x))
    assert abs(solution.changepoints[0] - 180) <= 3
    assert set(range(10)) <= set(solution.columns)
    assert sum_max_test(Problem(FAMILIES[kind], x)).pvalue < 1e-6


def test_a_rare_value_has_its_own_cell():
    y = np.ones((200, 1))
    y[150::2] = 0
    assert abs(fit_sic(Problem(DISTRIBUTION, y), n_changes=1).changepoints[0] - 150) <= 1


def test_when_no_column_passes_there_is_no_change_unless_one_is_asked_for():
    problem = Problem(MEAN, staircase(np.random.default_rng(9)))
    solution = fit_sic(problem, threshold=1e6)
    assert len(solution.changepoints) == len(solution.columns) == 0
    forced = fit_sic(problem, threshold=1e6, n_changes=2)
    assert list(forced.changepoints) == [40, 85] and len(forced.columns) == 60


@pytest.mark.parametrize("kind", ["mean", "covariance", "distribution"])
@pytest.mark.parametrize(("unit", "offset"), [(1e150, 0), (1e-150, 0), (1, 1e8)])
def test_units_and_offsets_do_not_matter(kind, unit, offset):
    x = staircase(np.random.default_rng(10), jump=3)
    plain, moved = Problem(FAMILIES[kind], x), Problem(FAMILIES[kind], x * unit + offset)
    assert sum_max_test(moved).statistic == pytest.approx(sum_max_test(plain).statistic)
    assert list(fit_sic(moved).changepoints) == list(fit_sic(plain).changepoints)


@pytest.mark.parametrize("kind", ["mean", "covariance", "distribution"])
def test_constant_and_noise_free_data(kind):
    flat, step = np.full((50, 2), 0.1), np.repeat([[7.0, 1.0], [19.0, 1.0]], [36, 14], axis=0)
    assert sum_max_test(Problem(FAMILIES[kind], flat)).pvalue == 1
    assert len(fit_sic(Problem(FAMILIES[kind], flat)).changepoints) == 0
    assert len(fit_sic(Problem(FAMILIES[kind], flat), n_changes=2).changepoints) == 2
    assert sum_max_test(Problem(FAMILIES[kind], step)).pvalue < 1e-6
    assert list(fit_sic(Problem(FAMILIES[kind], step)).changepoints) == [36]


@pytest.mark.parametrize(
    ("call", "kind", "rows", "options", "words"),
    [
        (sum_max_test, "mean", 6, {}, "at least 7 rows"),
        (sum_max_test, "mean", 30, {"bins": 3}, "distribution model"),
        (sum_max_test, "mean", 30, {"burn_in": 0.6}, "below 0.5"),
        (sum_max_test, "distribution", 30, {"bins": [2, 1]}, "increasing"),
        (fit_sic, "mean", 6, {"threshold": 0}, "Give penalty or n_changes"),
        (fit_sic, "covariance", 30, {"scale": 1.0}, "mean model"),
        (fit_sic, "mean", 30, {"threshold": 3, "n_columns": 2}, "only one"),
        (fit_sic, "mean", 30, {"n_columns": 5}, "4 columns"),
        (fit_sic, "mean", 30, {"n_changes": 2, "min_size": 11}, "33 rows"),
    ],
)
def test_refusals(call, kind, rows, options, words):
    with pytest.raises(ValueError, match=words):
        call(Problem(FAMILIES[kind], np.random.default_rng(11).normal(size=(rows, 4))), **options)


def test_c0_and_the_exponent_set_the_penalty():
    x = staircase(np.random.default_rng(0))
    found = fit_sic(Problem(MEAN, x), c0=1.5, exponent=3.0)
    kept = x[:, found.columns]
    assert found.settings["penalty"] == pytest.approx(
        kept.shape[1] + 1.5 * np.sqrt(trace(kept) * np.log(120) ** 3)
    )
    assert (found.settings["c0"], found.settings["exponent"]) == (1.5, 3.0)
    for other in ({"n_changes": 2}, {"penalty": 30.0}):
        with pytest.raises(ValueError, match="c0 shapes SIC's own penalty"):
            fit_sic(Problem(MEAN, x), c0=2.0, **other)


@pytest.mark.parametrize("count", [{"penalty": 9.0}, {"penalty": 9.0, "max_changes": 2}, {"n_changes": 3}])
@pytest.mark.parametrize("columns", [1, 4])
def test_preselection_is_brute_force_among_the_local_peaks(count, columns):
    n, window = 60, 4
    x = staircase(np.random.default_rng(1), n, columns, (20, 41), (0,))
    sides = {t: (x[max(t - window, 0) : t], x[t : t + window]) for t in range(2, n - 1)}
    height = {
        t: np.sum((a.mean(0) - b.mean(0)) ** 2) / (1 / len(a) + 1 / len(b)) for t, (a, b) in sides.items()
    }
    peaks = [t for t in height if all(height[t] >= height[s] for s in height if abs(s - t) < window)]
    sizes = [count["n_changes"]] if "n_changes" in count else range(count.get("max_changes", len(peaks)) + 1)

    def total(cuts):
        return sum(len(part) * part.var(axis=0).sum() for part in np.split(x, cuts)) + 9.0 * len(cuts)

    expected = min((cuts for k in sizes for cuts in itertools.combinations(peaks, k)), key=total)
    found = fit_sic(Problem(MEAN, x), preselect=window, threshold=0.0, scale=1.0, **count)
    assert tuple(found.changepoints) == expected and len(expected) >= 2


def test_preselection_has_a_default_window_and_refuses_what_it_cannot_do():
    problem = Problem(MEAN, staircase(np.random.default_rng(2)))
    found = fit_sic(problem, preselect=True)
    assert found.changepoints == pytest.approx([40, 85], abs=1) and found.settings["preselect"] == 6
    with pytest.raises(ValueError, match="leaves room for only"):
        fit_sic(problem, preselect=40, n_changes=5)
    with pytest.raises(ValueError, match="do not fit in 120 rows"):
        fit_sic(problem, preselect=61)
    assert len(fit_sic(problem, preselect=True, min_size=70).changepoints) == 0
