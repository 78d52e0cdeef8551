"""The speed and memory of charcoal and the sum-max test: `python -m benchmarks.highdim`.

With `--stretches`, how the null draws of a long series compare with exact ones.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import cpstats as cps
from benchmarks.papers.charcoal import dense_regression
from benchmarks.timing import Row, has_r_package, peak_bytes, r_seconds, seconds, show
from cpstats.methods.charcoal.null import null_maxima, upper_quantile
from cpstats.methods.charcoal.single import BURN_IN, candidates, default_cutoff
from cpstats.methods.charcoal.sketch import sketch_of
from cpstats.methods.charcoal.stretches import stretched_maxima, stretches_of


def beside_r(seed):
    y, x = dense_regression(np.random.default_rng(seed), 1200, 400, 3, [360], [2])
    theirs, location = (
        r_seconds("charcoal", "cpreg(X, Y)$cp", X=x, Y=y) if has_r_package("charcoal") else (None, None)
    )
    cases = [
        ("charcoal", {"n_changes": 1}, 25),
        ("charcoal-lasso", {"n_changes": 1}, 0.5),
        ("charcoal", {}, None),
    ]
    for method, options, target in cases:
        ours, fit = seconds(lambda m=method, o=options: cps.RegressionChange(y, x).fit(m, **o))
        work = f"{method}, {'one change' if options else 'any number of changes'}, n = 1,200, p = 400"
        if theirs is None:
            yield Row(work, "R's charcoal is not installed", f"{ours:.3f} s")
            continue
        figure = (
            f"{theirs / ours:.1f} times as fast ({ours:.3f} s against {theirs:.2f} s); "
            f"at {fit.changepoints.tolist()} against {location[0]:.0f}"
        )
        holds = None if target is None else theirs / ours >= target
        yield Row(work, "charcoal::cpreg", figure, f"{target} times" if target else "", holds)


def _charcoal(y, x, **options):
    return cps.RegressionChange(y, x).fit("charcoal", **options).changepoints.tolist()


def beside_one_change(seed):
    for changes in ([], [6000], [4000, 9000, 15_000]):
        y, x = dense_regression(np.random.default_rng(seed), 20_000, 50, 3, changes, [0.5] * len(changes))
        one, _ = seconds(partial(_charcoal, y, x, n_changes=1), repeats=5)
        several, found = seconds(partial(_charcoal, y, x))
        work = f"charcoal, any number of changes, 20,000 × 50, changes at {changes}"
        figure = f"{several / one:.1f} times the time ({several:.2f} s); found {found}"
        yield Row(work, "charcoal with one change", figure, "6", several <= 6 * one)


def stretches(draws=20_000):
    rng, n = np.random.default_rng(0), 6000
    ones, normal = np.ones((n, 1)), rng.normal(size=(n, 25))
    designs = {
        "an intercept": ones,
        "5 Gaussian columns": normal[:, :5],
        "25 Gaussian columns": normal,
        "20 columns with correlation 0.8": normal[:, :20] + 2 * normal[:, -1:],
        "10 columns of Student's t, 3 degrees of freedom": rng.standard_t(3, (n, 10)),
        "an intercept and 5 dummies, each 1% ones": np.hstack([ones, rng.random((n, 5)) < 0.01]),
        "a cubic trend": np.linspace(0, 1, n)[:, None] ** np.arange(4),
    }
    for seed, (name, x) in enumerate(designs.items()):
        sketch = sketch_of(x, rng.normal(size=n), 0 if (x[:, 0] == 1).all() else None)
        splits, cutoff = candidates(n, BURN_IN), default_cutoff(x.shape[1])
        parts = stretches_of(sketch, splits)
        both = stretched_maxima(parts, cutoff, draws, seed), null_maxima(sketch, splits, cutoff, draws, seed)
        ours, exact = (
            ", ".join(f"{h:.2f}" for h in [*np.quantile(m, [0.5, 0.95, 0.99]), upper_quantile(m, 5e-5)])
            for m in both
        )
        yield Row(f"50%, 95%, 99% and the threshold: {name}, {len(parts.steps)} stretches", exact, ours)


def at_scale(seed):
    rng = np.random.default_rng(seed)
    y, x = dense_regression(rng, 50_000, 200, 3, [15_000], [0.5])
    calls = {
        "charcoal, one change": lambda model: model.fit("charcoal", n_changes=1),
        "charcoal-lasso, one change": lambda model: model.fit("charcoal-lasso", n_changes=1),
        "charcoal, any number of changes": lambda model: model.fit("charcoal"),
        "charcoal's test": lambda model: model.test("charcoal"),
    }
    for name, call in calls.items():
        spent, peak = seconds(
            lambda call=call: peak_bytes(lambda: call(cps.RegressionChange(y, x))), repeats=1, warm_up=False
        )
        peak += x.nbytes + y.nbytes
        figure = f"{peak / 1e9:.2f} GB with the input, {spent:.1f} s"
        yield Row(f"{name}, n = 50,000, p = 200", "", figure, "under 1 GB", peak < 1e9)

    x = rng.normal(size=(1000, 200))
    frame = pd.DataFrame(x)
    shared, _ = seconds(lambda: cps.detect_nodewise(frame), repeats=1)
    others = np.column_stack([np.ones(1000), x[:, 1:]])
    one, _ = seconds(lambda: cps.RegressionChange(x[:, 0], others).test("charcoal"))
    figure = f"{200 * one / shared:.0f} times as fast ({shared:.2f} s)"
    yield Row("detect_nodewise, n = 1,000, p = 200", "200 times one column's test", figure)

    x = rng.normal(size=(20_000, 1000))
    model = cps.MeanChange(x)
    ours, base = (
        seconds(lambda: model.test("sum-max"), repeats=1)[0],
        seconds(lambda: np.cumsum(x, axis=0))[0],
    )
    peak = peak_bytes(lambda: model.test("sum-max")) / x.nbytes
    figure = f"{ours / base:.0f} times as long ({ours:.2f} s); memory {peak:.1f} times the input"
    yield Row("sum-max, n = 20,000, p = 1,000", "np.cumsum", figure)


def rows(seed=0):
    yield from beside_r(seed)
    yield from beside_one_change(seed)
    yield from at_scale(seed)


if __name__ == "__main__":
    sys.exit(show(stretches() if "--stretches" in sys.argv else rows()) > 0)
