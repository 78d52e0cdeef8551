"""Respells the code in a message for users of the R package, and leaves its prose and quoted names alone.

Values and arguments are translated by rule. Only the names of things need the two tables below.
"""

import ast
import math
import re
from typing import Any

# Python's name for a thing, and R's.
_NAMES = {
    "C": "factor",
    "detect": "detect_changes",
    "fit": "detect_changes",
    "model.fit": "detect_changes",
    "model.test": "test_change",
    "pd.to_numeric": "as.numeric",
    "pd.to_datetime": "as.Date",
    "detect_by": "detect_changes(by = ...)",
    "GLMChange": "a model with a family",
    "from_formula": "detect_changes",
    "DataFrame": "data frame",
    "FusedLasso": 'model = "fused"',
}
# A result's members that R reaches in another way than by `fit$name`.
_MEMBERS = {
    "params": "coef(fit)",
    "fittedvalues": "fitted(fit)",
    "resid": "residuals(fit)",
    "llf": "logLik(fit)",
    "bic": "BIC(fit)",
    "aic": "AIC(fit)",
    "bse": "fit$std.errors",
    "changepoints": "fit$breakpoints",
    "intervals": "confint(fit)",
    "summary": "summary(fit)",
    "plot": "plot(fit)",
    "predict": "predict(fit)",
}
_CONSTANTS = {"True": "TRUE", "False": "FALSE", "None": "NULL"}
_TEXT = r"""(?<![\w)\]])(?:'[^'\n]*'|"[^"\n]*")(?!\w)"""
_TOKEN = re.compile(
    rf"""(?P<text>{_TEXT})
    | (?P<flag>\ \(--[a-z][^)]*\))
    | (?P<argument>\b[A-Za-z_]\w*)=(?!=)
    | (?<=[\w)])\[(?P<key>'[^']*'|"[^"]*")\]
    | (?P<bracket>(?<![\w)\]])[\[{{(])
    | \bresult\.(?P<member>[a-z_]+)(?:\(\))?
    | (?P<name>\b[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)
    | (?P<power>\ ?\*\*\ ?)""",
    re.VERBOSE,
)
_SCALAR = re.compile(r"""'[^'\n]*'|"[^"\n]*"|(?:True|False|None)\b""")
_LONGEST_LITERAL = 400
_TWO_COUNTS = re.compile(r"(?<=['\"])successes \+ failures(?= ~)")


def r_value(value: Any) -> str:
    """Return the R code for a plain Python value."""
    if value is None or isinstance(value, bool):
        return _CONSTANTS[str(value)]
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, dict):
        names = (key if str(key).isidentifier() else f"`{key}`" for key in value)
        return f"list({', '.join(f'{n} = {r_value(v)}' for n, v in zip(names, value.values(), strict=True))})"
    if isinstance(value, list | tuple | set):
        # c() would turn c(7, "1D") into text.
        kinds = {float if type(item) is int else type(item) for item in value}
        function = "c" if len(kinds) == 1 and kinds <= {float, str, bool} else "list"
        return f"{function}({', '.join(map(r_value, value))})"
    if isinstance(value, float) and math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return repr(value).removesuffix(".0")


def _literal_at(text: str, start: int, *, argument: bool) -> tuple[str, int] | None:
    """Return the R code for the Python value that starts here, and where it ends."""
    if scalar := _SCALAR.match(text, start):
        ends = [scalar.end()]
    elif closing := {"[": "]", "{": "}", "(": ")"}.get(text[start : start + 1]):
        ends = [i + 1 for i in range(start, min(len(text), start + _LONGEST_LITERAL)) if text[i] == closing]
    else:
        return None
    for end in ends:
        code = text[start:end]
        try:
            value = ast.literal_eval(code)
        except (ValueError, SyntaxError, TypeError):
            continue
        # In prose, (1,200) is an aside and not a tuple.
        if code[0] == "(" and not argument and not (isinstance(value, tuple) and re.search("['\"]", code)):
            return None
        return r_value(value), end
    return None


def _name(name: str, before: str, after: str) -> str:
    if name in _CONSTANTS:
        starts_sentence = re.search(r"(?:^|[.?!] )$", before) and re.match(r" (?!or\b)[a-z]", after)
        return name if starts_sentence else _CONSTANTS[name]
    if name == "fix" and after.startswith("("):
        return "detect_changes"
    if family := re.fullmatch(r"([A-Z][a-z]+)Change", name):
        return f'model = "{family[1].lower()}"'
    called = after.startswith("(")
    # These are also words of English, or a column's name.
    if name in ("C", "fit", "detect") and not called:
        return name
    return _NAMES.get(name, name.removeprefix("np.") if called else name)


def in_r_spelling(message: str) -> str:
    """Return `message` with its Python, such as `period=[7, 365]` or `result.params`, written as R."""
    pieces, at, message = [], 0, _TWO_COUNTS.sub("cbind(successes, failures)", message)
    while match := _TOKEN.search(message, at):
        kind, found, end = match.lastgroup, match[0], match.end()
        if kind == "text" and "~" in found:
            found = found[0] + in_r_spelling(found[1:-1]) + found[-1]
        elif kind == "flag":
            found = ""
        elif kind == "argument":
            value, end = _literal_at(message, end, argument=True) or ("", end)
            if match["argument"] == "fixed" and value.startswith('"'):
                value = "~ " + in_r_spelling(value[1:-1])
            # A name alone, as in "pass time= with", is followed by prose.
            alone = not value and re.match(r"[\s.,;]*(?:\s|$)", message[end:])
            found = f"{match['argument']} ={'' if alone else ' '}{value}"
        elif kind == "key":
            key = match["key"][1:-1]
            found = f"${key}" if key.isidentifier() else f"$`{key}`"
        elif kind == "bracket":
            found, end = _literal_at(message, match.start(), argument=False) or (found, end)
        elif kind == "member":
            found = _MEMBERS.get(match["member"], f"fit${match['member']}")
        elif kind == "name":
            found = _name(found, message[: match.start()], message[end:])
        elif kind == "power":
            found = "^"
        pieces += [message[at : match.start()], found]
        at = end
    return "".join(pieces) + message[at:]
