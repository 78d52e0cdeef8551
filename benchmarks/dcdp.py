"""DCDP's time beside R's and its growth: `python -m benchmarks.dcdp`."""

import sys
from functools import partial

import numpy as np

from benchmarks.papers.dcdp import paper_setting
from benchmarks.timing import Row, has_r_package, r_seconds, seconds, show


def beside_r():
    work, beside = "dcdp regression, n = 200, p = 100, tuning included", "changepoints::DP.regression"
    if not has_r_package("changepoints"):
        yield Row(work, beside, "not installed")
        return
    ours = theirs = farthest = 0.0
    for seed in range(3):
        model = paper_setting("regression", 200, 100, 1, np.random.default_rng([2023, seed]))[0]
        spent, result = seconds(partial(model.fit, method="dcdp"))
        call = "DP.regression(y, x, gamma = 5, lambda = 1, delta = 5)$cpt"
        r_spent, expected = r_seconds(
            "changepoints", call, y=np.asarray(model.endog), x=np.asarray(model.exog)
        )
        ours, theirs = ours + spent, theirs + r_spent
        farthest = max(farthest, np.abs(result.changepoints[:, None] - expected).min(axis=1).max())
    figure = f"{theirs / ours:.0f} times as fast ({ours / 3:.3f} s); "
    figure += f"changes within {farthest:.0f} row(s) of R's"
    yield Row(work, beside, figure, "100", theirs >= 100 * ours)


def growth():
    for kind, p, size in [("mean", 100, 1), ("regression", 100, 1), ("covariance", 20, 5)]:
        models = (
            paper_setting(kind, n, p, size, np.random.default_rng([2023, 0]))[0] for n in (10**4, 10**5)
        )
        small, large = (seconds(partial(m.fit, method="dcdp", grid=50), repeats=1)[0] for m in models)
        figure = f"{large / small:.1f} times the time ({large:.2f} s)"
        yield Row(f"dcdp {kind}, 1e5 rows for 1e4, grid of 50", "itself", figure, "14", large <= 14 * small)


def rows():
    yield from beside_r()
    yield from growth()


if __name__ == "__main__":
    sys.exit(show(rows()) > 0)
