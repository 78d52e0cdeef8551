"""Rerun the papers' simulation tables, and print our figures beside theirs."""

import argparse
import importlib
import pkgutil
import warnings
from pathlib import Path

import cpstats as cps
from benchmarks.papers.table import placed

FOLDER = Path(__file__).parent
PAGE = FOLDER.parents[1] / "docs" / "reproductions.md"


def papers():
    """Return the modules of this folder that have tables, by name."""
    names = [module.name for module in pkgutil.iter_modules([str(FOLDER)]) if module.name != "__main__"]
    modules = {name: importlib.import_module(f"benchmarks.papers.{name}") for name in names}
    return {name: module for name, module in modules.items() if hasattr(module, "tables")}


def main(arguments=None):
    modules = papers()
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(modules)}; all by default")
    parser.add_argument("--only", default="", metavar="TEXT", help="just the tables whose name holds this")
    parser.add_argument("--repeats", type=int, help="draws for each setting; by default, as on the page")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="also put the tables in docs/reproductions.md")
    args = parser.parse_args(arguments)
    if unknown := sorted(set(args.papers) - set(modules)):
        parser.error(f"unknown paper {unknown[0]!r}: choose from {', '.join(modules)}")
    if args.repeats is not None and args.repeats < 2:
        parser.error("--repeats must be at least 2, to give a standard error")
    if args.seed < 0:
        parser.error("--seed must not be negative")
    names = []
    for paper in args.papers or modules:
        for table in modules[paper].tables(args.repeats, args.seed):
            names.append(table.name)
            if args.only in table.name:
                show(table, args.write)
    if not any(args.only in name for name in names):
        parser.error(f"no table's name holds {args.only!r}: they are {', '.join(names)}")


def show(table, write):
    print(f"\n## {table.name}\n")
    lines = []
    with warnings.catch_warnings():
        # In thousands of draws some look autocorrelated by chance.
        warnings.simplefilter("ignore", cps.AssumptionWarning)
        for line in table.markdown():
            print(line, flush=True)
            lines.append(line)
    if write:
        page = placed(PAGE.read_text(encoding="utf-8"), table.name, "\n".join(lines))
        PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
