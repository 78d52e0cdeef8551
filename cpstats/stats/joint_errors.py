"""Standard errors of a fit over all segments, as statsmodels' WLS and GLM define them."""

from dataclasses import dataclass, replace

import numpy as np

from cpstats.core.typing import Floats, Ints
from cpstats.solvers.segmented import Combinations, SegmentedDesign
from cpstats.stats.joint_model import JointFit
from cpstats.stats.standard_errors import CovType

_INFLUENCE_CELLS = 10_000_000


@dataclass(frozen=True)
class Errors:
    """For a robust `cov_type`, the rows of one time, from one of the `edges` to the next, are one cluster."""

    cov_type: CovType
    edges: Ints | None
    is_dispersion_known: bool

    def _dispersion(self, design: SegmentedDesign, pearson: Floats) -> float:
        df = len(pearson) - design.rank
        return 1.0 if self.is_dispersion_known else float(pearson @ pearson / df) if df > 0 else np.nan

    def _sandwich(self, design: SegmentedDesign, pearson: Floats, coordinates: Floats) -> Floats:
        influence = design.influence(coordinates)
        if self.edges is None:
            return self.cov_type.standard_errors(influence, pearson[:, None], design.leverage, design.rank)
        sums = np.add.reduceat(influence * pearson[:, None], self.edges[:-1])
        return self.cov_type.standard_errors(sums, np.ones((len(sums), 1)), np.zeros(len(sums)), 1)

    def of(self, design: SegmentedDesign, pearson: Floats, found: Combinations) -> Floats:
        """Return the errors of some combinations of the coefficients; NaN where one is not determined."""
        if self.cov_type.name == "nonrobust":
            errors = np.sqrt((found.coordinates**2).sum(axis=1) * self._dispersion(design, pearson))
        else:
            parts = np.array_split(
                found.coordinates, 1 + len(pearson) * len(found.estimable) // _INFLUENCE_CELLS
            )
            errors = np.concatenate([self._sandwich(design, pearson, part) for part in parts])
        return np.where(found.estimable, errors, np.nan)

    def jointly(self, fit: JointFit) -> tuple[Floats, Floats, Floats]:
        """Return the errors of each segment's coefficients, of the fixed ones, and of the groups' effects."""
        design, pearson = fit.design, fit.pearson
        changing = [self.of(design, pearson, fit.own_terms(k)) for k in range(len(fit.coef.changing))]
        effects = np.full(design.count, np.nan)
        if design.count and self.cov_type.name == "nonrobust":
            effects = np.sqrt(design.effect_variances() * self._dispersion(design, pearson))
        return np.array(changing), self.of(design, pearson, fit.fixed_terms()), effects

    def by_segment(self, fit: JointFit) -> tuple[Floats, Floats, Floats]:
        """As `jointly`, where nothing is shared: each segment is a regression with its own dispersion."""
        errors = []
        for span in fit.design.spans:
            law, own = self.alone(fit.design, span)
            terms = own.combinations({0: np.eye(own.p)}, np.zeros((own.p, 0)))
            errors.append(law.of(own, fit.pearson[span], terms))
        return np.array(errors), np.empty(0), np.empty(0)

    def alone(self, design: SegmentedDesign, span: slice) -> tuple["Errors", SegmentedDesign]:
        """Return the errors and the design of one segment's rows, as a regression of their own."""
        ends, edges = np.array([0, span.stop - span.start]), self.edges
        if edges is not None:
            edges = edges[(edges >= span.start) & (edges <= span.stop)] - span.start
        own = SegmentedDesign(design.x[span], design.fixed[span], None, ends, design.root[span])
        return replace(self, edges=edges), own
