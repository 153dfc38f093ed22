"""Adjust p-values for the number of sets tested."""

from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from hdxr.checks import check_choice
from hdxr.choices import Adjustment
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats

ADJUSTMENTS = get_args(Adjustment)


def adjust_pvalues(pvalues: ArrayLike, adjust: Adjustment = "bh") -> Floats:
    """Adjust one family of p-values. NaN stays NaN, and does not count as a test.

    Args:
        pvalues: A vector.
        adjust: "bh" (Benjamini-Hochberg), "by" (Benjamini-Yekutieli, valid under any dependence), "storey" (BH times
            Storey, Taylor and Siegmund's estimate of the share of true nulls, at lambda = 1/2), "holm", "bonferroni"
            or "none".

    Returns:
        The adjusted p-values, in the order given.

    References:
        Benjamini and Hochberg (1995), Journal of the Royal Statistical Society B 57, 289-300.
        Benjamini and Yekutieli (2001), Annals of Statistics 29, 1165-1188.

    Examples:
        >>> adjust_pvalues([0.01, float("nan"), 0.04], "holm")
        array([0.02,  nan, 0.04])
    """
    check_choice("adjust", adjust, ADJUSTMENTS)
    adjusted = np.array(pvalues, dtype=float)
    tested = ~np.isnan(adjusted)
    if adjusted.ndim != 1 or ((adjusted < 0) | (adjusted > 1)).any():
        raise InputError("pvalues must be a vector of numbers between 0 and 1.")
    if tested.any():
        adjusted[tested] = np.minimum(_adjusted(adjusted[tested], adjust), 1)
    return adjusted


def _adjusted(pvalues: Floats, adjust: str) -> Floats:
    m = len(pvalues)
    if adjust in ("bh", "by"):
        return _step_up(pvalues) * (1 if adjust == "bh" else (1 / np.arange(1, m + 1)).sum())
    if adjust == "storey":
        share_null = min(1.0, (1 + np.count_nonzero(pvalues > 0.5)) / (m / 2))
        # Their control of the false discovery rate holds only if nothing above lambda is rejected.
        return np.where(pvalues > 0.5, 1.0, share_null * _step_up(np.where(pvalues > 0.5, 1, pvalues)))
    if adjust == "holm":
        order, adjusted = np.argsort(pvalues), np.empty(m)
        adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(m, 0, -1))
        return adjusted
    return pvalues * (m if adjust == "bonferroni" else 1)


def _step_up(pvalues: Floats) -> Floats:
    """Benjamini and Hochberg's rule. scipy.stats has it too, but takes longer to import than most runs to test."""
    order, adjusted = np.argsort(-pvalues), np.empty(len(pvalues))
    adjusted[order] = np.minimum.accumulate(pvalues[order] * (len(pvalues) / np.arange(len(pvalues), 0, -1)))
    return adjusted
