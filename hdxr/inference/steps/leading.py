"""How large each set's difference is, the features that drive it, and which way they point."""

from typing import NamedTuple

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.calibrations import Competitive
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Test
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.scores.reductions import leading_edges, top_members

N_LEADING = 5

#: The mean size of a standard normal.
_USUAL = (2 / np.pi) ** 0.5


class Ranking(NamedTuple):
    """Each feature's part in what a method measures."""

    strength: Floats
    excess: Floats  #: the same on the scale of a difference, less what chance gives
    #: The group in which it is highest, or most variable. With one group, 0 is above the hypothesis and 1 below.
    highest: Ints


def ranking(set_batch: SetBatch, test: Test) -> Ranking:
    """Rank the features."""
    sizes, offsets = set_batch.design.sizes, set_batch.offsets
    if test.method.leading == "variance":
        variances = set_batch.features.squares / (sizes - 1)
        strength, chance = np.ptp(variances, axis=1), _USUAL * np.sqrt(np.square(variances) @ (2 / (sizes - 1)))
        return Ranking(strength, strength - chance, variances.argmax(axis=1))
    highest = offsets.argmax(axis=1) if len(sizes) > 1 else (offsets[:, 0] < 0).astype(np.int64)
    if isinstance(test.procedure, Competitive):
        scores = test.procedure.feature_scores(set_batch, test)
        return Ranking(scores, scores, highest)
    strength, errors = np.square(offsets) @ sizes, _squared_errors(set_batch, test)
    chance = set_batch.design.effective_size * max(1, len(sizes) - 1) * (1 if test.method.leading == "t" else errors)
    strength = strength / errors if test.method.leading == "t" else strength
    return Ranking(strength, np.sqrt(strength) - _USUAL * np.sqrt(chance), highest)


def leading_features(columns: Ints, sets: Sets, ranked: Ranking, signs: Floats) -> tuple[Ints, Ints]:
    """List each set's leading features by dataset column (-1 pads), and the group in which each is highest."""
    top = top_members(ranked.strength, signs, sets.indptr, sets.indices, N_LEADING)
    return np.r_[columns, -1][top], np.r_[ranked.highest, -1][top]


def leading_edge(columns: Ints, sets: Sets, ranked: Ranking, signs: Floats) -> Sets:
    """Each set's k strongest features by dataset column, where their summed excess over sqrt(k) is largest."""
    indptr, members = leading_edges(
        ranked.excess, np.argsort(-ranked.excess, kind="stable"), signs, sets.indptr, sets.indices
    )
    return Sets(indptr, columns[members])


def effects(set_batch: SetBatch, sets: Sets, test: Test) -> Floats:
    """The size of each set's difference, in the terms of the method's ranking; see docs/results.md."""
    design, features, sizes = set_batch.design, set_batch.features, np.maximum(sets.sizes, 1)
    if test.method.leading == "variance":
        variances = features.squares / (design.sizes - 1)
        logs = np.log2(np.where((variances > 0).all(axis=1, keepdims=True), variances, 1))
        return np.sqrt(sets.sums(np.square(np.ptp(logs, axis=1) / 2)) / sizes)
    k, errors = design.n_groups, np.where(features.usable, _squared_errors(set_batch, test), 0)
    squares = np.square(features.means[:, 0]) if k == 1 else 2 * features.means.var(axis=1, ddof=1)
    return mean_effects(squares, errors, design, sets, test)


def mean_effects(squares: Floats, errors: Floats, design: Design, sets: Sets, test: Test) -> Floats:
    """`effects` of a test of means, from each feature's squared difference and its squared standard error."""
    sizes = np.maximum(sets.sizes, 1)
    if not (test.method.extreme or design.paired):  # with pairs, the errors hold the subjects' own variation
        squares = squares - errors * min(1, 2 / design.n_groups)
    if test.method.leading == "t":
        squares = squares * design.dilution**2 / np.where(errors > 0, errors * design.effective_size, np.inf)
    else:
        squares = squares * design.unit**2
    return np.sqrt(sets.maxima(squares) if test.method.extreme else np.maximum(sets.sums(squares), 0) / sizes)


def _squared_errors(set_batch: SetBatch, test: Test) -> Floats:
    if test.procedure.rotates:
        return set_batch.known_background.variances[set_batch.features.columns] / set_batch.design.effective_size
    return set_batch.squared_errors()
