"""Scores that differ only by rounding are tied, and the earlier comes first."""

import numpy as np

from cpstats.stats.ties import largest_first, with_ties


def test_rounding_cannot_reorder_tied_scores():
    scores = np.array([3.0, 7.9, 0.0, 7.9, 9.0, 3.0, 0.0])
    for seed in range(20):
        shaken = scores * (1 + 1e-13 * np.random.default_rng(seed).normal(size=7))
        assert largest_first(shaken).tolist() == [4, 1, 3, 0, 5, 2, 6]
        assert len(set(with_ties(shaken))) == 4


def test_distinct_scores_are_left_alone():
    scores = np.random.default_rng(0).normal(size=50)
    assert with_ties(scores).tolist() == scores.tolist()
    assert largest_first(np.empty(0)).tolist() == []
