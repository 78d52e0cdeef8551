"""Evaluates a factor's code on every row, one operation at a time, so that a gap costs only its own rows.

NumPy and pandas lose track of gaps: NaN > 0 is False, and one NaN spoils a median or a spline's knots.
Here the result of an operation is missing wherever one of its inputs is, as in R.
"""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from cpstats.core.options import PositiveInt, check_value
from cpstats.core.typing import Bools, Floats
from cpstats.data.columns import gaps_in, numeric_flags, to_floats
from cpstats.data.syntax import free_names

# Functions and methods that move values between rows or deal with gaps, and so have the last word on them.
_GAP_AWARE = {
    *("lag", "shift", "roll", "C", "I", "isna", "isnull", "notna", "notnull", "isnan", "isfinite"),
    *("fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num", "fmax", "fmin"),
}
_CHOICES = ("where", "mask")
_ACCESSORS = ("dt", "str", "cat")
_ARITHMETIC = ast.Add | ast.Sub | ast.Mult | ast.Pow | ast.Div | ast.USub
_OWN_SCOPE = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
_PACKAGING = ast.List | ast.Tuple | ast.Dict | ast.Set | ast.Starred | ast.Slice | ast.keyword
_ROW_COUNT = re.compile(r"len\(.*\)|.*\.(size|shape\[0\])")


def as_variable(column: pd.Series) -> pd.Series:
    """Return a column in one of a few types. A gap leaves booleans and whole numbers as what they are."""
    content = types.infer_dtype(column.dropna()) if types.is_object_dtype(column) else ""
    if content in ("date", "datetime") or (
        isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM"
    ):
        return pd.Series(column.tolist(), column.index).pipe(
            pd.to_timedelta if column.dtype.kind == "m" else pd.to_datetime
        )
    if content == "period":
        return column.infer_objects()
    if not numeric_flags(column.to_frame())[0]:
        return column
    if column.dtype.kind == "b" or content == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if column.dtype.kind in "iu" or content == "integer":
        present = column.dropna()
        if not len(present) or (int(present.min()) >= -(2**63) and int(present.max()) < 2**63):
            return column.astype("Int64" if column.hasnans else np.int64)
    return pd.Series(to_floats(column.to_frame(), "term")[:, 0], column.index)


def has_rows(value: Any, n: int) -> bool:
    arrays = pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray | np.ndarray
    return isinstance(value, arrays) and value.ndim in (1, 2) and len(value) == n


def gaps_of(value: Any) -> Bools:
    gaps = np.asarray(pd.isna(value))
    return gaps if gaps.ndim == 1 else np.asarray(gaps.any(axis=1))


def _spread(value: Any, defined: Bools) -> pd.Series | pd.DataFrame:
    """Return the values of the `defined` rows among all rows, with gaps in the others."""
    table = (pd.Series if value.ndim == 1 else pd.DataFrame)(value).set_axis(np.flatnonzero(defined))
    if table.ndim == 1 and table.dtype.kind in "biu":
        table = table.astype("boolean" if table.dtype.kind == "b" else "Int64")
    return table.reindex(pd.RangeIndex(len(defined)))


def _is_number(value: Any) -> bool:
    return types.is_numeric_dtype(getattr(value, "dtype", type(value)))


def _in_floats(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return pd.Series(value.to_numpy(dtype=float, na_value=np.nan), value.index)
    return value.astype(float) if isinstance(value, np.ndarray | np.generic) else value


def _is_void(value: Any) -> bool:
    return bool(np.size(value)) and bool(np.all(pd.isna(value)))


def _called(node: ast.expr) -> str:
    if not isinstance(node, ast.Call):
        return ""
    return str(getattr(node.func, "id", getattr(node.func, "attr", "")))


class _Operation(ast.NodeTransformer):
    """The outermost operation of an expression, as a function of the parts that depend on the data."""

    def __init__(self, code: str, depends: Callable[[ast.AST], bool]) -> None:
        self.inputs: list[str] = []
        self.accessor = ""
        self._depends = depends
        self.node = ast.parse(code, mode="eval").body
        if not isinstance(self.node, _OWN_SCOPE):
            self.generic_visit(self.node)

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, _OWN_SCOPE) or not self._depends(node):
            return node
        if isinstance(node, ast.Attribute) and node.attr in _ACCESSORS:
            self.accessor = node.attr
        elif node is getattr(self.node, "func", None):
            if isinstance(node, ast.Name):
                return node
        elif isinstance(node, ast.expr) and not isinstance(node, _PACKAGING):
            self.inputs.append(ast.unparse(node))
            return ast.Name(f"_input{len(self.inputs) - 1}_", ast.Load())
        return self.generic_visit(node)

    def run(self, scope: Mapping[str, Any], values: list[Any]) -> Any:
        return eval(ast.unparse(self.node), {**scope, **{f"_input{j}_": v for j, v in enumerate(values)}})


