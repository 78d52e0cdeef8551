"""How often method="bai-perron" adds a change that is not there, and how often it finds a step.

python -m benchmarks.supf_level [DRAWS [SEED]]
"""

import sys

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cpstats as cps
from benchmarks.timing import Row, show
from cpstats.methods import supf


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


def panel(years, phi, step=0.0):
    def draw(rng):
        frame = pd.DataFrame({"firm": np.tile(np.arange(10), years), "year": np.repeat(np.arange(years), 10)})
        frame["x"] = rng.normal(size=len(frame))
        frame["y"] = frame["firm"] + np.repeat(noise(rng, years, phi), 10) + rng.normal(size=len(frame))
        frame["y"] += step * frame["x"] * (frame["year"] >= years // 2)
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
    ("power: a panel's slope rises by 1", panel(40, 0.0, 1.0), 0, {}),
]


def rows(draws=400, seed=1):
    for name, draw, count, options in WORK:
        rng, found = np.random.default_rng(seed), []
        for _ in range(draws):
            result = draw(rng).fit("bai-perron", max_changes=count + 2, **options)
            asymptotic = next(
                t["asymptotic_pvalue"] for t in result.settings["tests"] if t["changes"] == count
            )
            found.append((len(result.changepoints) > count, asymptotic <= 0.05))
        ours, published = np.mean(found, axis=0)
        yield Row(name, "", f"adds a change in {ours:.1%}; the asymptotic test rejects in {published:.1%}")


if __name__ == "__main__":
    supf._CELLS = 100  # The law is then right to three digits, and far quicker to solve.
    show(rows(*map(int, sys.argv[1:])))
