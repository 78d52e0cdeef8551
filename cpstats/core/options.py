"""Checks a user's options against the keyword-only parameters of the function that takes them.

A method's signature is the one list of its options. The annotation of each says what it accepts:
the aliases below, `Literal`, `bool`, `str`, `Callable`, `None`, or a union of them.
"""

import collections.abc
import difflib
import functools
import inspect
import math
import numbers
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np


@dataclass(frozen=True)
class Rule:
    """A condition on a number, and how an error message words it."""

    wording: str
    holds: Callable[[float], bool]


Count = Annotated[int, Rule("a whole number, 0 or more", lambda v: v >= 0)]
PositiveInt = Annotated[int, Rule("a whole number, 1 or more", lambda v: v >= 1)]
Jobs = Annotated[int, Rule("a number of workers, or -1 for all cores", lambda v: v != 0)]
Positive = Annotated[float, Rule("a number above 0", lambda v: v > 0)]
NonNegative = Annotated[float, Rule("a number, 0 or more", lambda v: v >= 0)]
Share = Annotated[float, Rule("a number between 0 and 1", lambda v: 0 < v < 1)]
Rate = Annotated[float, Rule("a number above 0 and at most 1", lambda v: 0 < v <= 1)]

# These say how the work is run, not what it computes, so every method takes them.
RUN_OPTIONS: dict[str, Any] = {"seed": Count, "n_jobs": Jobs | None, "progress": bool | None}
# The options of a fit that still apply where the changes are known.
KNOWN_OPTIONS = ("continuous", "cov_type", "cov_kwds")

# What R's strucchange, mbreaks, segmented and changepoint call things.
IN_PLACE_OF_R = {
    **dict.fromkeys(("breaks", "m", "npsi"), "n_changes"),
    **dict.fromkeys(("h", "eps1", "minseglen"), "min_size"),
    **dict.fromkeys(("psi", "seg.Z", "seg_Z"), "continuous=True, which needs no starting knots"),
    **dict.fromkeys(("pen.value", "pen_value"), "penalty"),
    **dict.fromkeys(("x_name", "xreg"), "fixed"),
    "Q": "max_changes",
    "offset": "offset(...) in the formula, or exposure",
}

_OF_THE_MODEL = ("time", "missing", "fixed", "weights", "family", "exposure", "ties")

_REFUSED = object()


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" where a known name is close to `word`, else nothing."""
    names = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown {name} {value!r}: choose from {listed}.{suggestion(value, choices)}")


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def _convert(value: Any, kind: Any) -> Any:
    origin = typing.get_origin(kind)
    if origin is Annotated:
        number, rule = typing.get_args(kind)
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            return _REFUSED
        return number(value) if number(value) == value and rule.holds(value) else _REFUSED
    if origin is Literal:
        return value if isinstance(value, str) and value in typing.get_args(kind) else _REFUSED
    if origin is collections.abc.Callable:
        return value if callable(value) else _REFUSED
    if kind is bool:
        return bool(value) if isinstance(value, bool | np.bool_) else _REFUSED
    return value if kind is Any or isinstance(value, origin or kind) else _REFUSED


def _wording(kind: Any) -> str:
    origin = typing.get_origin(kind)
    if origin is Annotated:
        return str(typing.get_args(kind)[1].wording)
    if origin is Literal:
        return " or ".join(map(repr, typing.get_args(kind)))
    words = {collections.abc.Callable: "a function", bool: "True or False", str: "text"}
    return words.get(origin or kind, f"a {(origin or kind).__name__}")


def check_value(name: str, value: Any, annotation: Any) -> Any:
    """Return `value` as the plain Python type that `annotation` asks for, or refuse it."""
    kinds = _alternatives(annotation)
    for kind in kinds:
        if (converted := _convert(value, kind)) is not _REFUSED:
            return converted
    wanted = ", or ".join(_wording(kind) for kind in kinds if kind is not type(None))
    raise ValueError(f"{name} must be {wanted}; got {value!r}.")


@functools.cache
def options_of(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the keyword-only parameters of `function`, with their annotations."""
    hints = typing.get_type_hints(function, include_extras=True)
    parameters = inspect.signature(function).parameters.values()
    return {p.name: hints[p.name] for p in parameters if p.kind is p.KEYWORD_ONLY}


def check_options(function: Callable[..., Any], given: Mapping[str, Any], label: str) -> dict[str, Any]:
    """Return the options to call `function` with. None means "not given"; `label` names it in errors."""
    # A family binds a method's other parameters with `functools.partial`.
    accepted = options_of(getattr(function, "func", function))
    known = {**accepted, **RUN_OPTIONS}
    checked = {}
    for name, value in given.items():
        if name not in known and (value is not None or name not in ("n_changes", "penalty", "min_size")):
            if name in IN_PLACE_OF_R:
                raise ValueError(
                    f"{label} has no option {name!r}, which is R's name. Use {IN_PLACE_OF_R[name]}."
                )
            listed = ", ".join(known)
            hint = suggestion(name, known) or suggestion(
                name, (*_OF_THE_MODEL, *{"continuous", "cov_type"} - {name})
            )
            if name in _OF_THE_MODEL:
                hint = f" {name} states the model: give it to detect or from_formula."
            raise ValueError(f"{label} has no option {name!r}. It takes {listed}.{hint}")
        if value is not None:
            value = check_value(name, value, known[name])
            if name in accepted:
                checked[name] = value
    return checked


def check_min_size(min_size: Any, total: int) -> int:
    """Return a user's `min_size` as a count. Below 1 it is a share of `total`, rounded down."""
    size = check_value("min_size", min_size, PositiveInt | Share)
    return max(1, int(size * total + 1e-9)) if size < 1 else int(size)
