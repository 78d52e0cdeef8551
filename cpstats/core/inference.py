"""What a result asks about the changes of a finished segmentation."""

from typing import NamedTuple, Protocol

from cpstats.core.typing import Floats, Ints


class Absence(NamedTuple):
    """What can be said where no change was found.

    Attributes
    ----------
    position, pvalue : the likeliest change, and its p-value, which is that of the test of any change.
    detectable : the least jump at mid-series that would be found four times in five.
    has_units : whether that is in the response's units, and not in standard deviations of the noise.
    what : the kind of jump that is meant.
    """

    position: int
    pvalue: float
    detectable: float
    has_units: bool
    what: str = "jump"


class Inference(Protocol):
    """Each change's p-value and location interval. A family's `inference` returns one."""

    @property
    def statistics(self) -> Floats:
        """Each change's test statistic; NaN where it has none."""

    @property
    def pvalues(self) -> Floats:
        """Each change's p-value; NaN where it has none."""

    def intervals(self, alpha: float) -> Ints | None:
        """Return rows of (first, last) change point; None where no interval exists."""

    def scan(self) -> Floats:
        """Return the evidence for a change just before each row."""

    @property
    def notes(self) -> list[str]:
        """Sentences for the summary, on what the p-values and intervals mean."""

    @property
    def absence(self) -> Absence | None:
        """The likeliest change of a segmentation that has none, if that can be told."""

    @property
    def is_dependent(self) -> bool:
        """Whether the rows were found to depend on each other, which plain standard errors ignore."""
