"""charcoal as a method: several changes, what it reports, awkward data and refusals."""

from functools import partial

import joblib
import numpy as np
import pytest
from charcoal_direct import dense_regression, direct_scores, regression

import cpstats as cps
from cpstats.methods.charcoal.fit import fit_charcoal, fit_charcoal_lasso
from cpstats.methods.charcoal.several import Windows, narrowest_over_threshold, settle
from cpstats.methods.charcoal.single import locate
from cpstats.methods.charcoal.sketch import sketch_of
from cpstats.methods.charcoal.test import charcoal_test
from cpstats.search.intervals import random_intervals
from cpstats.stats.ties import largest_first

TRUTH = [100, 220, 310]
both_methods = pytest.mark.parametrize("fit", [fit_charcoal, fit_charcoal_lasso])


@pytest.fixture(scope="module")
def three_changes():
    return dense_regression(np.random.default_rng(0), 400, 30, TRUTH, moved=(4, 17))


def windows_on(x, y):
    return Windows(regression(x, y), sketch_of(x, y), None, 1.7, 0.05, 1)


def project(sketch, splits):
    return locate(sketch, splits, 1.7)


@both_methods
def test_several_changes_are_found_and_their_coefficients_ranked(fit, three_changes):
    solution = fit(regression(*three_changes))
    np.testing.assert_allclose(solution.changepoints, TRUTH, atol=3)
    assert [set(np.argsort(row)[-2:]) for row in solution.ranking] == [{4, 17}] * 3


@pytest.mark.parametrize("refine", ["projection", "none"])
def test_other_refinements(refine, three_changes):
    found = fit_charcoal(regression(*three_changes), refine=refine).changepoints
    assert all(np.abs(found - at).min() <= 8 for at in TRUTH)


def test_no_change_is_invented():
    rngs = map(np.random.default_rng, range(15))
    counts = [len(fit_charcoal(regression(*dense_regression(rng, 150, 20))).changepoints) for rng in rngs]
    assert sum(counts) == 0


def test_one_pass_equals_the_recursion_of_algorithm_3(three_changes):
    windows, intervals = windows_on(*three_changes), random_intervals(400, 80, seed=1)

    def recurse(start, stop):
        inside = [(a, b) for a, b in intervals.tolist() if start <= a and b <= stop] + [(start, stop)]
        loud = [span for span in inside if windows.strength(*span) > 3.0]
        if not loud:
            return []
        at = windows.locate(*min(loud, key=lambda span: span[1] - span[0]), project)
        return [*recurse(start, at), at, *recurse(at, stop)]

    expected = recurse(0, 400)
    assert len(expected) >= 3
    assert narrowest_over_threshold(windows, intervals, 3.0, project) == expected


def test_spurious_and_straddling_candidates_are_removed(three_changes):
    found = settle(windows_on(*three_changes), [45, 104, 211, 229, 306], 4.5, project)
    np.testing.assert_allclose(found, TRUTH, atol=3)


def test_a_change_is_found_when_few_random_intervals_can_be_sketched():
    x, y = dense_regression(np.random.default_rng(1), 200, 140, [90], jump=5)
    solution = fit_charcoal(regression(x, y), n_intervals=2)
    np.testing.assert_allclose(solution.changepoints, [90], atol=4)
    assert "cannot be told apart" in solution.notes[0]


@both_methods
@pytest.mark.parametrize("count", [0, 1, 2, 3, 5])
def test_n_changes_and_min_size_are_kept(fit, count, three_changes):
    solution = fit(regression(*three_changes), n_changes=count, min_size=35)
    assert len(solution.changepoints) == count
    assert np.diff([0, *solution.changepoints, 400]).min() >= 35
    assert list(solution.path) == list(range(count + 1))
    np.testing.assert_array_equal(solution.path[count].changepoints, solution.changepoints)


def test_ranking_and_path_costs_equal_direct_regressions():
    x, y = dense_regression(np.random.default_rng(2), 120, 15, [50])
    solution = fit_charcoal(regression(x, y), n_changes=1)
    at, rss = solution.changepoints[0], np.linalg.lstsq(x, y)[1][0]
    expected = np.abs(direct_scores(x, y)[at - 1]) / np.sqrt(rss / 105)
    np.testing.assert_allclose(solution.ranking[0], expected)
    steps = x[:, expected > 0.5 * np.log(15)] * (np.arange(120) < at)[:, None]
    assert solution.path[0].cost == pytest.approx(rss)
    assert solution.path[1].cost == pytest.approx(np.linalg.lstsq(np.hstack([x, steps]), y)[1][0])


