"""The command line's grammar. It imports nothing heavy, so that `--help` is instant."""

import argparse
import ast
import re
import sys
from typing import Any, NoReturn

from cpstats._version import __version__

_EXAMPLES = """examples:
  cpstats detect nile.csv "volume ~ 1" --time year --plot nile.png
  cpstats detect sales.xlsx "units ~ price" --time month --by shop --report sales.html
  cpstats detect - ". ~ 1" --model covariance --method dcdp --n-changes 2 --json < returns.tsv
  cpstats detect worldbank.csv "gdp ~ 1" --wide year,gdp --time year --by "Country Name"
  cpstats detect readings/ "load ~ 1" --time hour --by meter --scheduler tcp://127.0.0.1:8786 --json
  cpstats detect ward.csv "cases ~ 1" --time month --family poisson --exposure beds --first-after 2019-07
  cpstats test nile.csv "volume ~ 1" --time year --method supf

A formula is code: never take one from an untrusted source."""
READER_OPTIONS = (
    "sep",
    "decimal",
    "encoding",
    "header",
    "names",
    "na_values",
    "dayfirst",
    "date_format",
    "sheet",
    "skip",
    "wide",
)


class _MoreTerms(argparse.Action):
    """Adds a repeated flag's terms to the earlier ones."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, values if earlier is None else f"{earlier} + {values}")


def _hint(message: str) -> str:
    """Return our flag for the first one in the message that is R's."""
    from cpstats.core.options import IN_PLACE_OF_R

    for flag in re.findall(r" --([\w.-]+)", message):
        if ours := IN_PLACE_OF_R.get(flag.replace("-", "_")):
            ours = re.sub(r"n_changes|min_size|penalty|fixed|exposure|continuous", r"--\g<0>", ours)
            ours = ours.replace("=True", "").replace("_", "-").replace("max-changes", "-o max_changes=N")
            return f" --{flag} is R's name: use {ours}."
    return ""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # argparse would take a list that starts with a negative number, "-999,-99", for an option.
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if words[-1:] == ["--na-values"] and re.match(r"-[\d.,]", word):
                words[-1] += f"={word}"
            else:
                words.append(word)
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        hint = _hint(message) if message.startswith("unrecognized arguments") else ""
        raise ValueError(f"{message[:1].upper()}{message[1:]}.{hint} See '{self.prog} --help'.")


def _value(text: str) -> Any:
    """Return a number, a truth value or a dictionary as such, and anything else as text."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError, TypeError):
        return text


def _label(text: str) -> Any:
    """Return a number as such. A date stays text, though Python would read 2020-1 as arithmetic."""
    return _value(text) if re.fullmatch(r"-?\d+(\.\d*)?", text) else text


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not name.strip() or not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, such as alpha=0.01; got {text!r}")
    return name.strip().replace("-", "_"), _value(value.strip())


def _list(text: str) -> list[str]:
    return text.split(",")


def _add_model(command: argparse.ArgumentParser, methods: str) -> Any:
    command.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, Excel, Parquet or a folder of it, Stata, SPSS, SAS or .rds; - is standard input",
    )
    command.add_argument(
        "formula", metavar="FORMULA", help='in quotes: "y ~ 1", "y ~ x + lag(y, 1)", ". ~ 1"'
    )
    add = command.add_argument_group("the model").add_argument
    add("--time", metavar="COLUMN", help="sorts the rows and labels them")
    add("--model", help="mean, regression, covariance, distribution or fused (default: by the formula)")
    add("--missing", default="drop", metavar="RULE", help="drop (the default), raise or available")
    add(
        "--fixed", metavar="TERMS", action=_MoreTerms, help='terms that do not change, such as "x + C(month)"'
    )
    add("--weights", metavar="COLUMN", help="each row's inverse variance")
    add("--family", metavar="NAME", help="poisson, binomial, negative-binomial or gamma")
    add("--exposure", metavar="COLUMN", help="what a count is proportional to")
    add("--ties", metavar="RULE", help="raise (the default), or pool the rows that share a time")
    add("--continuous", action="store_const", const=True, help="fit lines that meet")
    add("--method", help=f"auto (the default), {methods}")
    add("--seed", type=_value, metavar="N", help="for random draws (default: 0)")
    add("--n-jobs", type=_value, metavar="N", help="workers; -1 is all cores")
    add(
        "-o",
        "--option",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other option of the method, such as alpha, background or period; may be repeated",
    )
    return add


def _add_reader(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("the file (needed only where it is ambiguous)")
    add = group.add_argument
    add("--sep", metavar="CHAR", help="the separator; tab for a tab")
    add("--decimal", metavar="CHAR", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--header", type=_value, metavar="LINE", help="the line of the names, from 1; 0 for none")
    add("--names", type=_list, metavar="A,B", help="a name for every column")
    add("--na-values", type=_list, metavar="A,B", help="the markers of a missing value")
    order = group.add_mutually_exclusive_group().add_argument
    order("--dayfirst", action="store_const", const=True, help="01/02/2020 is in February")
    order("--monthfirst", action="store_const", const=False, dest="dayfirst", help="01/02/2020 is in January")
    add("--date-format", metavar="FORMAT", help="such as %%Y%%j")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the file in an archive")
    add("--skip", type=_value, metavar="N", help="rows under the header that are not data, such as units")
    add("--wide", type=_list, metavar="TIME,VALUE", help="turn columns named by years or dates into rows")


def parser() -> argparse.ArgumentParser:
    """Return a parser that raises ValueError on bad arguments."""
    top = _Parser(
        prog="cpstats", description="Whether anything changed, when, and what moved.", epilog=_EXAMPLES
    )
    top.add_argument("--version", action="version", version=f"cpstats {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str, usage: str | None = "%(prog)s FILE FORMULA [options]") -> Any:
        description = purpose.capitalize() + "."
        return commands.add_parser(name, help=purpose, description=description, usage=usage)

    detect = command("detect", "find and date the changes in a file")
    add = _add_model(detect, "bai-perron, dcdp, sic, charcoal, pelt, sn, binseg, ...")
    add("--n-changes", type=_value, metavar="N", help="exactly this many changes")
    add("--penalty", type=_value, metavar="P", help="the price of a change: a number, bic, schwarz or cv")
    add("--min-size", type=_value, metavar="N", help="the fewest rows in a segment, or their share")
    add(
        "--first-after",
        type=_label,
        action="append",
        metavar="TIME",
        help="a known change, by its first row; may be repeated",
    )
    add = detect.add_argument_group("many series").add_argument
    add("--by", action="append", metavar="COLUMN", help="fit and test each group; may be repeated")
    add("--adjust", metavar="RULE", help="fdr_bh (the default), fdr_by, holm or bonferroni")
    add(
        "--scheduler", metavar="ADDRESS", help="read and fit the groups of Parquet files on this Dask cluster"
    )
    add = detect.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--plot", metavar="FILE", help="save a picture: .png, .pdf or .svg")
    add("--kind", help="which picture: series, heatmap, scan, path, residuals, ...")
    add("--report", metavar="FILE", help="write one self-contained HTML page")
    _add_reader(detect)

    test = command("test", "test whether anything changed at all")
    _add_model(test, "supf, sum-max or charcoal")
    test.add_argument("--by", action="append", help=argparse.SUPPRESS)
    test.add_argument_group("output").add_argument("--json", action="store_true", help="print JSON")
    _add_reader(test)

    command("demo", "run two examples that need no file", None)
    return top