class Evaluator:
    """Evaluates code on the rows of one frame.

    `memory` holds what the original rows taught: the state of each transform such as `center`, and each
    single value such as `x.mean()`. It is filled if empty, and else applied to these rows.
    """

    def __init__(
        self,
        variables: Mapping[str, pd.Series],
        functions: Mapping[str, Any],
        labels: pd.Index,
        trend: Callable[..., Floats],
        memory: dict[str, Any],
        display: Callable[[str], str],
    ) -> None:
        self.variables, self.labels, self.memory, self.display = variables, labels, memory, display
        self.n, self._steps = len(labels), 0
        own = {"lag": self._lag, "trend": lambda unit=None: pd.Series(trend(unit))}
        self._functions = {**functions, **own}
        self.scope = {**self._functions, **variables}

    def _lag(self, x: Any, k: int = 1) -> pd.Series:
        self._steps = check_value("The k of lag(x, k)", k, PositiveInt)
        if np.ndim(x) != 1:
            raise ValueError("lag(x, k) takes one column. For a category, write C(lag(x, k))")
        return _spread(pd.Series(x).iloc[: -self._steps], np.arange(self.n) >= self._steps)

    def _depends(self, node: ast.AST) -> bool:
        values, called = free_names(node)
        return "trend" in called or any(name in self.variables for name in values)

    def evaluate(self, code: str) -> tuple[Any, int]:
        """Return the value of `code`, and how many rows back its lags reach."""
        if code in self.variables:
            return self.variables[code], 0
        if code in self.memory and types.is_scalar(self.memory[code]):
            return self.memory[code], 0
        operation = _Operation(code, self._depends)
        inputs = [self.evaluate(part) for part in operation.inputs]
        self._steps = 0
        value = self._apply(code, operation, [value for value, _ in inputs])
        if types.is_scalar(value) and inputs and not _ROW_COUNT.fullmatch(code):
            self.memory[code] = value
        reach = self._steps + max((reach for _, reach in inputs), default=0)
        return as_variable(value) if isinstance(value, pd.Series) else value, reach

    def _apply(self, code: str, operation: _Operation, values: list[Any]) -> Any:
        node, name = operation.node, _called(operation.node)
        scope = {**self.scope, name: self._functions[name]} if name in self._functions else self.scope
        operator = getattr(node, "op", None)
        if isinstance(operator, _ARITHMETIC) and all(map(_is_number, values)):
            # Whole numbers overflow in silence, and NumPy's True + True is True.
            values = [_in_floats(value) for value in values]
        if operation.accessor == "dt" and types.infer_dtype(values[0]) == "string":
            from cpstats.io.dates import parse_times

            values[0] = parse_times(values[0])
        if name in _GAP_AWARE or isinstance(operator, ast.BitAnd | ast.BitOr):
            return operation.run(scope, values)
        rows = [has_rows(value, self.n) for value in values]
        defined = np.ones(self.n, dtype=bool)
        for value, is_rows in zip(values, rows, strict=True):
            # Of a choice, only the condition must be known: the branch that is taken brings its own gaps.
            if is_rows and (name not in _CHOICES or types.is_bool_dtype(value)):
                defined &= ~gaps_of(value)

        def on_defined_rows(scope: Mapping[str, Any]) -> Any:
            if not defined.any():
                return pd.Series(np.full(self.n, np.nan))
            parts = [
                (as_variable(value[defined]) if isinstance(value, pd.Series) else value[defined])
                if cut
                else value
                for value, cut in zip(values, rows, strict=True)
            ]
            result = operation.run(scope, parts)
            return _spread(result, defined) if has_rows(result, int(defined.sum())) else result

        if isinstance(node, ast.Call) and not any("_input" in n for n in free_names(node.func)[0]):
            function = eval(ast.unparse(node.func), dict(scope))
            if transform := getattr(function, "__patsy_stateful_transform__", None):
                node.func = ast.Name("_learnt_", ast.Load())
                return on_defined_rows({**scope, "_learnt_": self._learnt(code, transform, defined)})
        if defined.all():
            return operation.run(scope, values)
        if operation.accessor:
            return on_defined_rows(scope)
        try:
            result = operation.run(scope, values)
        except (ValueError, TypeError, AttributeError, LookupError):
            return on_defined_rows(scope)
        if defined.any() and _is_void(result):
            return on_defined_rows(scope)
        return _spread(result[defined], defined) if has_rows(result, self.n) else result

    def _learnt(self, code: str, transform: Callable[[], Any], defined: Bools) -> Callable[..., Any]:
        """Return one of patsy's stateful transforms as a function that learns on its first use."""

        def apply(*arguments: Any, **options: Any) -> Any:
            arguments = (_in_floats(arguments[0]), *arguments[1:])
            first = np.asarray(arguments[0], dtype=float).reshape(int(defined.sum()), -1)
            gaps_in(first, [self.display(code)] * first.shape[1], self.labels[defined])
            if code not in self.memory:
                state = transform()
                state.memorize_chunk(*arguments, **options)
                state.memorize_finish()
                self.memory[code] = state
            return self.memory[code].transform(*arguments, **options)

        return apply
