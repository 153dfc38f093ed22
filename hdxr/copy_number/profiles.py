"""Put the samples' profiles on one level before they are compared, and measure what could make them differ."""

from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hdxr.copy_number.baselines import Baselines, find_baselines, sex_features
from hdxr.copy_number.calls import scale_of, thresholds_for
from hdxr.errors import InputError, quantity
from hdxr.inference.batches.set_batch import HUGE
from hdxr.io.formats.intervals import read_bed, read_cytobands
from hdxr.io.genomes import Intervals, bundled
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.genome import N_AUTOSOMES, chromosome_name, with_sex_chromosomes
from hdxr.labelled.labels import as_text
from hdxr.labelled.regions import Genome
from hdxr.labelled.sample_kinds import SAMPLE_KIND, with_sample_kinds
from hdxr.preprocess.blocks import float_type, with_values
from hdxr.results.info import ResultInfo

#: Sample annotations that `centre_and_clip` adds, for use as covariates.
AMPLITUDE, ALTERED_SHARE, PROBE_NOISE = "amplitude", "altered_share", "probe_noise"

#: With fewer autosomes than this, a sample's median is no baseline: one changed chromosome could set it.
_LEAST_AUTOSOMES = 12

#: Values are cut off at these limits, but never within so many robust standard deviations.
_LIMITS, _WIDEST = {v.LOG_RATIOS: (-2.0, 4.0), v.RATIOS: (-np.inf, 16.0), v.COPIES: (-np.inf, 32.0)}, 8

#: So many evenly spaced features show a sample's baseline.
_MOST_FEATURES, _LEAST_FEATURES, _MOST_VALUES = 4_000, 600, 2**22


def on_genome(ds: xr.Dataset, genome: str | None, cytobands: Intervals | None) -> xr.Dataset:
    """Read the chromosomes' numbers by the genome that is named, if any is."""
    if cytobands is None and genome is None:
        return ds
    if cytobands is None:
        cytobands = bundled(str(genome), "bands")
    bands = cytobands if isinstance(cytobands, pd.DataFrame) else read_cytobands(cytobands)
    names = {chromosome_name(name, sex_numbers=False) for name in set(bands.get("chromosome", ()))}
    return with_sex_chromosomes(ds, sum(map(str.isdecimal, names))) if "X" in names else ds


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
    """Measure each sample from its own baseline, and cut off extreme values. No labels are used, and X stays lazy.

    Values of an unknown scale stay as they are.
    """
    ds = with_sample_kinds(ds, beyond_barcodes=True)
    if v.PROFILES in ds.attrs or not (scale := scale_of(ds)):
        return ds
    x, places, neutral = v.measurements(ds).data, Genome.of(ds), v.NEUTRAL[scale]
    spaced, is_genome = _spaced(places, len(x))
    paired = slice(None, None, 1 + len(spaced) // _LEAST_FEATURES)
    following = places.order[np.minimum(spaced[paired] + 1, len(places.order) - 1)]
    values, neighbours, *sexed = _read(ds, [places.order[spaced], following, *sex_features(places)])
    noise = np.ma.median(np.ma.masked_invalid(np.abs(values[:, paired] - neighbours)), axis=1).filled(0)
    baselines = Baselines(True, np.ones(len(x)), np.zeros(len(x), dtype=bool), np.zeros(0, dtype=int), np.ones(0))
    if centred := centre and is_genome and scale != v.MINOR_COPIES:
        baselines, steps = find_baselines(places, scale, values, sexed)
        ds = reduce(v.with_step, steps, ds)
    departures = baselines.removed(values, slice(None), places.order[spaced], float) - neutral
    spread = _WIDEST * 1.48 * np.median(known) if len(known := np.abs(departures[np.isfinite(departures)])) else 0.0
    low, high = _LIMITS.get(scale, (-np.inf, np.inf))
    low, high = min(low, neutral - spread), max(high, neutral + spread)
    if np.isfinite(high):
        limits = f"below {low:.3g} or above {high:.3g}" if np.isfinite(low) else f"above {high:.3g}"
        ds = v.with_step(ds, f"Values {limits} were cut off there, so that one extreme value hides nothing.")
    step = partial(_level, baselines, low, high, float_type(x))
    if isinstance(x, da.Array):
        starts = [np.cumsum([0, *chunks]) for chunks in x.chunks]
        x = x.map_blocks(partial(_level_block, step, starts), meta=np.empty((0, 0), float_type(x)))
    else:
        x = step(x, slice(None), slice(0, x.shape[1]))
    ds = with_values(ds, x).assign_attrs({v.SCALE: scale, v.PROFILES: "centred" if centred else "cut off"})
    ds = ds.assign_coords({PROBE_NOISE: (v.SAMPLE, noise)}) if noise.any() and PROBE_NOISE not in ds.variables else ds
    return _with_measures(ds, np.clip(departures, low - neutral, high - neutral)) if is_genome else ds


def as_analysed(ds: xr.Dataset, result: xr.Dataset | None) -> xr.Dataset:
    """The values as a result's analysis saw them, for plots."""
    if result is None:
        return ds
    if (info := ResultInfo.of(result)).n_autosomes:
        ds = with_sex_chromosomes(ds, info.n_autosomes)
    return centre_and_clip(ds, centre=info.profiles == "centred") if info.profiles else ds


def recorded_preparation(ds: xr.Dataset) -> dict[str, Any]:
    """What `as_analysed` reads in a result."""
    return {"profiles": ds.attrs.get(v.PROFILES), "n_autosomes": ds.attrs.get(N_AUTOSOMES)}


def _spaced(places: Genome, n_samples: int) -> tuple[Ints, bool]:
    """Evenly spaced places, of the autosomes if there are any; and whether those are most of a genome."""
    is_autosome = np.array([name.isdecimal() for name in places.chromosomes])[places.codes]
    rows = np.flatnonzero(is_autosome | ~is_autosome.any())
    count = min(len(rows), int(np.clip(_MOST_VALUES // n_samples, _LEAST_FEATURES, _MOST_FEATURES)))
    is_genome = len(np.unique(places.codes[is_autosome])) >= _LEAST_AUTOSOMES
    return rows[np.linspace(0, len(rows) - 1, count).astype(int)], is_genome


def _read(ds: xr.Dataset, lists: list[Ints]) -> list[Floats]:
    """The values in each list of columns, from one pass."""
    columns = np.unique(np.concatenate(lists))
    values = v.measurements(ds).variable[:, columns].to_numpy().astype(float)
    values[~(np.abs(values) < HUGE)] = np.nan
    return [values[:, np.searchsorted(columns, wanted)] for wanted in lists]


def _level(
    baselines: Baselines, low: float, high: float, dtype: Any, block: Any, rows: slice, columns: slice
) -> Floats:
    """The logarithm of no copies is a deep loss. Any other infinite or huge value still marks a feature as unusable."""
    values = baselines.removed(block, rows, np.arange(columns.start, columns.stop), dtype)
    if np.fmin.reduce(values, None, initial=0) < low or np.fmax.reduce(values, None, initial=0) > high:
        np.copyto(values, values.clip(low, high), where=(np.abs(values) < HUGE) | np.isneginf(values))
    return values


def _level_block(step: Any, starts: list[Ints], block: Any, block_id: tuple[int, int] = (0, 0)) -> Floats:
    return np.asarray(step(block, *(slice(at[i], at[i + 1]) for at, i in zip(starts, block_id, strict=True))))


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
