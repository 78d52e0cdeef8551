"""What relief saves: `python -m benchmarks.reliever`."""

import sys
from functools import partial

import numpy as np

import cpstats as cps
from benchmarks.papers.reliever import MIN_SIZE, N, fit, lasso_problem
from benchmarks.timing import Row, seconds, show
from cpstats.solvers.lasso import lasso


def fit_afresh(rows):
    """Fit the lasso from nothing, as the paper's glmnet does for each interval."""
    return lasso(rows, np.array([0]), np.array([len(rows)]), np.array([3.2]), details=True).coefficients[0]


def rows():
    problem = lasso_problem(np.random.default_rng([41, 0]))
    data = np.column_stack([np.zeros(N), problem.x, problem.y])
    afresh = cps.CustomChange(
        data, fit=fit_afresh, loss=lambda beta, rows: (rows[:, -1] - rows[:, :-1] @ beta) ** 2
    )
    for name, search, repeats, target in [
        ("the built-in lasso, updated row by row", partial(fit, problem, "sn"), 3, None),
        (
            "a lasso fitted afresh on each interval",
            partial(afresh.fit, method="sn", n_changes=3, min_size=MIN_SIZE),
            1,
            20,
        ),
    ]:
        relieved, few = seconds(partial(search, relief=0.9), repeats)
        plain, many = seconds(search, repeats, warm_up=repeats > 1)
        figure = f"{plain / relieved:.1f} times as fast ({relieved:.2f} s); "
        figure += f"{few.n_fits:,} fits for {many.n_fits:,}"
        verdict = (str(target), plain >= target * relieved) if target else ()
        yield Row(f"sn, r = 0.9, n = 1,200, {name}", "no relief", figure, *verdict)


if __name__ == "__main__":
    sys.exit(show(rows()) > 0)