@both_methods
def test_intercept_dummies_and_collinear_columns(fit):
    rng = np.random.default_rng(3)
    x, y = dense_regression(rng, 300, 12)
    dummies = np.eye(3)[rng.integers(0, 3, 300)]
    design = np.column_stack([np.ones(300), dummies, x, x[:, 0] + x[:, 1], np.arange(300) > 250])
    y = y + 40 + 6 * (np.arange(300) >= 120) * dummies[:, 2]
    solution = fit(regression(design, y, 0))
    np.testing.assert_allclose(solution.changepoints, [120], atol=5)
    # Before row 250 the last column is constant, so it ties with the intercept, which comes first.
    assert solution.ranking[0, 0] == solution.ranking[0, -1]
    assert set(largest_first(solution.ranking[0])[:2]) == {0, 3}


@both_methods
@pytest.mark.parametrize(("unit", "offset"), [(1e150, 0), (1e-150, 0), (1, 1e8)])
def test_units_and_offsets_do_not_matter(fit, unit, offset):
    x, y = dense_regression(np.random.default_rng(4), 160, 10, [70], jump=1.5)
    plain = regression(np.column_stack([np.ones(160), x]), y, 0)
    moved = regression(np.column_stack([np.ones(160), x / unit + offset]), y * unit + offset, 0)
    assert len(found := fit(plain, n_intervals=20).changepoints) == 1
    assert fit(moved, n_intervals=20).changepoints == found
    assert charcoal_test(moved).statistic == pytest.approx(charcoal_test(plain).statistic, rel=1e-5)


@both_methods
def test_noise_free_data(fit):
    x, y = dense_regression(np.random.default_rng(5), 200, 10, noise=0)
    for flat in (y, np.zeros(200)):
        assert len(fit(regression(x, flat)).changepoints) == 0
        assert charcoal_test(regression(x, flat)).pvalue == 1
    x, y = dense_regression(np.random.default_rng(5), 200, 10, [60, 140], noise=0)
    assert list(fit(regression(x, y)).changepoints) == [60, 140]


@pytest.mark.parametrize(
    "fit",
    [
        fit_charcoal,
        fit_charcoal_lasso,
        partial(fit_charcoal, variant="split"),
        partial(fit_charcoal_lasso, l1="cv"),
    ],
)
def test_tiny_and_tied_data_give_an_answer_or_a_clear_error(fit):
    rng = np.random.default_rng(6)
    for _ in range(60):
        n, p = rng.integers(1, 12), rng.integers(1, 5)
        problem = regression(rng.integers(0, 2, (n, p)).astype(float), rng.integers(0, 3, n).astype(float))
        try:
            solution = fit(problem, n_changes=[None, 1, 2][rng.integers(3)])
        except ValueError as error:
            assert "rows" in str(error)
            continue
        assert np.diff([0, *solution.changepoints, n]).min() >= 1
        assert np.isfinite(solution.ranking).all()
        assert np.isfinite([step.cost for step in solution.path.values()]).all()
        assert 0 < charcoal_test(problem, draws=19).pvalue <= 1


def test_the_seed_decides_and_the_workers_do_not(three_changes):
    problem = regression(*three_changes)
    first = fit_charcoal(problem, seed=1, n_intervals=10).settings["threshold"]
    with joblib.parallel_config("threading"):
        assert fit_charcoal(problem, seed=1, n_intervals=10, n_jobs=2).settings["threshold"] == first
    assert fit_charcoal(problem, seed=2, n_intervals=10).settings["threshold"] != first


