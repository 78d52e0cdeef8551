"""The default fit's accuracy beside the peers' defaults, and the size and coverage of its inference.

python -m benchmarks.defaults [accuracy | inference] [--repeats N] [--peer-repeats N] [--only TEXT]
"""

import argparse
import importlib.util
import warnings

import numpy as np

from benchmarks.series import CHANGES, NO_CHANGE


def _columns(series):
    return np.asarray(series.y, float).reshape(len(series.y), -1)


def skchange_default(series):
    from skchange import interval_scorers as costs
    from skchange.detectors import PELT

    y, cost = _columns(series), {"covariance": costs.MultivariateGaussianCost, "distribution": costs.EDFCost}
    if series.kind == "regression":
        y, cost = np.column_stack([y, series.x]), {"regression": costs.LinearRegressionCost}
    return PELT(**({"cost": cost[series.kind]()} if series.kind in cost else {})).fit(y).predict(y)


def fastcpd_default(series):
    import fastcpd

    y = _columns(series)
    if series.kind == "regression":
        return fastcpd.detect_lm(np.column_stack([y, series.x])).cp_set
    return {"mean": fastcpd.detect_mean, "covariance": fastcpd.detect_variance}[series.kind](y).cp_set


def changeforest_default(series):
    from changeforest import changeforest

    return changeforest(_columns(series)).split_points()


PEERS = {"skchange": skchange_default, "fastcpd": fastcpd_default, "changeforest": changeforest_default}


def suits(peer, series):
    """Say whether a peer has this model, and can run it in seconds."""
    width = (_columns(series) if series.x is None else series.x).shape[1]
    if len(series.y) > 2000 or (series.kind != "mean" and width > 20) or (peer == "fastcpd" and width > 100):
        return False
    return (peer, series.kind) not in (("changeforest", "regression"), ("fastcpd", "distribution"))


def draws(make, repeats, seed):
    return [make(np.random.default_rng([seed, repeat])) for repeat in range(repeats)]


def line(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    print()
    line(*cells)
    print("|---" * len(cells) + "|")


def share_wrong(find, sample):
    return f"{np.mean([len(find(series)) != len(series.truth) for series in sample]):.0%}"


def accuracy(chosen, args):
    peers = {name: find for name, find in PEERS.items() if importlib.util.find_spec(name)}
    header("Series", "Changes", "cpstats", *peers)
    for name, make in chosen(NO_CHANGE | CHANGES):
        sample = draws(make, args.repeats, args.seed)
        others = [
            share_wrong(find, sample[: args.peer_repeats]) if suits(peer, sample[0]) else ""
            for peer, find in peers.items()
        ]
        line(
            name,
            str(len(sample[0].truth)),
            share_wrong(lambda s: s.model().fit().changepoints, sample),
            *others,
        )


def inference(chosen, args):
    header("Series with no change", "`test()` rejects", "Any of 3 forced changes has p ≤ 0.05")
    for name, make in chosen(NO_CHANGE):
        models = [series.model() for series in draws(make, args.repeats, args.seed)]
        rejects = [model.test(draws=199).pvalue <= 0.05 for model in models]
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
    parser.add_argument("table", nargs="?", default="accuracy", choices=["accuracy", "inference"])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--peer-repeats", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument(
        "--only", nargs="+", default=[""], help="keep the series whose name holds one of these"
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore")

    def chosen(makers):
        return [(name, make) for name, make in makers.items() if any(text in name for text in args.only)]

    {"accuracy": accuracy, "inference": inference}[args.table](chosen, args)


if __name__ == "__main__":
    main()
