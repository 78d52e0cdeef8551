"""Change-point analysis from a formula: whether anything changed, when, and what moved.

The names below, `cpstats.simulate` and `cpstats.metrics` are public. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cpstats._version import __version__
from cpstats.exceptions import AssumptionWarning, ConvergenceWarning, CpstatsWarning, MissingDataWarning

if TYPE_CHECKING:
    from cpstats import metrics, simulate
    from cpstats.api import detect
    from cpstats.batch import BatchResult, detect_by
    from cpstats.data.files import read_table
    from cpstats.models.covariance import CovarianceChange
    from cpstats.models.custom import CustomChange
    from cpstats.models.distribution import DistributionChange
    from cpstats.models.fused import FusedLasso
    from cpstats.models.mean import MeanChange
    from cpstats.models.regression import RegressionChange
    from cpstats.nodewise import detect_nodewise
    from cpstats.results.fused import FusedResult
    from cpstats.results.result import ChangeResult
    from cpstats.results.verdict import ChangeTest

__all__ = [
    "AssumptionWarning",
    "BatchResult",
    "ChangeResult",
    "ChangeTest",
    "ConvergenceWarning",
    "CovarianceChange",
    "CpstatsWarning",
    "CustomChange",
    "DistributionChange",
    "FusedLasso",
    "FusedResult",
    "MeanChange",
    "MissingDataWarning",
    "RegressionChange",
    "__version__",
    "detect",
    "detect_by",
    "detect_nodewise",
    "metrics",
    "read_table",
    "simulate",
]

# Each name is imported on first use, so that `cpstats --help` waits for neither pandas nor numba.
_HOMES = {
    "BatchResult": "batch",
    "ChangeResult": "results.result",
    "ChangeTest": "results.verdict",
    "CovarianceChange": "models.covariance",
    "CustomChange": "models.custom",
    "DistributionChange": "models.distribution",
    "FusedLasso": "models.fused",
    "FusedResult": "results.fused",
    "MeanChange": "models.mean",
    "RegressionChange": "models.regression",
    "detect": "api",
    "detect_by": "batch",
    "detect_nodewise": "nodewise",
    "read_table": "data.files",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("metrics", "simulate"):
            return importlib.import_module(f"cpstats.{name}")
        if name in _HOMES:
            return getattr(importlib.import_module(f"cpstats.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'cpstats' has no attribute {name!r}", name=name)


def __dir__() -> list[str]:
    return list(__all__)
