"""The ordered columns of a fused lasso: dense, sparse, or the identity."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cpstats.core.typing import Ints
from cpstats.data.arrays import design_like, design_names, from_arrays
from cpstats.data.dataset import Dataset
from cpstats.fused.task import FusedTask


def _sparse_floats(exog: Any) -> Any:
    """Return a private CSC copy of a sparse design."""
    if exog.ndim != 2 or exog.dtype.kind not in "fiub":
        raise ValueError(f"A sparse exog must be a matrix of real numbers; got {exog.ndim}-D {exog.dtype}.")
    x = sparse.csc_array(exog, dtype=float, copy=True)
    x.sum_duplicates()
    return x


def from_sparse(endog: Any, exog: Any, missing: str) -> Dataset:
    x = _sparse_floats(exog)
    n, p = x.shape
    # One dense column stands in for the design, so that gaps are reported as for any other.
    marks, bad = np.zeros(n), ~np.isfinite(x.data)
    for rows in (np.isnan(x.data), np.isinf(x.data)) if bad.any() else ():
        marks[x.indices[rows]] = x.data[rows]
    labelled = isinstance(endog, pd.Series | pd.DataFrame) and len(endog) == n
    data = from_arrays(endog, pd.Series(marks, endog.index if labelled else None, name="exog"), missing)
    x = x if len(data.kept) == n else x[data.kept]
    full = np.flatnonzero(np.diff(x.indptr) == x.shape[0])
    columns = ((int(j), x.data[x.indptr[j] : x.indptr[j + 1]]) for j in full)
    intercept = next((j for j, values in columns if values[0] and (values == values[0]).all()), None)
    return replace(data, x=x, x_names=design_names(p, intercept), intercept=intercept)


class OrderedColumns:
    """The data of a fused lasso. `ordered` holds the design's columns without its intercept."""

    def __init__(self, data: Dataset) -> None:
        self.data, self.ordered = data, np.arange(len(data.x_names))
        if data.intercept is not None:
            self.ordered = np.delete(self.ordered, data.intercept)

    def task(self) -> FusedTask:
        data = self.data
        x = data.x if data.x is None or data.intercept is None else data.x[:, self.ordered]
        return FusedTask.of(data.y[:, 0], x, data.intercept is not None)

    @property
    def names(self) -> pd.Index:
        """The label of each ordered coefficient."""
        return self.data.kept_labels if self.data.x is None else self.data.x_names[self.ordered]

    @property
    def places(self) -> Ints:
        """The position of each ordered coefficient, which counts the identity design's dropped rows."""
        return self.data.kept if self.data.x is None else np.arange(len(self.ordered))

    @property
    def unit(self) -> str:
        """What the changes lie along."""
        return "rows" if self.data.x is None else "columns"

    def new_design(self, exog: Any) -> tuple[Any, pd.Index]:
        data = self.data
        if data.x is None:
            raise ValueError(
                "With the identity design each coefficient belongs to one row, so there is nothing to "
                "predict new rows from. Call predict() without data, or take the last of params."
            )
        if not sparse.issparse(exog) or data.builder is not None:
            return design_like(data, exog)
        x = _sparse_floats(exog)
        if x.shape[1] != len(data.x_names):
            raise ValueError(f"The model has {len(data.x_names):,} columns, and the new data {x.shape[1]:,}.")
        if np.isinf(x.data).any():
            raise ValueError("The new data hold an infinite value. Replace it, with NaN if it is unknown.")
        return x, pd.RangeIndex(x.shape[0])
