"""Wang, Zou, Wang and Yin (2019), Tables 1 to 5. Each of their figures is from 1,000 draws."""

import itertools
import math

import numpy as np
from scipy.signal import lfilter

import cpstats as cps
from benchmarks.papers.table import Line, Table, mean, share

THEIR_DRAWS = 1000
INNOVATIONS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t₅": lambda rng, shape: rng.standard_t(5, shape) * math.sqrt(3 / 5),
    "χ²₃": lambda rng, shape: (rng.chisquare(3, shape) - 3) / math.sqrt(6),
}
# The autoregressive and moving-average coefficients along the columns.
CORRELATIONS = {"IND": (0.0, 0.0), "AR": (0.75, 0.0), "ARMA": (0.5, 0.5)}
ARMA_VARIANCE = (1 + 2 * 0.5 * 0.5 + 0.5**2) / (1 - 0.5**2)

WIDTHS = (20, 50, 100, 500, 1000)
# (n, correlation): for each width, the percentage rejected under each innovation.
TABLE_1 = {
    (200, "IND"): ((7.0, 4.0, 4.4), (6.8, 4.8, 5.6), (5.6, 3.0, 5.2), (4.4, 2.6, 3.6), (2.2, 2.0, 2.2)),
    (200, "AR"): ((5.0, 7.4, 7.0), (7.4, 6.2, 6.0), (5.4, 6.6, 6.6), (7.8, 6.0, 3.8), (6.0, 4.6, 4.2)),
    (400, "IND"): ((6.8, 4.6, 5.0), (6.4, 7.0, 5.8), (4.8, 5.4, 4.6), (5.2, 3.8, 3.8), (4.6, 3.4, 4.6)),
    (400, "AR"): ((7.0, 6.4, 6.0), (7.2, 6.6, 7.4), (6.4, 6.0, 5.0), (6.4, 4.4, 4.6), (5.4, 6.0, 6.4)),
}
# (φ, ρ): the mean error and its standard deviation, for p = 100 and 500.
TABLE_2 = {
    (8, 0.01): ((0.53, 0.87), (0.04, 0.18)),
    (8, 0.05): ((0.60, 1.00), (0.04, 0.21)),
    (8, 0.1): ((1.09, 1.75), (0.12, 0.48)),
    (8, 0.5): ((8.12, 13.20), (2.29, 3.43)),
    (16, 0.01): ((0.20, 0.51), (0.0, 0.0)),
    (16, 0.05): ((0.26, 0.59), (0.0, 0.0)),
    (16, 0.1): ((0.26, 0.56), (0.0, 0.0)),
    (16, 0.5): ((1.32, 1.98), (0.22, 0.52)),
}
# ρ, then (correlation, model, innovation): the mean and standard deviation of |K̂ − K|, OE and UE.
TABLES_3_AND_4 = {
    0.05: {
        ("IND", "I", "normal"): ((0.0, 0.0), (0.57, 0.78), (0.57, 0.78)),
        ("IND", "I", "t₅"): ((0.05, 0.23), (0.63, 0.80), (1.41, 4.94)),
        ("IND", "I", "χ²₃"): ((0.04, 0.18), (0.73, 1.04), (1.20, 3.80)),
        ("IND", "II", "normal"): ((0.01, 0.07), (0.01, 0.07), (0.19, 2.55)),
        ("IND", "II", "t₅"): ((0.03, 0.17), (0.05, 0.22), (0.54, 3.93)),
        ("IND", "II", "χ²₃"): ((0.04, 0.18), (0.02, 0.14), (0.80, 5.30)),
        ("ARMA", "I", "normal"): ((0.28, 0.46), (11.54, 15.50), (3.92, 4.82)),
        ("ARMA", "I", "t₅"): ((0.33, 0.47), (12.17, 15.31), (4.04, 5.51)),
        ("ARMA", "I", "χ²₃"): ((0.22, 0.42), (9.48, 13.12), (3.88, 4.01)),
        ("ARMA", "II", "normal"): ((0.02, 0.14), (0.31, 0.59), (0.96, 4.68)),
        ("ARMA", "II", "t₅"): ((0.02, 0.14), (0.22, 0.45), (0.79, 4.56)),
        ("ARMA", "II", "χ²₃"): ((0.02, 0.12), (0.16, 0.41), (0.42, 2.47)),
    },
    0.01: {
        ("IND", "I", "normal"): ((0.10, 0.31), (0.55, 0.73), (3.04, 8.30)),
        ("IND", "I", "t₅"): ((0.12, 0.37), (0.54, 0.84), (2.24, 7.05)),
        ("IND", "I", "χ²₃"): ((0.13, 0.39), (0.54, 0.74), (2.84, 8.29)),
        ("IND", "II", "normal"): ((0.10, 0.31), (0.0, 0.0), (2.63, 8.68)),
        ("IND", "II", "t₅"): ((0.15, 0.47), (0.0, 0.0), (2.46, 8.27)),
        ("IND", "II", "χ²₃"): ((0.21, 0.51), (0.02, 0.14), (3.61, 9.42)),
        ("ARMA", "I", "normal"): ((0.18, 0.38), (2.28, 3.38), (6.45, 10.52)),
        ("ARMA", "I", "t₅"): ((0.09, 0.32), (1.89, 1.97), (2.82, 5.25)),
        ("ARMA", "I", "χ²₃"): ((0.16, 0.41), (2.31, 2.37), (4.83, 8.43)),
        ("ARMA", "II", "normal"): ((0.18, 0.45), (0.07, 0.27), (4.62, 11.14)),
        ("ARMA", "II", "t₅"): ((0.11, 0.35), (0.14, 0.36), (2.17, 7.31)),
        ("ARMA", "II", "χ²₃"): ((0.10, 0.33), (0.21, 0.45), (2.06, 6.90)),
    },
}
# (model, the variance or degrees of freedom after the change): the power, then as in Table 3.
TABLE_5 = {
    ("variance", 1.25): (0.735, (0.475, 0.558), (37.32, 30.10), (44.84, 32.95)),
    ("variance", 1.5): (1.0, (0.110, 0.386), (3.185, 6.101), (12.86, 25.92)),
    ("distribution", 5): (0.362, (0.430, 0.605), (37.06, 28.85), (45.41, 31.72)),
    ("distribution", 3): (0.878, (1.035, 1.209), (19.06, 21.18), (47.87, 36.72)),
}
CELLS = {"bins": [-1.5, 1.5]}
MEASURES = ("Error in the count", "OE", "UE")


