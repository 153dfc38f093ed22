"""Each feature's statistic under a block of arrangements, from a few matrix products."""

from collections.abc import Callable

import numpy as np

from hdxr.inference.design import Design
from hdxr.inference.sets import Sets
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.caching import cached_property
from hdxr.kernels.moments import row_squares, scale_rows, weighted_row_squares
from hdxr.kernels.resamples import deal
from hdxr.kernels.studentize import welch_unit_t_squared, welch_z_squared

#: BLAS switches to kernels that round differently for a handful of rows. Padding keeps a feature's products the same
#: bit for bit, whichever other features share its panel.
_LEAST_ROWS = 16

#: A multiplication inside BLAS costs about this much less than an addition for a membership.
_PRODUCTS_PER_SUM = 5

#: Keeps a perfect split's t statistic finite, as a share of the usual variance.
_VARIANCE_FLOOR = 1e-6


def for_products(data: Floats, dtype: type[np.floating]) -> Floats:
    """Cast and pad features x samples data. Units too extreme for single precision stay in double."""
    if dtype is np.float32:
        mean_squares = row_squares(data) / data.shape[1]
        if np.any((mean_squares > 1e24) | ((mean_squares > 0) & (mean_squares < 1e-24))):
            dtype = np.float64
    if len(data) < _LEAST_ROWS:
        data = np.vstack([data, np.zeros((_LEAST_ROWS - len(data), data.shape[1]))])
    return np.ascontiguousarray(data, dtype=dtype)


def standardized(data: Floats) -> Floats:
    """Scale each feature, in place, to mean square 1."""
    scale_rows(data)
    return data


class Resampled:
    """Exchangeable features x samples data. Methods take samples x draws classes and return features x draws."""

    def __init__(self, data: Floats, design: Design) -> None:
        self.data = data
        self.design = design
        self._lengths: tuple[Sets, Floats] | None = None

    def weighted_squares(self, sets: Sets, weights: Floats, classes: Ints) -> Floats:
        """Sets x draws: weigh each sample's squares by its class, and sum over the samples and the set's features.

        Either sum can come first. In double precision they agree, so the choice does not show in a result.
        """
        (n_features, n_samples), n_draws = self.data.shape, classes.shape[1]
        if np.ptp(weights) <= 1e-14 * weights.max():
            return np.repeat(weights[0] * sets.sums(self._totals)[:, None], n_draws, axis=1)
        if n_draws == 1 or len(sets) * n_samples > n_features * n_samples + _PRODUCTS_PER_SUM * len(sets.indices):
            by_feature = self.square_product(weights, classes) if n_draws == 1 else self._wide_product(weights, classes)
            return sets.sums(by_feature)
        if self._lengths is None or self._lengths[0] is not sets:
            self._lengths = sets, sets.sums(self.squares)
        return self._lengths[1] @ deal(weights, classes)

    @cached_property
    def _totals(self) -> Floats:
        return row_squares(self.data)

    def _wide_product(self, weights: Floats, classes: Ints) -> Floats:
        return self._wide_squares @ deal(weights, classes)

    @cached_property
    def _wide_squares(self) -> Floats:
        return np.multiply(self.data, self.data, out=np.empty(self.data.shape), dtype=self.data.dtype)

    @cached_property
    def squares(self) -> Floats:
        return self.data * self.data

    def product(self, weights: Floats, classes: Ints) -> Floats:
        """Weigh each sample by its class, and sum."""
        dealt = deal(weights.astype(self.data.dtype), classes)
        product = self.data @ dealt
        if classes.shape[1] == 1:  # the observed arrangement: no difference must be exactly none, to tie with all
            product[np.abs(product[:, 0]) < 1e-13 * np.linalg.norm(dealt) * np.sqrt(self._totals)] = 0
        return product

    def square_product(self, weights: Floats, classes: Ints) -> Floats:
        """Weigh each sample's square by its class, and sum."""
        dealt = deal(weights.astype(self.data.dtype), classes)
        return weighted_row_squares(self.data, dealt[:, 0])[:, None] if classes.shape[1] == 1 else self.squares @ dealt

    def squared_terms(self, classes: Ints, weights: Floats) -> Floats:
        """Sum weights_l (vector_l . y)^2 over the contrast's vectors; `weights` is terms x sums."""
        sums = np.zeros((weights.shape[1], len(self.data), classes.shape[1]), dtype=self.data.dtype)
        for vector, row in zip(self.design.contrast.vectors, weights.astype(self.data.dtype), strict=True):
            if row.any():
                term = np.square(self.product(vector, classes))
                for total, weight in zip(sums, row, strict=True):
                    total += weight * term
        return sums

    def squared_t(self, classes: Ints) -> Floats:
        """Welch's t squared, or its analogue for the design. The data must be standardized."""
        contrast = self.design.contrast
        difference, variance = self.squared_terms(classes, np.column_stack([contrast.signal, contrast.noise]))
        usual = float(contrast.diagonal[self.design.arrangements.observed].sum())
        if np.ptp(contrast.diagonal) <= 1e-12 * usual:
            variance += usual
        else:
            variance += self.square_product(contrast.diagonal, classes)
        np.maximum(variance, _VARIANCE_FLOOR * usual, out=variance)
        difference /= variance
        return difference

    def squared_z(self, classes: Ints) -> Floats:
        """`squared_t` on the scale of a normal deviate, for maxima."""
        return self._welch(welch_z_squared, classes)

    def unit_squared_t(self, classes: Ints) -> Floats:
        """`squared_t` scaled to mean 1, for sums."""
        return self._welch(welch_unit_t_squared, classes)

    def _welch(self, score: Callable[[Floats, Floats, Floats, float], Floats], classes: Ints) -> Floats:
        design = self.design
        if design.n_groups != 2 or not design.plain:  # Welch's degrees of freedom are those of two plain groups
            return self.squared_t(classes)
        first = np.array([1.0, 0.0])
        squares = self.square_product(first, classes)
        return score(self.product(first, classes), squares, design.sizes, _VARIANCE_FLOOR / design.n_samples)
