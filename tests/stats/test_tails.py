import numpy as np
import pytest
from scipy import special

from cpstats.stats.tails import log_beta_cdf, log_f_tail, pvalues_of


@pytest.mark.parametrize("b", [1, 2, 5])
def test_the_beta_law_is_the_binomial_tail_on_both_sides_of_underflow(b):
    a, x, failures = 600, np.array([0.01, 0.2, 0.3, 0.4, 0.99]), np.arange(b)[:, None]
    n = a + b - 1
    terms = np.log(special.comb(n, failures)) + (n - failures) * np.log(x) + failures * np.log1p(-x)
    assert log_beta_cdf(x, a, b) == pytest.approx(special.logsumexp(terms, axis=0), abs=1e-5)


def test_the_f_tail_on_two_degrees_of_freedom_has_a_closed_form():
    x = np.array([0.0, 3.0, 1e3, 1e9])
    assert log_f_tail(x, 2, 500) == pytest.approx(-250 * np.log1p(x / 500), rel=1e-10)


def test_pvalues_are_above_zero_and_at_most_one():
    least, middle, most = pvalues_of([-np.inf, np.log(0.3), 2.0])
    assert 0 < least < 1e-300 and middle == pytest.approx(0.3) and most == 1
