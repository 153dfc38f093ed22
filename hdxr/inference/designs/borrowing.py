"""Residuals of the groups that a contrast does not compare, as further degrees of freedom for its variances.

The other groups have a linear model of their own, so their residuals are independent of the compared samples. They are
appended as rows with their own mean, which say nothing of the effect.

Residuals that are smaller than the compared samples' would make p-values too small, so they are scaled up to match,
by one factor for all features. Larger ones only cost power, and are scaled down no further than `_MOST_EXCESS`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.special import fdtri

from hdxr.inference.designs.design import Design
from hdxr.inference.designs.missing import fill
from hdxr.inference.designs.subspace import orthonormal_basis
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.runtime.caching import cached_property

#: Borrowed variances may exceed the compared samples' by this factor, since few samples often seem quiet by chance.
_MOST_EXCESS = 1.5

#: Residuals are borrowed only if this share of the features have them, and at least so many features.
_LEAST_SHARE, _LEAST_FEATURES = 0.8, 50


@dataclass(frozen=True, eq=False)
class _WithBorrowed(Design):
    own_unit: float = 1.0

    @property
    def dilution(self) -> float:
        return self.unit / self.own_unit


@dataclass(frozen=True, eq=False)
class Borrowed:
    """Values are rows x features: first the compared rows, in the order of `own`, and then the other groups'."""

    compared: Design
    bases: list[Floats]  #: for each source, other rows x directions: an orthonormal basis of its residuals
    scales: Floats  #: for each source

    @classmethod
    def fit(cls, values: Floats, design: Design, others: Design) -> "Borrowed | None":
        """Choose the sources and their scales from some features. Plain groups are a source each."""
        groups = [others.labels == g for g in range(others.n_groups)] if others.plain else [others.labels >= 0]
        unscaled = cls(design, [_residual_basis(others, rows) for rows in groups], np.ones(len(groups)))
        variances, df = unscaled._effect_variances(values)
        bases, scales = [], []
        for basis in unscaled.bases:
            residuals, known = _residuals(values[design.n_samples :], basis)
            known &= variances > 0
            if basis.size and known.sum() >= max(_LEAST_SHARE * (variances > 0).sum(), _LEAST_FEATURES):
                ratio = np.median(np.square(residuals[:, known]).mean(axis=0) / variances[known])
                ratio /= fdtri(basis.shape[1], df, 0.5)
                bases.append(basis)
                scales.append(np.sqrt(np.clip(ratio, 1, _MOST_EXCESS) / ratio))
        return cls(design, bases, np.array(scales)) if bases else None

    @property
    def df(self) -> int:
        return sum(basis.shape[1] for basis in self.bases)

    @property
    def lending(self) -> Mask:
        """Which of the other rows are used."""
        return np.count_nonzero(np.hstack(self.bases), axis=1) > 0

    @cached_property
    def _labels(self) -> Ints:
        return np.r_[self.compared.labels, np.arange(self.df + 1) % 2]

    @property
    def order(self) -> Ints:
        """The rows that `apply` gives, in the order of `design`."""
        return np.argsort(self._labels, kind="stable")

    @cached_property
    def design(self) -> Design:
        design, order = self.compared, self.order
        tested = np.pad(design.effect_columns - design.effect_columns.mean(axis=0), ((0, self.df + 1), (0, 0)))
        nuisance = np.pad(design.model.nuisance.columns, ((0, self.df + 1), (0, 0)))
        strata = np.r_[design.strata, np.full(self.df + 1, design.strata.max() + 1)]
        joined = _WithBorrowed.of_columns(self._labels[order], strata[order], nuisance[order], tested[order])
        return replace(joined, own_unit=design.unit)  # type: ignore[call-arg]

    def apply(self, values: Floats) -> Floats:
        """Replace the other groups' rows by their scaled residuals, around each feature's own mean."""
        compared, others = np.split(values, [self.compared.n_samples])
        spreads = np.sqrt(self._effect_variances(values)[0])
        borrowed = []
        for basis, scale in zip(self.bases, self.scales, strict=True):
            residuals, known = _residuals(others, basis)
            # A feature that the source lacks, or that is switched off there, keeps the variance that it has.
            borrowed.append(np.where(known, scale * residuals, spreads))
        observed = np.isfinite(compared)
        level = np.where(observed, compared, 0).sum(axis=0) / np.maximum(observed.sum(axis=0), 1)
        return np.vstack([compared, level + linalg.helmert(self.df + 1).T @ np.vstack(borrowed)])

    def _effect_variances(self, values: Floats) -> tuple[Floats, float]:
        """The compared rows' variances, with the groups weighed as in the effect; and their degrees of freedom."""
        model, compared = self.compared.model, values[: self.compared.n_samples].T
        compared = np.nan_to_num(fill(np.where(np.isinf(compared), np.nan, compared), self.compared, "mean"))
        shares = model.variance_shares / np.square(model.between).sum()
        variances = np.square(model.residuals(compared - compared[:, :1])) @ shares
        # Satterthwaite's rule, from the traces of (I - P) S and of its square.
        fitted, fitted_square = model.span.traces(sparse.diags_array(np.sqrt(shares), format="csr"))
        of_square = np.square(shares) @ (1 - 2 * model.leverages) + fitted_square
        return variances, float((shares.sum() - fitted) ** 2 / of_square)


def _residual_basis(design: Design, rows: Mask) -> Floats:
    """Rotations are drawn in this basis, so another basis of the same space would change the p-values of a seed."""
    span = orthonormal_basis(np.c_[design.model.indicators / np.sqrt(design.sizes), design.nuisance_columns])
    null_space = linalg.null_space(span[rows].T, 1e-9)
    basis = np.zeros((design.n_samples, null_space.shape[1]))
    basis[rows] = null_space
    return basis


def _residuals(values: Floats, basis: Floats) -> tuple[Floats, Mask]:
    """Directions x features, and which features have neither gaps nor one constant value."""
    values = values[rows := basis.any(axis=1)]
    whole = np.isfinite(values).all(axis=0)
    values = np.where(whole, values, 0)
    residuals = basis[rows].T @ values
    return residuals, whole & (np.abs(residuals).max(axis=0, initial=0) > 1e-6 * np.abs(values).max(axis=0, initial=0))


def may_borrow(design: Design, sizes: Sequence[int]) -> bool:
    """Pooled variances suit an effect of one direction, between groups of about these equal sizes."""
    return design.n_groups == 2 and design.model.residual_df > 0 and max(sizes) <= 1.5 * min(sizes)
