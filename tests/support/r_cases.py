"""The problems put to R, both live and from its recorded answers. No fit leans on a default tuning value."""

import copy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.datasets import nile

import cpstats as cps

RECORDED = Path(__file__).with_name("r_recorded.json")


def noise(seed, *shape):
    # The legacy generator's stream is frozen, so the recorded answers stay those of these data.
    return np.random.RandomState(seed).standard_normal(shape)


def steps():
    y = 50 + 3 * (noise(1, 90) + np.repeat([0, 2.5, 0], 30))
    y[7] = np.nan
    return y


def mean():
    return cps.MeanChange(steps())


def river():
    return cps.MeanChange.from_formula("volume ~ 1", nile.load_pandas().data, time="year")


def variances(p):
    return cps.CovarianceChange(5 + noise(2, 120, p).cumsum(axis=1) * np.repeat([1, 4], 60)[:, None])


def many_means():
    y = noise(3, 80, 15)
    y[30:, :3] += 2
    return cps.MeanChange(y * np.arange(1, 16))


def regression(p, intercept=True):
    x = noise(4, 70, p)
    y = x[:, :2].sum(axis=1) * np.repeat([2, -2], 35) + noise(5, 70)
    x = x * np.arange(1, p + 1)
    return cps.RegressionChange(y + 9, np.c_[np.ones(70), x + 3]) if intercept else cps.RegressionChange(y, x)


def spectrum(n):
    x = noise(6, n, 18)
    y = 4 + x @ np.repeat([0, 2, -1], 6) + noise(7, n)
    return cps.FusedLasso(y, pd.DataFrame(x * 10).assign(const=1.0))


def shop(formula="y ~ x", **options):
    t, (x, z, e) = np.arange(90), noise(11, 3, 90)
    data = pd.DataFrame({"x": 5 * x + 20, "z": z, "w": 1 + t % 3, "day": t % 4})
    data["y"] = 4 * (t >= 30) + 1.5 * x * (t >= 62) + z + e / np.sqrt(data["w"])
    return cps.RegressionChange.from_formula(formula, data, **options)


