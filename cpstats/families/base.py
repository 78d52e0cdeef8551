"""What a family must say about itself, and the defaults for all that it need not."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from cpstats.auto.any_change import scan_test
from cpstats.auto.backgrounds import CONSTANT
from cpstats.auto.changes import ChangeInference
from cpstats.auto.cleaning import log_size
from cpstats.auto.components import Components
from cpstats.auto.explanation import Explanation
from cpstats.auto.fit import fit_auto
from cpstats.auto.series import Assumptions
from cpstats.core.cost import Cost
from cpstats.core.evidence import Evidence
from cpstats.core.inference import Inference
from cpstats.core.problem import Problem, Solution, Verdict
from cpstats.core.typing import Floats, Ints
from cpstats.data.columns import refuse_available
from cpstats.data.dataset import Dataset
from cpstats.methods.searches import SEARCHES
from cpstats.results.estimates import Estimates
from cpstats.stats.standardise import about_means


class BaseFamily(ABC):
    """A kind of change. It needs a `name`, `estimates`, `_cost` and `evidence`; the rest is optional.

    Attributes
    ----------
    estimates : the class that gives each segment's parameters, and says what to draw.
    label : what a summary says of it after the formula.
    cost_options : which of `scale`, `l1` and `quantiles` the cost takes.
    takes_regressors : whether the right of a formula may be more than `1`.
    takes_structure : whether fixed terms, weights, ties and a link can be added to it.
    takes_gaps : whether the default method can let each column keep its own rows (`missing="available"`).
    has_standard_errors : whether `cov_type` applies.
    has_evidence : whether there is a statistic along time, as `result.scan` holds.
    """

    name: str
    estimates: type[Estimates]
    label = ""
    cost_options: tuple[str, ...] = ()
    takes_regressors = False
    takes_structure = False
    takes_gaps = False
    has_standard_errors = True
    has_evidence = True

    @property
    def class_name(self) -> str:
        return f"{self.name.title()}Change"

    @property
    def described(self) -> str:
        """What follows "a" in a message."""
        return f"{self.name} model"

    @property
    def methods(self) -> Mapping[str, Callable[..., Solution]]:
        return {"auto": fit_auto, **self._own_methods(), **SEARCHES}

    @property
    def tests(self) -> Mapping[str, Callable[..., Verdict]]:
        return {"auto": scan_test, **self._own_tests()}

    def _own_methods(self) -> dict[str, Callable[..., Solution]]:
        """Return the methods beyond the default and the searches, which every family has."""
        return {}

    def _own_tests(self) -> dict[str, Callable[..., Verdict]]:
        return {}

    def dataset(self, data: Dataset) -> Dataset:
        """Return the data with the response in the form that is fitted and shown."""
        return data

    def problem(self, data: Dataset) -> Problem:
        """Return the arrays that a method works on, or refuse data that do not suit the family."""
        if not self.takes_gaps and np.isnan(data.y).any():
            refuse_available("available", f"a {self.name} model")
        return Problem(self, data.y)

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
        for name, value in {"scale": scale, "l1": l1, "quantiles": quantiles}.items():
            if value is not None and name not in self.cost_options:
                takes = " and ".join(self.cost_options) or "no option"
                raise ValueError(f"{name} does not apply to a {self.described}, whose cost takes {takes}.")
        return self._cost(problem, CostOptions(min_size, scale, l1, quantiles, seed, n_jobs, progress))

    @abstractmethod
    def _cost(self, problem: Problem, options: "CostOptions") -> Cost:
        """Return the cost. Options that are not among `cost_options` are None."""

    @abstractmethod
    def evidence(self, problem: Problem, min_size: int, independent: bool = False) -> Evidence:
        """Return what the default method judges changes by."""

    def inference(self, problem: Problem, solution: Solution, known: bool) -> Inference:
        """Return the changes' p-values and intervals. `known` says that their dates were fixed in advance."""
        return ChangeInference(problem, solution, known)

    def explain(self, problem: Problem, assumptions: Assumptions) -> Explanation:
        """Search the `evidence`. A family whose data may have a background or seasons overrides this."""
        if assumptions.periods or CONSTANT not in assumptions.backgrounds:
            raise ValueError(f"A {self.name} model has no background or season.")
        return Explanation.of(
            self.evidence(problem, assumptions.min_size, assumptions.independent), assumptions.independent
        )

    def displacements(self, problem: Problem, explanation: Explanation) -> Floats:
        return Components(explanation, problem.y, problem.clock, explanation.bounds).displacements

    def shortest_segment(self, problem: Problem) -> int:
        return log_size(problem.n)

    def noise(self, problem: Problem, bounds: Ints) -> Floats | None:
        return about_means(problem.y, bounds)

    def as_regression(self, problem: Problem) -> tuple[Floats, Floats] | None:
        return None


class CostOptions(NamedTuple):
    """The options of a search that bear on its cost."""

    min_size: int | None
    scale: float | list[float] | None
    l1: float | None
    quantiles: int | None
    seed: int
    n_jobs: int | None
    progress: bool | None

    def one_scale(self, family: BaseFamily) -> float | None:
        """Return `scale` for a family that has one noise variance."""
        if isinstance(self.scale, list):
            raise ValueError(f"scale must be one number for a {family.name} model; got a list.")
        return self.scale
