"""Size factors that hold when some genes take a larger share of the reads in some samples.

A factor is the median ratio of a sample's counts to the genes' geometric means (Anders and Huber 2010). Genes that move
one way still push a median by a fraction of the noise, which a set of a hundred tight genes detects. So the genes that
move most are set aside, and the ratios are taken again.
"""

import numpy as np
from scipy.special import chdtri

from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.preprocess.blocks import observed_mean

_ROUNDS, _STEPS = 2, 10
#: The share of unchanged genes that would be set aside if all were equally noisy.
_TAIL = 0.05
#: A sample with more zeros than this among the reference genes has too coarse a median.
_MOST_ZEROS = 0.25


def size_factors(counts: Floats, start: Floats, groups: Ints, usable: Mask) -> Floats:
    """Each sample's factor, scaled so that the geometric mean of the usable ones is 1.

    Args:
        counts: Samples x well-expressed genes.
        start: A first guess, such as the totals. It stands for a sample that has none of these genes.
        groups: Each sample's group. With only one, genes that move between samples are set aside.
        usable: The samples that say what a gene's level is, and whether it moves.
    """
    factors = _centred(start, usable)
    for round_number in range(1 + _ROUNDS):
        logs = np.log(counts[usable] / factors[usable, None] + 0.5)
        levels = observed_mean(logs)
        steady = np.isfinite(levels)
        if round_number and steady.any():
            steady[steady] = _steady((logs - levels)[:, steady], groups[usable])
        typical = _typical_ratios(counts[:, steady] / np.exp(levels[steady]))
        factors = _centred(np.where(typical > 0, typical, factors), usable)
    return factors


def _steady(deviations: Floats, groups: Ints) -> Mask:
    """Mark the genes that agree with the bulk on how the groups differ; with one group, on how the samples do."""
    parts = [deviations[groups == group] for group in np.unique(groups)]
    if len(parts) == 1:
        squares = observed_mean(deviations**2)
        return squares <= _cutoff(squares, len(deviations) - 1)
    means, sizes = np.array([observed_mean(part) for part in parts]), np.array([len(part) for part in parts])
    within = np.nansum([np.nansum((part - mean) ** 2, axis=0) for part, mean in zip(parts, means, strict=True)], axis=0)
    # The median gene's noise steadies each gene's own, which few samples estimate badly.
    weights = 1 / (within + (np.median(within) or 1))
    means, steady = np.nan_to_num(means), np.ones(len(within), dtype=bool)
    # Group means are far less noisy than samples, so the bulk is sought among them, closing in step by step.
    for _ in range(_STEPS):
        squares = weights * (sizes @ (means - np.median(means[:, steady], axis=1, keepdims=True)) ** 2)
        steady = squares <= max(_cutoff(squares[steady], len(parts) - 1), np.median(squares))
    return steady


def _cutoff(squares: Floats, degrees: int) -> float:
    """The upper quantile of a scaled chi-squared variable with the same median."""
    return float(np.median(squares) * chdtri(max(degrees, 1), _TAIL) / chdtri(max(degrees, 1), 0.5))


def _typical_ratios(ratios: Floats) -> Floats:
    typical = np.zeros(len(ratios))
    for sample, row in enumerate(ratios):
        if len(seen := row[~np.isnan(row)]):
            typical[sample] = seen.mean() if (seen == 0).mean() > _MOST_ZEROS else np.median(seen)
    return typical


def _centred(factors: Floats, usable: Mask) -> Floats:
    return factors / np.exp(np.log(factors[usable]).mean())
