"""Tuning, the filters and the automatic method of FusedLasso, against slow and obvious twins."""

import itertools
import math
import statistics

import numpy as np
import pytest
from scipy import sparse
from scipy.signal import lfilter

import cpstats as cps
from cpstats.fused import filters
from cpstats.fused.changes import ChangeSearch
from cpstats.fused.refit import Refit
from cpstats.fused.solvers import proximal as fused_proximal
from cpstats.fused.solvers.problem import FusedProblem
from cpstats.fused.tuning import make_folds

TRUTH = [30, 60, 90]
COEF = np.repeat([0.0, 1.0, -0.5, 0.5], 30)


def gaussian(seed=0, n=80, sigma=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, len(COEF)))
    return x @ COEF + sigma * rng.normal(size=n), x


def band(seed=0, repeat=10):
    rng, coef = np.random.default_rng(seed), np.repeat(COEF, repeat)
    offsets = range(-5, 6)
    x = sparse.diags_array([rng.normal(size=len(coef) - abs(k)) for k in offsets], offsets=offsets)
    return x @ coef + 0.3 * rng.normal(size=len(coef)), x


def least_squares(y, x, changes, intercept=False):
    sums = [part.sum(axis=1) for part in np.split(x, sorted(changes), axis=1)]
    design = np.column_stack(sums + [np.ones(len(y))] * intercept)
    levels = np.linalg.lstsq(design, y, rcond=None)[0]
    return levels[: len(sums)], np.sum((y - design @ levels) ** 2)


def test_the_validation_score_is_the_error_of_separate_fits():
    y, x = gaussian(n=42)
    x = np.column_stack([np.ones(42), x])
    row = cps.FusedLasso(y, x).fit("fl", l1=0.5, folds=4, seed=3).validation.query("chosen").iloc[0]
    errors = []
    for fold in make_folds(FusedProblem(y, x), 4, 3):
        share = len(fold.train) / 42
        fit = cps.FusedLasso(y[fold.train], x[fold.train]).fit("fl", tv=share * row.tv, l1=share * 0.5)
        errors += list((y[fold.held_out] - fit.predict(x[fold.held_out])) ** 2)
    assert len(errors) == 42
    assert row.score == pytest.approx(np.mean(errors))


def test_the_identity_design_predicts_a_held_out_row_from_its_neighbours():
    y = COEF + np.random.default_rng(0).normal(size=120) / 3
    row = cps.FusedLasso(y).fit("fl").validation.query("chosen").iloc[0]
    errors = []
    for first in range(1, 6):
        out = np.arange(first, 119, 5)
        kept = np.delete(np.arange(120), out)
        fit = cps.FusedLasso(y[kept]).fit("fl", tv=row.tv * len(kept) / 120).params
        errors += list((y[out] - np.interp(out, kept, fit)) ** 2)
    assert row.score == pytest.approx(np.mean(errors))


@pytest.mark.parametrize("criterion", ["bic", "aic"])
def test_an_information_criterion_picks_its_least_value(criterion):
    model = cps.FusedLasso(*gaussian(n=200))
    result = model.fit("fl", penalty=criterion)
    price = math.log(200) if criterion == "bic" else 2
    value = 200 * (math.log(2 * math.pi * np.mean(result.resid**2)) + 1) + price * len(result.segments)
    assert result.validation["score"].min() == pytest.approx(value) == getattr(result, criterion)


def test_a_tuned_l1_zeroes_most_of_a_sparse_profile():
    rng = np.random.default_rng(0)
    x, coef = rng.normal(size=(50, 150)), np.zeros(150)
    coef[40:44] = coef[100:103] = 2
    model = cps.FusedLasso(x @ coef + rng.normal(size=50), x)
    both, fused = model.fit("fl", l1="auto"), model.fit("fl")
    assert (both.params == 0).mean() > 0.6
    assert np.linalg.norm(both.params - coef) < np.linalg.norm(fused.params - coef)


