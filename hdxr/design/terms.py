"""What is tested and what it is adjusted for, as columns. Groups, a formula and survival each give a `Term`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from hdxr.design.model import Description
from hdxr.design.spec import Contrast, DesignSpec, as_list
from hdxr.design.subjects import Factor, nesting_remedy
from hdxr.errors import InputError, examples, quantity
from hdxr.inference.designs.linear_model import independent_columns
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.covariates import complete_labels, covariate_matrix, is_categorical
from hdxr.labelled.labels import label_text, natural_key
from hdxr.labelled.variables import WARNING


@dataclass(frozen=True, eq=False)
class Nuisance:
    """What a term is adjusted for."""

    terms: list[str]  #: as a formula would name them
    columns: Floats
    blocks: Ints  #: pairs or batches. Each has a mean of its own and no column, and labels are permuted within it.

    @classmethod
    def of(cls, samples: SampleAnnotations, covariates: list[str], *, crossed: bool = False) -> "Nuisance":
        """Add the covariates' effects. If `crossed`, each combination of the categorical ones is a block instead."""
        factors = [name for name in covariates if crossed and is_categorical(samples[name], name)]
        added, blocks = [name for name in covariates if name not in factors], np.zeros(len(samples), dtype=np.int64)
        if factors:
            blocks = pd.MultiIndex.from_arrays([complete_labels(samples, name) for name in factors]).factorize()[0]
        return cls([":".join(factors)] * bool(factors) + added, covariate_matrix(samples, added), blocks)

    def plus(self, terms: list[str], columns: Floats) -> "Nuisance":
        return Nuisance([*self.terms, *terms], np.c_[self.columns, columns], self.blocks)

    def rank_beside(self, columns: Floats) -> int:
        """How many directions some columns add."""
        return int(independent_columns(columns, self.columns, self.blocks).shape[1])

    def require_apart(self, samples: SampleAnnotations, what: str, tested: Floats, rank: int, names: list[str]) -> None:
        """Refuse tested columns of which less than `rank` is left. `names` are the annotations adjusted for."""
        if self.rank_beside(tested) < rank:
            raise InputError(
                f"{what} cannot be told apart from {', '.join(self.terms)}: a difference could be due to either. "
                + (nesting_remedy(samples, names, tested) or "Adjust only for what varies apart from it.")
            )

    def require_residuals(self, tested: Floats) -> None:
        fitted = self.blocks.max() + 1 + independent_columns(np.c_[self.columns, tested], None, self.blocks).shape[1]
        if len(tested) - fitted < 2:
            terms = f" adjust for {', '.join(self.terms)}" if self.terms else " test this term"
            raise InputError(f"{len(tested)} samples are too few to{terms}. Use fewer terms or covariates.")


@dataclass(frozen=True, eq=False)
class Term:
    """Arrays have a row for each of the `samples`, which are those that can be used."""

    description: Description
    samples: SampleAnnotations
    labels: Ints  #: a factor's levels. Otherwise parts by which to show the samples, such as high and low.
    nuisance: Nuisance
    factors: Sequence[Factor]
    notes: list[str]
    tested: Floats | None = None  #: None for a factor
    survival: Floats | None = None  #: times and events
    cells: Ints | None = None  #: of an interaction, for plots
    is_groups: bool = False  #: it is an annotation's groups, which need no formula
    #: Given the names of the factors that vary within subjects: the other terms that are made of those alone.
    lower_terms: Callable[[list[str]], Floats] | None = None

    @property
    def order(self) -> Ints:
        """The samples by label, and within that by the first tested column."""
        return np.lexsort((np.zeros(len(self.labels)) if self.tested is None else -self.tested[:, 0], self.labels))


def group_term(spec: DesignSpec, samples: SampleAnnotations, other_levels: Sequence[str] = ()) -> Term:
    """Compare the levels of an annotation. With no group, all samples form one."""
    group, notes = spec.group, []
    labels = np.full(len(samples), "all", dtype=object) if group is None else samples.text(group)
    levels = ["all"] if group is None else chosen_levels(samples, group, spec.levels)
    if group and samples[group].dtype.kind in "fiu" and spec.levels is None and len(levels) > max(7, len(labels) / 4):
        remedy = f"For its slope, use formula='~ {group}' (--formula)."
        notes.append(f"{WARNING}{group} is a number, and makes {len(levels)} groups. {remedy}")
    if (labels == "").any():
        notes.append(samples.left_out(labels == "", f"with no {group}"))
    if others := np.count_nonzero(~np.isin(labels, ["", *levels, *other_levels])):
        named = sorted([*levels, *other_levels], key=natural_key) if other_levels else levels
        notes.append(f"Left out {quantity(others, 'sample')} whose {group} is not one of {', '.join(named)}.")
    groups: list[Ints] = [np.flatnonzero(labels == level) for level in levels]
    if spec.pairs is not None:
        groups = _matched(samples, groups, levels, spec.pairs, notes)
    samples, covariates = samples.take(np.concatenate(groups)), as_list(spec.covariates)
    codes = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    if covariates and len(groups) == 1:
        raise InputError("covariates adjust a difference between groups. Give two or more levels.")
    nuisance = Nuisance.of(samples, covariates, crossed=spec.pairs is None)
    if spec.pairs is not None:
        nuisance = Nuisance([spec.pairs, *nuisance.terms], nuisance.columns, pd.factorize(samples.text(spec.pairs))[0])
    factors = [Factor.of_groups(str(group), codes)] if len(groups) > 1 else []
    if covariates:
        nuisance.require_apart(samples, "The groups", factors[0].columns, len(groups) - 1, covariates)
        nuisance.require_residuals(factors[0].columns)
        notes += _covariate_notes(samples, str(group), covariates, crossed=spec.pairs is None)
    model = f"~ {' + '.join([*nuisance.terms, str(group) if factors else '1'])}"
    described = Description(group, levels, model=model, pairs=spec.pairs, covariates=covariates)
    return Term(described, samples, codes, nuisance, factors, notes, is_groups=True)


