"""A whole family in one file: changes in the rate of exponential waiting times."""

from functools import cached_property

import numpy as np

from cpstats.auto.cleaning import cleaned
from cpstats.auto.columns import ColumnsEvidence
from cpstats.core.cost import Cost, bic_penalty
from cpstats.families.base import BaseFamily
from cpstats.results.estimates import Estimates


class WaitingCost(Cost):
    """The deviance 2 Σ (log μ + y / μ), at the segment's mean μ."""

    name, work, default_size = "exponential", 1e4, 5

    def __init__(self, y):
        self.z, self.settings = y / y.mean(), {}

    def fit(self, start, stop):
        return self.z[start:stop].mean()

    def losses(self, model, start, stop):
        return 2 * (np.log(model) + self.z[start:stop, 0] / model)

    def bic(self, min_size):
        return bic_penalty(1, self.n)


class WaitingEstimates(Estimates):
    subject = "rate"
    spread_changes = True

    @cached_property
    def levels(self):
        return np.array([self.problem.y[span].mean(axis=0) for span in self.spans()])

    @cached_property
    def params(self):
        return 1 / self.levels

    def standard_errors(self, cov_type):
        return self.params / np.sqrt(self.sizes)[:, None]


class Waiting(BaseFamily):
    name = "waiting"
    estimates = WaitingEstimates

    def problem(self, data):
        if data.y.shape[1] > 1 or (data.y <= 0).any():
            raise ValueError("Waiting times are one positive column.")
        return super().problem(data)

    def _cost(self, problem, options):
        return WaitingCost(problem.y)

    def evidence(self, problem, min_size, independent=False):
        # The cube root of an exponential is close to normal.
        return ColumnsEvidence(cleaned(np.cbrt(problem.y), min_size), min_size, independent)
