"""Notice samples that are tested as independent, and are not."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hdxr.design.model import Model
from hdxr.design.subjects import Factor, in_several_groups, within_columns, within_subjects
from hdxr.errors import quantity
from hdxr.inference.assumptions.dependence import Residuals, summary_directions
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.subjects import centred_by, distinct_rows, varying
from hdxr.io.vocabulary import word
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.covariates import names_batches, names_subjects
from hdxr.labelled.labels import as_text

_CELLS_A_DONOR = 20
_BARCODE = re.compile("[ACGT]{12}")
_LIBRARIES = {"sampleid", "origident", "library"}

#: How often a study may be warned by chance: for the annotations that are named like subjects, and for all others.
_CHANCE_OF_NAMED, _CHANCE_OF_OTHERS = 0.04, 0.003

#: A smaller excess of variance hardly moves a p-value.
_LEAST_EXCESS = 1.05

#: An annotation is nested in what is tested if this share of its repeats stay within one value of that.
_NESTED, _NESTED_IF_NAMED = 0.75, 0.1

_MOST_CHANGES = 100


class Repeats(NamedTuple):
    """An annotation whose values repeat, and the warning if its samples prove alike."""

    directions: list[sparse.csr_array]
    is_named: bool
    warning: str


def plain_warning(annotations: SampleAnnotations, model: Model) -> str | None:
    """Say so if the annotations alone show that the samples are cells or replicates of a few subjects."""
    if model.subjects:
        return None
    samples, design, seen = annotations.take(model.samples), model.design, None
    some = model.ids[:: 1 + len(samples) // 5000]
    if len(some) >= _CELLS_A_DONOR and 2 * sum(map(bool, map(_BARCODE.search, some))) > len(some):
        seen = "their ids are barcodes"
    for name, codes in _annotations(samples, model):
        if not _is_named(name):
            continue
        if _CELLS_A_DONOR * (count := codes.max() + 1) <= len(codes):
            seen = f"they have only {quantity(count, 'value')} of {name}"
        elif not seen and 1 < count == design.n_groups and not varying(codes, design.effect_columns).any():
            return (
                f"All samples of a group have the same {name}, so a difference between the groups cannot be told from "
                "one between two subjects, and the p-values are far too small. Each group needs several subjects."
            )
    return seen and (
        f"The {len(samples):,} samples look like single cells: {seen}. Cells of one donor are no replicates, so the "
        "p-values are far too small. Sum them first, with preprocess.pseudobulk (--pseudobulk donor,condition), or "
        "name the donors with subject= (--subject)."
    )


def repeats_in(annotations: SampleAnnotations, model: Model) -> list[Repeats]:
    """List the annotations that could be subjects, with the rows of `Model.tested_design`."""
    design, summaries, factors = model.tested_design, model.summaries, model.factors
    if design.model.residual_df < 2:
        return []
    rows = model.samples
    if summaries:
        rows, first = rows[summaries.first_samples], summaries.first_samples
        factors = [factor._replace(columns=factor.columns[first]) for factor in factors]
        if summaries.kind != "means":
            factors = [Factor(str(model.description.group), design.effect_columns, True)]
    elif model.is_term and not factors:  # a recorded term was checked when it was first tested
        return []
    declared = {model.description.subject, model.description.pairs}
    found = []
    for name, codes in _annotations(annotations.take(rows), model):
        is_named = name in declared or _is_named(name)
        found += [_nested(name, codes, factors, is_named), _crossed(name, codes, design, factors, is_named)]
        found += [_in_several_groups(name, codes, design, factors)] if is_named and name not in declared else []
    return [finding for finding in found if finding]


def dependence_warning(values: Floats, design: Design, repeats: Sequence[Repeats]) -> str | None:
    """From features x rows values, warn of the annotation whose samples are most clearly alike."""
    if not repeats:
        return None
    residuals, found = Residuals(values, design), []
    for repeat in repeats:
        n_tests = sum(len(other.directions) for other in repeats if other.is_named == repeat.is_named)
        chance = (_CHANCE_OF_NAMED if repeat.is_named else _CHANCE_OF_OTHERS) / n_tests
        for excess, pvalue in map(residuals.excess, repeat.directions):
            if excess >= _LEAST_EXCESS and pvalue <= chance:
                found.append((not repeat.is_named, pvalue, repeat.warning))
    return min(found)[-1] if found else None


def _is_named(name: str) -> bool:
    """Whether an annotation is named like subjects or libraries."""
    return names_subjects(name) or word(name) in _LIBRARIES


def _annotations(samples: SampleAnnotations, model: Model) -> Iterator[tuple[str, Ints]]:
    """Number the values of each annotation that has repeats. A missing value is like no other."""
    for name in samples.names:
        values = samples[name]
        if name == model.description.group or (values.dtype.kind == "f" and (values % 1 > 0).any()):
            continue
        codes = pd.factorize(labels := as_text(values))[0]
        codes = pd.factorize(np.where(labels == "", -1 - np.arange(len(samples)), codes))[0]
        if codes.max() + 1 < len(samples):
            yield name, codes


def _nested(name: str, codes: Ints, factors: Sequence[Factor], is_named: bool) -> Repeats | None:
    """If an annotation's values repeat inside the groups, its means are what the groups should be compared by."""
    if not (factors or is_named):  # in a single group, every annotation repeats
        return None
    sizes = np.bincount(codes)
    crossed = np.any([sizes == 0, *(varying(codes, factor.columns) for factor in factors)], axis=0)
    if sizes[~crossed & (sizes > 1)].sum() < (_NESTED_IF_NAMED if is_named else _NESTED) * sizes[sizes > 1].sum():
        return None
    return Repeats(
        [summary_directions(codes, 1.0 * ~crossed[codes])],
        is_named,
        f"Samples with the same {name} are alike, and are tested as if they were independent, so the p-values can be "
        f"far too small. If they come from one person, animal, culture or library, {_remedy(name)}. If {name} is a "
        "factor of the experiment, test within its values, or put it in a formula.",
    )


