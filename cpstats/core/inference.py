"""What a result asks about the changes of a finished segmentation."""

from typing import Protocol

from cpstats.core.typing import Floats, Ints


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
