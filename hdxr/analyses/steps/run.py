"""What `test_sets`, `test_features` and `loci` share once they have chosen what to test: plan, compute and label."""

import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import List, Task, TaskRef

from hdxr.analyses.comparison.compare import Comparison
from hdxr.analyses.steps.data_check import DataCheck, refuse_gaps
from hdxr.analyses.steps.independence import plain_warning, repeats_in
from hdxr.analyses.steps.values import tested_values
from hdxr.checks import check_choice
from hdxr.engine.builder import Builder
from hdxr.engine.checkpoint import Checkpoint
from hdxr.engine.lazy_result import LazyResult
from hdxr.engine.preflight import check_versions, check_workers
from hdxr.engine.readers import BatchLoader, MemoryReader
from hdxr.engine.resources import Resources
from hdxr.engine.source import ChunkSource
from hdxr.errors import InputError, examples, warn
from hdxr.inference.assumptions.checks import sampled_columns
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.hypothesis import hypothesized_means
from hdxr.inference.designs.missing import POLICIES
from hdxr.inference.method import Test
from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v
from hdxr.preprocess.counts import has_prior_count
from hdxr.version import __version__


class ResultNotes:
    """A result's notes. A lazy run adds its warnings to the same list when it meets them."""

    def __init__(self, notes: Iterable[str], warned: Iterable[str]) -> None:
        self.listed = list(notes)
        self.listed += [note for text in dict.fromkeys(warned) if (note := v.WARNING + text) not in self.listed]
        self.announce: Callable[[str], None] = warn

    def warn(self, text: str) -> None:
        """Warn, unless that has been done."""
        if v.WARNING + text not in self.listed:
            self.announce(text)
            self.listed.append(v.WARNING + text)


