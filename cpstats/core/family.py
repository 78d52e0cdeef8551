"""What the methods ask of a family. `families.base.BaseFamily` answers all of it by default."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Protocol

from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Floats, Ints

if TYPE_CHECKING:
    from cpstats.auto.explanation import Explanation
    from cpstats.auto.series import Assumptions


class Family(Protocol):
    """What can change. No code outside `families/` asks which one it has."""

    name: str

    @property
    def methods(self) -> Mapping[str, Callable[..., Solution]]:
        """The function behind each `fit(method)`. Its keyword-only parameters are the method's options."""

    @property
    def tests(self) -> Mapping[str, Callable[..., Verdict]]:
        """The function behind each `test(method)`."""

    def cost(
        self,
        problem: Problem,
        *,
        min_size: int | None = None,
        scale: float | list[float] | None = None,
        l1: float | None = None,
        quantiles: int | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Cost:
        """Return what a search minimises, or refuse an option that the cost has no use for."""

    @property
    def has_evidence(self) -> bool:
        """Whether the default method can judge a change. If not, changes have no p-values or intervals."""

    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        """Return what the default method judges changes by."""

    def explain(self, problem: Problem, assumptions: "Assumptions") -> "Explanation":
        """Run the default method's search."""

    def displacements(self, problem: Problem, explanation: "Explanation") -> Floats:
        """Return changes × columns of how far each change moved each level, for `min_shift`."""

    def shortest_segment(self, problem: Problem) -> int:
        """Return the default method's `min_size`."""

    def noise(self, problem: Problem, bounds: Ints) -> Floats | None:
        """Return the columns that a published method takes to be independent over the rows, if any."""

    def as_regression(self, problem: Problem) -> tuple[Floats, Floats] | None:
        """Return a response and design of unit size, if the model is least squares on one response."""
