"""The fused lasso paper's Table 1, on the cookie dough spectra, under several readings of its protocol.

    python -m benchmarks.papers.cookie FILE [--repeats N] [--seed N] [--write]

FILE is a CSV of the 72 doughs of Osborne et al. (1984), as in R's `ppls`: a column `sucrose` and the 700
wavelengths. The lasso is R's glmnet, as in the paper, so this needs `Rscript` with that package.
"""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cpstats as cps
from benchmarks.papers.__main__ import show
from benchmarks.papers.table import Line, Table, mean

OUTLIERS, TRAINING, TESTING, PAPER_DRAWS = [22, 60], 39, 31, 100
# Each mean and standard deviation: the fused lasso's error and jumps, the lasso's error and non-zero terms.
PUBLISHED = [(0.122, 0.091), (10.8, 2.40), (0.136, 0.097), (23.1, 5.03)]
GLMNET = """
files <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(files[3]))
values <- readBin(files[1], "double", file.size(files[1]) / 8)
sets <- array(values, c(701, 39, length(values) / 701 / 39))
found <- apply(sets, 3, function(set) {
  fit <- glmnet::cv.glmnet(t(set[-1, ]), set[1, ], nfolds = 5)
  c(as.numeric(coef(fit, s = "lambda.min")), as.numeric(coef(fit, s = "lambda.1se")))
})
writeBin(c(found), files[2])
"""


def glmnet(sets, seed):
    """Return sets × 2 × 701: the intercept and coefficients at the least error, and one standard error up."""
    with tempfile.TemporaryDirectory() as folder:
        script, given, found = (Path(folder, name) for name in ("lasso.R", "given", "found"))
        script.write_text(GLMNET)
        np.asarray(sets).tofile(given)
        subprocess.run(["Rscript", script, given, found, str(seed)], check=True)
        return np.fromfile(found).reshape(len(sets), 2, -1)


def standardised(rows, by):
    return (rows - by.mean(axis=0)) / by.std(axis=0, ddof=1)


def splits(table, repeats, seed):
    for i in range(repeats):
        rows = table[np.random.default_rng([seed, i]).permutation(len(table))]
        yield rows[:TRAINING], rows[TRAINING : TRAINING + TESTING]


def fitted(sets, seed):
    """Return sets × 3 × 701: the fused lasso, which has no intercept, and the two lassos."""
    fused = [np.append(0, cps.FusedLasso(rows[:, 0], rows[:, 1:]).fit("fl").params) for rows in sets]
    return np.concatenate([np.array(fused)[:, None], glmnet(sets, seed)], axis=1)


def line(reading, fits, tests):
    pairs = zip(fits, tests, strict=True)
    errors = np.array(
        [np.mean((rows[:, :1] - b[:, 0] - rows[:, 1:] @ b[:, 1:].T) ** 2, 0) for b, rows in pairs]
    )
    jumps, terms = np.count_nonzero(np.diff(fits[:, 0, 1:]), axis=1), np.count_nonzero(fits[:, 1, 1:], axis=1)
    ours = errors[:, 0], jumps, errors[:, 1], terms
    # A count is neither better nor worse, so it is shown without the paper's spread or a mark.
    fused, lasso = (mean(ours[k], *PUBLISHED[k], PAPER_DRAWS) for k in (0, 2))
    counts = [f"{mean(ours[k])} ({PUBLISHED[k][0]})" for k in (1, 3)]
    spread = f"{errors[:, 0].std(ddof=1):.3f} ({PUBLISHED[0][1]})"
    return Line((reading,), (fused, spread, counts[0], lasso, counts[1], mean(errors[:, 2])), "outliers")


def lines(table, repeats, seed):
    clean = np.delete(table, OUTLIERS, axis=0)
    for reading, rows in [("all rows together", clean), ("the same, outliers kept", table)]:
        train, test = zip(*splits(standardised(rows, rows), repeats, seed), strict=True)
        yield line(reading, fitted(train, seed), test)
    train, test = zip(*splits(clean, repeats, seed), strict=True)
    fits = fitted([standardised(rows, rows) for rows in train], seed)
    yield line("by the training set", fits, list(map(standardised, test, train)))
    yield line("each set by itself", fits, list(map(standardised, test, test)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="also put the table in docs/reproductions.md")
    args = parser.parse_args()
    if args.repeats < 2 or args.seed < 0:
        parser.error("--repeats must be at least 2, and --seed not negative")
    if not args.file.is_file():
        parser.error(f"there is no file {args.file}")
    if shutil.which("Rscript") is None:
        parser.error("this needs Rscript, with the package glmnet")
    frame = pd.read_csv(args.file)
    if frame.shape != (72, 701) or "sucrose" not in frame:
        parser.error("the file must have 72 rows, a column 'sucrose' and 700 wavelengths")
    table = np.column_stack([frame.pop("sucrose"), frame])
    columns = (
        "Standardised",
        '`"fl"` error',
        "Its sd",
        "Its jumps",
        "Lasso error",
        "Its terms",
        "Lasso, 1 s.e.",
    )
    found = lines(table, args.repeats, args.seed)
    show(Table("fused-table-1", "Table 1: cookie dough", args.repeats, columns, found), args.write)


if __name__ == "__main__":
    main()
