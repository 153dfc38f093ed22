"""Scores that lead arrangements into the far tail, each cheap to update when two samples swap places.

An arrangement puts the samples in places, and each place has a fixed class. With u_l the entries of `vectors` dealt to
the samples, a feature y has

    difference = sum_l signal_l (u_l . y)^2
    variance   = sum_l noise_l  (u_l . y)^2 + sum_i diagonal[place of i] y_i^2 + floor

One more sample, all zeros, fills any empty place.

Each lap scores a swap for every mover before it makes those that passed, since a branch on each outcome would be
mispredicted. Indices are unsigned and no row is sliced out, since Numba's wrap-around and reference counts would triple
the time.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

#: Rows are padded to whole vector loops, whose scalar remainder would cost more than the rest.
_VECTOR = 32


class Kind(IntEnum):
    """What a surrogate score scores, and so what its matrix holds."""

    RATIO_OF_SUMS = 0  #: summed difference over summed variance; the Gram matrix
    SUM_OF_RATIOS = 1  #: the sum of the features' ratios, for a single vector; samples x features
    ONE_RATIO = 2  #: the ratio of one feature, which each member of the population has for life; features x samples
    ONE_OVER_SHARED = 3  #: the same, but the diagonal of every feature's variance weighs the squares of the last row


class Forms(NamedTuple):
    """The coefficients of the difference and the variance."""

    vectors: Floats  #: terms x classes, or terms x places
    signal: Floats
    noise: Floats
    diagonal: Floats  #: for each class, or each place
    floor: float


class Particles(NamedTuple):
    """Arrangements, with what their scores are updated from."""

    places: Ints  #: members x places: the sample in each
    ancestors: Ints
    features: Ints  #: each member's own, for ONE_RATIO
    fields: Floats  #: members x rows x columns, in single precision
    sums: Floats  #: members x (one for each term, and the rest of the variance)
    scores: Floats


class Swaps(NamedTuple):
    """Proposals that members exchange the samples in two places, one for each mover in each lap."""

    movers: Ints
    first: Ints  #: laps x movers
    second: Ints
    blur: Floats  #: a factor just above 1 for the score


#: A surrogate score's matrix, and a population's fields, sums and scores.
Start = tuple[Floats, Floats, Floats, Floats]


def start_ratio_of_sums(data: Floats, forms: Forms, dealt: Floats) -> Start:
    """Score the starting population on features x samples data.

    `dealt` is members x (the vectors, then the diagonal) x samples.
    """
    n_samples = data.shape[1]
    gram = _padded(data.T @ data, n_samples + 1)
    fields = np.matmul(dealt[:, :-1].transpose(1, 0, 2), gram[:-1]).transpose(1, 0, 2)
    squares = np.einsum("ali,ali->al", fields[..., :n_samples], dealt[:, :-1])
    sums = np.column_stack([squares, dealt[:, -1] @ gram.diagonal()[:-1]]).astype(float)
    sums[:, -1] += forms.floor
    return gram, np.ascontiguousarray(fields), sums, _ratios(forms, sums[:, :-1], sums[:, -1])


def start_sum_of_ratios(data: Floats, forms: Forms, dealt: Floats) -> Start:
    """As `start_ratio_of_sums`."""
    matrix = _padded(data.T, len(data))
    products, rest = dealt[:, 0] @ matrix[:-1], dealt[:, 1] @ np.square(matrix[:-1]) + np.float32(forms.floor)
    squares = np.square(products)
    ratios = squares / np.maximum(rest + np.float32(forms.noise[0]) * squares, np.float32(forms.floor))
    return matrix, np.stack([products, rest], axis=1), np.empty((len(dealt), 0)), ratios.sum(axis=1, dtype=float)


def start_one_ratio(data: Floats, forms: Forms, dealt: Floats, members: Ints, features: Ints, shared: bool) -> Start:
    """As `start_ratio_of_sums`, for pairs of a member and a feature. `shared` is for ONE_OVER_SHARED."""
    matrix = np.zeros((len(data), data.shape[1] + 1), dtype=np.float32)
    matrix[:, :-1] = data
    sums = _own_sums(matrix, dealt, members, features)
    if shared:
        sums[:, -1] = dealt[members, -1] @ np.square(matrix[-1, :-1])
    sums[:, -1] += forms.floor
    return matrix, np.empty((len(sums), 0, 0), np.float32), sums, _ratios(forms, sums[:, :-1] ** 2, sums[:, -1])


@kernel(fastmath=True)
def _own_sums(matrix: Floats, dealt: Floats, members: Ints, features: Ints) -> Floats:
    sums = np.zeros((len(members), dealt.shape[1]))
    for pair in range(len(members)):
        for term in range(dealt.shape[1]):
            weights, feature_row, total = dealt[members[pair], term], matrix[features[pair]], 0.0
            for sample in range(len(weights)):
                total += (
                    weights[sample] * feature_row[sample] * (feature_row[sample] if term == dealt.shape[1] - 1 else 1)
                )
            sums[pair, term] = total
    return sums


def _ratios(forms: Forms, squares: Floats, rest: Floats) -> Floats:
    return squares @ forms.signal / np.maximum(rest + squares @ forms.noise, forms.floor)


def _padded(matrix: Floats, least_columns: int) -> Floats:
    padded = np.zeros((len(matrix) + 1, -(-least_columns // _VECTOR) * _VECTOR), dtype=np.float32)
    padded[:-1, : matrix.shape[1]] = matrix
    return padded


class _RatioOfSums(NamedTuple):
    terms: Any


class _SumOfRatios(NamedTuple):
    terms: Any


class _OneRatio(NamedTuple):
    terms: Any
    shared: bool


def surrogate_of(kind: Kind, forms: Forms) -> Any:
    """The kind as a type, so that a run compiles no other kind's code."""
    # Given the usual single term as a tuple, the compiler drops the loops over terms, which halves the time.
    terms = (np.uint64(0),) if len(forms.vectors) == 1 else np.arange(len(forms.vectors), dtype=np.uint64)
    if kind in (Kind.ONE_RATIO, Kind.ONE_OVER_SHARED):
        return _OneRatio(terms, kind == Kind.ONE_OVER_SHARED)
    return _RatioOfSums(terms) if kind == Kind.RATIO_OF_SUMS else _SumOfRatios(terms)


