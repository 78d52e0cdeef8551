"""Changes in the mean."""

from cpstats.models.base import BuiltInModel
from cpstats.results.estimates import MeanEstimates


class MeanChange(BuiltInModel):
    """Changes in the mean of one or many columns: yᵢ = μₖ + εᵢ for each row i of segment k.

    Parameters
    ----------
    endog : array_like, Series or DataFrame
        A row for each time. There may be more columns than rows.
    missing : "drop" or "raise"
    """

    _kind = "mean"
    _estimates_class = MeanEstimates
