"""DCDP's own choice of γ and ζ (Appendix A.1): fit the odd rows, and take the least loss on the even rows."""

from collections.abc import Callable
from typing import NamedTuple

from cpstats.core.cost import Cost
from cpstats.core.options import NonNegative, check_value
from cpstats.core.typing import Ints
from cpstats.search.selection import Path, cheapest
from cpstats.search.validation import HeldOut, half_size

# From ζ and the fewest rows in a segment: the changes that each γ finds in the odd rows, and the fits made.
OddSearch = Callable[[float, int], tuple[dict[float, Ints], int]]


class Choice(NamedTuple):
    penalty: float
    zeta: float
    n_fits: int


def candidates(name: str, values: list[float]) -> list[float]:
    """Return a user's list of values to validate, without repeats."""
    if not values:
        raise ValueError(f"{name} is an empty list: give the values to choose among, or leave it out.")
    return list(dict.fromkeys(check_value(f"Each {name}", value, NonNegative) for value in values))


def default_penalties(price: float, coarse: Path) -> list[float]:
    """Return `price` times 1/2, 1, 2, 4 and so on, up to the first at which the path gives no change."""
    penalties = [price / 2, price]
    while cheapest(coarse, penalties[-1]) > 0:
        penalties.append(2 * penalties[-1])
    return penalties


def least_held_out(cost: Cost, min_size: int, zetas: list[float], search: OddSearch) -> Choice:
    """Return the pair whose segments and fits, made on the odd rows, lose least on the even rows.

    Many γ give the same segments. The largest is taken, since on all the rows a true change gains twice as
    much and a false one no more. Among tied ζ the first is taken.
    """
    size, held_out = half_size(cost, min_size), HeldOut(cost.half(0), cost.half(1))
    losses: dict[tuple[float, float], float] = {}
    n_fits = 0
    for zeta in zetas:
        answers, fits = search(zeta, size)
        losses |= {(penalty, zeta): held_out.losses(changes).sum() for penalty, changes in answers.items()}
        n_fits += fits
    penalty, zeta = min(losses, key=lambda pair: (losses[pair], -pair[0]))
    return Choice(penalty, zeta, n_fits + held_out.n_fits)
