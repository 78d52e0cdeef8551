"""Changes of any kind in the distribution."""

from cpstats.models.base import BuiltInModel
from cpstats.results.estimates import DistributionEstimates


class DistributionChange(BuiltInModel):
    """Changes in the distribution, in any way: yᵢ ~ Fₖ for each row i of segment k. Only ranks matter.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
        One column or several; ties and discrete values are allowed.
    missing : "drop" or "raise"
    """

    _kind = "distribution"
    _estimates_class = DistributionEstimates
