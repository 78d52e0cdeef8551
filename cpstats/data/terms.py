"""Evaluates the terms of a formula that are more than a numeric column. patsy codes and crosses them."""

import ast
import importlib
import types
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.options import suggestion
from cpstats.core.typing import Bools, Floats
from cpstats.data.columns import gaps_in, numeric_flags, to_floats
from cpstats.data.expressions import Evaluator, as_variable, gaps_of, has_rows
from cpstats.data.syntax import Formula, free_names
from cpstats.data.timeline import Clock, unknown_column

Term = tuple[str, ...]  # the code of each factor; empty for the intercept

_CONVENIENCES = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_IN_PLACE_OF_R = {
    **dict.fromkeys(("factor", "ordered"), " For a category, write C(x)."),
    "relevel": " For a reference level, write C(x, Treatment('level')).",
    "cbind": " For several responses, write 'a + b ~ 1'; for a binomial, 'successes + failures ~ 1'.",
    "poly": " For a polynomial, write x + I(x ** 2).",
    "ns": " For a natural spline, write cr(x, df=4, constraints='center').",
    "diff": " For a difference, write I(x - lag(x)).",
    "offset": " An offset is a term of its own, as in y ~ x + offset(log(n)).",
}
_TYPES = ("float", "int", "str", "bool")


def parse_terms(code: str, formula: Formula) -> list[Term]:
    """Expand one summand, such as `a*b`, into its terms."""
    import patsy

    try:
        terms = patsy.ModelDesc.from_formula(f"0 + {code}").rhs_termlist
        factors = [tuple(factor.code for factor in term.factors) for term in terms]
        return [tuple(ast.unparse(ast.parse(factor, mode="eval")) for factor in term) for term in factors]
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(
            f"Cannot read the term {formula.display(code)!r}. A '.' must stand alone, as in 'y ~ . - id', "
            "and a name with spaces or symbols goes in backticks, as in `unit price`."
        ) from error


def parse_response(code: str, formula: Formula) -> list[Term]:
    """Read one summand of the left side, where `a / b` is a quotient and not a nesting."""
    try:
        return [(ast.unparse(ast.parse(f"({code})", mode="eval")),)]
    except SyntaxError:
        terms = parse_terms(code, formula)
    if len(terms) != 1:
        raise ValueError(f"Cannot read the response {formula.display(code)!r}. For a product, write a * b.")
    return terms


