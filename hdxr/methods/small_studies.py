"""Choose between permutation and rotation, and say what few samples can and cannot show."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from hdxr.choices import Adjustment
from hdxr.errors import InputError, warn
from hdxr.inference.calibrations import Asymptotic, Competitive, Permutation, Violation
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.subjects import distinct_rows
from hdxr.inference.method import Test
from hdxr.kernels.scores.resamples import Arrangements
from hdxr.methods.multiplicity import adjust_pvalues
from hdxr.methods.registry import METHODS

#: With no more arrangements of the labels than this, permutation cannot reach 1e-4, and "auto" rotates: up to 7 v 7, or
#: 13 pairs.
FEW_ARRANGEMENTS = 10_000

_MOST_LEVERAGE = 2 / 3

#: Below this, a p-value from rotation can be several times too small.
ROTATION_TAIL = 1e-3

ROTATION_TAIL_CAUTION = (
    "Few real samples are never quite normal, so a rotation p-value below 0.001 can be several times too small. Take "
    "it as an order of magnitude."
)


ROTATION_ASSUMES = (
    "Rotation assumes roughly normal samples with the same covariance in every group, up to one factor; the features "
    "may be correlated in any way."
)


def for_design(test: Test, design: Design) -> Test:
    """Settle how the test gets its p-value. That depends on the design alone, and never on the values."""
    usual, seen = test.procedure, test.design(design)
    if isinstance(usual, Asymptotic) and usual.caution:
        warn(usual.caution(design))
    if test.calibration == "published":
        return test
    if test.calibration == "rotation" and not test.method.offers("rotation"):
        able = ", ".join(name for name, method in METHODS.items() if method.offers("rotation"))
        raise InputError(f"{test.method.name} cannot be calibrated by rotation. These can: {able}.")
    if isinstance(usual, Competitive):
        if test.calibration == "permutation":
            raise InputError(f"{test.method.name} always rotates. Leave out calibration='permutation'.")
        return replace(test, calibration="rotation", resamples=usual.n_draws(seen) or test.resamples)
    too_few = test.calibration == "auto" and distinct_arrangements(seen) <= FEW_ARRANGEMENTS
    if isinstance(usual, Permutation) and usual.rotation and (too_few or test.calibration == "rotation"):
        return replace(test, calibration="rotation", chosen=usual.rotation(seen))
    return test


def distinct_arrangements(design: Design) -> float:
    """In how many ways what is tested can be dealt to the samples: the groups' labels, or a slope's values."""
    if design.n_groups == 1:
        return design.arrangements.count
    if design.tested is None or design.tested.shape[1] > 1 or len(np.unique(design.tested)) <= 2:
        return design.labellings.count
    return Arrangements(distinct_rows(design.tested), design.strata).count


def warn_of_leverage(tests: Sequence[Test], design: Design) -> None:
    """A rotated slope that rests on one sample is as far from normal as that sample is."""
    if design.tested is None or design.n_groups > 2 or not (names := [t.method.name for t in tests if t.chosen]):
        return
    squares = np.square(design.model.nuisance.remove(design.tested))
    if squares.max() > _MOST_LEVERAGE * squares.sum():
        warn(
            f"One sample carries {squares.max() / squares.sum():.0%} of the slope, so the p-values of "
            f"{', '.join(names)} can be too small. Space the values more evenly, as log(dose) does, or use "
            "calibration='permutation'."
        )


def rotation_notes(tests: Sequence[Test], asked: str) -> list[str]:
    """Say which tests rotate instead of permuting, and what that assumes."""
    if not (names := [test.method.name for test in tests if test.chosen]):
        return []
    why = f"The samples can be arranged in no more than {FEW_ARRANGEMENTS:,} ways, too few to permute, so the"
    return [
        f"{why if asked == 'auto' else 'The'} p-values of {', '.join(names)} come from rotation. {ROTATION_ASSUMES} "
        + ROTATION_TAIL_CAUTION
    ]


def uneven_group_notes(tests: Sequence[Test]) -> list[str]:
    """So few samples seldom show that one group is noisier, so the warning that looks for it is not enough."""
    exposed = [t.method.name for t in tests if t.chosen and Violation.NOISY_GROUP in dict(t.chosen.sensitive_to)]
    note = (
        "The groups differ in size. If a smaller one is noisier in only some features, the p-values of "
        f"{', '.join(exposed)} can be far too small, and the data may not show it. Confirm them with chen_qin, or "
        "for more than two groups guo_mean."
    )
    return [note] if exposed else []


def warn_of_few_arrangements(tests: Sequence[Test], design: Design, n_sets: Iterable[int], adjust: Adjustment) -> None:
    """Give the smallest p-value of each test that tries every arrangement, and say if it cannot pass the adjustment."""
    messages = []
    for test, count in zip(tests, n_sets, strict=True):
        seen = test.design(design)
        if count and test.permutes and (draws := test.draws(seen)).exhaustive:
            smallest = min(1, seen.symmetries / (draws.count + 1))
            can_rotate = test.method.offers("rotation")
            remedy = "calibration='rotation' has no smallest p-value" if can_rotate else "more samples are needed"
            messages.append(
                f"These samples can be arranged in only {draws.count + 1} ways, and all were tried. The smallest "
                f"p-value attainable is {smallest:.3g}.{_verdict(smallest, int(count), adjust, test.alpha, remedy)}"
            )
    for message in dict.fromkeys(messages):
        warn(message)


def _verdict(smallest: float, n_sets: int, adjust: Adjustment, alpha: float, remedy: str) -> str:
    def passes(n_smallest: int) -> bool:
        return bool(adjust_pvalues(np.where(np.arange(n_sets) < n_smallest, smallest, 1), adjust)[0] <= alpha)

    if smallest > alpha:
        return f" No set can be significant at {alpha:g}: {remedy}."
    if not passes(n_sets):
        return f" No set can be significant at {alpha:g} after the adjustment for {n_sets:,} sets: {remedy}."
    if (needed := bisect_left(range(1, n_sets), True, key=passes) + 1) > 1:
        return f" No set can pass the adjustment at {alpha:g} unless {needed:,} of the {n_sets:,} reach that: {remedy}."
    return ""
