"""Test the regions of a genome."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from hdxr.analyses.cbs_regions import cbs_regions
from hdxr.analyses.comparison import compare
from hdxr.analyses.sets import test_sets
from hdxr.checks import check_choice, check_probability, check_whole_number
from hdxr.dataset import variables as v
from hdxr.dataset.regions import Genome
from hdxr.errors import InputError
from hdxr.inference.method import CHOICES
from hdxr.io.formats.intervals import read_bed, read_cytobands

REGION_KINDS = ("cbs", "arm", "chromosome", "window")

#: On a sparse array, a focal amplification can be two probes wide.
LEAST_REGION = 2

#: A needless cut made without the labels costs only a little power, and a missed one dilutes a focal change.
CBS_ALPHA = {"auto": 0.05, "published": 0.01}

Intervals: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def add_regions(
    ds: xr.Dataset,
    by: str | None = None,
    *,
    regions: Intervals | None = None,
    cytobands: Intervals | None = None,
    window_size: int = 1_000_000,
    cbs_alpha: float | None = None,
    group: str | None = "group",
    levels: Sequence[Any] | None = None,
    calibration: str = "auto",
    min_size: int = LEAST_REGION,
    seed: int = 0,
) -> xr.Dataset:
    """Replace a dataset's sets by regions of the genome, none of which crosses a chromosome.

    Args:
        ds: A dataset whose features have a `chromosome` and a `position`, in any order.
        by: "cbs", "arm", "chromosome" or "window". Default: "arm" if cytobands are given, else "cbs".
        regions: Instead of `by`, a BED file, or a DataFrame of chromosome, start, end (1-based, closed) and name.
        cytobands: A UCSC cytoband file for "arm". Without it, the features need an `arm` annotation.
        window_size: The width of a "window", in base pairs.
        cbs_alpha: The level of each of CBS's tests for a cut. Default: 0.05, or 0.01 if calibration is "published".
        group: For "cbs", the annotation that holds the labels.
        levels: For "cbs", the groups to use.
        calibration: For "cbs": "auto" cuts without looking at the labels, so that the regions can be tested on the
            same samples; "published" cuts the difference between the groups, which biases those tests.
        min_size: For "cbs", shorter regions are merged with their neighbours.
        seed: For "cbs", fixes its permutations.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.add_regions(hdxr.simulate.copy_number(), "chromosome")
        >>> ds.set.values[:2].tolist()
        ['1', '2']
    """
    v.measurements(ds)
    by, genome = _kind(by, regions, cytobands), Genome.of(ds)
    if regions is not None:
        table = regions if isinstance(regions, pd.DataFrame) else read_bed(regions)
        return v.adding_notes(genome.by_intervals(table), table.attrs.get(v.NOTES, []))
    if cytobands is not None:
        table = cytobands if isinstance(cytobands, pd.DataFrame) else read_cytobands(cytobands)
        return v.adding_notes(genome.by_cytobands(table), table.attrs.get(v.NOTES, []))
    if by == "arm":
        return genome.by_arm()
    if by == "chromosome":
        return genome.by_chromosome()
    if by == "window":
        check_whole_number("window_size", window_size, least=1)
        return genome.by_window(window_size)
    check_choice("calibration", calibration, CHOICES)
    calibration = calibration if calibration == "published" else "auto"
    check_whole_number("seed", seed, least=0)
    check_whole_number("min_size", min_size, least=0)
    cbs_alpha = CBS_ALPHA[calibration] if cbs_alpha is None else cbs_alpha
    check_probability("cbs_alpha", cbs_alpha, 0.01)
    comparison = compare(ds, group, levels)
    return cbs_regions(genome, comparison, blind=calibration == "auto", alpha=cbs_alpha, min_size=min_size, seed=seed)


def segments(
    ds: xr.Dataset,
    methods: str | Sequence[str] = "gct",
    *,
    by: str | None = None,
    regions: Intervals | None = None,
    cytobands: Intervals | None = None,
    window_size: int = 1_000_000,
    cbs_alpha: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Cut the genome into regions with `add_regions`, and test each with `test_sets`.

    Args:
        ds: A dataset whose features have a `chromosome` and a `position`, such as a SEG file gives.
        methods: Any methods.
        by: See `add_regions`, as for `regions`, `cytobands`, `window_size` and `cbs_alpha`.
        **options: Those of `test_sets`; here `min_size` is 2 by default.

    Returns:
        The result of `test_sets`, with each region's `chromosome`, `start` and `end` (1-based, closed).

    Examples:
        >>> import hdxr
        >>> result = hdxr.segments(hdxr.simulate.copy_number(), resamples=999)
        >>> bool((result.qvalue < 0.05).any())
        True
    """
    options = {"min_size": LEAST_REGION, **options}
    cutting: dict[str, Any] = {"window_size": window_size, "cbs_alpha": cbs_alpha}
    shared = {name: options[name] for name in ("group", "levels", "calibration", "min_size", "seed") if name in options}
    result = test_sets(
        add_regions(ds, by, regions=regions, cytobands=cytobands, **cutting, **shared), methods, **options
    )
    return result.assign_attrs(by=_kind(by, regions, cytobands), **cutting)


def _kind(by: str | None, regions: Intervals | None, cytobands: Intervals | None) -> str:
    if regions is not None:
        if by is not None or cytobands is not None:
            raise InputError("regions (--regions) already says where to cut. Leave out by and cytobands.")
        return "regions"
    by = by or ("cbs" if cytobands is None else "arm")
    check_choice("by", by, REGION_KINDS)
    if cytobands is not None and by != "arm":
        raise InputError(f"cytobands (--cytobands) define arms, and by is {by!r}. Leave one of them out.")
    return by
