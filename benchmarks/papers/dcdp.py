"""Li, Wang and Rinaldo (2023), Tables 4 to 6, which hold Tables 1 to 3. Each figure is from 100 draws."""

import numpy as np
from scipy import stats

import cpstats as cps
from benchmarks.papers.table import Line, Table, mean, share
from cpstats.metrics import hausdorff

# (n, p, δ): the mean Hausdorff distance, its standard deviation, and the share with the right count.
PRINTED = {
    "mean": {
        (200, 20, 5): (0.0, 0.0, 1.0),
        (200, 20, 1): (0.51, 0.77, 1.0),
        (200, 20, 0.5): (8.30, 12.90, 0.90),
        (200, 100, 5): (0.0, 0.0, 1.0),
        (200, 100, 1): (0.83, 0.87, 1.0),
        (800, 100, 0.5): (9.36, 29.96, 0.97),
    },
    "regression": {
        (200, 20, 5): (0.03, 0.17, 1.0),
        (200, 20, 1): (0.94, 5.17, 0.98),
        (200, 100, 5): (0.13, 0.39, 1.0),
        (200, 100, 1): (1.45, 8.59, 0.98),
    },
    "covariance": {
        (2000, 5, 2): (5.16, 6.52, 1.0),
        (2000, 10, 5): (0.27, 0.49, 1.0),
        (2000, 20, 5): (0.03, 0.17, 1.0),
        (400, 10, 5): (0.42, 0.64, 1.0),
        (400, 20, 5): (0.66, 4.37, 1.0),
    },
}
WHY = {
    ("mean", 200, 20, 0.5, "default"): "BIC's price",
    ("regression", 200, 20, 5, "default"): "below the oracle",
    ("regression", 200, 100, 5, "paper's"): "half the rows",
    ("covariance", 400, 10, 5, "paper's"): "half the rows",
}


def paper_setting(kind, n, p, size, rng):
    """Return a model of Section 4.2, its changes, and each row's loss under each segment's parameters."""
    truth = (n / 4 * (np.arange(1, 4) + rng.uniform(-0.3, 0.3, 3))).astype(int)
    segment = np.searchsorted(truth, np.arange(n), side="right")
    x = rng.normal(size=(n, p))
    if kind == "covariance":
        banded = size * np.eye(p) + 0.3 * (np.eye(p, k=1) + np.eye(p, k=-1))
        y = np.where(segment[:, None] % 2, x @ np.linalg.cholesky(banded).T, x)
        losses = [-stats.multivariate_normal(cov=cov).logpdf(y) for cov in (np.eye(p), banded)]
        return cps.CovarianceChange(y), truth, np.array(2 * losses)
    thetas = size * (np.arange(p) // 5 == np.arange(4)[:, None])
    if kind == "mean":
        y = thetas[segment] + x
        return cps.MeanChange(y), truth, np.array([((y - theta) ** 2).sum(axis=1) for theta in thetas])
    y = (thetas[segment] * x).sum(axis=1) + rng.normal(size=n)
    return cps.RegressionChange(y, x), truth, (y - thetas @ x.T) ** 2


def oracle(losses, truth):
    """Place each change by maximum likelihood, knowing its neighbours and the parameters on both sides."""
    edges = [0, *truth, losses.shape[1]]
    return [
        start + 1 + int(np.cumsum((losses[k] - losses[k + 1])[start : stop - 1]).argmin())
        for k, (start, stop) in enumerate(zip(edges, edges[2:], strict=False))
    ]


def lines(kind, draws, seed):
    for (n, p, size), (distance, sd, right) in PRINTED[kind].items():
        rng = np.random.default_rng([seed, n, p, round(10 * size)])
        drawn = [paper_setting(kind, n, p, size, rng) for _ in range(draws)]
        floor = mean([hausdorff(oracle(losses, truth), truth) for _, truth, losses in drawn])
        for rule, options in (("default", {}), ("paper's", {"penalty": "cv", "cv_rule": "paper"})):
            found = [(model.fit("dcdp", **options).changepoints, truth) for model, truth, _ in drawn]
            distances = [hausdorff(changes, truth, n) for changes, truth in found]
            figures = (
                share([len(changes) == 3 for changes, _ in found], right, 100),
                mean(distances, distance, sd, 100),
                floor,
            )
            yield Line((n, p, size, rule), figures, WHY.get((kind, n, p, size, rule), "unexplained"))


def tables(repeats, seed):
    draws = repeats or 40
    columns = ("n", "p", "δ", "Tuning", "Right count", "Hausdorff", "Oracle's Hausdorff")
    for number, kind in enumerate(PRINTED, 4):
        yield Table(
            f"dcdp-table-{number}", f"Table {number}: {kind}", draws, columns, lines(kind, draws, seed)
        )
