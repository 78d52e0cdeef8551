"""How often each cross-check agrees on simulated data, and how often it catches misplaced changes.

python -m benchmarks.r_agreement [PACKAGE ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import cpstats as cps
import r_compat
from benchmarks.timing import Row, has_r_package, show
from cpstats import simulate
from r_compat._report import DEFAULTS

DRAWS = 20
MISPLACED_BY = 12


def steps(seed):
    return cps.MeanChange(simulate.mean_change(150, [50, 100], jump=1.5, seed=seed))


def shapes(seed):
    return cps.DistributionChange(steps(seed).endog)


def variances(seed, p=1):
    return cps.CovarianceChange(simulate.covariance_change(240, [80, 160], p=p, variance=6, seed=seed))


def many_means(seed):
    return cps.MeanChange(simulate.mean_change(150, [50, 100], p=50, n_moving=5, seed=seed))


def regression(n, changes, **shape):
    def model(seed):
        data = simulate.regression_change(n, changes, seed=seed, **shape)
        return cps.RegressionChange.from_formula("y ~ .", data)

    return model


def spectrum(n):
    def model(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(n, 30))
        return cps.FusedLasso(x @ np.repeat([0.0, 2.0, -1.0], 10) + rng.normal(size=n), x)

    return model


def partial(seed):
    data = simulate.regression_change(100, [50], p=2, n_moving=1, jump=2.0, seed=seed)
    return cps.RegressionChange.from_formula("y ~ x1", data, fixed="x2")


def bent(family):
    def model(seed):
        rng, t = np.random.default_rng(seed), np.arange(120)
        line = 2 + 0.03 * t - 0.07 * np.maximum(t - 40, 0) + 0.06 * np.maximum(t - 85, 0)
        y = rng.poisson(np.exp(line)) if family else line + 0.2 * rng.normal(size=120)
        return cps.RegressionChange.from_formula("y ~ trend()", pd.DataFrame({"y": y}), family=family)

    return model


KNOTS = {"method": "sn", "n_changes": 2, "continuous": True}
FEW = regression(120, [60], p=2, jump=2.0)
SPARSE = regression(100, [50], p=20, n_moving=3, jump=2.0)
DENSE = regression(120, [50], p=30, n_moving=3, jump=1.5, dense=True)

# The package, the data, the model, and the options of its fit.
WORK = [
    ("strucchange", "2 regressors", FEW, {"method": "sn", "min_size": 15}),
    ("strucchange", "2 regressors", FEW, {}),
    ("strucchange", "no change", regression(120, []), {"method": "sn", "min_size": 15}),
    ("mbreaks", "mean", steps, {"method": "bai-perron"}),
    ("mbreaks", "one term fixed", partial, {"method": "bai-perron"}),
    ("segmented", "least squares", bent(None), KNOTS),
    ("segmented", "Poisson", bent("poisson"), KNOTS),
    ("glmnet", "20 regressors", SPARSE, {"method": "dcdp"}),
    ("glasso", "5 columns", lambda seed: variances(seed, 5), {"method": "pelt"}),
    ("changepoint", "mean", steps, {"method": "pelt"}),
    ("changepoint", "mean", steps, {"method": "pelt", "penalty": 2.0, "min_size": 5}),
    ("changepoint", "mean", steps, {"method": "binseg"}),
    ("changepoint", "mean", steps, {"method": "binseg", "penalty": 4.0, "min_size": 5}),
    ("changepoint", "mean", steps, {}),
    ("changepoint", "variance", variances, {"method": "pelt"}),
    ("changepoint.np", "mean", shapes, {"method": "pelt"}),
    ("changepoints", "mean", steps, {"method": "op"}),
    ("changepoints", "mean", steps, {"method": "dcdp"}),
    ("changepoints", "20 regressors", SPARSE, {"method": "dcdp"}),
    ("charcoal", "30 regressors", DENSE, {"method": "charcoal", "n_changes": 1}),
    ("charcoal", "30 regressors", DENSE, {"method": "charcoal-lasso", "n_changes": 1}),
    ("genlasso", "identity", lambda seed: cps.FusedLasso(steps(seed).endog), {"method": "fl"}),
    ("genlasso", "60 × 30", spectrum(60), {"method": "fl", "tv": 20.0, "l1": 4.0}),
    ("genlasso", "20 × 30", spectrum(20), {"method": "fl", "tv": 20.0}),
    ("InspectChangepoint", "50 columns", many_means, {}),
]
# These check a fit given its change points, so misplacing them is no error.
NOT_OF_LOCATIONS = ("glmnet", "glasso", "genlasso")


def rows(packages=()):
    for package, data, model, options in WORK:
        if (packages and package not in packages) or not has_r_package(package):
            continue
        # R cross-validates a lasso at every split.
        draws = DRAWS // 4 if options.get("method") == "charcoal-lasso" else DRAWS
        agreed, caught, by_default = 0, [], []
        for seed in range(1000, 1000 + draws):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", cps.CpstatsWarning)
                result = model(seed).fit(**options)
            report = r_compat.cross_check(result, package)
            agreed += report.agrees
            if DEFAULTS in report.theirs:
                by_default.append(len(report.theirs[DEFAULTS]) == len(result.changepoints))
            moved = result.changepoints + MISPLACED_BY
            if package not in NOT_OF_LOCATIONS and "penalty" not in options and len(moved):
                wrong = result.model.fix(moved, continuous="continuous" in options)
                caught.append(not r_compat.cross_check(wrong, package).agrees)
        fit = ", ".join(f"{name}={value}" for name, value in options.items()) or "auto"
        wrong = f"; misplaced changes caught in {sum(caught)} of {len(caught)}" if caught else ""
        own = f"; same count by its own defaults in {sum(by_default)}" if by_default else ""
        yield Row(f"{data}: {fit}", package, f"agrees in {agreed} of {draws}{wrong}{own}")


if __name__ == "__main__":
    show(rows(sys.argv[1:]))
