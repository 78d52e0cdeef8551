"""From a formula to a result in one call."""

from collections.abc import Mapping
from typing import Any

from cpstats.core.options import check_choice
from cpstats.data.structure import NO_OPTIONS, ModelOptions
from cpstats.families.table import FAMILIES, family_of
from cpstats.models.builtin import model_class

FUSED = "fused"


def check_model(model: str | None) -> None:
    """Refuse a `model` that names neither a family nor the fused lasso."""
    if model is not None:
        check_choice("model", model, [*FAMILIES, FUSED])


def build_model(
    formula: str,
    data: Any,
    model: str | None = None,
    time: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
    options: ModelOptions = NO_OPTIONS,
) -> Any:
    """Return the model that `detect` fits. A worker passes the `syntax.caller_names` of its parent."""
    check_model(model)
    if model == FUSED:
        from cpstats.fused.model import FusedLasso

        options.refuse("the fused lasso")
        return FusedLasso._from_formula(formula, data, time, missing, namespace)
    family = family_of(formula, model, options)
    return model_class(family)._from_formula(family, formula, data, time, missing, namespace, options)


def detect(
    formula: str,
    data: Any,
    *,
    model: str | None = None,
    time: Any = None,
    missing: str = "drop",
    fixed: str | None = None,
    weights: Any = None,
    family: Any = None,
    exposure: Any = None,
    ties: str = "raise",
    **fit_options: Any,
) -> Any:
    """Find the changes in a formula's model: `from_formula`, then `fit`.

    Parameters
    ----------
    formula : str
        Such as "y ~ 1", ". ~ 1" or "y ~ lag(y) + x". It is code: never take one from an untrusted source.
    data : DataFrame, dict, polars or Arrow table, or xarray object
    model : {"mean", "regression", "covariance", "distribution", "fused"}, optional
        What changes. By default the mean for "~ 1", and else the regression coefficients.
    time : column name, optional
        Sorts the rows and labels them.
    missing : "drop", "raise" or "available"
    fixed : str, optional
        Further terms, such as "x + C(month)", whose coefficients are the same in every segment.
    weights : column name or array_like, optional
        Each row's inverse variance up to a factor, as in statsmodels' WLS.
    family : "poisson", "binomial", "negative-binomial", "gamma", or a statsmodels Family, optional
        Fits a generalised linear model: see GLMChange.
    exposure : column name or array_like, optional
        What a count is proportional to, such as the population.
    ties : "raise" or "pool"
        With "pool", rows that share a time stay in one segment, and may be correlated.
    **fit_options
        Passed to the model's `fit`, such as `method`, `n_changes` or `continuous`.

    Returns
    -------
    ChangeResult, or FusedResult for the fused lasso.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> import cpstats as cps
    >>> flow = nile.load_pandas().data.astype({"year": int})
    >>> result = cps.detect("volume ~ 1", flow, time="year")
    >>> result.changes[["position", "last_before", "first_after"]].to_numpy().tolist()
    [[28, 1898, 1899]]
    """
    options = ModelOptions(fixed, weights, family, exposure, ties)
    return build_model(formula, data, model, time, missing, None, options).fit(**fit_options)
