"""Fixed coefficients, knots and GLMs beside their peers, and the default's growth with the rows."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

import cpstats as cps
from benchmarks.timing import Row, has_r_package, r_seconds, seconds


def _faster(work, beside, theirs, ours, objectives, least):
    """`objectives` are theirs and ours, of which the lower is better."""
    ratio, (other, own) = theirs / ours, objectives
    figure = f"{ratio:.0f} times as fast ({ours:.3g} s), objective {own:.6g} against {other:.6g}"
    return Row(work, beside, figure, f"{least} times", ratio >= least and own <= other * (1 + 1e-6))


def partial():
    rng, n = np.random.default_rng(0), 1000
    x, z = rng.normal(size=n), rng.normal(size=(n, 2))
    y = np.repeat([0, 0.6, 0], [300, 400, 300]) * (1 + x) + z.sum(axis=1) + rng.normal(size=n)

    def model():
        return cps.RegressionChange(y, sm.add_constant(x), fixed=z)

    ours, result = seconds(lambda: model().fit("sn", n_changes=2, min_size=0.15))
    if has_r_package("mbreaks"):
        call = 'dofix("X1", "X2", c("X3", "X4"), data.frame(d), fixn = 2, prewhit = 0, robust = 0)$date'
        theirs, dates = r_seconds("mbreaks", call, d=np.column_stack([y, x, z]))
        sums = [(found.resid**2).sum() for found in (model().fix(dates.astype(int)), result)]
        yield _faster("partial model, 1,000 rows, two changes", "mbreaks::dofix", theirs, ours, sums, 500)


def knots():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 10_000)
    y = np.maximum(t[:, None] - [0.25, 0.5, 0.8], 0) @ [8, -14, 12] + rng.normal(size=len(t))

    def fit():
        return cps.RegressionChange(y, sm.add_constant(t)).fit("sn", n_changes=3, continuous=True).resid

    ours, resid = seconds(fit)
    if has_r_package("segmented"):
        call = "y <- d[, 1]; t <- d[, 2]; deviance(segmented(lm(y ~ t), ~t, npsi = 3))"
        theirs, (other,) = r_seconds("segmented", call, d=np.column_stack([y, t]))
        yield _faster("three knots, 10,000 rows", "segmented", theirs, ours, (other, resid @ resid), 5)


def poisson():
    rng, n = np.random.default_rng(0), 2000
    x = sm.add_constant(rng.normal(size=(n, 2)))
    y = rng.poisson(np.exp(1 + np.repeat([0.3, 0, 0.3], [600, 800, 600]) * x[:, 1] + 0.2 * x[:, 2]))

    def glm(rows):
        return sm.GLM(rows[:, 0], rows[:, 1:], sm.families.Poisson()).fit().params

    def loss(coef, rows):
        return 2 * (np.exp(eta := rows[:, 1:] @ coef) - rows[:, 0] * eta)

    custom = cps.CustomChange(np.column_stack([y, x]), fit=glm, loss=loss)
    glm(np.column_stack([y, x]))
    for name, options in {
        "binary segmentation": {"method": "binseg", "n_changes": 2, "min_size": 100},
        "each one's default": {},
    }.items():
        ours, result = seconds(lambda options=options: cps.GLMChange(y, x, "poisson").fit(**options))
        theirs, other = seconds(lambda options=options: custom.fit(**options, progress=False), 1, False)
        losses = [-result.model.fix(found.changepoints).llf for found in (other, result)]
        work = f"Poisson regression, 2,000 × 3, {name}"
        row = _faster(work, "CustomChange with statsmodels' GLM", theirs, ours, losses, 100)
        yield row if options else Row(row.work, row.beside, row.figure)


def growth():
    def data(n):
        rng, t = np.random.default_rng(0), np.arange(n)
        after, x = t >= 0.6 * n, rng.normal(size=n)
        columns = {
            "y": 0.5 * after + x + rng.normal(size=n),
            "count": rng.poisson(np.exp(0.3 * after + 0.2 * x)),
        }
        bent = 8 * np.maximum(t / n - 0.6, 0) + rng.normal(size=n)
        return pd.DataFrame(
            {**columns, "bent": bent, "x": x, "w": 1 + t % 2, "t": t, "day": t // 50, "firm": t % 50}
        )

    designs = {
        "fixed terms and weights": ("y ~ 1", {"fixed": "x", "weights": "w"}),
        "a Poisson regression": ("count ~ x", {"family": "poisson"}),
        "a knot": ("bent ~ t", {"time": "t", "continuous": True}),
        "a panel": ("y ~ x", {"time": "day", "ties": "pool", "fixed": "C(firm)"}),
    }
    for name, (formula, options) in designs.items():
        small, large = (
            seconds(
                lambda frame=frame, formula=formula, options=options: (
                    cps.detect(formula, frame, **options).changes
                ),
                1,
            )[0]
            for frame in (data(10_000), data(100_000))
        )
        figure = f"{large / small:.1f} times ({large:.2f} s)"
        yield Row(
            f"default with {name}, 100,000 rows", "10,000 rows", figure, "15 times", large <= 15 * small
        )


def rows():
    warnings.simplefilter("ignore", cps.CpstatsWarning)
    for suite in (partial, knots, poisson, growth):
        yield from suite()
