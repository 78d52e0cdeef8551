"""Change-point analysis from a formula: whether anything changed, when, and what moved."""

from cpstats._version import __version__

__all__ = ["__version__"]
