"""Run an analysis for one comparison, or for every contrast of an experiment as one Dask computation."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from hdxr.analyses.run import Run
from hdxr.choices import Adjustment
from hdxr.design.builder import build_model
from hdxr.design.contrasts import list_contrasts
from hdxr.design.model import DESIGN, Model
from hdxr.design.spec import Contrast, DesignSpec, as_list
from hdxr.engine.checkpoint import Checkpoint
from hdxr.engine.source import ChunkSource
from hdxr.errors import InputError, recorded_warnings
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.methods.multiplicity import adjust_pvalues
from hdxr.results.contrasts import CONTRAST, OVERALL, RECORD, STRATUM, record_of

#: Attributes that say who is compared stay with their contrast, even if all contrasts agree.
_OF_ONE_COMPARISON = ("levels", "group_sizes", "up", "down", "contrast", "cells", "stratum", DESIGN, v.NOTES)


class PendingResult(NamedTuple):
    """An analysis that has chosen what to test, and has no tasks yet."""

    run: Run
    identity: Callable[[], dict[str, Any]]  #: what a checkpoint must share with it, besides the comparison
    finish: Callable[[], xr.Dataset]


def run_design(
    ds: xr.Dataset,
    spec: DesignSpec,
    prepare: Callable[[Model, bool], PendingResult],
    checkpoint: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """`prepare` is given each model, and whether that is one contrast of several.

    A contrast that cannot be tested keeps its rows, with the reason. If none can, the first reason is raised.
    """
    samples = SampleAnnotations.of(ds)
    if not spec.is_experiment:
        only = prepare(build_model(spec, samples), False)
        only.run.keep_in(checkpoint, only.identity())
        return only.finish()
    listed = list_contrasts(spec, samples)
    started: dict[str, PendingResult] = {}
    failed: dict[str, InputError] = {}
    with recorded_warnings(silent=True):  # the notes have them, and what many contrasts say is said once
        for single, contrast in listed:
            try:
                started[contrast.label] = prepare(build_model(single, samples, contrast), True)
            except InputError as error:
                failed[contrast.label] = error
        if not started:
            raise next(iter(failed.values()))
        kept = _keep_in(checkpoint, ds, started) if checkpoint else None
        results = {label: start.finish() for label, start in started.items()}
    lazy, runs = v.measurements(ds).chunks is not None, {label: start.run for label, start in started.items()}
    notes: list[str] = []
    for label, run in runs.items():
        run.notes.announce = partial(_announce, label, notes) if lazy else lambda text: None
    result = _joined([contrast for _, contrast in listed], results, runs, failed)
    result = result if lazy else result.compute()

    gathered = _gathered({label: run.notes.listed for label, run in runs.items()})
    codes = {
        gathered[note]: code for run in runs.values() for note, code in run.notes.codes.items() if note in gathered
    }
    notes += gathered.values()
    if spec.by is not None and (lacking := samples.text(spec.by) == "").any():
        notes.append(samples.left_out(lacking, f"with no {spec.by}"))
    resumed = kept.notes() if kept else []
    notes += [*resumed, *(f"{v.WARNING}{label} was not tested. {error}" for label, error in failed.items())]
    v.issue_warnings(note for note in notes if note not in ds.attrs.get(v.NOTES, []))
    contrasts = spec.contrasts if spec.contrasts is None or isinstance(spec.contrasts, str) else list(spec.contrasts)
    return result.assign_attrs(
        {"group": spec.group} if spec.has_groups else {},
        contrasts=contrasts,
        by=spec.by,
        control=list(map(str, as_list(spec.control))),
        notes=notes,
        note_codes=codes | dict.fromkeys(resumed, "checkpoint"),
    )


def _keep_in(folder: str | os.PathLike[str], ds: xr.Dataset, started: dict[str, PendingResult]) -> Checkpoint:
    identities = {label: {**start.identity(), **start.run.identity()} for label, start in started.items()}
    names = dict.fromkeys(name for identity in identities.values() for name in identity)
    identity = {name: [identity.get(name) for identity in identities.values()] for name in names}
    source = ChunkSource.of(v.measurements(ds).data, next(iter(started.values())).run.builder.resources)
    revised = {name: version for start in started.values() for name, version in start.run.revised().items()}
    checkpoint = Checkpoint(folder, source, {**identity, "contrasts": list(started)}, revised)
    for label, start in started.items():
        start.run.builder.keep_in(checkpoint, label)
    return checkpoint


def _announce(label: str, notes: list[str], text: str) -> None:
    notes.append(v.warning_note(f"In {label}: {text}"))


def _gathered(notes: dict[str, list[str]]) -> dict[str, str]:
    """Each note, and the same with the contrasts that it is about unless that is all."""
    labels: dict[str, list[str]] = {}
    for label, contrast_notes in notes.items():
        for note in dict.fromkeys(contrast_notes):
            labels.setdefault(note, []).append(label)
    gathered = {}
    for note, concerned in labels.items():
        where = "" if len(concerned) == len(notes) else f"In {'; '.join(concerned)}: "
        gathered[note] = v.WARNING + where + note.removeprefix(v.WARNING) if v.is_warning(note) else where + note
    return gathered


def _joined(
    contrasts: list[Contrast],
    results: dict[str, xr.Dataset],
    runs: dict[str, Run],
    failed: dict[str, InputError],
) -> xr.Dataset:
    listed, (first, *rest) = [contrast.label for contrast in contrasts], results.values()
    shared = {
        name: value
        for name, value in first.attrs.items()
        if name not in _OF_ONE_COMPARISON and all(other.attrs.get(name) == value for other in rest)
    }
    shared[v.PREPARATION] = [
        s for s in first.attrs[v.PREPARATION] if all(s in other.attrs[v.PREPARATION] for other in rest)
    ]
    parts, records = {}, {}
    for label, result in results.items():
        term_coordinates = runs[label].model.coordinates()
        attrs = {name: value for name, value in result.attrs.items() if name not in (v.NOTES, v.NOTE_CODES)}
        parts[label], records[label] = result.drop_vars(term_coordinates), record_of(attrs, term_coordinates)
    for label, error in failed.items():
        parts[label] = _untested(next(iter(parts.values())), str(error))
        records[label] = record_of({"not_tested": str(error)}, {})
    joined = xr.concat(
        [parts[label] for label in listed],
        CONTRAST,
        data_vars="all",
        coords=[name for name in ("calibration", "procedure") if name in first.coords],
        compat="override",
        join="override",
        combine_attrs="drop",
    )
    labels = {CONTRAST: list(listed), RECORD: [records[label] for label in listed]}
    if all(contrast.stratum for contrast in contrasts):
        labels[STRATUM] = [contrast.stratum[1] for contrast in contrasts if contrast.stratum]
    joined = joined.assign_coords(
        {name: (CONTRAST, np.array(label_values, dtype=object)) for name, label_values in labels.items()}
    )
    for name, variable in first.data_vars.items():
        joined[name].attrs = variable.attrs
    return _with_overall(joined, shared["adjust"]).assign_attrs(shared)


def _untested(like: xr.Dataset, reason: str) -> xr.Dataset:
    def blank(name: Any, variable: xr.Variable) -> xr.Variable:
        nothing = reason if name == "status" else {"f": np.nan, "O": ""}.get(variable.dtype.kind, 0)
        return xr.Variable(variable.dims, da.from_array(np.full(variable.shape, nothing, variable.dtype), -1))

    return like.assign(
        {name: blank(name, variable.variable) for name, variable in like.data_vars.items() if name != "size"}
    )


def _with_overall(result: xr.Dataset, adjust: Adjustment) -> xr.Dataset:
    """Adjust each method's p-values over the sets, or features, of all contrasts."""
    pvalues = result["pvalue"].variable
    dims = [dim for dim in pvalues.dims if dim != "method"]
    overall = xr.apply_ufunc(
        partial(_adjusted, adjust),
        pvalues if pvalues.chunks is None else pvalues.chunk(-1),
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[float],
    )
    meaning = {"long_name": "p-value adjusted over all contrasts"}
    return result.assign({OVERALL: (pvalues.dims, overall.transpose(*pvalues.dims).data, meaning)})


def _adjusted(adjust: Adjustment, pvalues: Any) -> Any:
    rows = pvalues.reshape(int(np.prod(pvalues.shape[:-2])), -1)
    return np.array([adjust_pvalues(row, adjust) for row in rows]).reshape(pvalues.shape)
