"""Weighted arrangements from the far tail of a permutation distribution, by adaptive multilevel splitting.

A population of random arrangements is moved to ever higher values of a surrogate score. At each level the lower half is
set aside, and replaced by copies of the upper half that take MCMC steps, by swaps, without falling below the level.
Each level halves the probability that the population stands for, so a tail of 1e-9 costs 30 levels instead of 1e10
draws.

The surrogate score need only resemble the statistic: the caller evaluates the statistic itself on the arrangements
returned, and adds up the weights of those that exceed.
"""

from typing import Any, NamedTuple

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel
from hdxr.kernels.scores.resamples import BLOCK, Arrangements
from hdxr.kernels.tail import surrogates
from hdxr.kernels.tail.surrogates import Forms, Kind, Particles, Start, Swaps, mcmc_step

POPULATION = BLOCK - 1  # with the observed arrangement, one block of draws
_LEAST_MASS = 1e-15

#: A copy is given the time to make this many swaps, or one for every so many samples if that is more.
_LEAST_SWAPS, _SAMPLES_PER_SWAP = 4.0, 20
_LEAST_ACCEPTANCE = 0.02
_RING = 2**16

#: Scores are blurred by this share, anew at each swap. Otherwise rounding would break the ties of discrete data, and
#: the sampler would select for rounding error.
_BLUR = 3e-4

_MOST_RECENT = 3
_recent: dict[object, "Splitter"] = {}


class TailSample(NamedTuple):
    """Arrangements from all levels."""

    places: Ints  #: arrangements x places
    features: Ints  #: each one's own feature, if the surrogate score scores a single one
    scores: Floats  #: the surrogate score's
    weights: Floats  #: the probability that each stands for
    ancestors: Ints  #: the member of the starting population that each descends from
    exhausted: bool  #: the sampler could go no higher


