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


@pytest.mark.parametrize("lot_rows", [1, 70, 10_000])
def test_groups_of_any_size_get_their_own_answers_in_any_lots(lot_rows, monkeypatch):
    monkeypatch.setattr("cpstats.groups.local._LOT_ROWS", lot_rows)
    monkeypatch.setattr("cpstats.groups.local._FEWEST_LOTS", 1)
    parts = {
        g: cps.simulate.mean_change(n, [n // 3], jump=8, seed=g).assign(g=g, t=range(n))
        for g, n in enumerate([20, 150, 21, 22, 90, 30])
    }
    batch = cps.detect_by("y ~ 1", pd.concat(parts.values()).sample(frac=1, random_state=0), "g", time="t")
    assert sorted(batch.changes[["g", "position"]].to_numpy().tolist()) == [
        [g, len(p) // 3] for g, p in parts.items()
    ]
    assert {g: result.nobs for g, result in batch.results.items()} == {g: len(p) for g, p in parts.items()}


def test_a_mistyped_option_is_named_although_the_first_group_has_a_fault_of_its_own():
    frame = pd.DataFrame({"g": ["a"] + ["b", "c"] * 20, "y": [None, *range(40)]})
    with pytest.raises(ValueError, match="n_job"):
        cps.detect_by("y ~ 1", frame, "g", n_job=2)
