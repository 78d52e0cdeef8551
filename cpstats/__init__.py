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
    from cpstats.batch import detect_by
    from cpstats.fused.model import FusedLasso
    from cpstats.fused.result import FusedResult
    from cpstats.io.files import read_table
    from cpstats.models.builtin import (
        CovarianceChange,
        DistributionChange,
        GLMChange,
        MeanChange,
        RegressionChange,
    )
    from cpstats.models.custom import CustomChange
    from cpstats.nodewise import detect_nodewise
    from cpstats.results.batch import BatchResult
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
    "GLMChange",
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
    "BatchResult": "results.batch",
    "ChangeResult": "results.result",
    "ChangeTest": "results.verdict",
    "CovarianceChange": "models.builtin",
    "CustomChange": "models.custom",
    "DistributionChange": "models.builtin",
    "FusedLasso": "fused.model",
    "FusedResult": "fused.result",
    "GLMChange": "models.builtin",
    "MeanChange": "models.builtin",
    "RegressionChange": "models.builtin",
    "detect": "api",
    "detect_by": "batch",
    "detect_nodewise": "nodewise",
    "read_table": "io.files",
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
