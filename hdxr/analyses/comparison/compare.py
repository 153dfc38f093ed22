"""From a dataset's annotations to the samples to test and their design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.analyses.comparison.formula import factors_of, formula_term, lower_terms
from hdxr.analyses.comparison.formula_text import FormulaText
from hdxr.analyses.comparison.model import FormulaModel
from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.comparison.subjects import (
    Factor,
    describe,
    in_several_groups,
    nesting_remedy,
    require_subjects,
    within_columns,
    within_subjects,
)
from hdxr.analyses.comparison.survival import survival_term
from hdxr.analyses.comparison.term import Term, contrast_term
from hdxr.errors import InputError, examples, quantity, recorded_warnings, warn
from hdxr.inference.designs.borrowing import Borrowed
from hdxr.inference.designs.counts import CountModel, as_counts
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.subjects import Subjects, Summaries, varying
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.covariates import covariate_matrix, is_categorical
from hdxr.labelled.labels import as_text, label_text, natural_key
from hdxr.preprocess.samples import samples_with


@dataclass(frozen=True)
class Comparison:
    samples: Ints  #: rows of the dataset, in the design's order
    levels: list[str]
    design: Design  #: of the samples, as if they were independent
    notes: list[str]  #: who was left out, and why
    arguments: dict[str, Any]  #: what a result records of the comparison
    term: Term | None = None
    factors: Sequence[Factor] = ()  #: of the tested term; not known of a recorded one
    model: FormulaModel | None = None  #: of a formula that gave the term
    subjects: Subjects | None = None
    summaries: Summaries | None = None  #: of the subjects
    counts: CountModel | None = None  #: once it has been fitted; see `hdxr.analyses.steps.values`
    borrowed: Borrowed | None = None  #: the same; see `hdxr.analyses.steps.borrowing`
    others: "Comparison | None" = None  #: of the groups that they are borrowed from
    label: str | None = None  #: if it is one contrast of an experiment

    @property
    def tested_design(self) -> Design:
        """That of the rows which are tested: the samples, or their summaries."""
        return self.summaries.design if self.summaries else self.design

    @property
    def fitted_design(self) -> Design:
        """That of the tested rows together with any borrowed residuals."""
        return self.borrowed.design if self.borrowed else self.tested_design

    def tested_rows(self, values: Floats, *, needs_all: bool = False) -> Floats:
        """From samples x features values to the rows of `tested_design`. With `needs_all`, a gap stays one."""
        values = self.counts.residuals(as_counts(values)).T if self.counts else values
        return self.summaries.apply(values, needs_all=needs_all) if self.summaries else values

    def for_tasks(self) -> "Comparison":
        """Without what only describes it."""
        return replace(self, notes=[], arguments={}, term=None, factors=(), model=None)

    def require_replicates(self) -> None:
        if self.tested_design.model.residual_df < 1:
            raise InputError("These samples leave no replicate to estimate a variance from. Give more samples.")

    def by_cells(self) -> "Comparison":
        """The groups in which to show the samples: an interaction's cells, or else the compared ones."""
        if self.term is None or (cells := self.term.cells) is None:
            return self
        samples, design = self.samples[np.argsort(cells, kind="stable")], Design(tuple(np.bincount(cells).tolist()))
        return Comparison(samples, self.term.arguments["cells"], design, self.notes, self.arguments)


def as_list(values: Any) -> list[Any]:
    """Let one value stand for a list of one, and None for an empty one."""
    return [] if values is None else list(np.atleast_1d(np.asarray(values, dtype=object)))