def weighted_term(term: Term, contrast: Contrast) -> Term:
    """Turn a term of groups into one whose coefficient is a weighted sum of the groups' means."""
    weights, name, groups = np.array(contrast.weights), contrast.label.rpartition(": ")[2], term.description
    tested, others = (weights / (weights @ weights))[term.labels, None], linalg.null_space(weights[None])
    sides = [" + ".join(np.array(groups.levels)[side]) for side in (weights > 0, weights < 0)]
    meaning = {"contrast": name, "up": f"has {name} above 0", "factor": groups.group, "cells": groups.levels}
    return Term(
        Description(name, sides, model=groups.model, covariates=groups.covariates, **meaning),  # type: ignore[arg-type]
        term.samples,
        (weights < 0).astype(np.int64)[term.labels],
        term.nuisance.plus([], others[term.labels]),
        [Factor(name, tested, False)],
        term.notes,
        tested,
        cells=term.labels,
    )


def chosen_levels(samples: SampleAnnotations, group: str, levels: Sequence[Any] | None) -> list[str]:
    """Check the levels that were named, or list all."""
    present = sorted(set(samples.text(group)) - {""}, key=natural_key)
    if levels is None:
        if len(present) < 2:
            raise InputError(
                f"{group!r} has {'only the value ' + examples(present) if present else 'no values'}, "
                f"so there is nothing to compare.{samples.missing_hint(group)} Choose another annotation, or for a "
                "one-sample test name the one level with levels=."
            )
        return present
    chosen = [label_text(level) for level in as_list(levels)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"levels must name different values of {group!r}. Choose from: {examples(present, 20)}.")
    if unknown := [level for level in chosen if level not in present]:
        raise InputError(
            f"No sample has {group} {examples(unknown)}. Choose from: "
            f"{examples(present, 20)}.{samples.missing_hint(group)}"
        )
    return chosen


def equal_parts(values: Floats, count: int) -> Ints:
    """Number the samples 0 for the highest values, up to count - 1 for the lowest."""
    return np.argsort(np.argsort(-values, kind="stable")) * count // len(values)


def _matched(
    samples: SampleAnnotations, groups: list[Ints], levels: list[str], pairs: str, notes: list[str]
) -> list[Ints]:
    """Keep the subjects that every group holds, in one order."""
    if len(groups) < 2:
        raise InputError("pairs= matches samples across groups, so it needs two or more levels.")
    subjects = samples.text(pairs)
    lookups = [pd.Series(rows, subjects[rows]).drop("", errors="ignore") for rows in groups]
    for level, lookup in zip(levels, lookups, strict=True):
        if not lookup.index.is_unique:
            raise InputError(
                f"{pairs} {examples(lookup.index[lookup.index.duplicated()].unique())} has several samples in {level}. "
                f"Give subject={pairs!r} (--subject {pairs}) in place of pairs, which averages them; if these are "
                "batches rather than subjects, use covariates=."
            )
    complete = [subject for subject in lookups[0].index if all(subject in lookup for lookup in lookups)]
    if not complete:
        raise InputError(
            f"No {pairs} has a sample in each of {', '.join(levels)}. Name the annotation of the subjects."
        )
    matched = [lookup[complete].to_numpy() for lookup in lookups]
    if len(unmatched := np.setdiff1d(np.concatenate(groups), np.concatenate(matched))):
        notes.append(WARNING + samples.left_out(unmatched, f"whose {pairs} is not in every group"))
    return matched


def _covariate_notes(samples: SampleAnnotations, group: str, names: list[str], *, crossed: bool) -> list[str]:
    factors = [name for name in names if is_categorical(samples[name], name)]
    kinds = [f"{name} ({'categories' if name in factors else 'a number'})" for name in names]
    notes = [f"Adjusted for {', '.join(kinds)}."]
    if crossed and len(factors) > 1:
        added = " + ".join([f"C({name})" if name in factors else name for name in names] + [group])
        notes.append(
            f"Each combination of {' and '.join(factors)} has a mean of its own. The formula '~ {added}' would add "
            "their effects instead."
        )
    if set(names) & set(samples.surrogates):
        notes.append(
            f"{WARNING}Surrogate variables are estimated with the labels. If a hidden batch is confounded with the "
            "groups, p-values can be far too small. Adjust for the recorded batch instead, where there is one."
        )
    return notes