def _patsy_names() -> dict[str, Any]:
    import patsy.builtins

    return {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def _lookup(code: str, options: Mapping[str, Any]) -> Any:
    """Return a factor whose value patsy looks up under its code."""
    import patsy

    # patsy hashes a factor by its options, and a list of levels or a contrast matrix has no hash.
    class Lookup(patsy.LookupFactor):
        __hash__, __eq__ = object.__hash__, object.__eq__

    return Lookup(code, origin=patsy.Origin(code, 0, len(code)), **options)


@dataclass(frozen=True)
class _Factor:
    """One factor's value on every row. `options` are the contrast and levels of a `C()`, if it is one."""

    values: pd.Series | pd.DataFrame
    options: dict[str, Any] | None

    @property
    def is_category(self) -> bool:
        if self.options is not None or self.values.ndim == 2:
            return self.options is not None
        return self.values.dtype.kind == "b" or not numeric_flags(self.values.to_frame())[0]

    def on(self, rows: Bools, *, as_category: bool) -> Any:
        """Return the values on some rows, in a type that patsy accepts."""
        values = self.values[rows]
        if not as_category:
            return to_floats(pd.DataFrame(values), "term")
        return values.to_numpy(dtype=bool if values.dtype.kind == "b" else object)


@dataclass(frozen=True)
class Factors:
    """The factors of some terms, on every row. A lag leaves the first `skip` rows undefined."""

    by_code: dict[str, _Factor]
    skip: int


class Terms:
    """A list of terms, which learns its categories and transforms from one frame and applies them to others.

    With `numeric`, as for a response, no term may be a category.

    Attributes
    ----------
    sources : the column behind each name that the terms read.
    needs_time : whether they call `lag` or `trend`.
    """

    def __init__(
        self,
        terms: list[Term],
        formula: Formula,
        frame: pd.DataFrame,
        namespace: Mapping[str, Any],
        clock: Clock,
        *,
        numeric: bool = False,
    ) -> None:
        self.terms, self.formula, self.clock, self.numeric = terms, formula, clock, numeric
        self.sources: dict[str, Any] = {}
        self.namespace: dict[str, Any] = {}
        self.needs_time = False
        self._codes = list(dict.fromkeys(factor for term in terms for factor in term))
        for code in self._codes:
            self._resolve(ast.parse(code, mode="eval"), frame, namespace)
        self._variables: dict[str, pd.Series] = {}
        self._rows = np.zeros(0, dtype=bool)
        self._memory: dict[str, Any] = {}
        self._design: Any = None

    def _resolve(self, tree: ast.Expression, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        values, called = free_names(tree)
        self.needs_time |= bool(called & {"lag", "trend"})
        if "lag" in called and self.clock.is_pooled:
            raise ValueError(
                "lag() is not defined where rows share a time. Add the lagged column to the data first, "
                "as in data.groupby('firm')['y'].shift()."
            )
        known = {**_CONVENIENCES, **namespace}
        provided = {*_patsy_names(), "lag", "trend"}
        for name in called - provided:
            if not callable(known.get(name, _CONVENIENCES.get(name))):
                in_numpy = f" Write np.{name}." if isinstance(vars(np).get(name), np.ufunc) else ""
                hint = _IN_PLACE_OF_R.get(name) or in_numpy or suggestion(name, provided)
                raise ValueError(f"Unknown function {name!r} in the formula.{hint}")
            self.namespace[name] = known[name]
        for name in values:
            column = self.formula.columns.get(name, name)
            if column in frame.columns:
                self.sources[name] = column
            elif isinstance(tree.body, ast.Name) or not (name in known or name in provided or name in _TYPES):
                raise unknown_column(column, frame, "the formula")
            elif name in known:
                # Rows are sorted and dropped, and values from outside the frame would not follow.
                if isinstance(known[name], np.ndarray | pd.Series | list) and len(known[name]) == len(frame):
                    raise ValueError(f"{name!r} is not a column of the data. Add it to the frame first.")
                self.namespace[name] = known[name]

    def factors(self, frame: pd.DataFrame, labels: pd.Index, *, new: bool = False) -> Factors:
        """Evaluate each factor on every row, before any is dropped."""
        variables = {
            name: as_variable(frame[column].reset_index(drop=True)) for name, column in self.sources.items()
        }
        for name, values in variables.items():
            if values.dtype.kind == "f":
                gaps_in(values.to_numpy()[:, None], [self.formula.display(name)], labels)
        if not new:
            self._variables = {name: values.copy() for name, values in variables.items()}
        elif self._design is None:
            self.learn(self._evaluate(self._variables, self.clock.labels, new=False), self._rows)
        return self._evaluate(variables, labels, new=new)

    def _evaluate(self, variables: Mapping[str, pd.Series], labels: pd.Index, *, new: bool) -> Factors:
        trend, display = partial(self.clock.elapsed, labels, new=new), self.formula.display
        memory = dict(self._memory) if new else self._memory
        evaluator = Evaluator(variables, _patsy_names() | self.namespace, labels, trend, memory, display)
        found, skip = {}, 0
        for code in self._codes:
            try:
                with np.errstate(all="ignore"):
                    value, reach = evaluator.evaluate(code)
                found[code] = self._factor(value, len(labels))
            except MemoryError:
                raise
            except Exception as error:
                cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
                raise ValueError(display(f"Cannot build {code}: {str(cause).rstrip('.')}.")) from error
            # A lag whose first rows were filled in costs none.
            leading = int(np.argmin(np.append(gaps_of(found[code].values), False)))
            skip = max(skip, reach if leading == len(labels) else min(reach, leading))
        return Factors(found, skip)

    def _factor(self, value: Any, n: int) -> _Factor:
        options = None
        if isinstance(value, type(_patsy_names()["C"]([]))):
            value, options = value.data, {"contrast": value.contrast, "levels": value.levels}
        value = pd.Series(value) if isinstance(value, list | tuple) else value
        if not has_rows(value, n):
            raise ValueError(f"it must have one value for each of the {n:,} rows")
        if value.ndim == 2:
            return _Factor(pd.DataFrame(value).reset_index(drop=True), options)
        values = as_variable(pd.Series(value).reset_index(drop=True))
        if options is None and (values.dtype.kind in "mMc" or isinstance(values.dtype, pd.PeriodDtype)):
            raise ValueError(
                f"it holds {values.dtype} values, not numbers. For the time elapsed, write trend(); for a "
                "season, C(date.dt.month)"
            )
        return _Factor(values, options)

    def gaps(self, factors: Factors, n: int, skip: int) -> tuple[Bools, list[Any]]:
        """Return the rows after the first `skip` in which a factor is undefined, and which factors are."""
        rows, names = np.zeros(n, dtype=bool), []
        for code, factor in factors.by_code.items():
            absent = gaps_of(factor.values)[skip:]
            if absent.any():
                rows[skip:] |= absent
                names.append(self.formula.display(code))
        return rows, names

    def _category_options(self, code: str, factor: _Factor, rows: Bools) -> dict[str, Any]:
        name, values, options = self.formula.display(code), factor.values[rows], dict(factor.options or {})
        if self.numeric:
            raise ValueError(f"The response must be numeric, and {name} is a category.")
        if values.ndim == 2:
            raise ValueError(f"Cannot build {name}: a category must be one column.")
        if len(values) > 2 and values.is_unique:
            raise ValueError(
                f"{name} takes another value in every row, so it would fit each row by a dummy of its own. "
                "For a season write C(date.dt.month) or the like, and for a steady drift trend()."
            )
        if isinstance(values.dtype, pd.CategoricalDtype) and options.get("levels") is None:
            # The user's order of levels sets the reference; a level that never occurs gets no column.
            options["levels"] = values.cat.remove_unused_categories().cat.categories.tolist()
        return options

    def _patsy(self, build: Any) -> Any:
        import patsy

        try:
            with np.errstate(all="ignore"):
                return build(patsy)
        except patsy.PatsyError as error:
            term = getattr(error.origin, "code", None)
            message = f"Cannot build {term or 'the terms of the formula'}: {error.message}"
            raise ValueError(self.formula.display(message)) from error

    def learn(self, factors: Factors, rows: Bools) -> list[list[str]]:
        """Fix the categories from the given rows. Return each term's column names."""
        import patsy

        lookups, data, categories = {}, {}, set()
        for code, factor in factors.by_code.items():
            options = {}
            # A condition is a response of zeros and ones, as a boolean column is.
            counts = self.numeric and factor.options is None and pd.api.types.is_bool_dtype(factor.values)
            if factor.is_category and not counts:
                options = {"force_categorical": True, **self._category_options(code, factor, rows)}
                categories.add(code)
            lookups[code] = _lookup(code, options)
            data[code] = factor.on(rows, as_category=code in categories)
        terms = [patsy.Term([lookups[code] for code in term]) for term in self.terms]
        info = self._patsy(
            lambda patsy: patsy.design_matrix_builders(
                [terms], lambda: iter([data]), patsy.EvalEnvironment([])
            )[0]
        )
        slices = [info.term_slices[term] for term in terms]
        self._rows, self._design = rows, (info, slices, categories)
        return [[self.formula.display(name) for name in info.column_names[part]] for part in slices]

    def evaluate(self, factors: Factors, rows: Bools) -> list[Floats]:
        """Return each term's columns, with NaN outside `rows` and wherever the term is undefined."""
        info, slices, categories = self._design
        matrix = np.full((len(rows), len(info.column_names)), np.nan)
        if rows.any():
            data = {code: f.on(rows, as_category=code in categories) for code, f in factors.by_code.items()}
            matrix[rows] = self._patsy(
                lambda patsy: patsy.build_design_matrices(
                    [info], data, NA_action=patsy.NAAction(NA_types=[])
                )[0]
            )
        return [matrix[:, part] for part in slices]

    def __getstate__(self) -> dict[str, Any]:
        # patsy's design and transforms cannot be pickled, so they are learnt again on first use.
        modules = {k: v.__name__ for k, v in self.namespace.items() if isinstance(v, types.ModuleType)}
        others = {k: v for k, v in self.namespace.items() if k not in modules}
        return {**self.__dict__, "_design": None, "_memory": {}, "namespace": (modules, others)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules, others = state["namespace"]
        namespace = {**others, **{name: importlib.import_module(module) for name, module in modules.items()}}
        self.__dict__.update(state, namespace=namespace)
