"""Competitive tests: does a set move more than the other features?

Each feature has a score, and D is the set's mean score less the mean over all features. Two things make D vary when the
set is nothing special: which genes it happens to hold, and the noise that correlated genes share.

    genes  = var(score) (1/m - 1/p)
    excess = max(0, noise - what noise would be for uncorrelated genes)

`noise` is the variance of D over directions of the samples that do not hold the effect. Each gene counts once, however
many features measure it. If the members have weights, the signed test takes their weighted mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, ndtr, ndtri, stdtr

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.calibrations import (
    Competitive,
    Share,
)
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.rotation import squared_effects
from hdxr.inference.method import (
    Evaluation,
    Method,
    Test,
)
from hdxr.inference.nulls.inflation import Noise, Reference, inflated_tails
from hdxr.inference.nulls.resampled import for_products
from hdxr.inference.nulls.rotated import (
    rotatable,
)
from hdxr.inference.nulls.shared import SharedNull
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.scores.products import times_draws
from hdxr.kernels.scores.reductions import squared_class_sums
from hdxr.kernels.scores.resamples import BLOCK

#: Enough rotations for three moments, whose error then moves a p-value of 1e-4 by about half.
_ROTATIONS = 4 * BLOCK

NO_OTHERS = "no other features to compare with"

#: A batch's observed scores, and a function from a block's number to features x draws scores without the effect.
Scoring = tuple[Floats, Callable[[int], Floats]]


def _signed(set_batch: SetBatch, test: Test) -> Scoring:
    """The moderated t as a normal score; and the residual directions, each scaled as the effect was."""
    background, data = set_batch.known_background, rotatable(set_batch, set_batch.known_background.rotations)
    data /= np.sqrt(background.variances[set_batch.features.columns])[:, None]
    t = data @ background.rotations.effect[0, :, 0]
    z = -np.sign(t) * ndtri(np.maximum(stdtr(background.total_df, -np.abs(t)), 1e-300))
    data *= np.divide(z, t, out=np.ones(len(t)), where=np.abs(t) > 1e-6)[:, None]
    return z, lambda block: times_draws(for_products(data, np.float32), _directions(set_batch, test))[: len(z)]


def _directions(set_batch: SetBatch, test: Test) -> Floats:
    return set_batch.known_background.rotations.residual_directions(test.seed).astype(np.float32)


def _unsigned(set_batch: SetBatch, test: Test) -> Scoring:
    """The size of the moderated t or F, on about the scale of a normal score; and the same in random rotations."""
    background, rotations = set_batch.known_background, set_batch.known_background.rotations
    data = rotatable(set_batch, rotations, background.prior_df * background.prior_variances)
    single, df = for_products(data, np.float32), background.prior_df + rotations.residual_df

    def score(values: Floats, frames: Floats) -> Floats:
        return np.sqrt(np.log1p(-squared_effects(values, frames)[: len(data)]) * float(0.5 - df))

    return score(data, rotations.effect)[:, 0], lambda block: score(single, rotations.block(test.seed, block))


def _scoring(set_batch: SetBatch, test: Test) -> Scoring:
    return _signed(set_batch, test) if test.method.signed else _unsigned(set_batch, test)


class Components(NamedTuple):
    """How scores vary."""

    between: float  #: the variance from gene to gene
    within: float  #: and among the features of one gene
    skewness: float


@dataclass(frozen=True)
class Competition:
    """What a set is measured against."""

    scores: Floats  #: each feature's, less the mean over the genes
    drawn_means: Floats  #: that mean in each draw
    observed: Components
    drawn: Components
    gene_of: Ints
    weights: Floats  #: what makes each gene count once


def _share(set_batch: SetBatch, test: Test) -> Share:
    """Some features' scores, and their weighted sums of each draw's scores, squares and cubes."""
    (scores, draw), weights = _scoring(set_batch, test), set_batch.known_background.weights[set_batch.features.columns]
    sums = []
    for block in (draws := test.draws(set_batch.design)).blocks:
        drawn = draw(block)[:, : draws.width(block)].astype(float)
        squares = drawn * drawn
        sums.append([weights @ drawn, weights @ squares, weights @ (squares * drawn)])
    return scores, np.hstack(sums)


def competition_among(scores: Floats, sums: Floats, genes: Ints, weights: Floats) -> Competition:
    n_genes = max(weights.sum(), 1)
    scores = np.where(weights > 0, scores - weights @ scores / n_genes, 0)
    gene_means = np.bincount(genes, weights * scores)
    n_repeats = np.count_nonzero(weights) - round(n_genes)
    within = np.square(scores - gene_means[genes])[weights > 0].sum() / n_repeats if n_repeats > 0 else 0.0
    variance = float(gene_means @ gene_means / max(n_genes - 1, 1))
    skewness = _skewness(variance, np.sum(gene_means**3) / n_genes)
    observed = Components(max(0, variance - within * float(weights @ weights / n_genes)), within, float(skewness))
    means, drawn_variance, third = _cumulants(sums / n_genes)
    # A gene's features differ by no more noise than they differ in all, so the rest of the noise is the gene's.
    total = drawn_variance.mean()
    drawn = Components(max(0, total - within), min(total, within), float(_skewness(total, third.mean())))
    return Competition(scores, means, observed, drawn, genes, weights)


def _cumulants(moments: Floats) -> tuple[Floats, Floats, Floats]:
    mean, square, cube = moments
    return mean, np.maximum(square - mean**2, 0), cube - 3 * mean * square + 2 * mean**3


def _skewness(variance: Floats | float, third: Floats | float) -> Floats:
    return third / np.maximum(variance, 1e-100) ** 1.5


def _competition_of(set_batch: SetBatch, test: Test) -> Competition:
    return set_batch.known_background.summaries[test.method.name]


def _as_weighed(set_batch: SetBatch, test: Test) -> Sets:
    return set_batch.sets if test.method.signed else replace(set_batch.sets, weights=None)


class _Departures(SharedNull):
    """D times the set's number of genes."""

    def __init__(self, set_batch: SetBatch, test: Test) -> None:
        competition, columns = _competition_of(set_batch, test), set_batch.features.columns
        self.sets, self.draws = _as_weighed(set_batch, test), test.draws(set_batch.design)
        self.draw, self.weights = _scoring(set_batch, test)[1], set_batch.known_background.weights[columns]
        self.means = np.pad(competition.drawn_means, (0, -test.resamples % BLOCK)).reshape(-1, BLOCK)
        self.observed = self.sets.weighted_sums(self.weights * competition.scores[columns])[None, :, None]

    def parts(self, block: int) -> Floats:
        drawn, sums = self.draw(block)[:, : (width := self.draws.width(block))], np.zeros((len(self.sets), BLOCK))
        sums[:, :width] = self.sets.weighted_sums(drawn * self.weights[:, None].astype(drawn.dtype))
        return (sums - self.sets.weighted_sums(self.weights)[:, None] * self.means[block])[None]


