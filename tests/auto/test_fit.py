"""The default fit, judged against changes that were planted."""

import warnings

import numpy as np
import pytest
from statsmodels.datasets import nile

import cpstats
from benchmarks.series import CHANGES, NO_CHANGE
from cpstats import simulate
from cpstats.metrics import hausdorff

pytestmark = pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")


def draws(make, count):
    return [make(np.random.default_rng([5, repeat])) for repeat in range(count)]


def test_the_nile_changes_when_the_dam_was_begun():
    result = cpstats.detect("volume ~ 1", nile.load_pandas().data, time="year")
    assert result.changes[["last_before", "first_after"]].to_numpy().tolist() == [[1898, 1899]]


def test_few_false_alarms_over_every_kind_of_noise():
    alarms = {
        name: sum(len(s.model().fit().changepoints) > 0 for s in draws(make, 4))
        for name, make in NO_CHANGE.items()
        if name != "a faint walk under noise"  # It is often best read as a step: see docs/limits.md.
    }
    assert sum(alarms.values()) <= 0.05 * 4 * len(alarms), {k: v for k, v in alarms.items() if v}
    assert max(alarms.values()) <= 2


@pytest.mark.parametrize("name", [name for name in CHANGES if name != "13 changes, n = 140"])
def test_planted_changes_are_found(name):
    """The one left out cannot be told from a cycle or from memory without the options of the next test."""

    def found(series):
        points, n = series.model().fit().changepoints, len(series.y)
        return (
            len(points) == len(series.truth) and hausdorff(points, series.truth) <= n / (len(points) + 1) / 4
        )

    assert sum(map(found, draws(CHANGES[name], 3))) >= 2


def test_many_close_changes_are_found_if_the_rows_are_said_to_be_independent():
    options = {"independent": True, "background": "constant", "period": None}
    counts = [len(s.model().fit(**options).changepoints) for s in draws(CHANGES["13 changes, n = 140"], 20)]
    assert np.median(counts) >= 11 and max(counts) <= 14


@pytest.mark.parametrize("model", [cpstats.MeanChange, cpstats.CovarianceChange, cpstats.DistributionChange])
def test_units_offsets_and_column_order_do_not_matter(model):
    rng = np.random.default_rng(1)
    y = rng.normal(size=(400, 6)) + rng.normal(size=(400, 1))
    y[250:, :2] = 3 * y[250:, :2] + 2
    expected = model(y).fit().changepoints
    assert len(expected) == 1
    moved = (y * 10.0 ** rng.integers(-60, 60, 6))[:, rng.permutation(6)]
    for other in (moved, y + 1e8):
        assert model(other).fit().changepoints.tolist() == expected.tolist()


@pytest.mark.parametrize("p", [3, 40])
def test_units_offsets_and_column_order_do_not_matter_in_regression(p):
    frame = simulate.regression_change(300, [120], p=p, n_moving=2, jump=1.5)
    expected = cpstats.detect("y ~ .", frame).changepoints
    rng = np.random.default_rng(2)
    moved = ((frame + 1e4) * 10.0 ** rng.integers(-20, 20, p + 1)).iloc[:, rng.permutation(p + 1)]
    assert len(expected) == 1
    assert cpstats.detect("y ~ .", moved).changepoints.tolist() == expected.tolist()


def test_noise_free_data_give_their_own_changes():
    y = np.repeat([7.1, 19.3, 7.1, 7.2], [40, 3, 50, 20])
    assert cpstats.MeanChange(y).fit().changepoints.tolist() == [40, 43, 93]
    x = np.column_stack([np.ones(90), np.random.default_rng(0).normal(size=90)])
    assert cpstats.RegressionChange(
        x @ [1, 2] + x[:, 1] * (np.arange(90) >= 31), x
    ).fit().changepoints.tolist() == [31]
    assert len(cpstats.RegressionChange(x @ [1, 2], x).fit().changepoints) == 0


def test_a_huge_jump_does_not_hide_a_modest_one():
    y = simulate.mean_change(300, [100], jump=3)["y"] + 1e8 * (np.arange(300) >= 200)
    assert hausdorff(cpstats.MeanChange(y).fit().changepoints, [100, 200]) <= 1