def bent(formula="y ~ t", **options):
    t, (z, e) = np.arange(80), noise(12, 2, 80)
    line = 0.04 * t - 0.1 * np.maximum(t - 30.4, 0) + 0.11 * np.maximum(t - 57.5, 0)
    data = pd.DataFrame({"t": 1940 + t, "z": z, "w": 1 + t % 3, "y": line + 0.3 * z + 0.15 * e})
    data["hits"] = np.round(data["w"] * np.exp(2.5 + line + 0.15 * e))
    data = data.assign(misses=200 - data["hits"], half=1940 + t // 2)
    return cps.RegressionChange.from_formula(formula, data, **{"time": "t"} | options)


def claiming(result, **settings):
    """Return a result whose settings misstate what was solved, as a fault in a scaling would."""
    solution = replace(result._solution, settings={**result._solution.settings, **settings})
    other = copy.copy(result)
    other._set(_solution=solution)
    return other


def with_unbiased_precisions(result):
    estimates = result._estimates
    pairs = zip(estimates.inverses, estimates.sizes, strict=True)
    estimates.inverses = [(inverse * (size - 1) / size, weight) for (inverse, weight), size in pairs]
    return result


PRICED = {"penalty": 12.0, "scale": 9.0, "min_size": 6}
KNOTS = {"method": "sn", "n_changes": 2, "min_size": 5, "continuous": True}
RANKS = {"penalty": 20.0, "min_size": 5, "quantiles": 15}
LASSO = {"l1": 3.0, "scale": 1.2, "min_size": 10, "penalty": 40.0}

# Each gives a result that its package must agree with.
RIGHT = {
    "strucchange": {
        "nile": lambda: river().fit("sn", n_changes=1, min_size=15, scale=1.0),
        "penalty": lambda: mean().fit("pelt", **PRICED),
        "no change": lambda: mean().fit("pelt", **PRICED | {"penalty": 1e3}),
        "regression": lambda: regression(2).fit("sn", n_changes=2, min_size=10, scale=1.0),
        "no intercept": lambda: regression(2, False).fit("binseg", n_changes=1, min_size=10, scale=1.0),
    },
    "glmnet": {
        "intercept": lambda: regression(12).fit("binseg", **LASSO),
        "wide": lambda: regression(50, False).fit("binseg", **LASSO),
    },
    "glasso": {
        "regular": lambda: variances(3).fix([60]),
        "singular": lambda: variances(4).fix([3, 60]),
    },
    "changepoint": {
        "pelt": lambda: mean().fit("pelt", **PRICED),
        "many changes": lambda: mean().fit("pelt", penalty=1.0, scale=9.0, min_size=1),
        "count": lambda: mean().fit("sn", n_changes=2, min_size=6, scale=9.0),
        "count that no penalty gives": lambda: mean().fit("sn", n_changes=1, min_size=1, scale=9.0),
        "binseg": lambda: mean().fit("binseg", **PRICED),
        "variance": lambda: variances(1).fit("pelt", penalty=12.0, min_size=5),
    },
    "changepoint.np": {"pelt": lambda: cps.DistributionChange(steps()).fit("pelt", **RANKS)},
    "changepoints": {
        "mean": lambda: mean().fit("op", **PRICED),
        "dcdp mean": lambda: mean().fit("dcdp", **PRICED, l1=0.0, grid=20, zeta=1.0),
        "dcdp regression": lambda: regression(8).fit("dcdp", **LASSO, grid=15, zeta=3.0),
    },
    "charcoal": {
        "projection": lambda: regression(20).fit("charcoal", n_changes=1, cutoff=1.5, burn_in=0.0),
        "soft": lambda: regression(20, False).fit(
            "charcoal", n_changes=1, variant="soft", scale=2.0, cutoff=1.5, burn_in=0.0
        ),
        "lasso": lambda: regression(6).fit("charcoal-lasso", n_changes=1, scale=1.0, cutoff=1.0, burn_in=0.1),
    },
    "genlasso": {
        "identity": lambda: cps.FusedLasso(steps()).fit("fl", tv=30.0),
        "identity and l1": lambda: cps.FusedLasso(steps() - 50).fit("fl", tv=30.0, l1=2.0),
        "tall": lambda: spectrum(40).fit("fl", tv=200.0, l1=30.0),
        "wide": lambda: spectrum(12).fit("fl", tv=200.0),
    },
    "InspectChangepoint": {"one": lambda: many_means().fit("sn", n_changes=1, min_size=5)},
    "mbreaks": {
        "nile": lambda: river().fit("bai-perron", min_size=0.15),
        "no change": lambda: cps.MeanChange(noise(13, 125)).fit("bai-perron", min_size=0.15),
        "regression": lambda: shop().fit("bai-perron", min_size=0.15),
        "partial": lambda: shop(fixed="z").fit("bai-perron", min_size=0.15),
        "dummies": lambda: shop("y ~ 1", fixed="z + C(day)").fit("bai-perron", n_changes=1, min_size=0.2),
        "weights": lambda: shop(fixed="z", weights="w").fit("bai-perron", min_size=0.1, independent=True),
        "offset": lambda: shop("y ~ x + offset(z)").fit("sn", n_changes=2, min_size=8),
    },
    "segmented": {
        "lm": lambda: bent().fit(**KNOTS),
        "fixed, weights": lambda: bent("y ~ t + z", weights="w").fit(**KNOTS),
        "ties": lambda: bent("y ~ half + offset(0.3 * z)", time="half", ties="pool").fit(**KNOTS),
        "poisson": lambda: bent("hits ~ t", family="poisson", exposure="w").fit(**KNOTS),
        "binomial": lambda: bent("hits + misses ~ t + C(w)", family="binomial").fit(**KNOTS),
        "negative binomial": lambda: bent("hits ~ t", family="negative-binomial").fit(**KNOTS),
        "gamma": lambda: bent("hits ~ t", family="gamma", exposure="w").fit(**KNOTS),
    },
}

# Each gives a faulty result that its package must catch.
WRONG = {
    "strucchange": {
        "one row off": lambda: river().fix([29]),
        "penalty": lambda: claiming(mean().fit("pelt", **PRICED), penalty=200.0),
    },
    "glmnet": {"weight": lambda: claiming(regression(12).fit("binseg", **LASSO), l1=3.1)},
    "glasso": {"divisor": lambda: with_unbiased_precisions(variances(3).fix([60]))},
    "changepoint": {
        "scale": lambda: claiming(mean().fit("pelt", **PRICED), scale=900.0),
        "variance": lambda: variances(1).fix([70]),
    },
    "changepoint.np": {"misplaced": lambda: cps.DistributionChange(steps()).fix([30, 66])},
    "changepoints": {
        "misplaced": lambda: mean().fix([30, 66]),
        "dcdp": lambda: claiming(regression(8).fit("dcdp", **LASSO, grid=15, zeta=3.0), penalty=4e3),
    },
    "charcoal": {"misplaced": lambda: regression(20).fix([50])},
    "genlasso": {"weight": lambda: claiming(cps.FusedLasso(steps()).fit("fl", tv=30.0), tv=31.0)},
    "InspectChangepoint": {
        "misplaced": lambda: many_means().fix([36]),
        "missed": lambda: many_means().fix([]),
    },
    "mbreaks": {
        "misplaced": lambda: shop(fixed="z", weights="w").fix([30, 70]),
        "other tests": lambda: claiming(shop().fit("bai-perron", min_size=0.15), independent=True),
    },
    "segmented": {
        "misplaced": lambda: bent("y ~ t + z").fix([27, 58], continuous=True),
        "poisson": lambda: bent("hits ~ t", family="poisson", exposure="w").fix([31, 63], continuous=True),
    },
}

CASES = [
    (package, name, table is RIGHT)
    for table in (RIGHT, WRONG)
    for package in table
    for name in table[package]
]


def result_of(package, name, right):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cps.CpstatsWarning)
        return (RIGHT if right else WRONG)[package][name]()


def key_of(name, right):
    return name if right else f"wrong: {name}"


def digest(value):
    """Return an argument as it is recorded: an array by its shape and a weighted sum."""
    if not isinstance(value, np.ndarray):
        return value.item() if isinstance(value, np.generic) else value
    return [*value.shape, float(np.cos(np.arange(value.size)) @ value.ravel())]
