"""A user's own fit and loss: their faults are named, and their units and workers do not matter."""

import joblib
import numpy as np
import pytest
from search_cases import case, user_problem

from cpstats.core.cost import bic_penalty
from cpstats.methods.searches import fit_binseg, fit_seedbs, fit_sn

Y = case("mean", 90, (30, 60)).problem.y[:, 0]


def squares(mean, rows):
    return (rows - mean) ** 2


def fails_on_short_rows(rows):
    if len(rows) < 12:
        raise ZeroDivisionError("too few")
    return rows.mean()


@pytest.mark.parametrize(
    ("fit", "loss", "words"),
    [
        (fails_on_short_rows, squares, r"`fit` raised ZeroDivisionError on rows 0 to 9: too few"),
        (np.mean, lambda mean, rows: rows["y"], r"`loss` raised IndexError on rows 0 to 9"),
        (lambda rows: np.nan if len(rows) == 10 else 0.0, squares, r"NaN on rows 0 to 9"),
        (np.mean, lambda mean, rows: rows * np.inf, "infinite"),
        (np.mean, lambda mean, rows: 1.0, "one number for each row"),
    ],
)
def test_a_fault_is_reported_with_its_rows(fit, loss, words):
    with pytest.raises(ValueError, match=words):
        fit_sn(user_problem(Y, fit, loss), n_changes=1, min_size=10)


def test_a_fault_under_relief_names_both_sets_of_rows():
    problem = user_problem(Y, lambda rows: np.nan, squares)
    with pytest.raises(ValueError, match=r"NaN on rows \d+ to \d+, with the model fitted to rows \d+ to \d+"):
        fit_sn(problem, n_changes=1, min_size=10, relief=0.7)


@pytest.mark.parametrize("relief", [None, 0.8])
@pytest.mark.parametrize("penalty", ["bic", "cv"])
def test_fits_are_counted(penalty, relief):
    calls = []
    problem = user_problem(Y, lambda rows: calls.append(1) or rows.mean(), squares)
    assert fit_seedbs(problem, penalty=penalty, relief=relief).n_fits == len(calls)


def test_one_change_needs_only_the_intervals_that_touch_an_end():
    assert fit_sn(user_problem(Y, np.mean, squares), n_changes=1, min_size=10).n_fits == 2 * 71 + 1


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_bic_measures_the_unit_of_the_loss(unit):
    y = np.random.default_rng(0).normal(size=(400, 3))
    problem = user_problem(
        y, lambda rows: rows.mean(axis=0), lambda m, rows: unit * squares(m, rows).sum(axis=1)
    )
    assert 0.6 < problem.family.cost(problem).bic(20) / unit / bic_penalty(3, 400) < 2


def test_workers_give_the_same_answer_and_a_bar(capsys):
    problem = user_problem(Y, np.mean, squares)
    alone = fit_binseg(problem, relief=0.8)
    with joblib.parallel_config(backend="threading"):
        shared = fit_binseg(problem, relief=0.8, n_jobs=2, progress=True)
    assert [step.cost for step in shared.path.values()] == [step.cost for step in alone.path.values()]
    assert "Fitting" in capsys.readouterr().err
