"""The eigenvalues of a set's Gram matrix: exact if they are few, and otherwise as near as its tail needs them.

The tail depends on the leading eigenvalues and on the first moments of the rest. Lanczos' method gives the leading
ones. A second run, in the space that they leave, gives a quadrature rule for the distribution of the rest (Golub and
Meurant), whose weights are then made to reproduce the exact trace and sum of squares.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from hdxr.kernels.arrays import Floats
from hdxr.kernels.runtime.jit import kernel
from hdxr.kernels.scores.moments import row_squares

#: Up to so many eigenvalues, or a fourth of the samples, are computed exactly.
MOST_EXACT = 128

#: The steps of the first run, the eigenvalues taken from it, and the steps of the second.
_FIRST_STEPS, _LEADING, _SECOND_STEPS = 16, 6, 8

#: An estimate that misses the eigenvalues' sum or spread by more than this share gives way to the exact ones.
_TOLERANCE = 0.01


class Spectrum(NamedTuple):
    """What the tail needs of a samples x samples Gram matrix G."""

    eigenvalues: Floats  #: ascending; any others are zero
    lengths: Floats  #: the diagonal of G
    weights: Floats  #: the diagonal of G^2

    @classmethod
    def of_data(cls, data: Floats, n_features: int, n_dimensions: int) -> "Spectrum":
        """From features x samples data in a space of so many dimensions. Some of the `n_features` may be left out."""
        if len(data) >= data.shape[1] or not _is_exact(n_features, data.shape[1]):
            return cls.of_gram(data.T @ data, n_features, n_dimensions)
        scatter = (data @ data.T).astype(float)
        lengths, weights = np.einsum("ij,ij->j", data, data), np.einsum("ij,ij->j", scatter @ data, data)
        return cls(np.linalg.eigvalsh(scatter), lengths.astype(float), weights)

    @classmethod
    def of_gram(cls, gram: Floats, n_features: int, n_dimensions: int) -> "Spectrum":
        """The same from their Gram matrix."""
        lengths, weights = gram.diagonal().astype(float), row_squares(gram)
        if not _is_exact(n_features, len(gram)):
            trace, squares = lengths.sum(), weights.sum()
            found, spread = _estimated(gram, n_dimensions, trace, squares), max(squares - trace**2 / n_dimensions, 0)
            if (
                abs(found @ found - squares) <= _TOLERANCE * spread
                and abs(found.sum() - trace) <= _TOLERANCE * spread**0.5
            ):
                return cls(found, lengths, weights)
        elif n_features < len(gram):  # Cholesky's factor is data with the same Gram matrix
            factor, _, rank, _ = get_lapack_funcs("pstrf", [gram])(gram.T, tol=_epsilon(gram) * lengths.max() / 10)
            data = np.triu(factor[: min(rank, n_features)]).astype(float)
            gram = data @ data.T
        return cls(np.linalg.eigvalsh(gram.astype(float)), lengths, weights)


def _is_exact(n_features: int, n_samples: int) -> bool:
    return min(n_features, n_samples) <= max(MOST_EXACT, n_samples // 4)


def _epsilon(gram: Floats) -> float:
    return 100 * float(np.finfo(gram.dtype).eps)


def _estimated(gram: Floats, n_dimensions: int, trace: float, squares: float) -> Floats:
    starts, negligible = _starts(len(gram)), _epsilon(gram) * squares**0.5
    basis = np.zeros((_FIRST_STEPS + 1, len(gram)))
    values, axes, left = _ritz(gram, basis, 0, starts[0], negligible)
    leading, axes = values[-_LEADING:], axes[:, -_LEADING:]
    # The rest is the matrix in the space that the leading directions leave.
    count, trace = n_dimensions - len(leading), trace - leading.sum()
    squares -= leading @ leading + 2 * left**2 * axes[-1] @ axes[-1]
    if trace <= negligible or squares <= negligible**2:
        return leading
    basis = np.vstack([axes.T @ basis[: len(axes)], np.zeros((_SECOND_STEPS + 1, len(gram)))])
    nodes, axes, _ = _ritz(gram, basis, len(leading), starts[1], negligible)
    shares, unit = axes[0] ** 2, squares / trace
    powers = (nodes / unit) ** np.arange(3)[:, None]
    moments = np.array([len(gram) - len(leading), trace / unit, trace / unit])
    counts = np.maximum(shares * (np.linalg.lstsq((powers * shares) @ powers.T, moments, rcond=1e-12)[0] @ powers), 0)
    # From the top down, each eigenvalue is the mean of its share of the nodes.
    reached, summed = (np.r_[0, np.cumsum(terms[::-1])] for terms in (counts, counts * nodes))
    return np.sort(np.r_[np.diff(np.interp(np.arange(count + 1), reached, summed)), leading])


@lru_cache(4)
def _starts(n_samples: int) -> Floats:
    """Not from a plain seed, since simulated data could be the same numbers."""
    return np.random.default_rng([0, 5, n_samples]).standard_normal((2, n_samples))


def _ritz(gram: Floats, basis: Floats, known: int, start: Floats, negligible: float) -> tuple[Floats, Floats, float]:
    """Fill the basis after its `known` rows. Give the matrix's eigenvalues and axes there, and the length left over."""
    projected = np.zeros((len(basis) - known,) * 2)
    steps = _lanczos(gram, basis, known, start.copy(), negligible, projected)
    return *np.linalg.eigh(projected[:steps, :steps]), projected[steps, steps - 1]


@kernel(fastmath=True)
def _lanczos(gram: Floats, basis: Floats, known: int, vector: Floats, negligible: float, projected: Floats) -> int:
    """Leave the lower half of the tridiagonal matrix in `projected`, and return the steps taken."""
    n, direction = len(gram), np.empty(len(gram), gram.dtype)
    for step in range(len(projected)):
        for earlier in range(2 * (known + step)):  # twice over, or rounding brings the leading directions back
            other, along = basis[earlier % (known + step)], 0.0
            for i in range(n):
                along += other[i] * vector[i]
            for i in range(n):
                vector[i] -= along * other[i]
        length = 0.0
        for i in range(n):
            length += vector[i] ** 2
        length **= 0.5
        if step:
            projected[step, step - 1] = length
            if length <= negligible or step == len(projected) - 1:
                return step
        for i in range(n):
            basis[known + step, i] = direction[i] = vector[i] / length
        for i in range(n):
            row, total = gram[i], gram.dtype.type(0)
            for j in range(n):
                total += row[j] * direction[j]
            vector[i] = total
            projected[step, step] += vector[i] * basis[known + step, i]
    return 0
