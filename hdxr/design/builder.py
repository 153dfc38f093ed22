"""The one builder of models: from a spec and the samples' annotations to a `Model`. It reads no measurement."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.design import subjects
from hdxr.design.formula import formula_term
from hdxr.design.formula_text import FormulaText
from hdxr.design.model import Model, design_of
from hdxr.design.spec import Contrast, DesignSpec, as_list
from hdxr.design.survival import survival_term
from hdxr.design.terms import Term, group_term, weighted_term
from hdxr.errors import InputError
from hdxr.inference.designs.borrowing import may_borrow
from hdxr.inference.designs.subjects import Subjects, varying
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.labels import label_text
from hdxr.methods.small_studies import FEW_ARRANGEMENTS, distinct_arrangements

#: The arguments that take the place of `group`, and what makes the term of each.
TERMS = {"formula": formula_term, "survival": survival_term}

#: Borrowing from more samples than this adds little, and would slow every rotation.
_MOST_LENDERS = 60

_WHOLE_STUDY = Contrast()


def build_model(
    spec: DesignSpec, samples: SampleAnnotations, contrast: Contrast = _WHOLE_STUDY, *, partly_paired: bool = True
) -> Model:
    """Choose and order the samples, and give them their columns. Warnings are left in the model's notes.

    Without `partly_paired`, subjects are compared either within or between, as in results up to version 0.4.0.
    """
    spec.require_one_comparison()
    if contrast.stratum:
        samples = samples.take(samples.text(contrast.stratum[0]) == contrast.stratum[1])
    # Each pair's own weighted contrast assumes less than blocks do.
    subject = spec.subject or (spec.pairs if contrast.weights else None)
    if spec.formula is not None and (random := FormulaText(samples, spec.formula).subject):
        if subject not in (None, random):
            raise InputError(f"The formula's subject is {random!r}, and subject is {subject!r}. Give one of them.")
        subject = random
    if subject is None:
        model = _of_term(_term(spec, samples, contrast))
    else:
        spec = replace(
            spec, subject=subject, pairs=None, covariates=[n for n in as_list(spec.covariates) if n != subject]
        )
        model = _of_subjects(spec, samples, contrast, partly_paired)
    model = model.described(
        subject=subject,
        counts=bool(spec.counts),
        min_count=None if spec.min_count is None else float(spec.min_count),
        control=list(map(label_text, as_list(spec.control))),
        stratum=list(contrast.stratum) if contrast.stratum else None,
        residual_df=model.tested_design.model.residual_df,
    )
    return replace(model, others=_lenders(spec, samples, contrast, model)) if contrast.other_levels else model


def _term(spec: DesignSpec, samples: SampleAnnotations, contrast: Contrast) -> Term:
    make = next((make for name, make in TERMS.items() if getattr(spec, name) is not None), group_term)
    term = make(spec, samples, contrast.other_levels)
    return weighted_term(term, contrast) if contrast.weights else term


def _of_term(term: Term) -> Model:
    """The model in which each sample has a subject of its own."""
    order, nuisance, paired = term.order, term.nuisance, term.description.pairs is not None
    tested, survival = (None if columns is None else columns[order] for columns in (term.tested, term.survival))
    cells = None if term.cells is None else term.cells[order]
    design = design_of(
        term.labels[order], nuisance.blocks[order], nuisance.columns[order], tested, survival, paired=paired
    )
    if term.is_groups and nuisance.columns.size:  # a numeric covariate, even one that no block varies in
        design = replace(design, continuous=True)
    samples, described = term.samples.take(order), replace(term.description, group_sizes=list(design.group_sizes))
    factors = [factor._replace(columns=factor.columns[order]) for factor in term.factors]
    return Model(
        described, samples.ids, samples.rows, design, not term.is_groups, cells, factors=factors, notes=term.notes
    )


def _of_subjects(spec: DesignSpec, samples: SampleAnnotations, contrast: Contrast, partly_paired: bool) -> Model:
    """Leave out the subjects that say nothing of the tested term, and summarize the others."""
    subject = str(spec.subject)
    lacking = samples.text(subject) == ""
    notes = [v.WARNING + samples.left_out(lacking, f"with no {subject}")] if lacking.any() else []
    term = _term(spec, samples := samples.take(~lacking), contrast)
    codes = pd.factorize(term.samples.text(subject))[0]
    if term.survival is not None and varying(codes, term.survival).any():
        raise InputError(f"Samples of one {subject} have different survival times or events. Give each subject one.")
    if partly_paired and term.tested is None and subjects.are_partly_paired(codes, term.labels):
        within = [term.factors[0].name]
    else:
        within = [factor.name for factor in term.factors if subjects.within_subjects(codes, factor)]
        between = [factor for factor in term.factors if factor.name not in within]
        mixed, steady = subjects.in_several_groups(codes, between)[codes], np.zeros(len(codes), dtype=bool)
        if within:
            moves = Subjects(codes, *_within_columns(term, within)).direction().any(axis=1)
            steady = (np.bincount(codes, moves) == 0)[codes] & ~mixed
        if (mixed | steady).all():
            raise InputError(
                f"No {subject} has samples enough to show a change with {':'.join(within)}. Use fewer terms."
            )
        reasons = {
            f"whose {subject} is in several groups, which are compared between subjects": mixed,
            f"whose {subject} has too few values of {':'.join(within)} to show a change": steady,
        }
        notes += [v.WARNING + term.samples.left_out(which, reason) for reason, which in reasons.items() if which.any()]
        if (mixed | steady).any():
            term = _term(spec, samples.take(~np.isin(samples.rows, term.samples.rows[mixed | steady])), contrast)
    ids, order = term.samples.text(subject), term.order
    model = _of_term(term).with_subjects(ids[order], *(columns[order] for columns in _within_columns(term, within)))
    assert model.summaries and model.subjects
    subjects.require_subjects(model.summaries.design, len(set(ids)), subject)
    notes.append(subjects.describe(model.summaries, model.subjects, subject, within))
    return replace(model, notes=[*model.notes, *notes]).described(n_subjects=len(set(ids)))


def _within_columns(term: Term, within: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The fields `within` and `lower` of `Subjects`."""
    columns = subjects.within_columns([factor for factor in term.factors if factor.name in within], len(term.samples))
    return columns, term.lower_terms(within) if term.lower_terms and columns.shape[1] == 1 else columns[:, :0]


