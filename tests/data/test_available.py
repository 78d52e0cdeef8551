"""missing="available": each response keeps the rows that it has."""

import numpy as np
import pandas as pd
import pytest

import cpstats as cps
from cpstats.data.arrays import from_arrays
from cpstats.data.formula import from_formula


@pytest.fixture
def frame():
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (40, 3)), columns=list("abc"))
    frame.loc[[2, 7], "a"] = frame.loc[[7, 9], "b"] = frame.loc[[7, 30], "c"] = np.nan
    return frame


def test_only_rows_without_any_value_are_dropped(frame):
    for read, expected in (
        (lambda: from_arrays(frame, None, "available"), frame),
        (lambda: from_formula(". ~ 1", frame, None, "available"), frame),
        (
            lambda: from_formula("a + log(b) + c ~ 1", frame, None, "available"),
            frame.assign(b=np.log(frame.b)),
        ),
    ):
        with pytest.warns(cps.MissingDataWarning, match="1 of 40 rows with no value"):
            data = read()
        np.testing.assert_array_equal(data.y, expected.drop(7))
        assert data.kept.tolist() == expected.drop(7).index.tolist() and len(data.labels) == 40


def test_what_needs_complete_rows_refuses_it(frame):
    frame, option = frame.drop(7), {"missing": "available"}
    for call, words in [
        (lambda: from_arrays(frame.assign(b=np.nan), **option), "no value at all in 'b'"),
        (lambda: from_formula(". ~ 1", frame.assign(b=np.nan), **option), "no value at all in 'b'"),
        (lambda: cps.detect("a ~ b", frame, **option), "'available'.*regressors"),
        (lambda: cps.RegressionChange(frame.a, frame.b, **option), "'available'.*regressors"),
        (lambda: cps.CovarianceChange(frame, **option), "'available'.*covariance"),
        (lambda: cps.FusedLasso(frame.a, **option), "'available'.*FusedLasso"),
        (lambda: cps.detect("a ~ 1", frame, model="fused", **option), "'available'.*FusedLasso"),
        (lambda: cps.CustomChange(frame, fit=len, loss=max, **option), "'available'.*CustomChange"),
        (lambda: cps.detect_nodewise(frame, **option), "'available'.*detect_nodewise"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
