"""From a dataset's annotations to the samples to test and their design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.analyses.comparison.formula import Model, formula_term
from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.comparison.survival import survival_term
from hdxr.analyses.comparison.term import Term
from hdxr.errors import InputError, examples, quantity, warn
from hdxr.inference.design import Design
from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v
from hdxr.labelled.covariates import covariate_matrix, is_categorical
from hdxr.labelled.labels import as_text, label_text, natural_key


@dataclass(frozen=True)
class Comparison:
    samples: Ints  #: rows of the dataset, in the design's order
    levels: list[str]
    design: Design
    notes: list[str]  #: who was left out, and why
    arguments: dict[str, Any]  #: what a result records of the comparison
    term: Term | None = None

    def require_replicates(self) -> None:
        if self.design.model.residual_df < 1:
            raise InputError("These samples leave no replicate to estimate a variance from. Give more samples.")


def as_list(values: Any) -> list[Any]:
    """Let one value stand for a list of one, and None for an empty one."""
    return [] if values is None else list(np.atleast_1d(np.asarray(values, dtype=object)))


def compare(ds: xr.Dataset, options: ComparisonOptions) -> Comparison:
    """Choose and order the samples. With no group, all form one."""
    group, levels, pairs, covariates = options.group, options.levels, options.pairs, options.covariates
    formula, term, survival = options.formula, options.term, options.survival
    notes: list[str] = []
    if isinstance(group, Term):
        return _of_term(ds, group, notes)
    if formula is None and survival is None:
        if term is not None:
            raise InputError("term names a term of a formula. Give that as formula= (--formula).")
        return _of_groups(ds, group, levels, pairs, covariates, notes)
    if group not in ("group", None) or pairs is not None or (survival is not None and (formula or term or levels)):
        raise InputError(
            "Give one of group, formula and survival. A formula takes the subjects of pairs as a term, and survival "
            "takes only covariates."
        )
    if formula is None:
        return _of_term(ds, survival_term(ds, survival, as_list(covariates), notes), notes)
    model = Model(ds, formula, term, as_list(levels), notes)
    variable, chosen = model.variable(model.name), None
    if variable and (model.name in model.factors or model.table[variable].nunique() == 2):
        chosen = _levels(as_text(model.table[variable]), variable, levels)
        if len(model.terms) == 1:
            plain = _of_groups(ds, variable, levels, None, covariates, [])
            return replace(plain, arguments={**plain.arguments, "formula": formula})
    elif levels is not None:
        raise InputError(f"{model.name} is a number, and has no levels. Write C({model.name}) for its categories.")
    return _of_term(ds, formula_term(ds, model, chosen, as_list(covariates)), notes)


def _of_term(ds: xr.Dataset, term: Term, notes: list[str]) -> Comparison:
    design = term.design()
    arguments = {**term.arguments, "group_sizes": list(design.group_sizes), "pairs": None}
    return Comparison(term.rows(ds), list(term.arguments["levels"]), design, notes, arguments, term)


def _of_groups(
    ds: xr.Dataset,
    group: str | None,
    levels: Sequence[Any] | None,
    pairs: str | None,
    covariates: str | Sequence[str] | None,
    notes: list[str],
) -> Comparison:
    if group is None and levels is not None:
        raise InputError("levels are values of an annotation. Name that annotation with group=.")
    labels = (
        np.full(ds.sizes[v.SAMPLE], "all", dtype=object) if group is None else as_text(v.sample_annotation(ds, group))
    )
    chosen = ["all"] if group is None else _levels(labels, group, levels)
    if group is not None and levels is None and ds[group].dtype.kind in "fiu" and len(chosen) > max(7, len(labels) / 4):
        warn(
            f"{group} is a number, and makes {len(chosen)} groups. For its slope, use formula='~ {group}' (--formula)."
        )
    groups: list[Ints] = [np.flatnonzero(labels == level) for level in chosen]
    if len(unlabelled := np.flatnonzero(labels == "")):
        notes.append(f"Left out {quantity(len(unlabelled), 'sample')} with no {group}: {_named(ds, unlabelled)}.")
    if others := len(labels) - len(unlabelled) - sum(map(len, groups)):
        notes.append(f"Left out {quantity(others, 'sample')} whose {group} is not one of {', '.join(chosen)}.")
    if pairs is not None:
        groups = _by_subject(ds, groups, chosen, pairs, notes)
    samples = np.concatenate(groups)
    design = Design(tuple(map(len, groups)), paired=pairs is not None)
    if names := as_list(covariates):
        design = _adjusted(ds.isel({v.SAMPLE: samples}), design, names, notes)
    arguments = {"group": group, "levels": chosen, "group_sizes": list(design.group_sizes), "pairs": pairs}
    return Comparison(samples, chosen, design, notes, {**arguments, "covariates": names})


def _named(ds: xr.Dataset, samples: Ints) -> str:
    return examples(ds[v.SAMPLE].to_numpy()[samples])


def _levels(labels: NDArray[np.object_], group: str, levels: Sequence[Any] | None) -> list[str]:
    present = sorted(set(labels) - {""}, key=natural_key)
    if levels is None:
        if len(present) < 2:
            raise InputError(
                f"{group!r} has {'only the value ' + examples(present) if present else 'no values'}, "
                "so there is nothing "
                "to compare. Choose another annotation, or for a one-sample test name the one level with levels=."
            )
        return present
    chosen = [label_text(level) for level in as_list(levels)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"levels must name different values of {group!r}. Choose from: {examples(present, 20)}.")
    if unknown := [level for level in chosen if level not in present]:
        raise InputError(f"No sample has {group} {examples(unknown)}. Choose from: {examples(present, 20)}.")
    return chosen


def _by_subject(ds: xr.Dataset, groups: list[Ints], levels: list[str], pairs: str, notes: list[str]) -> list[Ints]:
    """Keep the subjects that every group holds, in one order."""
    if len(groups) < 2:
        raise InputError("pairs= matches samples across groups, so it needs two or more levels.")
    subjects = as_text(v.sample_annotation(ds, pairs))
    lookups = [pd.Series(rows, subjects[rows]).drop("", errors="ignore") for rows in groups]
    for level, lookup in zip(levels, lookups, strict=True):
        if not lookup.index.is_unique:
            raise InputError(
                f"{pairs} {examples(lookup.index[lookup.index.duplicated()].unique())} has several samples in {level}. "
                "Average them or keep one; if these are batches rather than subjects, use covariates=."
            )
    complete = [subject for subject in lookups[0].index if all(subject in lookup for lookup in lookups)]
    if not complete:
        raise InputError(
            f"No {pairs} has a sample in each of {', '.join(levels)}. Name the annotation of the subjects."
        )
    matched = [lookup[complete].to_numpy() for lookup in lookups]
    if len(unmatched := np.setdiff1d(np.concatenate(groups), np.concatenate(matched))):
        these = quantity(len(unmatched), "sample")
        left_out = f"Left out {these} whose {pairs} is not in every group: {_named(ds, unmatched)}."
        notes.append(v.warning_note(left_out))
    return matched


def _adjusted(ds: xr.Dataset, design: Design, names: list[str], notes: list[str]) -> Design:
    """Add covariates. Each combination of the categorical ones is a batch, within which labels are permuted."""
    if design.n_groups == 1:
        raise InputError("covariates adjust a difference between groups. Give two or more levels.")
    columns = covariate_matrix(ds, names)  # also refuses missing values
    categorical = [name for name in names if is_categorical(ds[name].to_numpy())]
    kinds = [f"{name} ({'categories' if name in categorical else 'a number'})" for name in names]
    notes.append(f"Adjusted for {', '.join(kinds)}.")
    if set(names) & set(ds.attrs.get("surrogate_variables", [])):
        caution = (
            "Surrogate variables are estimated with the labels. If a hidden batch is confounded with the groups, "
            "p-values can be far too small. Adjust for the recorded batch instead, where there is one."
        )
        notes.append(v.warning_note(caution))
    batches = None
    if categorical and not design.paired:
        batches = pd.MultiIndex.from_arrays([as_text(ds[name]) for name in categorical]).factorize()[0]
        numbers = covariate_matrix(ds, [name for name in names if name not in categorical])
        columns = np.hstack([np.eye(batches.max() + 1)[batches], numbers])
    continuous = design.paired or len(categorical) < len(names)
    design = Design(design.group_sizes, design.paired, batches, columns, continuous)
    if design.model.confounded:
        raise InputError(
            f"The groups cannot be told apart from {', '.join(names)}: a difference could be due to either. "
            "Only covariates that overlap between the groups can be adjusted for."
        )
    if design.model.residual_df < 2:
        raise InputError(
            f"{design.n_samples} samples are too few to adjust for {', '.join(names)}. Use fewer covariates."
        )
    return design
