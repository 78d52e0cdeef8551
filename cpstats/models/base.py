"""What every time-ordered model does: check the options, run a method, build the result."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpstats.core.interrupts import interruptible
from cpstats.core.options import check_min_size, check_options, check_value
from cpstats.core.problem import Problem, Solution
from cpstats.core.typing import Floats
from cpstats.data.arrays import from_arrays
from cpstats.data.dataset import Dataset
from cpstats.data.formula import from_formula, has_regressors
from cpstats.data.known import known_rows
from cpstats.data.structure import NO_OPTIONS, ModelOptions, with_knots
from cpstats.data.timeline import times_of_rows
from cpstats.families.base import BaseFamily
from cpstats.families.table import look_up, structured_family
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
    _original: "ChangeModel | None" = None
    _options: ModelOptions = NO_OPTIONS

    def _attach(self, data: Dataset, extras: Sequence[str] = ()) -> None:
        """Take the data. A structure, which the options and `extras` gave them, needs a family of its own."""
        if data.structure is not None:
            given = [name for name in self._options.given if name != "ties" or data.has_ties]
            given += ["offset"] * (data.structure.offset is not None and data.exposure is None)
            self._family = structured_family(self._family, self._options.family, [*given, *extras])
        self._data = data = self._family.dataset(data)
        times, step = times_of_rows(data.labels.unique() if data.has_ties else data.labels)
        days = None if step is None else step / pd.Timedelta(days=1)
        times = times[data.labels.factorize()[0]] if data.has_ties else times
        self._problem = replace(self._family.problem(data), times=times[data.kept], step_days=days)

    def _as_stated(self, continuous: bool, are_knots_known: bool = False) -> Self:
        """Return the model itself, or a copy whose lines meet."""
        if not check_value("continuous", continuous, bool):
            return self
        if not self._family.takes_structure:
            raise ValueError(f"continuous=True applies to a regression, and not to {self._name}.")
        self._refuse_gaps("continuous=True")
        other = copy.copy(self)
        other._original = self
        other._attach(with_knots(self._data, are_knots_known), ["continuous"])
        return other

    @property
    def _name(self) -> str:
        return self._family.class_name

    def _result(self, method: str, solution: Solution, errors: CovType) -> ChangeResult:
        family = self._family
        source = Source(
            self._original or self,
            self._subject,
            self._data,
            self._problem,
            family.estimates,
            family.inference,
        )
        return ChangeResult(source, method, solution, errors)

    @property
    def _subject(self) -> str:
        fixed, family = self._options.fixed, self._family.label
        parts = [self._name, self.formula, family, f"fixed: {fixed}" if isinstance(fixed, str) else None]
        return ", ".join(part for part in parts if part)

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return self._problem.n

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model that was built without one."""
        return self._data.formula

    def _checked(self, function: Any, method: str, options: dict[str, Any]) -> dict[str, Any]:
        if options.get("min_size") is not None:
            options["min_size"] = check_min_size(options["min_size"], len(self._problem.edges) - 1)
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
        if cov_type in ("HC2", "HC3") and self._data.has_ties:
            raise ValueError(
                f"cov_type={cov_type!r} is for single rows. With ties='pool', use 'HC1' or 'HAC'."
            )
        return CovType.parse(cov_type, cov_kwds)

    @interruptible()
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
        continuous : bool
            Fit lines that meet: only the slope in the ordering variable changes, at knots between rows.
        cov_type, cov_kwds
            As in statsmodels, for `bse`: "nonrobust", "HC0" to "HC3", or "HAC" with `maxlags`.
        **options
            For "auto": `alpha`; `independent`; `background` ("auto", "constant", "linear", "wandering" or
            "smooth"); `period` ("auto", None, time steps, a duration such as "7D", or a list); and for a mean
            `min_shift` and `direction` ("both", "up" or "down"), for which a change of slope counts by how
            far it has moved the level at the end of its segment. For another method, its own options.
            All take `seed`, `n_jobs` and `progress`. Any other is an error.
        """
        model = self._as_stated(continuous)
        function = look_up(model._family, method, lambda family: family.methods)
        given = {"n_changes": n_changes, "penalty": penalty, "min_size": min_size, **options}
        errors = self._cov_type(cov_type, cov_kwds)
        solution: Solution = function(model._problem, **self._checked(function, method, given))
        if method != "auto":
            solution = dependence_note(model._problem, solution, method)
        return model._result(method, solution, errors)

    def fix(
        self,
        changepoints: ArrayLike | None = None,
        *,
        first_after: Any = None,
        continuous: bool = False,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> ChangeResult:
        """Return the result at changes that are known in advance, each with a Chow test.

        Its p-values hold only if the changes were chosen without a look at these data.

        Parameters
        ----------
        changepoints : list of int
            The number of rows before each change. Give these or `first_after`.
        first_after : list of labels or dates
            Where each new segment starts. A time between two rows stands for the later one.
        continuous : bool
            Fit lines that meet at the last row before each change.
        cov_type, cov_kwds
            As in `fit`.
        """
        self._refuse_gaps("fix()")
        rows = known_rows(self._data, changepoints, first_after)
        return self._as_stated(continuous, True)._result(
            "fixed", Solution(rows), self._cov_type(cov_type, cov_kwds)
        )

    @interruptible()
    def test(self, method: str = "auto", *, continuous: bool = False, **options: Any) -> ChangeTest:
        """Test the null hypothesis that nothing changes; with `continuous`, against lines that meet.

        "auto" gives the least p-value of any change that the default fit can find, and takes its
        `independent`, `background` and `period`; with `draws`, it is a bootstrap instead. "supf",
        "sum-max" and "charcoal" are the published tests, which assume independent rows.
        """
        model = self._as_stated(continuous)
        function = look_up(model._family, method, lambda family: family.tests)
        verdict = function(model._problem, **self._checked(function, method, options))
        if method != "auto":
            verdict = dependence_note(model._problem, verdict, method)
        return ChangeTest(verdict, method, model._data, self._subject)

    def __repr__(self) -> str:
        return f"<{self._subject}: {self.nobs:,} rows>"


class BuiltInModel(ChangeModel):
    """A model of numeric columns, from arrays or from a formula."""

    def __init__(self, endog: ArrayLike, *, missing: str = "drop") -> None:
        self._attach(from_arrays(endog, None, missing))

    def _from_arrays(
        self, endog: ArrayLike, exog: Any, missing: str, options: ModelOptions, offset: Any = None
    ) -> None:
        data = from_arrays(endog, exog, missing, options, offset)
        self._options = options.without_data()
        self._attach(data)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        time: Any = None,
        missing: str = "drop",
        *,
        fixed: str | None = None,
        weights: Any = None,
        family: Any = None,
        exposure: Any = None,
        ties: str = "raise",
    ) -> Self:
        """Build the model from a formula, which is code: never take one from an untrusted source.

        Parameters
        ----------
        formula : str
            patsy's syntax, with `.` for every other column, `lag(x, k)`, `trend()` and `offset(x)`.
        time : column name, optional
            Sorts the rows and labels them. Without it the frame's order and index are used.
        missing : "drop", "raise" or "available"
            Dropped rows shift neither positions nor dates.
        fixed, weights, family, exposure, ties
            As in `detect`.
        """
        options = ModelOptions(fixed, weights, family, exposure, ties)
        return cls._from_formula(cls._family, formula, data, time, missing, None, options)

    @classmethod
    def _class_for(cls, options: ModelOptions) -> type[Self]:
        return cls

    @classmethod
    def _from_formula(
        cls,
        family: BaseFamily,
        formula: str,
        data: pd.DataFrame,
        time: Any,
        missing: str,
        namespace: Mapping[str, Any] | None,
        options: ModelOptions,
    ) -> Self:
        if not family.takes_structure:
            options.refuse(family.class_name)
        model = cls.__new__(cls._class_for(options))
        if not (family.takes_regressors or options.family is not None) and has_regressors(formula):
            raise ValueError(
                f"{family.class_name} takes no regressors: write '~ 1' after the columns, "
                "or use a regression model."
            )
        dataset = from_formula(formula, data, time, missing, namespace, options)
        model._family, model._options = family, options.without_data()
        model._attach(dataset)
        return model

    @property
    def endog(self) -> Floats:
        """The complete rows of the response: a vector for one column, else a matrix. Read-only."""
        y = self._problem.y
        return _read_only(y[:, 0] if y.shape[1] == 1 else y)

    @property
    def exog(self) -> Floats | None:
        """The complete rows of the design, its fixed columns included, or None. Read-only."""
        return None if self._problem.x is None else _read_only(self._problem.x)
