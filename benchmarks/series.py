"""Simulated series for judging the default method: kinds of noise, and designs with changes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

import cpstats


@dataclass(frozen=True)
class Series:
    kind: str
    y: np.ndarray
    x: np.ndarray | None = None
    truth: tuple[int, ...] = ()

    def model(self):
        if self.kind == "regression":
            return cpstats.RegressionChange(self.y, self.x)
        return getattr(cpstats, f"{self.kind.title()}Change")(self.y)


def arma(rng, n, p=1, ar=(), ma=(), df=None):
    """Return n × p stationary ARMA noise, of unit variance if the shocks are Gaussian."""
    polynomials = [1, *ma], [1, *(-a for a in ar)]
    shocks = rng.normal(size=(n + 200, p)) if df is None else rng.standard_t(df, (n + 200, p))
    return lfilter(*polynomials, shocks, axis=0)[200:] / np.linalg.norm(lfilter(*polynomials, np.eye(500)[0]))


def garch(rng, n, p=1):
    shocks, out, variance = rng.normal(size=(n, p)), np.empty((n, p)), 1.0
    for i in range(n):
        out[i] = np.sqrt(variance) * shocks[i]
        variance = 0.05 + 0.85 * variance + 0.1 * out[i, 0] ** 2
    return out


def spiky(rng, n, p=1):
    return rng.normal(size=(n, p)) + (rng.random((n, p)) < 0.02) * rng.normal(15, 5, (n, p))


def loud_stretch(rng, n, p=1):
    start = rng.integers(n)
    return rng.normal(size=(n, p)) * np.where((np.arange(n) - start) % n < n // 5, 4, 1)[:, None]


def factor(rng, n, p, ar=()):
    return (arma(rng, n, ar=ar) + rng.normal(size=(n, p))) * 10 ** rng.uniform(-2, 2, p)


def design(rng, n, p, ar=()):
    return np.column_stack([np.ones(n), arma(rng, n, p - 1, ar=ar)])


def regression(x, coef, noise):
    return Series("regression", x[:, : len(coef)] @ coef + noise[:, 0], x)


def uneven_regression(rng, n):
    x = design(rng, n, 3)
    return regression(x, np.ones(3), rng.normal(size=(n, 1)) * np.abs(x[:, 1:2]))


def autoregression(rng, n):
    y = arma(rng, n + 1, ar=[0.7])[:, 0]
    return Series("regression", y[1:], np.column_stack([np.ones(n), y[:-1]]))


def correlated_design(rng, n, p):
    return arma(rng, p, n, ar=[0.7]).T


def walk(rng, n, size):
    """Return a random walk with steps of this size, under unit noise."""
    return size * arma(rng, n).cumsum(axis=0) + arma(rng, n)


def about(rng, curve, n):
    """Return unit noise about a function of the row's number."""
    return curve(np.arange(n))[:, None] + arma(rng, n)


def hump(row):
    return 25 * np.exp(-(((row - 200) / 150) ** 2))


def days_and_weeks(hour):
    return 3 * np.sin(hour * np.pi / 12) - 3 * (hour % 168 >= 120)


def mixed_columns(rng, n):
    return np.hstack([arma(rng, n, 2), walk(rng, n, 0.3), about(rng, lambda row: row / 50, n)])


def mean(y):
    return Series("mean", y)


Maker = Callable[[np.random.Generator], Series]

