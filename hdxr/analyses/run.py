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

from hdxr.analyses.data_check import DataCheck, refuse_gaps
from hdxr.checks import check_choice
from hdxr.design.independence import Repeats, plain_warning, repeats_in
from hdxr.design.model import Model
from hdxr.design.transforms import tested_values, why_not_censored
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
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.preprocess.counts import has_prior_count
from hdxr.version import __version__


class ResultNotes:
    """A result's notes. A lazy run adds its warnings to the same list when it meets them."""

    def __init__(self, ds: xr.Dataset, notes: Iterable[str], warned: Iterable[str]) -> None:
        self.listed, self.codes = [*ds.attrs.get(v.NOTES, []), *notes], v.note_codes(ds)
        self.listed += [note for text in dict.fromkeys(warned) if (note := v.WARNING + text) not in self.listed]
        self.announce: Callable[[str], None] = warn

    def add(self, notes: Iterable[str], code: v.NoteCode) -> None:
        self.listed += (notes := list(notes))
        self.codes |= dict.fromkeys(notes, code)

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
        model: Model,
        warned: Iterable[str],
        *,
        missing: str,
        features: Callable[[], Ints] | None = None,
        mu: Any = None,
        memory_limit: str | int | None = None,
        is_contrast: bool = False,
    ) -> None:
        """`warned` is what the call has warned of so far. `features` lists those that it uses, if not all."""
        self.ds, self.x, self.model = ds, v.measurements(ds), model
        self._gaps_unread = missing == "auto" and not v.has_gaps(ds) and not why_not_censored(ds, model, mu)
        #: What is done about gaps. A model of them leaves only the features without any value to be filled.
        self.missing = "censored" if model.gaps else "mean" if missing == "auto" else missing
        missing = "mean" if model.gaps else self.missing
        check_choice("missing", missing, POLICIES)
        if missing == "error":
            refuse_gaps(self.x, model.samples, features() if features else np.arange(self.x.shape[1]))
        self.lazy = self.x.chunks is not None or is_contrast
        self.notes = ResultNotes(ds, model.notes, warned)
        self.notes.codes |= {note: "design" for note in model.notes if not v.is_warning(note)}
        self._own_checkpoint: Checkpoint | None = None
        if model.design.tested is not None and (missing == "group_mean" or mu is not None):
            raise InputError("mu and missing='group_mean' are for groups, and this term has none. Leave them out.")
        resources, design = Resources.detect(memory_limit), model.tested_design
        self.mu = hypothesized_means(_by_feature(mu, ds), design, self.x.shape[1])
        mean = self.mu if self.mu is None or np.ptp(self.mu) else float(self.mu[0])
        self.values, rows = tested_values(self.x.data, model, missing)
        self.loader = BatchLoader(rows, design, missing, mean)
        fitted = self.loader
        if model.borrowed:
            fitted = replace(fitted, samples=model.borrowed.order, design=model.fitted_design)
        self.builder = Builder(ChunkSource.of(self.values, resources), fitted, resources)
        check_versions()
        check_workers(self.builder.source.store_checks())
        self._lazy_result = LazyResult(self.builder.token) if self.lazy else None

    def keep_in(self, folder: str | os.PathLike[str] | None, identity: Mapping[str, Any]) -> None:
        """Keep finished tasks in a checkpoint, which belongs to the data, the design and whatever `identity` lists."""
        if folder is None:
            return
        builder = self.builder
        source = builder.source if self.values is self.x.data else ChunkSource.of(self.x.data, builder.resources)
        self._own_checkpoint = Checkpoint(folder, source, {**identity, **self.identity()}, self.revised())
        builder.keep_in(self._own_checkpoint)

    def revised(self) -> dict[str, str]:
        """The entries of a checkpoint's identity that earlier versions gave otherwise, with the last such version."""
        revised: dict[str, str] = {}
        if self.model.counts:  # the checksum was that of thinned counts
            revised |= dict.fromkeys(("samples", "sets", "genes", "mu", "measurements", "subjects", "counts"), "0.3.0")
        if v.POSITION in self.ds.variables:  # profiles had other baselines, and other tumours were searched
            revised |= dict.fromkeys(("samples", "sets", "mu", "measurements"), "0.4.0")
        if self.model.design.covariates is not None:  # each block had a column
            revised["samples"] = "0.4.0"
        if v.MEMBERS_FOUND in self.ds.variables:  # fewer spellings of a member were matched
            revised |= dict.fromkeys(("sets", "genes"), "0.4.0")
        if self.model.partly_paired:  # some subjects were left out
            revised |= dict.fromkeys(("samples", "sets", "genes", "measurements", "subjects", "counts"), "0.4.0")
        if self.model.gaps:  # they were filled with means
            revised |= dict.fromkeys(("missing", "borrowed"), "0.4.0")
        return revised

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this model."""
        model = self.model
        identified: dict[str, Any] = {"samples": [model.samples, _identity(model.design)], "mu": self.mu}
        if model.subjects or model.counts:
            subjects = model.subjects
            identified["subjects"] = subjects and {
                "codes": subjects.codes,
                "within": subjects.within,
                "lower": subjects.lower,
            }
            identified["counts"] = model.counts and np.round(np.log(model.counts.factors), 6)
        if model.borrowed and model.others:
            identified["borrowed"] = [model.others.samples, np.round(model.borrowed.scales, 6)]
        return identified

    def compute(self, last: TaskRef, tests: Sequence[Test] = ()) -> Any:
        """End the graph, and look at the data. Give the last task's value, which is delayed if X is lazy."""
        builder, model = self.builder, self.model
        samples = SampleAnnotations.of(self.ds)
        if dependence := plain_warning(samples, model):
            self.notes.warn(dependence)
        self.notes.add(self._own_checkpoint.notes() if self._own_checkpoint else [], "checkpoint")
        columns = sampled_columns(model.tested_design.n_samples, self.x.shape[1])
        check = self._data_check(tests, columns, [] if dependence else repeats_in(samples, model))
        if self._lazy_result is None:
            for text in check(self.loader, MemoryReader([(np.arange(self.x.shape[1]), self.values)])):
                self.notes.warn(text)
            return builder.finish(last).compute()
        found = Task(None, check, builder.constant("compared", self.loader), builder.reader(columns))
        warned = builder.add("check-data", self._lazy_result.warn, found)
        return builder.finish(builder.add("collect", operator.getitem, List(last, warned), 0))

    def _data_check(self, tests: Sequence[Test], columns: Ints, repeats: list[Repeats]) -> DataCheck:
        ds, model, summaries = self.ds, self.model, self.model.summaries
        names, levels = model.ids, model.levels
        if summaries:
            names = names[summaries.first_samples]
            levels = levels if model.design.tested is None else list(map(str, 1 + np.arange(len(levels))))
        is_derived = model.counts or model.gaps or has_prior_count(ds) or (summaries and summaries.kind == "slopes")
        binned, intensities = "bin_start" in ds.variables, not (is_derived or v.is_regional(ds))
        return DataCheck(tests, list(map(str, names)), levels, columns, repeats, binned, intensities, self._gaps_unread)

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
        attributes = {
            "hdxr_version": __version__,
            **self.model.attributes(),
            "n_features": self.x.shape[1],
            **{name: _plain(value) for name, value in options.items()},
            v.PREPARATION: [
                *self.ds.attrs.get(v.PREPARATION, []),
                *(n for n in self.model.notes if not v.is_warning(n)),
            ],
            v.SET_SOURCES: self.ds.attrs.get(v.SET_SOURCES) if v.SET in result.dims else None,
            v.NOTE_CODES: self.notes.codes,
        }
        return result.assign_coords(self.model.coordinates()).assign_attrs(attributes, notes=self.notes.listed)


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
