"""Your own model: the coverage of the intervals, and the size and power of the p-values.

python -m benchmarks.custom [coverage] [pvalues] [--repeats N] [--seed N]
"""

import argparse
import sys

import numpy as np
from scipy.signal import lfilter

import cpstats as cps
from benchmarks.timing import Row, show


def mean(rows):
    return rows.sum() / len(rows)


def squares(centre, rows):
    return (rows - centre) ** 2


def least_squares(rows):
    return np.linalg.solve(rows[:, 1:].T @ rows[:, 1:], rows[:, 1:].T @ rows[:, 0])


def regression(columns):
    def draw(level, rng):
        x = rng.normal(size=(len(level), columns))
        return np.column_stack([1.2 * level * x.sum(axis=1) / columns**0.5 + rng.normal(size=len(x)), x])

    return draw, least_squares, lambda coef, rows: squares(rows[:, 1:] @ coef, rows[:, 0])


# Each draws rows at a given level, where a rise of 1 is about one standard deviation of the noise.
MODELS = {
    "mean": (lambda level, rng: rng.normal(level), mean, squares),
    "mean, AR(1) 0.5": (
        lambda level, rng: level + lfilter([1], [1, -0.5], rng.normal(size=len(level))) / 2,
        mean,
        squares,
    ),
    "median, Cauchy noise": (
        lambda level, rng: level + rng.standard_cauchy(len(level)) / 2,
        np.median,
        lambda centre, rows: np.abs(rows - centre),
    ),
    "Poisson rate": (
        lambda level, rng: rng.poisson(2 + 1.7 * level),
        mean,
        lambda rate, rows: rate - rows * np.log(rate + 1e-9),
    ),
    "share of ones": (
        lambda level, rng: rng.binomial(1, np.minimum(0.1 + 0.45 * level, 0.95)),
        mean,
        squares,
    ),
    "variance": (
        lambda level, rng: rng.normal(0, np.exp(0.8 * level)),
        np.var,
        lambda variance, rows: rows**2 / variance + np.log(variance),
    ),
    "regression on 2 columns": regression(2),
    "regression on 10 columns": regression(10),
}


def model_of(name, level, rng):
    draw, fit, loss = MODELS[name]
    return cps.CustomChange(draw(level, rng), fit=fit, loss=loss)


def coverage_rows(seed, repeats):
    for name in MODELS:
        figures = []
        for jump in (0.6, 1, 3):
            level = jump * (np.arange(200) >= 80)
            models = (model_of(name, level, np.random.default_rng([seed, i])) for i in range(repeats))
            ends = np.array(
                [m.fit("binseg", n_changes=1, min_size=20).intervals().iloc[0, :2].tolist() for m in models]
            )
            covered = np.mean((ends[:, 0] <= 80) & (ends[:, 1] >= 80))
            figures.append(f"{covered:.2f} ({np.median(np.diff(ends)):g})")
        yield Row(f"coverage (median width) at jumps of 0.6, 1 and 3: {name}", "0.95", ", ".join(figures))


def pvalue_rows(seed, repeats):
    for label, levels, changes in [
        ("no change", [0], []),
        ("a jump of 0.8", [0, 0.8], [50]),
        ("a jump of 3", [0, 3], [50]),
        ("15 rows raised by 1.5", [0, 1.5, 0], [50, 65]),
    ]:
        counts, level = [], np.repeat(levels, np.diff([0, *changes, 120]))
        for i in range(repeats):
            model = model_of("mean", level, np.random.default_rng([seed, i]))
            result = model.fit(n_changes=len(changes) + 2, draws=19, seed=i)
            counts.append(np.sum(result.changes["pvalue"] <= 0.05) - len(changes))
        surplus = np.array(counts)
        figure = f"all found {np.mean(surplus >= 0):.2f}, too many {np.mean(surplus > 0):.3f}"
        yield Row(f"{label}, with two more changes forced", "0.05", figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="coverage, pvalues; both by default")
    parser.add_argument("--repeats", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    suites = {"coverage": coverage_rows, "pvalues": pvalue_rows}
    if unknown := set(args.parts) - set(suites):
        parser.error(f"unknown part {unknown.pop()!r}")
    return int(
        show(row for part in args.parts or suites for row in suites[part](args.seed, args.repeats)) > 0
    )


if __name__ == "__main__":
    sys.exit(main())
