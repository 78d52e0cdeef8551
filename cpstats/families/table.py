"""The list of families. A new one is a file beside this, and a line here."""

from collections.abc import Callable, Mapping
from typing import Any

from cpstats.core.options import check_choice
from cpstats.data.formula import has_regressors
from cpstats.data.structure import ModelOptions
from cpstats.families.base import BaseFamily
from cpstats.families.covariance import COVARIANCE
from cpstats.families.distribution import DISTRIBUTION
from cpstats.families.glm import GLM
from cpstats.families.mean import MEAN
from cpstats.families.regression import REGRESSION
from cpstats.families.structured import Structured

# Those that `detect(model=...)` can name. A user's own model needs its functions, so it cannot be named.
FAMILIES: dict[str, BaseFamily] = {
    "mean": MEAN,
    "regression": REGRESSION,
    "covariance": COVARIANCE,
    "distribution": DISTRIBUTION,
}


def family_of(formula: str, model: str | None, options: ModelOptions) -> BaseFamily:
    """Return the family named `model`; without a name, the one that the formula implies."""
    if model is None:
        return REGRESSION if has_regressors(formula) or options.fixed is not None else MEAN
    check_choice("model", model, FAMILIES)
    return FAMILIES[model]


def structured_family(plain: BaseFamily, family: Any, extras: list[str]) -> BaseFamily:
    """Return the family for a `plain` one's model with a structure, which these options gave it."""
    return Structured(plain.name, extras) if family is None else GLM(family, extras)


def look_up(
    family: BaseFamily, method: str, table: Callable[[BaseFamily], Mapping[str, Callable[..., Any]]]
) -> Callable[..., Any]:
    """Return the function behind `method` in the family's `table`, or say which families have it."""
    own = table(family)
    if isinstance(method, str) and method not in own:
        owners = [name for name, other in FAMILIES.items() if method in table(other)]
        if owners:
            plain = "plain " * (family.name in owners)
            raise ValueError(
                f"method={method!r} is for {plain}{' and '.join(owners)} models. "
                f"A {family.described} takes {', '.join(map(repr, own))}."
            )
    check_choice("method", method, own)
    return own[method]
