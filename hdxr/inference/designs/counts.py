"""Read counts as values that the tests can take, whatever the depths and the design.

Each gene gets a negative binomial model of the nuisance terms alone, with mean mu and variance mu + phi mu^2. The
tested term plays no part in it, so it cannot find its way into the scale. A count y then becomes

    z = (1 + k) (log(y / mu + k) + y / (2 (y + k mu)^2)),        k = 3 / the gene's smallest mu

- For a high gene, z is the log ratio to the fit. For a low one, k is large and z is linear in y, as a Pearson residual
  is.
- The shift is proportional to mu, so effects that multiply do not look like an interaction.
- The second term removes the bias that Poisson noise gives a logarithm, which would depend on the depth.

What is tested is the residual of z from the nuisance, weighed so that deep and shallow samples vary alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from hdxr.inference.designs.design import Design
from hdxr.inference.designs.subjects import centred_by
from hdxr.inference.designs.subspace import orthonormal_basis
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.negative_binomial import fit_means, weighted_fits

#: The reads that are added where a gene's mean is lowest. From here on, the correction of the bias is accurate.
_LEAST_SHIFT = 3.0

#: A gene's own dispersion is shrunk toward the trend, which counts as this many degrees of freedom.
_PRIOR_DF = 10

#: The trend joins the dispersions of up to so many bins of so many genes, with the highest tenth of each cut back.
_BINS, _LEAST_BIN = 10, 50
_FIRST_DISPERSION, _LEAST_DISPERSION = 0.05, 1e-4

#: Keeps the fold change of a gene finite that one group lacks altogether.
_PRIOR_COUNT = 0.125


@dataclass(frozen=True, eq=False)
class CountModel:
    """Counts and the values made of them are genes x samples."""

    design: Design
    factors: Floats  #: each sample's size factor
    strata: Ints  #: samples with an intercept of their own: pairs, subjects or batches
    nuisance: Floats  #: samples x further columns
    trend: tuple[Floats, Floats]  #: dispersions, by the log2 of the mean normalized count

    @classmethod
    def of(cls, factors: Floats, design: Design, strata: Ints) -> "CountModel":
        """With a first guess at the dispersions."""
        nuisance = np.ascontiguousarray(orthonormal_basis(centred_by(strata, design.nuisance_beside(strata))))
        return cls(design, factors, strata, nuisance, (np.zeros(1), np.array([_FIRST_DISPERSION])))

    @classmethod
    def fit(cls, counts: Floats, factors: Floats, design: Design, strata: Ints) -> "CountModel":
        """Estimate the trend of the dispersions from some genes."""
        model = cls.of(factors, design, strata)
        levels = model._levels(counts)
        bins = np.array_split(np.argsort(levels, kind="stable"), np.clip(len(levels) // _LEAST_BIN, 1, _BINS))
        for _ in range(2):
            sample_spread = model._null_fit(counts)[2]
            typical = [
                np.minimum(sample_spread[genes], np.quantile(sample_spread[genes], 0.9)).mean() for genes in bins
            ]
            middles = np.array([np.median(levels[genes]) for genes in bins])
            model = replace(model, trend=(middles, np.maximum(typical, _LEAST_DISPERSION)))
        return model

    def residuals(self, counts: Floats) -> Floats:
        """The values to test. A typical gene's have variance 1, and each gene's lie around its log2 mean count."""
        means, weights = self._weights(counts)
        shift = _LEAST_SHIFT * means / means.min(axis=1, keepdims=True)
        ratios = (1 + shift / means) * (
            np.log1p((counts - means) / (means + shift)) + counts / (counts + shift) ** 2 / 2
        )
        ratios -= weighted_fits(ratios, weights, self.strata, self.nuisance)
        return np.sqrt(weights) * ratios + self._levels(counts)[:, None]

    def apply(self, values: Floats, *, needs_all: bool = False) -> Floats:
        """The `residuals` of samples x genes counts, in that shape."""
        return self.residuals(as_counts(values)).T

    def residual_units(self, counts: Floats) -> Floats:
        """For each gene, about how much a doubling moves its `residuals`."""
        return np.log(2) * np.sqrt(self._weights(counts)[1]).mean(axis=1)

    def log_values(self, counts: Floats) -> Floats:
        """Log2 values from which least squares gives the fold changes of the model with the tested term in it."""
        columns = np.c_[self.nuisance, centred_by(self.strata, self.design.model.indicators[:, 1:])]
        counts = counts + _PRIOR_COUNT * self.factors / self.factors.mean()
        means = fit_means(counts, self.factors, self.strata, columns, self._trend_at(counts))
        working = np.nan_to_num((counts - means) / (means + 1))
        working -= weighted_fits(working, np.ones(working.shape), self.strata, columns)
        return np.log2(means / self.factors) + working / np.log(2)

    @property
    def _df(self) -> int:
        return max(1, len(self.strata) - int(self.strata.max()) - 1 - self.nuisance.shape[1])

    def _levels(self, counts: Floats) -> Floats:
        return np.log2(
            (np.nansum(counts, axis=1) + 0.5)
            / np.maximum(np.where(np.isnan(counts), 0, self.factors).sum(axis=1), 1e-9)
        )

    def _trend_at(self, counts: Floats) -> Floats:
        return np.interp(self._levels(counts), *self.trend)

    def _null_fit(self, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """The means, the trend's dispersion, and each gene's own by the method of moments."""
        usual = self._trend_at(counts)
        means = fit_means(counts, self.factors, self.strata, self.nuisance, usual)
        weights = ~np.isnan(counts) / (1 + usual[:, None] * means) ** 2
        excess = np.nansum(weights * ((counts - means) ** 2 * (len(self.strata) / self._df) - means), axis=1)
        return means, usual, excess / np.maximum((weights * means**2).sum(axis=1), 1e-9)

    def _weights(self, counts: Floats) -> tuple[Floats, Floats]:
        """The means, and the weights. A gene's own dispersion says how its samples compare, and the trend its scale.

        So a gene that is more variable than others of its level stays so, and the tests moderate its variance.
        """
        means, usual, sample_spread = self._null_fit(counts)
        shrunk = (_PRIOR_DF * usual + self._df * np.maximum(sample_spread, 0)) / (_PRIOR_DF + self._df)
        means = np.maximum(means, 1e-6)
        inflation = 1 + shrunk[:, None] * means
        return means, means / inflation * (inflation / (1 + usual[:, None] * means)).mean(axis=1, keepdims=True)


def as_counts(values: Floats) -> Floats:
    """Samples x genes values as a `CountModel` takes them. An infinite count is missing."""
    return np.ascontiguousarray(np.where(np.isinf(values), np.nan, values).T)
