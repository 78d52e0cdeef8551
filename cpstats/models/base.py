"""What every time-ordered model does: check the options, run a method, build the result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpstats.core.interrupts import interruptible
from cpstats.core.options import PositiveInt, Share, check_options, check_value
from cpstats.core.problem import Problem, Solution
from cpstats.core.typing import Floats
from cpstats.data.arrays import from_arrays
from cpstats.data.dataset import Dataset
from cpstats.data.formula import from_formula, has_regressors
from cpstats.data.timeline import times_of_rows
from cpstats.families.base import BaseFamily
from cpstats.families.table import look_up
from cpstats.methods.dependence import dependence_note
from cpstats.results.result import ChangeResult, Source
from cpstats.results.verdict import ChangeTest
from cpstats.stats.standard_errors import CovType


def _read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view


class ChangeModel:
    """A model whose parameters may change from one row to the next."""

    _family: BaseFamily
    _data: Dataset
    _problem: Problem

    def _attach(self, data: Dataset) -> None:
        times, step = times_of_rows(data.labels)
        days = None if step is None else step / pd.Timedelta(days=1)
        self._data, self._problem = (
            data,
            replace(self._family.problem(data), times=times[data.kept], step_days=days),
        )

    @property
    def _name(self) -> str:
        return f"{self._family.name.title()}Change"

    def _result(self, method: str, solution: Solution, errors: CovType) -> ChangeResult:
        family = self._family
        source = Source(self, self._subject, self._data, self._problem, family.estimates, family.inference)
        return ChangeResult(source, method, solution, errors)

    @property
    def _subject(self) -> str:
        return self._name + ("" if self.formula is None else f", {self.formula}")

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return self._problem.n

    @property
    def formula(self) -> str | None:
        return self._data.formula

    def _checked(self, function: Any, method: str, options: dict[str, Any]) -> dict[str, Any]:
        if options.get("min_size") is not None:
            size = check_value("min_size", options["min_size"], PositiveInt | Share)
            options["min_size"] = max(1, math.floor(size * self.nobs + 1e-9)) if size < 1 else size
        if "period" in options and options["period"] is None:
            options["period"] = []  # No season. Elsewhere None means that an option was not given.
        if method != "auto":
            self._refuse_gaps(f"method={method!r}")
        return check_options(function, options, f"method={method!r} of {self._name}")

    def _refuse_gaps(self, what: str) -> None:
        if self._family.takes_gaps and np.isnan(self._problem.y).any():
            raise ValueError(
                f"{what} needs complete rows. Use missing='drop', or the default method's fit()."
            )

    def _cov_type(self, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> CovType:
        if cov_type != "nonrobust" and not self._family.has_standard_errors:
            raise ValueError(f"cov_type does not apply: {self._name} has no standard errors.")
        return CovType.parse(cov_type, cov_kwds)

    @interruptible()
    def fit(
        self,
        method: str = "auto",
        n_changes: int | None = None,
        penalty: float | str | None = None,
        min_size: float | None = None,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> ChangeResult:
        """Find the change points.

        Parameters
        ----------
        method : str
            "auto" needs no tuning: it keeps the changes whose p-value, valid although the data chose
            them, is at most `alpha` (0.05). Any other name is a published algorithm.
        n_changes : int, optional
            Exactly this many changes.
        penalty : float, "bic", "schwarz" or "cv", optional
            The price of one change, for a method that minimises cost + penalty × changes.
        min_size : int or float, optional
            The fewest rows in a segment; below 1, a share of the rows (rounded down).
        cov_type, cov_kwds
            As in statsmodels, for `bse`: "nonrobust", "HC0" to "HC3", or "HAC" with `maxlags`.
        **options
            For "auto": `alpha`; `independent`; `background` ("auto", "constant", "linear", "wandering" or
            "smooth"); `period` ("auto", None, time steps, a duration such as "7D", or a list); and for a mean
            `min_shift` and `direction` ("both", "up" or "down"), for which a change of slope counts by how
            far it has moved the level at the end of its segment.
            Else the method's own options. All take
            `seed`, `n_jobs` and `progress`. Any other is an error.
        """
        function = look_up(self._family, method, lambda family: family.methods)
        given = {"n_changes": n_changes, "penalty": penalty, "min_size": min_size, **options}
        errors = self._cov_type(cov_type, cov_kwds)
        solution: Solution = function(self._problem, **self._checked(function, method, given))
        if method != "auto":
            solution = dependence_note(self._problem, solution, method)
        return self._result(method, solution, errors)

    def fix(
        self,
        changepoints: ArrayLike,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> ChangeResult:
        """Return the result at change points that are known in advance, each with a Chow test.

        Its p-values hold only if the positions were chosen without a look at these data.
        """
        self._refuse_gaps("fix()")
        kept, given = self._data.kept, np.atleast_1d(np.asarray(changepoints, dtype=object)).tolist()
        positions = [
            check_value("A change point (the number of rows before it)", p, PositiveInt) for p in given
        ]
        rows = np.searchsorted(kept, sorted(positions)).astype(np.int64)
        if (np.diff(rows, prepend=0, append=len(kept)) <= 0).any():
            raise ValueError(
                f"The change points {positions} leave a segment without rows. Each counts the rows before a "
                f"change, so they must differ and lie from {kept[0] + 1} to {kept[-1]}."
            )
        return self._result("fixed", Solution(rows), self._cov_type(cov_type, cov_kwds))

    @interruptible()
    def test(self, method: str = "auto", **options: Any) -> ChangeTest:
        """Test the null hypothesis that nothing changes.

        "auto" gives the least p-value of any change that the default fit can find, and takes its
        `independent`, `background` and `period`; with `draws`, it is a bootstrap instead. "supf",
        "sum-max" and "charcoal" are the published tests, which assume independent rows.
        """
        function = look_up(self._family, method, lambda family: family.tests)
        verdict = function(self._problem, **self._checked(function, method, options))
        if method != "auto":
            verdict = dependence_note(self._problem, verdict, method)
        return ChangeTest(verdict, method, self._data, self._subject)

    def __repr__(self) -> str:
        return f"<{self._subject}: {self.nobs:,} rows>"


class BuiltInModel(ChangeModel):
    """A model of numeric columns, from arrays or from a formula."""

    def __init__(self, endog: ArrayLike, *, missing: str = "drop") -> None:
        self._attach(from_arrays(endog, None, missing))

    @classmethod
    def from_formula(cls, formula: str, data: pd.DataFrame, time: Any = None, missing: str = "drop") -> Self:
        """Build the model from a formula, which is code: never take one from an untrusted source.

        Parameters
        ----------
        formula : str
            patsy's syntax, with `.` for every column not otherwise used, `lag(x, k)` and `trend()`.
        time : column name, optional
            Sorts the rows and labels them. Without it the frame's order and index are used.
        missing : "drop", "raise" or "available"
            Dropped rows shift neither positions nor dates.
        """
        return cls._from_formula(cls._family, formula, data, time, missing, None)

    @classmethod
    def _from_formula(
        cls,
        family: BaseFamily,
        formula: str,
        data: pd.DataFrame,
        time: Any,
        missing: str,
        namespace: Mapping[str, Any] | None,
    ) -> Self:
        model = cls.__new__(cls)
        model._family = family
        if not family.takes_regressors and has_regressors(formula):
            raise ValueError(
                f"{model._name} takes no regressors: write '~ 1' after the columns, "
                "or use a regression model."
            )
        model._attach(from_formula(formula, data, time, missing, namespace))
        return model

    @property
    def endog(self) -> Floats:
        """The complete rows of the response: a vector for one column, else a matrix. Read-only."""
        y = self._problem.y
        return _read_only(y[:, 0] if y.shape[1] == 1 else y)

    @property
    def exog(self) -> Floats | None:
        """The complete rows of the design, or None. Read-only."""
        return None if self._problem.x is None else _read_only(self._problem.x)
