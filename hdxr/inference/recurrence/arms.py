"""Whether an arm is gained, or lost, in more samples than their own numbers of changed arms would make it."""

import numpy as np

from hdxr.kernels.arrays import Floats, Mask


def arm_pvalues(changed: Mask, known: Mask) -> Floats:
    """From arms x samples calls. Under the null hypothesis, a sample's changes fall on any of its arms alike."""
    chances = changed.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    counts, pvalues = changed.sum(axis=1), np.empty(len(changed))
    patterns, inverse = np.unique(known, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        alike = inverse.ravel() == number
        pvalues[alike] = _upper_tails(chances[pattern & (chances > 0)], int(counts[alike].max()))[counts[alike]]
    return np.clip(pvalues, np.finfo(float).tiny, 1)


def _upper_tails(chances: Floats, most: int) -> Floats:
    """P(at least k of some independent events), for k up to `most`. No subtraction loses the far tail."""
    tails = np.r_[1.0, np.zeros(most)]
    for chance in chances:
        tails[1:] = chance * tails[:-1] + (1 - chance) * tails[1:]
    return tails
