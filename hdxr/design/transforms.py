"""Fit a model's transforms to the values, and apply them: counts, gaps, subjects' summaries, borrowing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hdxr.checks import check_choice
from hdxr.design.model import Description, Model
from hdxr.errors import InputError, warn
from hdxr.inference.assumptions.checks import sampled_columns
from hdxr.inference.batches.set_batch import HUGE
from hdxr.inference.designs.borrowing import Borrowed
from hdxr.inference.designs.counts import CountModel
from hdxr.inference.designs.gaps import GapModel
from hdxr.inference.designs.missing import CHOICES, follow_groups, follow_intensity
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.threads import single_threaded_blas
from hdxr.labelled import variables as v
from hdxr.preprocess.blocks import block_width, float_type
from hdxr.preprocess.counts import SIZE_FACTOR, has_prior_count, measurable_counts, normalize_counts
from hdxr.preprocess.libraries import FAR_TOO_SMALL, MEASURABLE, read_features
from hdxr.preprocess.scale import scale_warning

#: The steps take this many values at a time, so that their temporary arrays stay small.
_SLAB_VALUES = 2**17

_COLUMN = "column before the filter"

_ONLY_BY_GROUP = (
    "Some features are missing from one whole group and from no other sample, and were taken to be absent there. If "
    "they were just not measured in that group, give missing='drop' (--missing drop)."
)


def fit_transforms(
    ds: xr.Dataset, model: Model, mu: Any = None, missing: str = "mean"
) -> tuple[xr.Dataset, Model, Any]:
    """Warn as the model's notes say, model counts or gaps, and borrow. Give what is left of `mu`."""
    check_choice("missing", missing, CHOICES)
    v.issue_warnings(model.notes)
    others, model = model.others, replace(model, others=None)
    ds, model = _with_gaps(ds, model, mu, missing)
    others = None if model.gaps or missing == "group_mean" else others
    if mu is not None or others is None:
        return _on_its_scale(ds, model, mu)
    numbered = ds.assign_coords({_COLUMN: (v.FEATURE, np.arange(ds.sizes[v.FEATURE]))})
    scaled, modelled, _ = _on_its_scale(numbered, model, None)
    if model.description.counts:  # the other samples have been dropped, along with the genes too low to measure
        ds = ds.isel({v.FEATURE: scaled[_COLUMN].to_numpy()}).assign_attrs(scaled.attrs)
    return ds, _with_borrowed(ds, replace(modelled, samples=model.samples), others), None


def why_not_censored(ds: xr.Dataset, model: Model, mu: Any) -> str | None:
    """What keeps gaps from being read as low values, if anything does."""
    if model.description.counts or has_prior_count(ds):
        return "a missing count is not a low one"
    if v.is_regional(ds) or "bin_start" in ds.variables:
        return "a missing copy number is not a low one"
    if model.design.n_groups == 1 or mu is not None:
        return "gaps say nothing of one group's mean, or of a difference other than 0"
    return None


def _with_gaps(ds: xr.Dataset, model: Model, mu: Any, missing: str) -> tuple[xr.Dataset, Model]:
    """Fit the model of gaps if it is asked for, or under "auto" if some features show that gaps are low values."""
    obstacle = why_not_censored(ds, model, mu)
    if missing == "censored" and obstacle:
        raise InputError(f"missing='censored' cannot be used here: {obstacle}. Leave it out.")
    if missing != "censored" and (missing != "auto" or obstacle or not v.has_gaps(ds)):
        return ds, model
    some = read_features(ds, sampled_columns(len(model.samples), ds.sizes[v.FEATURE]))[model.samples]
    some[np.abs(some) > HUGE] = np.nan
    groups = model.design.labels if model.cells is None else model.cells
    if np.isnan(some).all():
        if missing == "censored":
            raise InputError("The compared samples have no values. Check the file and the sample table.")
        return ds, model
    if missing == "auto":
        if scale_warning(xr.Dataset({v.X: ((v.SAMPLE, v.FEATURE), some)})):
            return ds, model
        if not follow_intensity(some):
            if not follow_groups(some, groups):
                return ds, model
            ds = v.with_note(ds, _ONLY_BY_GROUP, warning=True)
    with single_threaded_blas():
        gaps = GapModel.fit(some, model.design, model.blocks, groups)
    note = (
        f"Gaps were read as evidence of low values, allowing for each sample's depth. The samples lack from "
        f"{gaps.shares.min():.0%} to {gaps.shares.max():.0%} of the features."
    )
    return v.with_note(ds, note), replace(model, gaps=gaps)


