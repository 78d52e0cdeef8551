"""The default fit beside its peers, beside plain array work, and beside itself on ten times the rows."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import cpstats
from benchmarks.series import arma, walk
from benchmarks.timing import Row, has_r_package, peak_bytes, r_seconds, seconds, show
from cpstats import simulate


def moving_block(n, p, size):
    """Return each row's parameters in DCDP's design: a block of five that moves on at each change."""
    segment = np.searchsorted([0.22, 0.54, 0.77], np.arange(n) / n, side="right")
    return size * (np.arange(p) // 5 == segment[:, None])


def faster(work, beside, ours, theirs, target, found, other):
    figure = (
        f"{theirs / ours:.1f} times as fast ({ours * 1e3:.0f} ms); changes: {len(found)} and {len(other)}"
    )
    return Row(work, beside, figure, f"{target} times", theirs / ours >= target)


def beside_skchange(rng):
    if importlib.util.find_spec("skchange") is None:
        return
    from skchange.detectors import PELT
    from skchange.interval_scorers import MultivariateGaussianCost

    steps = simulate.mean_change(1000, [200, 400, 600, 800], jump=1.5, seed=rng).to_numpy()
    # The time varies threefold with the columns that a draw happens to have examined singly.
    wide = [moving_block(800, 100, 0.5) + arma(rng, 800, 100) for _ in range(24)]
    spread = simulate.covariance_change(
        400, [100, 200, 300], p=20, variance=5, correlation=0.06, seed=rng
    ).to_numpy()
    for work, draws, model, options, target in (
        ("mean, n = 1,000, 4 changes", [steps], cpstats.MeanChange, {}, 3),
        ("mean, n = 800, p = 100, 3 changes, 24 draws", wide, cpstats.MeanChange, {}, 10),
        (
            "covariance, n = 400, p = 20, 3 changes",
            [spread],
            cpstats.CovarianceChange,
            {"cost": MultivariateGaussianCost()},
            10,
        ),
    ):
        ours, found = seconds(lambda ys=draws, model=model: [model(y).fit().changepoints for y in ys], 5)
        theirs, other = seconds(
            lambda ys=draws, options=options: [PELT(**options).fit(y).predict(y) for y in ys]
        )
        times = ours / len(draws), theirs / len(draws)
        yield faster(f"default {work}", "skchange's PELT", *times, target, found[-1], other[-1])


def beside_fpop(rng):
    if importlib.util.find_spec("skchange") is None:
        return
    from skchange.detectors import FPOP

    def fpop(y):
        return FPOP().fit(y).predict(y)

    for name, dates in (("random", np.sort(rng.uniform(size=10))), ("regular", np.arange(1, 11) / 11)):
        short, long = (
            simulate.mean_change(n, (n * dates).astype(int), jump=1.5, seed=rng).to_numpy()
            for n in (100_000, 1_000_000)
        )
        ours, found = seconds(lambda y=long: cpstats.MeanChange(y).fit().changepoints)
        work = f"default mean, n = 1,000,000 ({len(found)} of 10 changes at {name} dates, {ours:.2f} s)"
        yield within(work, "skchange's FPOP", ours / seconds(partial(fpop, long))[0], 3)
        tenth = seconds(lambda y=short: cpstats.MeanChange(y).fit(), 5)[0]
        yield within("the same", "100,000 rows", ours / tenth, 12)

    groups = [simulate.mean_change(200, [100] * (k % 2), jump=1.5, seed=rng).to_numpy() for k in range(200)]
    ours = seconds(lambda: [_with_its_tests(y) for y in groups])[0]
    work = f"default mean, n = 200, with its p-values and test but no tables ({ours / 0.2:.1f} ms)"
    yield within(work, "skchange's FPOP", ours / seconds(lambda: [fpop(y) for y in groups])[0], 15)


def _with_its_tests(y):
    """Return what `detect_by` reads from the fit of one group."""
    result = cpstats.MeanChange(y).fit()
    return result._inference.pvalues, result._solution.detail.explanation.strongest


def beside_decafs(rng):
    if has_r_package("DeCAFS"):
        # One walk in ten or so is better read as long memory, which takes half as long again.
        jumps, times = 8 * (np.arange(100_000) // 20_000 % 2), []
        for y in (walk(rng, 100_000, 0.1)[:, 0] + jumps for _ in range(10)):
            ours, found = seconds(lambda y=y: cpstats.MeanChange(y).fit().changepoints)
            theirs, other = r_seconds("DeCAFS", "DeCAFS(y[, 1], warningMessage = FALSE)$changepoints", y=y)
            times.append((ours, theirs))
        work = "default mean on a walk, n = 100,000, 4 changes, 10 draws"
        yield faster(work, "DeCAFS", *np.mean(times, axis=0), 5, found, other)


def beside_r(rng):
    x = np.column_stack([np.ones(600), rng.normal(size=(600, 2))])
    y = x @ [3, 1, -1] + x[:, 1] * (np.arange(600) // 200 == 1) + rng.normal(size=600)
    if has_r_package("strucchange"):
        ours, found = seconds(lambda: cpstats.RegressionChange(y, x).fit().changepoints, 5)
        theirs, other = r_seconds("strucchange", "breakpoints(y[, 1] ~ x - 1)$breakpoints", x=x, y=y)
        yield faster(
            "default regression, n = 600, p = 3, 2 changes",
            "`strucchange::breakpoints`",
            ours,
            theirs,
            100,
            found,
            other,
        )
    x = rng.normal(size=(200, 100))
    y = (x * moving_block(200, 100, 1)).sum(axis=1) + rng.normal(size=200)
    if has_r_package("changepoints"):
        ours, found = seconds(lambda: cpstats.RegressionChange(y, x).fit().changepoints, 5)
        theirs, other = r_seconds("changepoints", DP_REGRESSION, x=x, y=y)
        yield faster(
            "default regression, n = 200, p = 100, 3 changes",
            "`changepoints::DP.regression`",
            ours,
            theirs,
            30,
            found,
            other,
        )


DP_REGRESSION = "DP.regression(y[, 1], x, gamma = 5, lambda = 1, delta = 5)$cpt"


def within(work, beside, ratio, target, unit="times as long"):
    return Row(work, beside, f"{ratio:.1f} {unit}", f"at most {target}", ratio <= target)


def _by_the_clock(call):
    return min(timeit.repeat(call, number=1, repeat=5))


def beside_arrays(rng):
    x = rng.normal(size=(20_000, 500))
    x[6000:14_000, :10] += 0.3

    def fit(data=x, **options):
        return cpstats.MeanChange(data).fit(**options).changepoints

    ours, found = seconds(fit)
    work = f"default mean, n = 20,000, p = 500 ({len(found)} of 2 changes, {ours:.2f} s)"
    yield within(work, "`x.copy()`", ours / seconds(x.copy)[0], 25)
    yield within("its peak memory", "the input", peak_bytes(fit) / x.nbytes, 3, "times")
    single = partial(fit, x.astype(np.float32))
    yield within("the same from float32", "the input as float64", peak_bytes(single) / x.nbytes, 3, "times")
    with threadpool_limits(1):
        gain = _by_the_clock(fit) / _by_the_clock(partial(fit, n_jobs=2))
    yield Row(
        "the same, `n_jobs=2`, by the clock",
        "one core",
        f"{gain:.2f} times as fast",
        "1.6 times",
        gain >= 1.6,
    )

    # The time varies threefold with the false candidates that a draw happens to raise.
    draws = [_wide_regression(rng) for _ in range(7)]
    ours, ratio, memory, found = np.median(draws, axis=0)
    work = (
        f"default regression, n = 20,000, p = 50, median of 7 draws ({found:.0f} of 2 changes, {ours:.2f} s)"
    )
    yield within(work, "`X.T @ X`", ratio, 60)
    yield within("its peak memory", "the input", memory, 3, "times")


def _wide_regression(rng):
    frame = simulate.regression_change(20_000, [6000, 14_000], p=50, n_moving=3, jump=0.3, seed=rng)
    y, x = frame.pop("y").to_numpy(), np.ascontiguousarray(frame)

    def fit():
        return cpstats.RegressionChange(y, x).fit().changepoints

    ours, found = seconds(fit, 1)
    return ours, ours / seconds(lambda: x.T @ x, 5)[0], peak_bytes(fit) / (x.nbytes + y.nbytes), len(found)


def at_scale(rng):
    y = rng.normal(size=(100_000, 1000))
    y[30_000:70_000, :10] += 0.2
    ours, found = seconds(lambda: cpstats.MeanChange(y).fit().changepoints, 1, warm_up=False)
    work = f"default mean, n = 100,000, p = 1,000 ({len(found)} of 2 changes, {ours:.1f} s)"
    yield within(work, "`np.cumsum`", ours / seconds(lambda: np.cumsum(y, axis=0).shape)[0], 30)
    yield within(
        "its peak memory", "the input", peak_bytes(lambda: cpstats.MeanChange(y).fit()) / y.nbytes, 3, "times"
    )
    for dense in (False, True):
        frame = simulate.regression_change(
            100_000, [30_000, 70_000], p=100, n_moving=3, jump=0.2, dense=dense, seed=rng
        )
        response, x = frame.pop("y").to_numpy(), np.ascontiguousarray(frame)
        ours, found = seconds(
            lambda y=response, x=x: cpstats.RegressionChange(y, x).fit().changepoints, 1, warm_up=False
        )
        kind = "dense" if dense else "sparse"
        work = f"default {kind} regression, n = 100,000, p = 100 ({len(found)} of 2 changes, {ours:.1f} s)"
        yield within(work, "`X.T @ X`", ours / seconds(lambda x=x: x.T @ x)[0], 200)


def tenfold(rng):
    def regression(n):
        frame = simulate.regression_change(n, [n // 3, 2 * n // 3], p=3, seed=rng).to_numpy()
        return cpstats.RegressionChange, frame[:, 0], frame[:, 1:]

    makers = {
        "mean": lambda n: (cpstats.MeanChange, simulate.mean_change(n, [n // 3, 2 * n // 3], seed=rng)),
        "regression": regression,
        "covariance": lambda n: (
            cpstats.CovarianceChange,
            simulate.covariance_change(n, [n // 3, 2 * n // 3], seed=rng),
        ),
        "distribution": lambda n: (
            cpstats.DistributionChange,
            simulate.mean_change(n, [n // 3, 2 * n // 3], seed=rng),
        ),
    }
    for name, make in makers.items():
        # How many scans a search makes and keeps varies with the draw.
        draws = ([make(n) for _ in range(10)] for n in (20_000, 200_000))
        fits = [[lambda parts=parts: parts[0](*parts[1:]).fit() for parts in own] for own in draws]
        times = [np.median([seconds(fit, 1)[0] for fit in own]) for own in fits]
        sizes = [np.median([peak_bytes(fit) for fit in own]) for own in fits]
        work = f"default {name}, 200,000 rows, median of 10 draws ({times[1]:.2f} s)"
        slower, larger = times[1] / times[0], sizes[1] / sizes[0]
        figure = f"{slower:.1f} times as long, {larger:.1f} times the memory"
        yield Row(work, "20,000 rows", figure, "at most 14 and 11", slower <= 14 and larger <= 11)


def _process(*arguments, repeats=3, **environment):
    def once():
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True
        )
        return time.perf_counter() - start, done.stdout

    return min(once() for _ in range(repeats))


FIRST_SUMMARY = """
import time, cpstats
result = cpstats.detect(". ~ 1", cpstats.simulate.mean_change(1000, [300, 700], p=100, n_moving=5))
start = time.perf_counter()
str(result.summary())
print(time.perf_counter() - start)
"""


def start_up():
    beside, base = "`import statsmodels.api`", _process("-c", "import statsmodels.api")[0]
    yield within(
        "`import cpstats` and its models", beside, _process("-c", "from cpstats import detect")[0] / base, 1
    )
    yield within("`cpstats demo`, whole process", beside, _process("-m", "cpstats", "demo")[0] / base, 3)
    with tempfile.TemporaryDirectory() as empty:
        first = _process("-m", "cpstats", "demo", repeats=1, NUMBA_CACHE_DIR=empty)[0]
    yield within("the same, compiling included", beside, first / base, 5)
    yield within(
        "first `summary()`, n = 1,000, p = 100", beside, float(_process("-c", FIRST_SUMMARY)[1]) / base, 1
    )


PARTS = beside_skchange, beside_fpop, beside_decafs, beside_r, beside_arrays, at_scale, tenfold


def rows():
    warnings.simplefilter("ignore", cpstats.CpstatsWarning)
    for part in PARTS:
        yield from part(np.random.default_rng(0))
    yield from start_up()


if __name__ == "__main__":
    sys.exit(bool(show(rows())))
