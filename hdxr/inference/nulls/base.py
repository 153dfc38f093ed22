"""What the steps to a p-value need from a null distribution."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.scores.resamples import Draws

#: The far tail is sampled for sets of at most this many values, and designs of at most this many samples.
MOST_TAIL_VALUES = 4_000_000
MOST_TAIL_SAMPLES = 2_000

#: With this many exceedances, a p-value's relative error is at most 14%, and its set stops drawing.
ENOUGH = 64

#: What some blocks of draws gave, with a row for each set: `Null.counts` or `Null.scores`.
Outcome: TypeAlias = NDArray[Any]


class Tail(NamedTuple):
    """A better estimate of a p-value that rests on very few exceedances."""

    pvalue: float
    relative_error: float
    source: str = "importance sampling"  #: or "upper bound", if the sampler did not get as far as the data


class Null(ABC):
    """The null distributions of all sets of one batch."""

    draws: Draws

    @abstractmethod
    def counts(self, rounds: Sequence[range]) -> Ints:
        """Sets x rounds exceedances. Once a set has `ENOUGH`, its later rounds are not looked at."""

    @abstractmethod
    def scores(self, blocks: range) -> Floats:
        """Each set's observed score, followed along the last axis by those of the blocks' draws."""

    def tail(self, s: int) -> Tail | None:
        """Estimate a very small p-value, if this null can."""
        return None


def tie_threshold(observed: Floats, draws: Draws) -> Floats:
    """Lower the observed scores by more than rounding error, so that a tie counts as an exceedance."""
    if draws.arrangements is None:
        return observed
    return observed - np.abs(observed) * (1e-8 if draws.arrangements.dtype is np.float64 else 1e-5)


def exceeds(scores: Floats, observed: Floats, draws: Draws) -> Mask:
    """Tell which draws count against significance. One whose score is undefined does."""
    return ~(scores < tie_threshold(observed, draws))
