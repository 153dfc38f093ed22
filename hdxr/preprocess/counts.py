"""From raw read counts to filtered, normalized log values."""

from collections.abc import Iterable
from functools import partial
from math import ceil
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.labelled import variables as v
from hdxr.preprocess import count_notes
from hdxr.preprocess.blocks import FeatureBlocks, float_type, with_values
from hdxr.preprocess.composition import size_factors
from hdxr.preprocess.libraries import LOW_COUNT, MEASURABLE, Libraries, group_depths, measure_libraries, read_features
from hdxr.preprocess.samples import compared_samples
from hdxr.preprocess.scale import LARGEST_LOG
from hdxr.preprocess.thinning import Keys, id_keys, thin

#: Sample coordinates: the total of the raw counts, and the depth that allows for composition.
LIBRARY_SIZE, SIZE_FACTOR = "library_size", "size_factor"

#: Groups whose depths differ by a smaller ratio than this are left as they are.
EQUAL_DEPTH = 1.1
#: A gene must be measurable in this share of the smallest group's size, or without groups, of all samples.
_SHARE_OF_GROUP, _SHARE_OF_ALL = 0.7, 0.1


def normalize_counts(
    ds: xr.Dataset,
    *,
    group: str | None = None,
    levels: Iterable[Any] | None = None,
    min_count: float | None = MEASURABLE,
    prior_count: float = 10,
    equalize_depth: bool = True,
    seed: int = 0,
) -> xr.Dataset:
    """Turn raw or estimated read counts into log2 values, for plots, other tools, and tests of plain groups.

    To test counts, prefer `test_sets(ds, counts=True)`, which keeps every read and suits every design. The prior count
    added here bends the scale, so that two effects which multiply look like an interaction.

    1. Each sample's size factor is its median ratio to the typical count of the well-expressed genes, taken again
       without the genes that move most.
    2. If the groups' depths differ by more than a tenth, the deeper groups are thinned to the shallowest: reads are
       dropped at random. No factor can make up for depth, since a log count's bias and noise depend on it.
    3. A gene stays if its normalized count reaches `min_count` in as many samples, of any group, as 70% of the smallest
       group. So a gene that is on in one group only stays. Without groups, it takes a tenth of the samples.
    4. X becomes log2(count / factor + `prior_count`).

    The sample coordinates `library_size` and `size_factor` record each sample's raw total and its factor before
    thinning. Missing counts stay missing. X is read three times, and stays lazy; chunks do not change the result.

    Args:
        ds: A dataset of counts, with all its genes.
        group: The annotation that will be compared. Samples without a label are dropped. Without it, nothing is
            thinned, and a warning says so if the depths vary widely.
        levels: The groups to keep. Default: all.
        min_count: The normalized count from which a gene is measurable. 0 keeps every gene that has a value.
        prior_count: Added before the logarithm, so that the noise of low counts does not drown the other genes.
        equalize_depth: False keeps every read, and warns if the groups' depths differ.
        seed: Fixes the thinning.

    Returns:
        A dataset of the genes that pass the filter, with each sample's `library_size` and `size_factor`.

    References:
        Anders and Huber (2010), Genome Biology 11, R106.

    Examples:
        >>> import hdxr, numpy as np
        >>> counts = np.outer([1, 2, 2, 1], [100, 200, 300, 400, 500, 0])
        >>> counts[2:, 0] *= 50
        >>> ds = normalize_counts(hdxr.from_arrays(counts, group=list("aabb")), group="group")
        >>> ds.sizes["feature"], ds.library_size.values.tolist(), ds.size_factor.values.round(2).tolist()
        (5, [1500.0, 3000.0, 12800.0, 6400.0], [0.71, 1.41, 1.41, 0.71])
    """
    min_count = least_count(min_count)
    _check_options(prior_count, seed)
    ds, groups, names = compared_samples(ds, group, levels)
    libraries = _measure_raw(ds, "normalize_counts")
    usable, references = libraries.usable(groups), libraries.references()
    counts = read_features(ds, references)
    factors = size_factors(counts, libraries.sizes, groups, usable)

    depths = group_depths(factors, groups, usable)
    group_rates = np.nan_to_num(np.nanmin(depths) / depths, nan=1)
    unequal = group_rates.min() < 1 / EQUAL_DEPTH
    rates, divisors = np.ones(len(groups)), factors
    sample_keys, feature_keys = id_keys(ds[v.SAMPLE].to_numpy(), seed), np.zeros(ds.sizes[v.FEATURE], np.uint64)
    if unequal and equalize_depth:
        rates, feature_keys = np.where(usable, group_rates[groups], 1), id_keys(ds[v.FEATURE].to_numpy())
        # A median ratio has a small bias that depends on the depth too, and is the same in all groups only now.
        divisors = size_factors(
            thin(counts, rates, sample_keys, feature_keys[references]), factors * rates, groups, usable
        )
        factors = divisors / rates * np.exp(np.log(rates[usable]).mean())

    needed, blocks = _samples_needed(groups[usable]), FeatureBlocks(ds)
    rule = partial(_measurable, rates, sample_keys, divisors, usable, needed, min_count)
    keep, at_low_count = blocks.per_feature(rule, [feature_keys[part] for part in blocks.slices])

    ds = count_notes.on_libraries(ds, libraries, usable)
    ds = count_notes.on_factors(ds, factors)
    if unequal:
        ds = count_notes.on_depth(ds, groups, names, group_rates, seed if equalize_depth else None)
    elif group is None:
        ds = count_notes.on_unknown_groups(ds, factors[usable])
    ds = count_notes.on_filter(ds, keep, at_low_count & libraries.expressed(), min_count, needed)
    ds = _with_annotations(ds, {LIBRARY_SIZE: libraries.sizes, SIZE_FACTOR: factors})
    ds = _logged(ds.isel({v.FEATURE: keep}), rates, divisors, sample_keys, feature_keys[keep], prior_count)
    return v.with_step(ds, f"Took log2(normalized count + {prior_count:g}).", code="prior_count")


