"""Put the samples' profiles on one level before they are compared, and measure what could make them differ."""

from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hdxr.copy_number.calls import scale_of, thresholds_for
from hdxr.errors import InputError, quantity
from hdxr.inference.batches.set_batch import HUGE
from hdxr.io.formats.intervals import read_bed
from hdxr.io.genomes import Intervals
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.labelled.regions import Genome
from hdxr.labelled.sample_kinds import SAMPLE_KIND, with_sample_kinds
from hdxr.preprocess.blocks import float_type, with_values
from hdxr.results.info import ResultInfo

#: Sample annotations that `centre_and_clip` adds, for use as covariates.
AMPLITUDE, ALTERED_SHARE = "amplitude", "altered_share"

#: With fewer autosomes than this, a sample's median is no baseline: one changed chromosome could set it.
_LEAST_AUTOSOMES = 12

#: Values are cut off at these limits, but never within so many robust standard deviations.
_LIMITS, _WIDEST = {v.LOG_RATIOS: (-2.0, 4.0), v.RATIOS: (-np.inf, 16.0), v.COPIES: (-np.inf, 32.0)}, 8

#: So many evenly spaced features show a sample's baseline.
_MOST_FEATURES, _LEAST_FEATURES, _MOST_VALUES = 4_000, 600, 2**22


class _Spaced(NamedTuple):
    values: Floats  #: samples x evenly spaced features, of the autosomes if there are any
    is_genome: bool


def excluding(ds: xr.Dataset, exclude: Intervals | None) -> xr.Dataset:
    """Drop the features that overlap any of some intervals."""
    if exclude is None:
        return ds
    table, places = exclude if isinstance(exclude, pd.DataFrame) else read_bed(exclude), Genome.of(ds)
    dropped = np.unique(places.members(*places.overlapping(table))[1])
    if len(dropped) == len(places.order):
        raise InputError("exclude (--exclude) covers every feature. List only the regions to leave out.")
    kept = ds.isel({v.FEATURE: np.delete(np.arange(ds.sizes[v.FEATURE]), dropped)})
    note = f"Left out {quantity(len(dropped), 'feature')} in {quantity(len(table), 'excluded region')}."
    return v.with_step(v.adding_notes(kept, table.attrs.get(v.NOTES, [])), note)


def centre_and_clip(ds: xr.Dataset, *, centre: bool) -> xr.Dataset:
    """Move each sample's median to the neutral value, and cut off extreme values. No labels are used, and X stays lazy.

    Values of an unknown scale stay as they are.
    """
    ds = with_sample_kinds(ds, by_annotation=True)
    if v.PROFILES in ds.attrs or not (scale := scale_of(ds)):
        return ds
    x, (values, is_genome), neutral = v.measurements(ds).data, _spaced(ds), v.NEUTRAL[scale]
    shifts = np.zeros((len(x), 1))
    if centred := centre and is_genome and scale != v.MINOR_COPIES:
        shifts = np.ma.median(np.ma.masked_invalid(values), axis=1, keepdims=True).filled(neutral) - neutral
        ds = v.with_step(ds, f"Each sample's median over the autosomes was moved to {neutral:g}.")
    departures = values - shifts - neutral
    spread = _WIDEST * 1.48 * np.median(known) if len(known := np.abs(departures[np.isfinite(departures)])) else 0.0
    low, high = _LIMITS.get(scale, (-np.inf, np.inf))
    low, high = min(low, neutral - spread), max(high, neutral + spread)
    if np.isfinite(high):
        limits = f"below {low:.3g} or above {high:.3g}" if np.isfinite(low) else f"above {high:.3g}"
        ds = v.with_step(ds, f"Values {limits} were cut off there, so that one extreme value hides nothing.")
    step = partial(_level, shifts.astype(float_type(x)), low, high)
    if isinstance(x, da.Array):
        x = x.map_blocks(
            partial(_level_block, step, np.cumsum([0, *x.chunks[0]])), meta=np.empty((0, 0), float_type(x))
        )
    else:
        x = step(x, slice(None))
    ds = with_values(ds, x).assign_attrs({v.SCALE: scale, v.PROFILES: "centred" if centred else "cut off"})
    return _with_measures(ds, np.clip(departures, low - neutral, high - neutral)) if is_genome else ds


def as_analysed(ds: xr.Dataset, result: xr.Dataset | None) -> xr.Dataset:
    """The values as a result's analysis saw them, for plots."""
    if result is None or not (how := ResultInfo.of(result).profiles):
        return ds
    return centre_and_clip(ds, centre=how == "centred")


def _spaced(ds: xr.Dataset) -> _Spaced:
    places, x = Genome.of(ds), v.measurements(ds).variable
    is_autosome = np.array([name.isdecimal() for name in places.chromosomes])[places.codes]
    columns = places.order[is_autosome] if is_autosome.any() else places.order
    count = min(len(columns), int(np.clip(_MOST_VALUES // len(x), _LEAST_FEATURES, _MOST_FEATURES)))
    chosen = np.sort(columns[np.linspace(0, len(columns) - 1, count).astype(int)])
    values = x[:, chosen].to_numpy().astype(float)
    values[~(np.abs(values) < HUGE)] = np.nan
    return _Spaced(values, len(np.unique(places.codes[is_autosome])) >= _LEAST_AUTOSOMES)


def _level(shifts: Floats, low: float, high: float, block: Any, rows: slice) -> Floats:
    """The logarithm of no copies is a deep loss. Any other infinite or huge value still marks a feature as unusable."""
    values = np.subtract(block, shifts[rows], dtype=shifts.dtype)
    if np.fmin.reduce(values, None, initial=0) < low or np.fmax.reduce(values, None, initial=0) > high:
        np.copyto(values, values.clip(low, high), where=(np.abs(values) < HUGE) | np.isneginf(values))
    return values


def _level_block(step: Any, starts: Any, block: Any, block_id: tuple[int, int] = (0, 0)) -> Floats:
    return np.asarray(step(block, slice(starts[block_id[0]], starts[block_id[0] + 1])))


def _with_measures(ds: xr.Dataset, departures: Floats) -> xr.Dataset:
    """The share of the genome that is gained or lost, and the mean size of the changes of half that size or more."""
    thresholds = thresholds_for(ds, None, None)
    sizes, least = np.ma.masked_invalid(np.abs(departures)), (thresholds.gain - thresholds.loss) / 2
    amplitude = np.ma.masked_less(sizes, least / 2).mean(axis=1)
    measures = {
        ALTERED_SHARE: (sizes > least).mean(axis=1).filled(0),
        AMPLITUDE: amplitude.filled(np.ma.median(amplitude) if amplitude.count() else 0),
    }
    return ds.assign_coords(
        {name: (v.SAMPLE, measure) for name, measure in measures.items() if name not in ds.variables}
    )


def rows_of_kind(ds: xr.Dataset, kind: str) -> Any:
    return np.flatnonzero(as_text(ds[SAMPLE_KIND]) == kind) if SAMPLE_KIND in ds.variables else np.zeros(0, dtype=int)