@pytest.mark.parametrize("seed", range(5))
def test_the_filters_follow_the_papers_equations(seed):
    rng = np.random.default_rng(seed)
    coef = np.repeat(rng.normal(size=12), rng.integers(1, 25, 12))
    p, b = len(coef), seed + 1
    jumps = {i for i in range(1, p) if coef[i] != coef[i - 1]}
    expected = [
        i
        for i in range(b, p - b + 1)
        if ({i - b, i, i + b} & jumps or i in (b, p - b))
        and abs(coef[i : i + b].mean() - coef[i - b : i].mean()) >= 0.3
    ]
    found = filters.filtered_changes(coef, b, 0.3)
    assert found.tolist() == expected
    clusters = [[expected[0]]]
    for before, place in itertools.pairwise(expected):
        clusters += [[]] * (place - before > 2 * b)
        clusters[-1].append(place)
    assert filters.time_filter(found, 2 * b).tolist() == list(map(statistics.median_low, clusters))


def test_the_threshold_is_a_quantile_of_refits_on_permuted_residuals():
    y = np.repeat(COEF, 3) + np.random.default_rng(1).normal(size=360) / 2
    result = cps.FusedLasso(y).fit("flmf", tv=6, permutations=25, quantile=0.8, seed=4)
    fit, b = result.params.to_numpy(), 8
    assert result.settings["bandwidth"] == b == math.floor(math.log(360) ** 2 / 4)
    far = [i for i in range(b, 361 - b) if np.abs(np.flatnonzero(np.diff(fit)) + 1 - i).min() > b]
    maxima = []
    for seed in np.random.SeedSequence(4).spawn(25):
        shuffled = fit + np.random.default_rng(seed).permutation(y - fit)
        refit = cps.FusedLasso(shuffled).fit("fl", tv=6).params.to_numpy()
        maxima.append(max(abs(refit[i : i + b].mean() - refit[i - b : i].mean()) for i in far))
    assert result.settings["threshold"] == pytest.approx(np.quantile(maxima, 0.8))


def test_each_filter_thins_the_changes_and_keeps_the_coefficients():
    model = cps.FusedLasso(*gaussian(n=150))
    fused, mean, time = (model.fit(method) for method in ("fl", "flmf", "flmtf"))
    assert set(time.changepoints) < set(mean.changepoints)
    assert len(time.changepoints) == 3 < len(fused.changepoints)
    assert np.abs(time.changepoints - TRUTH).max() <= time.settings["bandwidth"]
    assert time.params.equals(fused.params)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_dense_refit_judges_changes_as_brute_force_does(intercept):
    y, x = gaussian(n=30)
    x = x + x[:, :1]
    changes = [20, 64, 85]
    fit = Refit(FusedProblem(y, x, intercept), np.array(changes))
    levels, rss = least_squares(y, x, changes, intercept)
    np.testing.assert_allclose(fit.levels, levels)
    without = [least_squares(y, x, set(changes) - {place}, intercept)[1] for place in changes]
    np.testing.assert_allclose(fit.losses, np.array(without) - rss)
    for last, others, stop in [(1, changes, 64), (2, [20, 85], 85)]:
        sums = {t: least_squares(y, x, [*others, t], intercept)[1] for t in range(23, stop - 2)}
        place, gain = fit.best_split(1, last, 3)
        assert place == min(sums, key=sums.get)
        assert gain == pytest.approx(least_squares(y, x, others, intercept)[1] - sums[place])


def test_a_sparse_refit_of_two_segments_is_the_dense_one():
    y, x = band(repeat=1)
    local, exact = (Refit(FusedProblem(y, design), np.array([50])) for design in (x.tocsc(), x.toarray()))
    np.testing.assert_allclose([*local.levels, *local.losses], [*exact.levels, *exact.losses])
    np.testing.assert_allclose(local.best_split(0, 1, 2), exact.best_split(0, 1, 2))


