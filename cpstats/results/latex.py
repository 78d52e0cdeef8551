"""Writes any text as LaTeX that pdflatex compiles without further packages."""

import unicodedata

_OPERATORS = {
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "±": r"\pm", "×": r"\times", "÷": r"\div"},
    **{"·": r"\cdot", "√": r"\surd", "∞": r"\infty", "‖": r"\|", "→": r"\to", "←": r"\gets"},
    **{"<": "<", ">": ">", "|": "|", "−": "-", "°": r"{}^\circ"},
}
_GREEK = {
    letter: "\\" + (str.lower if letter.islower() else str.title)(unicodedata.name(letter).split()[-1])
    for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΥΦΨΩ"
}
_MATHS = {**_OPERATORS, **_GREEK, "λ": r"\lambda", "Λ": r"\Lambda", "ς": r"\varsigma", "ο": "o"}
_LETTERS = {
    **{"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"},
    **{"ı": "i", "£": "pounds", "§": "S", "€": "texteuro"},
}
_TEXT = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: f"${code}$" for symbol, code in _MATHS.items()},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''"},
    **{symbol: f"\\{name}{{}}" for symbol, name in _LETTERS.items()},
    **{"\N{FRACTION SLASH}": "/", "\N{HYPHEN}": "-"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def _symbol(symbol: str) -> str:
    if symbol in _TEXT:
        return _TEXT[symbol]
    if symbol.isspace():
        return " "
    if symbol.isascii() and symbol.isprintable():
        return symbol
    letter, *marks = list(unicodedata.normalize("NFD", symbol))
    if marks and letter.isascii() and letter.isalpha() and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
        return letter
    plain = unicodedata.normalize("NFKC", symbol)
    if plain == symbol:
        # The standard fonts lack it. Its number at least keeps different names apart.
        return f"{{[}}U+{ord(symbol):04X}{{]}}"
    script = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
    return f"{script.get(unicodedata.decomposition(symbol).split()[0], '')}{{{to_latex(plain)}}}"


def to_latex(text: str) -> str:
    """Return ASCII source that prints `text`."""
    return "".join(map(_symbol, unicodedata.normalize("NFC", text)))
