"""Who has a change: each group's share of gains and losses in a stretch, and the words for that."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdxr.inference.designs.design import Design
from hdxr.inference.designs.missing import fill
from hdxr.kernels.arrays import Floats

#: Shares that differ by less than this are not put into words.
_NOTABLE = 0.05


class Changes(NamedTuple):
    """Stretches x groups."""

    means: Floats  #: adjusted for any covariates
    gains: Floats
    losses: Floats
    amplifications: Floats
    deep_deletions: Floats

    @property
    def differences(self) -> Floats:
        """First group minus second; for one group its mean, and for more the range."""
        n_groups = self.means.shape[1]
        return np.ptp(self.means, axis=1) if n_groups > 2 else self.means @ np.array([1.0, -1.0])[:n_groups]

    def words(self, levels: list[str]) -> NDArray[np.object_]:
        """Say how the group with the highest mean differs from that with the lowest."""
        return np.array([_words(*counted, levels) for counted in zip(*self[:3], strict=True)], dtype=object)


@dataclass(frozen=True)
class Thresholds:
    """A sample has a gain where its mean is above `gain`, and a loss where it is below `loss`. NaN if unknown."""

    gain: float
    loss: float
    neutral: float = 0.0
    amplification: float = np.nan
    deep_deletion: float = np.nan

    def gained(self, values: Any) -> Any:
        """Halfway between whole copies counts as changed: it is one copy more, or less, in a doubled genome."""
        return values >= self.gain if (self.neutral, self.gain) == (2, 2.5) else values > self.gain

    def lost(self, values: Any) -> Any:
        return values <= self.loss if (self.neutral, self.loss) == (2, 1.5) else values < self.loss

    def calls(self, values: Floats) -> Floats:
        """-2 for a deep deletion, -1 for a loss, and so on up to 2; NaN where a value is missing."""
        above = 1.0 * self.gained(values) + (values > max(self.amplification, self.gain))
        below = 1.0 * self.lost(values) + (values < min(self.deep_deletion, self.loss))
        return np.where(np.isnan(values), np.nan, above - below)

    def changes(self, values: Floats, design: Design, beside: Floats | None = None) -> Changes:
        """From stretches x samples means. A sample without a value counts in no share.

        Where its mean `beside` a focal stretch is given, a gain or loss must also stand out from that.
        """

        def shares(called: NDArray[Any], threshold: float) -> Floats:
            counts = [(called[:, a:b].sum(axis=1), known[:, a:b].sum(axis=1)) for a, b in pairwise(design.bounds)]
            found = np.array([count / np.where(of, of, np.nan) for count, of in counts]).T
            return found * np.nan if np.isnan(threshold) else found

        known = ~np.isnan(values)
        step = values if beside is None else values - np.nan_to_num(beside - self.neutral)
        if design.plain:
            means = shares(np.nan_to_num(values), 0) - (self.neutral if design.n_groups == 1 else 0)
        else:
            means = design.unit * fill(values, design, "mean") @ design.model.mean_weights
        return Changes(
            means,
            shares(self.gained(np.minimum(values, step)), self.gain),
            shares(self.lost(np.maximum(values, step)), self.loss),
            shares(values > self.amplification, self.amplification),
            shares(values < self.deep_deletion, self.deep_deletion),
        )


def _words(means: Floats, gains: Floats, losses: Floats, levels: list[str]) -> str:
    if np.isnan(means).any():
        return ""
    if len(levels) == 1:
        verb, share = ("gained", gains[0]) if means[0] > 0 else ("lost", losses[0])
        return f"{verb} in {share:.0%}" if share >= _NOTABLE else f"{'above' if means[0] > 0 else 'below'} neutral"
    high, low = means.argmax(), means.argmin()
    excess = {
        f"gained more often in {levels[high]}": gains[high] - gains[low],
        f"lost more often in {levels[low]}": losses[low] - losses[high],
    }
    least = max(_NOTABLE, max(excess.values()) / 2)
    notable = sorted((text for text in excess if excess[text] >= least), key=lambda text: -excess[text])
    return ", ".join(notable) or (f"higher in {levels[high]}" if high != low else "")
