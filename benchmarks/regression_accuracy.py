"""False alarms, counts and coverage of the default with fixed terms, weights, panels, links and knots.

python -m benchmarks.regression_accuracy [--repeats 200] [--seed 0] [--only TEXT]
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special

import cpstats as cps

Rng = np.random.Generator
# The formula, its data and options, and the row after the change, given the change's size.
Design = Callable[[Rng, float], tuple[str, dict[str, Any], dict[str, Any], int]]


def _ar(rng: Rng, n: int, phi: float) -> np.ndarray:
    return np.asarray(signal.lfilter([1], [1, -phi], rng.normal(size=n + 50))[50:])


def _step(n: int) -> np.ndarray:
    return 1.0 * (np.arange(n) >= n * 3 // 5)


def covariate(rng: Rng, size: float) -> Any:
    x = rng.normal(size=200).cumsum()
    return "y ~ 1", {"x": x, "y": x + 3 * size * _step(200) + _ar(rng, 200, 0.4)}, {"fixed": "x"}, 120


def many_dummies(rng: Rng, size: float) -> Any:
    hour = np.arange(500) % 168
    y = 3 * rng.normal(size=168)[hour] + size * _step(500) + rng.normal(size=500)
    return "y ~ 1", {"hour": hour, "y": y}, {"fixed": "C(hour)"}, 300


def weights(rng: Rng, size: float) -> Any:
    x, sd = rng.normal(size=200), rng.lognormal(0, 1, 200)
    y = x * (1 + size * _step(200)) + sd * rng.normal(size=200)
    return "y ~ x", {"x": x, "y": y, "w": sd**-2}, {"weights": "w"}, 120


def panel(rng: Rng, size: float) -> Any:
    firm, year = np.tile(np.arange(20), 50), np.repeat(np.arange(50), 20)
    x, noise = (np.column_stack([_ar(rng, 50, 0.5) for _ in range(20)]).ravel() for _ in range(2))
    y = firm + x * (1 + size * _step(50)[year] + 0.2 * rng.normal(size=50)[year]) + noise
    data = {"firm": firm, "year": year, "x": x, "y": y + rng.normal(size=50)[year]}
    return "y ~ x", data, {"time": "year", "ties": "pool", "fixed": "C(firm)"}, 600


def replicates(rng: Rng, size: float) -> Any:
    day = np.repeat(np.arange(80), rng.integers(1, 12, 80))
    y = 1.2 * size * _step(80)[day] + 0.4 * rng.normal(size=80)[day] + rng.normal(size=len(day))
    return "y ~ 1", {"day": day, "y": y}, {"time": "day", "ties": "pool"}, int((day < 48).sum())


def _poisson(log_rate: Callable[[Rng], Any], jump: float) -> Design:
    def design(rng: Rng, size: float) -> Any:
        people = 1 + rng.poisson(np.where(np.arange(300) < 100, 3, 12))
        y = rng.poisson(people * np.exp(log_rate(rng) + jump * size * _step(300)))
        return "y ~ 1", {"y": y, "people": people}, {"family": "poisson", "exposure": "people"}, 180

    return design


def logistic(rng: Rng, size: float) -> Any:
    x = rng.normal(size=400)
    y = rng.random(400) < special.expit(-1 + (1 - 2 * size * _step(400)) * x)
    return "y ~ x", {"x": x, "y": y}, {"family": "binomial"}, 240


def gamma(rng: Rng, size: float) -> Any:
    x = rng.normal(size=200)
    y = rng.exponential(np.exp(0.5 * x + 1.2 * size * _step(200)))
    return "y ~ 1", {"x": x, "y": y}, {"family": "gamma", "fixed": "x"}, 120


def _knot(phi: float, family: str | None) -> Design:
    def design(rng: Rng, size: float) -> Any:
        t = np.arange(150.0)
        line = 0.1 * t - 0.15 * size * np.maximum(t - 89.5, 0)
        y = rng.poisson(np.exp(1 + line / 4)) if family else line + _ar(rng, 150, phi)
        return "y ~ t", {"t": t, "y": y}, {"time": "t", "continuous": True, "family": family}, 90

    return design


DESIGNS: dict[str, Design] = {
    "a level beside a wandering covariate, AR(0.4)": covariate,
    "a level beside 168 dummies": many_dummies,
    "a slope with log-normal weights": weights,
    "a panel's slope, with shared and lasting shocks": panel,
    "1 to 11 replicates with a shared shock": replicates,
    "Poisson counts of about 3": _poisson(lambda rng: -1, 0.5),
    "Poisson counts of about 0.2": _poisson(lambda rng: -4, 1.2),
    "overdispersed AR(0.5) counts": _poisson(lambda rng: 0.4 * _ar(rng, 300, 0.5), 1),
    "seasonal counts": _poisson(lambda rng: 1 + 0.7 * np.sin(np.arange(300) * np.pi / 26), 0.4),
    "a logistic slope": logistic,
    "a gamma level beside a covariate": gamma,
    "a knot": _knot(0, None),
    "a knot, AR(0.6)": _knot(0.6, None),
    "a knot in Poisson counts": _knot(0, "poisson"),
}


def _changes(design: Design, seed: list[int], size: float) -> tuple[pd.DataFrame, int]:
    formula, data, options, at = design(np.random.default_rng(seed), size)
    return cps.detect(formula, pd.DataFrame(data), **options).changes, at


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cps.CpstatsWarning)
    print("| Design | False alarms | Exactly one change | Its interval covers |\n|---|---|---|---|")
    for name, design in DESIGNS.items():
        if arguments.only in name:
            seeds = [[arguments.seed, i] for i in range(arguments.repeats)]
            alarms = np.mean([len(_changes(design, seed, 0)[0]) > 0 for seed in seeds])
            found = [_changes(design, seed, 1) for seed in seeds[: len(seeds) // 2]]
            covers = [t["lower"].iloc[0] <= at <= t["upper"].iloc[0] for t, at in found if len(t) == 1]
            print(
                f"| {name} | {alarms:.3f} | {len(covers) / len(found):.2f} | {np.mean(covers):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
