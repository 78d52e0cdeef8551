"""Simulated data with known changes, for trying a method or planning a study.

Each function returns a DataFrame. `changepoints` counts the rows before each change.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd

from cpstats.core.options import NonNegative, Positive, PositiveInt, Rule, check_value
from cpstats.core.typing import Floats, Ints

__all__ = ["covariance_change", "mean_change", "regression_change"]

Seed = int | np.random.Generator | None
_Real = Annotated[float, Rule("a finite number", lambda v: True)]
_Correlation = Annotated[float, Rule("a number between -1 and 1", lambda v: -1 < v < 1)]
_Freedom = Annotated[float, Rule("a number above 2, for the noise to have a variance", lambda v: v > 2)]


def _segment_of_row(n: int, changepoints: Sequence[int]) -> Ints:
    n = check_value("n", n, PositiveInt)
    if np.isscalar(changepoints) or changepoints is None:
        raise ValueError(f"changepoints must be a list, such as [50] or []; got {changepoints!r}.")
    points = [check_value("Each change point", point, PositiveInt) for point in changepoints]
    if (np.diff([*points, n]) <= 0).any():
        raise ValueError(f"changepoints must increase and lie below n = {n}; got {points}.")
    return np.searchsorted(points, np.arange(n), side="right")


def _noise(rng: np.random.Generator, n: int, p: int, ar: float, df: float | None) -> Floats:
    """Return columns of unit variance that are AR(1) in time, with Gaussian or Student t shocks."""
    ar, df = check_value("ar", ar, _Correlation), check_value("df", df, _Freedom | None)
    shocks = rng.normal(size=(n, p)) if df is None else rng.standard_t(df, (n, p)) * np.sqrt(1 - 2 / df)
    if ar == 0:
        return shocks
    from scipy.signal import lfilter

    shocks[1:] *= np.sqrt(1 - ar**2)
    filtered: Floats = lfilter([1], [1, -ar], shocks, axis=0)
    return filtered


def _moving_count(p: int, n_moving: int | None) -> int:
    p = check_value("p", p, PositiveInt)
    count: int = p if n_moving is None else check_value("n_moving", n_moving, PositiveInt)
    if count > p:
        raise ValueError(f"n_moving = {count} exceeds p = {p}.")
    return count


def _frame(values: Floats, stem: str) -> pd.DataFrame:
    p = values.shape[1]
    return pd.DataFrame(
        values, columns=["y"] if (stem, p) == ("y", 1) else [f"{stem}{j + 1}" for j in range(p)]
    )


def mean_change(
    n: int,
    changepoints: Sequence[int] = (),
    *,
    p: int = 1,
    n_moving: int | None = None,
    jump: float = 1.0,
    ar: float = 0.0,
    df: float | None = None,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Simulate columns whose mean alternates between 0 and `jump`, in noise of unit variance.

    Parameters
    ----------
    p, n_moving : int
        The number of columns (`y`, or `y1`, `y2`, ...), and how many of the first ones move (all).
    ar : float
        The lag-one autocorrelation of the noise.
    df : float, optional
        Student t shocks with these degrees of freedom, in place of Gaussian ones.

    Examples
    --------
    >>> import cpstats as cps
    >>> data = cps.simulate.mean_change(1000, [400], p=2, n_moving=1, jump=3)
    >>> data[400:].mean().round().abs().to_dict()
    {'y1': 3.0, 'y2': 0.0}
    """
    odd, count = _segment_of_row(n, changepoints) % 2, _moving_count(p, n_moving)
    values = _noise(np.random.default_rng(seed), n, p, ar, df)
    values[:, :count] += check_value("jump", jump, _Real) * odd[:, None]
    return _frame(values, "y")


def regression_change(
    n: int,
    changepoints: Sequence[int] = (),
    *,
    p: int = 2,
    n_moving: int | None = 1,
    jump: float = 1.0,
    dense: bool = False,
    sigma: float = 1.0,
    ar: float = 0.0,
    df: float | None = None,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Simulate `y` = Xβ + `sigma`·noise on standard normal regressors `x1`, `x2`, ...

    Parameters
    ----------
    p, n_moving : int
        The number of regressors, and how many of the first coefficients rise by `jump` in every
        second segment.
    dense : bool
        Start from standard normal coefficients. Otherwise those that move start at 1, and the rest are 0.
    ar, df
        As in `mean_change`, for the noise.

    Examples
    --------
    >>> import cpstats as cps
    >>> data = cps.simulate.regression_change(100, [60], p=3, n_moving=1)
    >>> data.columns.tolist(), len(data)
    (['y', 'x1', 'x2', 'x3'], 100)
    """
    odd, count = _segment_of_row(n, changepoints) % 2, _moving_count(p, n_moving)
    sigma, jump = check_value("sigma", sigma, NonNegative), check_value("jump", jump, _Real)
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    base = rng.normal(size=p) if dense else (np.arange(p) < count).astype(float)
    y = x @ base + jump * odd * x[:, :count].sum(axis=1) + sigma * _noise(rng, n, 1, ar, df)[:, 0]
    return pd.concat([_frame(y[:, None], "y"), _frame(x, "x")], axis=1)


def covariance_change(
    n: int,
    changepoints: Sequence[int] = (),
    *,
    p: int = 5,
    n_moving: int | None = None,
    variance: float = 2.0,
    correlation: float = 0.0,
    df: float | None = None,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Simulate columns of mean 0 whose covariance is the identity, except in every second segment.

    Parameters
    ----------
    variance, correlation : float
        In those segments, the first `n_moving` columns (all) have this variance, and columns
        i and j among them have correlation `correlation ** abs(i - j)`.
    df
        As in `mean_change`.

    Examples
    --------
    >>> import cpstats as cps
    >>> data = cps.simulate.covariance_change(1000, [400], p=2, n_moving=1, variance=9)
    >>> data[400:].std().round().to_dict()
    {'y1': 3.0, 'y2': 1.0}
    """
    odd, count = _segment_of_row(n, changepoints) % 2 == 1, _moving_count(p, n_moving)
    variance = check_value("variance", variance, Positive)
    correlation = check_value("correlation", correlation, _Correlation)
    values = _noise(np.random.default_rng(seed), n, p, 0.0, df)
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    values[odd, :count] = values[odd, :count] @ np.linalg.cholesky(variance * correlation**apart).T
    return _frame(values, "y")