class Run:
    """One comparison's use of the engine. It is lazy when X is, and as one contrast of several.

    Plan by adding tasks to `builder`, after `keep_in` for a checkpoint. Then `compute`, `label` and `record`.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        comparison: Comparison,
        warned: Iterable[str],
        *,
        missing: str,
        features: Callable[[], Ints] | None = None,
        mu: Any = None,
        memory_limit: str | int | None = None,
    ) -> None:
        """`warned` is what the call has warned of so far. `features` lists those that it uses, if not all."""
        self.ds, self.x, self.comparison = ds, v.measurements(ds), comparison
        check_choice("missing", missing, POLICIES)
        if missing == "error":
            refuse_gaps(self.x, comparison.samples, features() if features else np.arange(self.x.shape[1]))
        self.lazy = self.x.chunks is not None or comparison.label is not None
        self.notes = ResultNotes([*ds.attrs.get(v.NOTES, []), *comparison.notes], warned)
        if dependence := plain_warning(ds, comparison):
            self.notes.warn(dependence)
        self._repeats = [] if dependence else repeats_in(ds, comparison)
        if comparison.design.tested is not None and (missing == "group_mean" or mu is not None):
            raise InputError("mu and missing='group_mean' are for groups, and this term has none. Leave them out.")
        resources, design = Resources.detect(memory_limit), comparison.tested_design
        self.mu = hypothesized_means(_by_feature(mu, ds), design, self.x.shape[1])
        mean = self.mu if self.mu is None or np.ptp(self.mu) else float(self.mu[0])
        self.values, rows = tested_values(self.x.data, comparison, missing)
        self.loader = BatchLoader(rows, design, missing, mean)
        fitted = self.loader
        if comparison.borrowed:
            fitted = replace(fitted, samples=comparison.borrowed.order, design=comparison.fitted_design)
        self.builder = Builder(ChunkSource.of(self.values, resources), fitted, resources)
        check_versions()
        check_workers(self.builder.source.store_checks())
        self._lazy_result = LazyResult(self.builder.token) if self.lazy else None

    def keep_in(self, folder: str | os.PathLike[str] | None, identity: Mapping[str, Any]) -> None:
        """Keep finished tasks in a checkpoint, which belongs to the data, the design and whatever `identity` lists."""
        if folder is None:
            return
        comparison, builder = self.comparison, self.builder
        # Earlier versions took some numbered subjects for slopes, and kept a checksum of counts after thinning.
        revised = {"samples", "sets", "genes", "mu", "measurements"} if comparison.counts else set()
        revised |= {"samples"} if comparison.design.covariates is not None else set()
        revised |= (
            {"sets", "mu", "measurements"} if v.PROFILES in self.ds.attrs else set()
        )  # they took profiles as given
        source = builder.source if self.values is self.x.data else ChunkSource.of(self.x.data, builder.resources)
        builder.keep_in(Checkpoint(folder, source, {**identity, **self.identity()}, revised))

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this comparison."""
        comparison = self.comparison
        identified: dict[str, Any] = {"samples": [comparison.samples, _identity(comparison.design)], "mu": self.mu}
        if comparison.subjects or comparison.counts:
            subjects = comparison.subjects
            identified["subjects"] = subjects and {
                "codes": subjects.codes,
                "within": subjects.within,
                "lower": subjects.lower,
            }
            identified["counts"] = comparison.counts and np.round(np.log(comparison.counts.factors), 6)
        if comparison.borrowed and comparison.others:
            identified["borrowed"] = [comparison.others.samples, np.round(comparison.borrowed.scales, 6)]
        return identified

    def compute(self, last: TaskRef, tests: Sequence[Test] = ()) -> Any:
        """End the graph, and look at the data. Give the last task's value, which is delayed if X is lazy."""
        builder, comparison = self.builder, self.comparison
        self.notes.listed += builder.checkpoint.notes() if builder.checkpoint and comparison.label is None else []
        columns = sampled_columns(comparison.tested_design.n_samples, self.x.shape[1])
        check = self._data_check(tests, columns)
        if self._lazy_result is None:
            for text in check(self.loader, MemoryReader([(np.arange(self.x.shape[1]), self.values)])):
                self.notes.warn(text)
            return builder.finish(last).compute()
        found = Task(None, check, builder.constant("compared", self.loader), builder.reader(columns))
        warned = builder.add("check-data", self._lazy_result.warn, found)
        return builder.finish(builder.add("collect", operator.getitem, List(last, warned), 0))

    def _data_check(self, tests: Sequence[Test], columns: Ints) -> DataCheck:
        ds, comparison, summaries = self.ds, self.comparison, self.comparison.summaries
        names, levels = ds[v.SAMPLE].to_numpy()[comparison.samples], comparison.levels
        if summaries:
            names = names[summaries.first_samples]
            levels = levels if comparison.design.tested is None else list(map(str, 1 + np.arange(len(levels))))
        is_derived = comparison.counts or has_prior_count(ds) or (summaries and summaries.kind == "slopes")
        is_regional = v.SET_CHROMOSOME in ds.variables or (v.POSITION in ds.variables and v.SET not in ds.dims)
        binned, intensities = "bin_start" in ds.variables, not (is_derived or is_regional)
        return DataCheck(tests, list(map(str, names)), levels, columns, self._repeats, binned, intensities)

    def label(self, step: Callable[..., Any], *inputs: Any) -> Any:
        """Apply the last step: to computed values at once, or to delayed ones the first time that it is needed."""
        if self._lazy_result is None:
            return step(*inputs)
        return self._lazy_result.once(dask.delayed(step, name="label-results")(*inputs), self.notes.warn)

    def now(self, value: Any) -> Any:
        """Have a value of `compute` now, with its warnings."""
        return value if self._lazy_result is None else self._lazy_result.once(value, self.notes.warn).compute()

    def record(self, result: xr.Dataset, options: Mapping[str, Any]) -> xr.Dataset:
        """Give a result the attributes that say how it was made."""
        study = {"hdxr_version": __version__, **self.comparison.arguments, "n_features": self.x.shape[1]}
        attributes = {name: _plain(value) for name, value in {**study, **options}.items()}
        result = result.assign_coords(self.comparison.term.coordinates()) if self.comparison.term else result
        steps = [
            *self.ds.attrs.get(v.PREPARATION, []),
            *(n for n in self.comparison.notes if not n.startswith(v.WARNING)),
        ]
        attributes |= {
            v.PREPARATION: steps,
            v.SET_SOURCES: self.ds.attrs.get(v.SET_SOURCES) if v.SET in result.dims else None,
        }
        return result.assign_attrs(attributes, notes=self.notes.listed)


def _identity(design: Design) -> dict[str, Any]:
    """A design under the names of format 1, which released checkpoints have hashed. They must never change."""
    identity = {
        "group_sizes": design.group_sizes,
        "paired": design.paired,
        "batches": design.batches,
        "covariates": design.covariates,
        "continuous": design.continuous,
    }
    if design.tested is None:
        return identity
    cox = design.hazards
    hazards = cox and {"times": cox.times, "events": cox.events, "covariates": cox.covariates, "risks": cox.risks}
    return {**identity, "tested": design.tested, "hazards": hazards}


def _by_feature(mu: Any, ds: xr.Dataset) -> Any:
    """Put a `mu` that has labels in the order of the features."""
    if isinstance(mu, xr.DataArray) and mu.dims == (v.FEATURE,) and v.FEATURE in mu.coords:
        mu = mu.to_series()
    if not isinstance(mu, pd.Series):
        return mu
    features = pd.Index(ds[v.FEATURE].to_numpy())
    if len(lacking := features.difference(mu.index)):
        raise InputError(f"mu lacks the features {examples(lacking)}. Label it by feature id, or give a plain array.")
    return mu.loc[features]


def _plain(value: Any) -> Any:
    """Make an option fit for a Zarr attribute."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float) or (isinstance(value, list) and len(value) <= 100):
        return value
    array = np.asarray(value)
    return array.tolist() if array.size <= 100 else f"an array of shape {array.shape}"