class Departure(NamedTuple):
    """Some sets' D, and what its variance would be for uncorrelated genes."""

    value: Floats
    n_genes: Floats
    genes: Floats  #: from the choice of genes; NaN if there is none
    independent: Floats  #: the part of that which is noise

    @classmethod
    def of(cls, sets: Sets, competition: Competition, columns: Ints) -> "Departure":
        """The sets count along `columns`, which are some of the study's features."""
        weights, gene_of = competition.weights[columns], competition.gene_of[columns]
        net, total = sets.weighted_sums(np.c_[weights, weights * competition.scores[columns]]).T
        # See `ordered_sets` for the scale of the members' weights.
        n_genes, of_features = sets.weighted_sums(np.c_[weights, weights**2], 2).T
        of_members = weights[sets.indices] * (1 if sets.weights is None else sets.weights)
        of_genes = squared_class_sums(of_members, gene_of, int(gene_of.max()) + 1, sets.indptr, sets.indices)
        n_genes = np.where(n_genes > 0, n_genes, np.nan)
        factor = (1 - net**2 / n_genes / max(competition.weights.sum(), 1)) / n_genes**2
        genes, independent = (
            factor * (scores.between * of_genes + scores.within * of_features)
            for scores in (competition.observed, competition.drawn)
        )
        return cls(total / n_genes, n_genes, np.where(genes * n_genes > 1e-9, genes, np.nan), independent)

    @property
    def effect(self) -> Floats:
        """The standardized enrichment."""
        return self.value / np.sqrt(self.genes)


def _departure(set_batch: SetBatch, rows: Ints, test: Test) -> Departure:
    sets = _as_weighed(set_batch, test).take(rows)
    return Departure.of(sets, _competition_of(set_batch, test), set_batch.features.columns)


def _evaluate(set_batch: SetBatch, rows: Ints, test: Test) -> Evaluation:
    departure, unknown = _departure(set_batch, rows, test), np.full(len(rows), np.nan)
    problems = dict.fromkeys(np.flatnonzero(np.isnan(departure.genes)).tolist(), NO_OTHERS)
    return Evaluation(unknown, unknown, problems, departure.effect)


