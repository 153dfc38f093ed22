"""Regions by circular binary segmentation (Gregory et al., section 5), one Dask task for each chromosome."""

from itertools import islice, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hdxr.design.model import Model
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.cbs.segmentation import merge_short, segment
from hdxr.kernels.cbs.smoothing import smooth_outliers
from hdxr.labelled import variables as v
from hdxr.labelled.regions import Genome, stretches

_STRETCH_VALUES, _LEAST_STRETCH = 2**22, 500


def cbs_regions(genome: Genome, model: Model, *, blind: bool, alpha: float, min_size: int, seed: int) -> xr.Dataset:
    """Cut each chromosome where a profile across the samples changes, and merge short neighbours.

    The paper cuts the difference between the groups. Testing such regions on the same samples is biased, so with
    `blind` the cuts come from the mean and the spread of all samples together, which no relabelling can change.
    """
    design = model.design
    if not blind and design.n_groups > 2:
        raise InputError(
            "The published CBS cuts the difference of two groups. Name two levels, or use calibration='auto'."
        )
    lengths = stretches(genome.bounds, max(_LEAST_STRETCH, _STRETCH_VALUES // design.n_samples))
    x = da.asarray(v.measurements(genome.ds).data)
    if not np.array_equal(genome.order, np.arange(x.shape[1])):
        x = x[:, genome.order]
    blocks = iter(x.rechunk((-1, tuple(length for span in lengths for length in span))).to_delayed().ravel())
    profile = (_blind_profiles if design.n_groups > 1 else _magnitude_profile) if blind else _difference_profile
    chromosomes = [
        dask.delayed(_segment_chromosome)(
            [
                dask.delayed(_profiles)(profile, block, model.samples, design.bounds)
                for block in islice(blocks, len(length))
            ],
            alpha,
            min_size,
            seed,
        )
        for length in lengths
    ]
    cuts = [first + np.r_[0, found] for first, found in zip(genome.bounds, dask.compute(*chromosomes), strict=False)]
    ds = genome.cut_at(np.concatenate([*cuts, genome.bounds[-1:]]))
    source = (
        "all samples together, without their labels"
        if blind
        else "the difference between the groups, which makes p-values too small"
    )
    return v.with_note(
        ds, f"CBS cut {ds.sizes[v.SET]:,} regions from {source} (alpha {alpha}, at least {min_size} probes each)."
    )


def _profiles(profile: Any, block: Any, samples: Ints, bounds: Ints) -> Floats:
    """Profiles x (values, variances) x probes. Only the profiles are smoothed: the tests see the data as they are."""
    smooth = smooth_outliers(np.asarray(block)[samples]).astype(float)
    smooth[np.isinf(smooth)] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array(profile(smooth, bounds))


def _moments(x: Floats) -> tuple[Floats, Floats, Floats]:
    count = np.count_nonzero(~np.isnan(x), axis=0).astype(float)
    mean = np.nansum(x, axis=0) / count
    return mean, np.nansum((x - mean) ** 2, axis=0) / (count - 1), count


def _difference_profile(x: Floats, bounds: Ints) -> list[tuple[Any, Any]]:
    groups = [_moments(x[first:end]) for first, end in pairwise(bounds)]
    difference = groups[0][0] - sum(mean for mean, _, _ in groups[1:])
    return [(difference, sum(variance / count for _, variance, count in groups))]


def _blind_profiles(x: Floats, bounds: Ints) -> list[tuple[Floats, Floats]]:
    """A gain in one group moves the mean; a gain in one and a loss in the other moves only the spread."""
    mean, variance, count = _moments(x)
    return [(mean, variance / count), (np.log(variance), 1 / count)]


def _magnitude_profile(x: Floats, bounds: Ints) -> list[tuple[Floats, Floats]]:
    """For one group the mean is what is tested, so the cuts may not depend on any sample's sign."""
    mean_square, _, count = _moments(x * x)
    return [(np.log(mean_square), 1 / count)]


def _segment_chromosome(parts: list[Floats], alpha: float, min_size: int, seed: int) -> Ints:
    profiles = np.concatenate(parts, axis=-1)
    cuts = [np.empty(0, dtype=np.int64)]
    for values, variances in profiles:
        known = np.flatnonzero(np.isfinite(values) & np.isfinite(variances) & (variances > 0))
        cuts.append(known[segment(values[known], 1 / variances[known], alpha=alpha, seed=seed)])
    return merge_short(np.unique(np.concatenate(cuts)), np.nan_to_num(profiles[0, 0], posinf=0, neginf=0), min_size)
