"""`cpstats detect`, `cpstats test` and `cpstats demo`."""

import argparse
import contextlib
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cpstats._arguments import READER_OPTIONS, parser

_FIT_FLAGS = ("method", "n_changes", "penalty", "min_size", "continuous", "seed", "n_jobs")
# Each of these reaches `detect`, `detect_by` and the test's model under its name.
_MODEL_FLAGS = ("model", "time", "missing", "fixed", "weights", "family", "exposure", "ties")
_OWN_FLAGS = (*_MODEL_FLAGS, "by", "adjust", "scheduler", "first_after")
_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def _fit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: value for name in _FIT_FLAGS if (value := getattr(arguments, name, None)) is not None}
    for name, value in arguments.option:
        if name in _OWN_FLAGS:
            raise ValueError(f"Give {name} as --{name.replace('_', '-')}, not with --option.")
        if name in ("self", "formula", "data"):
            raise ValueError(f"{name!r} is not an option of any method.")
        if name in options:
            raise ValueError(f"The option {name} is given twice.")
        options[name] = value
    return options


def _model_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in _MODEL_FLAGS if (value := getattr(arguments, name)) is not None}


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse before the fit what could only fail after it."""
    if arguments.kind is not None and arguments.plot is None:
        raise ValueError("--kind chooses the picture that --plot saves. Add --plot FILE.")
    if arguments.adjust is not None and arguments.by is None:
        raise ValueError("--adjust adjusts p-values across groups. Add --by COLUMN.")
    if arguments.scheduler is not None and arguments.by is None:
        raise ValueError("--scheduler shares out groups among a cluster's workers. Add --by COLUMN.")
    if arguments.first_after is not None:
        if arguments.by is not None:
            raise ValueError(
                "--first-after states the changes of one series, and --by searches many. Drop one."
            )
        from cpstats.core.options import KNOWN_OPTIONS

        if others := [name for name in _fit_options(arguments) if name not in KNOWN_OPTIONS]:
            raise ValueError(f"{others[0]} does not apply with --first-after, since nothing is searched.")
    taken = {Path(arguments.file).resolve(): "the data"}
    for flag, name in (("--plot", arguments.plot), ("--report", arguments.report)):
        if name is None:
            continue
        path = Path(name).resolve()
        if path in taken:
            raise ValueError(f"{flag} {name} would overwrite {taken[path]}. Choose another name.")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{flag} needs the name of a file in a folder that exists; got {name!r}.")
        taken[path] = "the picture"
    if arguments.plot is not None:
        from matplotlib.backend_bases import FigureCanvasBase

        if Path(arguments.plot).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"--plot needs a name that ends in .png, .pdf or .svg; got {arguments.plot!r}.")


def _is_used(arguments: argparse.Namespace, column: str) -> bool:
    """Say whether the command may use a column: if it names it, or a `.` takes it in."""
    if column in (arguments.time, arguments.weights, arguments.exposure, *(arguments.by or ())):
        return True
    name = rf"(?<!\w){re.escape(column)}(?!\w)"
    sides = [*arguments.formula.split("~"), arguments.fixed or ""]
    sides += [str(value) for _, value in arguments.option]
    dotted = taken_out = False
    for side in sides:
        if re.search(r"(?:^|[\s+(*:])\.(?:$|[\s+\-)*:])", side):
            # Inside brackets, a minus sign may be arithmetic.
            side, count = re.subn(rf"-\s*`?{name}`?(?![^(]*\))", "", side)
            dotted, taken_out = True, taken_out or count > 0
        if re.search(name, side):
            return True
    return dotted and not taken_out


def _folder(arguments: argparse.Namespace) -> Any:
    from cpstats.groups.folder import ParquetFolder

    options = {name: getattr(arguments, name) for name in READER_OPTIONS}
    return ParquetFolder(arguments.file, arguments.time, options, partial(_is_used, arguments))


def _read(arguments: argparse.Namespace) -> Any:
    if arguments.file not in ("", "-") and Path(arguments.file).expanduser().is_dir():
        return _folder(arguments).read()
    from cpstats.io.files import read_columns
    from cpstats.io.wide import names_times

    options = {name: getattr(arguments, name) for name in READER_OPTIONS}
    frame = read_columns(arguments.file, options, partial(_is_used, arguments))
    names = list(map(str, frame.columns))
    if arguments.time not in (None, *names, *frame.index.names) and names_times(names):
        raise ValueError(
            f"The file has no column {arguments.time!r}, but one for each time. To turn those into rows, "
            f"name the times and the values, as in --wide {arguments.time},value, and use the second name in "
            "the formula. --by then tells the series apart."
        )
    return frame


def _at_known_dates(arguments: argparse.Namespace, data: Any) -> Any:
    from cpstats.api import FUSED
    from cpstats.groups.job import model_with

    options = _fit_options(arguments)
    if options and arguments.model == FUSED:
        raise ValueError(f"{next(iter(options))} does not apply to the fused lasso.")
    model = model_with(_model_options(arguments), arguments.formula, data)
    return model.fix(first_after=arguments.first_after, **options)


def _detect(arguments: argparse.Namespace) -> Any:
    _check_outputs(arguments)
    options = _fit_options(arguments) | _model_options(arguments)
    # The cluster stays until the pictures are drawn, since they refit some groups.
    with contextlib.ExitStack() as cluster:
        if arguments.scheduler is None:
            data = _read(arguments)
        else:
            from cpstats.groups.graph import connected

            data = _folder(arguments)
            cluster.enter_context(connected(arguments.scheduler))
        if arguments.first_after is not None:
            result = _at_known_dates(arguments, data)
        elif arguments.by is None:
            from cpstats.api import detect

            result = detect(arguments.formula, data, **options)
        else:
            from cpstats.batch import detect_by

            options |= {} if arguments.adjust is None else {"adjust": arguments.adjust}
            result = detect_by(arguments.formula, data, arguments.by, **options)
        if arguments.plot is not None:
            from cpstats.results.plots.drawing import figure_of

            figure_of(result, arguments.kind or "auto").savefig(arguments.plot, dpi=150)
        if arguments.report is not None:
            result.save_report(arguments.report)
    return result


def _test(arguments: argparse.Namespace) -> Any:
    if arguments.by is not None:
        raise ValueError("For a test of each group, with adjusted p-values, run 'cpstats detect' with --by.")
    from cpstats.groups.job import model_with

    options = _fit_options(arguments)
    return model_with(_model_options(arguments), arguments.formula, _read(arguments)).test(**options)


def _output(argv: Sequence[str] | None) -> Iterator[str]:
    grammar = parser()
    arguments = grammar.parse_args(argv)
    if arguments.command is None:
        grammar.error("give a command: detect, test or demo")
    if arguments.command == "demo":
        from cpstats.demo import examples

        yield from examples()
    else:
        result = (_detect if arguments.command == "detect" else _test)(arguments)
        yield json.dumps(result.to_dict(), allow_nan=False) if arguments.json else str(result.summary())


def _say(level: str, message: object) -> None:
    print(f"cpstats: {level}: {' '.join(str(message).split())}", file=sys.stderr)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.strerror}: {os.fsdecode(error.filename)}."
    return "There is not enough memory for this." if isinstance(error, MemoryError) else str(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column's name must not crash a terminal that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(record=True) as caught:
        try:
            for text in _output(argv):
                print(text, flush=True)
        except BrokenPipeError:
            # Python flushes once more as it exits, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        except KeyboardInterrupt:
            return _INTERRUPTED
        except (ValueError, OSError, MemoryError) as error:
            # A warning about the file often holds the reason for the error.
            _say("error", _cause(error) + "".join(f" (Earlier: {entry.message})" for entry in caught[:2]))
            return _BAD_INPUT
    for entry in caught:
        _say("warning", entry.message)
    return 0