def _lenders(spec: DesignSpec, samples: SampleAnnotations, contrast: Contrast, model: Model) -> Model | None:
    """The groups whose residuals a contrast may borrow, in a model like its own. Only small studies need them."""
    design = model.tested_design
    if not may_borrow(design, model.by_cells().design.group_sizes) or distinct_arrangements(design) > FEW_ARRANGEMENTS:
        return None
    labels = samples.text(str(model.description.factor or model.description.group).removeprefix("C(").removesuffix(")"))
    sizes = {level: size for level in contrast.other_levels if (size := np.count_nonzero(labels == level)) > 1}
    totals = np.cumsum(list(sizes.values()))
    if not (levels := [level for level, total in zip(sizes, totals, strict=True) if total <= _MOST_LENDERS]):
        return None
    try:
        others = build_model(replace(spec, levels=levels, control=None), samples)
    except InputError:  # as when one other group has no residuals within pairs
        return None
    return others if others.within_subjects == model.within_subjects else None


def model_of(ds: xr.Dataset, spec: DesignSpec) -> Model:
    """Build the model of a dataset and issue its warnings, for a step that makes no result to keep them in."""
    v.measurements(ds)  # refuses what is no dataset
    v.issue_warnings((model := build_model(spec, SampleAnnotations.of(ds))).notes)
    return model


def add_design_groups(ds: xr.Dataset, **design: Any) -> xr.Dataset:
    """Label the samples by the groups that a design compares, for the steps of `hdxr.preprocess` that take a `group`.

    The groups of a slope or of survival are its high and its low half, and those of an interaction are its cells.

    Args:
        ds: The dataset.
        **design: The arguments of `test_sets` that say who is compared, such as `formula` and `term`.

    Returns:
        The dataset with the annotation `tested_part`, which is empty for the samples that the design leaves out.

    Examples:
        >>> import hdxr
        >>> sorted(set(hdxr.add_design_groups(hdxr.datasets.leukemia(), formula="~ age").tested_part.values))
        ['', 'high age', 'low age']
    """
    v.measurements(ds)
    model, labels = (
        build_model(DesignSpec(**design), SampleAnnotations.of(ds)).by_cells(),
        np.full(len(ds[v.SAMPLE]), "", object),
    )
    labels[model.samples] = np.array(model.levels, dtype=object)[model.design.labels]
    return ds.assign_coords(tested_part=(v.SAMPLE, labels))
