"""The public class of each built-in family."""

from numpy.typing import ArrayLike

from cpstats.data.arrays import from_arrays
from cpstats.families.base import BaseFamily
from cpstats.families.covariance import COVARIANCE
from cpstats.families.distribution import DISTRIBUTION
from cpstats.families.mean import MEAN
from cpstats.families.regression import REGRESSION
from cpstats.models.base import BuiltInModel


class MeanChange(BuiltInModel):
    """Changes in the mean of one or many columns: yᵢ = μₖ + εᵢ for each row i of segment k.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
        A row for each time. There may be more columns than rows.
    missing : "drop", "raise" or "available"
        With "available", each column keeps the rows that it has.
    """

    _family = MEAN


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

    _family = REGRESSION

    def __init__(self, endog: ArrayLike, exog: ArrayLike, *, missing: str = "drop") -> None:
        self._attach(from_arrays(endog, exog, missing))


class CovarianceChange(BuiltInModel):
    """Changes in the covariance or precision matrix: yᵢ has mean μ and covariance Σₖ in segment k.

    With one column it is the variance. The mean μ is one and the same in all segments.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
    missing : "drop" or "raise"
    """

    _family = COVARIANCE


class DistributionChange(BuiltInModel):
    """Changes in the distribution, in any way: yᵢ ~ Fₖ for each row i of segment k. Only ranks matter.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
        One column or several; ties and discrete values are allowed.
    missing : "drop" or "raise"
    """

    _family = DISTRIBUTION


def model_class(family: BaseFamily) -> type[BuiltInModel]:
    """Return the family's public class; for a family that has none, the class that they all share."""
    classes: list[type[BuiltInModel]] = [MeanChange, RegressionChange, CovarianceChange, DistributionChange]
    return next((cls for cls in classes if cls._family is family), BuiltInModel)
