"""Skips a test where R lacks something, or fails it where CPSTATS_REQUIRE_R=1 promises that it is there."""

import os

import pytest

from r_compat import RUnavailableError, _session

IN_DEBIAN = ("base", "strucchange", "glmnet", "glasso", "segmented", "reticulate", "xts")


def absent(reason, package="base"):
    if os.environ.get("CPSTATS_REQUIRE_R") == "1" and package in IN_DEBIAN:
        pytest.fail(f"CPSTATS_REQUIRE_R=1, but: {reason}", pytrace=False)
    pytest.skip(reason)


def needs(package="base"):
    """Return R's evaluator, once rpy2 and this package are known to be there."""
    for name in ("base", package):
        try:
            _session.require(name)
        except RUnavailableError as error:
            absent(str(error), name)
    from rpy2 import robjects

    return robjects.r