def mcmc_step(surrogate: Any, matrix: Floats, forms: Forms, population: Particles, swaps: Swaps, level: float) -> int:
    """Make those of the swaps that stay above the level, and return how many did."""
    return _MCMC_STEPS[type(surrogate)](surrogate, matrix, forms, population, swaps, level)


@overload(mcmc_step, jit_options={"fastmath": True, "error_model": "numpy"}, strict=False)
def _compiled_mcmc_step(surrogate: Any, matrix: Any, forms: Any, population: Any, swaps: Any, level: Any) -> Any:
    return _MCMC_STEPS[surrogate.instance_class]


def _step_ratio_of_sums(
    surrogate: _RatioOfSums, gram: Floats, forms: Forms, population: Particles, swaps: Swaps, level: float
) -> int:
    """`fields` holds G u_l, and `sums` u_l' G u_l."""
    (terms,), (vectors, signal, noise, diagonal, floor) = surrogate, forms
    places, _, _, fields, sums, scores = population
    movers, first, second, blur = swaps
    passed, new_scores, new_sums = np.empty(len(movers), np.uint64), np.empty(len(movers)), np.empty_like(sums)
    last, accepted = np.uint64(len(terms)), 0
    for lap in range(len(blur)):
        count = np.uint64(0)
        for turn in range(len(movers)):
            member, a, b = movers[turn], first[lap, turn], second[lap, turn]
            i, k = places[member, a], places[member, b]
            distance = gram[i, i] + gram[k, k] - 2 * gram[i, k]
            difference, variance = 0.0, sums[member, last] + (diagonal[b] - diagonal[a]) * (gram[i, i] - gram[k, k])
            new_sums[turn, last] = variance
            for term in terms:
                step, slope = vectors[term, b] - vectors[term, a], fields[member, term, i] - fields[member, term, k]
                new_sums[turn, term] = square = sums[member, term] + step * (2 * slope + step * distance)
                difference += signal[term] * square
                variance += noise[term] * square
            new_scores[turn], passed[count] = blur[lap, turn] * difference / max(variance, floor), turn
            count += np.uint64(new_scores[turn] > level)
        for place in range(count):
            made = passed[place]
            member, a, b = movers[made], first[lap, made], second[lap, made]
            i, k = places[member, a], places[member, b]
            places[member, a], places[member, b], scores[member] = k, i, new_scores[made]
            sums[member, last] = new_sums[made, last]
            for term in terms:
                sums[member, term], field_step = new_sums[made, term], np.float32(vectors[term, b] - vectors[term, a])
                for column in range(gram.shape[1]):
                    fields[member, term, column] += field_step * (gram[i, column] - gram[k, column])
        accepted += int(count)
    return accepted


