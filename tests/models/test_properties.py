"""What every model and method promises, on ordinary and on awkward data."""

import json
import traceback
from pathlib import Path

import numpy as np
import pytest

import cpstats as cps
from cpstats.families.custom import CUSTOM
from cpstats.families.table import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::cpstats.CpstatsWarning", "error::RuntimeWarning")

FUSED = [(kind, name) for kind in ("fused", "fused identity") for name in ("auto", "fl", "flmf", "flmtf")]
KINDS = {**FAMILIES, "custom": CUSTOM}
FITS = [(kind, name) for kind, family in KINDS.items() for name in family.methods] + FUSED
TESTS = [(kind, name) for kind, family in KINDS.items() for name in family.tests]
SIZES = (1, 2, 3, 7)


def ordinary(n=60, seed=0):
    """Return three columns whose mean, spread and relation all change half way."""
    values = np.random.default_rng(seed).normal(size=(n, 3))
    values[n // 2 :] *= 3
    values[n // 2 :, 0] += 8 + 3 * values[n // 2 :, 1]
    return values


def awkward():
    base, step = ordinary(40), np.repeat([0.0, 1.0], 20)[:, None]
    return {
        **{f"{n} rows": ordinary(n) for n in SIZES},
        "zero": 0 * base,
        "constant": 0 * base + 0.1,
        "noise-free": step * [1, 0, 2] + [0, 1, 3],
        "tied": (base > 0).astype(float),
        "collinear": base[:, [0, 1, 1]],
        "one spike": 0 * base + (np.arange(40) == 7)[:, None],
        "huge": base * 1e150,
        "minute": base * 1e-150,
        "offset": base + 1e8,
    }


def build(kind, values, method=None):
    y = values[:, 0]
    if (kind, method) == ("mean", "bai-perron"):
        return cps.MeanChange(y)
    if kind == "regression":
        return cps.RegressionChange(y, np.column_stack([np.ones(len(y)), values[:, 1:]]))
    if kind == "custom":
        return cps.CustomChange(y, fit=np.mean, loss=lambda mean, rows: np.abs(rows - mean))
    if kind == "fused":
        return cps.FusedLasso(y, np.hstack([values[:, 1:], np.roll(values, 1, 0), np.roll(values, 2, 0)]))
    if kind == "fused identity":
        return cps.FusedLasso(y)
    models = {"mean": cps.MeanChange, "covariance": cps.CovarianceChange}
    return models.get(kind, cps.DistributionChange)(values)


def refusal(error):
    """Say whether cpstats itself raised this error, and not a library that it called wrongly."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    return last.filename.startswith(cps.__path__[0]) and last.line.startswith("raise")


def where(error):
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if frame.filename.startswith(cps.__path__[0])] or frames
    return f"{error!r:.120} at {Path(last[-1].filename).name}:{last[-1].lineno}"


def check_result(result, length, min_size=1):
    points = result.changepoints
    assert points.dtype.kind == "i"
    assert np.diff(points, prepend=0, append=length).min() >= min_size
    assert result.changes["position"].tolist() == points.tolist()
    assert result.segments["nobs"].sum() == length
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["changepoints"] == points.tolist()
    assert "changes" in str(result.summary()).lower()
    if "pvalue" in result.changes:
        changes = result.changes
        assert changes["pvalue"].dropna().between(0, 1).all()
        assert not ((changes["lower"] > points) | (changes["upper"] < points)).any()


def length_of(kind, values):
    if kind != "fused":
        return len(values)
    # The first constant column is the intercept, which stands outside the order.
    x = build(kind, values).exog
    return x.shape[1] - ((x == x[0]).all(axis=0) & (x[0] != 0)).any()


@pytest.mark.parametrize(("kind", "method"), FITS)
def test_the_same_seed_gives_the_same_valid_answer(kind, method):
    values = ordinary(seed=1)
    first, second = (build(kind, values, method).fit(method, seed=5) for _ in range(2))
    check_result(first, length_of(kind, values))
    assert first.to_dict() == second.to_dict()
    np.testing.assert_array_equal(values, ordinary(seed=1))


@pytest.mark.parametrize(("kind", "method"), [fit for fit in FITS if fit not in FUSED or fit[1] == "auto"])
def test_min_size_is_kept_against_a_change_near_the_edge(kind, method):
    values = ordinary(120, seed=2)[:66]
    size = 3 if kind == "fused" else 17
    check_result(build(kind, values, method).fit(method, min_size=size), length_of(kind, values), size)


@pytest.mark.parametrize(("kind", "method"), FITS)
def test_awkward_data_give_a_valid_answer_or_a_refusal(kind, method):
    faults = []
    for name, values in awkward().items():
        try:
            result = build(kind, values, method).fit(method)
        except ValueError as error:
            if not refusal(error) or name in ("tied", "offset"):
                faults.append((name, repr(error)))
            continue
        except Exception as error:
            faults.append((name, where(error)))
            continue
        try:
            check_result(result, length_of(kind, values))
            assert name not in ("zero", "constant") or len(result.changepoints) == 0
            if name == "noise-free" and kind in ("mean", "fused identity"):
                assert result.changepoints.tolist() == [20]
        except Exception as error:
            faults.append((name, where(error)))
    assert not faults, "\n".join(map(str, faults))


@pytest.mark.parametrize(("kind", "method"), TESTS)
def test_a_test_of_awkward_data_gives_a_pvalue_or_a_refusal(kind, method):
    faults = []
    for name, values in awkward().items():
        try:
            test = build(kind, values).test(method)
            assert 0 <= test.pvalue <= 1
            assert name not in ("zero", "constant") or test.pvalue > 0.5
            assert "P-value" in str(test.summary())
            json.dumps(test.to_dict(), allow_nan=False)
        except Exception as error:
            if not (isinstance(error, ValueError) and refusal(error)):
                faults.append((name, where(error)))
    assert not faults, "\n".join(map(str, faults))


@pytest.mark.parametrize("kind", list(KINDS))
@pytest.mark.parametrize("points", [[1], [1, 2, 39], [20]])
def test_any_segmentation_of_awkward_data_can_be_fixed(kind, points):
    faults = []
    for name, values in awkward().items():
        try:
            if len(values) == 40:
                check_result(build(kind, values).fix(points), 40)
        except Exception as error:
            faults.append((name, where(error)))
    assert not faults, "\n".join(map(str, faults))