@pytest.mark.parametrize("sigma", [0, 1])
@pytest.mark.parametrize(
    ("y_unit", "x_unit", "offset"),
    [(1, 1, 0), (1e150, 1, 0), (1e-150, 1e-150, 0), (3, 1e150, 0), (1, 1, 1e8)],
)
def test_auto_finds_the_changes_in_any_units(sigma, y_unit, x_unit, offset):
    y, x = gaussian(sigma=sigma)
    design = np.column_stack([x * x_unit + offset, np.ones(len(y))])
    result = cps.FusedLasso(y * y_unit + offset, design).fit()
    assert result.changepoints.tolist() == TRUTH
    levels = least_squares(y, x, TRUTH, intercept=True)[0]
    np.testing.assert_allclose(result.segments["coef"] * x_unit / y_unit, levels, atol=0.02)
    assert "nan" not in result.summary().as_text()


@pytest.mark.parametrize("unit", [1, 1e-150, 1e150])
def test_auto_on_the_identity_design_gives_the_segments_means(unit):
    y = (np.repeat(COEF, 2) + np.random.default_rng(0).normal(size=240) / 10) * unit
    result = cps.FusedLasso(y).fit()
    assert result.changepoints.tolist() == [60, 120, 180]
    np.testing.assert_allclose(result.params, np.repeat(y.reshape(4, 60).mean(axis=1), 60))
    assert set(result.select(2).changepoints) < {60, 120, 180}


@pytest.mark.parametrize("noise", [{"ar": 0.6}, {"df": 2.5}])
def test_auto_on_the_identity_design_is_not_fooled_by_the_noise(noise):
    series = [cps.simulate.mean_change(600, [300], jump=4, seed=seed, **noise) for seed in range(8)]
    assert sum(len(cps.FusedLasso(y).fit().changepoints) == 1 for y in series) >= 7


def test_auto_with_l1_keeps_that_weight_and_its_zeros():
    y = np.repeat(COEF, 2) + np.random.default_rng(0).normal(size=240) / 10
    result = cps.FusedLasso(y).fit(l1=0.4)
    assert result.changepoints.tolist() == [60, 120, 180]
    assert result.settings["l1"] == 0.4
    assert (result.params[:55] == 0).all()


def test_auto_on_many_rows_gives_the_least_squares_fit():
    y, x = gaussian(n=600, sigma=3)
    result = cps.FusedLasso(y + 9, np.column_stack([x + 1, np.ones(600)])).fit(n_changes=3)
    levels, rss = least_squares(y, x, TRUTH, intercept=True)
    np.testing.assert_allclose(result.segments["coef"], levels)
    assert result.path.at[3, "cost"] == pytest.approx(rss)


def test_auto_merges_two_changes_astride_a_true_one():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = lfilter([0.3], [1, -0.95], rng.normal(size=(100, 120)), axis=1)
        problem = FusedProblem(x @ COEF + rng.normal(size=100), x)
        start = np.repeat([0, 0.5, 1, -0.5, 0.5], [27, 6, 27, 30, 30])
        found = ChangeSearch(problem, 14).select(start).changes
        assert len(found) == 3
        assert np.abs(found - TRUTH).max() <= 1


def test_auto_is_quiet_where_the_coefficients_are_equal():
    samples = [gaussian(seed, n=40) for seed in range(12)]
    counts = [len(cps.FusedLasso(y - x @ COEF + x.sum(axis=1), x).fit().changepoints) for y, x in samples]
    assert np.count_nonzero(counts) <= 1


def test_auto_keeps_the_fused_fit_where_the_profile_is_smooth():
    rng = np.random.default_rng(0)
    x, coef = rng.normal(size=(60, 120)), np.linspace(0, 3, 120) ** 2
    model = cps.FusedLasso(x @ coef + 8 * rng.normal(size=60), x)
    auto = model.fit()
    assert auto.params.equals(model.fit("fl").params)
    assert np.linalg.norm(auto.params - coef) < np.linalg.norm(model.fix(auto.changepoints).params - coef)


@pytest.mark.parametrize(("count", "size"), [(0, 1), (1, 1), (3, 30), (5, 1), (2, 40), (6, 17)])
def test_auto_keeps_the_count_and_the_least_size_asked_for(count, size):
    y, x = gaussian()
    result = cps.FusedLasso(y, x).fit(n_changes=count, min_size=size)
    assert len(result.changepoints) == count
    assert result.segments["nobs"].min() >= size
    for row in result.path.itertuples():
        assert np.diff([0, *row.changepoints, 120]).min() >= size
        assert row.cost == pytest.approx(least_squares(y, x, row.changepoints)[1])


