"""Evaluates the terms of a formula that are more than a numeric column. The only home of patsy."""

import ast
import importlib
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cpstats.core.options import PositiveInt, check_value, suggestion
from cpstats.core.typing import Bools, Floats
from cpstats.data.columns import gaps_in, numeric_flags, to_floats
from cpstats.data.syntax import Formula, free_names, operands
from cpstats.data.timeline import Clock, unknown_column

Term = tuple[str, ...]  # the code of each factor; empty for the intercept

_CONVENIENCES = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_IN_PLACE_OF_R = {
    **dict.fromkeys(("factor", "ordered"), " For a category, write C(x)."),
    "relevel": " For a reference level, write C(x, Treatment('level')).",
    "cbind": " For several responses, write 'a + b ~ 1'.",
    "poly": " For a polynomial, write x + I(x ** 2).",
    "ns": " For a natural spline, write cr(x, df=4, constraints='center').",
    "diff": " For a difference, write I(x - lag(x)).",
    "offset": " For an offset, subtract it from the response, as in I(y - x).",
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


def _patsy_names() -> dict[str, Any]:
    import patsy.builtins

    return {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def _as_variable(column: pd.Series, *, in_arithmetic: bool = False) -> pd.Series:
    """Return a column in a type that patsy accepts, indexed by position.

    Arithmetic is done in floats: whole numbers overflow in silence, and NumPy's True + True is True.
    """
    column = column.reset_index(drop=True)
    if not numeric_flags(column.to_frame())[0]:
        return column
    if not in_arithmetic and not column.hasnans:
        if column.dtype.kind == "b":
            return column.astype(bool)
        if column.dtype.kind in "iu":
            return column.astype(np.uint64 if int(column.to_numpy().max(initial=0)) >> 63 else np.int64)
    return pd.Series(to_floats(column.to_frame(), "term")[:, 0])


class _TimeCalls(ast.NodeTransformer):
    """Replaces each lag() and trend() by a variable, which is computed before any row is dropped."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        self.calls: dict[str, str] = {}  # variable -> code, innermost first

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if not (isinstance(node.func, ast.Name) and node.func.id in ("lag", "trend")):
            return node
        code = ast.unparse(node)
        name = next((key for key, known in self.calls.items() if known == code), None)
        name = name or self.formula.alias(self.formula.display(code))
        self.calls[name] = code
        return ast.Name(name, ast.Load())


class Terms:
    """A list of terms, which learns its categories and transforms from one frame and applies them to others.

    Attributes
    ----------
    sources : the column behind each name that the terms read.
    """

    def __init__(
        self,
        terms: list[Term],
        formula: Formula,
        frame: pd.DataFrame,
        namespace: Mapping[str, Any],
        clock: Clock,
    ) -> None:
        self.formula, self.clock = formula, clock
        self.sources: dict[str, Any] = {}
        self.namespace: dict[str, Any] = {}
        self._operands: set[str] = set()
        for factor in dict.fromkeys(factor for term in terms for factor in term):
            self._resolve(ast.parse(factor, mode="eval"), frame, namespace)
        rewriter = _TimeCalls(formula)
        self.terms = [tuple(ast.unparse(rewriter.visit(ast.parse(f, mode="eval"))) for f in t) for t in terms]
        self.time_calls = rewriter.calls
        self._training = pd.DataFrame()
        self._design: Any = None

    def _resolve(self, tree: ast.Expression, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        values, called = free_names(tree)
        self._operands |= operands(tree)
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

    def variables(
        self, frame: pd.DataFrame, labels: pd.Index, *, new: bool = False
    ) -> tuple[dict[str, pd.Series], int]:
        """Return what the terms read, on every row, and how many first rows a lag leaves undefined."""
        found = {
            name: _as_variable(frame[column], in_arithmetic=name in self._operands)
            for name, column in self.sources.items()
        }
        reach: dict[str, int] = {}
        steps: list[int] = []

        def lag(x: Any, k: int = 1) -> pd.Series:
            steps.append(check_value("The k of lag(x, k)", k, PositiveInt))
            if np.ndim(x) != 1:
                raise ValueError("lag(x, k) takes one column. For a category, write C(lag(x, k)).")
            return _as_variable(pd.Series(x).shift(steps[-1]))

        def trend(unit: str | None = None) -> pd.Series:
            return pd.Series(self.clock.elapsed(labels, unit, new=new))

        for name, code in self.time_calls.items():
            steps.clear()
            scope = {"I": lambda x: x, **self.namespace, **found, "lag": lag, "trend": trend}
            try:
                with np.errstate(all="ignore"):
                    found[name] = eval(code, scope)
            except (TypeError, NameError, AttributeError) as error:
                raise ValueError(f"Cannot evaluate {self.formula.display(code)}: {error}.") from error
            reach[name] = sum(steps) + max((reach[inner] for inner in reach if inner in code), default=0)
        read = {name for term in self.terms for f in term for name in free_names(ast.parse(f))[0]}
        return {name: values for name, values in found.items() if name in read}, max(
            reach.values(), default=0
        )

    def gaps(
        self, variables: Mapping[str, pd.Series], labels: pd.Index, skip: int
    ) -> tuple[Bools, list[Any]]:
        """Return the rows after the first `skip` in which a variable is missing, and which variables are."""
        rows, names = np.zeros(len(labels), dtype=bool), []
        for name, values in variables.items():
            if values.dtype.kind == "f":
                gaps_in(values.to_numpy()[:, None], [self.formula.display(name)], labels)
            absent = values.isna().to_numpy()[skip:]
            if absent.any():
                rows[skip:] |= absent
                names.append(self.formula.display(name))
        return rows, names

    @staticmethod
    def _on_rows(variables: Mapping[str, pd.Series], rows: Bools) -> pd.DataFrame:
        frame = pd.DataFrame({name: values[rows] for name, values in variables.items()}, np.flatnonzero(rows))
        return frame.astype({name: object for name, values in variables.items() if values.dtype.kind == "O"})

    def _patsy(self, build: Any) -> Any:
        import patsy

        try:
            with np.errstate(all="ignore"):
                return build(patsy)
        except patsy.PatsyError as error:
            term = getattr(error.origin, "code", None)
            message = f"Cannot build {term or 'the terms of the formula'}: {error.message}"
            raise ValueError(self.formula.display(message)) from error

    def _learn(self, patsy: Any) -> Any:
        terms = [
            patsy.Term([patsy.EvalFactor(f, patsy.Origin(f, 0, len(f))) for f in term]) for term in self.terms
        ]
        environment = patsy.EvalEnvironment([self.namespace])
        info = patsy.design_matrix_builders([terms], lambda: iter([self._training]), environment)[0]
        return info, [info.term_slices[term] for term in terms]

    def learn(self, variables: Mapping[str, pd.Series], rows: Bools) -> list[list[str]]:
        """Fix the categories and transforms from the given rows. Return each term's column names."""
        self._training = self._on_rows(variables, rows)
        for name, values in variables.items():
            if isinstance(values.dtype, pd.CategoricalDtype):
                # The user's order of levels sets the reference; a level that never occurs gets no column.
                self._training[name] = values[rows].cat.remove_unused_categories()
        info, slices = self._design = self._patsy(self._learn)
        return [[self.formula.display(name) for name in info.column_names[part]] for part in slices]

    def has_categories(self) -> bool:
        return any(factor.type == "categorical" for factor in self._design[0].factor_infos.values())

    def evaluate(self, variables: Mapping[str, pd.Series], rows: Bools) -> list[Floats]:
        """Return each term's columns, with NaN outside `rows` and wherever the term is undefined."""
        info, slices = self._design = self._design or self._patsy(self._learn)
        matrix = np.full((len(rows), len(info.column_names)), np.nan)
        frame = self._on_rows(variables, rows)
        if len(frame):
            # An undefined value stays as NaN in its own column, so that the warning can name the term.
            matrix[rows] = self._patsy(
                lambda patsy: patsy.build_design_matrices(
                    [info], frame, NA_action=patsy.NAAction(NA_types=[])
                )[0]
            )
        return [matrix[:, part] for part in slices]

    def __getstate__(self) -> dict[str, Any]:
        # Neither patsy's design nor a module can be pickled. The design is learnt again on first use.
        modules = {k: v.__name__ for k, v in self.namespace.items() if isinstance(v, types.ModuleType)}
        others = {k: v for k, v in self.namespace.items() if k not in modules}
        return {**self.__dict__, "_design": None, "namespace": (modules, others)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules, others = state["namespace"]
        namespace = {**others, **{name: importlib.import_module(module) for name, module in modules.items()}}
        self.__dict__.update(state, namespace=namespace)
