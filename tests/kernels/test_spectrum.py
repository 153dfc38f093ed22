import numpy as np
import pytest

from hdxr.kernels.tail.quadratic_form import contrast_tail
from hdxr.kernels.tail.spectrum import Spectrum


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("n_genes", "copies", "noise"), [(20, 1, 0), (10, 10, 0), (150, 1, 0), (600, 1, 0), (20, 10, 0), (30, 10, 1)]
)
def test_the_tail_is_that_of_the_exact_eigenvalues(n_genes, copies, noise, dtype):
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(size=(n_genes, 200)) * rng.uniform(0.5, 1.5, (n_genes, 1)), copies, axis=0)
    x += noise * rng.normal(size=x.shape)
    x -= x.mean(axis=1, keepdims=True)
    gram = x.T @ x
    exact = Spectrum(np.linalg.eigvalsh(gram), gram.diagonal(), (gram @ gram).diagonal())
    share = 1 / 199 + 6 * np.sqrt(2) * exact.eigenvalues.std() / gram.trace() / np.sqrt(199)
    expected = contrast_tail(exact, 199, share)
    assert 1e-9 < expected < 1e-3
    for found in Spectrum.of_gram(gram.astype(dtype), len(x), 199), Spectrum.of_data(x.astype(dtype), len(x), 199):
        assert contrast_tail(found, 199, share) == pytest.approx(expected, rel=1e-4 if len(x) <= 128 else 0.25)
