"""Changes along ordered coefficients."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from cpstats.core.interrupts import interruptible
from cpstats.core.options import check_choice, check_min_size, check_options
from cpstats.core.problem import Problem, Solution
from cpstats.core.typing import Floats
from cpstats.data.arrays import from_arrays
from cpstats.data.columns import listing, refuse_available
from cpstats.data.dataset import Dataset
from cpstats.data.formula import from_formula
from cpstats.data.known import known_positions
from cpstats.families.mean import MEAN
from cpstats.fused.any_change import jump_test
from cpstats.fused.auto import fit_auto, fit_fixed
from cpstats.fused.columns import OrderedColumns, from_sparse
from cpstats.fused.fit import fit_fl, fit_flmf, fit_flmtf
from cpstats.fused.inference import labelled_test
from cpstats.fused.result import FusedResult
from cpstats.fused.task import FusedSolution
from cpstats.methods.dependence import dependence_note
from cpstats.results.verdict import ChangeTest

_METHODS: dict[str, Callable[..., FusedSolution]] = {
    "auto": fit_auto,
    "fl": fit_fl,
    "flmf": fit_flmf,
    "flmtf": fit_flmtf,
}


class FusedLasso:
    """A regression whose coefficients are piecewise constant along ordered columns.

    The fused lasso minimises ‖y − Ab‖² + l1·‖b‖₁ + tv·Σⱼ|bⱼ₊₁ − bⱼ|. The columns are taken in the order
    and the units given, so they should be comparable, as wavelengths or lags are.

    Parameters
    ----------
    endog : array_like or Series
        One response.
    exog : array_like, DataFrame or scipy.sparse matrix, optional
        The ordered columns. No intercept is added; a constant column is taken as one, and stands
        outside the order and the penalty. Without `exog` the design is the identity: each row has
        its own coefficient, and the changes lie along the rows.
    missing : "drop" or "raise"

    Examples
    --------
    Of 60 coefficients, the middle 20 are 2 and the others 0.

    >>> import numpy as np
    >>> import cpstats as cps
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(50, 60))
    >>> y = x @ np.repeat([0, 2, 0], 20) + rng.normal(size=50)
    >>> cps.FusedLasso(y, x).fit().changepoints
    array([20, 40])
    """

    def __init__(self, endog: ArrayLike, exog: Any = None, missing: str = "drop") -> None:
        refuse_available(missing, "FusedLasso")
        self._attach((from_sparse if sparse.issparse(exog) else from_arrays)(endog, exog, missing))

    @classmethod
    def from_formula(cls, formula: str, data: pd.DataFrame, time: Any = None, missing: str = "drop") -> Self:
        """Build the model from a formula, which is code: never take one from an untrusted source.

        Parameters
        ----------
        formula : str
            Every term but the intercept is an ordered column, in the order written; `.` keeps the
            frame's order. "y ~ 1" is the identity design.
        time : column name, optional
            Sorts the rows and labels them.
        missing : "drop" or "raise"
        """
        return cls._from_formula(formula, data, time, missing, None)

    @classmethod
    def _from_formula(
        cls, formula: str, data: pd.DataFrame, time: Any, missing: str, namespace: Mapping[str, Any] | None
    ) -> Self:
        refuse_available(missing, "FusedLasso")
        dataset = from_formula(formula, data, time, missing, namespace)
        if list(dataset.x_names) == ["Intercept"]:
            dataset = replace(dataset, x=None, x_names=pd.Index([]), intercept=None, builder=None)
        model = cls.__new__(cls)
        model._attach(dataset)
        return model

    def _attach(self, data: Dataset) -> None:
        if len(data.y_names) != 1:
            raise ValueError(f"FusedLasso takes one response; got {listing(data.y_names)}. Fit each in turn.")
        if len(data.y) < 2:
            raise ValueError("FusedLasso needs at least 2 complete rows, and there is 1.")
        self._data = data
        self._columns = OrderedColumns(data)
        if data.x is not None and (count := len(self._columns.ordered)) < 2:
            raise ValueError(
                f"FusedLasso needs at least 2 ordered columns, and there are {count}. For "
                "changes in the level of one series, leave out exog, or use the formula 'y ~ 1'."
            )

    @property
    def _subject(self) -> str:
        return "FusedLasso" + ("" if self.formula is None else f", {self.formula}")

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return len(self._data.y)

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model that was built without one."""
        return self._data.formula

    @property
    def endog(self) -> Floats:
        """A copy of the complete rows of the response."""
        return self._data.y[:, 0].copy()

    @property
    def exog(self) -> Any:
        """A copy of the complete rows of the design, or None for the identity."""
        return None if self._data.x is None else self._data.x.copy()

    @interruptible()
    def fit(
        self,
        method: str = "auto",
        n_changes: int | None = None,
        penalty: float | str | None = None,
        min_size: float | None = None,
        **options: Any,
    ) -> FusedResult:
        """Estimate the coefficients and find where they jump.

        Parameters
        ----------
        method : {"auto", "fl", "flmf", "flmtf"}
            "fl" is the fused lasso, each of whose jumps is a change; "flmf" adds the mean filter, and
            "flmtf" the time filter too. "auto" thins and moves the jumps by least squares.
        n_changes, min_size : int, optional
            For "auto": exactly this many changes; the fewest columns in a segment, or below 1 a share.
        penalty : optional
            For a named method, what tunes `tv`: "cv" (the default), "bic" or "aic". For "auto", the
            price of a change, in units of the noise variance.
        **options
            `tv` or `bound` (on Σ|bⱼ₊₁ − bⱼ|); `l1`, a weight or "auto"; `folds`; `solver`; `constraints`,
            a function from the cvxpy variable to constraints; the filters' `bandwidth`, `threshold`,
            `permutations`, `quantile` and `gap`; `scale`, a known noise variance, for "auto"; `seed`,
            `n_jobs` and `progress`. One that does not apply is an error.
        """
        check_choice("method", method, _METHODS)
        if min_size is not None:
            min_size = check_min_size(min_size, len(self._columns.places))
        given = {"n_changes": n_changes, "penalty": penalty, "min_size": min_size, **options}
        checked = check_options(_METHODS[method], given, f"method={method!r} of FusedLasso")
        solution = _METHODS[method](self._columns.task(), **checked)
        if method != "auto" and self._data.x is None:
            solution = self._noting_dependence(solution, method)
        return FusedResult(self, self._subject, self._columns, method, solution)

    def _noting_dependence(self, solution: FusedSolution, method: str) -> FusedSolution:
        noted = dependence_note(Problem(MEAN, self._data.y), Solution(solution.changepoints), method)
        return replace(solution, notes=solution.notes + noted.notes)

    def fix(self, changepoints: ArrayLike | None = None, *, first_after: Any = None) -> FusedResult:
        """Return the least-squares fit with one coefficient for each segment between known changes.

        Give their positions; or, as `first_after`, the label of the column or row after each.
        Its p-values hold only if the changes were chosen without a look at these data.
        """
        labels = self._data.labels if self._data.x is None else self._columns.names
        positions = known_positions(changepoints, first_after, labels, self._columns.unit)
        places = self._columns.places
        changes = np.searchsorted(places, sorted(positions)).astype(np.int64)
        if (np.diff(changes, prepend=0, append=len(places)) <= 0).any():
            raise ValueError(
                f"The change points {positions} leave a segment empty. Each counts the {self._columns.unit} "
                f"before a change, so they must differ and lie from {places[0] + 1} to {places[-1]}."
            )
        return FusedResult(
            self, self._subject, self._columns, "fixed", fit_fixed(self._columns.task(), changes)
        )

    @interruptible()
    def test(self, method: str = "auto", **options: Any) -> ChangeTest:
        """Test the null hypothesis that all the ordered coefficients are equal.

        The best single jump or band of columns is compared with the best on permuted residuals of the
        flat fit. With the identity design this is the automatic test of `MeanChange`.

        Parameters
        ----------
        method : "auto"
        **options
            `draws` (999), `seed`, `n_jobs` and `progress`; with the identity design, those of `MeanChange`.
        """
        check_choice("method", method, ["auto"])
        label = "the test of FusedLasso"
        if self._data.x is None:
            test = MEAN.tests["auto"]
            verdict = test(Problem(MEAN, self._data.y), **check_options(test, options, label))
            return ChangeTest(verdict, method, self._data, self._subject)
        verdict = jump_test(self._columns.task().problem, **check_options(jump_test, options, label))
        return labelled_test(verdict, self._columns, self._subject)

    def __repr__(self) -> str:
        design = (
            "identity design" if self._data.x is None else f"{len(self._columns.ordered):,} ordered columns"
        )
        return f"<{self._subject}: {self.nobs:,} rows, {design}>"
