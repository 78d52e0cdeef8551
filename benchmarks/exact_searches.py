"""The exact searches beside skchange's FPOP and R's strucchange: `python -m benchmarks.exact_searches`.

With `--penalties`, how often each criterion gets the number of changes right.
"""

import importlib.util
import sys
import warnings
from functools import partial

import numpy as np

import cpstats as cps
from benchmarks.timing import Row, has_r_package, peak_bytes, r_seconds, seconds, show


def steps(n, changes):
    levels = np.arange(n) * (changes + 1) // n % 2
    return 1.5 * levels + np.random.default_rng(0).normal(size=n)


def three_regressors(n):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    return 3 + (1 + np.arange(n) * 3 // n % 2) * x[:, 1] - x[:, 2] + rng.normal(size=n), x


def exact_mean(y, method="pelt"):
    options = {"penalty": 2 * np.log(len(y)), "scale": 1.0, "min_size": 1}
    return cps.MeanChange(y).fit(method=method, **options).changepoints


def skchange_fpop(y):
    from skchange.detectors import FPOP

    column = y[:, None]
    return np.ravel(FPOP(penalty=2 * np.log(len(y))).fit(column).predict(column))


def beside_fpop():
    for changes, target in ((10, 2), (1000, 1)):
        work, y = f"exact mean, n = 1e6, {changes:,} changes", steps(10**6, changes)
        if importlib.util.find_spec("skchange") is None:
            yield Row(work, "skchange FPOP", "not installed")
            continue
        ours, found = seconds(partial(exact_mean, y), repeats=5)
        theirs, expected = seconds(partial(skchange_fpop, y), repeats=5)
        same = np.array_equal(found, expected)
        figure = f"{theirs / ours:.2f} times as fast ({ours:.3f} s); {'same' if same else 'OTHER'} changes"
        yield Row(work, "skchange FPOP", figure, str(target), same and theirs >= target * ours)


def beside_strucchange():
    work, beside = "exact regression, n = 2,000, p = 3", "strucchange::breakpoints"
    if not has_r_package("strucchange"):
        yield Row(work, beside, "not installed")
        return
    y, x = three_regressors(2000)
    # strucchange's default: segments of 15% of the rows, every possible count, then BIC.
    ours, found = seconds(lambda: cps.RegressionChange(y, x).fit(method="sn", min_size=300).changepoints)
    theirs, expected = r_seconds("strucchange", "breakpoints(y ~ x - 1)$breakpoints", y=y, x=x)
    same = np.array_equal(found, expected)
    figure = f"{theirs / ours:,.0f} times as fast ({ours:.3f} s); {'same' if same else 'OTHER'} changes"
    yield Row(work, beside, figure, "200", same and theirs >= 200 * ours)


def growth():
    for method in ("pelt", "sn"):
        small, large = (seconds(partial(exact_mean, steps(n, 4), method))[0] for n in (10**5, 10**6))
        yield Row(
            f"{method}, one mean, 10 times the rows",
            "itself",
            f"{large / small:.1f} times the time",
            "14",
            large <= 14 * small,
        )
    y, x = three_regressors(10_000)
    share = peak_bytes(lambda: cps.RegressionChange(y, x).fit(method="sn", n_changes=2)) / (8 * 10_000**2)
    yield Row(
        "sn, regression, n = 10,000", "an n × n table", f"{share:.1%} of the memory", "5%", share <= 0.05
    )


def penalties(draws=500):
    # Changes that are missed look like autocorrelation.
    warnings.simplefilter("ignore", cps.AssumptionWarning)
    for name, levels, length, sd in [
        ("teeth10: 13 steps of 2.5 sd, 10 rows apart", [0, 1] * 7, 10, 0.4),
        ("49 steps of 2 sd, 20 rows apart", [0, 2] * 25, 20, 1),
        ("4 steps of 1.5 sd, 200 rows apart", [0, 1.5, 0, 1.5, 0], 200, 1),
        *((f"no change in {n:,} rows", [0], n, 1) for n in (30, 100, 1000)),
    ]:
        signal, rng = np.repeat(levels, length), np.random.default_rng(1)
        models = [cps.MeanChange(signal + sd * rng.normal(size=len(signal))) for _ in range(draws)]
        for options in (
            {"penalty": "bic"},
            {"penalty": "bic", "scale": round(sd**2, 2)},
            {"penalty": "schwarz"},
        ):
            right = np.mean([len(m.fit("pelt", **options).changepoints) == len(levels) - 1 for m in models])
            yield Row(name, str(options), f"count right {right:.2f}")


def rows():
    yield from beside_fpop()
    yield from beside_strucchange()
    yield from growth()


if __name__ == "__main__":
    sys.exit(show(penalties() if "--penalties" in sys.argv else rows()) > 0)
