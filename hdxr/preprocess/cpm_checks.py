"""Notice the studies in which dividing by the total count misleads."""

import numpy as np
import xarray as xr
from scipy.special import fdtrc

from hdxr.kernels.arrays import Floats, Ints
from hdxr.preprocess.composition import size_factors
from hdxr.preprocess.libraries import MEASURABLE, WIDE_DEPTHS, Libraries, group_depths, read_features, spread

#: Fewer genes than this say too little about a library.
_FEWEST_GENES = 100
#: Ratios of composition: one that matters in any study, and one that does if the replicates agree on it.
_LARGE_SHIFT, _SMALL_SHIFT, _LEVEL = 1.1, 1.01, 0.05
#: Without groups, replicates' own differences in composition must be allowed for.
_WIDE_SHIFTS = 1.25
_UNEQUAL_DEPTH = 1.5
_MANY_LOW = 0.5


def cpm_warning(ds: xr.Dataset, libraries: Libraries, groups: Ints) -> str | None:
    """Say what would mislead in these counts per million, if anything. Reads the well-expressed genes."""
    seen = libraries.largest > 0
    if seen.sum() < _FEWEST_GENES:
        return None
    usable = libraries.usable(groups)
    factors = size_factors(read_features(ds, libraries.references()), libraries.sizes, groups, usable)
    shifts, reasons = (factors / libraries.sizes)[usable], []
    if len(np.unique(groups[usable])) > 1:
        ratio, pvalue = _between_groups(np.log(shifts), groups[usable])
        if ratio > _LARGE_SHIFT or (ratio > _SMALL_SHIFT and pvalue < _LEVEL):
            reasons.append(f"the groups differ in composition, which shifts unchanged genes {ratio:.2f}-fold")
        depths = group_depths(factors, groups, usable)
        if (ratio := float(np.nanmax(depths) / np.nanmin(depths))) > _UNEQUAL_DEPTH:
            reasons.append(f"the groups' depths differ {ratio:.1f}-fold")
    else:
        if spread(shifts) > _WIDE_SHIFTS:
            reasons.append(f"the samples differ in composition, which shifts unchanged genes {spread(shifts):.2f}-fold")
        if spread(factors[usable]) > WIDE_DEPTHS:
            reasons.append(f"the samples' depths vary {spread(factors[usable]):.1f}-fold")
    if (low := (libraries.typical[seen] < MEASURABLE).mean()) > _MANY_LOW:
        reasons.append(f"{low:.0%} of the detected genes typically have fewer than {MEASURABLE} reads")
    if not reasons:
        return None
    return (
        f"Counts per million can mislead here: {'; '.join(reasons)}. "
        "Use hdxr.preprocess.normalize_counts (--counts) instead of log_cpm (--log-cpm)."
    )


def _between_groups(logs: Floats, groups: Ints) -> tuple[float, float]:
    """The ratio of the highest group to the lowest, and the p-value of a one-way analysis of variance."""
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    means = np.bincount(groups, logs) / sizes
    between, within = sizes @ (means - logs.mean()) ** 2, ((logs - means[groups]) ** 2).sum()
    tested, residual = len(sizes) - 1, len(logs) - len(sizes)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.exp(np.ptp(means))), float(fdtrc(tested, residual, between * residual / (within * tested)))