NO_CHANGE: dict[str, Maker] = {
    **{f"Gaussian, n = {n:,}": lambda r, n=n: mean(arma(r, n)) for n in (12, 30, 100, 1000, 20_000)},
    **{
        f"AR(1) {phi}, n = {n:,}": lambda r, n=n, phi=phi: mean(arma(r, n, ar=[phi]))
        for phi, n in ((0.5, 30), (0.6, 100), (0.8, 60), (0.6, 1000), (0.9, 200), (0.9, 2000), (-0.5, 200))
    },
    "ARMA(1, 1) with slow decay": lambda r: mean(arma(r, 1000, ar=[0.9], ma=[-0.6])),
    "MA(3)": lambda r: mean(arma(r, 500, ma=[1, 1, 1])),
    "AR(1) 0.7 with t3 shocks": lambda r: mean(arma(r, 500, ar=[0.7], df=3)),
    "Student t3": lambda r: mean(arma(r, 500, df=3)),
    "Cauchy": lambda r: mean(arma(r, 500, df=1)),
    "log-normal": lambda r: mean(np.exp(arma(r, 300))),
    "spikes": lambda r: mean(spiky(r, 500)),
    "GARCH": lambda r: mean(garch(r, 1000)),
    "a loud stretch": lambda r: mean(loud_stretch(r, 500)),
    "Poisson, rate 3": lambda r: mean(r.poisson(3, 300)),
    "Poisson, rate 0.1": lambda r: mean(r.poisson(0.1, 500)),
    "coin flips": lambda r: mean(r.random(200) < 0.5),
    "a season of 12 rows": lambda r: mean(3 * np.sin(np.arange(240) * np.pi / 6) + r.normal(size=240)),
    "a season of 100 rows": lambda r: mean(3 * np.sin(np.arange(800) * np.pi / 50) + r.normal(size=800)),
    "a season of two cycles": lambda r: mean(about(r, lambda day: 5 * np.sin(day * 2 * np.pi / 365.25), 730)),
    "a daily and a weekly season": lambda r: mean(about(r, days_and_weeks, 840)),
    "a line": lambda r: mean(about(r, lambda row: row / 30, 300)),
    "a smooth curve": lambda r: mean(about(r, hump, 500)),
    "a random walk": lambda r: mean(arma(r, 400).cumsum(axis=0)),
    "a random walk under noise": lambda r: mean(walk(r, 500, 0.2)),
    "a faint walk under noise": lambda r: mean(walk(r, 300, 0.1)),
    "4 columns with different backgrounds": lambda r: mean(mixed_columns(r, 400)),
    "5 columns, n = 40": lambda r: mean(arma(r, 40, 5)),
    "1,000 columns, n = 60": lambda r: mean(arma(r, 60, 1000)),
    "100 columns, AR(1) 0.6": lambda r: mean(arma(r, 200, 100, ar=[0.6])),
    "50 columns, t3": lambda r: mean(arma(r, 200, 50, df=3)),
    "50 columns, GARCH": lambda r: mean(garch(r, 400, 50)),
    "50 columns, a loud stretch": lambda r: mean(loud_stretch(r, 300, 50)),
    "50 columns, one factor": lambda r: mean(factor(r, 300, 50)),
    "50 columns, a slow factor": lambda r: mean(factor(r, 300, 50, ar=[0.8])),
    "50 columns of rare counts": lambda r: mean(r.poisson(0.2, (200, 50))),
    "regression, n = 40": lambda r: regression(design(r, 40, 3), np.ones(3), arma(r, 40)),
    "regression, AR(1) 0.8": lambda r: regression(
        design(r, 300, 3, [0.8]), np.ones(3), arma(r, 300, ar=[0.8])
    ),
    "regression, t3": lambda r: regression(design(r, 300, 3), np.ones(3), arma(r, 300, df=3)),
    "regression, spikes": lambda r: regression(design(r, 300, 3), np.ones(3), spiky(r, 300)),
    "regression, a loud stretch": lambda r: regression(design(r, 300, 3), np.ones(3), loud_stretch(r, 300)),
    "regression, variance grows with x": lambda r: uneven_regression(r, 300),
    "regression on a trend, AR(1) 0.6": lambda r: regression(
        np.vander(np.arange(200.0), 2), np.ones(2), arma(r, 200, ar=[0.6])
    ),
    "regression, a wandering intercept": lambda r: regression(
        design(r, 400, 3), np.ones(3), walk(r, 400, 0.3)
    ),
    "autoregression": lambda r: autoregression(r, 300),
    "regression, 200 columns, n = 120": lambda r: regression(
        r.normal(size=(120, 200)), np.ones(4), arma(r, 120)
    ),
    "regression, 60 correlated columns, t3": lambda r: regression(
        correlated_design(r, 200, 60), np.ones(6), arma(r, 200, df=3)
    ),
    "regression, 60 dense columns": lambda r: regression(
        r.normal(size=(250, 60)), r.normal(size=60), arma(r, 250)
    ),
    "variance": lambda r: Series("covariance", arma(r, 500)),
    "variance, about a line": lambda r: Series("covariance", about(r, lambda row: row / 30, 400)),
    "variance, t3": lambda r: Series("covariance", arma(r, 500, df=3)),
    "covariance, AR(1) 0.6": lambda r: Series("covariance", arma(r, 400, 5, ar=[0.6])),
    "covariance, multivariate t5": lambda r: Series(
        "covariance", arma(r, 400, 10) / np.sqrt(r.chisquare(5, (400, 1)))
    ),
    "covariance, 40 columns, n = 100": lambda r: Series("covariance", factor(r, 100, 40)),
    "distribution": lambda r: Series("distribution", arma(r, 300)),
    "distribution, AR(1) 0.6": lambda r: Series("distribution", arma(r, 500, ar=[0.6])),
    "distribution, counts": lambda r: Series("distribution", r.poisson(1, (300, 3))),
}


def scattered(rng, n, count):
    """Return change points near an even grid, and whether each row lies in an odd segment."""
    points = ((np.arange(1, count + 1) + rng.uniform(-0.25, 0.25, count)) * n / (count + 1)).astype(int)
    return tuple(points.tolist()), (np.searchsorted(points, np.arange(n), side="right") % 2)[:, None]


