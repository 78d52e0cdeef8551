"""The warnings that cpstats issues. Bad input raises a plain ValueError."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent)


class CpstatsWarning(UserWarning):
    """Base class of every warning of cpstats."""


class MissingDataWarning(CpstatsWarning):
    """Rows with missing values were dropped."""


class AssumptionWarning(CpstatsWarning):
    """The data contradict an assumption of the method."""


class ConvergenceWarning(CpstatsWarning):
    """A solver stopped before it reached its optimum."""


def warn(message: str, category: type[CpstatsWarning] = CpstatsWarning) -> None:
    """Issue a warning that points at the user's own line, however deep the cause lies."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
