"""Each sample's copy number in every gene or arm."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from hdxr.checks import check_choice
from hdxr.copy_number import calls
from hdxr.copy_number.profiles import centre_and_clip, excluding, on_genome
from hdxr.design.spec import supports
from hdxr.errors import InputError
from hdxr.inference.batches.sets import Sets
from hdxr.io.genomes import Intervals, landmarks_for
from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import numbered_repeats
from hdxr.labelled.regions import Genome

#: A gene between two probes takes the nearer one, if that is within so many bases.
_FARTHEST_PROBE = 500_000


@supports(remedy="Calls use no labels.")
def copy_number_calls(
    ds: xr.Dataset,
    by: Literal["gene", "arm"] = "gene",
    *,
    genome: str | None = None,
    genes: Intervals | None = None,
    cytobands: Intervals | None = None,
    gain: float | None = None,
    loss: float | None = None,
    exclude: Intervals | None = None,
    centre: bool = True,
) -> xr.Dataset:
    """Give each sample a value and a call for every gene or arm that the data cover.

    The value is the mean of the features that overlap it, after the same preparation as in `loci`.

    Args:
        ds: A dataset whose features have a `chromosome` and a `position`, such as a SEG file gives.
        by: "gene" or "arm".
        genome: See `loci`, as for the other arguments.

    Returns:
        A dataset whose features are the genes or arms, with the values as `X` and the samples' annotations. `call` is
        -2 for a deep deletion, -1 for a loss, 0 for no change, 1 for a gain and 2 for an amplification.

    Examples:
        >>> import hdxr
        >>> hdxr.copy_number_calls(hdxr.simulate.copy_number(), "arm", genome="hg19").feature.values[:3].tolist()
        ['1p', '2p', '2q']
    """
    v.measurements(ds)
    check_choice("by", by, ("gene", "arm"))
    ds = centre_and_clip(excluding(on_genome(ds, genome, cytobands), exclude), centre=centre)
    places = Genome.of(ds)
    landmarks, notes = landmarks_for(places, genome, genes, cytobands)
    if by == "arm":
        bounds, names = places.arms(landmarks.bands)
        if landmarks.bands is None and len(bounds) == len(places.bounds):
            raise InputError("The arms are not known. Give genome= (--genome) or cytobands= (--cytobands).")
        first, last = bounds[:-1], bounds[1:]
    elif landmarks.genes is None:
        raise InputError("The genes' places are not known. Give genome= (--genome) or genes= (--genes).")
    else:
        first, last = places.overlapping(landmarks.genes)
        if not places.binned:
            first, last = _or_nearest(places, landmarks.genes, first, last)
        first, last, names = first[last > first], last[last > first], list(landmarks.genes["name"][last > first])
    means = calls.stretch_means(ds, Sets.of_sizes(*places.members(first, last)), np.arange(ds.sizes[v.SAMPLE])).T
    thresholds = calls.thresholds_for(ds, gain, loss)
    if np.isnan(thresholds.gain + thresholds.loss):
        raise InputError(calls.threshold_note(thresholds))
    coords = {name: variable for name, variable in ds.coords.variables.items() if variable.dims == (v.SAMPLE,)}
    coords[v.FEATURE] = xr.Variable(v.FEATURE, numbered_repeats(np.array(names, dtype=object)))
    coords[v.CHROMOSOME] = xr.Variable(v.FEATURE, places.chromosomes_at(first))
    values = {v.X: ((v.SAMPLE, v.FEATURE), means), "call": ((v.SAMPLE, v.FEATURE), thresholds.calls(means))}
    kept = {name: ds.attrs[name] for name in (v.NOTES, v.PREPARATION, v.SCALE) if name in ds.attrs}
    return v.adding_notes(xr.Dataset(values, coords, kept), [*notes, calls.threshold_note(thresholds)])


def _or_nearest(places: Genome, genes: Any, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    beside = np.clip([first - 1, first], 0, len(places.order) - 1)
    start, end = genes["start"].to_numpy(), genes["end"].to_numpy()
    distances = np.maximum(start - places.positions[beside], places.positions[beside] - end).astype(float)
    distances[places.chromosomes_at(beside) != genes["chromosome"].to_numpy()] = np.inf
    nearest, lacks = (
        np.choose(distances.argmin(axis=0), beside),
        (last == first) & (distances.min(axis=0) <= _FARTHEST_PROBE),
    )
    return np.where(lacks, nearest, first), np.where(lacks, nearest + 1, last)
