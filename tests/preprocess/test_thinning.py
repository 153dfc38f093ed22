import numpy as np
import pytest
from scipy import stats

from hdxr.preprocess.thinning import binomial_quantiles, id_keys, thin


@pytest.mark.parametrize("n", [1, 5, 35, 37, 101, 1000, 10**7])
@pytest.mark.parametrize("p", [0.01, 0.1, 0.5, 0.9, 0.999])
def test_quantiles_have_the_binomial_distribution(n, p):
    levels = (np.arange(10_000) + 0.5) / 10_000
    quantiles = binomial_quantiles(levels, np.full(10_000, float(n)), np.full(10_000, p))
    assert (stats.binom.cdf(quantiles, n, p) >= levels - 0.001).all()
    assert (stats.binom.cdf(quantiles - 1, n, p) <= levels + 0.001).all()


def test_extreme_levels_give_possible_counts():
    levels, n, p = (grid.ravel() for grid in np.meshgrid([2.0**-53, 1 - 2.0**-53], [1.0, 40, 1e9], [1e-9, 0.5, 0.9]))
    quantiles = binomial_quantiles(levels, n, p)
    assert ((quantiles >= 0) & (quantiles <= n)).all()


def test_thinned_poisson_counts_are_independent_poisson_counts():
    counts = np.random.default_rng(0).poisson(50, (300, 300)).astype(float)
    thinned = thin(counts, np.full(300, 0.1), id_keys(np.arange(300)), id_keys(np.arange(300)))
    np.testing.assert_allclose([thinned.mean(), thinned.var()], 5, rtol=0.02)
    for first, second in ((thinned[1:], thinned[:-1]), (thinned[:, 1:], thinned[:, :-1]), (thinned, thinned.T)):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02


def test_fractions_keep_their_mean_and_gaps_stay():
    counts = np.full((2, 20_000), 2.5)
    counts[:, 0] = np.nan
    thinned = thin(counts, np.array([0.4, 1]), id_keys(np.arange(2)), id_keys(np.arange(20_000)))
    assert np.isnan(thinned[0, 0])
    assert thinned[0, 1:].mean() == pytest.approx(1, abs=0.02)
    np.testing.assert_array_equal(thinned[1], counts[1])
