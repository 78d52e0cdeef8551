"""The warnings that cpstats issues. Bad input raises a plain ValueError."""

import sys
import warnings
from types import FrameType

# Ours, and the libraries whose decorators, loops and pipes can stand between a user's line and ours.
_NOT_THE_USER = {"cpstats", "r_compat", "contextlib", "functools", "joblib", "tqdm", "pandas"}


class CpstatsWarning(UserWarning):
    """Base class of every warning of cpstats."""


class MissingDataWarning(CpstatsWarning):
    """Rows with missing values were dropped."""


class AssumptionWarning(CpstatsWarning):
    """The data contradict an assumption of the method."""


class ConvergenceWarning(CpstatsWarning):
    """A solver stopped before it reached its optimum."""


def users_frame() -> tuple[FrameType | None, int]:
    """Return the nearest frame of the user's own code, and its stack level as seen from the caller."""
    level = 0
    frame: FrameType | None = sys._getframe()
    while frame is not None and str(frame.f_globals.get("__name__")).split(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str, category: type[CpstatsWarning] = CpstatsWarning) -> None:
    """Issue a warning that points at the user's own line, however deep the cause lies."""
    warnings.warn(message, category, stacklevel=users_frame()[1])
