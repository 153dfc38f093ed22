"""The compared samples as plots show them: their scale, where they lie, and whether one is far from its group."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.analyses.views.blocks import blocks_of, is_adjustable, without_nuisance
from hdxr.design.builder import build_model
from hdxr.design.model import Model
from hdxr.design.spec import DesignSpec
from hdxr.design.transforms import with_measurable_counts
from hdxr.errors import InputError, recorded_warnings
from hdxr.inference.assumptions.checks import sampled_columns
from hdxr.inference.batches.set_batch import HUGE
from hdxr.inference.designs.missing import fill
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.labels import display_order, level_names
from hdxr.preprocess.counts import log_counts
from hdxr.results.contrasts import STRATUM

#: A larger study is seen through a sample of its features.
_MOST_VALUES = 2**22

#: A sample this many times as far from its group as the median sample is wild.
WILD = 2.0

_CELL = "group within its stratum"

#: Attribute of a dataset that `shown_data` has made of counts, so that a report does that once for all its plots.
_LOGGED = "shown_counts"


def shown_data(ds: xr.Dataset, model: Model) -> tuple[xr.Dataset, Model]:
    """Of counts, the compared samples and tested genes as log2(normalized count + 1). Other values stay as they are."""
    if not model.description.counts or _LOGGED in ds.attrs:
        return ds, model
    with recorded_warnings(silent=True):  # the test has said what the libraries show
        ds, model = with_measurable_counts(ds, replace(model, others=None))
    return log_counts(ds).assign_attrs({_LOGGED: 1}), model


def sample_overview(ds: xr.Dataset, model: Model, *, adjusted: bool = False) -> xr.Dataset:
    """Give each compared sample's `level`, two principal `components`, and `distance` from its group.

    The distance is the root mean square departure from the group's medians, as a multiple of the median sample's.
    `explained` is each component's share of the variance. A `library_size` is passed on. With pairs or batches, each
    sample has its `block`, and with `adjusted` those and any covariates are taken off first.
    """
    ds, model = shown_data(ds, model)
    fitted, model, x = model, model.for_display(), v.measurements(ds)
    design, small = model.design, len(model.samples) * x.shape[1] <= _MOST_VALUES
    columns = slice(None) if small else sampled_columns(design.n_samples, x.shape[1])
    values = x.variable[:, columns].to_numpy()[fitted.samples].T.astype(float)
    values = np.where(np.abs(values) < HUGE, values, np.nan)
    values = without_nuisance(values, fitted) if adjusted else values
    values = np.nan_to_num(fill(values[:, pd.Index(fitted.samples).get_indexer(model.samples)], design, "mean"))
    components, explained = _principal_components(values - values.mean(axis=1, keepdims=True))
    groups = (values[:, first:end] for first, end in pairwise(design.bounds))
    distances = np.concatenate(
        [np.linalg.norm(group_rows - np.median(group_rows, axis=1, keepdims=True), axis=0) for group_rows in groups]
    )
    found = {
        "components": ((v.SAMPLE, "component"), components),
        "explained": ("component", explained),
        "distance": (v.SAMPLE, distances / (np.median(distances) or np.inf)),
        "level": (v.SAMPLE, design.labels),
    }
    if (
        (sizes := ds.variables.get("library_size")) is not None
        and sizes.dims == (v.SAMPLE,)
        and sizes.dtype.kind in "fiu"
    ):
        found["library_size"] = v.SAMPLE, sizes.to_numpy()[model.samples]
    about = {"group": model.description.group, "levels": model.levels, "is_adjustable": is_adjustable(fitted)}
    if blocks := blocks_of(ds, fitted, model.samples):
        found["block"] = v.SAMPLE, np.array(blocks.labels)
        about |= {"block": blocks.name, "are_subjects": blocks.are_subjects}
    return xr.Dataset(found, {v.SAMPLE: ds[v.SAMPLE].to_numpy()[model.samples]}, about)


def experiment_overview(ds: xr.Dataset, models: Sequence[Model], *, adjusted: bool = False) -> xr.Dataset:
    """The same for the samples of all contrasts. A sample's group is that within its `stratum`."""
    cells: dict[tuple[str, str], Ints] = {}
    for model in models:
        shown, (by, stratum) = model.by_cells(), model.description.stratum or ("", "")
        for level, group_rows in zip(shown.levels, np.split(shown.samples, shown.design.bounds[1:-1]), strict=True):
            cells[level, level_names(by, [stratum])[0]] = group_rows
    levels, about = list(dict.fromkeys(level for level, _ in cells)), models[0].description
    levels, strata = (
        [levels[place] for place in display_order(levels, about.control)],
        [stratum for _, stratum in cells],
    )
    cells = {cell: cells[cell] for cell in map(list(cells).__getitem__, display_order(strata))}
    ordered, numbers = sorted(cells, key=lambda cell: levels.index(cell[0])), np.full(ds.sizes[v.SAMPLE], np.nan)
    for number, cell in enumerate(ordered):
        numbers[cells[cell]] = number
    ds = ds.assign_coords({_CELL: (v.SAMPLE, numbers)})
    spec = DesignSpec(_CELL, [*range(len(ordered))], counts=about.counts, min_count=about.min_count)
    samples = SampleAnnotations.of(ds)
    subject = about.pairs or (about.subject if models[0].within_subjects else None)
    try:
        model = build_model(replace(spec, covariates=[*filter(None, [subject]), *about.covariates]), samples)
    except InputError:  # as when each stratum has subjects of its own
        model = build_model(spec, samples)
    overview = sample_overview(ds, model, adjusted=adjusted).assign_attrs(are_subjects=subject is not None)
    listed = [ordered[int(overview.attrs["levels"][place])] for place in overview["level"].to_numpy()]
    overview["level"] = v.SAMPLE, [levels.index(level) for level, _ in listed]
    if any(stratum for _, stratum in listed):
        overview[STRATUM] = v.SAMPLE, [stratum for _, stratum in listed]
    return overview.assign_attrs(group=about.factor or about.group, levels=levels)


def _principal_components(centred: Floats) -> tuple[Floats, Floats]:
    """From features x samples data, through the smaller of its two Gram matrices."""
    by_sample = centred.shape[1] <= len(centred)
    variances, axes = np.linalg.eigh(centred.T @ centred if by_sample else centred @ centred.T)
    largest, axes = np.maximum(variances[:-3:-1], 0), axes[:, :-3:-1]
    components, lacking = axes * np.sqrt(largest) if by_sample else centred.T @ axes, 2 - len(largest)
    components *= np.where(components[0] < 0, -1, 1)  # the same picture on every machine
    return np.pad(components, ((0, 0), (0, lacking))), np.pad(largest / (variances.sum() or 1), (0, lacking))
