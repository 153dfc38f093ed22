"""One p-value from a sum-type and a maximum-type test, for a signal that may be dense or sparse."""

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.calibrations import (
    Permutation,
    Rotation,
    studentized_sensitivities,
)
from hdxr.inference.designs.design import Design
from hdxr.inference.method import (
    Evaluation,
    Method,
    Test,
)
from hdxr.inference.nulls.base import Tail, tie_threshold
from hdxr.inference.nulls.rearranged import Ratio
from hdxr.inference.nulls.rotated import (
    RotatedMaximum,
    RotatedRatio,
    rotation_sensitivities,
)
from hdxr.inference.nulls.shared import SharedNull
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.scores.resamples import Draws
from hdxr.methods.chang import max_t_null


class SmallerPValue(SharedNull):
    """Both tests see the same draws, so the smaller of their two p-values has a distribution over those draws too.

    That needs every draw's rank among all the draws of its set, so the scores are kept.
    """

    def __init__(self, dense: SharedNull, sparse: SharedNull) -> None:
        self.dense, self.sparse, self.sets = dense, sparse, dense.sets
        self.draws = self.dense.draws
        self.observed = np.concatenate([self.dense.observed, self.sparse.observed])

    def parts(self, block: int) -> Floats:
        return np.concatenate([self.dense.parts(block), self.sparse.parts(block)])

    @staticmethod
    def merge(first: Floats, second: Floats) -> Floats:
        return np.concatenate([first[:2] + second[:2], np.maximum(first[2:], second[2:])])

    @staticmethod
    def score(parts: Floats) -> Floats:
        """Sets x 2 x draws: the scores of both tests."""
        return np.stack([Ratio.score(parts), parts[2]], axis=1)

    @staticmethod
    def kept_type(draws: Draws) -> type[np.floating]:
        return draws.arrangements.dtype if draws.arrangements else np.float32

    def tail(self, s: int) -> Tail:
        """Bonferroni's bound, which is tight this far out."""
        smaller = min(tail for null in (self.dense, self.sparse) if (tail := null.tail(s)))
        return smaller._replace(pvalue=2 * smaller.pvalue)


def _permuted(set_batch: SetBatch, test: Test) -> SmallerPValue:
    return SmallerPValue(Ratio(set_batch, test), max_t_null(set_batch, test))


def _rotated(set_batch: SetBatch, test: Test) -> SmallerPValue:
    return SmallerPValue(RotatedRatio(set_batch, test), RotatedMaximum(set_batch, test))


def _rotation(design: Design) -> Rotation:
    return Rotation(
        "rotation of the smaller of the two rotation p-values",
        _rotated,
        ranks=_ranks,
        sensitive_to=rotation_sensitivities(design),
    )


def _ranks(scores: Floats, draws: Draws) -> tuple[Ints, Floats]:
    """Each set's exceedances, and -log10 of its smaller p-value."""
    exceedances, smaller = np.reshape([_count(both, draws) for both in scores], (-1, 2)).T
    return exceedances, np.log10(scores.shape[-1] / (1 + smaller))


def _count(both: Floats, draws: Draws) -> tuple[int, int]:
    """From 2 x (observed, draws) scores, count the exceedances of the smaller p-value, and those that make it."""
    lowered = tie_threshold(both, draws)
    as_high = int((both >= lowered[:, :1]).sum(axis=1).min())  # the smaller p-value, times 1 + draws
    if as_high == both.shape[1]:
        return as_high - 1, as_high - 1
    # A draw's p-value is that small if it beats, by more than a tie, all but that many of the others.
    beaten = np.partition(both, -as_high - 1, axis=1)[:, -as_high - 1, None]
    return int((lowered > beaten).any(axis=0).sum()) - 1, as_high - 1


def _evaluate(set_batch: SetBatch, rows: Ints, test: Test) -> Evaluation:
    return Evaluation(np.full(len(rows), np.nan), np.full(len(rows), np.nan), {})


OMNIBUS = Method(
    name="omnibus",
    summary="The better of chen_qin and max_t, in one p-value: sparse or dense shifts",
    reference="Tippett's minimum-p combination of the tests of Chen and Qin (2010) and Chang et al. (2017)",
    evaluate=_evaluate,
    published=None,
    auto=Permutation(
        "permutation of the smaller of the two permutation p-values",
        _permuted,
        ranks=_ranks,
        rotation=_rotation,
        sensitive_to=studentized_sensitivities("chen_qin"),
    ),
    least_groups=1,
    adjusts=True,
    most_groups=None,
    leading="t",
)