def compare(ds: xr.Dataset, options: ComparisonOptions) -> Comparison:
    """Choose and order the samples. With no group, all form one."""
    if options.stratum and not isinstance(options.group, Term):
        rows = np.flatnonzero(samples_with(ds, *options.stratum))
        comparison = compare(_described(ds).isel({v.SAMPLE: rows}), replace(options, stratum=None))
        arguments = {**comparison.arguments, "stratum": list(options.stratum)}
        return replace(comparison, samples=rows[comparison.samples], arguments=arguments)
    if options.weights and options.pairs and not options.subject:  # each one's own contrast assumes less than blocks do
        options = replace(options, pairs=None, subject=options.pairs)
    subject = options.subject
    if options.formula is not None and (random := FormulaText(ds, options.formula).subject):
        if subject not in (None, random):
            raise InputError(f"The formula's subject is {random!r}, and subject is {subject!r}. Give one of them.")
        subject = random
    if isinstance(term := options.group, Term):
        comparison = _of_term(ds, term, [])
        if term.subjects is not None:
            columns = (
                np.empty((len(term.samples), 0)) if columns is None else columns
                for columns in (term.within, term.lower)
            )
            subjects = Subjects(pd.factorize(term.subjects)[0], *columns)
            comparison = replace(comparison, subjects=subjects, summaries=Summaries.of(comparison.design, subjects))
    elif subject is None:
        comparison = _of_samples(ds, options)
    else:
        comparison = _of_subjects(ds, replace(options, subject=subject))
    recorded = {
        "subject": subject,
        "counts": bool(options.counts),
        "control": list(map(label_text, as_list(options.control))),
    }
    return replace(comparison, arguments={**comparison.arguments, **recorded}, label=options.label)


def _described(ds: xr.Dataset) -> xr.Dataset:
    """The samples' annotations alone, which are quick to select from."""
    described = xr.Dataset(
        {name: variable for name, variable in ds.variables.items() if variable.dims == (v.SAMPLE,)}, attrs=ds.attrs
    )
    return described.assign_coords({v.SAMPLE: ds[v.SAMPLE].to_numpy()})


def _of_samples(ds: xr.Dataset, options: ComparisonOptions) -> Comparison:
    """Compare the samples as if each had a subject of its own."""
    comparison = _of_levels_or_term(ds, options)
    if options.weights is None:
        return comparison
    ids, name = as_text(ds[v.SAMPLE])[comparison.samples], str(options.label).rpartition(": ")[2]
    term = contrast_term(name, comparison.arguments, comparison.design, ids, np.array(options.weights))
    assert term.tested is not None
    return replace(_of_term(ds, term, comparison.notes), factors=[Factor(name, term.tested, False)])


def _of_levels_or_term(ds: xr.Dataset, options: ComparisonOptions) -> Comparison:
    group, levels, pairs, covariates = options.name, options.levels, options.pairs, options.covariates
    formula, term, survival = options.formula, options.term, options.survival
    notes: list[str] = []
    if formula is None and options.control is not None:
        raise InputError(
            "This analysis takes one comparison of groups. Name the control last in levels= (--levels), in place of "
            "control."
        )
    if formula is None and survival is None:
        if term is not None:
            raise InputError("term names a term of a formula. Give that as formula= (--formula).")
        return _of_groups(ds, group, levels, pairs, covariates, notes, options.other_levels)
    if group not in ("group", None) or pairs is not None or (survival is not None and (formula or term or levels)):
        raise InputError(
            "Give one of group, formula and survival. With the last two, name the subjects with subject= (--subject) "
            "in place of pairs. Survival takes no term and no levels."
        )
    if formula is None:
        comparison = _of_term(ds, outcome := survival_term(ds, survival, as_list(covariates), notes), notes)
        assert outcome.survival is not None
        return replace(comparison, factors=[Factor("survival", outcome.survival, False)])
    model = FormulaModel(
        FormulaText(ds, formula), term, as_list(levels), as_list(options.control), options.subject, notes
    )
    variable, chosen = model.variable(model.name), None
    if variable and (model.name in model.factors or model.table[variable].nunique() == 2):
        chosen = chosen_levels(ds, as_text(model.table[variable]), variable, levels)
        if levels is None:
            chosen.sort(key=lambda level: level == model.references.get(variable))
        if len(model.terms) == 1:
            plain = _of_groups(ds, variable, chosen, None, covariates, [], options.other_levels)
            return replace(plain, arguments={**plain.arguments, "formula": formula})
    elif levels is not None:
        raise InputError(f"{model.name} is a number, and has no levels. Write C({model.name}) for its categories.")
    tested = formula_term(ds, model, chosen, as_list(covariates))
    return replace(_of_term(ds, tested, notes), factors=factors_of(model, tested), model=model)