def measurable_counts(ds: xr.Dataset, groups: Ints, min_count: float | None) -> xr.Dataset:
    """Keep the genes that can be tested, with all their reads, and add each sample's library size and size factor."""
    min_count, libraries = least_count(min_count), _measure_raw(ds, "counts=True")
    usable = libraries.usable(groups)
    factors = size_factors(read_features(ds, libraries.references()), libraries.sizes, groups, usable)
    needed = _samples_needed(groups[usable])
    keep, at_low_count = FeatureBlocks(ds).per_feature(partial(_has_reads, factors, usable, needed, min_count))
    ds = count_notes.on_factors(count_notes.on_libraries(ds, libraries, usable), factors)
    ds = count_notes.on_filter(ds, keep, at_low_count & libraries.expressed(), min_count, needed, or_mean=True)
    return _with_annotations(ds, {LIBRARY_SIZE: libraries.sizes, SIZE_FACTOR: factors}).isel({v.FEATURE: keep})


def least_count(min_count: float | None, counts: bool = True) -> float:
    """Check the argument `min_count`, and give the count that it means."""
    if min_count is None:
        return MEASURABLE
    if not counts:
        raise InputError("min_count filters raw counts. Add counts=True (--counts), or leave it out.")
    if isinstance(min_count, bool) or not isinstance(min_count, Real) or not 0 <= min_count < np.inf:
        raise InputError(f"min_count is {min_count!r}. Give a count of 0 or more.")
    return float(min_count)


def log_counts(ds: xr.Dataset) -> xr.Dataset:
    """Put `measurable_counts` on the scale on which plots show them: log2(normalized count + 1)."""
    x = v.measurements(ds).data
    return with_values(ds, np.log2(x / ds[SIZE_FACTOR].to_numpy()[:, None] + 1))


def has_prior_count(ds: xr.Dataset) -> bool:
    """Whether X comes from `normalize_counts`."""
    return "prior_count" in v.note_codes(ds).values()


def _measure_raw(ds: xr.Dataset, step: str) -> Libraries:
    libraries = measure_libraries(ds, f"{step} (--counts)")
    if libraries.fractional and libraries.largest.max() <= LARGEST_LOG:
        raise InputError(
            f"The data look logged or scaled already: they are fractional, and none is above "
            f"{libraries.largest.max():.3g}. Give raw counts, or leave out {step} (--counts)."
        )
    return libraries


