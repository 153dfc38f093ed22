"""Group differences and their variances in a linear model, in a form that is cheap to resample.

For any design, a feature's squared difference between groups and the heteroscedasticity-consistent (HC2) estimate of
its null expectation are quadratic forms in the data y:

    difference = sum_l signal_l (vectors_l . y)^2
    variance   = sum_l noise_l  (vectors_l . y)^2 + sum_i diagonal_i y_i^2

For two plain groups there is one vector, and the two are d^2 and s1^2 / n + s2^2 / m up to a common factor. Permuting
the rows of `vectors` and `diagonal` against the residuals of the model without groups is Freedman and Lane's scheme,
and costs one matrix product for each vector.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property

_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class QuadraticForms:
    """The two quadratic forms; `vectors` and `diagonal` have one entry for each class of an arrangement."""

    vectors: Floats  #: terms x classes
    signal: Floats
    noise: Floats
    diagonal: Floats

    @classmethod
    def of_one_sample(cls, n: int) -> "QuadraticForms":
        """n mean^2 and the sample variance, under sign flips."""
        return cls(np.array([[1.0, -1.0]]) / np.sqrt(n), np.ones(1), np.array([-1 / (n - 1)]), np.full(2, 1 / (n - 1)))

    def for_samples(self, samples: Ints) -> "QuadraticForms":
        return replace(self, vectors=np.ascontiguousarray(self.vectors[:, samples]), diagonal=self.diagonal[samples])


class LinearModel:
    """y = group mean + nuisance effects + error. Data are features x samples throughout.

    Tested columns, such as a slope's, are turned into graded memberships of the groups that have the same products
    with one another as real indicators. Every formula for groups then holds for them too.
    """

    def __init__(self, labels: Ints, nuisance: Floats, tested: Floats | None = None) -> None:
        self.labels = labels
        self.indicators = np.eye(labels.max() + 1)[labels]
        self.unit = 1.0  #: turns a difference between the groups into the coefficient of a single tested column
        if tested is not None:
            shares, (directions, lengths) = self.indicators.mean(axis=0), np.linalg.qr(adjusted(tested, nuisance))
            contrasts = np.linalg.qr((self.indicators - shares)[:, :-1])[1]
            contrasts = np.sign(contrasts.diagonal() * lengths.diagonal())[:, None] * contrasts
            self.indicators = shares + directions @ np.c_[contrasts, -contrasts.sum(axis=1)]
            self.unit = float(abs(contrasts[0, 0] / lengths[0, 0])) if tested.shape[1] == 1 else 1.0
        self.nuisance = independent_columns(nuisance)
        self.columns = np.hstack([self.indicators / np.sqrt(self.indicators.sum(axis=0)), self.nuisance])
        self.span = orthonormal_basis(self.columns)

    @property
    def confounded(self) -> bool:
        """Whether the nuisance columns explain some difference between groups completely."""
        return self.span.shape[1] < self.columns.shape[1]

    @property
    def residual_df(self) -> int:
        return len(self.span) - self.span.shape[1]

    @cached_property
    def mean_weights(self) -> Floats:
        """Samples x groups: the data times this are the adjusted group means."""
        n_groups = self.indicators.shape[1]
        return np.linalg.pinv(self.columns)[:n_groups].T / np.sqrt(self.indicators.sum(axis=0))

    @cached_property
    def leverages(self) -> Floats:
        return np.einsum("ij,ij->i", self.span, self.span)

    @cached_property
    def inflation(self) -> Floats:
        """1 / (1 - leverage): what makes a squared residual unbiased. Zero for a sample that is fitted exactly."""
        left = 1 - self.leverages
        return np.where(left > _RANK_TOLERANCE, 1 / np.maximum(left, _RANK_TOLERANCE), 0.0)

    @cached_property
    def between(self) -> Floats:
        """Samples x groups: the squares of the data times this add up to the sum of squares between the groups."""
        sizes = self.indicators.sum(axis=0)
        return (self.mean_weights - (self.mean_weights @ sizes / sizes.sum())[:, None]) * np.sqrt(sizes)

    @cached_property
    def variance_shares(self) -> Floats:
        """What each squared residual adds to the null expectation of that sum."""
        return np.einsum("ij,ij->i", self.between, self.between) * self.inflation

    def residuals(self, data: Floats) -> Floats:
        """Remove groups and nuisance."""
        return data - (data @ self.span) @ self.span.T

    def without_nuisance(self, centred: Floats) -> Floats:
        """Remove the nuisance alone, from data centred over all samples."""
        return centred - (centred @ self.nuisance) @ self.nuisance.T if self.nuisance.size else centred

    def forms(self, strata: Ints) -> QuadraticForms:
        """Derive the two forms, for data centred in `strata` and permuted within them."""
        between, diagonal = self.between, self.variance_shares
        weighted = diagonal[:, None] * self.span

        # With Q = span and A = diagonal, the variance is y'(I - QQ')A(I - QQ')y: y'Ay, and a part of low rank.
        space = orthonormal_basis(_centred_in(np.hstack([self.span, weighted / diagonal.max()]), strata))
        q, aq, b = space.T @ self.span, space.T @ weighted, space.T @ between
        low_rank = q @ (self.span.T @ weighted) @ q.T - q @ aq.T - aq @ q.T
        if space.shape[1] == between.shape[1] - 1:  # one set of vectors can serve both forms
            noise, axes = linalg.eigh(low_rank, b @ b.T)
            return QuadraticForms((space @ b @ b.T @ axes).T, np.ones(len(noise)), noise, diagonal)
        (signal, signal_axes), (noise, noise_axes) = _spectrum(b @ b.T), _spectrum(low_rank)
        return QuadraticForms(
            (space @ np.hstack([signal_axes, noise_axes])).T,
            np.r_[signal, np.zeros(len(noise))],
            np.r_[np.zeros(len(signal)), noise],
            diagonal,
        )


def adjusted(columns: Floats, others: Floats) -> Floats:
    """Take the mean and the other columns out of samples x columns values."""
    basis, centred = independent_columns(others), columns - columns.mean(axis=0)
    return centred - basis @ (basis.T @ centred)


def independent_columns(columns: Floats, given: Floats | None = None) -> Floats:
    """An orthonormal basis for what some columns add to the intercept and to those `given`."""
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    varies = lengths > _RANK_TOLERANCE * np.linalg.norm(columns, axis=0)
    scaled = centred[:, varies] / lengths[varies]
    return orthonormal_basis(scaled if given is None else adjusted(scaled, given))


def orthonormal_basis(columns: Floats) -> Floats:
    """An orthonormal basis for columns of length about 1 or less."""
    if not columns.size:
        return columns
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, singular > _RANK_TOLERANCE]


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    values, axes = np.linalg.eigh(matrix)
    kept = np.abs(values) > _RANK_TOLERANCE * np.abs(values).max()
    return values[kept], axes[:, kept]


def _centred_in(columns: Floats, strata: Ints) -> Floats:
    sums = np.zeros((strata.max() + 1, columns.shape[1]))
    np.add.at(sums, strata, columns)
    return columns - (sums / np.bincount(strata)[:, None])[strata]
