"""charcoal, the sum-max test and SIC: speed and memory, and accuracy in the papers' settings.

python -m benchmarks.highdim [speed] [charcoal] [sic] [--repeats N] [--seed N]
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cpstats as cps
from benchmarks.timing import Row, has_r_package, peak_bytes, r_seconds, seconds, show


def dense_regression(rng, n, p, moved, changes, norms):
    """Return y and x as in Gao and Wang's Section 4: each change moves `moved` coefficients at random."""
    x = rng.normal(size=(n, p))
    y = x @ rng.normal(scale=max([1, *norms]), size=p) + rng.normal(size=n)
    for at, norm in zip(changes, norms, strict=True):
        step = rng.normal(size=moved)
        y[at:] += x[at:, rng.choice(p, moved, replace=False)] @ step * (norm / np.linalg.norm(step))
    return y, x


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


def _found(fits, truth):
    errors = [cps.metrics.hausdorff(f.changepoints, truth) for f in fits if len(f.changepoints) == len(truth)]
    distance = f", mean error {np.mean(errors):.2f}" if errors and truth else ""
    return f"count right {len(errors) / len(fits):.2f}{distance}"


def _rejections(models, method):
    return f"rejects {np.mean([model.test(method).pvalue <= 0.05 for model in models]):.3f} at 5%"


def charcoal_rows(seed, repeats):
    def models(*setting, count=repeats):
        return (
            cps.RegressionChange(*dense_regression(np.random.default_rng([seed, i]), *setting))
            for i in range(count)
        )

    for moved, norm, printed in [
        (3, 1, (7.2, 13.2)),
        (3, 2, (2.2, 3.5)),
        (20, 2, (3.0, 9.2)),
        (400, 8, (20.7, 3.0)),
    ]:
        for method, theirs in zip(("charcoal", "charcoal-lasso"), printed, strict=True):
            fits = [model.fit(method, n_changes=1) for model in models(1200, 400, moved, [360], [norm])]
            yield Row(f"{method}, {moved} of 400 move by {norm}", f"paper: {theirs}", _found(fits, [360]))
    truth = [240, 540, 900]
    fits = [model.fit("charcoal") for model in models(1200, 200, 3, truth, [1.6, 2.4, 3.2])]
    yield Row("charcoal, three changes", "paper: 0.98, 8.8", _found(fits, truth))
    yield Row("charcoal, no change", "", _found([m.fit("charcoal") for m in models(600, 200, 3, [], [])], []))
    yield Row("test, no change", "", _rejections(models(600, 200, 3, [], [], count=5 * repeats), "charcoal"))


def sic_rows(seed, repeats):
    rng = np.random.default_rng(seed)

    def noise(p, ar=0.0, ma=0.0):
        return lfilter([1, ma], [1, -ar], rng.normal(size=(200, p + 50)), axis=1)[:, 50:]

    for name, model, p, ar in [
        ("means", cps.MeanChange, 100, 0),
        ("correlated means", cps.MeanChange, 100, 0.75),
        ("variances", cps.CovarianceChange, 100, 0),
        ("distributions", cps.DistributionChange, 100, 0),
    ]:
        models = (model(noise(p, ar)) for _ in range(20 * repeats))
        yield Row(f"sum-max, {name}, no change", "", _rejections(models, "sum-max"))
        fits = [model(noise(p, ar)).fit("sic") for _ in range(5 * repeats)]
        yield Row(f"sic, {name}, no change", "", _found(fits, []))
    levels = np.repeat([0, -0.9, -0.3, 0.3, 0.9], 40)[:, None]
    for moved, arma in [(25, 0.0), (5, 0.0), (25, 0.5), (5, 0.5)]:
        fits = []
        for _ in range(5 * repeats):
            y = noise(500, arma, arma)
            y[:, rng.choice(500, moved, replace=False)] += levels * np.sqrt(25 / moved)
            fits.append(cps.MeanChange(y).fit("sic"))
        work = f"sic, {moved} of 500 {'correlated ' if arma else ''}columns move"
        yield Row(work, "", _found(fits, [40, 80, 120, 160]))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="speed (the default), charcoal or sic")
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    suites = {
        "speed": rows(args.seed),
        "charcoal": charcoal_rows(args.seed, args.repeats),
        "sic": sic_rows(args.seed, args.repeats),
    }
    if unknown := set(args.parts) - set(suites):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore", cps.AssumptionWarning)
    return int(show(row for part in args.parts or ["speed"] for row in suites[part]) > 0)


if __name__ == "__main__":
    sys.exit(main())