def _step_sum_of_ratios(
    surrogate: _SumOfRatios, matrix: Floats, forms: Forms, population: Particles, swaps: Swaps, level: float
) -> int:
    """`fields` holds each feature's u . y, and the rest of its variance."""
    vectors, diagonal, noise, floor = forms.vectors, forms.diagonal, np.float32(forms.noise[0]), np.float32(forms.floor)
    places, _, _, fields, _, scores = population
    movers, first, second, blur = swaps
    passed, new_scores, accepted = np.empty(len(movers), np.uint64), np.empty(len(movers)), 0
    for lap in range(len(blur)):
        count = np.uint64(0)
        for turn in range(len(movers)):
            member, a, b = movers[turn], first[lap, turn], second[lap, turn]
            i, k, total = places[member, a], places[member, b], np.float32(0)
            step, rest_step = np.float32(vectors[0, b] - vectors[0, a]), np.float32(diagonal[b] - diagonal[a])
            for column in range(matrix.shape[1]):
                gap, both = matrix[i, column] - matrix[k, column], matrix[i, column] + matrix[k, column]
                product = fields[member, 0, column] + step * gap
                variance = fields[member, 1, column] + rest_step * gap * both + noise * product * product
                total += product * product / (variance if variance > floor else floor)
            new_scores[turn], passed[count] = blur[lap, turn] * total, turn
            count += np.uint64(new_scores[turn] > level)
        for place in range(count):
            made = passed[place]
            member, a, b = movers[made], first[lap, made], second[lap, made]
            i, k = places[member, a], places[member, b]
            places[member, a], places[member, b], scores[member] = k, i, new_scores[made]
            step, rest_step = np.float32(vectors[0, b] - vectors[0, a]), np.float32(diagonal[b] - diagonal[a])
            for column in range(matrix.shape[1]):
                fields[member, 0, column] += step * (matrix[i, column] - matrix[k, column])
            for column in range(matrix.shape[1]):
                fields[member, 1, column] += rest_step * (matrix[i, column] ** 2 - matrix[k, column] ** 2)
        accepted += int(count)
    return accepted


def _step_one_ratio(
    surrogate: _OneRatio, matrix: Floats, forms: Forms, population: Particles, swaps: Swaps, level: float
) -> int:
    """`sums` holds u_l . y."""
    (terms, shared), (vectors, signal, noise, diagonal, floor) = surrogate, forms
    places, _, features, _, sums, scores = population
    movers, first, second, blur = swaps
    passed, new_scores, new_sums = np.empty(len(movers), np.uint64), np.empty(len(movers)), np.empty_like(sums)
    last, accepted = np.uint64(len(terms)), 0
    for lap in range(len(blur)):
        count = np.uint64(0)
        for turn in range(len(movers)):
            member, a, b = movers[turn], first[lap, turn], second[lap, turn]
            feature = np.uint64(features[member])
            y_i, y_k = matrix[feature, places[member, a]], matrix[feature, places[member, b]]
            row = np.uint64(len(matrix) - 1) if shared else feature
            x_i, x_k = matrix[row, places[member, a]], matrix[row, places[member, b]]
            difference, variance = 0.0, sums[member, last] + (diagonal[b] - diagonal[a]) * (x_i * x_i - x_k * x_k)
            new_sums[turn, last] = variance
            for term in terms:
                new_sums[turn, term] = product = sums[member, term] + (vectors[term, b] - vectors[term, a]) * (
                    y_i - y_k
                )
                difference += signal[term] * product * product
                variance += noise[term] * product * product
            new_scores[turn], passed[count] = blur[lap, turn] * difference / max(variance, floor), turn
            count += np.uint64(new_scores[turn] > level)
        for place in range(count):
            made = passed[place]
            member, a, b = movers[made], first[lap, made], second[lap, made]
            places[member, a], places[member, b] = places[member, b], places[member, a]
            scores[member], sums[member, last] = new_scores[made], new_sums[made, last]
            for term in terms:
                sums[member, term] = new_sums[made, term]
        accepted += int(count)
    return accepted


_MCMC_STEPS: dict[type, Callable[..., int]] = {
    _RatioOfSums: _step_ratio_of_sums,
    _SumOfRatios: _step_sum_of_ratios,
    _OneRatio: _step_one_ratio,
}
