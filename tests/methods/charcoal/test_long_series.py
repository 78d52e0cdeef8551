"""The bounds and the null draws that spare a long series most of its sketches."""

import numpy as np
import pytest

import cpstats as cps
from cpstats.methods.charcoal import screen, several
from cpstats.methods.charcoal.null import null_maxima
from cpstats.methods.charcoal.screen import Screen, hopeful_splits
from cpstats.methods.charcoal.single import candidates, strength
from cpstats.methods.charcoal.sketch import sketch_of
from cpstats.methods.charcoal.stretches import stretched_maxima, stretches_of

N = 1500
ONES, TIME = np.ones((N, 1)), np.linspace(0, 1, N)[:, None]
DESIGNS = {
    "intercept": lambda rng: ONES,
    "gaussian": lambda rng: rng.normal(size=(N, 9)),
    "offsets": lambda rng: np.hstack([ONES, 1e6 + rng.normal(size=(N, 4)) + 3 * TIME]),
    "correlated": lambda rng: rng.normal(size=(N, 6)) + 2 * rng.normal(size=(N, 1)),
    "heavy": lambda rng: rng.standard_t(3, (N, 3)),
    "dummies": lambda rng: np.hstack([ONES, rng.random((N, 2)) < 0.05]),
    "trend": lambda rng: TIME ** np.arange(2),
    "collinear": lambda rng: np.hstack([ONES, np.eye(3)[rng.integers(3, size=N)]]),
    "late column": lambda rng: np.hstack([ONES, rng.normal(size=(N, 2)) * [1, 0] + (TIME > 0.7) * TIME]),
}
REGULAR = list(DESIGNS)[:7]


def drawn(design, seed, jump=0.6, noise=1.0):
    rng = np.random.default_rng(seed)
    x = DESIGNS[design](rng)
    moved = (x[:, -1] - x[:, -1].mean()) / x[:, -1].std() if x.shape[1] > 1 else 1.0
    steps = np.array([0, 1, -0.5, 1.2])[np.searchsorted([300, 700, 1150], np.arange(N), side="right")]
    return x, jump * steps * moved + noise * rng.normal(size=N), 0 if (x[:, 0] == 1).all() else None


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("scale", [None, 1.3])
def test_the_screen_never_passes_a_loud_run(design, scale):
    x, y, intercept = drawn(design, 0, jump=0.2)
    bounds, passed = Screen(sketch_of(x, y, intercept, scale)), 0
    for start, rows in np.random.default_rng(1).integers([0, 300], [700, 800], (12, 2)).tolist():
        own, splits = sketch_of(x[start:][:rows], y[start:][:rows], intercept, scale), candidates(rows, 0.05)
        exact = strength(own, splits, 0.8)
        assert not bounds.is_quiet(start, start + rows, splits, 0.8, exact)
        passed += bounds.is_quiet(start, start + rows, splits, 0.8, 1.3 * exact + 0.3)
        if (scores := bounds.scores(start, start + rows, start + 100)) is not None:
            np.testing.assert_allclose(scores, own.scores()[99], atol=1e-7)
    assert passed >= 6 or design not in REGULAR


@pytest.mark.parametrize("design", REGULAR)
def test_no_hopeful_split_is_left_out(design):
    x, y, intercept = drawn(design, 2, jump=0.0)
    y[600:] += x[600:, 0] / np.abs(x[:, 0]).mean()
    sketch, splits = sketch_of(x, y, intercept), candidates(N, 0.05)
    sums = sketch.sums()
    gains = np.array([sums[t - 1] @ np.linalg.pinv(sketch.gram(t)) @ sums[t - 1] for t in splits])
    for share in (0.5, 0.9):
        kept = hopeful_splits(sketch, sums, splits, share * gains.max())
        assert all(t in kept for t in np.array(splits)[gains >= share * gains.max()].tolist())
    assert len(kept) < len(splits)


@pytest.mark.filterwarnings("ignore::cpstats.CpstatsWarning")
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("noise", "options"), [(1, {}), (1, {"threshold": 2.6}), (1, {"n_changes": 2, "scale": 1.0}), (0, {})]
)
def test_the_bounds_change_no_answer(design, noise, options, monkeypatch):
    x, y, _ = drawn(design, 3, noise=noise)
    options = {"threshold": 4.5, "n_intervals": 40, **options}
    quick = cps.RegressionChange(y, x).fit("charcoal", **options)
    monkeypatch.setattr(screen, "_ROWS_A_COLUMN", N + 1)
    monkeypatch.setattr(several.Windows, "least_strength", lambda *_: 0.0)
    plain = cps.RegressionChange(y, x).fit("charcoal", **options)
    assert quick.path["changepoints"].tolist() == plain.path["changepoints"].tolist()
    np.testing.assert_allclose(quick.ranking, plain.ranking, atol=1e-6)


@pytest.mark.parametrize("design", [*REGULAR, "collinear"])
def test_draws_by_stretches_have_the_law_of_exact_ones(design):
    x, y, intercept = drawn(design, 4)
    sketch, splits = sketch_of(x, y, intercept, 1.0 if design == "gaussian" else None), candidates(N, 0.1)
    quick = stretched_maxima(stretches_of(sketch, splits), 0.8, 20_000, 0)
    exact = null_maxima(sketch, splits, 0.8, 3000, 1)
    for tail in (0.5, 0.1, 0.02):
        error = np.sqrt(tail * (1 - tail) / 3000)
        assert np.mean(exact > np.quantile(quick, 1 - tail)) == pytest.approx(tail, abs=3.5 * error)


def test_only_a_long_series_is_drawn_by_stretches():
    x, y, _ = drawn("gaussian", 5)
    long = cps.RegressionChange(y, x).fit("charcoal")
    assert long.settings["stretches"] > 20 and len(long.changepoints) == 3
    assert "stretches" not in cps.RegressionChange(y[:300], x[:300]).fit("charcoal").settings
