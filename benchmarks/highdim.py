"""The speed and memory of charcoal and the sum-max test: `python -m benchmarks.highdim`."""

import sys

import numpy as np
import pandas as pd

import cpstats as cps
from benchmarks.papers.charcoal import dense_regression
from benchmarks.timing import Row, has_r_package, peak_bytes, r_seconds, seconds, show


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
    yield from at_scale(seed)


if __name__ == "__main__":
    sys.exit(show(rows()) > 0)
