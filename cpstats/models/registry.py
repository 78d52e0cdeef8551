"""Which function runs each method and test, for each kind of model.

A method is `function(problem, *, options) -> Solution`, and a test returns a `Verdict`. They are
named, not imported, so that a call loads only the kernels that it needs.
"""

import importlib
from collections.abc import Callable
from typing import Any

from cpstats._options import check_choice
from cpstats._problem import Kind

_SEARCHES = {
    name: f"methods.searches:fit_{name}" for name in ("op", "pelt", "sn", "binseg", "wbs", "seedbs", "not")
}
_AUTO = {"auto": "methods.auto:fit_auto"}
_DCDP = {"dcdp": "methods.dcdp:fit_dcdp"}
_SIC = {"sic": "methods.sic:fit_sic"}
_CHARCOAL = {
    "charcoal": "methods.charcoal:fit_charcoal",
    "charcoal-lasso": "methods.charcoal:fit_charcoal_lasso",
}

METHODS: dict[Kind, dict[str, str]] = {
    "mean": {**_AUTO, **_DCDP, **_SIC, **_SEARCHES},
    "regression": {**_AUTO, **_DCDP, **_CHARCOAL, **_SEARCHES},
    "covariance": {**_AUTO, **_DCDP, **_SIC, **_SEARCHES},
    "distribution": {**_AUTO, **_SIC, **_SEARCHES},
    "custom": {"auto": "methods.auto_custom:fit_auto_custom", **_SEARCHES},
}

_SCAN = {"auto": "inference.any_change:scan_test"}
_SUM_MAX = {"sum-max": "inference.sum_max:sum_max_test"}
_SUPF = {"supf": "inference.supf:supf_test"}

TESTS: dict[Kind, dict[str, str]] = {
    "mean": {**_SCAN, **_SUM_MAX, **_SUPF},
    "regression": {**_SCAN, "charcoal": "inference.charcoal_test:charcoal_test", **_SUPF},
    "covariance": {**_SCAN, **_SUM_MAX},
    "distribution": {**_SCAN, **_SUM_MAX},
    "custom": {"auto": "inference.permutation:permutation_test"},
}


def look_up(table: dict[Kind, dict[str, str]], kind: Kind, method: str) -> Callable[..., Any]:
    """Return the function behind `method`, or refuse a name that this kind of model lacks."""
    owners = [other for other, names in table.items() if isinstance(method, str) and method in names]
    if owners and kind not in owners:
        raise ValueError(
            f"method={method!r} is for {' and '.join(owners)} models. "
            f"A {kind} model takes {', '.join(map(repr, table[kind]))}."
        )
    check_choice("method", method, table[kind])
    module, name = table[kind][method].split(":")
    function: Callable[..., Any] = getattr(importlib.import_module(f"cpstats.{module}"), name)
    return function
