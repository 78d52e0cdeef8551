"""Splits a formula into its summands, so that `.` and plain columns never reach patsy."""

import ast
import builtins
import re
from collections.abc import Collection, Iterator
from typing import Any

from cpstats.exceptions import users_frame

_TEXT = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_QUOTED_NAME = re.compile(rf"`([^`]*)`|\bQ\(\s*({_TEXT})\s*\)|{_TEXT}|(?<![\w.])([^\W\d]\w*(?:\.\w+)+)")
_STAND_IN = re.compile(r"_cps\d+_")
_TOKEN = re.compile(rf"{_TEXT}|(?<![\w.])\d+\.?\d*[eE][+-]\d+|\w+|\S")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_OPERATORS = frozenset("+-*/%@<>=&")

Summand = tuple[bool, str]  # whether it is added, and its code


class Formula:
    """A formula in which each quoted column name has given way to a stand-in identifier.

    A column's name thus never becomes code, whatever it holds. `names` are the frame's columns.
    `fixed` holds further terms, written as on the right of a formula.
    """

    def __init__(self, text: str, names: Collection[Any] = (), fixed: Any = None) -> None:
        if not isinstance(text, str):
            raise ValueError(
                f"The formula comes first, as text such as 'y ~ 1'; got a {type(text).__name__}."
            )
        self.text = text
        self.columns: dict[str, Any] = {}  # stand-in -> column
        self.shown: dict[str, str] = {}  # stand-in -> how results name it
        self.stand_ins: dict[Any, str] = {}  # column -> stand-in
        # Backticks reach a name that is not text by its spelling, unless a text name is spelt alike.
        self._spelt = {str(name): name for name in sorted(names, key=lambda name: isinstance(name, str))}
        code = _QUOTED_NAME.sub(self._replace_quoted, text)
        _refuse_r_operators(code)
        sides = _split(code, "~", text)
        if len(sides) != 2 or not all(code for _, code in sides):
            raise ValueError(f"A formula reads 'response ~ terms', such as 'y ~ 1' or 'y ~ x'; got {text!r}.")
        self.left, self.right = self._responses(sides[0][1]), self._summands(sides[1][1])
        self.fixed: list[Summand] = []
        if fixed is not None:
            more = self._fixed_code(fixed)
            self.fixed, code = self._summands(more), f"{code} {more}"
        self.words = {self.columns.get(token[0], token[0]) for token in _TOKEN.finditer(code)}

    def _fixed_code(self, fixed: Any) -> str:
        if isinstance(fixed, list | tuple) and all(isinstance(term, str) for term in fixed):
            fixed = " + ".join(self.stand_in(self._spelt[t]) if t in self._spelt else t for t in fixed)
        code = _QUOTED_NAME.sub(self._replace_quoted, fixed).lstrip("~ ") if isinstance(fixed, str) else ""
        if not code or len(_split(code, "~", fixed)) > 1:
            got = repr(fixed) if isinstance(fixed, str) else f"a {type(fixed).__name__}"
            raise ValueError(f"fixed must be terms, as on the right of a formula: 'x + C(month)'; got {got}.")
        _refuse_r_operators(code)
        return code

    def _replace_quoted(self, match: re.Match[str]) -> str:
        backticked, quoted, dotted = match.groups()
        if backticked is None and quoted is None and dotted not in self._spelt:
            return match[0]
        # R's names, such as Sepal.Length, need no quotes.
        try:
            name = ast.literal_eval(quoted) if quoted else dotted or backticked
        except SyntaxError:
            raise ValueError(f"Cannot read the name in {match[0]}. Put it in backticks instead.") from None
        return self.stand_in(self._spelt.get(name, name))

    def stand_in(self, column: Any) -> str:
        """Return the identifier that stands for `column`."""
        if column not in self.stand_ins:
            name = self.stand_ins[column] = self.alias(str(column))
            self.columns[name] = column
        return self.stand_ins[column]

    def alias(self, shown: str) -> str:
        """Return a new identifier that results will show as `shown`."""
        name = f"_cps{len(self.shown)}_"
        self.shown[name] = shown
        return name

    def display(self, code: str) -> str:
        return _STAND_IN.sub(lambda match: self.shown.get(match[0], match[0]), code)

    def _signed(self, code: str) -> list[Summand]:
        """Cut at each + and -, with whether it adds. A second sign is the term's own, as in `x + -1`."""
        parts = []
        for place, (sign, part) in enumerate(_split(code, "+-", self.text)):
            term = part.lstrip("+- \t\n")
            if not term and (place > 0 or part):
                raise ValueError(f"A term is missing after {sign!r} in the formula {self.text!r}.")
            signs = sign + part[: len(part) - len(term)]
            if term:
                parts.append((signs.count("-") % 2 == 0, term))
        return parts

    def _responses(self, code: str) -> list[Summand]:
        """Read the left side: + lists responses, - takes columns out of a `.`, and the rest is computed."""
        if is_bracketed(code):
            return self._responses(code[1:-1].strip())
        parts = self._signed(code)
        if self._has_dot(code):
            summands = self._summands(code)
            for added, term in summands:
                if _is_arithmetic(term) or not (added or term.isidentifier()):
                    raise ValueError(
                        f"Cannot read {self.display(term)!r} beside a '.' on the left, where + adds a "
                        "response and - takes out a column. Put arithmetic in I(), as in '. + I(a - b) ~ 1'."
                    )
            return summands
        named = [added for added, term in parts if not _NUMBER.fullmatch(term)]
        if not any(named[1:]):
            return [(True, code)]
        if len(named) < len(parts) or not all(named) or any(_is_arithmetic(term) for _, term in parts):
            raise ValueError(
                f"On the left of a formula + lists responses, so {self.display(code)!r} could be one "
                f"response or several. For one, write I({self.display(code)}). For several, put each "
                "computed one in I(), as in 'a + I(b - c) ~ 1'."
            )
        return [summand for _, term in parts for summand in self._responses(term)]

    def _has_dot(self, code: str) -> bool:
        terms = [term for _, term in self._signed(code)]
        return any(self._has_dot(term[1:-1]) if is_bracketed(term) else term == "." for term in terms)

    def _summands(self, code: str, added: bool = True) -> list[Summand]:
        summands: list[Summand] = []
        for plus, part in self._signed(code):
            is_added = added == plus
            if is_bracketed(part):
                inner = self._summands(part[1:-1], is_added)
                # A removal acts within its own brackets, which patsy sees to where it can read them.
                removes = any(sense != is_added for sense, _ in inner)
                readable = not any(term in (".", "0", "1") for _, term in inner)
                earlier = {(False, term) for sense, term in summands if sense and is_added}
                inner = [summand for summand in inner if summand not in earlier]
                summands += [(is_added, part)] if removes and readable else inner
            else:
                summands.append((is_added, part))
        return summands


