"""The tail of a mean score under an uncertain inflation of its noise."""

import numpy as np
import pytest
from scipy import integrate, stats

from hdxr.inference.nulls.inflation import inflated_tail


def naive_tail(departure, genes, independent, noise, df):
    """Integrate over u = 1 / sqrt(v), which is uniform beforehand."""
    u = np.geomspace(1e-8, 1, 200_001)
    variance = independent / u**2
    log_likelihood = stats.gamma.logpdf(noise, df / 2, scale=2 * variance / df)
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    tail = 2 * stats.norm.sf(abs(departure) / np.sqrt(genes + variance - independent))
    return integrate.trapezoid(likelihood * tail, u) / integrate.trapezoid(likelihood, u)


@pytest.mark.parametrize("df", [1, 4, 30, 256])
@pytest.mark.parametrize(
    "case",
    [(0.1, 1, 1, 1), (-4, 1, 1, 0.01), (6, 0.5, 0.7, 3), (40, 9, 1, 2), (25, 1, 1, 300), (0.5, 0.02, 1e-3, 4e-3)],
)
def test_the_tail_agrees_with_a_fine_integral(case, df):
    found = inflated_tail(*np.array(case, float)[:, None], df)
    np.testing.assert_allclose(found, naive_tail(*case, df), rtol=0.01)


def test_strongly_correlated_genes_get_students_tail():
    """Far from v = 1, the integral is Student's with one more degree of freedom."""
    one, t = np.ones(3), np.array([1.0, 3, 10])
    found = inflated_tail(100 * t, one, one, 1e4 * one, 4)
    np.testing.assert_allclose(found, 2 * stats.t.sf(t * np.sqrt(5 / 4), 5), rtol=1e-4)


def test_without_noise_only_the_choice_of_genes_counts():
    found = inflated_tail(np.array([2.0]), np.ones(1), np.zeros(1), np.zeros(1), 4)
    np.testing.assert_allclose(found, 2 * stats.norm.sf(2), rtol=1e-3)
