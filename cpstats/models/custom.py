"""Changes in a model of the user's own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpstats.core.options import RUN_OPTIONS, Rule, check_choice, check_value, suggestion
from cpstats.core.problem import Problem, UserModel
from cpstats.core.typing import Ints
from cpstats.data.columns import gaps_in, numeric_flags, refuse_available, report_missing, to_floats
from cpstats.data.dataset import Dataset
from cpstats.data.timeline import in_time_order
from cpstats.families.custom import CUSTOM, ShuffledSolution
from cpstats.methods.permutation import Shuffling
from cpstats.models.base import ChangeModel
from cpstats.results.result import ChangeResult

_Draws = Annotated[int, Rule("a whole number, 19 or more, for a p-value to reach 0.05", lambda v: v >= 19)]


@dataclass(frozen=True)
class _Rows:
    """Hands the user's functions copies of the complete rows, in the type in which they were given."""

    table: Any
    labels: pd.Index
    kept: Ints

    def take(self, rows: slice | Ints) -> Any:
        return (self.table if isinstance(self.table, np.ndarray) else self.table.iloc)[rows].copy()

    def between(self, start: int, stop: int) -> Any:
        return self.take(slice(start, stop))

    def describe(self, start: int, stop: int) -> str:
        first, last = self.kept[start], self.kept[stop - 1]
        named = not self.labels.equals(pd.RangeIndex(len(self.labels)))
        return f"rows {first} to {last}" + (
            f" ({self.labels[first]} to {self.labels[last]})" if named else ""
        )


def _shuffling(draws: int | None, options: dict[str, Any]) -> Shuffling | None:
    for name in options:
        if hint := suggestion(name, ["draws"]):
            raise ValueError(f"CustomChange has no option {name!r}.{hint}")
    if draws is None:
        return None
    given = {name: options[name] for name in RUN_OPTIONS if options.get(name) is not None}
    run = {name: check_value(name, value, RUN_OPTIONS[name]) for name, value in given.items()}
    return Shuffling(check_value("draws", draws, _Draws), **run)


class CustomChange(ChangeModel):
    """Changes in any model. A segment costs the sum of `loss(fit(rows), rows)`.

    Parameters
    ----------
    data : array_like, Series or DataFrame
        A row for each time. `fit` and `loss` receive rows of it, in the same type.
    fit : callable
        `fit(rows)` returns a fitted model, of any type.
    loss : callable
        `loss(fitted, rows)` returns one loss for each row, such as its deviance.
    time : column name, optional
        Sorts the rows of a DataFrame and labels them.
    missing : "drop" or "raise"

    Examples
    --------
    A change in the median.

    >>> import numpy as np
    >>> import cpstats as cps
    >>> y = np.random.default_rng(0).laplace(size=200) + 8 * (np.arange(200) >= 120)
    >>> model = cps.CustomChange(y, fit=np.median, loss=lambda centre, rows: np.abs(rows - centre))
    >>> model.fit().changepoints
    array([120])
    """

    _family = CUSTOM

    def __init__(
        self,
        data: Any,
        *,
        fit: Callable[[Any], Any],
        loss: Callable[[Any, Any], Any],
        time: Any = None,
        missing: str = "drop",
    ) -> None:
        refuse_available(missing, "CustomChange")
        if not callable(fit) or not callable(loss):
            raise ValueError("fit and loss must be functions: fit(rows), and loss(fitted, rows).")
        if isinstance(data, pd.DataFrame) or time is not None:
            data, labels = in_time_order(data, time)
        else:
            data = data if isinstance(data, pd.Series) else np.asarray(data)
            if data.ndim == 0:
                raise ValueError("data must be an array, Series or DataFrame with a row for each time.")
            labels = data.index.copy() if isinstance(data, pd.Series) else pd.RangeIndex(len(data))
        frame = pd.DataFrame(data.reshape(len(data), -1) if data.ndim > 2 else data)
        numeric = frame.loc[:, numeric_flags(frame) & (frame.columns != time)]
        values = to_floats(numeric, "data")
        gaps_in(values, numeric.columns, labels)
        absent = frame.isna().to_numpy()
        kept = np.flatnonzero(~absent.any(axis=1))
        report_missing(len(frame) - len(kept), len(frame), frame.columns[absent.any(axis=0)], missing)
        rows = _Rows(data[kept] if isinstance(data, np.ndarray) else data.iloc[kept].copy(), labels, kept)
        # The numeric columns are there for the plots; only the user's functions see the data.
        self._data = Dataset(values[kept], None, numeric.columns, pd.Index([]), labels, kept)
        user = UserModel(fit, loss, rows.between, rows.describe, rows.take)
        self._problem = Problem(CUSTOM, np.empty((len(kept), 0)), user=user)

    def fit(
        self,
        method: str = "auto",
        n_changes: int | None = None,
        penalty: float | str | None = None,
        min_size: float | None = None,
        *,
        continuous: bool = False,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        draws: int | None = None,
        **options: Any,
    ) -> ChangeResult:
        """Find the change points, each with an interval from the rows' losses.

        Parameters
        ----------
        method : str
            "auto" is seeded binary segmentation with relief and a BIC. Any other name is one of the searches.
        n_changes, penalty, min_size, **options
            As for the other models. There are no standard errors, so `cov_type` can only be its default.
        draws : int, optional
            Give each change a p-value that allows for the search, from this many shuffles of the rows, such
            as 199. That costs up to about 200 × `draws` fits for each change, on first use of the result.
        """
        shuffling = _shuffling(draws, options)
        found = super().fit(
            method,
            n_changes,
            penalty,
            min_size,
            continuous=continuous,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            **options,
        )
        return self._tested(found, shuffling)

    def fix(
        self,
        changepoints: ArrayLike | None = None,
        *,
        first_after: Any = None,
        continuous: bool = False,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        draws: int | None = None,
        **options: Any,
    ) -> ChangeResult:
        """Return the result at changes that are known in advance, by position or by `first_after` label.

        With `draws`, each has a p-value from that many shuffles, which take `seed`, `n_jobs` and `progress`.
        It holds only if the positions were chosen without a look at these data.
        """
        shuffling = _shuffling(draws, options)
        for name in options:
            check_choice("option", name, ["draws", *RUN_OPTIONS])
            if shuffling is None:
                raise ValueError(f"{name} is for the shuffles of a permutation test. Give draws, or drop it.")
        found = super().fix(
            changepoints, first_after=first_after, continuous=continuous, cov_type=cov_type, cov_kwds=cov_kwds
        )
        return self._tested(found, shuffling)

    def _tested(self, result: ChangeResult, shuffling: Shuffling | None) -> ChangeResult:
        if shuffling is None:
            return result
        settings = {**result._solution.settings, "draws": shuffling.draws, "seed": shuffling.seed}
        solution = ShuffledSolution(**{**vars(result._solution), "settings": settings}, shuffling=shuffling)
        return self._result(result.method, solution, result._cov_type)
