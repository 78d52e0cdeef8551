"""The fused lasso: speed beside cvxpy, and the size, power and coverage of its inference.

python -m benchmarks.fused [speed] [size] [power] [--repeats N] [--seed N]
"""

import argparse
import itertools
import sys
import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import cpstats as cps
from benchmarks.timing import Row, peak_bytes, seconds, show

LEVELS = [0, 1, 0, 1.5, 0, 2, 0, 1.75, 0, 0.75]
# Enough noise, in each design, to leave the places uncertain.
NOISE_SD = {"identity": 0.7, "independent": 8, "band": 4, "autoregressive": 20, "smooth": 12}
# With n_changes, cross-validation only supplies the search's start.
QUICK = {False: {"folds": 2}, True: {}}


def sample(design, rng, p=1000):
    """Return y and the design for nine evenly spaced changes, as in Section 4.1 of the paper."""
    coef = np.repeat(LEVELS, p // 10)
    if design == "identity":
        return coef + rng.normal(size=p), None
    if design == "band":
        offsets = range(-10, 11)
        x = sparse.diags_array([rng.normal(size=p - abs(k)) for k in offsets], offsets=offsets)
    else:
        x = rng.normal(size=(p // 2, p))
    return x @ coef + 2 * rng.normal(size=x.shape[0]), x


def clarabel(y, x, tv):
    """Solve as a user of cvxpy would, at Clarabel's default tolerances. Return the optimum."""
    b = cp.Variable(x.shape[1])
    return cp.Problem(cp.Minimize(cp.sum_squares(y - x @ b) + tv * cp.tv(b))).solve(cp.CLARABEL)


def solver_rows(seed):
    y, x = sample("gaussian", np.random.default_rng(seed))
    chosen = cps.FusedLasso(y, x).fit("fl").settings["tv"]
    for factor, name in [
        (10, "10 times that"),
        (1, "the tv that validation chose"),
        (0.1, "a tenth of that"),
    ]:
        tv = factor * chosen
        theirs, best = seconds(lambda tv=tv: clarabel(y, x, tv), repeats=2)
        ours, fit = seconds(lambda tv=tv: cps.FusedLasso(y, x).fit("fl", tv=tv))
        excess = (np.sum(fit.resid**2) + tv * np.abs(np.diff(fit.params)).sum()) / best - 1
        figure = f"{theirs / ours:.0f} times as fast ({ours:.3f} s, {theirs:.2f} s); objective {excess:+.0e}"
        work = f"one cold solve, 500 × 1,000, {len(fit.changepoints)} jumps, at {name}"
        yield Row(work, "cvxpy with Clarabel", figure, "15 times", theirs >= 15 * ours and excess < 1e-6)
        if factor == 1:
            one_solve = theirs
    for method in ("fl", "auto", "flmtf"):
        ours, _ = seconds(lambda method=method: cps.FusedLasso(y, x).fit(method), repeats=1)
        figure = f"{ours / one_solve:.1f} solves ({ours:.2f} s)"
        yield Row(f"cross-validated {method!r}", "Clarabel", figure, "10 solves", ours <= 10 * one_solve)


def scaling_rows(seed):
    for design, sizes, label, options in [
        ("identity", (10**5, 10**6), "one solve", {"method": "fl", "tv": 50}),
        ("identity", (10**5, 10**6), "cross-validated 'fl'", {"method": "fl"}),
        ("identity", (10**5, 10**6), "'auto'", {}),
        ("band", (10**4, 10**5), "one solve", {"method": "fl", "tv": 300}),
    ]:
        times, peaks = [], []
        for size in sizes:
            model = cps.FusedLasso(*sample(design, np.random.default_rng(seed), size))
            times.append(seconds(lambda model=model, options=options: model.fit(**options), repeats=2)[0])
            peaks.append(peak_bytes(lambda model=model, options=options: model.fit(**options)))
        time, memory = times[1] / times[0], peaks[1] / peaks[0]
        figure = (
            f"{time:.1f} times the time ({times[1]:.2f} s), {memory:.1f} the memory ({peaks[1] / 1e6:.0f} MB)"
        )
        work = f"{label}, {design} design, n = {sizes[1]:,}"
        yield Row(work, "a tenth of the rows", figure, "14 and 11 times", time <= 14 and memory <= 11)


def columns_of(design, rng, n=100, p=200):
    """Return ordered columns: independent, a band matrix, autoregressive, or as smooth as spectra."""
    noise = rng.normal(size=(p if design == "band" else n, p + 100))
    if design == "band":
        return np.triu(np.tril(noise[:, :p], 10), -10)
    if design == "autoregressive":
        return lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], noise, axis=1)[:, 100:]
    if design == "smooth":
        smooth = gaussian_filter1d(noise, 15, axis=1)[:, 50:-50]
        return smooth / smooth.std() + 0.01 * rng.normal(size=(n, p))
    return noise[:, :p]


def model_of(design, changes, sd, rng, noise="Gaussian"):
    """Return a model whose 200 coefficients go 1, 2, 1, 0, 1 at `changes`."""
    coef = np.repeat([1, 2, 1, 0, 1][: len(changes) + 1], np.diff([0, *changes, 200]))
    x = np.eye(200) if design == "identity" else columns_of(design, rng)
    errors = rng.standard_t(3, len(x)) / np.sqrt(3) if noise == "t(3)" else rng.normal(size=len(x))
    if noise == "unequal":
        # The variance goes with the very contrast that a change in the middle would add.
        contrast = np.abs(x @ np.repeat([1, -1], 100))
        errors *= contrast / np.sqrt(np.mean(contrast**2))
    return cps.FusedLasso(x @ coef + sd * errors, None if design == "identity" else x)


def size_rows(seed, repeats):
    cases = [(design, "Gaussian") for design in NOISE_SD]
    cases += [("independent", "t(3)"), ("band", "t(3)"), ("independent", "unequal"), ("smooth", "unequal")]
    for design, noise in cases:
        alarms = []
        for i in range(repeats):
            model = model_of(design, [], 1, np.random.default_rng([seed, i]), noise)
            forced = model.fit(n_changes=2, **QUICK[design == "identity"]).changes["pvalue"]
            alarms.append([model.test(draws=199, seed=i).pvalue <= 0.05, forced.min() <= 0.05])
        figure = "test {:.3f}; either of two forced changes {:.3f}".format(*np.mean(alarms, axis=0))
        yield Row(f"false alarms, {design} design, {noise} noise", "0.05", figure)


def power_rows(seed, repeats):
    for (design, sd), truth in itertools.product(NOISE_SD.items(), ([80], [40, 70, 120, 160])):
        tests, found, extra, covered, widths = [], [], [], [], []
        for i in range(repeats):
            model = model_of(design, truth, sd, np.random.default_rng([seed, i]))
            tests.append(model.test(draws=199, seed=i).pvalue <= 0.05)
            changes = model.fit(n_changes=len(truth) + 1, **QUICK[design == "identity"]).changes
            real = changes[changes["pvalue"] <= 0.05]
            found.append(min(len(real) / len(truth), 1))
            extra.append(len(real) > len(truth))
            covered += [any(row.lower <= t <= row.upper for t in truth) for row in real.itertuples()]
            widths += (real["upper"] - real["lower"]).tolist()
        figure = (
            f"test {np.mean(tests):.2f}; found {np.mean(found):.2f}, one too many {np.mean(extra):.3f}; "
            f"covered {np.mean(covered):.3f}, median width {np.median(widths):g}"
        )
        yield Row(f"{design} design, sd {sd}, {len(truth)} true and 1 more forced", "the truth", figure)


def rows(seed=0):
    yield from solver_rows(seed)
    yield from scaling_rows(seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="speed (the default), size, power")
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    suites = {
        "speed": rows(args.seed),
        "size": size_rows(args.seed, args.repeats),
        "power": power_rows(args.seed, args.repeats),
    }
    if unknown := set(args.parts) - set(suites):
        parser.error(f"unknown part {unknown.pop()!r}")
    chosen = [suites[part] for part in args.parts or ["speed"]]
    # Among thousands of draws of the identity design, some look like a drift by chance.
    warnings.simplefilter("ignore", cps.AssumptionWarning)
    return int(show(row for suite in chosen for row in suite) > 0)


if __name__ == "__main__":
    sys.exit(main())