def shifted(rng, noise, count, jump, moving=None):
    truth, odd = scattered(rng, len(noise), count)
    noise[:, :moving] += jump * odd
    return Series("mean", noise, truth=truth)


def near_the_end(rng):
    return Series("mean", arma(rng, 500) + 3 * (np.arange(500) >= 488)[:, None], truth=(488,))


def changed_counts(rng):
    truth, odd = scattered(rng, 600, 2)
    return Series("mean", rng.poisson(1 + 1.5 * odd), truth=truth)


def changed_slopes(rng, x, coef, noise, count, jump, moving):
    truth, odd = scattered(rng, len(x), count)
    return Series(
        "regression",
        regression(x, coef, noise + jump * odd * x[:, 1 : 1 + moving].sum(1, keepdims=True)).y,
        x,
        truth,
    )


def changed_correlation(rng):
    truth, odd = scattered(rng, 900, 2)
    y = arma(rng, 900, 6)
    y[:, 1:2] = np.where(odd, 0.7 * y[:, :1] + np.sqrt(0.51) * y[:, 1:2], y[:, 1:2])
    return Series("covariance", y, truth=truth)


def changed_noise(rng, kind, other):
    truth, odd = scattered(rng, len(other), 2)
    return Series(kind, np.where(odd, other, rng.normal(size=other.shape)), truth=truth)


CHANGES: dict[str, Maker] = {
    "1 change, n = 40": lambda r: shifted(r, arma(r, 40), 1, 3),
    "1 weak change, n = 400": lambda r: shifted(r, arma(r, 400), 1, 0.6),
    "1 change, 12 rows from the end": near_the_end,
    "1 faint change, n = 100": lambda r: shifted(r, arma(r, 100), 1, 0.8),
    "13 changes, n = 140": lambda r: shifted(r, arma(r, 140), 13, 2.5),
    "a pulse of 4 rows": lambda r: Series(
        "mean", about(r, lambda row: 6 * (row // 4 == 70), 500), truth=(280, 284)
    ),
    "2 changes on a line": lambda r: shifted(r, about(r, lambda row: row / 30, 300), 2, 4),
    "2 changes on a smooth curve": lambda r: shifted(r, about(r, hump, 500), 2, 5),
    "2 changes on a random walk under noise": lambda r: shifted(r, walk(r, 500, 0.2), 2, 6),
    "1 change in a daily and a weekly season": lambda r: shifted(r, about(r, days_and_weeks, 840), 1, 2),
    "2 changes, 1 of 4 columns with backgrounds": lambda r: shifted(r, mixed_columns(r, 400), 2, 2, 1),
    "5 changes": lambda r: shifted(r, arma(r, 900), 5, 1.5),
    "200 changes, n = 20,000": lambda r: shifted(r, arma(r, 20_000), 200, 2),
    "4 changes, AR(1) 0.7": lambda r: shifted(r, arma(r, 1000, ar=[0.7]), 4, 2.5),
    "4 changes, Student t3": lambda r: shifted(r, arma(r, 800, df=3), 4, 2),
    "4 changes, spikes": lambda r: shifted(r, spiky(r, 800), 4, 1.5),
    "3 changes, GARCH": lambda r: shifted(r, garch(r, 800), 3, 1.5),
    "2 changes in counts": changed_counts,
    "3 changes, 3 of 300 columns": lambda r: shifted(r, arma(r, 240, 300), 3, 1.5, 3),
    "3 changes, all 300 columns": lambda r: shifted(r, arma(r, 240, 300), 3, 0.3),
    "3 changes, 5 of 50 columns, one factor": lambda r: shifted(r, arma(r, 400) + arma(r, 400, 50), 3, 1, 5),
    "regression, 2 changes": lambda r: changed_slopes(
        r, design(r, 500, 3), np.ones(3), arma(r, 500), 2, 1, 1
    ),
    "regression, 2 changes, AR(1) 0.6 and t3": lambda r: changed_slopes(
        r, design(r, 600, 3), np.ones(3), arma(r, 600, ar=[0.6], df=3), 2, 1.5, 1
    ),
    "regression, 2 changes, 300 columns, n = 240": lambda r: changed_slopes(
        r, r.normal(size=(240, 300)), np.ones(4), arma(r, 240), 2, -2, 2
    ),
    "regression, 2 changes, 80 dense columns": lambda r: changed_slopes(
        r, r.normal(size=(600, 80)), r.normal(size=80), arma(r, 600), 2, 1, 2
    ),
    "variance, 2 changes": lambda r: changed_noise(r, "covariance", 2 * arma(r, 600)),
    "one correlation of 6 columns, 2 changes": changed_correlation,
    "skewness, 2 changes": lambda r: changed_noise(r, "distribution", r.exponential(size=(900, 1)) - 1),
}