def _refuse_r_operators(code: str) -> None:
    """Refuse what R would read in one way and Python in another."""
    for token, depth in _depths(code):
        if token[0] == "^":
            raise ValueError("In Python ^ is not a power. Write **, as in I(x ** 2) or (a + b) ** 2.")
        if token[0] == "|" and depth == 0:
            raise ValueError("A formula takes no '|'. To fit each group by itself, use detect_by (--by).")
    if re.search(r"\bas\.factor\(", code):
        raise ValueError("Unknown function 'as.factor' in the formula. For a category, write C(x).")


def _depths(code: str) -> Iterator[tuple[re.Match[str], int]]:
    depth = 0
    for token in _TOKEN.finditer(code):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        yield token, depth


def is_bracketed(code: str) -> bool:
    return code.startswith("(") and [depth for _, depth in _depths(code)].count(0) == 1


def _is_arithmetic(code: str) -> bool:
    return any(depth == 0 and token[0] in _OPERATORS for token, depth in _depths(code))


def _split(code: str, separators: str, text: str) -> list[tuple[str, str]]:
    """Cut at the separators that lie outside brackets. Each part comes with the one before it."""
    parts, start, sign, depth, previous = [], 0, "", 0, ""
    for token, depth in _depths(code):
        if depth < 0:
            break
        is_unary = token[0] in ("+", "-") and previous in _OPERATORS
        if depth == 0 and len(token[0]) == 1 and token[0] in separators and not is_unary:
            parts.append((sign, code[start : token.start()].strip()))
            start, sign = token.end(), token[0]
        previous = token[0]
    if depth:
        raise ValueError(f"The brackets of the formula {text!r} do not match.")
    return [*parts, (sign, code[start:].strip())]


def caller_names(formula: str, fixed: Any = None) -> dict[str, Any]:
    """Return the user's own functions and constants that a formula and its `fixed` terms may mention."""
    frame, _ = users_frame()
    if frame is None or not isinstance(formula, str):
        return {}
    words = set(re.findall(r"[^\W\d]\w*", f"{formula} {'' if fixed is None else fixed}"))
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
