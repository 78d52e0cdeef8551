"""Fits and tests one group, wherever it is run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from cpstats.api import build_model
from cpstats.auto import constants
from cpstats.auto.any_change import FEWEST_TESTED, scan_test
from cpstats.auto.explanation import Findings
from cpstats.auto.fit import segment_size
from cpstats.core.interrupts import interruptible
from cpstats.core.recording import Notice, recorded_warnings
from cpstats.data.structure import ModelOptions
from cpstats.exceptions import warn
from cpstats.results.result import ChangeResult
from cpstats.stats.tails import pvalues_of

# The groups are what runs in parallel, and what the progress bar counts.
_SERIAL = {"n_jobs": 1, "progress": False}
# The options that say what the data are, which the test shares with the fit.
_ASSUMPTIONS = ("seed", "independent", "background", "period", "continuous")
# These act once the default's search is over.
_AFTER_SEARCH = ("cov_type", "cov_kwds", "min_shift", "direction")
# An option that is an array follows its rows into their group in this column.
ARRAY_COLUMNS = {"weights": "(weights of detect_by)", "exposure": "(exposure of detect_by)"}


@dataclass
class Outcome:
    """What came of one group. Failures and warnings travel as text.

    `changes` has the columns of its table, which is slow to build; None if there are no changes.
    """

    nobs: int
    result: Any = None
    changes: dict[str, Any] | None = None
    statistic: float = np.nan
    pvalue: float = np.nan
    error: str = ""
    notices: list[Notice] = field(default_factory=list)


def model_with(
    options: Mapping[str, Any], formula: str, data: Any, namespace: Mapping[str, Any] | None = None
) -> Any:
    """Return the model that `detect` builds, given the options that come before those of the fit."""
    stated = {f.name: options[f.name] for f in fields(ModelOptions) if f.name in options}
    rest = {name: value for name, value in options.items() if name not in stated}
    return build_model(formula, data, namespace=namespace, options=ModelOptions(**stated), **rest)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, ValueError) and str(error) else f"{type(error).__name__}: {error}"


@interruptible()
def _test_from_fit(result: Any, options: Mapping[str, Any]) -> tuple[float, float] | None:
    """Return the statistic and p-value of `model.test()`, if the fit has made the very same search."""
    given = {name for name, value in options.items() if value is not None}
    if (
        not given <= {"method", "alpha", "min_size", *_ASSUMPTIONS, *_AFTER_SEARCH}
        or not isinstance(result, ChangeResult)
        or not isinstance(findings := result._solution.detail, Findings)
    ):
        return None
    problem, settings = result._problem, result._solution.settings
    if (
        problem.family.tests["auto"] is not scan_test
        or problem.n < FEWEST_TESTED
        or settings["alpha"] > constants.LEVEL
        or settings["min_size"] != segment_size(problem, None, None)
    ):
        return None
    _, statistic, log_p = findings.explanation.strongest
    return statistic, float(pvalues_of(log_p))


@dataclass(frozen=True, eq=False)
class Job:
    """The work that is the same for every group. `model_options` have the names that `detect` gives them.

    `arrays` names the options whose values travel with the rows, in their `ARRAY_COLUMNS`.
    """

    formula: str
    model_options: Mapping[str, Any]
    fit_options: Mapping[str, Any]
    namespace: Mapping[str, Any] = field(default_factory=dict)
    arrays: tuple[str, ...] = ()

    @property
    def time(self) -> Any:
        return self.model_options["time"]

    @property
    def code(self) -> str:
        """The formula, and the options of the model that may name columns or functions as it does."""
        fixed = self.model_options.get("fixed")
        others = [*fixed] if isinstance(fixed, list | tuple) else [fixed]
        others += [self.model_options.get(name) for name in ARRAY_COLUMNS]
        return " ".join([self.formula, *(str(v) for v in others if isinstance(v, str | int))])

    def model(self, rows: pd.DataFrame) -> Any:
        arrays = {name: rows[ARRAY_COLUMNS[name]].to_numpy() for name in self.arrays}
        rows = rows.drop(columns=[ARRAY_COLUMNS[name] for name in arrays]) if arrays else rows
        return model_with({**self.model_options, **arrays}, self.formula, rows, self.namespace)

    def fit(self, rows: pd.DataFrame) -> Any:
        return self.model(rows).fit(**self.fit_options, **_SERIAL)

    def __call__(self, rows: pd.DataFrame) -> Outcome:
        outcome = Outcome(len(rows))
        with recorded_warnings() as outcome.notices:
            try:
                self._fit_and_test(rows, outcome)
            except Exception as error:
                outcome.error = _cause(error)
        return outcome

    def _fit_and_test(self, rows: pd.DataFrame, outcome: Outcome) -> None:
        result, test = self.fit(rows), (np.nan, np.nan)
        try:
            test = _test_from_fit(result, self.fit_options) or self._test(result)
        except ValueError as error:
            warn(f"There is no p-value: {error}")
        outcome.changes = result._change_columns() if len(result.changepoints) else None
        outcome.result, outcome.nobs = result, result.nobs
        outcome.statistic, outcome.pvalue = test

    def _test(self, result: Any) -> tuple[float, float]:
        shared = {name: self.fit_options[name] for name in _ASSUMPTIONS if name in self.fit_options}
        test = result.model.test(**shared, **_SERIAL)
        return test.statistic, test.pvalue
