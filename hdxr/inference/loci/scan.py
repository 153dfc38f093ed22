"""Score every window of the genome, in the data and in each permutation.

With y a window's values in the samples and x the tested effect, both without the nuisance and of length 1,

    score = d (x . y)^2 / sum_i x_i^2 spread_i,

where d is the dimension of their space. The numerator is a function of the pooled t, in which the carriers of a focal
change do not inflate their own group's variance as they do in Welch's. `spread_i` is sample i's mean y_i^2 over all the
genome's windows of that shape, relative to the other samples', and allows for a noisier group. With three or more
groups, x has several directions and the denominator is a matrix.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.rotation import Rotations
from hdxr.inference.loci.windows import Strip, Windows
from hdxr.kernels.arrays import Floats, Mask
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.scores import windows as kernels
from hdxr.kernels.scores.resamples import Draws

#: A window with a smaller p-value than this holds signal, which would pass for the noise of the group that has it.
_SIGNAL = 1e-4

#: What the projection leaves of a feature that the nuisance explains is rounding error.
_EXPLAINED = 1e-20


@dataclass(frozen=True, eq=False)
class Scan:
    design: Design
    draws: Draws
    n_shapes: int
    spreads: Floats | None = None  #: shapes x samples, once the noise has been measured

    @cached_property
    def space(self) -> Rotations:
        return Rotations(self.design)

    @property
    def effect(self) -> Floats:
        """Samples x directions."""
        return self.space.effect[:, :, 0].T

    def rows(self, set_batch: SetBatch) -> tuple[Floats, Mask]:
        """The features without the nuisance, and which of them have values. A constant one shows no difference."""
        features, rows = set_batch.features, set_batch.exchangeable()
        rows[~features.usable | (np.einsum("ij,ij->i", rows, rows) < _EXPLAINED * features.squares.sum(axis=1))] = 0
        return rows, ~features.infinite & (features.usable | (features.gaps == 0))

    def measure_noise(self, strips: Iterable[Strip]) -> Floats:
        """Shapes x samples: the squares of the windows that hold no signal, summed."""
        squares, k = np.zeros((self.n_shapes, self.design.n_samples)), self.effect.shape[1]
        most = betaincinv(k / 2, self.space.residual_df / 2, 1 - _SIGNAL)
        for strip in strips:
            quiet = np.square(strip.windows.values(strip.rows @ self.effect)).sum(axis=1) <= most
            kernels.add_squares(strip.sums, *strip.windows.take(quiet), squares)
        return squares

    def with_noise(self, *squares: Floats) -> "Scan":
        """Add up the noise. Each shape starts from one window in which the samples are equally spread."""
        expected = np.maximum(1 - self.space.nuisance.leverages, 1e-9) / self.space.n_dimensions
        total = sum(squares) + expected
        return Scan(self.design, self.draws, self.n_shapes, total / total.sum(axis=1, keepdims=True) / expected)

    def frames(self, block: int | None) -> Floats:
        """Directions x samples x draws: the effect, permuted and freed of the nuisance again; for None, as it is."""
        classes = self.draws.classes(block)
        if self.design.n_groups == 1:
            return (1.0 - 2 * classes[None]) / np.sqrt(len(classes))
        with np.errstate(invalid="ignore"):  # a permuted effect can be a covariate
            return np.nan_to_num(self.space.frames(self.space.effect[:, self.design.representatives[classes], 0]))

    def whiteners(self, frames: Floats) -> Floats:
        """Shapes x directions x directions x draws: lower triangular roots of the inverse denominators."""
        assert self.spreads is not None
        spreads, k = self.spreads / self.space.n_dimensions, len(frames)
        variances = np.array([[spreads @ (one * other) for other in frames] for one in frames]).transpose(2, 3, 0, 1)
        variances += 1e-12 * np.eye(k) / self.space.n_dimensions
        roots = variances**-0.5 if k == 1 else np.linalg.inv(np.linalg.cholesky(variances))
        return np.ascontiguousarray(roots.transpose(0, 2, 3, 1))

    def maxima(self, strips: Iterable[Strip], blocks: Iterable[int | None]) -> Floats:
        """The largest score of each draw of these blocks. The block None is the data's own."""
        dtype, drawn = self.design.arrangements.dtype, []
        for block in blocks:
            frames = self.frames(block)
            width = 1 if block is None else self.draws.width(block)
            drawn.append((frames.astype(dtype), self.whiteners(frames), np.zeros(frames.shape[2]), width))
        for strip in strips:
            rows, sums = strip.rows.astype(dtype), np.empty((0, 0, 0))
            for frames, whiteners, best, _ in drawn:
                stop_if_abandoned()
                if sums.shape[2] != len(best):
                    sums = np.empty((len(frames), len(rows) + 1, len(best)))
                for frame, out in zip(frames, sums, strict=True):
                    kernels.running_sums(rows @ frame, out)
                kernels.raise_maxima(sums, *strip.windows, whiteners, best)
        return np.concatenate([best[:width] for _, _, best, width in drawn])

    def scores(self, windows: Windows, values: Floats) -> Floats:
        """From the windows' values along the observed effect."""
        return np.square(np.einsum("wjl,wl->wj", self._observed_whiteners[windows.shapes], values)).sum(axis=1)

    @cached_property
    def _observed_whiteners(self) -> Floats:
        return self.whiteners(self.frames(None))[..., 0]


@dataclass(frozen=True)
class Maxima:
    """The null distribution of the genome's largest score."""

    ascending: Floats

    #: Single precision must not break a tie.
    _TIE = 1 - 1e-5

    def pvalues(self, scores: Floats) -> Floats:
        exceedances = len(self.ascending) - np.searchsorted(self.ascending, self._TIE * scores)
        return (1 + exceedances) / (1 + len(self.ascending))

    def threshold(self, alpha: float) -> float:
        """Scores above this have a p-value of at most alpha."""
        allowed = int(alpha * (1 + len(self.ascending)) + 1e-9)
        return float(self.ascending[-min(allowed, len(self.ascending))] / self._TIE) if allowed else np.inf
