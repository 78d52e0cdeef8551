"""Advice reaches R's users as code that R can run."""

import pytest
from r_support import needs

from r_compat._spelling import in_r_spelling, r_value


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("Use method='sn', or polish=False.", 'Use method = "sn", or polish = FALSE.'),
        ("Give period=None, or period=[7, 365.25].", "Give period = NULL, or period = c(7, 365.25)."),
        ("Try period=(7, '1D') with min_shift=0.5.", 'Try period = list(7, "1D") with min_shift = 0.5.'),
        ("Add cov_kwds={'maxlags': 4, 'a b': True}.", "Add cov_kwds = list(maxlags = 4, `a b` = TRUE)."),
        ("x must be True or False; got ['a', 'b'].", 'x must be TRUE or FALSE; got c("a", "b").'),
        ("Pass time= with dates, or segment=.", "Pass time = with dates, or segment =."),
        ("Use fit(n_changes=3).", "Use detect_changes(n_changes = 3)."),
        ("See result.params, and result.changes['kind'].", "See coef(fit), and fit$changes$kind."),
        (
            "Add C(month), or try 'y ~ np.log(x) + I(x ** 2)'.",
            "Add factor(month), or try 'y ~ log(x) + I(x^2)'.",
        ),
        ("Pass fixed='x + C(month)', or ties='pool'.", 'Pass fixed = ~ x + factor(month), or ties = "pool".'),
        ("Write 'successes + failures ~ ...'.", "Write 'cbind(successes, failures) ~ ...'."),
        ("Try fix(first_after=[1899]) to fix it.", "Try detect_changes(first_after = c(1899)) to fix it."),
        ("method='sn' of GLMChange has", 'method = "sn" of a model with a family has'),
        ("Use detect_by (--by).", "Use detect_changes(by = ...)."),
        ("method='sn' of MeanChange has no option", 'method = "sn" of model = "mean" has no option'),
    ],
)
def test_code_is_respelled(python, r):
    assert in_r_spelling(python) == r


@pytest.mark.parametrize(
    "prose",
    [
        "Column 'None' and column 'a=[1]' are missing. Did you mean 'C(x)'?",
        "None of the series' rows fit. The segment's fit is poor (1,200) in column C, at p <= 0.05 (0.3).",
        "An open [ bracket, log(x + 1), x[1] and a == b.",
    ],
)
def test_prose_and_names_are_left_alone(prose):
    assert in_r_spelling(prose) == prose


@pytest.mark.r
def test_r_reads_the_values_back():
    value = {"text": 'a "b" \\', "flags": [True, False], "mixed": [7, "7D"], "none": None, "small": -1e-9}
    found = needs()(r_value(value))
    assert [list(found[0]), list(found[1]), found[2][0][0], found[4][0]] == [
        [value["text"]],
        [True, False],
        7,
        -1e-9,
    ]
