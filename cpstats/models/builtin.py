"""The public class of each built-in family."""

from typing import Any

from numpy.typing import ArrayLike

from cpstats.data.structure import ModelOptions
from cpstats.families.base import BaseFamily
from cpstats.families.covariance import COVARIANCE
from cpstats.families.distribution import DISTRIBUTION
from cpstats.families.mean import MEAN
from cpstats.families.regression import REGRESSION
from cpstats.models.base import BuiltInModel


class _LinearModel(BuiltInModel):
    """A mean or a regression, which `family=` turns into a GLMChange."""

    @classmethod
    def _class_for(cls, options: ModelOptions) -> Any:
        if options.family is None and issubclass(cls, GLMChange):
            raise ValueError("GLMChange needs family=, such as family='poisson'.")
        return cls if options.family is None or issubclass(cls, GLMChange) else GLMChange


class MeanChange(_LinearModel):
    """Changes in the mean of one or many columns: yᵢ = μₖ + εᵢ for each row i of segment k.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
        A row for each time. There may be more columns than rows.
    missing : "drop", "raise" or "available"
        With "available", each column keeps the rows that it has.
    fixed : array_like or DataFrame, optional
        Covariates whose coefficients are the same in every segment, for one response.
    weights : array_like, optional
        Each row's inverse variance, up to a factor.

    Examples
    --------
    >>> import cpstats as cps
    >>> data = cps.simulate.mean_change(200, [120], p=50, n_moving=2, jump=3)
    >>> result = cps.MeanChange(data).fit()
    >>> result.changepoints
    array([120])
    >>> result.shifts.abs().max().nlargest(2).index.sort_values().tolist()
    ['y1', 'y2']
    """

    _family = MEAN

    def __init__(
        self, endog: ArrayLike, *, missing: str = "drop", fixed: Any = None, weights: Any = None
    ) -> None:
        self._from_arrays(endog, None, missing, ModelOptions(fixed, weights))


class RegressionChange(_LinearModel):
    """Changes in the coefficients of a linear model: yᵢ = xᵢᵀβₖ + εᵢ for each row i of segment k.

    Parameters
    ----------
    endog : array_like or Series
        One response.
    exog : array_like or DataFrame
        The design, which may have more columns than rows. As in statsmodels, no intercept is added.
    missing : "drop" or "raise"
    fixed : array_like or DataFrame, optional
        Further columns zᵢ, which add zᵢᵀγ with one γ for all segments.
    weights : array_like, optional
        Each row's inverse variance up to a factor, as in statsmodels' WLS.

    Examples
    --------
    The coefficient of x1 rises from 1 to 4.

    >>> import cpstats as cps
    >>> data = cps.simulate.regression_change(200, [80], p=2, n_moving=1, jump=3, sigma=0.2)
    >>> result = cps.RegressionChange.from_formula("y ~ x1 + x2", data).fit()
    >>> result.changepoints
    array([80])
    >>> result.params["x1"].round(1).tolist()
    [1.0, 4.0]
    """

    _family = REGRESSION

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        missing: str = "drop",
        fixed: Any = None,
        weights: Any = None,
    ) -> None:
        self._from_arrays(endog, exog, missing, ModelOptions(fixed, weights))


class GLMChange(_LinearModel):
    """Changes in a generalised linear model: g(E yᵢ) = xᵢᵀβₖ + zᵢᵀγ + offsetᵢ for each row i of segment k.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
        One response. A binomial's is 0 or 1, a proportion with its trials as `weights`, or two columns of
        successes and failures.
    exog : array_like or DataFrame, optional
        The design, to which no intercept is added. Without one, only the level changes.
    family : "poisson", "binomial", "negative-binomial", "gamma", or a statsmodels Family
        A name takes the log link, and "binomial" the logit. "negative-binomial" estimates its α.
    missing : "drop" or "raise"
    fixed, weights
        As in RegressionChange. The weights are statsmodels' `var_weights`.
    exposure, offset : array_like, optional
        The offset is added to the linear predictor, and so is the log of the exposure.

    Examples
    --------
    >>> import numpy as np
    >>> import cpstats as cps
    >>> cases = np.random.default_rng(0).poisson(np.repeat([2, 12], 100))
    >>> result = cps.GLMChange(cases, family="poisson").fit()
    >>> result.changepoints
    array([100])
    >>> np.exp(result.params["Intercept"]).round().tolist()
    [2.0, 12.0]
    """

    _family = REGRESSION

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        family: Any = None,
        *,
        missing: str = "drop",
        fixed: Any = None,
        weights: Any = None,
        exposure: Any = None,
        offset: Any = None,
    ) -> None:
        self._class_for(ModelOptions(family=family))
        self._from_arrays(endog, exog, missing, ModelOptions(fixed, weights, family, exposure), offset)


class CovarianceChange(BuiltInModel):
    """Changes in the covariance or precision matrix: yᵢ has mean μ and covariance Σₖ in segment k.

    With one column it is the variance. The mean μ is one and the same in all segments.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
    missing : "drop" or "raise"

    Examples
    --------
    >>> import cpstats as cps
    >>> data = cps.simulate.covariance_change(400, [250], p=3, variance=25)
    >>> result = cps.CovarianceChange(data).fit()
    >>> result.changepoints
    array([250])
    >>> [round(matrix.loc["y1", "y1"] ** 0.5) for matrix in result.covariances]
    [1, 5]
    """

    _family = COVARIANCE


class DistributionChange(BuiltInModel):
    """Changes in the distribution, in any way: yᵢ ~ Fₖ for each row i of segment k. Only ranks matter.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
        One column or several; ties and discrete values are allowed.
    missing : "drop" or "raise"

    Examples
    --------
    The mean stays at 0, while one mode becomes two.

    >>> import numpy as np
    >>> import cpstats as cps
    >>> rng = np.random.default_rng(0)
    >>> y = rng.normal(size=300) + np.r_[np.zeros(150), rng.choice([-5, 5], 150)]
    >>> cps.DistributionChange(y).fit().changepoints
    array([150])
    """

    _family = DISTRIBUTION


def model_class(family: BaseFamily) -> type[BuiltInModel]:
    """Return the family's public class; for a family that has none, the class that they all share."""
    classes: list[type[BuiltInModel]] = [MeanChange, RegressionChange, CovarianceChange, DistributionChange]
    return next((cls for cls in classes if cls._family is family), BuiltInModel)
