"""Rewrites a user's cvxpy constraints so that every part of them is of moderate size.

A solver can balance the rows of a linear constraint, but not the cone behind sum_squares(b) <= 1e12.
So the unit of b is carried up through each expression, and cancels against that of the other side.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

# Far enough apart to tell a homogeneous function from one that is so only in places, as Huber's is.
_PROBES = (2.0**-20, 2.0**20)


class _Scaled(NamedTuple):
    """The expression `unit` × `body`."""

    body: Any
    unit: float

    def in_units_of(self, unit: float) -> Any:
        return self.body if self.unit == unit else self.body * (self.unit / unit)


def _size(value: Any) -> float:
    values = np.abs(value.data if sparse.issparse(value) else np.asarray(value, dtype=float))
    return float(values[np.isfinite(values)].max(initial=0.0))


def _degree(atom: Any, stretched: Sequence[bool]) -> float | None:
    """Return d if stretching those arguments by any k > 0 multiplies the atom by k^d; else None."""
    rng = np.random.default_rng(0)
    # Arguments of one size and sign, so that none hides another in a sum or a maximum.
    point = [1.5 * (a.value != 0) if a.is_constant() else rng.uniform(1, 2, a.shape) for a in atom.args]

    def value(k: float) -> Any:
        result = atom.numeric([k * x if chosen else x for x, chosen in zip(point, stretched, strict=True)])
        return result.toarray() if sparse.issparse(result) else np.asarray(result, dtype=float)

    with np.errstate(all="ignore"):
        try:
            base, probes = value(1.0), [value(k) for k in _PROBES]
        except (ValueError, np.linalg.LinAlgError):
            return None
        if not _size(base) or not _size(probes[0]):
            return None
        degree = float(np.log(_size(probes[0]) / _size(base)) / np.log(_PROBES[0]))
        holds = all(
            np.allclose(probe / k**degree, base, rtol=0, atol=1e-11 * _size(base))
            for k, probe in zip(_PROBES, probes, strict=True)
        )
    return round(degree, 12) if holds else None


def _common_unit(parts: Sequence[_Scaled]) -> float:
    return max(part.unit for part in parts if not part.body.is_constant())


def _normalised(part: _Scaled) -> _Scaled:
    size = _size(part.body.value) if part.body.is_constant() else 0.0
    return _Scaled(cp.Constant(part.body.value / size), size) if size else part


def _scaled(expression: Any, coef: cp.Variable, image: _Scaled) -> _Scaled:
    if expression is coef:
        return image
    if expression.is_constant():
        if expression.value is None:
            raise ValueError(f"The parameter in {expression} has no value.")
        return _Scaled(expression, 1.0)
    if isinstance(expression, cp.Variable):
        # The user's own variables may have any unit, so long as all constraints agree on it.
        return _Scaled(expression, 1.0 if expression.attributes.get("bounds") is not None else image.unit)
    parts = [_scaled(argument, coef, image) for argument in expression.args]
    if not hasattr(expression, "numeric"):
        return _Scaled(expression.copy([part.in_units_of(1.0) for part in parts]), 1.0)
    if isinstance(expression, cp.huber):
        body, unit = parts[0]
        return _Scaled(cp.huber(body, expression.M.value / unit), unit**2)
    if isinstance(expression, cp.log):
        return _Scaled(cp.log(parts[0].body) + np.log(parts[0].unit), 1.0)
    degrees = [_degree(expression, [j == k for k in range(len(parts))]) for j in range(len(parts))]
    if None in degrees:
        # The arguments of a sum or a maximum share a unit. Those of exp and the like can have none.
        unit = _common_unit(parts) if _degree(expression, [True] * len(parts)) == 1 else 1.0
        return _Scaled(expression.copy([part.in_units_of(unit) for part in parts]), unit)
    # In a norm, a product, a quotient or a power, each argument has its own.
    parts = [_normalised(part) for part in parts]
    unit = math.prod(part.unit ** (degree or 0) for part, degree in zip(parts, degrees, strict=True))
    return _Scaled(expression.copy([part.body for part in parts]), unit)


def _magnified(constraint: cp.Constraint, coef: cp.Variable, image: _Scaled) -> _Scaled:
    """Return `image` in a smaller unit if a power of it has a small bound, as a tight sum of squares has.

    The cone behind a square compares 1 + t with 1 − t, in which a small bound t would be lost.
    """
    is_bound = isinstance(constraint, cp.constraints.Inequality) and constraint.args[1].is_constant()
    if not is_bound or [v.id for v in constraint.variables()] != [coef.id]:
        return image
    power, bound = (_scaled(side, coef, image) for side in constraint.args)
    doubled = _scaled(constraint.args[0], coef, _Scaled(image.body, 2 * image.unit))
    degree, share = math.log2(doubled.unit / power.unit), _size(bound.body.value) / power.unit
    if degree < 1 + 1e-9 or not 0 < share < 1:
        return image
    zoom = share ** (1 / degree)
    return _Scaled(image.body / zoom, image.unit * zoom)


def rescaled(constraint: cp.Constraint, coef: cp.Variable, body: Any, unit: float) -> cp.Constraint:
    """Return the constraint that holds of `body` exactly when `constraint` holds of coef = unit × body."""
    image = _magnified(constraint, coef, _Scaled(body, unit))
    parts = [_scaled(argument, coef, image) for argument in constraint.args]
    if all(part.body.is_constant() for part in parts):
        return constraint
    # Every kind of constraint is a cone, so a factor that all of its arguments share cancels.
    unit = _common_unit(parts)
    arguments = [part.in_units_of(unit) for part in parts]
    if not isinstance(constraint, cp.constraints.Inequality):
        return constraint.copy(arguments)
    # A bound far beyond the data would loosen the solver's tolerances, which are relative to the largest.
    room = (arguments[1] - arguments[0]).value
    if room is None:
        return arguments[0] <= arguments[1]
    weights = 1 / np.maximum(np.nan_to_num(room, posinf=1.0), 1.0)
    return cp.multiply(weights, arguments[0] - arguments[1]) <= 0
