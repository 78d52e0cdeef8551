"""What every result shares: it cannot be changed, computes on first use, and converts to plain data."""

import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar, overload

import numpy as np
import pandas as pd

from cpstats.core.interrupts import interruptible

Value = TypeVar("Value")


class Frozen:
    """An object whose attributes are set once, by `_set`."""

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A result cannot be changed, so {name!r} cannot be set. Fit the model again.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_computed"}


class computed(Generic[Value]):
    """A property that is computed on first use. A table or array is handed out as a copy."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    @overload
    def __get__(self, instance: None, owner: type) -> "computed[Value]": ...
    @overload
    def __get__(self, instance: object, owner: type) -> Value: ...
    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        cache, name = instance.__dict__.setdefault("_computed", {}), self.compute.__name__
        if name not in cache:
            with interruptible():
                cache[name] = self.compute(instance)
        return _copy(cache[name])


def _copy(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_copy, value))
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return value.copy() if isinstance(value, pd.DataFrame | pd.Series | np.ndarray) else value


def plain(value: Any) -> Any:
    """Return `value` as what JSON can hold. A table becomes a list of rows, and NaN becomes None."""
    if isinstance(value, pd.DataFrame):
        return [plain(row) for row in value.to_dict("records")]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | pd.Index | pd.Series):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str) else str(value)
