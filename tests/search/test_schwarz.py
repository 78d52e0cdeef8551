"""Schwarz's criterion against brute force, and on the signals that BIC's higher price hides."""

import numpy as np
import pytest
from search_cases import segmentations

import cpstats as cps


def squares(y, cuts):
    return sum(len(part) * part.var() for part in np.split(y, cuts))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("scale", [None, 0.5])
def test_the_answer_is_best_at_its_own_variance(seed, scale):
    y = np.repeat([0, 3, 1], 5) + np.random.default_rng(seed).normal(size=15)
    result = cps.MeanChange(y).fit("pelt", penalty="schwarz", min_size=3, scale=scale)
    price = 2 * np.log(15) * (scale or squares(y, result.changepoints) / 15)
    best = min(segmentations(15, 3), key=lambda cuts: squares(y, cuts) + price * len(cuts))
    assert result.changepoints.tolist() == list(best)
    assert result.settings["penalty"] * result.settings["scale"] == pytest.approx(price)


@pytest.mark.filterwarnings("ignore::cpstats.AssumptionWarning")
def test_it_counts_teeth_that_bic_misses():
    rng = np.random.default_rng(0)
    models = [cps.MeanChange(np.repeat([0, 1] * 7, 10) + 0.4 * rng.normal(size=140)) for _ in range(100)]
    right = {
        penalty: np.mean([len(model.fit("pelt", penalty=penalty).changepoints) == 13 for model in models])
        for penalty in ("bic", "schwarz")
    }
    assert right["bic"] < 0.2 and right["schwarz"] > 0.6


@pytest.mark.parametrize("method", ["op", "sn", "binseg", "wbs", "seedbs", "not"])
def test_a_regression_pays_for_each_coefficient(method):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(150, 3))
    y = x[:, 0] * np.repeat([0, 4], 75) + rng.normal(size=150)
    result = cps.RegressionChange(y, x).fit(method, penalty="schwarz", scale=1.0)
    assert result.changepoints == pytest.approx([75], abs=2)
    assert result.settings["penalty"] == pytest.approx(4 * np.log(150))
    assert "Schwarz" in str(result.summary())


def test_clean_steps_and_other_costs():
    for y, expected in ((np.repeat([0.1, 0.7, 0.3], 20), [20, 40]), (np.ones(30), [])):
        assert cps.MeanChange(y).fit("pelt", penalty="schwarz").changepoints.tolist() == expected
    y = np.random.default_rng(2).normal(size=(60, 3))
    for model, options in ((cps.MeanChange(y), {"l1": 2.0}), (cps.DistributionChange(y), {})):
        with pytest.raises(ValueError, match="is for a mean or a regression with l1=0"):
            model.fit("pelt", penalty="schwarz", **options)
