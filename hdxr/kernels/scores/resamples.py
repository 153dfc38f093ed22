"""Blocks of random draws, keyed by seed and block number so that no result depends on who computes which block."""

import hashlib
import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.runtime.jit import kernel

#: Draws in one block. Changing it changes which draws a seed gives.
BLOCK = 256

#: With fewer distinct arrangements than this, a draw may repeat the observed one, and that tie must not be lost to
#: single-precision rounding.
_FEW_ARRANGEMENTS = 1e8

#: A sweep meets the same blocks in every chunk, and making one costs as much as multiplying it with a chunk. Blocks
#: of two classes are kept as bits.
_REMEMBERED_BYTES = 2**26
_remembered: dict[Hashable, Ints] = {}
_remembering, _latest = threading.Lock(), threading.local()


def gaussian_block(seed: int, block: int, n_rows: int) -> Floats:
    """Draw n_rows x BLOCK standard normals."""
    stop_if_abandoned()
    return np.random.default_rng([seed, 0, block]).standard_normal((n_rows, BLOCK), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Arrangements:
    """The ways of dealing classes to samples that the null hypothesis makes equally likely.

    Samples of one class are interchangeable in the statistic. Permutations deal the observed classes again within
    each stratum. Sign flips (`strata` is None) give each sample class 0 or 1 independently.
    """

    observed: Ints  #: each sample's class, ascending within a stratum
    strata: Ints | None

    @cached_property
    def layout(self) -> tuple[Ints, Ints]:
        """The samples in order of stratum, and where each stratum starts; no strata at all for sign flips."""
        if self.strata is None:
            return np.arange(len(self.observed)), np.zeros(1, dtype=np.int64)
        return np.argsort(self.strata, kind="stable"), np.r_[0, np.cumsum(np.bincount(self.strata))]

    @cached_property
    def count(self) -> float:
        """How many distinct arrangements there are, the observed one included; at most about 1e300."""
        if self.strata is None:
            return 2.0 ** min(len(self.observed), 996)
        repeats = np.unique(self.strata * (self.observed.max() + 1) + self.observed, return_counts=True)[1]
        log_count = sum(math.lgamma(n + 1) for n in np.bincount(self.strata)) - sum(math.lgamma(n + 1) for n in repeats)
        return float(round(math.exp(min(log_count, 690.0))))

    @cached_property
    def fingerprint(self) -> bytes:
        """The same for equal schemes, also after pickling."""
        listed = [self.observed] if self.strata is None else [self.observed, self.strata]
        return bytes([len(listed)]) + hashlib.sha256(np.array(listed, dtype=np.int64).data).digest()

    @property
    def dtype(self) -> type[np.floating]:
        """The precision in which resampled statistics are worth computing."""
        return np.float64 if self.count < _FEW_ARRANGEMENTS else np.float32

    def random(self, rng: np.random.Generator, n_draws: int) -> Ints:
        """Draw arrangements, as samples x draws classes."""
        uniforms = rng.random((len(self.observed), n_draws))
        if self.strata is None:
            return (uniforms < 0.5).astype(np.uint8)
        narrow: Ints = self.observed.astype(np.uint8) if self.observed.max() < 256 else self.observed.astype(np.int32)
        return _shuffle(narrow, *self.layout, uniforms)  # bytes stay in the cache

    def ranked(self, ranks: Ints) -> Ints:
        """List the arrangements of the given ranks; rank 0 is the observed one."""
        if self.strata is None:
            return ((ranks >> np.arange(len(self.observed))[:, None]) & 1).astype(np.int32)
        return _unrank(self.observed, *self.layout, ranks)


@dataclass(frozen=True, eq=False)
class Draws:
    """The draws of one test: random, or every other arrangement if there are no more of those than were asked for."""

    arrangements: Arrangements | None  #: None for Gaussian draws
    resamples: int
    seed: int

    @property
    def exhaustive(self) -> bool:
        return self.arrangements is not None and self.arrangements.count <= self.resamples + 1

    @property
    def count(self) -> int:
        return int(self.arrangements.count) - 1 if self.arrangements and self.exhaustive else self.resamples

    @property
    def blocks(self) -> range:
        return range(-(-self.count // BLOCK))

    def width(self, block: int) -> int:
        """How many of a block's draws count. The last block is computed whole, so that all round alike."""
        return min(BLOCK, self.count - block * BLOCK)

    def size(self, blocks: range) -> int:
        """How many draws of some consecutive blocks count."""
        return max(0, min(blocks.stop * BLOCK, self.count) - blocks.start * BLOCK)

    def classes(self, block: int | None) -> Ints:
        """One block of arrangements, samples x BLOCK; for None, the observed arrangement as a single column."""
        assert self.arrangements is not None
        if block is None:
            return self.arrangements.observed[:, None]
        stop_if_abandoned()
        if self.exhaustive:
            return self.arrangements.ranked(np.minimum(1 + block * BLOCK + np.arange(BLOCK), self.count))
        arrangements, seed = self.arrangements, [self.seed, 1, block]
        key = arrangements.fingerprint, self.seed, block
        return _recall(key, lambda: arrangements.random(np.random.default_rng(seed), BLOCK))


def _recall(key: Hashable, make: Callable[[], Ints]) -> Ints:
    """Tests that ask for a block in turn get the same array, by which they share its products."""
    if getattr(_latest, "key", None) == key:
        return _latest.classes
    if (kept := _remembered.get(key)) is None:
        classes = make()
        with _remembering:
            _remembered[key] = np.packbits(classes, axis=1) if classes.max() < 2 else classes
            held = sum(block.nbytes for block in _remembered.values())
            while held > _REMEMBERED_BYTES or len(_remembered) > 64:
                held -= _remembered.pop(next(iter(_remembered))).nbytes
    else:
        classes = kept if kept.shape[1] == BLOCK else np.unpackbits(kept.view(np.uint8), axis=1)
    _latest.key, _latest.classes = key, classes
    return classes


def deal(weights: Floats, classes: Ints) -> Floats:
    """`weights[classes]`, several times faster for a block."""
    return weights[classes] if classes.shape[1] == 1 else _deal(weights, classes)


@kernel
def _deal(weights: Floats, classes: Ints) -> Floats:
    dealt = np.empty(classes.shape, weights.dtype)
    for sample in range(classes.shape[0]):
        for draw in range(classes.shape[1]):
            dealt[sample, draw] = weights[np.uint64(classes[sample, draw])]
    return dealt


@kernel
def _shuffle(observed: Ints, order: Ints, starts: Ints, uniforms: Floats) -> Ints:
    """Fisher-Yates within each stratum, all draws in step."""
    dealt = np.empty(uniforms.shape, dtype=observed.dtype)
    for stratum in range(len(starts) - 1):
        first = starts[stratum]
        for i in range(first, starts[stratum + 1]):
            sample = order[i]
            for draw in range(uniforms.shape[1]):
                other = order[first + int(uniforms[sample, draw] * (i - first + 1))]
                dealt[sample, draw] = dealt[other, draw]
                dealt[other, draw] = observed[sample]
    return dealt


@kernel
def _unrank(observed: Ints, order: Ints, starts: Ints, ranks: Ints) -> Ints:
    """Each rank is a mixed-radix number with one digit per stratum: the lexicographic rank of its arrangement."""
    dealt = np.empty((len(observed), len(ranks)), dtype=np.int32)
    left = np.zeros(observed.max() + 1, dtype=np.int64)
    for draw in range(len(ranks)):
        rest = ranks[draw]
        for stratum in range(len(starts) - 1):
            samples = order[starts[stratum] : starts[stratum + 1]]
            ways = 1
            for i in range(len(samples)):
                left[observed[samples[i]]] += 1
                ways = ways * (i + 1) // left[observed[samples[i]]]
            rest, digit = divmod(rest, ways)
            for i in range(len(samples)):
                for choice in range(observed[samples[0]], len(left)):
                    ways_after = ways * left[choice] // (len(samples) - i)
                    if digit < ways_after:
                        dealt[samples[i], draw] = choice
                        left[choice] -= 1
                        ways = ways_after
                        break
                    digit -= ways_after
    return dealt