@pytest.mark.parametrize("call", [fit_charcoal, fit_charcoal_lasso, charcoal_test])
def test_too_few_rows_point_to_dcdp(call):
    with pytest.raises(ValueError, match=r"40 rows and the rank is 40.*dcdp"):
        call(regression(*dense_regression(np.random.default_rng(7), 40, 55)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_changes": 1, "alpha": 0.1}, "alpha would have no effect"),
        ({"threshold": 3.0, "draws": 100}, "draws would have no effect"),
        ({"draws": 10}, "at least 50"),
        ({"burn_in": 0.5}, "below 0.5"),
        ({"n_changes": 3, "min_size": 101}, "404 rows"),
        ({"n_changes": 60}, "could place only"),
        ({"n_intervals": 10**9}, "Lower n_intervals"),
        ({"n_changes": 1, "l1": 1e6}, "zero at every split"),
    ],
)
def test_refusals(options, words, three_changes):
    with pytest.raises(ValueError, match=words):
        fit_charcoal_lasso(regression(*three_changes), **options)


@pytest.mark.filterwarnings("error")
def test_a_formula_names_the_movers_and_autocorrelation_is_warned_of():
    options = {"p": 12, "n_moving": 2, "jump": 2.0, "dense": True}
    frame = cps.simulate.regression_change(300, [120], **options).assign(shift=["day", "night"] * 150)
    result = cps.detect("y ~ . + C(shift) - shift", frame, method="charcoal")
    np.testing.assert_allclose(result.changepoints, [120], atol=3)
    assert set(result.ranking.iloc[0].nlargest(2).index) == {"x1", "x2"}
    model = cps.RegressionChange.from_formula("y ~ .", cps.simulate.regression_change(600, ar=0.7, **options))
    for call in (model.fit, model.test):
        with pytest.warns(cps.AssumptionWarning, match="autocorrelated"):
            call("charcoal")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("l1", [None, "cv"])
def test_the_lasso_places_a_change_of_every_coefficient(l1):
    errors = []
    for seed in range(8):
        x, y = dense_regression(np.random.default_rng(seed), 300, 100, [90], jump=0.6, moved=range(100))
        solution = fit_charcoal_lasso(regression(x, y), n_changes=1, l1=l1)
        errors.append(abs(solution.changepoints[0] - 90))
        assert solution.settings["criterion"] == "objective" and solution.settings["l1"] > 0
    assert np.mean(errors) <= 2


@pytest.mark.parametrize("trim", [0.02, 0.1])
def test_trimming_equals_the_recursion_of_algorithm_3(trim, three_changes):
    windows, intervals, cut = windows_on(*three_changes), random_intervals(400, 80, seed=1), int(400 * trim)

    def recurse(start, stop):
        inside = [(a, b) for a, b in intervals.tolist() if start <= a and b <= stop] + [(start, stop)]
        loud = [(a, b) for a, b in inside if b - a > 2 * cut and windows.strength(a + cut, b - cut) > 3.0]
        if not loud:
            return []
        at = windows.locate(*min(loud, key=lambda span: span[1] - span[0]), project)
        return [*recurse(start, at), at, *recurse(at, stop)]

    assert narrowest_over_threshold(windows, intervals, 3.0, project, trim=trim) == recurse(0, 400)


def test_trimming_hides_a_change_at_the_edge():
    problem = regression(*dense_regression(np.random.default_rng(8), 300, 8, [25], jump=4))
    assert fit_charcoal(problem, n_intervals=30).changepoints == pytest.approx([25], abs=1)
    trimmed = fit_charcoal(problem, n_intervals=30, trim=0.1)
    assert len(trimmed.changepoints) == 0 and trimmed.settings["trim"] == 0.1
    with pytest.raises(ValueError, match="leaves 6 of the 300 rows"):
        fit_charcoal(problem, trim=0.49)
    with pytest.raises(ValueError, match="trim would have no effect"):
        fit_charcoal(problem, n_changes=1, trim=0.1)


def test_sample_splitting_finds_several_changes_and_needs_twice_the_rows(three_changes):
    found = fit_charcoal(regression(*three_changes), variant="split").changepoints
    np.testing.assert_allclose(found, TRUTH, atol=3)
    x, y = dense_regression(np.random.default_rng(9), 42, 20)
    assert len(fit_charcoal(regression(x, y), n_changes=1, variant="split").changepoints) == 1
    with pytest.raises(ValueError, match="more than 41 rows; got 41"):
        fit_charcoal(regression(x[1:], y[1:]), n_changes=1, variant="split")
