"""A feature's products with the draws do not depend on its place in a batch."""

import numpy as np
import pytest

from hdxr.kernels.runtime.threads import single_threaded_blas
from hdxr.kernels.scores.products import padded, times_draws


@pytest.mark.parametrize("n_samples", [6, 79, 700])
def test_any_rows_give_the_bits_that_they_give_among_all(n_samples):
    rng = np.random.default_rng(0)
    data, draws = rng.normal(size=(1700, n_samples)), rng.standard_normal((n_samples, 256), dtype=np.float32)
    with single_threaded_blas():
        whole = times_draws(padded(data, np.float32), draws)[:1700]
        np.testing.assert_allclose(whole, data @ draws, atol=1e-5 * np.sqrt(n_samples))
        for size in (17, 100, 333, 768, 769, 781, 1540):
            rows = rng.choice(1700, size, replace=False)
            np.testing.assert_array_equal(times_draws(padded(data[rows], np.float32), draws)[:size], whole[rows])
