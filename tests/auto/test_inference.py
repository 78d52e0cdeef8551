"""Tests, p-values and intervals, against statsmodels, closed forms and simulation."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import cpstats
from cpstats import simulate
from cpstats.methods.supf import supf_tail

pytestmark = pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")


def regression(n=120, jump=0.6, seed=0):
    frame = simulate.regression_change(n, [50], jump=jump, seed=seed)
    return frame["y"].to_numpy(), sm.add_constant(frame[["x1", "x2"]].to_numpy())


def test_chow_is_the_f_test_of_the_interactions():
    y, x = regression()
    full = sm.OLS(y, np.hstack([x, x * (np.arange(120) >= 50)[:, None]])).fit()
    statistic, pvalue, _ = full.compare_f_test(sm.OLS(y, x).fit())
    row = cpstats.RegressionChange(y, x).fix([50]).changes.iloc[0]
    assert (row["statistic"], row["pvalue"]) == pytest.approx((statistic, pvalue))
    assert np.isnan(row["lower"])


def test_chow_for_a_mean_is_the_two_sample_t_test():
    y = simulate.mean_change(80, [30], jump=0.5)["y"].to_numpy()
    expected = stats.ttest_ind(y[:30], y[30:55])
    row = cpstats.MeanChange(y).fix([30, 55]).changes.iloc[0]
    assert (row["statistic"], row["pvalue"]) == pytest.approx((expected.statistic**2, expected.pvalue))


def test_supf_is_the_largest_of_the_f_statistics():
    y, x = regression()

    def f(split):
        apart = sm.OLS(y[:split], x[:split]).fit().ssr + sm.OLS(y[split:], x[split:]).fit().ssr
        return (sm.OLS(y, x).fit().ssr - apart) / (apart / (120 - 6))

    values = {split: f(split) for split in range(18, 103)}
    test = cpstats.RegressionChange(y, x).test("supf")
    assert test.statistic == pytest.approx(max(values.values()))
    assert test.position == max(values, key=values.get)


@pytest.mark.parametrize("k", [1, 3])
def test_the_law_of_supf_matches_simulated_bridges(k):
    rng, steps, paths = np.random.default_rng(k), 600, 6000
    # In the time logit(t) the standardised bridge is an Ornstein-Uhlenbeck process.
    width = 2 * np.log(0.85 / 0.15) / steps
    state, largest = rng.normal(size=(paths, k)), np.zeros(paths)
    for _ in range(steps):
        largest = np.maximum(largest, (state**2).sum(axis=1))
        state = np.exp(-width / 2) * state + np.sqrt(-np.expm1(-width)) * rng.normal(size=(paths, k))
    # Siegmund's correction for looking only at discrete times.
    largest = (np.sqrt(largest) + 0.5826 * np.sqrt(width)) ** 2
    for level in (0.5, 0.1, 0.02):
        error = np.sqrt(level * (1 - level) / paths)
        assert supf_tail(np.quantile(largest, 1 - level), k, 0.15, 0.85) == pytest.approx(
            level, abs=3.5 * error
        )


@pytest.mark.parametrize("k", [1, 4, 60])
def test_the_tail_of_supf_falls_smoothly_and_exceeds_chi_squared(k):
    points = np.linspace(k + 5, 3 * k + 90, 60)
    tails = np.array([supf_tail(point, k, 0.15, 0.85) for point in points])
    assert (tails > stats.chi2.sf(points, k)).all()
    assert (np.diff(tails) < 0).all()
    assert np.abs(np.diff(np.log(tails), 2)).max() < 0.35


@pytest.mark.parametrize("options", [{}, {"ar": 0.6}, {"df": 3}, {"p": 30, "ar": 0.3}])
def test_the_bootstrap_holds_its_level(options):
    models = [cpstats.MeanChange(simulate.mean_change(200, seed=seed, **options)) for seed in range(100)]
    pvalues = np.array([model.test(draws=99).pvalue for model in models])
    assert (pvalues <= 0.05).sum() <= 11
    assert 30 <= (pvalues <= 0.5).sum() <= 70


def test_forced_changes_in_noise_are_not_significant():
    models = [cpstats.MeanChange(simulate.mean_change(200, seed=seed)) for seed in range(40)]
    results = [model.fit("sn", n_changes=4, min_size=5) for model in models]
    naive = sum((r.model.fix(r.changepoints).changes["pvalue"] <= 0.05).any() for r in results)
    assert naive >= 35
    assert sum((r.changes["pvalue"] <= 0.05).any() for r in results) <= 3


def test_a_real_change_stays_significant_among_forced_ones():
    changes = cpstats.detect(
        "y ~ 1", simulate.mean_change(300, [150], jump=2), method="sn", n_changes=5
    ).changes
    real = changes[changes["pvalue"] <= 0.05]
    assert len(real) == 1
    assert abs(real["position"].iloc[0] - 150) <= 3


@pytest.mark.parametrize(
    "options", [{"jump": 1}, {"jump": 2, "ar": 0.6}, {"jump": 0.5, "p": 30, "n_moving": 5}]
)
def test_intervals_cover(options):
    frames = [simulate.mean_change(300, [120], seed=seed, **options) for seed in range(50)]
    results = [cpstats.MeanChange(frame).fit(n_changes=1) for frame in frames]
    wide, narrow = (np.array([r.intervals(a).iloc[0, :2] for r in results]) for a in (0.05, 0.5))
    assert ((wide[:, 0] <= 120) & (wide[:, 1] >= 120)).sum() >= 43
    assert (wide[:, 0] <= narrow[:, 0]).all()
    assert (narrow[:, 1] <= wide[:, 1]).all()
    assert np.median(wide[:, 1] - wide[:, 0]) < 25


def test_shifts_name_what_moved():
    shifts = cpstats.detect(
        ". ~ 1", simulate.mean_change(200, [100], p=200, n_moving=4, jump=1.5)
    ).shifts.iloc[0]
    assert shifts.iloc[:4].to_numpy() == pytest.approx(1.5, abs=0.5)
    assert np.count_nonzero(shifts) <= 6
    frame = simulate.covariance_change(1200, [600], p=6, n_moving=2, variance=1, correlation=0.7)
    shifts = cpstats.detect(". ~ 1", frame, model="covariance").shifts.iloc[0]
    assert shifts["cov(y1, y2)"] == pytest.approx(0.7, abs=0.2)
    assert np.count_nonzero(shifts) <= 3


def test_a_named_method_warns_of_autocorrelation_but_not_of_changes():
    with pytest.warns(cpstats.AssumptionWarning, match="autocorrelated"):
        cpstats.detect("y ~ 1", simulate.mean_change(500, ar=0.6), method="pelt")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cpstats.MeanChange(simulate.mean_change(500, [100, 300], jump=30)).test("supf")
        cpstats.MeanChange(simulate.mean_change(2000, range(10, 2000, 10), jump=10)).fit("pelt")


def test_the_permutation_test_of_a_users_model():
    def pvalue(jump, seed=0):
        y = simulate.mean_change(80, [40], jump=jump, seed=seed)
        model = cpstats.CustomChange(
            y["y"].to_numpy(), fit=np.mean, loss=lambda mean, rows: (rows - mean) ** 2
        )
        return model.test(draws=19).pvalue

    assert pvalue(3) == 1 / 20
    assert 0.3 < np.mean([pvalue(0, seed) for seed in range(15)]) < 0.75