def _in_several_groups(name: str, codes: Ints, design: Design, factors: Sequence[Factor]) -> Repeats | None:
    """If some subjects are in several groups, and the model gives them no mean of their own."""
    crossed = in_several_groups(codes, factors)
    if not crossed.any() or not varying(design.strata, codes[:, None] * 1.0).any():
        return None
    return Repeats(
        [summary_directions(codes, 1.0 * (np.bincount(codes) > 1)[codes])],
        True,
        f"Samples with the same {name} are alike, and for {quantity(crossed.sum(), 'value')} of {name} they are in "
        f"several groups. They are tested as if they were independent, so the p-values can be too large or too small. "
        f"To allow for that, {_remedy(name)}.",
    )


def _remedy(name: str) -> str:
    return f"give subject={name!r} (--subject {name})"


def _crossed(name: str, codes: Ints, design: Design, factors: Sequence[Factor], is_named: bool) -> Repeats | None:
    """If what is tested varies within subjects, their own changes are what it should be measured against."""
    within, remedy = [factor for factor in factors if within_subjects(codes, factor)], _remedy(name)
    is_block = codes.max() > 1 and not names_batches(name) and not varying(design.strata, codes[:, None] * 1.0).any()
    if not within or not (is_named or is_block):
        return None
    columns, what = within_columns(within, len(codes)), ":".join(factor.name for factor in within)
    if columns.shape[1] == 1:
        return Repeats(
            [summary_directions(codes, np.round(centred_by(codes, columns / np.ptp(columns))[:, 0], 9))],
            is_named,
            f"Each {name} has a change of its own with {what}, and its samples are tested as if they were independent, "
            f"so the p-values can be far too small. To test each one's change, {remedy}.",
        )
    cells = distinct_rows(columns)
    changes = []
    for pair in islice(combinations(range(cells.max() + 1), 2), _MOST_CHANGES):
        one, other = (np.bincount(codes, cells == cell)[codes] for cell in pair)
        weights = (cells == pair[0]) * other - (cells == pair[1]) * one
        changes += [summary_directions(codes, weights)] if weights.any() else []
    return Repeats(
        changes,
        is_named,
        f"Within a {name}, some values of {what} are more alike than others, as neighbouring visits are, so the "
        f"p-values can be far too small. Compare two of them, or test {what} as a slope, and {remedy}.",
    )
