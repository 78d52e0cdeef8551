"""Reads the changes that a user knows in advance."""

from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.options import PositiveInt, check_value
from cpstats.core.typing import Ints
from cpstats.data.dataset import Dataset
from cpstats.data.timeline import position_of


def known_rows(data: Dataset, changepoints: Any, first_after: Any) -> Ints:
    """Return how many of the model's rows lie before each change, given by position or by label."""
    if (changepoints is None) == (first_after is None):
        raise ValueError(
            "fix() takes either changepoints, as numbers of rows, or first_after, as labels or dates."
        )
    if first_after is None:
        given = np.atleast_1d(np.asarray(changepoints, dtype=object)).tolist()
        positions = [
            check_value("A change point (the number of rows before it)", p, PositiveInt) for p in given
        ]
    else:
        is_list = pd.api.types.is_list_like(first_after) and not (
            isinstance(first_after, tuple) and data.labels.nlevels > 1
        )
        given = list(first_after) if is_list else [first_after]
        positions = [position_of(label, data.labels) for label in given]
    kept = data.kept
    rows = np.searchsorted(kept, sorted(positions)).astype(np.int64)
    if (np.diff(rows, prepend=0, append=len(kept)) <= 0).any():
        if first_after is not None:
            raise ValueError(
                f"first_after={given} leaves a segment without rows. Each must start at another row."
            )
        raise ValueError(
            f"The change points {positions} leave a segment without rows. Each counts the rows before a "
            f"change, so they must differ and lie from {kept[0] + 1} to {kept[-1]}."
        )
    if data.has_ties and (inside := data.positions[rows] == data.positions[rows - 1]).any():
        raise ValueError(
            f"The change point {sorted(positions)[int(inside.argmax())]} splits the rows of one time. "
            "Give first_after, with the time."
        )
    return rows
