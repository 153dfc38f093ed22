"""The steps between X and the values that are tested: the model of counts, then the summaries of subjects."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hdxr.analyses.comparison.compare import Comparison, compare
from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.steps.borrowing import other_groups, with_borrowed
from hdxr.errors import InputError, warn
from hdxr.inference.assumptions.checks import sampled_columns
from hdxr.inference.designs.counts import CountModel
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.preprocess.blocks import block_width, float_type
from hdxr.preprocess.counts import SIZE_FACTOR, has_prior_count, measurable_counts, normalize_counts
from hdxr.preprocess.libraries import read_features

#: The steps take this many values at a time, so that their temporary arrays stay small.
_SLAB_VALUES = 2**17

_COLUMN = "column before the filter"


def prepared(ds: xr.Dataset, options: ComparisonOptions, mu: Any = None) -> tuple[xr.Dataset, Comparison, Any]:
    """Choose the samples; of counts, also choose the genes and fit their model. Give what is left of `mu` too."""
    comparison = compare(ds, options)
    if mu is not None or (others := other_groups(ds, options, comparison)) is None:
        return _on_its_scale(ds, comparison, options, mu)
    numbered = ds.assign_coords({_COLUMN: (v.FEATURE, np.arange(ds.sizes[v.FEATURE]))})
    scaled, modelled, _ = _on_its_scale(numbered, comparison, options, None)
    if options.counts:  # the other samples have been dropped, along with the genes too low to measure
        ds = ds.isel({v.FEATURE: scaled[_COLUMN].to_numpy()}).assign_attrs(scaled.attrs)
    return ds, with_borrowed(ds, replace(modelled, samples=comparison.samples), others), None


def _on_its_scale(
    ds: xr.Dataset, comparison: Comparison, options: ComparisonOptions, mu: Any
) -> tuple[xr.Dataset, Comparison, Any]:
    design = comparison.design
    if not options.counts:
        if has_prior_count(ds) and design.covariates is not None and design.covariates.size:
            warn(
                "These values come from normalize_counts, whose prior count bends the scale. An interaction or an "
                "adjusted term can then be significant when it has no effect. Test the raw counts with counts=True."
            )
        return ds, comparison, mu
    if design.n_groups == 1:  # a mean is tested on the scale of its hypothesis
        ds, comparison = only_compared(ds, comparison)
        return normalize_counts(ds), comparison, mu
    ds, comparison = with_measurable_counts(ds, comparison)
    factors = ds[SIZE_FACTOR].to_numpy()[comparison.samples]
    if mu is not None:
        if (
            not isinstance(mu, int | float | np.number)
            or not -100 < float(mu) < 100
            or design.n_groups > 2
            or design.tested is not None
        ):
            raise InputError("With counts, mu is one log2 fold change between two groups. Give that, or leave it out.")
        factors = factors * 2.0 ** (mu * (design.labels == 0))
    subjects = comparison.subjects
    strata = subjects.codes if subjects and subjects.within.size else design.strata
    some = read_features(ds, sampled_columns(design.n_samples, ds.sizes[v.FEATURE]))[comparison.samples]
    model = CountModel.fit(np.ascontiguousarray(some.T), factors, design, strata)
    note = "Tested the residuals of a negative binomial model, with every read. Differences are log2 fold changes."
    return v.with_note(ds, note), replace(comparison, counts=model), None


def only_compared(ds: xr.Dataset, comparison: Comparison) -> tuple[xr.Dataset, Comparison]:
    """Drop the other samples."""
    rows = np.sort(comparison.samples)
    ds = ds if len(rows) == ds.sizes[v.SAMPLE] else ds.assign_coords({v.SAMPLE: ds[v.SAMPLE]}).isel({v.SAMPLE: rows})
    return ds, replace(comparison, samples=np.searchsorted(rows, comparison.samples))


def with_measurable_counts(ds: xr.Dataset, comparison: Comparison) -> tuple[xr.Dataset, Comparison]:
    """Keep the compared samples and the genes that they can measure, and add the size factors."""
    ds, comparison = only_compared(ds, comparison)
    cells = comparison.by_cells()
    return measurable_counts(ds, cells.design.labels[np.argsort(cells.samples)]), comparison


def tested_values(x: Any, comparison: Comparison, missing: str = "mean") -> tuple[Any, Ints]:
    """Give an array, lazy if X is, and those of its rows that are tested, in the order of `tested_design`."""
    if comparison.counts is None and comparison.summaries is None and comparison.others is None:
        return x, comparison.samples
    samples, others = comparison.samples, comparison.others
    if others:
        samples, others = np.r_[samples, others.samples], others.for_tasks()
    step = partial(_tested, replace(comparison.for_tasks(), others=others), missing == "drop")
    values = by_features(step, x, samples, comparison.fitted_design.n_samples, float_type(x))
    return values, np.arange(comparison.tested_design.n_samples)


def by_features(step: Callable[[Floats], Floats], x: Any, samples: Ints, n_rows: int, dtype: type = float) -> Any:
    """Apply a function of samples x features values, which treats each feature by itself, lazily if X is."""
    task = partial(_in_slabs, step, samples, n_rows, dtype)
    if not isinstance(x, da.Array):
        return task(x)
    if x.numblocks[0] > 1:
        x = x.rechunk((-1, block_width(len(x))))
    return x.map_blocks(task, chunks=((n_rows,), x.chunks[1]), meta=np.empty((0, 0), dtype))


def _in_slabs(step: Callable[[Floats], Floats], samples: Ints, n_rows: int, dtype: type, block: Any) -> Floats:
    found, width = np.empty((n_rows, block.shape[1]), dtype), max(1, _SLAB_VALUES // len(samples))
    for first in range(0, block.shape[1], width):
        found[:, first : first + width] = step(np.asarray(block[samples, first : first + width], dtype=float))
    return found


def _tested(comparison: Comparison, needs_all: bool, values: Floats) -> Floats:
    compared, others = np.split(values, [len(comparison.samples)])
    compared = comparison.tested_rows(compared, needs_all=needs_all)
    if comparison.borrowed is None or comparison.others is None:
        return compared
    return comparison.borrowed.apply(np.vstack([compared, comparison.others.tested_rows(others)]))
