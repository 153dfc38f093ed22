import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hdxr
from hdxr.inference.features.variance_prior import fit_prior
from tests.studies import scattered_study


def by_least_squares(x, tested, nuisance, trend):
    """Smyth's moderated F, from the two models' residuals."""
    full, k = np.c_[tested, nuisance], tested.shape[1]
    null_squares, squares = (np.square(x - own @ np.linalg.lstsq(own, x)[0]).sum(axis=0) for own in (nuisance, full))
    d = len(x) - np.linalg.matrix_rank(full)
    prior = fit_prior(squares / d, d, x.mean(axis=0) if trend else None)
    f = (null_squares - squares) / k / ((prior.df * prior.variances + squares) / (prior.df + d))
    return np.linalg.lstsq(full, x)[0][0], f, stats.f.sf(f, k, prior.df + d)


@pytest.mark.parametrize("trend", [True, False])
@pytest.mark.parametrize("design", [{}, {"pairs": "subject"}, {"covariates": "age"}], ids=str)
@pytest.mark.parametrize("k", [2, 3])
def test_against_least_squares(k, design, trend):
    rng, group, subject = np.random.default_rng(0), np.repeat(range(k), 4), np.tile(range(4), k)
    x, age = rng.normal(size=(4 * k, 200)) * rng.uniform(0.3, 3, 200) + rng.normal(size=200), rng.normal(size=4 * k)
    nuisance = np.eye(4)[subject] if "pairs" in design else np.c_[np.ones(4 * k), age][:, : 1 + len(design)]
    difference, f, pvalue = by_least_squares(x, np.eye(k)[group, :-1], nuisance, trend)
    ds = hdxr.from_arrays(x, group=group, annotations={"subject": subject, "age": age})
    found = hdxr.test_features(ds, trend=trend, **design)
    np.testing.assert_allclose(found.statistic, f if k > 2 else np.sign(difference) * np.sqrt(f), rtol=1e-7)
    np.testing.assert_allclose(found.pvalue, pvalue, rtol=1e-7)
    np.testing.assert_allclose(found.qvalue, stats.false_discovery_control(pvalue), rtol=1e-7)
    if k == 2:
        np.testing.assert_allclose(found.difference, difference, rtol=1e-7)


def test_chunks_gaps_and_constants():
    ds = scattered_study()
    found = hdxr.test_features(ds.chunk(feature=100), memory_limit="2MB")
    assert found.pvalue.chunks is not None
    xr.testing.assert_allclose(found.compute(), hdxr.test_features(ds), rtol=1e-9)
    assert (int(found.pvalue.isnull().sum()), int(found.n_missing.sum())) == (1, 1)
