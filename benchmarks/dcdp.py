"""DCDP's time beside R's and its growth: `python -m benchmarks.dcdp`. With `--accuracy`, its errors."""

import sys
from functools import partial

import numpy as np

import cpstats as cps
from benchmarks.timing import Row, has_r_package, r_seconds, seconds, show
from cpstats.metrics import hausdorff

DRAWS = 50


def paper_setting(kind, n, p, size, seed):
    """Return a model of Section 4.2 and its three changes, each within 0.3 of a spacing of a quartile."""
    rng = np.random.default_rng([2023, seed])
    truth = (n / 4 * (np.arange(1, 4) + rng.uniform(-0.3, 0.3, 3))).astype(int)
    segment = np.searchsorted(truth, np.arange(n), side="right")[:, None]
    x = rng.normal(size=(n, p))
    if kind == "covariance":
        root = np.linalg.cholesky(size * np.eye(p) + 0.3 * (np.eye(p, k=1) + np.eye(p, k=-1)))
        return cps.CovarianceChange(np.where(segment % 2, x @ root.T, x)), truth
    theta = size * (np.arange(p) // 5 == segment)
    if kind == "mean":
        return cps.MeanChange(theta + x), truth
    return cps.RegressionChange((theta * x).sum(axis=1) + rng.normal(size=n), x), truth


def accuracy(draws=DRAWS):
    for kind, n, p, size, options in [
        ("mean", 200, 100, 1, {}),
        ("mean", 800, 100, 0.5, {}),
        ("regression", 200, 100, 1, {}),
        ("regression", 200, 100, 1, {"polish": False}),
        ("regression", 200, 100, 5, {}),
        ("covariance", 2000, 5, 2, {}),
        ("covariance", 400, 20, 5, {}),
    ]:
        errors = []
        for seed in range(draws):
            model, truth = paper_setting(kind, n, p, size, seed)
            if len(found := model.fit(method="dcdp", **options).changepoints) == 3:
                errors.append(hausdorff(found, truth))
        figure = f"count right {len(errors) / draws:.2f}, Hausdorff {np.mean(errors):.2f}"
        yield Row(f"dcdp {kind}, n = {n:,}, p = {p}, size {size} {options or ''}", "the truth", figure)


def beside_r():
    work, beside = "dcdp regression, n = 200, p = 100, tuning included", "changepoints::DP.regression"
    if not has_r_package("changepoints"):
        yield Row(work, beside, "not installed")
        return
    ours = theirs = farthest = 0.0
    for seed in range(3):
        model, _ = paper_setting("regression", 200, 100, 1, seed)
        spent, result = seconds(partial(model.fit, method="dcdp"))
        call = "DP.regression(y, x, gamma = 5, lambda = 1, delta = 5)$cpt"
        r_spent, expected = r_seconds(
            "changepoints", call, y=np.asarray(model.endog), x=np.asarray(model.exog)
        )
        ours, theirs = ours + spent, theirs + r_spent
        farthest = max(farthest, np.abs(result.changepoints[:, None] - expected).min(axis=1).max())
    figure = f"{theirs / ours:.0f} times as fast ({ours / 3:.3f} s); "
    figure += f"changes within {farthest:.0f} row(s) of R's"
    yield Row(work, beside, figure, "40", theirs >= 40 * ours)


def growth():
    for kind, p, size in [("mean", 100, 1), ("regression", 100, 1), ("covariance", 20, 5)]:
        models = (paper_setting(kind, n, p, size, 0)[0] for n in (10**4, 10**5))
        small, large = (seconds(partial(m.fit, method="dcdp", grid=50), repeats=1)[0] for m in models)
        figure = f"{large / small:.1f} times the time ({large:.2f} s)"
        yield Row(f"dcdp {kind}, 1e5 rows for 1e4, grid of 50", "itself", figure, "14", large <= 14 * small)


def rows():
    yield from beside_r()
    yield from growth()


if __name__ == "__main__":
    sys.exit(show(accuracy() if "--accuracy" in sys.argv else rows()) > 0)
