"""Least squares with an intercept for each block of samples, in memory that grows only with the samples.

A block, such as a pair or a batch, has a direction that is zero in all other samples. Those directions are orthogonal
as they stand, so they are kept sparse, and removing them is centring within the blocks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property

RANK_TOLERANCE = 1e-9

#: Up to so many blocks, one dense product is faster than a sparse one.
_FEW_BLOCKS = 32


@dataclass(frozen=True, eq=False)
class Subspace:
    """An orthonormal basis in two parts."""

    blocks: sparse.csr_array  #: samples x blocks
    columns: Floats  #: samples x further directions

    @classmethod
    def empty(cls, n_samples: int) -> "Subspace":
        return cls(sparse.csr_array((n_samples, 0)), np.empty((n_samples, 0)))

    @classmethod
    def of_blocks(cls, strata: Ints, weights: Floats | None = None) -> "Subspace":
        """The span of the strata's indicators, with each sample multiplied by its weight."""
        n, codes = len(strata), np.unique(strata, return_inverse=True)[1]
        weights = np.ones(n) if weights is None else weights
        entries = weights / np.sqrt(np.bincount(codes, weights**2))[codes]
        return cls(sparse.csr_array((entries, codes, np.arange(n + 1))), np.empty((n, 0)))

    def extended(self, columns: Floats) -> "Subspace":
        """Add what is new in some columns of length about 1 or less."""
        return Subspace(self.blocks, np.hstack([self.columns, orthonormal_basis(self.remove(columns))]))

    @property
    def rank(self) -> int:
        return int(self.blocks.shape[1] + self.columns.shape[1])

    @property
    def leverages(self) -> Floats:
        """The diagonal of the projection."""
        return self.blocks.power(2).sum(axis=1) + np.einsum("ij,ij->i", self.columns, self.columns)

    @cached_property
    def dense(self) -> Floats:
        """The whole basis, samples x rank. Of pairs, that is quadratic in the samples."""
        return np.hstack([self.blocks.toarray(), self.columns])

    def remove(self, columns: Floats) -> Floats:
        """Take the subspace out of samples x columns values, or out of each of a stack of them."""
        if self.blocks.shape[1] <= _FEW_BLOCKS:
            return columns - self.dense @ (self.dense.T @ columns)
        if columns.ndim > 2:
            return np.stack([self.remove(layer) for layer in columns])
        return columns - self._fitted_by_parts(columns)

    def fitted(self, data: Floats) -> Floats:
        """Project features x samples data on the subspace."""
        if self.blocks.shape[1] <= _FEW_BLOCKS:
            return (data @ self.dense) @ self.dense.T
        return np.ascontiguousarray(self._fitted_by_parts(data.T).T)

    def traces(self, rows: sparse.csr_array) -> tuple[float, float]:
        """The traces of R P R' and of its square, for the projection P and any matrix R of rows x samples."""
        of_blocks, of_columns = rows @ self.blocks, rows @ self.columns
        # The two products have the same sum of squares, and the larger one may be full.
        gram = of_blocks @ of_blocks.T if of_blocks.shape[0] < of_blocks.shape[1] else of_blocks.T @ of_blocks
        mixed = np.square(of_blocks.T @ of_columns).sum()
        of_square = gram.power(2).sum() + 2 * mixed + np.square(of_columns.T @ of_columns).sum()
        return float(gram.trace() + np.square(of_columns).sum()), float(of_square)

    def _fitted_by_parts(self, columns: Floats) -> Floats:
        fitted = self.blocks @ (self.blocks.T @ columns)
        if self.columns.size:
            fitted += self.columns @ (self.columns.T @ columns)
        return fitted


def orthonormal_basis(columns: Floats) -> Floats:
    """An orthonormal basis for columns of length about 1 or less."""
    if not columns.size:
        return columns
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, singular > RANK_TOLERANCE]
