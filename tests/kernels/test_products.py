"""A feature's products with the draws do not depend on its place in a batch."""

import numpy as np
import pytest

from hdxr.kernels.runtime.threads import single_threaded_blas
from hdxr.kernels.scores.products import padded, times_draws
from hdxr.kernels.scores.studentize import Scales, welch_z_squared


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


def test_welchs_z_is_the_same_in_either_precision():
    rng = np.random.default_rng(0)
    data, first = rng.normal(size=(50, 12)), rng.permuted(np.tile(np.arange(12) < 5, (256, 1)), axis=1).T
    data -= data.mean(axis=1, keepdims=True)
    arrays = data @ first, data**2 @ first, np.square(data).mean(axis=1)
    found = []
    for dtype in ("f4", "f8"):
        sums, squares, mean_squares = (array.astype(dtype) for array in arrays)
        found.append(welch_z_squared(sums, squares, Scales(np.array([5.0, 7.0]), 1.0, mean_squares, 1e-7)))
    assert found[1].max() > 9
    np.testing.assert_allclose(*found, rtol=2e-5)
