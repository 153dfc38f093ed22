"""Each feature's statistic under a block of arrangements, from a few matrix products."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.scores.moments import row_squares, row_sums, scale_rows, weighted_row_squares
from hdxr.kernels.scores.products import padded, times_draws
from hdxr.kernels.scores.resamples import deal
from hdxr.kernels.scores.studentize import Scales, welch_unit_t_squared, welch_z_squared
from hdxr.kernels.scores.subset_sums import as_panels, rescaled, subset_sums

#: A multiplication inside BLAS costs about this much less than an addition for a membership.
_PRODUCTS_PER_SUM = 5

#: With this many samples, sets x samples sums cost more than a second product.
_MANY_SAMPLES = 512

#: From this many samples on, tables of subset sums are faster than BLAS.
_TABLED_SAMPLES = 64

#: In two equal groups of this size, Welch's degrees of freedom move the mean of t^2 by no more than a hundredth.
_STEADY_MEAN = 100

#: Weights that pick the first of two classes.
_FIRST = np.array([1.0, 0.0])

#: Keeps a perfect split's t statistic finite, as a share of the usual variance.
_VARIANCE_FLOOR = 1e-6


def for_products(data: Floats, dtype: type[np.floating]) -> Floats:
    """Cast and pad features x samples data. Units too extreme for single precision stay in double."""
    if dtype is np.float32:
        mean_squares = row_squares(data) / data.shape[1]
        if np.any((mean_squares > 1e24) | ((mean_squares > 0) & (mean_squares < 1e-24))):
            dtype = np.float64
    return padded(data, dtype)


def standardized(data: Floats) -> Floats:
    """Scale each feature, in place, to mean square 1."""
    scale_rows(data)
    return data


class Resampled:
    """Exchangeable features x samples data. Methods take samples x draws classes and return features x draws."""

    def __init__(self, data: Floats, design: Design, *, shared: bool = False) -> None:
        """With `shared`, several tests ask for the products of one block in turn, in one thread."""
        self.data, self.design = data, design
        self._latest: dict[Hashable, tuple[Ints, Floats]] | None = {} if shared else None
        self._lengths: dict[int, tuple[Sets, Floats]] = {}

    @cached_property
    def totals(self) -> Floats:
        """Each feature's sum of squares, which no arrangement changes."""
        return row_squares(self.data)

    @cached_property
    def squares(self) -> Floats:
        return self.data * self.data

    @cached_property
    def _mean_squares(self) -> Floats:
        return np.where(self.totals > 0, self.totals / self.data.shape[1], 1).astype(self.data.dtype)

    def product(self, weights: Floats, classes: Ints) -> Floats:
        """Weigh each sample by its class, and sum."""
        product = self._product(1, weights, classes)
        if classes.shape[1] == 1:  # the observed arrangement: no difference must be exactly none, to tie with all
            product[np.abs(product[:, 0]) < 1e-13 * np.linalg.norm(weights[classes]) * np.sqrt(self.totals)] = 0
        return product

    def square_product(self, weights: Floats, classes: Ints) -> Floats:
        """Weigh each sample's square by its class, and sum."""
        if classes.shape[1] == 1:
            return weighted_row_squares(self.data, weights.astype(self.data.dtype)[classes[:, 0]])[:, None]
        return self._product(2, weights, classes)

    def _product(self, power: int, weights: Floats, classes: Ints) -> Floats:
        tabled = self.data.dtype == np.float32 and self.data.shape[1] >= _TABLED_SAMPLES
        if not (tabled and len(weights) == 2 and classes.shape[1] > 1):
            product = self._shared((power, weights.tobytes()), classes, partial(self._by_blas, power, weights))
            return product if self._latest is None else product.copy()
        first = self._shared(power, classes, partial(subset_sums, self._panels, len(self.data), squared=power == 2))
        offsets = weights[1] * (self._sums if power == 1 else self.totals)
        return rescaled(first, float(weights[0] - weights[1]), offsets, np.empty_like(first))

    def _shared(self, key: Hashable, classes: Ints, make: Callable[[Ints], Floats]) -> Floats:
        if self._latest is None:
            return make(classes)
        if key not in self._latest or self._latest[key][0] is not classes:
            self._latest[key] = classes, make(classes)
        return self._latest[key][1]

    def _by_blas(self, power: int, weights: Floats, classes: Ints) -> Floats:
        return times_draws(self.data if power == 1 else self.squares, deal(weights.astype(self.data.dtype), classes))

    @cached_property
    def _panels(self) -> Floats:
        return as_panels(self.data)

    @cached_property
    def _sums(self) -> Floats:
        return row_sums(self.data)

    @property
    def many_samples(self) -> bool:
        return self.data.shape[1] >= _MANY_SAMPLES

    def weighted_squares(self, sets: Sets, weights: Floats, classes: Ints, power: int = 0) -> Floats:
        """Sets x draws: weigh each sample's squares by its class, and sum over the samples and the set's features.

        A feature counts as much as this power of its mean square. Either sum can come first. Which does depends on the
        samples alone, or else both are in double precision, so that the choice does not show in a result.
        """
        (n_features, n_samples), n_draws, say = self.data.shape, classes.shape[1], self._say(power)
        if np.ptp(weights) <= 1e-14 * weights.max():
            return np.repeat(weights[0] * sets.sums(say * self.totals)[:, None], n_draws, axis=1)
        if self.many_samples and len(weights) == 2:  # the product that Welch's t needs too
            first = self.square_product(_FIRST, classes)
            if power and sets.nesting is None:  # which spares a copy in double precision
                sums = replace(sets, weights=say[sets.indices]).weighted_sums(first)
            else:
                sums = sets.sums(say[:, None] * first if power else first)
            return (weights[0] - weights[1]) * sums + weights[1] * sets.sums(say * self.totals)[:, None]
        if n_draws == 1 or self.many_samples:
            return sets.sums(say[:, None] * self.square_product(weights, classes))
        if len(sets) * n_samples > n_features * n_samples + _PRODUCTS_PER_SUM * len(sets.indices):
            return sets.sums((say[:, None] * self.squares) @ deal(weights, classes))
        return self.sample_lengths(sets, power) @ deal(weights, classes)

    def sample_lengths(self, sets: Sets, power: int = 0) -> Floats:
        """Sets x samples sums of squares, the features counting as in `weighted_squares`."""
        if (held := self._lengths.get(power)) is None or held[0] is not sets:
            squares = self._say(power)[:, None] * self.squares if power else self.squares
            held = self._lengths[power] = sets, sets.sums(squares)
        return held[1]

    def _say(self, power: int) -> Floats:
        return (self.totals / self.data.shape[1]) ** power

    def squared_terms(self, classes: Ints, weights: Floats) -> Floats:
        """Sum weights_l (vector_l . y)^2 over the forms' vectors; `weights` is terms x sums."""
        sums = np.zeros((weights.shape[1], len(self.data), classes.shape[1]), dtype=self.data.dtype)
        for vector, row in zip(self.design.forms.vectors, weights.astype(self.data.dtype), strict=True):
            if row.any():
                term = np.square(self.product(vector, classes))
                for total, weight in zip(sums, row, strict=True):
                    total += weight * term
        return sums

    def squared_t(self, classes: Ints) -> Floats:
        """Welch's t squared, or its analogue for the design."""
        forms = self.design.forms
        difference, variance = self.squared_terms(classes, np.column_stack([forms.signal, forms.noise]))
        usual = float(forms.diagonal[self.design.arrangements.observed].sum())
        scaled_squares = usual * self._mean_squares[:, None]
        variance += (
            scaled_squares if np.ptp(forms.diagonal) <= 1e-12 * usual else self.square_product(forms.diagonal, classes)
        )
        np.maximum(variance, _VARIANCE_FLOOR * scaled_squares, out=variance)
        difference /= variance
        return difference

    def squared_z(self, classes: Ints) -> Floats:
        """`squared_t` on the scale of a normal deviate, for maxima."""
        return self._welch(welch_z_squared, classes)

    def unit_squared_t(self, classes: Ints) -> Floats:
        """`squared_t` scaled to mean 1, for sums."""
        if self.design.group_sizes == (n := self.design.group_sizes[0], n) and n >= _STEADY_MEAN:
            return self.squared_t(classes)  # which for equal groups needs no product with the squares
        return self._welch(welch_unit_t_squared, classes)

    def _welch(self, score: Callable[[Floats, Floats, Scales], Floats], classes: Ints) -> Floats:
        design = self.design
        if design.n_groups != 2 or not design.plain:  # Welch's degrees of freedom are those of two plain groups
            return self.squared_t(classes)
        (vector,), floor = design.forms.vectors, _VARIANCE_FLOOR / design.n_samples
        scales = Scales(design.sizes, float(np.ptp(vector)), self._mean_squares, floor)
        return score(self.product(vector, classes), self.square_product(_FIRST, classes), scales)
