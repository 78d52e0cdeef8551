"""Changes in regression coefficients over time."""

from numpy.typing import ArrayLike

from cpstats.data.arrays import from_arrays
from cpstats.data.columns import listing
from cpstats.data.dataset import Dataset
from cpstats.models.base import BuiltInModel
from cpstats.results.regression_estimates import RegressionEstimates


class RegressionChange(BuiltInModel):
    """Changes in the coefficients of a linear model: yᵢ = xᵢᵀβₖ + εᵢ for each row i of segment k.

    Parameters
    ----------
    endog : array_like or Series
        One response.
    exog : array_like or DataFrame
        The design, which may have more columns than rows. As in statsmodels, no intercept is added.
    missing : "drop" or "raise"
    """

    _kind = "regression"
    _estimates_class = RegressionEstimates

    def __init__(self, endog: ArrayLike, exog: ArrayLike, *, missing: str = "drop") -> None:
        self._attach(from_arrays(endog, exog, missing))

    def _attach(self, data: Dataset) -> None:
        if data.y.shape[1] != 1:
            raise ValueError(
                f"A regression takes one response; got {listing(data.y_names)}. "
                "Fit each in turn, or use '~ 1'."
            )
        if data.x is None or not data.x.any():
            raise ValueError(
                "A regression needs a regressor that is not zero. For the mean alone, use '~ 1'."
            )
        super()._attach(data)
