"""The arms along which a cohort is searched, and how much of one a change must cover to be broad."""

from typing import NamedTuple

import numpy as np

from hdxr.kernels.arrays import Ints, Mask

#: An arm of fewer bases than this, such as an acrocentric one with a few probes, is no arm of its own.
SHORTEST_ARM = 8_000_000

#: A change is broad if it covers this share of an arm, or all of it but `_NEAR` bases.
BROAD_SHARE = 0.8

#: The breakpoints of whole arms scatter about the centromere by up to so many bases.
_NEAR = 5_000_000

#: Beside a centromere, places that fewer than this share of an arm's samples have are a gap in the assembly.
_COVERED = 0.95


class Layout(NamedTuple):
    """An entry for each arm. Places count the features along the genome."""

    first: Ints
    last: Ints
    centromeres: Mask  #: arms x (first, last): whether that end is a centromere, and not a telomere
    spacing: float  #: bases to a place
    length: int  #: of the genome

    @classmethod
    def of(cls, bounds: Ints, names: list[str], chromosome_bounds: Ints, spans: Ints) -> "Layout":
        """From the places where the arms and the chromosomes begin and the last ends, and the bases in each arm."""
        short, begins = spans < SHORTEST_ARM, np.isin(bounds[:-1], chromosome_bounds)
        kept = np.flatnonzero(begins | ~(short | np.roll(short, 1)))
        first, last = bounds[kept], np.r_[bounds[kept[1:]], bounds[-1]]
        acrocentric = np.array([name.endswith("q") for name in names]) | (short & ~np.roll(begins, -1))
        centromeres = np.c_[acrocentric[kept], ~np.isin(last, chromosome_bounds)]
        spacing = float(spans.sum() / bounds[-1])
        return cls(first, last, centromeres, spacing, int(bounds[-1]))

    def without_gaps(self, coverage: Ints) -> "Layout":
        """End the arms where the gaps at their centromeres begin. `coverage` counts the samples at each place."""
        ends = np.c_[self.first, self.last]
        for arm, (first, last) in enumerate(ends.tolist()):
            covered = first + np.flatnonzero(coverage[first:last] >= _COVERED * np.median(coverage[first:last]))
            ends[arm] = np.where(self.centromeres[arm], [covered[0], covered[-1] + 1], [first, last])
        return self._replace(first=ends[:, 0], last=ends[:, 1])

    def places(self, bases: int) -> int:
        return round(bases / self.spacing)

    @property
    def near(self) -> int:
        return self.places(_NEAR)

    @property
    def sizes(self) -> Ints:
        return self.last - self.first

    @property
    def spared(self) -> Ints:
        """How many places of each arm a broad change may leave out."""
        return np.maximum((1 - BROAD_SHARE) * self.sizes + 1e-9, np.minimum(self.near, self.sizes // 2)).astype(int)

    def arms_at(self, places: Ints) -> Ints:
        return np.maximum(np.searchsorted(self.first, places, side="right") - 1, 0)
