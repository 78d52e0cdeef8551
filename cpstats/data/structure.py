"""Reads the options that give a regression its structure: fixed terms, weights, exposure and ties."""

import re
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.options import check_choice
from cpstats.core.problem import Structure
from cpstats.core.typing import Bools, Floats, Ints
from cpstats.data.columns import gaps_in, listing, to_floats
from cpstats.data.dataset import Dataset
from cpstats.data.timeline import unknown_column
from cpstats.exceptions import MissingDataWarning, warn


@dataclass(frozen=True, eq=False)
class ModelOptions:
    """The options of `detect` that state the model, beside its formula."""

    fixed: Any = None
    weights: Any = None
    family: Any = None
    exposure: Any = None
    ties: str = "raise"

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("raise", "pool"))
        if self.exposure is not None and self.family is None:
            raise ValueError("exposure needs a family with the log link, such as family='poisson'.")

    def without_data(self) -> "ModelOptions":
        """Return the options with True for each array, so that a model does not hold the user's own."""
        arrays = {name: True for name in ("fixed", "weights", "exposure") if np.ndim(getattr(self, name)) > 0}
        return replace(self, **arrays)  # type: ignore[arg-type]

    @property
    def given(self) -> list[str]:
        """The names of the options that are not at their defaults."""
        names = [f.name for f in fields(self) if getattr(self, f.name) is not None]
        return [name for name in names if name != "ties" or self.ties == "pool"]

    def refuse(self, subject: str) -> None:
        """Refuse any of the options, for a `subject` that has no use for them."""
        if given := self.given:
            raise ValueError(f"{given[0]}= applies to a mean or a regression, and not to {subject}.")


NO_OPTIONS = ModelOptions()


def row_values(given: Any, argument: str, n: int, index: pd.Index | None) -> Floats:
    """Return one number for each of n rows, which may be labelled by `index`."""
    if isinstance(given, str):
        raise ValueError(f"{argument} must hold numbers. For a column's name, use from_formula or detect.")
    if isinstance(given, pd.Series) and index is not None and not given.index.equals(index):
        raise ValueError(f"{argument} and the data have different indexes. Align them, or pass an array.")
    if np.ndim(given) != 1 or len(given) != n:
        raise ValueError(f"{argument} must have one value for each of the {n:,} rows.")
    values = given if isinstance(given, pd.Series) else pd.Series(given)
    return to_floats(values.to_frame(argument), argument, "Convert it.")[:, 0]


def column_values(given: Any, argument: str, frame: pd.DataFrame) -> Floats:
    """Return the column named `given`, or else `given` itself, as one number for each row of the frame."""
    if np.ndim(given) > 0:
        return row_values(given, argument, len(frame), frame.index)
    if given not in frame.columns:
        raise unknown_column(given, frame, f"{argument}=")
    return row_values(frame[given], argument, len(frame), None)


def undefined_rows(per_row: dict[str, Floats], labels: pd.Index) -> tuple[Bools, list[str]]:
    """Return the rows without a weight or an exposure, and which is absent. Refuse a negative one."""
    rows, names = np.zeros(len(labels), bool), list[str]()
    for argument, values in per_row.items():
        gaps, found = gaps_in(values[:, None], [argument], labels)
        rows, names = rows | gaps, names + found
        if (values < 0).any():
            at = int((values < 0).argmax())
            raise ValueError(f"{argument} cannot be negative; got {values[at]:g} at row {labels[at]}.")
    return rows, names


def without_rows(data: Dataset, empty: Bools, reason: str) -> Dataset:
    """Return the data without the rows that hold no information, and warn of them."""
    if not empty.any():
        return data
    if empty.all():
        raise ValueError(f"No rows are left: each has {reason}.")
    warn(
        f"Dropped {empty.sum():,} of {len(data.labels):,} rows with {reason}. "
        "Positions and dates still refer to the data as given.",
        MissingDataWarning,
    )

    def rest(values: Any) -> Any:
        return None if values is None else values[~empty]

    old = data.structure
    assert old is not None
    kept = rest(data.kept)
    edges = None if old.edges is None else edges_of(data.labels[kept])
    new = replace(
        old, groups=rest(old.groups), weights=rest(old.weights), offset=rest(old.offset), edges=edges
    )
    return replace(
        data, y=rest(data.y), x=rest(data.x), kept=kept, structure=new, exposure=rest(data.exposure)
    )


