"""What one reading of a count matrix tells about its libraries, and how their depth compares between groups."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.labelled import variables as v
from hdxr.preprocess.blocks import FeatureBlocks, observed_mean

#: Below this a count is mostly sampling noise: its Poisson error is a third of it.
MEASURABLE = 10
#: The filter that is advised for shallow libraries.
LOW_COUNT = 2
#: A library with less than this share of its group's median is far too small.
FAR_TOO_SMALL = 0.1
#: Depths that spread further than this mislead if they go with the groups.
WIDE_DEPTHS = 3

_FEWEST_REFERENCES = 200
_REFERENCE_VALUES = 2**22  # 32 MB as float64.


@dataclass(frozen=True)
class Libraries:
    sizes: Floats  #: each sample's total count
    fractional: bool  #: whether any count is not whole
    largest: Floats  #: each feature's largest count
    typical: Floats  #: each feature's geometric mean of count + 1, less 1

    def references(self) -> Ints:
        """The well-expressed features, in their order; only the highest if all would not fit in bounded memory."""
        wanted = min((self.typical >= MEASURABLE).sum(), _REFERENCE_VALUES // len(self.sizes))
        highest = np.argsort(-self.typical, kind="stable")[: max(wanted, _FEWEST_REFERENCES)]
        return np.sort(highest[self.typical[highest] > 0])

    def expressed(self) -> Mask:
        """Mark the features that typically have one read in a million. A deep library has a few reads of any gene."""
        return self.typical >= np.median(self.sizes) / 1e6

    def usable(self, groups: Ints) -> Mask:
        """Mark the libraries that are not far too small beside their group, or beside all if they are alone in it."""
        usual = np.empty(len(groups))
        for group in np.unique(groups):
            in_group = groups == group
            usual[in_group] = np.quantile(
                self.sizes[in_group] if in_group.sum() > 1 else self.sizes, 0.5, method="higher"
            )
        return self.sizes >= FAR_TOO_SMALL * usual


def measure_libraries(ds: xr.Dataset, step: str) -> Libraries:
    """Read X once, and refuse negative counts and empty libraries in the name of the step."""
    (sizes, negatives, fractions), (largest, typical) = FeatureBlocks(ds).total_and_per_feature(_summaries)
    samples = ds[v.SAMPLE].to_numpy()
    if negatives.any():
        raise InputError(
            f"Counts cannot be negative, but some are in samples {examples(samples[negatives > 0])}. "
            f"Use {step} on raw counts only; these data may be on a log scale already."
        )
    if not sizes.all():
        raise InputError(f"Samples {examples(samples[sizes == 0])} have no counts at all. Leave them out.")
    return Libraries(sizes, bool(fractions.any()), largest, typical)


def read_features(ds: xr.Dataset, features: Ints) -> Floats:
    """A few features' counts in memory, with infinite ones missing."""
    counts = np.array(v.measurements(ds).variable[:, features], dtype=np.float64, order="C")
    counts[np.isinf(counts)] = np.nan
    return counts


def group_depths(factors: Floats, groups: Ints, usable: Mask) -> Floats:
    """Each group's harmonic mean factor; NaN if it has no usable library.

    The variance of a log count and its bias both grow as 1 / depth, so that is what has to agree on average.
    """
    with np.errstate(invalid="ignore"):
        return np.bincount(groups, usable) / np.bincount(groups, usable / factors)


def spread(values: Floats) -> float:
    """How many times the 90th percentile exceeds the 10th."""
    low, high = np.quantile(values, [0.1, 0.9])
    return float(high / low)


def _summaries(block: Floats) -> tuple[Floats, Floats]:
    per_sample = [np.nansum(block, axis=1), (block < 0).sum(axis=1), (block > np.floor(block)).sum(axis=1)]
    typical = np.expm1(observed_mean(np.log1p(np.maximum(block, 0))))
    return np.stack(per_sample), np.nan_to_num(np.stack([np.fmax.reduce(block, axis=0), typical]))