def _of_subjects(ds: xr.Dataset, options: ComparisonOptions) -> Comparison:
    """Leave out the subjects that say nothing of the tested term, and summarize the others."""
    subject = str(options.subject)
    if options.pairs not in (None, subject):
        raise InputError(
            f"Give subject={subject!r} without pairs: samples of one subject are paired by it. To match different "
            f"subjects, add {options.pairs} to covariates= (--covariates)."
        )
    options = replace(options, pairs=None, covariates=[n for n in as_list(options.covariates) if n != subject])
    ids, reasons = as_text(v.sample_annotation(ds, subject)), {}
    described, rows = _described(ds), np.flatnonzero(ids != "")
    if len(rows) < len(ids):
        reasons[f"with no {subject}"] = np.flatnonzero(ids == "")
    with recorded_warnings(silent=True):  # a first look, which the second repeats
        comparison = _of_samples(described.isel({v.SAMPLE: rows}), options)
    codes = pd.factorize(ids[samples := rows[comparison.samples]])[0]
    within = [factor.name for factor in comparison.factors if within_subjects(codes, factor)]
    if options.survival is not None and varying(codes, comparison.factors[0].columns).any():
        raise InputError(f"Samples of one {subject} have different survival times or events. Give each subject one.")
    between = [factor for factor in comparison.factors if factor.name not in within]
    mixed, steady = in_several_groups(codes, between)[codes], np.zeros(len(codes), dtype=bool)
    if within:
        steady = (np.bincount(codes, _subjects(comparison, codes, within).direction().any(axis=1)) == 0)[codes]
    reasons[f"whose {subject} is in several groups, which are compared between subjects"] = samples[mixed]
    reasons[f"whose {subject} has too few values of {':'.join(within)} to show a change"] = samples[steady & ~mixed]
    if (mixed | steady).all():
        raise InputError(f"No {subject} has samples enough to show a change with {':'.join(within)}. Use fewer terms.")
    rows = np.setdiff1d(rows, samples[mixed | steady])

    comparison = _of_samples(described.isel({v.SAMPLE: rows}), options)
    samples, term = rows[comparison.samples], comparison.term
    subjects = _subjects(comparison, pd.factorize(ids[samples])[0], within)
    summaries, n_subjects = Summaries.of(comparison.design, subjects), int(subjects.codes.max()) + 1
    require_subjects(summaries.design, n_subjects, subject)
    notes = [
        v.warning_note(f"Left out {quantity(len(concerned), 'sample')} {reason}: {_named(ds, concerned)}.")
        for reason, concerned in reasons.items()
        if len(concerned)
    ]
    return replace(
        comparison,
        samples=samples,
        notes=[*comparison.notes, *notes, describe(summaries, ids[samples], subject, within)],
        arguments={**comparison.arguments, "n_subjects": n_subjects},
        term=term and replace(term, subjects=ids[samples], within=subjects.within, lower=subjects.lower),
        subjects=subjects,
        summaries=summaries,
    )


def _subjects(comparison: Comparison, codes: Ints, within: list[str]) -> Subjects:
    columns = within_columns([factor for factor in comparison.factors if factor.name in within], len(codes))
    if comparison.model and comparison.term and columns.shape[1] == 1:
        return Subjects(codes, columns, lower_terms(comparison.model, comparison.term, within))
    return Subjects(codes, columns, columns[:, :0])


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
    other_levels: Sequence[str],
) -> Comparison:
    if group is None and levels is not None:
        raise InputError("levels are values of an annotation. Name that annotation with group=.")
    labels = (
        np.full(ds.sizes[v.SAMPLE], "all", dtype=object) if group is None else as_text(v.sample_annotation(ds, group))
    )
    chosen = ["all"] if group is None else chosen_levels(ds, labels, group, levels)
    is_number = group is not None and v.sample_annotation(ds, group).dtype.kind in "fiu"
    if is_number and levels is None and len(chosen) > max(7, len(labels) / 4):
        warn(
            f"{group} is a number, and makes {len(chosen)} groups. For its slope, use formula='~ {group}' (--formula)."
        )
    groups: list[Ints] = [np.flatnonzero(labels == level) for level in chosen]
    if len(unlabelled := np.flatnonzero(labels == "")):
        notes.append(f"Left out {quantity(len(unlabelled), 'sample')} with no {group}: {_named(ds, unlabelled)}.")
    if others := np.count_nonzero(~np.isin(labels, ["", *chosen, *other_levels])):
        named = sorted([*chosen, *other_levels], key=natural_key) if other_levels else chosen
        notes.append(f"Left out {quantity(others, 'sample')} whose {group} is not one of {', '.join(named)}.")
    if pairs is not None:
        groups = _by_subject(ds, groups, chosen, pairs, notes)
    samples = np.concatenate(groups)
    design = Design(tuple(map(len, groups)), paired=pairs is not None)
    if names := as_list(covariates):
        design = _adjusted(ds.isel({v.SAMPLE: samples}), design, names, notes)
    arguments = {"group": group, "levels": chosen, "group_sizes": list(design.group_sizes), "pairs": pairs}
    factors = [Factor.of_groups(str(group), design.labels)] if design.n_groups > 1 else []
    return Comparison(samples, chosen, design, notes, {**arguments, "covariates": names}, factors=factors)


