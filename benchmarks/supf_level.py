"""How often Bai and Perron's tests reject a true hypothesis at the 5% level, and how often they find a step.

python -m benchmarks.supf_level [DRAWS [SEED]]
"""

import sys

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cpstats as cps
from benchmarks.timing import Row, show


def noise(rng, n, phi=0.0):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 100))[100:]


def series(n, phi=0.0, spread=1.0, step=0.0):
    def draw(rng):
        late = np.arange(n) >= n // 2
        return cps.MeanChange(noise(rng, n, phi) * np.where(late, spread, 1.0) + step * late)

    return draw


def regression(n, phi, formula, **options):
    def draw(rng):
        frame = pd.DataFrame({name: noise(rng, n, phi) for name in "xzy"})
        frame = frame.assign(w=rng.lognormal(size=n), month=np.arange(n) % 12)
        frame["y"] /= np.sqrt(frame["w"]) if "weights" in options else 1.0
        return cps.RegressionChange.from_formula(formula, frame, **options)

    return draw


def panel(years, phi):
    def draw(rng):
        frame = pd.DataFrame({"firm": np.tile(np.arange(10), years), "year": np.repeat(np.arange(years), 10)})
        frame["x"] = rng.normal(size=len(frame))
        frame["y"] = frame["firm"] + np.repeat(noise(rng, years, phi), 10) + rng.normal(size=len(frame))
        return cps.RegressionChange.from_formula("y ~ x", frame, time="year", ties="pool", fixed="C(firm)")

    return draw


def glm(n, family, response, slope=False):
    def draw(rng):
        x = np.column_stack([np.ones(n), rng.normal(size=n)])
        return cps.GLMChange(response(rng, n), x[:, : 1 + slope], family)

    return draw


def overdispersed(rng, n):
    return rng.poisson(8 * np.exp(0.4 * noise(rng, n, 0.5)))


# The data, the number of changes that they have, and the options of the fit.
WORK = [
    ("mean, 50 rows", series(50), 0, {}),
    ("mean, 120 rows", series(120), 0, {}),
    ("mean, 120 rows, independent=True", series(120), 0, {"independent": True}),
    ("mean, 120 rows, noise triples", series(120, spread=3), 0, {}),
    ("mean, 120 rows, AR 0.5", series(120, 0.5), 0, {}),
    ("mean, 120 rows, AR 0.8", series(120, 0.8), 0, {}),
    ("mean, 500 rows, AR 0.8", series(500, 0.8), 0, {}),
    ("mean, 120 rows, AR 0.5, a second change", series(120, 0.5, step=5), 1, {}),
    ("2 regressors, 120 rows", regression(120, 0.0, "y ~ x + z"), 0, {}),
    ("2 regressors, 120 rows, AR 0.5", regression(120, 0.5, "y ~ x + z"), 0, {}),
    ("trend, 120 rows, AR 0.5", regression(120, 0.5, "y ~ trend()"), 0, {}),
    ("fixed months, 120 rows, AR 0.5", regression(120, 0.5, "y ~ x", fixed="z + C(month)"), 0, {}),
    ("weights, 120 rows, AR 0.5", regression(120, 0.5, "y ~ x", weights="w"), 0, {}),
    ("panel, 40 years, shared shocks", panel(40, 0.0), 0, {}),
    ("panel, 40 years, shared shocks, AR 0.5", panel(40, 0.5), 0, {}),
    ("Poisson, 120 rows, mean 0.3", glm(120, "poisson", lambda rng, n: rng.poisson(0.3, n)), 0, {}),
    ("Poisson, 120 rows, overdispersed, AR 0.5", glm(120, "poisson", overdispersed), 0, {}),
    ("logistic slope, 200 rows", glm(200, "binomial", lambda rng, n: rng.random(n) < 0.2, True), 0, {}),
    ("gamma, 120 rows", glm(120, "gamma", lambda rng, n: rng.exponential(size=n)), 0, {}),
    ("power: a step of 1 in 120 rows", series(120, step=1), 0, {}),
    ("power: a step of 1.5 in 120 rows, AR 0.5", series(120, 0.5, step=1.5), 0, {}),
]


def rows(draws=400, seed=1):
    for name, draw, count, options in WORK:
        rng, pvalues = np.random.default_rng(seed), []
        for _ in range(draws):
            if count or options:
                test = draw(rng).fit("bai-perron", n_changes=count, **options).settings["tests"][count]
                pvalues.append((test["pvalue"], test["asymptotic_pvalue"]))
            else:
                test = draw(rng).test("supf", robust=True)
                pvalues.append((test.pvalue, test.parts["asymptotic p-value"]))
        ours, published = (np.array(pvalues) <= 0.05).mean(axis=0)
        yield Row(name, "", f"rejects {ours:.1%}; by the asymptotic p-value {published:.1%}")


if __name__ == "__main__":
    show(rows(*map(int, sys.argv[1:])))
