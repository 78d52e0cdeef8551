"""From a formula to a result in one call."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cpstats._options import check_choice
from cpstats.data.formula import has_regressors
from cpstats.models.base import BuiltInModel
from cpstats.models.covariance import CovarianceChange
from cpstats.models.distribution import DistributionChange
from cpstats.models.mean import MeanChange
from cpstats.models.regression import RegressionChange

_MODELS: dict[str, type[BuiltInModel]] = {
    "mean": MeanChange,
    "regression": RegressionChange,
    "covariance": CovarianceChange,
    "distribution": DistributionChange,
}
MODEL_NAMES = (*_MODELS, "fused")


def build_model(
    formula: str,
    data: pd.DataFrame,
    model: str | None = None,
    time: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
) -> Any:
    """Return the model that `detect` fits. A worker passes the `syntax.caller_names` of its parent."""
    if model is None:
        model = "regression" if has_regressors(formula) else "mean"
    check_choice("model", model, MODEL_NAMES)
    if model == "fused":
        from cpstats.models.fused import FusedLasso

        return FusedLasso._from_formula(formula, data, time, missing, namespace)
    return _MODELS[model]._from_formula(formula, data, time, missing, namespace)


def detect(
    formula: str,
    data: pd.DataFrame,
    *,
    model: str | None = None,
    time: Any = None,
    missing: str = "drop",
    **fit_options: Any,
) -> Any:
    """Find the changes in a formula's model: `from_formula`, then `fit`.

    Parameters
    ----------
    formula : str
        Such as "y ~ 1", ". ~ 1" or "y ~ lag(y) + x". It is code: never take one from an untrusted source.
    model : {"mean", "regression", "covariance", "distribution", "fused"}, optional
        What changes. By default the mean for "~ 1", and else the regression coefficients.
    time : column name, optional
        Sorts the rows and labels them.
    missing : "drop" or "raise"
    **fit_options
        Passed to the model's `fit`, such as `method` or `n_changes`.

    Returns
    -------
    ChangeResult, or FusedResult for the fused lasso.
    """
    return build_model(formula, data, model, time, missing).fit(**fit_options)
