"""What the default method asks of a family's data."""

from abc import ABC, abstractmethod
from typing import Self

from cpstats.core.typing import Floats, Ints


class Evidence(ABC):
    """What one kind of model can say about a segmentation. `bounds` is 0, the change points, and n."""

    n: int

    @abstractmethod
    def two_sample(self, bounds: Ints) -> Floats:
        """Return each change's log p-value against its neighbouring segments, were its date known."""

    @abstractmethod
    def profile(self, bounds: Ints, k: int) -> Floats:
        """Return the log-likelihood of change k lying at each of `bounds[k]`, ..., `bounds[k + 2]`."""

    @abstractmethod
    def propose(self, bounds: Ints, min_size: int, every_segment: bool = False) -> Ints:
        """Return promising further changes. With `every_segment`, just the best split of each segment."""

    @abstractmethod
    def scores(self, start: int, stop: int) -> Floats:
        """Return rows × columns whose mean is constant over these rows if nothing changes among them."""

    @abstractmethod
    def cost(self, bounds: Ints) -> float:
        """Return the residual sum of squares, in standardised units."""

    @abstractmethod
    def deviance(self, bounds: Ints) -> float:
        """Return −2 log-likelihood up to a constant, plus the price of any columns that the fits select."""

    def adapted(self, bounds: Ints) -> Self:
        """Return the evidence with outliers from this segmentation pulled in; itself if it has none."""
        return self

    def misfits(self, bounds: Ints) -> list[str]:
        """Say what is plainly missing from the model."""
        return []

    def describe(self, bounds: Ints) -> str:
        """Say what was estimated about the noise."""
        return ""

    @abstractmethod
    def log_pvalues(self, bounds: Ints) -> Floats:
        """Return each change's log p-value, corrected for the search."""

    @abstractmethod
    def first_candidates(self, min_size: int) -> Ints:
        """Return change points that should include the real ones, among others."""
