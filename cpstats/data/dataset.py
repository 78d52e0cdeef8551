"""A model's data once it has been read: complete rows as arrays, and the labels that go with them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from cpstats.core.problem import Structure
from cpstats.core.typing import Floats, Ints


class DesignBuilder(Protocol):
    """Builds the design of new rows as the formula built the original.

    For a model with a structure, two more columns follow: each row's absorbed level, and its offset.
    """

    def build(self, data: pd.DataFrame) -> Floats: ...


@dataclass(frozen=True)
class Dataset:
    """The data of one model, in time order.

    Attributes
    ----------
    y, x : the responses (n × q) and the design (n × p, or None), complete rows only; private copies.
        With `missing="available"`, `y` keeps each row that has any value, and holds NaN in the gaps.
    y_names, x_names : their column names.
    labels : the label of every row as given, dropped rows included.
    kept : for each row of `y`, its place in `labels`.
    intercept : the index of the design's constant column, if it has one.
    formula, builder : the formula and what rebuilds its design; None for arrays.
    structure, group_names : fixed terms, weights, offsets and ties, if any; the names of absorbed dummies.
    exposure, exposure_name : the factor of the mean whose log is part of the offset, and what to call it.
    """

    y: Floats
    x: Floats | None
    y_names: pd.Index
    x_names: pd.Index
    labels: pd.Index
    kept: Ints
    intercept: int | None = None
    formula: str | None = None
    builder: DesignBuilder | None = None
    structure: Structure | None = None
    group_names: tuple[str, ...] = ()
    exposure: Floats | None = None
    exposure_name: str = "exposure"

    @property
    def has_ties(self) -> bool:
        return self.structure is not None and self.structure.edges is not None

    @cached_property
    def positions(self) -> Ints:
        """The change point just before each row of `y`: its place, or that of the first row of its time."""
        if not self.has_ties:
            return self.kept
        codes = self.labels.factorize()[0]
        return np.searchsorted(codes, codes[self.kept])

    @property
    def kept_labels(self) -> pd.Index:
        return self.labels if len(self.kept) == len(self.labels) else self.labels[self.kept]