def _named(ds: xr.Dataset, samples: Ints) -> str:
    return examples(ds[v.SAMPLE].to_numpy()[samples])


def chosen_levels(ds: xr.Dataset, labels: NDArray[np.object_], group: str, levels: Sequence[Any] | None) -> list[str]:
    """Check the levels that were named, or list all."""
    present = sorted(set(labels) - {""}, key=natural_key)
    if levels is None:
        if len(present) < 2:
            raise InputError(
                f"{group!r} has {'only the value ' + examples(present) if present else 'no values'}, "
                f"so there is nothing to compare.{v.missing_hint(ds, group)} Choose another annotation, or for a "
                "one-sample test name the one level with levels=."
            )
        return present
    chosen = [label_text(level) for level in as_list(levels)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"levels must name different values of {group!r}. Choose from: {examples(present, 20)}.")
    if unknown := [level for level in chosen if level not in present]:
        raise InputError(
            f"No sample has {group} {examples(unknown)}. Choose from: "
            f"{examples(present, 20)}.{v.missing_hint(ds, group)}"
        )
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
        these = quantity(len(unmatched), "sample")
        left_out = f"Left out {these} whose {pairs} is not in every group: {_named(ds, unmatched)}."
        notes.append(v.warning_note(left_out))
    return matched


def _adjusted(ds: xr.Dataset, design: Design, names: list[str], notes: list[str]) -> Design:
    """Add covariates. Each combination of the categorical ones is a batch, within which labels are permuted."""
    if design.n_groups == 1:
        raise InputError("covariates adjust a difference between groups. Give two or more levels.")
    columns = covariate_matrix(ds, names)  # also refuses missing values
    categorical = [name for name in names if is_categorical(v.sample_annotation(ds, name).to_numpy(), name)]
    kinds = [f"{name} ({'categories' if name in categorical else 'a number'})" for name in names]
    notes.append(f"Adjusted for {', '.join(kinds)}.")
    if set(names) & set(ds.attrs.get("surrogate_variables", [])):
        warning = (
            "Surrogate variables are estimated with the labels. If a hidden batch is confounded with the groups, "
            "p-values can be far too small. Adjust for the recorded batch instead, where there is one."
        )
        notes.append(v.warning_note(warning))
    batches = None
    if categorical and not design.paired:
        batches = pd.MultiIndex.from_arrays(
            [as_text(v.sample_annotation(ds, name)) for name in categorical]
        ).factorize()[0]
        numbers = covariate_matrix(ds, [name for name in names if name not in categorical])
        columns = np.hstack([np.eye(batches.max() + 1)[batches], numbers])
    continuous = design.paired or len(categorical) < len(names)
    design = Design(design.group_sizes, design.paired, batches, columns, continuous)
    if design.model.confounded:
        remedy = nesting_remedy(ds, names, design.effect_columns)
        raise InputError(
            f"The groups cannot be told apart from {', '.join(names)}: a difference could be due to either. "
            + (remedy or "Only covariates that overlap between the groups can be adjusted for.")
        )
    if design.model.residual_df < 2:
        raise InputError(
            f"{design.n_samples} samples are too few to adjust for {', '.join(names)}. Use fewer covariates."
        )
    return design