def _has_reads(factors: Floats, usable: Mask, needed: int, min_count: float, block: Floats) -> Mask:
    """The genes that pass at `min_count`, and those that pass at `LOW_COUNT`.

    A few reads in a shallow sample are no evidence of a high count: they would keep the genes that noise lifted.
    """
    counts, factors = block[usable], factors[usable, None]
    observed = ~np.isnan(counts)
    least = np.maximum(needed * observed.mean(axis=0), 1)
    totals, depths = np.nansum(counts, axis=0), (observed * factors).sum(axis=0)
    passing = [
        (totals >= count * depths) | ((counts >= count * np.maximum(factors, 1)).sum(axis=0) >= least)
        for count in (min_count, LOW_COUNT)
    ]
    return np.stack(passing) & ((counts > 0).sum(axis=0) >= least)


def _check_options(prior_count: float, seed: int) -> None:
    if not 0 < prior_count < np.inf:
        raise InputError(f"prior_count is {prior_count}. It must be positive, so that zero counts have a logarithm.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed cannot be {seed!r}. Give a whole number of 0 or more.")


def _samples_needed(groups: Ints) -> int:
    """Only the groups' sizes count. A rule that asked which samples are high would favour chance differences."""
    sizes = np.unique(groups, return_counts=True)[1]
    wanted = _SHARE_OF_GROUP * sizes.min() if len(sizes) > 1 else _SHARE_OF_ALL * len(groups)
    return min(max(ceil(round(wanted, 6)), 2), ceil(len(groups) / 2))


def _measurable(
    rates: Floats,
    sample_keys: Keys,
    divisors: Floats,
    usable: Mask,
    needed: int,
    min_count: float,
    block: Floats,
    feature_keys: Keys,
) -> Mask:
    """The genes that pass at `min_count`, and those that pass at `LOW_COUNT`."""
    # Judged before thinning, a low gene would pass when the shallow group's noise happened to lift it.
    counts = thin(block, rates, sample_keys, feature_keys)[usable]
    enough = np.stack([(counts >= count * divisors[usable, None]).sum(axis=0) for count in (min_count, LOW_COUNT)])
    observed = (~np.isnan(counts)).sum(axis=0)
    return (enough > 0) & (enough * len(counts) >= needed * observed)


def _with_annotations(ds: xr.Dataset, columns: dict[str, Floats]) -> xr.Dataset:
    for name, values in columns.items():
        if name in ds.variables and not np.array_equal(ds[name], values):
            aside = f"original_{name}"
            while aside in ds.variables:
                aside = f"original_{aside}"
            note = f"The annotation {name} is now called {aside}, since hdxr records its own {name}."
            ds = v.with_note(ds.rename_vars({name: aside}), note, warning=True)
        ds = ds.assign_coords({name: (v.SAMPLE, values)})
    return ds


def _logged(
    ds: xr.Dataset, rates: Floats, divisors: Floats, sample_keys: Keys, feature_keys: Keys, prior_count: float
) -> xr.Dataset:
    x = v.measurements(ds).variable
    per_sample = (xr.Variable(v.SAMPLE, values) for values in (rates, divisors, sample_keys))
    logged = xr.apply_ufunc(
        partial(_log_block, prior_count),
        x,
        *per_sample,
        xr.Variable(v.FEATURE, feature_keys),
        dask="parallelized",
        output_dtypes=[float_type(x)],
    )
    return with_values(ds, logged.data)


def _log_block(
    prior_count: float, block: NDArray[Any], rates: Floats, divisors: Floats, sample_keys: Keys, feature_keys: Keys
) -> Floats:
    counts: Floats = block.astype(np.float64)
    counts[np.isinf(counts)] = np.nan
    counts = thin(counts, rates.ravel(), sample_keys.ravel(), feature_keys.ravel())
    counts /= divisors
    counts += prior_count
    return np.log2(counts, out=counts).astype(float_type(block), copy=False)
