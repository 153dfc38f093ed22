"""Circular binary segmentation of one chromosome.

References:
    Olshen, Venkatraman, Lucito and Wigler (2004), Biostatistics 5, 557-572.
    Venkatraman and Olshen (2007), Bioinformatics 23, 657-663.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdxr.checks import check_probability
from hdxr.errors import InputError
from hdxr.kernels.cbs.arcs import best_arc, partial_sums
from hdxr.kernels.cbs.permutations import arc_is_significant, step_is_significant
from hdxr.kernels.cbs.tails import chernoff_bound, long_arc_tail

#: Sums of more probes than this are taken to be Gaussian.
_SHORT_ARC = 25
#: Up to this many probes, arcs of every width are permuted.
_SHORT_STRETCH = 200
#: Differences below this share of the values' range are rounding error.
_RESOLUTION = 2.0**-30
#: Weights count for at most this factor above or below their median, or their partial sums would lose the light ones.
_WEIGHT_RANGE = 1e4


def segment(
    values: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    alpha: float = 0.01,
    min_width: int = 2,
    permutations: int = 10_000,
    seed: int = 0,
) -> NDArray[np.int64]:
    """Find where the mean of a profile changes.

    The profile is closed into a circle and cut at the ends of the arc that differs most from the rest, if that
    difference is significant. The pieces are then treated in the same way.

    Args:
        values: One finite value for each probe, in positional order.
        weights: The probes' inverse variances, on any scale. They are capped at 10,000 times their median either way.
        alpha: The level of each test, and so about the chance of cutting pure noise.
        min_width: The fewest probes in a segment.
        permutations: The most permutations for one test.
        seed: Fixes the permutations.

    Returns:
        The sorted index of the first probe of every segment but the first.

    Examples:
        >>> noise = np.random.default_rng(0).normal(scale=0.1, size=100)
        >>> segment(np.repeat([0, 1, 0], [30, 20, 50]) + noise)
        array([30, 50])
    """
    check_probability("alpha", alpha, 0.01)
    if min_width < 1:
        raise InputError(f"min_width is {min_width}. Give a number of probes, at least 1.")
    if permutations * alpha < 1:
        raise InputError(f"{permutations} permutations cannot test at {alpha}. Use at least {math.ceil(1 / alpha)}.")
    values = _unit_values(values)
    weights = _unit_weights(weights, len(values))
    splitter = _Splitter(float(alpha), int(min_width), int(permutations), np.random.default_rng(seed))
    breakpoints: list[int] = []
    stretches = [(0, len(values))]
    while stretches:
        start, end = stretches.pop()
        if end - start < 2 * min_width:
            continue
        if cuts := [start + cut for cut in splitter.cuts(_Stretch(values[start:end], weights[start:end]))]:
            breakpoints += cuts
            stretches += pairwise([start, *cuts, end])
    return np.array(sorted(breakpoints), dtype=np.int64)


def merge_short(breakpoints: ArrayLike, values: ArrayLike, min_size: int) -> NDArray[np.int64]:
    """Remove breakpoints until every segment has `min_size` probes, or one segment remains.

    Each run of short segments first becomes one, as in Gregory et al. (2015). What is still short then joins the
    neighbour with the nearer mean, the left one in a tie.

    Examples:
        >>> merge_short([5, 7], [0, 0, 0, 0, 0, 8, 8, 9, 9, 9, 9], min_size=3)
        array([5])
    """
    values = np.asarray(values, dtype=float)
    edges = np.concatenate([[0], np.asarray(breakpoints, dtype=np.int64), [len(values)]])
    short = np.diff(edges) < min_size
    edges = np.delete(edges, 1 + np.flatnonzero(short[:-1] & short[1:]))
    if len(edges) == 2:
        return edges[1:-1]
    sizes = np.diff(edges)
    steps = np.concatenate([[np.inf], np.abs(np.diff(np.add.reduceat(values, edges[:-1]) / sizes)), [np.inf]])
    alone = np.flatnonzero(sizes < min_size)
    return np.delete(edges, alone + (steps[alone + 1] < steps[alone]))[1:-1]


class _Stretch:
    """Consecutive probes, with the partial sums that `hdxr.kernels.cbs.arcs` describes."""

    def __init__(self, values: NDArray[np.float64], weights: NDArray[np.float64]) -> None:
        self.values, self.weights, self.size = values, weights, len(values)
        self.sums, self.mass = np.empty((2, self.size + 1))
        self.squares = partial_sums(values, weights, self.sums, self.mass)

    def __getitem__(self, part: slice) -> "_Stretch":
        return _Stretch(np.ascontiguousarray(self.values[part]), np.ascontiguousarray(self.weights[part]))

    def standardized_residuals(self) -> NDArray[np.float64]:
        residuals = (self.sums[1:] - self.sums[:-1]) / np.sqrt(self.weights)
        return residuals - residuals.sum() / self.size


@dataclass(frozen=True)
class _Splitter:
    """The tests that decide where one stretch is cut. A `share` is a score over the stretch's sum of squares."""

    alpha: float
    min_width: int
    permutations: int
    rng: np.random.Generator

    def cuts(self, stretch: _Stretch) -> list[int]:
        if stretch.squares == 0:
            return []
        score, start, end = best_arc(stretch.sums, stretch.mass, self.min_width)
        if not self._has_change(stretch, score / stretch.squares):
            return []
        if start == 0:
            return [end]
        # An arc near an edge may owe one end to a real step and the other to chance, so each must stand by itself.
        sides = {start: (stretch[:end], start), end: (stretch[start:], end - start)}
        return [cut for cut, (side, step) in sides.items() if self._has_step(side, step)]

    def _has_change(self, stretch: _Stretch, share: float) -> bool:
        """The hybrid test: long arcs spend part of alpha by a formula, and short ones are permuted for the rest."""
        level, max_width = self.alpha, stretch.size // 2
        if stretch.size > _SHORT_STRETCH:
            max_width = _SHORT_ARC
            level -= long_arc_tail(share, stretch.size, max(_SHORT_ARC + 1, self.min_width))
            if level <= 0:
                return False
        residuals = stretch.standardized_residuals()
        if stretch.size * max_width * chernoff_bound(share, residuals) <= level:
            return True
        return arc_is_significant(
            share, residuals, stretch.weights, self.min_width, max_width, level, self.permutations, self.rng
        )

    def _has_step(self, stretch: _Stretch, step: int) -> bool:
        """The two-sample test of the probes before `step` against the others."""
        if stretch.squares == 0:
            return False
        before, total = stretch.mass[step], stretch.mass[-1]
        share = stretch.sums[step] ** 2 * total / (before * (total - before) * stretch.squares)
        width = min(step, stretch.size - step)
        if width > _SHORT_ARC:
            return math.erfc(math.sqrt(share * (stretch.size - 1) / 2)) <= self.alpha
        weights = stretch.weights if width == step else stretch.weights[::-1].copy()
        residuals = stretch.standardized_residuals()
        return step_is_significant(share, residuals, weights, width, self.alpha, self.permutations, self.rng)


def _unit_values(values: ArrayLike) -> NDArray[np.float64]:
    """Map the values to a grid on [0, 1], so that their units and rounding errors neither break ties nor make steps."""
    values = np.asarray(values, dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("Segmentation needs one finite value for each probe. Drop the probes that have none.")
    if len(values) == 0 or (spread := np.ptp(values)) == 0:
        return np.zeros(len(values))
    return np.rint((values - values.min()) / spread / _RESOLUTION) * _RESOLUTION


def _unit_weights(weights: ArrayLike | None, n_probes: int) -> NDArray[np.float64]:
    """Scale the weights to median 1, and round them for the same reason as the values."""
    if weights is None or n_probes == 0:
        return np.ones(n_probes)
    weights = np.asarray(weights, dtype=float)
    if weights.shape != (n_probes,) or not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(
            f"Segmentation needs a positive, finite weight for each of the {n_probes} probes. "
            "Drop the probes whose variance is zero or unknown."
        )
    return np.clip(weights / np.median(weights), 1 / _WEIGHT_RANGE, _WEIGHT_RANGE).astype(np.float32).astype(float)
