"""The tail of a mean score under an uncertain correlation, and the prior that all sets give it."""

import numpy as np
import pytest
from scipy import integrate, stats

from hdxr.inference.batches.sets import Sets
from hdxr.inference.nulls import inflation
from hdxr.inference.nulls.inflation import Noise, Reference, inflated_tails

RHO = np.geomspace(1e-9, 1, 4001)


def naive_tails(effects, noise, df):
    """Integrate over the correlation on a fine grid, under each gamma distribution in turn."""
    factors, shapes = np.meshgrid(inflation._LOG_FACTORS, list(inflation._SHAPES))
    chances = stats.t.pdf(factors / np.where(factors < 0, 0.15, 0.5), 5) * np.c_[list(inflation._SHAPES.values())]
    cumulative = stats.gamma.cdf(RHO, shapes.reshape(-1, 1), scale=(0.06 * np.exp(factors) / shapes).reshape(-1, 1))
    priors = np.diff(cumulative, prepend=0) / cumulative[:, -1:]
    excess = np.outer(noise.n_genes - 1, RHO)
    likelihoods = stats.gamma.pdf(noise.inflation[:, None], df / 2, scale=2 * (1 + excess) / df)
    fits = np.log(priors @ likelihoods.T + 1e-300).mean(axis=1) * min(15, len(effects))
    weights = (chances.ravel() * np.exp(fits - fits.max())) @ priors * likelihoods
    shares = np.maximum(noise.share, np.minimum(1, noise.share * (1 + 4 / df**2)))
    tails = 2 * stats.norm.sf(np.abs(effects[:, None]) / np.sqrt(1 + shares[:, None] * excess))
    return (weights * tails).sum(axis=1) / weights.sum(axis=1)


def drawn(rho, df, rng, n_genes=40):
    """Null effects, and what the residuals show, of sets with these correlations."""
    inflations, count = 1 + (n_genes - 1) * rho, len(rho)
    noise = Noise(np.full(count, float(n_genes)), np.ones(count), inflations * rng.chisquare(df, count) / df)
    return np.sqrt(inflations) * rng.normal(size=count), noise


@pytest.mark.parametrize("df", [1, 4, 30, 256])
def test_the_tails_agree_with_a_fine_integral(df):
    effects = np.array([0.1, -4, 6, 12, 20, 3])
    noise = Noise(*np.array([[10, 30, 200, 50, 400, 5], [1, 1, 0.7, 0.1, 0.5, 1.1], [1, 0.8, 3, 2, 90, 4]]))
    np.testing.assert_allclose(inflated_tails(effects, noise, df).pvalue, naive_tails(effects, noise, df), rtol=0.05)


def test_the_wide_prior_gives_strongly_correlated_genes_students_tail():
    """Far from both ends of the grid, the integral is Student's with one more degree of freedom."""
    one, t = np.ones(3), np.array([1.0, 2, 4])
    found = inflated_tails(np.sqrt(500) * t, Noise(1e5 * one, one, 500 * one), 4, wide=True)
    np.testing.assert_allclose(found.pvalue, 2 * stats.t.sf(t * np.sqrt(5 / 4), 5), rtol=0.02)


def test_without_noise_only_the_choice_of_genes_counts():
    found = inflated_tails(np.array([2.0]), Noise(np.array([30.0]), np.zeros(1), np.ones(1)), 4)
    np.testing.assert_allclose(found.pvalue, 2 * stats.norm.sf(2))


def test_without_residuals_the_prior_is_the_one_that_is_reported():
    effects, noise = drawn(np.full(3, 0.3), 4, np.random.default_rng(0))
    found = inflated_tails(effects, noise, 0)
    np.testing.assert_allclose(found.correlation, found.prior_correlation)
    prior = inflation.Prior.learn(np.ones((1, len(inflation.GRID)))).common
    np.testing.assert_allclose(
        found.prior_correlation, integrate.trapezoid(1 - np.cumsum(prior), inflation.GRID), rtol=0.1
    )


@pytest.mark.parametrize("rho", [0.005, 0.05, 0.33])
def test_the_prior_finds_the_correlation_that_all_sets_have(rho):
    effects, noise = drawn(np.full(8000, rho), 30, np.random.default_rng(0), 200)
    found = inflated_tails(effects, noise, 30)
    assert 0.8 * rho < found.prior_correlation[0] < (1.2 if rho > 0.03 else 2) * rho  # it is slow to go down
    assert np.mean(found.pvalue <= 0.05) == pytest.approx(0.05, abs=0.008)  # three standard errors


def test_many_sets_are_taken_in_slabs(monkeypatch):
    rng = np.random.default_rng(0)
    effects, noise = drawn(rho := rng.gamma(0.7, 0.08, 50), 4, rng)
    reference = Reference(noise.n_genes, drawn(rho, 30, rng)[1].inflation, 30)
    whole = inflated_tails(effects, noise, 4, reference)
    monkeypatch.setattr(inflation, "_SETS_AT_ONCE", 7)
    np.testing.assert_allclose(inflated_tails(effects, noise, 4, reference), whole)


def test_the_residuals_decide_how_far_a_reference_is_believed():
    rng = np.random.default_rng(0)
    effects, noise = drawn(rho := rng.gamma(0.7, 0.09, 6000).clip(0, 1), 4, rng, 100)
    right = Reference(noise.n_genes, drawn(rho, 50, rng, 100)[1].inflation, 50)
    alone, helped, misled = (
        inflated_tails(effects, noise, 4, one) for one in (None, right, right.take(rng.permutation(6000)))
    )
    assert helped.reference_weight[0] > 0.95 > 0.2 > misled.reference_weight[0]
    assert np.abs(helped.correlation - rho).mean() < 0.6 * np.abs(alone.correlation - rho).mean()
    for found in (alone, helped, misled):
        assert np.mean(found.pvalue <= 0.05) < 0.059  # three standard errors


def test_a_reference_shows_the_mean_correlation_of_each_set():
    """With signs, with two features for one gene, and with a gene that the reference lacks."""
    rng = np.random.default_rng(0)
    values, signs = rng.normal(size=(3000, 60)), np.tile([1.0, -1], 10)
    values[:20] += np.outer(signs, rng.normal(size=60))
    values[19] = 7
    genes = np.r_[np.arange(3000), 0]
    sets = Sets.of_sizes(np.array([21, 1]), np.r_[np.arange(20), 3000, 19], np.r_[signs, 1, 1])
    found = Reference.of(values * rng.uniform(1, 9, (3000, 1)), sets, genes)
    pairs = np.corrcoef(values[:19] * signs[:19, None])[np.triu_indices(19, 1)]
    assert found.n_genes.tolist() == [19, 1]
    assert (found.inflation[0] - 1) / 18 == pytest.approx(pairs.mean(), rel=0.01)
