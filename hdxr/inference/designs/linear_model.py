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

from hdxr.inference.designs.subspace import RANK_TOLERANCE, Subspace, orthonormal_basis
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property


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
    """y = group mean + the stratum's intercept + covariates' effects + error. Data are features x samples throughout.

    Tested columns, such as a slope's, are turned into graded memberships of the groups that have the same products
    with one another as real indicators. Every formula for groups then holds for them too.
    """

    def __init__(self, labels: Ints, strata: Ints, covariates: Floats, tested: Floats | None = None) -> None:
        self.labels = labels
        #: All that is adjusted for, the intercept included.
        self.nuisance = Subspace.of_blocks(strata).extended(independent_columns(covariates, strata=strata))
        self.indicators = np.eye(labels.max() + 1)[labels]
        self.unit = 1.0  #: turns a difference between the groups into the coefficient of a single tested column
        if tested is not None:
            shares, (directions, lengths) = (
                self.indicators.mean(axis=0),
                np.linalg.qr(self.nuisance.remove(tested - tested.mean(axis=0))),
            )
            contrasts = np.linalg.qr((self.indicators - shares)[:, :-1])[1]
            contrasts = np.sign(contrasts.diagonal() * lengths.diagonal())[:, None] * contrasts
            self.indicators = shares + directions @ np.c_[contrasts, -contrasts.sum(axis=1)]
            self.unit = float(abs(contrasts[0, 0] / lengths[0, 0])) if tested.shape[1] == 1 else 1.0
        self.span = self.nuisance.extended(self.indicators / np.sqrt(self.indicators.sum(axis=0)))

    @property
    def confounded(self) -> bool:
        """Whether the nuisance columns explain some difference between groups completely."""
        return self.span.rank < self.nuisance.rank + self.indicators.shape[1] - 1

    @property
    def residual_df(self) -> int:
        return len(self.labels) - self.span.rank

    @cached_property
    def mean_weights(self) -> Floats:
        """Samples x groups: the data times this are the adjusted group means."""
        # By the theorem of Frisch, Waugh and Lovell. The intercept is put back, since it belongs to the groups.
        return np.linalg.pinv(self.nuisance.remove(self.indicators) + self.indicators.mean(axis=0)).T

    @cached_property
    def leverages(self) -> Floats:
        return self.span.leverages

    @cached_property
    def inflation(self) -> Floats:
        """1 / (1 - leverage): what makes a squared residual unbiased. Zero for a sample that is fitted exactly."""
        left = 1 - self.leverages
        return np.where(left > RANK_TOLERANCE, 1 / np.maximum(left, RANK_TOLERANCE), 0.0)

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
        return data - self.span.fitted(data)

    def without_nuisance(self, centred: Floats) -> Floats:
        """Remove the nuisance alone, from data centred over all samples."""
        return centred - self.nuisance.fitted(centred) if self.nuisance.rank > 1 else centred

    def forms(self) -> QuadraticForms:
        """Derive the two forms, for data centred in the strata and permuted within them."""
        between, diagonal, span = self.between, self.variance_shares, self.span.columns
        weighted = diagonal[:, None] * span

        # With Q = span and A = diagonal, the variance is y'(I - QQ')A(I - QQ')y: y'Ay, and a part of low rank.
        # Q needs no direction for a stratum, since such data have no part along it.
        strata = Subspace(self.span.blocks, span[:, :0])
        space = strata.extended(np.hstack([span, weighted / diagonal.max()])).columns
        q, aq, b = space.T @ span, space.T @ weighted, space.T @ between
        low_rank = q @ (span.T @ weighted) @ q.T - q @ aq.T - aq @ q.T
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


def adjusted(columns: Floats, others: Floats, strata: Ints | None = None) -> Floats:
    """Take the mean, the other columns and the means of any strata out of samples x columns values."""
    basis, centred = independent_columns(others, strata=strata), _within(strata, columns - columns.mean(axis=0))
    return centred - basis @ (basis.T @ centred)


def independent_columns(columns: Floats, given: Floats | None = None, strata: Ints | None = None) -> Floats:
    """An orthonormal basis for what some columns add to the intercept, to those `given` and to any strata."""
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    varies = lengths > RANK_TOLERANCE * np.linalg.norm(columns, axis=0)
    scaled = centred[:, varies] / lengths[varies]
    return orthonormal_basis(_within(strata, scaled) if given is None else adjusted(scaled, given, strata))


def with_indicators(columns: Floats, strata: Ints) -> Floats:
    """An orthonormal basis for what some columns and the strata add to the intercept, with a column for each."""
    basis = independent_columns(columns)
    if basis.shape[1] == independent_columns(columns, strata=strata).shape[1] + len(np.unique(strata)) - 1:
        return basis  # the columns hold the strata already
    return independent_columns(np.c_[columns, np.eye(strata.max() + 1)[strata]])


def _within(strata: Ints | None, columns: Floats) -> Floats:
    return columns if strata is None else Subspace.of_blocks(strata).remove(columns)


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    values, axes = np.linalg.eigh(matrix)
    kept = np.abs(values) > RANK_TOLERANCE * np.abs(values).max()
    return values[kept], axes[:, kept]
