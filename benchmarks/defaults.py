"""The default fit's accuracy and power beside the peers', and the size and coverage of its inference.

python -m benchmarks.defaults [accuracy | power | inference] [--repeats N] [--only TEXT]
"""

import argparse
import warnings

import numpy as np

from benchmarks import peers
from benchmarks.series import CHANGES, NO_CHANGE, Series, arma


def draws(make, repeats, seed):
    return [make(np.random.default_rng([seed, repeat])) for repeat in range(repeats)]


def line(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    print()
    line(*cells)
    print("|---" * len(cells) + "|")


def accuracy(chosen, args):
    libraries, table = peers.installed(), {}
    header("Series", "Changes", *libraries)
    for name, make in chosen(NO_CHANGE | CHANGES):
        sample = draws(make, args.repeats, args.seed)
        count = len(sample[0].truth)
        table[name] = {
            library: np.mean([len(points) != count for points in find(sample)])
            for library, find in libraries.items()
            if peers.suits(library, sample[0])
        }
        line(name, str(count), *(f"{table[name][k]:.0%}" if k in table[name] else "" for k in libraries))
    for title, group in (("no change", NO_CHANGE), ("changes", CHANGES)):
        if shared := [row for name, row in table.items() if name in group and len(row) == len(libraries)]:
            means = (f"{np.mean([row[library] for row in shared]):.0%}" for library in libraries)
            line(f"**Mean of the {len(shared)} with {title} that all can run**", "", *means)


def power(chosen, args):
    """Print how often any change is reported, for a jump at the middle of 100 rows."""
    libraries = peers.installed()
    header("Noise", "Jump, sd", *libraries)
    for name, ar, jumps in (
        ("independent", [], (0, 0.4, 0.6, 0.8, 1, 1.2)),
        ("AR(1) 0.5", [0.5], (0, 1, 1.5, 2)),
    ):
        noises = draws(lambda rng, ar=ar: arma(rng, 100, ar=ar), args.repeats, args.seed)
        for jump in jumps:
            sample = [Series("mean", noise + jump * (np.arange(100) >= 50)[:, None]) for noise in noises]
            shares = (np.mean([len(points) > 0 for points in find(sample)]) for find in libraries.values())
            line(name, f"{jump:g}", *(f"{share:.0%}" for share in shares))


def inference(chosen, args):
    header("Series with no change", "`test()` rejects", "Any of 3 forced changes has p ≤ 0.05")
    for name, make in chosen(NO_CHANGE):
        models = [series.model() for series in draws(make, args.repeats, args.seed)]
        rejects = [model.test().pvalue <= 0.05 for model in models]
        forced = [(model.fit(n_changes=3).changes["pvalue"] <= 0.05).any() for model in models]
        line(name, f"{np.mean(rejects):.1%}", f"{np.mean(forced):.1%}")
    header("Series with changes", "95% intervals that cover", "Median width, rows")
    for name, make in chosen(CHANGES):
        covered, widths = [], []
        for series in draws(make, args.repeats, args.seed):
            ends = series.model().fit(n_changes=len(series.truth)).intervals()
            covered += list((ends["lower"] <= series.truth) & (ends["upper"] >= series.truth))
            widths += list(ends["upper"] - ends["lower"] + 1)
        line(name, f"{np.mean(covered):.0%}", f"{np.median(widths):.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", default="accuracy", choices=["accuracy", "power", "inference"])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument(
        "--only", nargs="+", default=[""], help="keep the series whose name holds one of these"
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore")

    def chosen(makers):
        return [(name, make) for name, make in makers.items() if any(text in name for text in args.only)]

    {"accuracy": accuracy, "power": power, "inference": inference}[args.table](chosen, args)


if __name__ == "__main__":
    main()
