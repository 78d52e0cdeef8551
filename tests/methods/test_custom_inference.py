"""A user's own model: intervals from the rows' losses, and p-values by permutation."""

import itertools
import math
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import cpstats as cps
from cpstats.methods.row_losses import _exponent, plausible_splits

ONE = np.ones(1)


def mean(rows):
    return rows.sum() / len(rows)


def squares(centre, rows):
    return (rows - centre) ** 2


def series(levels, sizes, seed=0):
    return np.repeat(levels, sizes) + np.random.default_rng(seed).normal(size=sum(sizes))


def model_of(y, loss=squares):
    return cps.CustomChange(y, fit=mean, loss=loss)


def test_the_exponent_is_one_for_a_log_likelihood_ratio_and_falls_with_autocorrelation():
    noise = np.random.default_rng(0).normal(size=200_001)
    assert _exponent(0.5 + noise, ONE) == pytest.approx(1, abs=0.03)
    assert _exponent(0.5 + (noise[1:] + noise[:-1]) / math.sqrt(2), ONE) == pytest.approx(1 / 3, abs=0.02)
    assert _exponent(noise - 1, ONE) == 0


def test_the_exponent_of_a_skewed_walk_is_the_gamblers_ruin():
    # A walk that steps down with chance q ever falls by x with chance (q / (1 − q))^x.
    steps = np.tile([1.0] * 9 + [-1.0], 50)
    assert _exponent(steps[:-1], ONE) == pytest.approx(math.log(9), rel=1e-4)


