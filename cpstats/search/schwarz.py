"""Schwarz's criterion for a sum of squares, with the noise variance estimated from the answer itself."""

import math
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from cpstats.core.cost import Cost
from cpstats.search.paths import Found

_MOST_SEARCHES = 10
# A variance this far below the first estimate is rounding, and would pay for changes in rounding.
_EXACT_FIT = 1e-8


@runtime_checkable
class SumOfSquares(Protocol):
    """A cost that may be the residual sum of squares of an unpenalised fit."""

    def dimensions(self) -> tuple[int, int] | None:
        """Return the parameters of a segment and the responses in a row; None if the fit is penalised."""


def schwarz_search(cost: Cost, is_scale_known: bool, search: Callable[[float], Found]) -> tuple[Found, float]:
    """Return the answer under N·log(RSS / N) + (d + 1)·log n for each change, and its price in the cost.

    `search(price)` minimises RSS + price × changes. As the logarithm lies below its tangent, an exact search
    at the last answer's variance can only lower the criterion. The minimum is the local one that is reached
    from the cost's own variance: the global one fits every row. With a known scale, RSS is the first term.
    """
    dimensions = cost.dimensions() if isinstance(cost, SumOfSquares) else None
    if dimensions is None:
        raise ValueError(
            f"penalty='schwarz' is for a mean or a regression with l1=0, and this cost is {cost.name!r}. "
            "Use 'bic', 'cv' or a number."
        )
    parameters, responses = dimensions
    price = unit_price = (parameters + 1) * math.log(max(cost.n, 2))
    found = search(price)
    for _ in range(0 if is_scale_known else _MOST_SEARCHES):
        variance = cost.total(found.path[found.count].changepoints) / (cost.n * responses)
        if variance < _EXACT_FIT:
            break
        price, count = unit_price * variance, found.count
        found = search(price)
        if found.count == count:
            break
    return found, price