def noise(rng, n, p, correlation="IND", innovation="normal"):
    """Return independent rows, each an ARMA series along its columns with innovations of variance 1."""
    ar, ma = CORRELATIONS[correlation]
    if not ar:
        return INNOVATIONS[innovation](rng, (n, p))
    return lfilter([1, ma], [1, -ar], INNOVATIONS[innovation](rng, (n, p + 50)), axis=1)[:, 50:]


def rejects(model, **options):
    return model.test("sum-max", **options).pvalue <= 0.05


def measures(model, truth, **options):
    """Return |K̂ − K|, OE and UE. The paper's criterion (5) takes at least one change, and so does this."""
    found = model.fit("sic", **options).changepoints
    if len(found) == 0:
        asked = {name: value for name, value in options.items() if name != "c0"}
        found = model.fit("sic", n_changes=1, **asked).changepoints
    gaps = np.abs(found[:, None] - np.array(truth))
    return abs(len(found) - len(truth)), gaps.min(axis=0).max(), gaps.min(axis=1).max()


def beside(measured, printed):
    return tuple(
        mean(ours, *theirs, THEIR_DRAWS) for ours, theirs in zip(np.transpose(measured), printed, strict=True)
    )


def why(correlation, variance, model, innovation):
    """Return the page's names for what is known to put a row of Table 3 or 4 behind the paper's."""
    reasons = ["price"] * (model == "I" and variance > 1) + ["short segments"] * (innovation != "normal")
    return ", ".join(reasons) or "unexplained"


def sizes(draws, rng):
    for (n, correlation), by_width in TABLE_1.items():
        for p, printed in zip(WIDTHS, by_width, strict=True):
            figures = []
            for innovation, percent in zip(INNOVATIONS, printed, strict=True):
                events = [
                    rejects(cps.MeanChange(noise(rng, n, p, correlation, innovation))) for _ in range(draws)
                ]
                figures.append(share(events, percent / 100, THEIR_DRAWS, higher_is_better=False))
            yield Line((n, correlation, p), tuple(figures))


def one_change(draws, rng):
    for (strength, moving), printed in TABLE_2.items():
        errors = np.empty((draws, 2))
        for draw, (column, p) in itertools.product(range(draws), enumerate((100, 500))):
            y = noise(rng, 200, p)
            y[50:, : round(moving * p)] += math.sqrt(strength / (200 * moving))
            errors[draw, column] = abs(
                cps.MeanChange(y).fit("sic", n_changes=1, max_changes=1).changepoints[0] - 50
            )
        yield Line((strength, moving), beside(errors, printed))


def with_changes(rng, y, model, moving):
    """Add Model I or II to a share `moving` of the columns. Return the model and its changes."""
    count = round(moving * y.shape[1])
    if model == "I":
        truth, levels = [40, 80, 120, 160], np.outer([0, -0.9, -0.3, 0.3, 0.9], np.ones(count))
    else:
        truth, levels = [40, 100, 160], np.outer([0, 2, 4, 6], np.arange(1, count + 1) / count)
    means = levels[np.searchsorted(truth, np.arange(len(y)), side="right")] * math.sqrt(0.05 / moving)
    y[:, rng.choice(y.shape[1], count, replace=False)] += means
    return cps.MeanChange(y), truth


