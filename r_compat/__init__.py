"""cpstats and R: cross-checks against R's packages, and conversions in both directions.

Importing this package starts no R. `R_PACKAGE` is the folder of the R package that calls cpstats.
"""

from pathlib import Path

from r_compat._check import cross_check
from r_compat._from_r import from_r
from r_compat._report import CrossCheck
from r_compat._session import RUnavailableError
from r_compat._to_r import to_r

__all__ = ["R_PACKAGE", "CrossCheck", "RUnavailableError", "cross_check", "from_r", "to_r"]

R_PACKAGE = Path(__file__).parent / "rpkg"