def test_a_known_variance_and_a_price_set_what_a_change_must_gain():
    y, x = gaussian()
    model = cps.FusedLasso(y, x)
    assert model.fit(scale=1.0, penalty=20).changepoints.tolist() == TRUTH
    assert len(model.fit(scale=1.0, penalty=least_squares(y, x, [])[1]).changepoints) == 0


def test_a_large_sparse_design_gives_the_dense_answer():
    y, x = band(repeat=9)
    x = sparse.hstack([np.ones((len(y), 1)), x])
    model, dense = cps.FusedLasso(y + 4, x), cps.FusedLasso(y + 4, x.toarray())
    assert model._columns.task().problem.is_sparse
    np.testing.assert_allclose(model.fit("fl", tv=30).params, dense.fit("fl", tv=30).params, atol=1e-6)
    result = model.fit(folds=2)
    assert result.changepoints.tolist() == [270, 540, 810]
    np.testing.assert_allclose(result.params, dense.fix([270, 540, 810]).params, atol=1e-8)
    np.testing.assert_allclose(result.predict(x.tocsr()[:5]), result.fittedvalues[:5])


def test_a_solver_that_stops_short_warns_and_says_so_in_the_summary(monkeypatch):
    monkeypatch.setattr(fused_proximal, "_MAX_ROUNDS", 1)
    with pytest.warns(cps.ConvergenceWarning, match="stopped short"):
        result = cps.FusedLasso(*band()).fit("fl", tv=1e-3)
    assert "stopped short" in result.summary().as_text()


def test_cvxpy_warns_at_its_iteration_limit(monkeypatch):
    from cpstats.fused.solvers import convex as fused_cvxpy

    monkeypatch.setitem(fused_cvxpy._TOLERANCES, "max_iter", 2)
    with pytest.warns(cps.ConvergenceWarning, match="stopped short"):
        cps.FusedLasso(*gaussian(n=20)).fit("fl", tv=5, solver="cvxpy")


def test_workers_do_not_change_the_answer():
    import joblib

    model = cps.FusedLasso(*gaussian(n=50))
    with joblib.parallel_config("threading"):
        assert model.fit("flmtf", n_jobs=2).to_dict() == model.fit("flmtf", n_jobs=1).to_dict()


@pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")
@pytest.mark.parametrize("method", ["auto", "fl", "flmtf"])
@pytest.mark.parametrize("seed", range(16))
def test_tiny_constant_tied_and_collinear_data_give_a_finite_fit(method, seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(4, 14), rng.integers(3, 14)
    x = rng.normal(size=(n, p))
    x = [None, x.round(), np.tile(x[:, :1], p), 0 * x][seed % 4]
    y = [rng.normal(size=n), np.full(n, 0.1), np.zeros(n), rng.integers(0, 2, n)][seed // 4]
    result = cps.FusedLasso(y, x).fit(method, **({"permutations": 5} if method == "flmtf" else {}))
    assert np.isfinite(result.params).all()
    assert (np.diff([0, *result.changepoints, len(result.profile)]) > 0).all()
    if not y.any() or (x is None and np.ptp(y) == 0):
        assert len(result.changepoints) == 0


@pytest.mark.parametrize(("n", "count"), [(4, 2), (7, 4), (23, 2), (23, 5)])
def test_a_held_out_row_is_predicted_between_its_neighbours(n, count):
    rng = np.random.default_rng(n)
    problem = FusedProblem(rng.normal(size=n), None)
    for fold in make_folds(problem, count, 0):
        coef = rng.normal(size=len(fold.train))
        expected = (problem.y[fold.held_out] - np.interp(fold.held_out, fold.train, coef)) ** 2
        assert fold.errors(problem, problem.rows(fold.train), coef) == pytest.approx(expected)
