"""What the default method asks of a family's data."""

import statistics
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from cpstats.core.typing import Floats, Ints


class Contrasts(NamedTuple):
    """The test of a change in each of some windows.

    Attributes
    ----------
    log_p : the log p-value, were the date known.
    rates : the scan's rate of upcrossings of that height here, over its chance of being above it.
    steps : δ, one less the correlation between the statistic at this date and at the next.
    """

    log_p: Floats
    rates: Floats
    steps: Floats


class Evidence(ABC):
    """What one model can say about a segmentation. `bounds` is 0, the change points, and n.

    The noise is always estimated with the changes at `bounds` in the model.
    """

    n: int
    min_size: int

    @abstractmethod
    def contrasts(self, bounds: Ints, windows: Ints) -> Contrasts:
        """Test a change in each window, a row of (start, split, stop) taken from `bounds`."""

    @abstractmethod
    def profile(self, bounds: Ints, k: int) -> Floats:
        """Return the log-likelihood of change k lying at each of `bounds[k]`, ..., `bounds[k + 2]`."""

    @abstractmethod
    def first_candidates(self) -> Ints:
        """Return change points that should include the real ones, among others."""

    @abstractmethod
    def propose(self, bounds: Ints, every_segment: bool = False) -> Ints:
        """Return promising further changes. With `every_segment`, just the best split of each segment."""

    @abstractmethod
    def scores(self, start: int, stop: int) -> Floats:
        """Return rows × columns whose mean is constant over these rows if nothing changes among them."""

    @abstractmethod
    def cost(self, bounds: Ints) -> float:
        """Return the residual sum of squares, in standardised units."""

    @abstractmethod
    def deviance(self, bounds: Ints) -> float:
        """Return −2 log-likelihood up to a constant, plus the price of all that is fitted but the dates."""

    def remainder(self, bounds: Ints) -> tuple[Floats, Floats, Floats]:
        """Return each column's autocorrelation, running sums and long-run variance (0 without noise)."""
        raise NotImplementedError

    def autocorrelation(self, bounds: Ints) -> float:
        """Return the noise's AR(1) coefficient; the median, if there are several."""
        return float(statistics.median(self.remainder(bounds)[0].tolist()))

    def conclude(self, bounds: Ints) -> None:  # noqa: B027
        """Take `bounds` as final. From here on no answer may depend on which others were asked for before."""

    def held(self, bounds: Ints) -> Self:
        """Return the evidence with those noise parameters that are slow to estimate held as at `bounds`."""
        return self

    def adapted(self, bounds: Ints) -> Self:
        """Return the evidence with the outliers about this segmentation replaced; itself if it has none."""
        return self

    def describe(self, bounds: Ints) -> str:
        """Say what was estimated about the noise."""
        return ""
