"""Changes in the covariance matrix."""

from cpstats._limits import require_memory
from cpstats.data.dataset import Dataset
from cpstats.models.base import BuiltInModel
from cpstats.results.estimates import CovarianceEstimates

# Working copies of a p × p matrix that a fit and its result hold at once.
_MATRICES = 12


class CovarianceChange(BuiltInModel):
    """Changes in the covariance or precision matrix: yᵢ has mean μ and covariance Σₖ in segment k.

    With one column it is the variance. The mean μ is one and the same in all segments.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
    missing : "drop" or "raise"
    """

    _kind = "covariance"
    _estimates_class = CovarianceEstimates

    def _attach(self, data: Dataset) -> None:
        p = data.y.shape[1]
        require_memory(
            8.0 * _MATRICES * p * p,
            f"A covariance model of {p:,} columns",
            "For changes in the variances alone, use MeanChange on the absolute deviations, "
            "abs(data - data.mean()); otherwise reduce the columns to principal components.",
        )
        super()._attach(data)
