"""What some tests need to know of all features of a study, whichever sets are tested."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, polygamma

from hdxr.inference.designs.design import Design
from hdxr.inference.designs.rotation import Rotations
from hdxr.inference.features.variance_prior import fit_prior
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.runtime.caching import cached_property

#: How far the log variances of two groups are expected to lie apart, before the data are seen.
_SPREAD_OF_LOG_VARIANCES = 1.0

#: Features are correlated, so that however many there are, they say no more than about this many independent ones.
_INDEPENDENT_FEATURES = 100


class Moments(NamedTuple):
    """Each feature's fit to the design."""

    usable: Mask
    gaps: Ints
    level: Floats  #: the mean over all samples
    means: Floats  #: by group, adjusted for any covariates
    squares: Floats  #: by group: sums of squared residuals, with any subjects' effects taken out too
    cox: Floats  #: for censored times, Cox's score and its variance; otherwise no columns

    def effects(self, design: Design) -> Floats:
        """Features x directions of the effect, scaled as one sample is. A single one points to the first group."""
        k = design.n_groups
        contrasts = np.c_[np.ones(k - 1), -np.eye(k - 1)] if k > 1 else np.ones((1, 1))
        weights = design.model.mean_weights @ contrasts.T
        return self.means @ contrasts.T @ np.linalg.cholesky(np.linalg.inv(weights.T @ weights))


@dataclass(frozen=True, eq=False)
class Background:
    """Arrays run along the study's features."""

    design: Design
    moments: Moments
    spreads: Floats | None  #: the groups' standard deviations up to a factor; None if they are taken as equal
    residual_squares: Floats  #: with each group divided by its spread
    prior_df: float
    prior_variances: Floats
    #: The prior's sums of squares, fitted to the total ones instead. No rotation changes those, so the level is exact.
    invariant_priors: Floats
    genes: Ints | None = None  #: each feature's gene, numbered from 0; by default each is its own
    summaries: dict[str, Any] = field(default_factory=dict)  #: by method; see `Calibration.background_summary`

    @classmethod
    def fit(
        cls, moments: Moments, design: Design, genes: Ints | None = None, *, pooled: bool = False, trend: bool = True
    ) -> "Background":
        """With `pooled`, the groups are taken as equally spread whatever their sizes."""
        usable, spreads = moments.usable, None if pooled else _spreads(moments.squares[moments.usable], design)
        squares = moments.squares @ (np.ones(design.n_groups) if spreads is None else spreads**-2)
        df, effects = design.model.residual_df, moments.effects(design)[usable]
        # One group's mean is the very thing tested, and must not choose its own variance.
        levels = moments.level[usable] if trend and design.n_groups > 1 else None
        totals, total_df = squares[usable] + np.square(effects).sum(axis=1), df + effects.shape[1]
        prior, invariant = fit_prior(squares[usable] / df, df, levels), fit_prior(totals / total_df, total_df, levels)
        variances, priors = np.zeros((2, len(usable)))
        variances[usable], priors[usable] = prior.variances, invariant.df * invariant.variances
        return cls(design, moments, spreads, squares, prior.df, variances, priors, genes)

    @cached_property
    def of_differences(self) -> "Background":
        """The same for the differences within pairs, which vary twice as much."""
        assert self.design.differenced is not None
        doubled = {
            name: 2 * getattr(self, name) for name in ("residual_squares", "prior_variances", "invariant_priors")
        }
        return replace(self, design=self.design.differenced, **doubled)  # type: ignore[arg-type]

    @cached_property
    def rotations(self) -> Rotations:
        return Rotations(self.design, self.spreads)

    @cached_property
    def gene_of(self) -> Ints:
        return np.arange(len(self.prior_variances)) if self.genes is None else self.genes

    @cached_property
    def weights(self) -> Floats:
        """What makes each gene count once: 1 over the number of its features that can be tested."""
        usable = self.moments.usable
        return usable / np.maximum(np.bincount(self.gene_of, usable), 1)[self.gene_of]

    @property
    def total_df(self) -> float:
        """Of a moderated variance, which can have no more than all features together."""
        df = self.design.model.residual_df
        return min(df + self.prior_df, df * max(1, int(self.moments.usable.sum())))

    @cached_property
    def variances(self) -> Floats:
        """Each feature's moderated variance; infinite for one that cannot be tested."""
        shrunk = self.prior_df * self.prior_variances + self.residual_squares
        floor = 1e-12 * np.ptp(self.moments.means, axis=1) ** 2 + np.finfo(float).tiny  # keeps a perfect split finite
        df = self.prior_df + self.design.model.residual_df
        return np.where(self.moments.usable, np.maximum(shrunk / df, floor), np.inf)


def _spreads(squares: Floats, design: Design) -> Floats | None:
    """Estimate how much more each group varies than the largest, from the median feature.

    Pooling misleads only where a smaller group varies more. A small group that seems to vary less is taken to be like
    the largest, since its few samples often seem so by chance.
    """
    dfs = np.bincount(design.labels, 1 - design.model.leverages)
    squares = squares[(squares > 0).all(axis=1)]
    if design.tested is not None or len(set(design.group_sizes)) == 1 or not len(squares) or dfs.min() < 0.5:
        return None
    # Against the largest group, equal variances give a ratio of squares whose median is that of a beta distribution.
    largest = dfs.round(6).argmax()  # of equal groups the first, whatever the rounding error
    usual = betaincinv(dfs / 2, dfs[largest] / 2, 0.5)
    logs = np.log(np.median(squares / squares[:, [largest]], axis=0) * (1 - usual) / usual)
    noise = (
        np.pi / 2 * (polygamma(1, dfs / 2) + polygamma(1, dfs[largest] / 2)) / min(len(squares), _INDEPENDENT_FEATURES)
    )
    variances = np.exp(np.maximum(logs, 0) / (1 + noise / _SPREAD_OF_LOG_VARIANCES**2))
    # With this factor, two groups' effect is their difference times sqrt(nm / (n + m)), as without spreads.
    return np.sqrt(variances * (1 / design.sizes).sum() / (variances / design.sizes).sum())
