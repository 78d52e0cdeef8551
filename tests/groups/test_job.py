import numpy as np
import pandas as pd
import pytest

import cpstats as cps
from cpstats.groups.job import Job


@pytest.mark.parametrize(
    "stated",
    [
        {"fixed": "x"},
        {"weights": "w"},
        {"family": "poisson", "exposure": "w"},
        {"time": "year", "ties": "pool"},
    ],
)
@pytest.mark.parametrize("jump", [0, 6])
def test_any_option_of_the_model_reaches_a_groups_fit_and_test(stated, jump):
    rng, t = np.random.default_rng(0), np.arange(120)
    rows = pd.DataFrame({"x": rng.normal(size=120), "w": rng.uniform(0.9, 1.1, 120), "year": t // 2})
    rows["y"] = rng.poisson(10 + jump * (t >= 70))
    outcome = Job("y ~ 1", {"time": None, **stated}, {})(rows)
    alone = cps.detect("y ~ 1", rows, **stated)
    assert outcome.result.to_dict() == alone.to_dict()
    assert (outcome.statistic, outcome.pvalue) == ((test := alone.model.test()).statistic, test.pvalue)
