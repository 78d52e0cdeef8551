"""Splits a formula into its summands, so that `.` and plain columns never reach patsy."""

import ast
import builtins
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any

_PACKAGE = str(Path(__file__).parent.parent)
_TEXT = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_QUOTED_NAME = re.compile(rf"`([^`]*)`|\bQ\(\s*({_TEXT})\s*\)|{_TEXT}")
_STAND_IN = re.compile(r"_cps\d+_")
_TOKEN = re.compile(rf"{_TEXT}|(?<![\w.])\d+\.?\d*[eE][+-]\d+|\w+|\S")

Summand = tuple[bool, str]  # whether it is added, and its code


class Formula:
    """A formula in which each quoted column name has given way to a stand-in identifier.

    A column's name thus never becomes code, whatever it holds.
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise ValueError(
                f"The formula comes first, as text such as 'y ~ 1'; got a {type(text).__name__}."
            )
        self.text = text
        self.columns: dict[str, Any] = {}  # stand-in -> column
        self.shown: dict[str, str] = {}  # stand-in -> how results name it
        sides = _split(_QUOTED_NAME.sub(self._replace_quoted, text), "~", text)
        if len(sides) != 2 or not all(code for _, code in sides):
            raise ValueError(f"A formula reads 'response ~ terms', such as 'y ~ 1' or 'y ~ x'; got {text!r}.")
        self.left, self.right = (self._summands(code) for _, code in sides)

    def _replace_quoted(self, match: re.Match[str]) -> str:
        if match[1] is None and match[2] is None:
            return match[0]
        return self.stand_in(match[1] if match[1] is not None else ast.literal_eval(match[2]))

    def stand_in(self, column: Any) -> str:
        """Return the identifier that stands for `column`."""
        name = next((key for key, known in self.columns.items() if known == column), None)
        name = name or self.alias(str(column))
        self.columns[name] = column
        return name

    def alias(self, shown: str) -> str:
        """Return a new identifier that results will show as `shown`."""
        name = f"_cps{len(self.shown)}_"
        self.shown[name] = shown
        return name

    def display(self, code: str) -> str:
        return _STAND_IN.sub(lambda match: self.shown.get(match[0], match[0]), code)

    def _summands(self, code: str, added: bool = True) -> list[Summand]:
        summands = []
        for place, (sign, part) in enumerate(_split(code, "+-", self.text)):
            if not part and place > 0:
                raise ValueError(f"A term is missing after {sign!r} in the formula {self.text!r}.")
            is_added = added == (sign != "-")
            if _is_bracketed(part):
                summands += self._summands(part[1:-1], is_added)
            elif part:
                summands.append((is_added, part))
        return summands


def _depths(code: str) -> Iterator[tuple[re.Match[str], int]]:
    depth = 0
    for token in _TOKEN.finditer(code):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        yield token, depth


def _is_bracketed(code: str) -> bool:
    return code.startswith("(") and [depth for _, depth in _depths(code)].count(0) == 1


def _split(code: str, separators: str, text: str) -> list[tuple[str, str]]:
    """Cut at the separators that lie outside brackets. Each part comes with the one before it."""
    parts, start, sign, depth = [], 0, "", 0
    for token, depth in _depths(code):
        if depth < 0:
            break
        if depth == 0 and len(token[0]) == 1 and token[0] in separators:
            parts.append((sign, code[start : token.start()].strip()))
            start, sign = token.end(), token[0]
    if depth:
        raise ValueError(f"The brackets of the formula {text!r} do not match.")
    return [*parts, (sign, code[start:].strip())]


def caller_names(formula: str) -> dict[str, Any]:
    """Return the user's own functions and constants that a formula may mention."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    if frame is None or not isinstance(formula, str):
        return {}
    words = set(re.findall(r"[^\W\d]\w*", formula))
    return {
        word: scope[word] for scope in (frame.f_globals, frame.f_locals) for word in words if word in scope
    }


def free_names(tree: ast.AST) -> tuple[list[str], set[str]]:
    """Return the names that an expression reads as values, and those that it calls."""
    called = {id(n.func) for n in ast.walk(tree) if isinstance(n, ast.Call)}
    nodes = [n for n in ast.walk(tree) if isinstance(n, ast.Name)]
    bound = {n.id for n in nodes if not isinstance(n.ctx, ast.Load)}
    bound |= {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}
    values = [n.id for n in nodes if id(n) not in called and n.id not in bound]
    return list(dict.fromkeys(values)), {n.id for n in nodes if id(n) in called} - bound - set(vars(builtins))
