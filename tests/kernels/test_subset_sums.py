import numpy as np
import pytest

from hdxr.kernels.scores.subset_sums import as_panels, subset_sums


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("shape", [(1, 3, 2), (33, 64, 256), (70, 301, 37)])
def test_the_sums_are_a_product_with_indicators_whatever_the_batch(shape, squared):
    (n_features, n_samples, n_draws), rng = shape, np.random.default_rng(0)
    data, classes = rng.normal(size=(n_features, n_samples)).astype("f4"), rng.integers(2, size=(n_samples, n_draws))
    found = subset_sums(as_panels(data), n_features, classes, squared=squared)
    np.testing.assert_allclose(found, data.astype(float) ** (1 + squared) @ (classes == 0), rtol=1e-6, atol=2e-5)
    np.testing.assert_array_equal(subset_sums(as_panels(data[-1:]), 1, classes, squared=squared), found[-1:])
