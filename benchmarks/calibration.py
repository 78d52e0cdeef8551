"""Moves each calibrated constant of the default method, and prints the share of series with a wrong count.

python -m benchmarks.calibration [--repeats N] [--only NAME ...]

Each constant is judged on series where too small a value hurts, and on series where too large a one does.
"""

import argparse
import math
import warnings
from unittest import mock

import numpy as np

from benchmarks.defaults import draws, header, line
from benchmarks.series import CHANGES, NO_CHANGE
from cpstats.auto import constants

TRIALS = {
    "PAIR_SHARE": ((0.05, 0.5), ("Gaussian, n = 100", "1 faint change, n = 100", "a pulse of 4 rows")),
    "PRIOR_DF": ((2.0, 32.0), ("a loud stretch", "Poisson, rate 3", "a pulse of 4 rows")),
    "CHANCE_MARGIN": ((0.0, 6.0), ("log-normal", "1 faint change, n = 100")),
    "PERSISTENT": ((0.3, 0.95), ("AR(1) 0.9, n = 200", "a random walk")),
    "DOMINANT_SHARE": ((0.3, 0.95), ("AR(1) 0.8, n = 60", "a season of two cycles")),
    "KNOWN_SHARES": (
        (1, 9),
        ("regression, 200 columns, n = 120", "regression, 2 changes, 300 columns, n = 240"),
    ),
    "FEW_REGRESSORS": ((1,), ("regression, a wandering intercept", "regression, 2 changes")),
    "STAIRS_WEIGHT": ((0.0, 6000.0), ("2 changes on a random walk under noise", "4 changes, Student t3")),
    "PRICE": (
        (2.0, 4.0),
        ("a random walk under noise", "2 changes on a random walk under noise", "4 changes, Student t3"),
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=list(TRIALS), default=list(TRIALS))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    header("Constant", "Series", "Wrong count, by value; the one in use is bold")
    for name in args.only:
        (others, kinds), used = TRIALS[name], getattr(constants, name)
        for kind in kinds:
            sample, cells = draws((NO_CHANGE | CHANGES)[kind], args.repeats, 7), []
            for value in sorted([*others, used]):
                with mock.patch.object(constants, name, value):
                    wrong = np.mean([len(s.model().fit().changepoints) != len(s.truth) for s in sample])
                cells.append(
                    ("**{:g}: {:.0%}**" if math.isclose(value, used) else "{:g}: {:.0%}").format(value, wrong)
                )
            line(f"`{name}`", kind, "; ".join(cells))


if __name__ == "__main__":
    main()