@pytest.mark.parametrize("alpha", [0.05, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_the_interval_is_that_of_the_doc_page(seed, alpha):
    y = series([0, 0.9], [60, 80], seed)
    result = model_of(y).fit("sn", n_changes=1, min_size=10)
    (t,) = result.changepoints

    def scored(side):
        blocks = np.split(side, -(-len(side) // 4) * np.arange(1, 4))
        losses = squares(y[np.setdiff1d(side, blocks[0])].mean(), y)
        for block in blocks:
            losses[block] = squares(y[np.setdiff1d(side, block)].mean(), y[block])
        return losses

    left, right = scored(np.arange(t)[::-1]), scored(np.arange(t, 140))

    def exponent(d, other):
        root = optimize.brentq(
            lambda theta: np.mean(np.exp(-theta * np.append(d, -other.mean()))) - 1, 1e-6, 20
        )
        rho = max((d[1:] - d.mean()) @ (d[:-1] - d.mean()) / (d.var() * len(d)), 0)
        return root * (1 - rho) / (1 + rho)

    total = {s: left[:s].sum() + right[s:].sum() for s in range(1, 140)}
    steps = (right - left)[:t], (left - right)[t:]
    best, before, after = min(total, key=total.get), exponent(*steps), exponent(*steps[::-1])
    limit = -math.log(1 - math.sqrt(1 - alpha))
    inside = [t, *(s for s in total if (after if s < best else before) * (total[s] - total[best]) <= limit)]
    assert result.intervals(alpha).iloc[0, :2].tolist() == [min(inside), max(inside)]


def test_intervals_cover_a_change_in_variance_whose_two_sides_are_unlike():
    covered, widths = [], []
    for seed in range(300):
        y = np.random.default_rng(seed).normal(0, np.repeat([1, 10], 60))
        gains = np.cumsum(y**2 * 0.99 - math.log(100))
        split = int(gains.argmin()) + 1
        differences = (y**2 * 0.99 - math.log(100)) * np.where(np.arange(120) < split, -1, 1)
        first, last = plausible_splits(differences, split, 0.05)
        covered.append(first <= 60 <= last)
        widths.append(last - first)
    assert np.mean(covered) >= 0.95 and np.median(widths) <= 6


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_unit_of_the_loss_does_not_matter(unit):
    y, options = series([0, 1], [40, 40]), {"method": "binseg", "n_changes": 2, "draws": 19}
    plain, scaled = model_of(y).fit(**options), model_of(y, lambda m, r: unit * squares(m, r)).fit(**options)
    columns = ["lower", "upper", "pvalue"]
    pd.testing.assert_frame_equal(plain.changes[columns], scaled.changes[columns])


def test_exact_and_constant_data():
    exact = model_of(np.repeat([0.0, 1.0], 50)).fit("sn", n_changes=1, draws=19).changes.iloc[0]
    assert exact[["lower", "upper", "pvalue"]].tolist() == [50, 50, 0.05]
    flat = model_of(np.ones(60)).fit("sn", n_changes=1, draws=19).changes.iloc[0]
    assert flat[["lower", "upper", "pvalue"]].tolist() == [1, 59, 1]


def test_without_draws_the_inference_takes_8_fits_for_each_change_and_none_is_short():
    sizes = []
    y = series([0, 5, 0], [40, 12, 40])
    model = cps.CustomChange(y, fit=lambda rows: sizes.append(len(rows)) or mean(rows), loss=squares)
    result = model.fit("sn", n_changes=2, min_size=11)
    sizes.clear()
    result.intervals(), result.intervals(0.2)
    assert sizes == [30] * 4 + [11] * 8 + [30] * 4
    assert result.changes["pvalue"].isna().all() and "fit(draws=199)" in " ".join(
        str(result.summary()).split()
    )


def test_a_loss_that_knows_only_its_own_rows_still_gives_a_result():
    model = cps.CustomChange(
        series([0, 5], [30, 30]), fit=lambda r: r - r.mean(), loss=lambda resid, _: resid**2
    )
    result = model.fit("sn", n_changes=1, draws=19)
    assert result.changes["lower"].isna().all() and result.changes["pvalue"].tolist() == [0.05]
    assert "no intervals" in str(result.summary())


def test_a_known_change_has_the_exact_permutation_pvalue():
    y = series([0, 1], [5, 7], seed=1)
    gaps = [
        abs(y[list(rows)].mean() - np.delete(y, rows).mean()) for rows in itertools.combinations(range(12), 5)
    ]
    exact = np.mean(np.array(gaps) >= gaps[0] - 1e-12)
    change = model_of(y).fix([5], draws=1999, seed=1).changes.iloc[0]
    assert change["statistic"] == pytest.approx(35 / 12 * gaps[0] ** 2) and np.isnan(change["lower"])
    assert stats.binomtest(round(2000 * change["pvalue"]) - 1, 1999, exact).pvalue > 0.01


def test_the_pvalues_allow_for_the_search():
    searched, naive = [], []
    for seed in range(40):
        model = model_of(series([0], [40], seed))
        result = model.fit("sn", n_changes=2, min_size=4, draws=19, seed=seed)
        searched.append(result.changes["pvalue"].min())
        naive.append(model.fix(result.changepoints, draws=19).changes["pvalue"].min())
    assert np.mean(searched) > 0.4 and np.mean(np.less_equal(searched, 0.05)) <= 0.125
    assert np.mean(np.less_equal(naive, 0.05)) > 0.4


def test_a_short_segment_is_significant_and_a_false_change_is_not():
    y = series([0, 3, 0], [150, 12, 158])
    result = model_of(y).fit("seedbs", n_changes=3, min_size=10, draws=39)
    found = result.changes.set_index("position")["pvalue"]
    assert found[[150, 162]].tolist() == [0.025, 0.025] and found.drop([150, 162]).item() > 0.1
    assert result.select(2).changes["pvalue"].tolist() == [0.025, 0.025]


def test_labels_settings_workers_and_pickles():
    y = pd.Series(series([0, 1], [40, 40]), pd.date_range("2024-01-01", periods=80))
    options = {"method": "binseg", "n_changes": 1, "min_size": 25, "draws": 19, "seed": 3}
    result = model_of(y).fit(**options)
    content = result.to_dict()
    assert (content["settings"]["draws"], content["settings"]["seed"]) == (19, 3)
    assert result.changes["earliest"][0] == y.index[result.changes["lower"][0]]
    assert pickle.loads(pickle.dumps(result)).to_dict() == content
    with joblib.parallel_config(backend="threading"):
        assert model_of(y).fit(**options, n_jobs=2).to_dict() == content


def test_bad_requests_are_refused_by_name():
    model = model_of(series([0], [40]))
    for call, words in [
        (lambda: model.fit(draws=5), "19 or more"),
        (lambda: model.fit(draws=True), "draws must be"),
        (lambda: model.fit(draw=99), "Did you mean 'draws'"),
        (lambda: model.fit(draws=99, seed=-1), "seed must be"),
        (lambda: model.fit(draws=99, releif=0.5), "no option 'releif'"),
        (lambda: model.fix([20], seed=1), "Give draws"),
        (lambda: model.fix([20], draws=19, sede=1), "Did you mean 'seed'"),
        (lambda: model.fit(cov_type="HC1"), "cov_type does not apply"),
        (lambda: model.fit().scan, "no statistic along time"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