def _mean_square(scores: Floats) -> Floats:
    return np.einsum("ij,ij->i", scores[:, 1:], scores[:, 1:]) / (scores.shape[1] - 1)


def _signed_columns(set_batch: SetBatch, rows: Ints, test: Test, mean_squares: Floats) -> Table:
    """The statistic takes the noise as estimated. The p-value has to wait for the noise of all the other sets."""
    departure = _departure(set_batch, rows, test)
    noise = mean_squares / departure.n_genes**2
    variance = departure.genes + np.maximum(0, noise - departure.independent)
    independent = np.maximum(departure.independent, 1e-6 * departure.genes)
    seen = Noise(departure.n_genes, independent / departure.genes, noise / independent)
    return {"statistic": departure.value / np.sqrt(variance), "noise": np.transpose(seen)}


def _signed_pvalues(table: Table, test: Test, reference: Reference | None) -> Table:
    noise = Noise(*table["noise"].T)
    return inflated_tails(table["effect"], noise, test.resamples, reference, wide=test.wide_prior)._asdict()


def _block_moments(scores: Floats) -> Floats:
    """Sets x the first three moments x blocks."""
    drawn = scores[:, 1:].reshape(len(scores), -1, BLOCK)
    return np.stack([np.einsum(",".join(["sbd"] * k) + "->sb", *[drawn] * k) / BLOCK for k in (1, 2, 3)], axis=1)


def _unsigned_pvalues(set_batch: SetBatch, rows: Ints, test: Test, moments: Floats) -> Table:
    """The gamma distribution with the rotations' three moments, and whatever the genes vary by beyond their noise."""
    departure, competition = _departure(set_batch, rows, test), _competition_of(set_batch, test)
    beyond = np.maximum(0, departure.genes - departure.independent)
    skewed = (
        departure.genes**1.5 * competition.observed.skewness - departure.independent**1.5 * competition.drawn.skewness
    )
    moments = moments.transpose(1, 0, 2) / departure.n_genes[:, None] ** np.arange(1, 4)[:, None, None]

    def tail(moments: Floats) -> tuple[Floats, Floats]:
        mean, variance, third = _cumulants(moments)
        variance, third = variance + beyond, third + np.maximum(skewed, 0) / np.sqrt(departure.n_genes)
        statistic, skewness = (departure.value - mean) / np.sqrt(variance), _skewness(variance, third)
        shape = 4 / np.maximum(skewness, 0.01) ** 2
        gamma = gammaincc(shape, np.maximum(0, shape + statistic * np.sqrt(shape)))
        return statistic, np.maximum(np.where(skewness > 0.01, gamma, ndtr(-statistic)), 1e-300)

    (statistic, pvalue), n_blocks = tail(moments.mean(axis=2)), moments.shape[2]
    jackknife = [np.log(tail(np.delete(moments, block, axis=2).mean(axis=2))[1]) for block in range(n_blocks)]
    error = pvalue * np.std(jackknife, axis=0) * np.sqrt(n_blocks - 1)
    return {"statistic": statistic, "pvalue": pvalue, "pvalue_error": error}


def _residual_directions(design: Design) -> int:
    return min(design.model.residual_df, BLOCK)


def _feature_scores(set_batch: SetBatch, test: Test) -> Floats:
    return _competition_of(set_batch, test).scores[set_batch.features.columns]


_method = partial(
    Method,
    reference="hdxr's manual, and builds on the camera test (Wu and Smyth 2012) and moderated t (Smyth 2004)",
    evaluate=_evaluate,
    published=None,
    hypothesis="enrichment",
    least_groups=1,
    adjusts=True,
    leading="t",
)
_competitive = partial(
    Competitive, null=_Departures, share=_share, summarize=competition_among, feature_scores=_feature_scores
)

ENRICHMENT = _method(
    name="enrichment",
    summary="The set moves up, or down, more than the other features",
    auto=_competitive(
        "a normal tail for the set's mean moderated z, averaged over the correlation that its residuals and a prior "
        "allow",
        signed=True,
        n_draws=_residual_directions,
        digest=_mean_square,
        columns=_signed_columns,
        pooled=_signed_pvalues,
    ),
)

ENRICHMENT_MIXED = _method(
    name="enrichment_mixed",
    summary="The set moves more than the other features, either way",
    auto=_competitive(
        "a gamma distribution for the set's mean moderated |z|, with the moments of rotations and of chosen genes",
        signed=False,
        n_draws=lambda design: _ROTATIONS,
        digest=_block_moments,
        columns=_unsigned_pvalues,
    ),
    most_groups=None,
)
