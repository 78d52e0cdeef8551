"""Builds a mean or a regression from the matrices that the R package made of a formula."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.typing import Floats
from cpstats.data.arrays import from_arrays
from cpstats.data.structure import ModelOptions, edges_of
from r_compat._families import family_from_r

# The name under which new rows carry their offset, with the log of their exposure.
OFFSET = "(offset)"


@dataclass(frozen=True)
class _BuiltRows:
    """R has built the design of new rows already."""

    names: pd.Index
    has_structure: bool

    def build(self, data: pd.DataFrame) -> Floats:
        x = data[self.names].to_numpy(float)
        if not self.has_structure:
            return x
        return np.column_stack([x, np.full(len(x), -1), data.get(OFFSET, np.zeros(len(x)))])


def linear_model(kind: Any, problem: dict[str, Any], frames: dict[str, pd.DataFrame]) -> Any:
    """Return the model that `from_formula` would give. The constructors alone take no ties and no formula."""
    y, x, family = frames["y"], frames.get("x"), problem.get("family")
    sizes = frames.get("sizes", {})
    is_fixed = np.array(problem.get("is_fixed") or [], bool)
    options = ModelOptions(
        x.loc[:, is_fixed] if x is not None and is_fixed.any() else None,
        sizes.get("weights"),
        family_from_r(**family) if isinstance(family, dict) else family,
        sizes.get("exposure"),
        "raise" if y.index.is_unique else "pool",
    )
    changing = x.loc[:, ~is_fixed] if x is not None and is_fixed.any() else x
    data = from_arrays(y, changing, problem["missing"], options, sizes.get("offset"))
    if data.structure is not None:
        data = replace(data, structure=replace(data.structure, edges=edges_of(data.kept_labels)))
    if x is not None:
        # With these, a term that is the time or trend() is known as such.
        labels, rows = data.labels.rename(problem.get("time")), _BuiltRows(data.x_names, bool(data.structure))
        data = replace(data, formula=problem["formula"], labels=labels, builder=rows)
    model = kind.__new__(kind._class_for(options))
    model._family, model._options = kind._family, options.without_data()
    model._attach(data)
    return model