class Splitter:
    """Samples any number of sets' tails from one start. Data are features x samples, of magnitude near 1."""

    def __init__(self, arrangements: Arrangements, forms: Forms, seed: int) -> None:
        rng = np.random.default_rng([seed, 2])
        self.n_samples = n = len(arrangements.observed)
        self.place_classes, strata = arrangements.observed, arrangements.strata
        if strata is None:  # a sign flip is a swap with an empty place
            self.place_classes, strata = np.repeat([0, 1], n), np.tile(np.arange(n), 2)
        self.place_classes = self.place_classes.astype(np.min_scalar_type(self.place_classes.max()))  # as draws are
        orders = Arrangements(np.arange(len(strata)), strata)
        places = np.vstack([orders.random(rng, POPULATION).T, orders.observed])
        self.places = np.minimum(places, n).astype(np.uint16, order="C")
        self.first_classes = self.classes(self.places)  #: samples x (the starting population, the observed arrangement)
        by_class = np.vstack([forms.vectors, forms.diagonal])
        by_place = np.ascontiguousarray(by_class[:, self.place_classes])
        self.forms = forms._replace(vectors=by_place[:-1], diagonal=by_place[-1])
        self.dealt = np.ascontiguousarray(by_class[:, self.first_classes].transpose(2, 0, 1), dtype=np.float32)
        self.ring = (*_random_swaps(orders, self.forms, rng), 1 + _BLUR * rng.random(_RING))

    @classmethod
    def shared(cls, arrangements: Arrangements, forms: Forms, seed: int) -> "Splitter":
        """One that was made lately, if there is one. With many samples, making it takes as long as a set's tail."""
        key = arrangements.fingerprint, seed, *(np.asarray(part).tobytes() for part in forms)
        if (splitter := _recent.get(key)) is None:
            if len(_recent) >= _MOST_RECENT:
                _recent.clear()
            splitter = _recent[key] = cls(arrangements, forms, seed)
        return splitter

    def classes(self, places: Ints) -> Ints:
        """Turn arrangements x places into samples x arrangements classes."""
        return _classes(places, self.place_classes, self.n_samples)

    def tail_of_sum(self, kind: Kind, data: Floats, beyond: int) -> TailSample:
        """Go on until half the population scores as high as the observed arrangement, and `beyond` levels more."""
        starter = surrogates.start_ratio_of_sums if kind == Kind.RATIO_OF_SUMS else surrogates.start_sum_of_ratios
        start = starter(data, self.forms, self.dealt)
        return self._sample_tail(kind, start, np.arange(BLOCK), np.zeros(BLOCK, dtype=np.int64), 1.0, beyond)

    def tail_of_maximum(self, data: Floats, first_ratios: Floats, beyond: int, shared: bool = False) -> TailSample:
        """Sample pairs of an arrangement and a feature, so that a swap need not look at every feature.

        The weights of the pairs above a level add up to the expected number of features above it. `first_ratios` is
        features x `first_classes`, on any scale. With `shared`, the data have one more row; see `Kind.ONE_OVER_SHARED`.
        """
        highest = first_ratios.max(axis=0)
        level = min(np.sort(highest)[POPULATION // 2], highest[-1] / 2)
        features, members = np.divmod(np.flatnonzero(first_ratios[:, :-1] >= level), POPULATION)
        mass = len(members) / POPULATION
        chosen = np.argsort(members, kind="stable")[(np.arange(0.5, POPULATION) * mass).astype(int)]
        members = np.append(members[chosen], POPULATION)
        features = np.append(features[chosen], first_ratios[:, -1].argmax())
        start = surrogates.start_one_ratio(data, self.forms, self.dealt, members, features, shared)
        return self._sample_tail(
            Kind.ONE_OVER_SHARED if shared else Kind.ONE_RATIO, start, members, features, mass, beyond
        )

    def _sample_tail(
        self, kind: Kind, start: Start, members: Ints, features: Ints, mass: float, beyond: int
    ) -> TailSample:
        """The last of `members` is the observed arrangement."""
        matrix, fields, sums, scores = start
        blurred = scores[:-1] * self.ring[2][-POPULATION:]
        population = Particles(self.places[members[:-1]], members[:-1], features[:-1], fields[:-1], sums[:-1], blurred)
        n_swaps = max(_LEAST_SWAPS, self.n_samples / _SAMPLES_PER_SWAP)
        room = POPULATION * int(3 + np.log(mass / _LEAST_MASS))  # setting k aside lowers log(mass) by k / POPULATION
        places = np.empty((room, self.places.shape[1]), np.uint16)
        kept = TailSample(places, np.empty(room, int), np.empty(room), np.empty(room), np.empty(room, int), False)
        surrogate = surrogates.surrogate_of(kind, self.forms)
        count, exhausted = _sample_tail(
            surrogate, matrix, self.forms, population, self.ring, n_swaps, mass, scores[-1], beyond, kept
        )
        return TailSample._make([*(level_sample[:count] for level_sample in kept[:-1]), exhausted])


def _random_swaps(orders: Arrangements, forms: Forms, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Draw pairs of places within strata, each as often as a swap there would move the difference."""
    assert orders.strata is not None
    (order, starts), pairs = orders.layout, np.empty((2, 0), dtype=np.uint16)
    while pairs.shape[1] < _RING:
        first = rng.integers(len(order), size=_RING)
        second = order[rng.integers(starts[orders.strata[first]], starts[orders.strata[first] + 1])]
        effect = forms.signal @ (forms.vectors[:, first] - forms.vectors[:, second]) ** 2
        pairs = np.hstack([pairs, np.array([first, second], np.uint16)[:, effect > effect.max() * rng.random(_RING)]])
    return pairs[0, :_RING].copy(), pairs[1, :_RING].copy()


@kernel
def _sample_tail(
    surrogate: Any,
    matrix: Floats,
    forms: Forms,
    population: Particles,
    ring: tuple[Ints, Ints, Floats],
    n_swaps: float,
    mass: float,
    target: float,
    beyond: int,
    kept: TailSample,
) -> tuple[int, bool]:
    """Fill the first rows of `kept`. Return how many, and whether the sampler could go no higher.

    Plain loops stand for NumPy's median and masks, which take many times as long to compile.
    """
    places, ancestors, features, fields, sums, scores = population
    size, (first, second, blur) = len(scores), ring
    above, below, n_kept, used, acceptance = np.empty(size, np.uint64), np.empty(size, np.uint64), 0, 0, 0.5
    while True:
        level, n_above, n_below = _median(scores), 0, 0
        for member in range(size):
            above[n_above] = below[n_below] = member
            n_above, n_below = n_above + (scores[member] > level), n_below + (scores[member] <= level)
        beyond -= int(level >= target)
        done = beyond < 0 or n_above == 0 or mass < _LEAST_MASS
        for member in range(size):
            if done or scores[member] <= level:
                _copy_row(places, member, kept.places, n_kept)
                kept.features[n_kept], kept.ancestors[n_kept] = features[member], ancestors[member]
                kept.scores[n_kept], kept.weights[n_kept] = scores[member], mass / size
                n_kept += 1
        if done:
            return n_kept, beyond >= 0
        for turn in range(n_below):
            copy, parent = below[turn], above[turn % n_above]
            ancestors[copy], features[copy], scores[copy] = ancestors[parent], features[parent], scores[parent]
            _copy_row(places, parent, places, copy)
            _copy_row(sums, parent, sums, copy)
            for row in range(fields.shape[1]):
                for column in range(fields.shape[2]):
                    fields[copy, row, column] = fields[parent, row, column]
        laps = min(int(n_swaps / max(acceptance, _LEAST_ACCEPTANCE)), _RING // 2 // n_below)
        used = used if used + laps * n_below <= _RING else 0
        turns, shape = slice(used, used + laps * n_below), (laps, n_below)
        swaps = Swaps(
            below[:n_below], first[turns].reshape(shape), second[turns].reshape(shape), blur[turns].reshape(shape)
        )
        used, acceptance = turns.stop, mcmc_step(surrogate, matrix, forms, population, swaps, level) / swaps.blur.size
        mass *= n_above / size


@kernel
def _median(scores: Floats) -> float:
    """Of an odd number of them."""
    low, high = -np.inf, np.inf
    for candidate in scores:
        if low < candidate < high:
            reached = 0
            for i in range(len(scores)):
                reached += scores[i] <= candidate
            low, high = (low, candidate) if 2 * reached > len(scores) else (candidate, high)
    return high


@kernel(inline="always")
def _copy_row(source: Any, row: Any, target: Any, target_row: Any) -> None:
    for column in range(source.shape[1]):
        target[np.uint64(target_row), column] = source[np.uint64(row), column]


@kernel
def _classes(places: Ints, place_classes: Ints, n_samples: int) -> Ints:
    classes = np.empty((n_samples + 1, len(places)), dtype=place_classes.dtype)
    for member in range(len(places)):
        for place in range(places.shape[1]):
            classes[places[member, place], member] = place_classes[place]
    return classes[:-1]
