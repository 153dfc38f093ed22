"""How a tested term runs within and between subjects, and which subjects can take part."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdxr.errors import InputError, quantity
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.linear_model import independent_columns
from hdxr.inference.designs.subjects import Subjects, Summaries, distinct_rows, varying
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.covariates import is_categorical


class Factor(NamedTuple):
    """One factor of the tested term."""

    name: str
    columns: Floats  #: a row for each sample
    categorical: bool

    @classmethod
    def of_groups(cls, name: str, labels: Ints) -> "Factor":
        return cls(name, np.eye(labels.max() + 1)[labels, :-1], True)


def within_subjects(codes: Ints, factor: Factor) -> bool:
    """Whether a factor is compared within subjects. If only some have several of its values, the majority decides."""
    varies = varying(codes, factor.columns)
    if not varies.any() or 2 * varies.sum() >= len(varies):
        return bool(varies.any())
    if not factor.categorical:
        return False
    levels, first = distinct_rows(factor.columns), np.unique(codes, return_index=True)[1]
    return bool(np.bincount(levels[first[~varies]], minlength=levels.max() + 1).min() < 2)


def are_partly_paired(codes: Ints, labels: Ints) -> bool:
    """Whether some subjects are in several groups, and the others, who are in one each, can be compared as well."""
    varies = varying(codes, labels[:, None] * 1.0)[codes]
    return bool(varies.any()) and len(np.unique(labels[~varies])) > 1


def within_columns(factors: Sequence[Factor], n_samples: int) -> Floats:
    """Every product of one column of each factor."""
    if not factors:
        return np.empty((n_samples, 0))
    blocks = (factor.columns for factor in factors)
    return reduce(lambda one, other: (one[:, :, None] * other[:, None]).reshape(n_samples, -1), blocks)


def in_several_groups(codes: Ints, between: Sequence[Factor]) -> Mask:
    """The subjects that have several levels of a factor that is compared between subjects."""
    found = [varying(codes, factor.columns) for factor in between if factor.categorical]
    return np.any([np.zeros(codes.max() + 1, dtype=bool), *found], axis=0)


def nesting_remedy(samples: SampleAnnotations, names: Sequence[str], tested: Floats) -> str | None:
    """If one of the annotations has one value of the tested term for each of its own, say how to test that term."""
    for name in names:
        codes = pd.factorize(samples.text(name))[0]
        if (
            is_categorical(samples[name], name)
            and codes.max() > distinct_rows(tested).max()
            and not varying(codes, tested).any()
        ):
            return (
                f"Each {name} has one value of what is tested, so give it as subject={name!r} (--subject {name}) "
                "instead. Leaving it out would count its samples as independent."
            )
    return None


def describe(summaries: Summaries, subjects: Subjects, subject: str, within: Sequence[str]) -> str:
    """Say what is tested in place of the samples."""
    count = subjects.codes.max() + 1
    who = f"The {len(subjects.codes):,} samples come from {count:,} subjects ({subject})."
    if subjects.within.size and (paired := varying(subjects.codes, subjects.within).sum()) < count:
        return (
            f"{who} The {paired:,} in several groups are compared with themselves, and the other {count - paired:,} "
            "with one another. If subjects differ far more than one subject's samples do, the complete pairs alone can "
            f"find more (pairs={subject!r})."
        )
    if summaries.kind != "means":
        return f"{who} Each one's own change with {':'.join(within)} is tested."
    return f"{who} Each one's mean{' at each ' + ':'.join(within) if within else ''} is tested."


def require_subjects(design: Design, n_subjects: int, subject: str) -> None:
    """Refuse summaries that leave nothing to compare a difference with."""
    these = f"{quantity(n_subjects, 'subject')} ({subject})"
    if min(design.group_sizes) < 2:
        raise InputError(
            f"There {'is' if n_subjects == 1 else 'are'} only {these}, and a group has one. A difference between "
            "groups cannot then be told from one between subjects, however many samples each gave. More subjects are "
            "needed."
        )
    is_lost = design.tested is not None and (
        independent_columns(design.tested, design.covariates, design.strata).shape[1] < design.tested.shape[1]
    )
    if is_lost or design.model.confounded:
        raise InputError(
            f"Among the {these}, what is tested cannot be told apart from what is adjusted for. If the groups came to "
            "different visits, select those that they share. Give an interaction its main effects too, as a * b does."
        )
    if design.covariates is not None and design.model.residual_df < 2:
        raise InputError(
            f"{these} are too few for what is adjusted for. Use fewer terms, or select the visits that all have."
        )