def edges_of(labels: pd.Index) -> Ints | None:
    """Return where each time's rows begin among sorted labels, and n; None if no two share a time."""
    edges = np.flatnonzero(np.diff(labels.factorize()[0], prepend=-1, append=-1))
    return None if len(edges) > len(labels) else edges


def structured(data: Dataset, structure: Structure, per_row: dict[str, Floats]) -> Dataset:
    """Return the data with this structure, and with the weights and exposure that `per_row` has."""
    weights, exposure = (
        per_row[key][data.kept] if key in per_row else None for key in ("weights", "exposure")
    )
    if exposure is not None:
        if (impossible := (exposure == 0) & (data.y[:, 0] > 0)).any():
            row = data.kept_labels[int(impossible.argmax())]
            raise ValueError(f"The exposure is zero at row {row}, where the response is not.")
        log = np.log(np.where(exposure > 0, exposure, 1.0))
        structure = replace(structure, offset=log if structure.offset is None else structure.offset + log)
    data = replace(data, structure=replace(structure, weights=weights), exposure=exposure)
    empty = [values[data.kept] == 0 for values in per_row.values()]
    return without_rows(data, np.any(empty, axis=0), f"zero {' or '.join(per_row)}") if per_row else data


def with_structure(data: Dataset) -> Dataset:
    """Return the data with a design and a structure, which are bare if it had none."""
    if data.x is None:
        data = replace(data, x=np.ones((len(data.y), 1)), x_names=pd.Index(["Intercept"]), intercept=0)
    return replace(data, structure=data.structure or Structure(np.zeros(len(data.x_names), bool)))


def time_terms(data: Dataset) -> Ints:
    """Return the columns of a formula's design that are functions of `trend()` or of the time column."""
    own = "" if data.labels.name is None else rf"|(?<![\w.]){re.escape(str(data.labels.name))}(?![\w.])"
    pattern = re.compile(rf"\btrend\({own}")
    found = [
        j
        for j, name in enumerate(map(str, data.x_names if data.formula else ()))
        if pattern.search(name) and ":" not in name and not name.startswith("C(")
    ]
    return np.array(found, np.int64)


def with_knots(data: Dataset, are_knots_known: bool) -> Dataset:
    """Return the data as lines that meet: the ordering variable's slope changes, and all else is fixed."""
    data = with_structure(data)
    assert data.x is not None
    assert data.structure is not None
    if data.y.shape[1] > 1:
        raise ValueError(f"continuous=True takes one response; got {listing(data.y_names)}.")
    steps = np.diff(data.x, axis=0)
    between = np.ones(len(steps), bool)
    if data.structure.edges is not None:
        between = np.isin(np.arange(1, len(data.x)), data.structure.edges)
    rising = (steps[between] > 0).all(axis=0) & (steps[~between] == 0).all(axis=0)
    found: Ints = np.flatnonzero(rising & ~data.structure.is_fixed)
    if len(found) > 1 and len(named := np.intersect1d(found, time_terms(data))):
        found = named
    if len(found) != 1:
        why = f"{listing(data.x_names[found])} all do: fix all but one" if len(found) else "none does"
        raise ValueError(
            f"continuous=True needs one changing term that rises with the rows, and {why}. "
            "Write 'y ~ x' with time='x', or 'y ~ trend()'."
        )
    if data.intercept is None:
        raise ValueError("continuous=True needs an intercept, which lets the lines meet. Add a constant.")
    is_fixed = ~np.isin(np.arange(len(data.x_names)), [found[0], data.intercept])
    structure = replace(
        data.structure, is_fixed=is_fixed, bend=int(found[0]), are_knots_known=are_knots_known
    )
    return replace(data, structure=structure)


class Category:
    """A fixed category with so many levels that it is kept as codes. The first level is the reference."""

    def __init__(self, column: Any, shown: str) -> None:
        self.column, self._shown = column, shown
        self._levels = pd.Index([])

    def learn(self, values: pd.Series) -> tuple[str, ...]:
        """Fix the levels, and return the dummies' names as patsy spells them."""
        self._levels = pd.Index(pd.Categorical(values).remove_unused_categories().categories)
        return tuple(f"{self._shown}[T.{level}]" for level in self._levels[1:])

    def codes(self, values: pd.Series) -> Floats:
        """Return each row's dummy: −1 for the reference, and NaN for a missing value."""
        places, absent = self._levels.get_indexer(values), values.isna().to_numpy()
        if (unseen := (places < 0) & ~absent).any():
            raise ValueError(f"{self._shown} has no level {values[unseen].iloc[0]!r} in the fitted data.")
        return np.where(absent, np.nan, places - 1.0)
