"""The fused lasso: speed beside cvxpy, accuracy in the paper's settings, and the cookie dough data.

    python -m benchmarks.fused [speed] [accuracy] [--cookie FILE] [--repeats N] [--seed N]

FILE is a CSV of the 72 doughs of Osborne et al. (1984), as in R's `ppls`: a column `sucrose` and the
700 wavelengths.
"""

import argparse
import sys
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

import cpstats as cps
from benchmarks.timing import Row, peak_bytes, seconds, show

LEVELS = [0, 1, 0, 1.5, 0, 2, 0, 1.75, 0, 0.75]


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


def accuracy_rows(seed, repeats):
    truth = np.arange(100, 1000, 100)
    for design in ("identity", "band", "gaussian"):
        models = [cps.FusedLasso(*sample(design, np.random.default_rng([seed, i]))) for i in range(repeats)]
        for method in ("flmtf", "auto"):
            found = [model.fit(method).changepoints for model in models]
            right = np.mean([len(changes) == len(truth) for changes in found])
            distance = np.mean([cps.metrics.hausdorff(changes, truth) for changes in found])
            figure = f"count right {right:.2f}, mean Hausdorff distance {distance:.1f}"
            yield Row(f"{method!r}, {design} design, {repeats} draws", "the truth", figure)


def lasso_prediction(x, y, new, seed):
    from sklearn.linear_model import LassoLarsCV
    from sklearn.model_selection import KFold

    with warnings.catch_warnings():
        # Least-angle regression reports each nearly collinear column that it sets aside.
        warnings.filterwarnings("ignore", module="sklearn")
        lasso = LassoLarsCV(cv=KFold(5, shuffle=True, random_state=seed), fit_intercept=False)
        return lasso.fit(x, y).predict(new)


def cookie_rows(path, seed, repeats):
    """The paper's protocol: two outliers out, all columns standardised, random splits of 39 and 31."""
    table = pd.read_csv(path).drop(index=[22, 60])
    table = (table - table.mean()) / table.std()
    y, x = table.pop("sucrose").to_numpy(), table.to_numpy()
    rng, errors = np.random.default_rng(seed), []
    for split in range(repeats):
        train, test = np.split(rng.permutation(len(y)), [39])
        with warnings.catch_warnings():
            warnings.simplefilter("error", cps.ConvergenceWarning)
            fits = [cps.FusedLasso(y[train], x[train]).fit(method, seed=split) for method in ("fl", "auto")]
        predictions = [lasso_prediction(x[train], y[train], x[test], split)]
        predictions += [fit.predict(x[test]) for fit in fits]
        errors.append([np.mean((y[test] - predicted) ** 2) for predicted in predictions])
    mean, spread = np.mean(errors, axis=0), np.std(errors, axis=0)
    for k, method in enumerate(("fl", "auto"), start=1):
        figure = f"test error {mean[k]:.3f} (sd {spread[k]:.3f}) against {mean[0]:.3f} (sd {spread[0]:.3f})"
        work = f"{method!r}, cookie dough, {repeats} splits, every solve converged"
        yield Row(work, "scikit-learn's lasso", figure, "the paper's 0.122", mean[k] <= 0.122)


def rows(seed=0):
    yield from solver_rows(seed)
    yield from scaling_rows(seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="speed (the default without --cookie), accuracy")
    parser.add_argument("--cookie", metavar="FILE")
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    suites = {"speed": rows(args.seed), "accuracy": accuracy_rows(args.seed, args.repeats)}
    if unknown := set(args.parts) - set(suites):
        parser.error(f"unknown part {unknown.pop()!r}")
    chosen = [suites[part] for part in args.parts or ([] if args.cookie else ["speed"])]
    if args.cookie:
        chosen.append(cookie_rows(args.cookie, args.seed, args.repeats))
    return int(show(row for suite in chosen for row in suite) > 0)


if __name__ == "__main__":
    sys.exit(main())