def test_a_burst_of_volatility_does_not_swallow_the_changes():
    y = simulate.mean_change(900, [200, 400, 600], jump=3, seed=4)["y"].to_numpy(copy=True)
    y[-14:] = -12 + 14 * np.random.default_rng(0).normal(size=14)
    found = cpstats.MeanChange(y).fit().changepoints
    assert hausdorff(found[found < 850], [200, 400, 600]) <= 2


def test_many_small_changes_are_not_taken_for_memory():
    rng = np.random.default_rng(0)
    levels = rng.normal(size=40) * 2
    found = cpstats.MeanChange(np.repeat(levels, 50) + rng.normal(size=2000)).fit().changepoints
    plain = 50 * (np.flatnonzero(np.abs(np.diff(levels)) > 2.5) + 1)
    assert np.abs(plain[:, None] - found).min(axis=1).max() <= 3


def test_evenly_alternating_levels_are_changes_and_not_a_season():
    truth = list(range(60, 6000, 60))
    result = cpstats.detect("y ~ 1", simulate.mean_change(6000, truth, jump=2.5))
    assert "period" not in result.settings
    assert len(result.changepoints) == len(truth)


def test_a_sparse_change_in_thousands_of_columns_is_not_a_drift():
    frame = simulate.mean_change(150, [50, 100], p=3000, n_moving=12, jump=2)
    assert cpstats.detect(". ~ 1", frame).changepoints.tolist() == [50, 100]


def test_a_model_that_fits_draws_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (
            len(cpstats.detect("y ~ 1", simulate.mean_change(500, [200], jump=2, ar=0.5)).changepoints) == 1
        )


def test_alpha_and_independence_set_the_sensitivity():
    models = [cpstats.MeanChange(simulate.mean_change(60, [30], jump=1.1, seed=seed)) for seed in range(30)]

    def finds(**options):
        results = [model.fit(**options) for model in models]
        assert all((r.changes["pvalue"] <= options.get("alpha", 0.05)).all() for r in results)
        return sum(len(r.changepoints) > 0 for r in results)

    assert finds(alpha=0.001) < finds() < finds(alpha=0.5)
    assert finds() <= finds(independent=True)


@pytest.mark.parametrize("count", [0, 1, 5, 11])
def test_a_forced_count_is_met_even_where_it_fills_the_series(count):
    found = cpstats.detect(
        "y ~ 1", simulate.mean_change(60, [23], jump=5), n_changes=count, min_size=5
    ).changepoints
    assert len(found) == count
    assert np.diff([0, *found, 60]).min() >= 5


def test_a_count_and_a_level_together_are_refused():
    with pytest.raises(ValueError, match="n_changes or alpha"):
        cpstats.MeanChange(np.arange(30.0)).fit(n_changes=1, alpha=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"p": 3}, "Least squares"), ({"p": 150}, "look sparse"), ({"p": 60, "dense": True}, "look dense")],
)
def test_the_data_pick_the_kind_of_regression(options, words):
    result = cpstats.detect("y ~ .", simulate.regression_change(300, [140], n_moving=2, jump=2, **options))
    assert words in " ".join(str(result.summary()).split())
    assert hausdorff(result.changepoints, [140]) <= 3
    assert set(result.shifts.iloc[0].abs().nlargest(2).index) == {"x1", "x2"}


def test_ample_rows_with_dense_coefficients():
    result = cpstats.detect("y ~ .", simulate.regression_change(6000, [2500], p=20, jump=0.5, dense=True))
    assert hausdorff(result.changepoints, [2500]) <= 30


def test_a_model_of_ones_own_needs_no_tuning():
    y = simulate.mean_change(200, [80], jump=3)["y"].to_numpy()
    model = cpstats.CustomChange(y, fit=np.median, loss=lambda centre, rows: np.abs(rows - centre))
    assert hausdorff(model.fit().changepoints, [80]) <= 2


def test_factors_fitted_to_the_same_rows_do_not_inflate_the_columns_scores():
    """Eight strong factors in 80 rows. Without an allowance, the mean z² of a known date is about 1.2."""
    rng, means = np.random.default_rng(0), []
    for _ in range(20):
        y = 2 * rng.normal(size=(80, 8)) @ rng.normal(size=(8, 150)) + rng.normal(size=(80, 150))
        evidence = cpstats.MeanChange(y).fit(independent=True)._solution.detail.explanation.evidence
        means.append(evidence.squares(np.array([0, 40, 80])).mean())
    assert 0.85 < np.mean(means) < 1.05
