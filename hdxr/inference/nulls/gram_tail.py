"""Formulas for the far tail of sums of squares, from the eigenvalues of a set's Gram matrix.

With two large groups and no sample that stands out, a permuted contrast is nearly a random direction. With covariates
it is one within the strata, and each stratum counts as much as the contrast varies in it. A formula gives NaN where it
cannot be trusted, and the tail is then sampled.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hdxr.inference.batches.feature_set import trace_type
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.designs.design import Design
from hdxr.inference.nulls.base import Tail
from hdxr.inference.nulls.tail_bound import LARGE_STUDY, TOP_SHARE
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.tail.quadratic_form import contrast_tail
from hdxr.kernels.tail.spectrum import Spectrum

#: Both groups must be this large. Unequal groups add noise that the formula leaves out, and the margin allows for it.
_LARGE_GROUP, _MARGIN = 25, 1.4

#: The fewest samples for each stratum or covariate.
_SAMPLES_PER_COLUMN = 10

#: The sampler of the tail gets no further than this.
_SAMPLED_DEPTH = 1e-16

#: The square of a larger one could overflow single precision.
_LARGEST_TRACE = 1e18

#: For a sum of t statistics: the most for the mean relative variance of their squared standard errors over the draws.
_MOST_UNSTEADY = 0.004


@dataclass(frozen=True)
class GramTail:
    """The formula of one design, for the ratio of sums or, if `standardized`, for the sum of squared t statistics."""

    design: Design
    standardized: bool
    direction: Floats  #: the data under the null hypothesis are the residuals plus the differences times this
    scales: Floats  #: by which each sample is multiplied

    @classmethod
    def of(cls, design: Design, *, standardized: bool) -> "GramTail | None":
        """None if the design has no formula."""
        if design.paired or design.n_groups != 2 or min(design.group_sizes) < _LARGE_GROUP:
            return None
        if standardized and not (design.plain and design.n_samples >= LARGE_STUDY):
            return None
        model, strata = design.model, design.strata
        direction = model.nuisance.remove(model.indicators)[:, 0]
        squares = np.square(direction)
        if (
            model.nuisance.rank * _SAMPLES_PER_COLUMN > len(strata)
            or squares.sum() ** 2 < _LARGE_GROUP * squares @ squares
        ):
            return None
        spreads = (np.bincount(strata, squares) / np.maximum(np.bincount(strata), 1))[strata]
        return cls(design, standardized, direction, np.sqrt(spreads / spreads.max()))

    @property
    def _dimensions(self) -> int:
        return self.design.n_samples - int(self.design.model.nuisance.blocks.shape[1])

    def takes(self, sizes: Ints) -> Mask:
        """Which sets of these sizes it is for. In a small set, single t statistics decide the tail of their sum."""
        return 2 * sizes >= self.design.n_samples * self.standardized

    def is_steady(self, kurtoses: Floats) -> Mask:
        """From sets' mean excess kurtosis: whether their t statistics are near enough to plain differences."""
        n, share = self.design.n_samples, self.design.group_sizes[0] / self.design.n_samples
        return (kurtoses + 2) * (1 - 2 * share) ** 2 <= _MOST_UNSTEADY * n * share * (1 - share)

    def feature_scales(self, set_batch: SetBatch, rows: Ints | slice = slice(None)) -> Floats:
        """What some features are multiplied by: 0 if they are not usable."""
        usable = set_batch.features.usable[rows]
        if not self.standardized:
            return 1.0 * usable
        between = np.square(set_batch.differences[rows]) * self.design.effective_size
        return usable / np.sqrt(np.where(usable, set_batch.features.squares[rows].sum(axis=1) + between, 1))

    def of_set(self, set_batch: SetBatch, s: int, digest: Floats | None = None) -> float:
        """The p-value of a set whose residuals are at hand. `digest` is its `tail_digest`, if it is `standardized`."""
        members = set_batch.sets[s]
        residuals, differences = set_batch.values[members], set_batch.differences[members]
        if self.standardized:
            scales = self.feature_scales(set_batch, members)
            residuals, differences = residuals * scales[:, None], differences * scales
        lengths, squares = np.einsum("ij,ij->j", residuals, residuals), float(differences @ differences)
        residuals += differences[:, None] * self.direction
        residuals *= self.scales / np.sqrt(lengths.sum() + squares)
        data = residuals.astype(trace_type(self.design, set_batch.single_precision), copy=False)
        spectrum = Spectrum.of_data(data, len(set_batch.listed[s]), self._dimensions)
        return self._pvalue(spectrum, lengths, squares, digest)

    def of_triangle(self, triangle: Floats, n_features: int, digest: Floats | None = None) -> float:
        """The same from one triangle of the Gram matrix of its residuals, with the differences as one more sample."""
        lengths, squares = triangle.diagonal()[:-1].astype(float), float(triangle[-1, -1])
        if not 0 < lengths.sum() + squares < _LARGEST_TRACE:
            return np.nan
        along = triangle[-1, :-1] + triangle[:-1, -1] + squares / 2 * self.direction
        half = np.outer(along.astype(triangle.dtype), self.direction.astype(triangle.dtype))
        half += triangle[:-1, :-1]
        np.fill_diagonal(half, half.diagonal() - lengths / 2)
        gram = half + half.T
        if self.scales.min() < 1:
            gram *= np.outer(scales := self.scales.astype(gram.dtype), scales)
        return self._pvalue(Spectrum.of_gram(gram, n_features, self._dimensions), lengths, squares, digest)

    def tail(self, pvalue: float) -> Tail | None:
        """Far out it matters that there are only so many arrangements, but the sampler may not get that far either."""
        least = self.design.labellings.count**-0.5
        if pvalue >= least:
            return Tail(pvalue, np.nan, "formula")
        return Tail(least, np.nan, "upper bound") if pvalue < least < _SAMPLED_DEPTH else None

    def _pvalue(self, spectrum: Spectrum, lengths: Floats, squares: float, digest: Floats | None) -> float:
        """From the residuals' squared lengths, and the sum of the squared differences."""
        model, dimensions = self.design.model, self._dimensions

        def chance(ratio: float) -> float:  # the share of the sum of squares is as if the variance were pooled
            return contrast_tail(spectrum, dimensions, ratio / (ratio + dimensions - 1))

        if not self.standardized:
            signal, noise = squares * np.square(self.direction @ model.between).sum(), lengths @ model.variance_shares
            return _MARGIN * chance(signal / noise) if noise > 0 else np.nan
        # The sum is a multiple of the ratio. The draws give the factor, from where their top tenth begins.
        assert digest is not None
        if not chance(0.5) > TOP_SHARE > chance(4):
            return np.nan
        start = brentq(lambda ratio: chance(ratio) - TOP_SHARE, 0.5, 4, xtol=1e-10)
        return _MARGIN * chance(start * digest[0] / digest[1])