def _on_its_scale(ds: xr.Dataset, model: Model, mu: Any) -> tuple[xr.Dataset, Model, Any]:
    design = model.design
    if not model.description.counts:
        if has_prior_count(ds) and design.covariates is not None and (design.covariates.size or design.strata.any()):
            warn(
                "These values come from normalize_counts, whose prior count bends the scale. An interaction or an "
                "adjusted term can then be significant when it has no effect. Test the raw counts with counts=True."
            )
        return ds, model, mu
    if design.n_groups == 1:  # a mean is tested on the scale of its hypothesis
        ds, model = only_compared(ds, model)
        return normalize_counts(ds, min_count=model.description.min_count), model, mu
    ds, model = with_measurable_counts(ds, model)
    factors = ds[SIZE_FACTOR].to_numpy()[model.samples]
    if mu is not None:
        if (
            not isinstance(mu, int | float | np.number)
            or not -100 < float(mu) < 100
            or design.n_groups > 2
            or design.tested is not None
        ):
            raise InputError("With counts, mu is one log2 fold change between two groups. Give that, or leave it out.")
        factors = factors * 2.0 ** (mu * (design.labels == 0))
    some = read_features(ds, sampled_columns(design.n_samples, ds.sizes[v.FEATURE]))[model.samples]
    counts = CountModel.fit(np.ascontiguousarray(some.T), factors, design, model.blocks)
    note = "Tested the residuals of a negative binomial model, with every read. Differences are log2 fold changes."
    return v.with_note(ds, note), replace(model, counts=counts), None


def _with_borrowed(ds: xr.Dataset, model: Model, others: Model) -> Model:
    """Look at some features of a dataset that has the samples of both, and add what can be borrowed."""
    some = read_features(ds, sampled_columns(len(model.samples) + len(others.samples), ds.sizes[v.FEATURE]))
    if model.counts:
        factors = _size_factors(some[model.samples] / model.counts.factors[:, None], some[others.samples])
        if not factors.min() > FAR_TOO_SMALL * np.median(factors):
            return model
        others = replace(others, counts=_count_model(others, factors, model.counts))
    values = np.vstack([compared.apply(some[compared.samples]) for compared in (model, others)])
    if (borrowed := Borrowed.fit(values, model.tested_design, others.tested_design)) is None:
        return model
    rows = others.summaries.first_samples if others.summaries else np.arange(len(others.samples))
    lending = others.levels
    if others.tested_design.plain:
        lending = [others.levels[group] for group in np.unique(others.design.labels[rows[borrowed.lending]])]
    model = model.described(borrowed_from=lending, borrowed_df=borrowed.df)
    note = f"The variances also use the residuals of {', '.join(lending)} ({borrowed.df} more degrees of freedom)."
    return replace(model, borrowed=borrowed, others=others, notes=[*model.notes, note])


def _size_factors(normalized: Floats, counts: Floats) -> Floats:
    """Put other samples on the scale of the compared ones, which they then leave as it is."""
    typical = np.nan_to_num(normalized).mean(axis=0)
    genes = typical >= min(MEASURABLE, typical.max())
    return np.median(np.nan_to_num(counts[:, genes]) / typical[genes], axis=1)


def _count_model(others: Model, factors: Floats, fitted: CountModel) -> CountModel:
    """With the groups among the nuisance, and with the compared samples' trend, so that the units agree."""
    design = others.design
    if design.plain and not others.within_subjects:
        return replace(CountModel.of(factors, design, design.labels), trend=fitted.trend)
    adjusted = replace(design, covariates=np.c_[design.nuisance_columns, design.effect_columns])
    return replace(CountModel.of(factors, adjusted, others.blocks), trend=fitted.trend)


def only_compared(ds: xr.Dataset, model: Model) -> tuple[xr.Dataset, Model]:
    """Drop the other samples."""
    rows = np.sort(model.samples)
    ds = ds if len(rows) == ds.sizes[v.SAMPLE] else ds.assign_coords({v.SAMPLE: ds[v.SAMPLE]}).isel({v.SAMPLE: rows})
    return ds, replace(model, samples=np.searchsorted(rows, model.samples))


def with_measurable_counts(ds: xr.Dataset, model: Model) -> tuple[xr.Dataset, Model]:
    """Keep the compared samples and the genes that they can measure, and add the size factors."""
    ds, model = only_compared(ds, model)
    cells = model.by_cells()
    return measurable_counts(ds, cells.design.labels[np.argsort(cells.samples)], model.description.min_count), model


def tested_values(x: Any, model: Model, missing: str = "mean") -> tuple[Any, Ints]:
    """Give an array, lazy if X is, and those of its rows that are tested, in the order of `tested_design`."""
    if not model.transforms and not model.borrowed:
        return x, model.samples
    samples = np.r_[model.samples, model.others.samples] if model.borrowed and model.others else model.samples
    step = partial(_for_tasks(model).apply, needs_all=missing == "drop")
    values = by_features(step, x, samples, model.fitted_design.n_samples, float_type(x))
    return values, np.arange(model.tested_design.n_samples)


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


def _for_tasks(model: Model) -> Model:
    """The model without what only describes it."""
    others = model.others and _for_tasks(model.others)
    return replace(
        model, description=Description(), ids=model.ids[:0], subject_ids=None, factors=(), notes=(), others=others
    )