def several_changes(draws, rng, moving):
    for (correlation, model, innovation), printed in TABLES_3_AND_4[moving].items():
        for variance in (ARMA_VARIANCE, 1.0) if correlation == "ARMA" else (1.0,):
            factor = math.sqrt(variance / ARMA_VARIANCE) if correlation == "ARMA" else 1.0
            drawn = (factor * noise(rng, 200, 500, correlation, innovation) for _ in range(draws))
            measured = [measures(*with_changes(rng, y, model, moving)) for y in drawn]
            reason = why(correlation, variance, model, innovation)
            yield Line((correlation, f"{variance:.2g}", model, innovation), beside(measured, printed), reason)


def other_options(draws, rng):
    for moving, setting, calls in [
        (0.05, ("IND", "I", "normal"), [{"preselect": True}]),
        (0.05, ("IND", "II", "normal"), [{"preselect": True}]),
        *(
            (moving, ("IND", model, innovation), [{"min_size": 10}])
            for moving, model, innovation in itertools.product((0.05, 0.01), ("I", "II"), ("t₅", "χ²₃"))
        ),
        (0.01, ("ARMA", "II", "t₅"), [{"min_size": 10}]),
        (0.05, ("ARMA", "I", "normal"), [{"c0": 1.25, "min_size": 10}]),
        (0.01, ("ARMA", "I", "normal"), [{"c0": 1.25, "min_size": 10}, {"n_columns": 5}]),
    ]:
        correlation, model, innovation = setting
        drawn = [
            with_changes(rng, noise(rng, 200, 500, correlation, innovation), model, moving)
            for _ in range(draws)
        ]
        for options in calls:
            measured = [measures(*each, **options) for each in drawn]
            call = ", ".join(f"{name}={value}" for name, value in options.items())
            figures = beside(measured, TABLES_3_AND_4[moving][setting])
            yield Line(
                (moving, *setting, f"`{call}`"), figures, "peaks" if "preselect" in options else "unexplained"
            )


def beyond_the_mean(draws, rng):
    for (kind, signal), (power, *printed) in TABLE_5.items():
        events, measured = [], []
        for _ in range(draws):
            y = noise(rng, 200, 100)
            y[100:] *= np.sqrt(signal / (1 if kind == "variance" else rng.chisquare(signal, (100, 1))))
            model, options = (
                (cps.CovarianceChange(y), {}) if kind == "variance" else (cps.DistributionChange(y), CELLS)
            )
            events.append(rejects(model, **options))
            measured.append(measures(model, [100], **options))
        yield Line((kind, signal), (share(events, power, THEIR_DRAWS), *beside(measured, printed)))


def no_change(draws, rng):
    for name, kind, correlation, options, size in [
        ("means", cps.MeanChange, "IND", {}, 0.056),
        ("means, AR", cps.MeanChange, "AR", {}, 0.054),
        ("variances", cps.CovarianceChange, "IND", {}, 0.026),
        ("distributions, the paper's cells", cps.DistributionChange, "IND", CELLS, 0.042),
        ("distributions, the default cells", cps.DistributionChange, "IND", {}, None),
    ]:
        drawn = [kind(noise(rng, 200, 100, correlation)) for _ in range(draws)]
        tested = share(
            [rejects(model, **options) for model in drawn], size, THEIR_DRAWS, higher_is_better=False
        )
        yield Line(
            (name,), (tested, share([len(model.fit("sic", **options).changepoints) > 0 for model in drawn]))
        )


def tables(repeats, seed):
    def table(number, name, title, draws, columns, lines, *settings):
        rng, draws = np.random.default_rng([seed, number]), repeats or draws
        return Table(f"sic-{name}", title, draws, columns, lines(draws, rng, *settings))

    columns = ("n", "Correlation", "p", *INNOVATIONS)
    yield table(0, "table-1", "Table 1: the share rejected at 5%", 200, columns, sizes)
    columns = ("φ", "ρ", "p = 100", "p = 500")
    yield table(1, "table-2", "Table 2: mean error of one change", 100, columns, one_change)
    columns = ("Correlation", "Variance", "Model", "Noise", *MEASURES)
    yield table(2, "table-3", "Table 3: ρ = 0.05", 100, columns, several_changes, 0.05)
    yield table(3, "table-4", "Table 4: ρ = 0.01", 100, columns, several_changes, 0.01)
    columns = ("ρ", "Correlation", "Model", "Noise", "Options", *MEASURES)
    yield table(
        4, "options", "Tables 3 and 4 with other options; ARMA has variance 2.3", 100, columns, other_options
    )
    yield table(6, "table-5", "Table 5", 100, ("Model", "σ² or ν", "Power", *MEASURES), beyond_the_mean)
    columns = ("Model", "Test rejects at 5%", "SIC reports a change")
    yield table(7, "no-change", "No change, n = 200, p = 100", 500, columns, no_change)
