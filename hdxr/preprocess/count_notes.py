"""What the normalization of counts tells the user."""

import numpy as np
import xarray as xr

from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.labelled import variables as v
from hdxr.preprocess.libraries import FAR_TOO_SMALL, LOW_COUNT, WIDE_DEPTHS, Libraries, spread

_MOST_LISTED, _EXTREMES = 24, 3
#: Thinning that keeps less than this share of the reads, or a filter that keeps this few genes, is worth a warning.
_HEAVY_THINNING, _FEW_GENES = 0.2, 0.05


def on_libraries(ds: xr.Dataset, libraries: Libraries, usable: Mask) -> xr.Dataset:
    """Give the libraries' range, and warn of failed ones and of values that are shares rather than counts."""
    sizes = libraries.sizes
    ds = v.with_note(ds, f"Libraries have {sizes.min():,.0f} to {sizes.max():,.0f} counts.")
    if libraries.fractional and np.allclose(sizes, 1e6, rtol=1e-3):
        warning = (
            "Every sample adds up to a million, as TPM and CPM do. Such values do not show the depth, so the filter "
            "and the correction for depth cannot work. Give the read counts."
        )
        ds = v.with_note(ds, warning, warning=True)
    if usable.all():
        return ds
    small = np.flatnonzero(~usable)[np.argsort(sizes[~usable], kind="stable")]
    more = f" and {len(small) - _MOST_LISTED:,} more" if len(small) > _MOST_LISTED else ""
    warning = (
        f"Far too small a library, under {FAR_TOO_SMALL:.0%} of the median of its group: "
        f"{_listed(ds, small[:_MOST_LISTED], sizes, '{:,.0f} counts')}{more}. "
        "Such a sample's noise can hide differences or mimic them. Leave it out."
    )
    return v.with_note(ds, warning, warning=True)


def on_factors(ds: xr.Dataset, factors: Floats) -> xr.Dataset:
    """Give every factor, or in a large study the extremes."""
    if len(factors) <= _MOST_LISTED:
        listing = _listed(ds, np.arange(len(factors)), factors, "{:.3g}")
    else:
        order = np.argsort(factors, kind="stable")
        listing = (
            f"median {np.median(factors):.3g}; lowest {_listed(ds, order[:_EXTREMES], factors, '{:.3g}')}; highest "
            f"{_listed(ds, order[::-1][:_EXTREMES], factors, '{:.3g}')}. The annotation size_factor has them all"
        )
    return v.with_note(ds, f"Size factors, for depth and composition: {listing}.")


def on_depth(ds: xr.Dataset, groups: Ints, names: list[str], rates: Floats, seed: int | None) -> xr.Dataset:
    """Say how groups of unequal depth were thinned, or with no seed, that they were not."""
    unequal = f"The groups' depths differ {1 / rates.min():.2f}-fold"
    if seed is None:
        warning = f"{unequal} and were left so, which can make sets of low genes significant."
        return v.with_note(ds, warning, warning=True)
    deeper = np.argsort(rates, kind="stable")[: min((rates < 1).sum(), _MOST_LISTED)]
    shares = ", ".join(f"{100 * rates[group]:.3g}% in {names[group]}" for group in deeper)
    note = f"{unequal}, so reads were dropped at random (seed {seed}) to equal depth, keeping {shares}."
    if rates.min() >= _HEAVY_THINNING:
        return v.with_step(ds, note)
    shallow = ds[v.SAMPLE].to_numpy()[rates[groups] == 1]
    return v.with_step(ds, f"{note} That costs power. Check the small libraries: {examples(shallow)}.", warning=True)


def on_unknown_groups(ds: xr.Dataset, factors: Floats) -> xr.Dataset:
    """Warn if the depth varies enough to matter, when there are no groups to equalize."""
    if spread(factors) <= WIDE_DEPTHS:
        return ds
    warning = (
        f"The samples' depths vary {spread(factors):.1f}-fold. If that goes with what is tested, sets of low genes can "
        "be significant for it alone. Give normalize_counts the groups (group=, --group), so that it equalizes them."
    )
    return v.with_note(ds, warning, warning=True)


def on_filter(
    ds: xr.Dataset, keep: Mask, expressed: Mask, min_count: float, needed: int, *, or_mean: bool = False
) -> xr.Dataset:
    """Say how many genes were dropped, and warn if they include most of the `expressed`, which `LOW_COUNT` keeps."""
    rule = f"a normalized count of {min_count:g} in at least {needed} sample{'' if needed == 1 else 's'}"
    rule += ", or on average" * or_mean
    remedy = "Leave out failed libraries, sum single cells into samples, or lower min_count (--min-count)."
    if not keep.any():
        raise InputError(f"None of the {len(keep):,} genes has {rule}. {remedy}")
    note = f"Dropped {(~keep).sum():,} of {len(keep):,} genes as too low to measure; {keep.sum():,} have {rule}."
    if (lost := (expressed & ~keep).sum()) > expressed.sum() / 2:
        warning = (
            f"The filter drops {lost:,} of the {expressed.sum():,} expressed genes, so each set is judged by its "
            f"highest genes alone. For libraries this shallow, give min_count={LOW_COUNT} (--min-count {LOW_COUNT})."
        )
        return v.with_note(v.with_step(ds, note), warning, warning=True)
    few = bool(keep.mean() < _FEW_GENES)
    return v.with_step(ds, f"{note} That is very few. {remedy}" if few else note, warning=few)


def _listed(ds: xr.Dataset, samples: Ints, values: Floats, form: str) -> str:
    ids = ds[v.SAMPLE].to_numpy()
    return ", ".join(f"{ids[sample]} ({form.format(values[sample])})" for sample in samples)
