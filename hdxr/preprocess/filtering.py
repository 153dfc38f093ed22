"""Leave out features that are hardly expressed or hardly vary, without looking at the groups."""

from functools import partial

import numpy as np
import xarray as xr

from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats, Mask
from hdxr.labelled import variables as v
from hdxr.preprocess.blocks import FeatureBlocks
from hdxr.preprocess.counts import least_count, normalize_counts
from hdxr.preprocess.scale import scale_warning


def filter_features(
    ds: xr.Dataset,
    *,
    intensity: float = 100,
    fraction: float = 0.25,
    iqr: float = 0.5,
    counts: bool = False,
    min_count: float | None = None,
) -> xr.Dataset:
    """Apply the filter of Gentleman et al. (2005) to log2 data.

    Select the samples first: both rules count every sample that has a value. This reads X once; X itself stays lazy.

    Args:
        ds: A dataset on the log2 scale.
        intensity: A feature must exceed this, on the unlogged scale, ...
        fraction: ... in at least this share of the samples. 0 turns the rule off.
        iqr: Its interquartile range, on the log2 scale, must also exceed this.
        counts: X holds raw read counts, which stay raw. The rules judge the values of `normalize_counts`.
        min_count: See `normalize_counts`.

    Returns:
        The dataset with the features that pass.

    Examples:
        >>> import hdxr, numpy as np
        >>> x = np.array([[8, 2, 8], [9, 3, 8], [10, 4, 8]])
        >>> filter_features(hdxr.from_arrays(x, features=["good", "dim", "flat"])).feature.values.tolist()
        ['good']
    """
    if not (intensity >= 0 and 0 <= fraction <= 1 and iqr >= 0):
        raise InputError(
            f"The filter cannot use intensity={intensity}, fraction={fraction} and iqr={iqr}. "
            "Give a fraction from 0 to 1, and an intensity and an iqr of 0 or more."
        )
    threshold = np.log2(intensity) if intensity else -np.inf
    min_count = least_count(min_count, counts)
    logged = normalize_counts(ds, min_count=min_count) if counts else ds
    bright, variable = FeatureBlocks(logged).per_feature(
        partial(_rules, threshold=threshold, fraction=fraction, iqr=iqr)
    )
    keep = bright & variable
    rules = (
        f"above {intensity:g} (unlogged) in at least {100 * fraction:g}% of the samples",
        f"a log2 IQR above {iqr:g}",
    )
    if not keep.any():
        raise InputError(
            f"No feature passes the filter: {bright.sum():,} of {len(keep):,} are {rules[0]}, and {variable.sum():,} "
            f"have {rules[1]}. Lower the thresholds; for log ratios or scaled data, use fraction=0."
        )
    if unlogged := scale_warning(logged):
        ds = v.with_note(ds, f"The filter expects log2 values. {unlogged}", warning=True)
    note = f"Kept the {keep.sum():,} of {len(keep):,} features that are {rules[0]} and have {rules[1]}."
    kept = ds.get_index(v.FEATURE).isin(logged.get_index(v.FEATURE)[keep]) if counts else keep
    return v.with_step(ds.isel({v.FEATURE: kept}), note)


def _rules(block: Floats, threshold: float, fraction: float, iqr: float) -> Mask:
    n_observed = (~np.isnan(block)).sum(axis=0)
    bright = (block > threshold).sum(axis=0) / np.maximum(n_observed, 1) >= fraction
    block.sort(axis=0)
    return np.stack([bright, _quantile(block, n_observed, 0.75) - _quantile(block, n_observed, 0.25) > iqr])


def _quantile(ordered: Floats, n_observed: np.ndarray, level: float) -> Floats:
    """`np.nanquantile` of columns that are sorted with NaN last, without its Python loop over the columns."""
    place, columns = level * np.maximum(n_observed - 1, 0), np.arange(ordered.shape[1])
    below, above = ordered[np.floor(place).astype(int), columns], ordered[np.ceil(place).astype(int), columns]
    return below + (above - below) * (place % 1)
