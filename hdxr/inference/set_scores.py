"""A sample's score for a set: the mean standard score of its members, less the same mean over all genes.

The mean of standard scores is that of Lee et al. (2008). Taking off the sample's own mean makes a score say how the set
stands among the sample's other genes. Sums are sets x (samples, the net weight, the absolute weight).
"""

from dataclasses import replace

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.kernels.arrays import Floats

#: Standard scores are cut off here, so that one extreme value cannot make a set's score.
_LARGEST = 3.0


def no_sums(n_sets: int, n_samples: int) -> Floats:
    return np.zeros((n_sets, n_samples + 2))


def sums(set_batch: SetBatch) -> Floats:
    """The share of a batch of one group. Its values are overwritten. A constant feature counts for nothing."""
    deviations = np.sqrt(
        set_batch.features.squares[:, 0] / np.maximum(set_batch.design.n_samples - 1 - set_batch.features.gaps, 1)
    )
    varies = deviations > 1e-12 * np.abs(set_batch.features.means[:, 0])
    sets, standard = set_batch.listed.where(varies[set_batch.listed.indices]), set_batch.values
    standard /= np.where(varies, deviations, 1)[:, None]
    np.clip(standard, -_LARGEST, _LARGEST, out=standard)
    assert sets.weights is not None
    masses = (
        weighted.weighted_sums(np.ones(len(standard)))
        for weighted in (sets, replace(sets, weights=np.abs(sets.weights)))
    )
    return np.column_stack([sets.weighted_sums(standard), *masses])


def scores(of_sets: Floats, of_all: Floats, dtype: type) -> Floats:
    """Samples x sets, from the sums of some sets and those of all features."""
    with np.errstate(invalid="ignore"):
        usual = of_all[0, :-2] / of_all[0, -1]
        return ((of_sets[:, :-2] - of_sets[:, -2:-1] * usual) / of_sets[:, -1:]).T.astype(dtype, order="C")
