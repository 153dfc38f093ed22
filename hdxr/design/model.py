"""The model of one comparison, and the form in which a result keeps it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.design.subjects import Factor
from hdxr.errors import InputError
from hdxr.inference.designs.borrowing import Borrowed
from hdxr.inference.designs.counts import CountModel
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.gaps import GapModel
from hdxr.inference.designs.subjects import Subjects, Summaries
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled.labels import as_text, display_order, level_names

#: A result keeps the arrays of a term as coordinates whose names begin so, and all else as JSON in this attribute.
PREFIX, DESIGN = "design_", "design"

#: The arrays that have columns, and the name of that dimension.
_COLUMNS = {"nuisance": "nuisance", "tested": "tested", "survival": "outcome", "within": "within", "lower": "lower"}

#: The attributes that a result has even if they are None: every result, and that of a term.
_ALWAYS, _OF_TERMS = ("group", "pairs", "subject"), ("formula", "survival", "up", "cells")


@dataclass(frozen=True)
class Description:
    """A model in words and numbers. Each field is an attribute of the result."""

    group: str | None = None  #: the annotation, term or contrast that is tested
    levels: list[str] = field(default_factory=list)  #: its groups, or the parts in which plots show the samples
    group_sizes: list[int] = field(default_factory=list)
    model: str | None = None  #: the linear model that was fitted, as a formula
    residual_df: int | None = None
    pairs: str | None = None
    covariates: list[str] = field(default_factory=list)
    formula: str | None = None  #: as the user gave it
    survival: list[str] | None = None
    subject: str | None = None
    n_subjects: int | None = None
    counts: bool = False
    min_count: float | None = None  #: as the user gave it
    control: list[str] = field(default_factory=list)
    stratum: list[str] | None = None  #: the annotation `by`, and the value that the samples have
    factor: str | None = None  #: the annotation whose levels a weighted contrast combines
    contrast: str | None = None  #: the difference that is tested, written out
    up: str | None = None  #: what a positive difference says of a feature, unless groups are compared
    down: str | None = None
    cells: list[str] | None = None  #: of an interaction or a weighted contrast
    borrowed_from: list[str] | None = None
    borrowed_df: int | None = None

    @property
    def level_names(self) -> list[str]:
        """The levels, named so that they stand alone."""
        return level_names(self.group, self.levels)


class Transform(Protocol):
    """A fitted step from samples x features values to those that are tested. It treats each feature by itself."""

    def apply(self, values: Floats, *, needs_all: bool = False) -> Floats:
        """With `needs_all`, a gap in any sample that goes into a row leaves a gap in that row."""


@dataclass(frozen=True, eq=False)
class Model:
    """Arrays have a row for each sample, in the order of `design`.

    `hdxr.design.builder` makes it from the annotations, and `hdxr.design.transforms` adds what needs the values.
    """

    description: Description
    ids: NDArray[np.object_]
    samples: Ints  #: their rows in the dataset
    design: Design  #: groups, nuisance and tested columns, and blocks, as if the samples were independent
    is_term: bool = False  #: it tests a term of a formula, survival or a weighted contrast, and no annotation's groups
    cells: Ints | None = None
    subject_ids: NDArray[np.object_] | None = None
    subjects: Subjects | None = None
    others: "Model | None" = None  #: of the groups whose residuals may be borrowed
    factors: Sequence[Factor] = ()  #: of what is tested; a result does not keep them
    notes: Sequence[str] = ()  #: who was left out, and what was adjusted for

    # The transforms, in their order.
    counts: CountModel | None = None
    gaps: GapModel | None = None
    summaries: Summaries | None = None
    borrowed: Borrowed | None = None

    @property
    def levels(self) -> list[str]:
        return self.description.levels

    @property
    def tested_design(self) -> Design:
        """The design of the rows that are tested: the samples, or their subjects' summaries."""
        return self.summaries.design if self.summaries else self.design

    @property
    def fitted_design(self) -> Design:
        """The design of the tested rows together with any borrowed residuals."""
        return self.borrowed.design if self.borrowed else self.tested_design

    @property
    def blocks(self) -> Ints:
        """The samples that share an intercept: a subject's if they are compared with one another, or a batch's."""
        return self.subjects.blocks if self.subjects and self.subjects.within.size else self.design.strata

    @property
    def within_subjects(self) -> bool:
        """Whether the samples of a subject are compared with one another."""
        return self.design.paired or bool(self.subjects and self.subjects.within.size)

    @property
    def partly_paired(self) -> bool:
        """Whether some subjects are compared with themselves, and the others with one another."""
        return bool(self.subjects and self.subjects.within.size and self.blocks.max() < self.subjects.codes.max())

    @property
    def transforms(self) -> list[Transform]:
        return [transform for transform in (self.counts, self.gaps, self.summaries) if transform]

    def apply(self, values: Floats, *, needs_all: bool = False) -> Floats:
        """From the values of `samples`, followed by those of any groups that lend residuals, to the tested rows."""
        values, lent = np.split(values, [len(self.samples)])
        for transform in self.transforms:
            values = transform.apply(values, needs_all=needs_all)
        if self.borrowed and self.others:
            return self.borrowed.apply(np.vstack([values, self.others.apply(lent)]))
        return values

    def described(self, **changes: Any) -> "Model":
        return replace(self, description=replace(self.description, **changes))

    def with_subjects(self, ids: NDArray[np.object_], within: Floats, lower: Floats) -> "Model":
        subjects = Subjects(pd.factorize(ids)[0], within, lower)
        return replace(self, subject_ids=ids, subjects=subjects, summaries=Summaries.of(self.design, subjects))

    def require_replicates(self) -> None:
        if self.tested_design.model.residual_df < 1:
            raise InputError("These samples leave no replicate to estimate a variance from. Give more samples.")

    def by_cells(self) -> "Model":
        """The groups in which to show the samples: an interaction's cells, or else the compared ones."""
        if self.cells is None:
            return self
        order, sizes = np.argsort(self.cells, kind="stable"), tuple(np.bincount(self.cells).tolist())
        described = replace(self.description, levels=self.description.cells or [])
        return Model(described, self.ids[order], self.samples[order], Design(sizes))

    def for_display(self) -> "Model":
        """The groups of `by_cells` with the control first, times and doses in order, and the samples by block."""
        cells = self.by_cells()
        groups = display_order(cells.levels, self.description.control)
        blocks = self.blocks[pd.Index(self.samples).get_indexer(cells.samples)]
        order = np.lexsort((blocks, np.argsort(groups)[cells.design.labels]))
        described = replace(cells.description, levels=[cells.levels[group] for group in groups])
        sizes = tuple(cells.design.group_sizes[group] for group in groups)
        return Model(described, cells.ids[order], cells.samples[order], Design(sizes))

    def attributes(self) -> dict[str, Any]:
        """What a result records, besides `coordinates`. Those would add dimensions, so plain groups do without."""
        always, described = (*_ALWAYS, *_OF_TERMS * self.is_term), vars(self.description)
        kept = {} if self.is_term else {"arrays": self._arrays()}
        if self.borrowed and self.others:
            kept["others"] = {"description": vars(self.others.description), "arrays": self.others._arrays()}
        recorded = {name: value for name, value in described.items() if value is not None or name in always}
        return {**recorded, DESIGN: json.dumps(kept, default=np.ndarray.tolist, separators=(",", ":"))}

    def coordinates(self) -> dict[str, Any]:
        return {
            PREFIX + name: ([f"{PREFIX}{dim}_index" for dim in ("sample", _COLUMNS.get(name)) if dim], array)
            for name, array in (self._arrays() if self.is_term else {}).items()
        }

    def _arrays(self) -> dict[str, Any]:
        design, cox = self.design, self.design.hazards
        arrays: dict[str, Any] = {"samples": self.ids, "labels": design.labels, "strata": design.strata}
        arrays |= {
            "cells": self.cells,
            "nuisance": design.covariates,
            "tested": design.tested,
            "survival": cox and np.c_[cox.times, cox.events],
        }
        if self.subjects:
            arrays |= {"subjects": self.subject_ids, "within": self.subjects.within, "lower": self.subjects.lower}
        return {name: array for name, array in arrays.items() if array is not None and array.size}

    @classmethod
    def restored(cls, description: Description, kept: Mapping[str, Any], ids: NDArray[np.object_]) -> "Model | None":
        """The model that a result has `kept`, in a dataset of these sample ids. None unless it has all the samples."""
        arrays, known = {name: np.asarray(array) for name, array in kept["arrays"].items()}, pd.Index(ids)
        if not known.is_unique or ((rows := known.get_indexer(as_text(arrays["samples"]))) < 0).any():
            return None
        nuisance, within, lower = (
            arrays.get(name, np.empty((len(rows), 0))) for name in ("nuisance", "within", "lower")
        )
        columns = nuisance, arrays.get("tested"), arrays.get("survival")
        design = design_of(arrays["labels"], arrays["strata"], *columns, paired=description.pairs is not None)
        others = kept.get("others") and cls.restored(Description(**kept["others"]["description"]), kept["others"], ids)
        described = Description(**{field.name: getattr(description, field.name) for field in fields(Description)})
        model = cls(described, ids[rows], rows, design, kept.get("is_term", False), arrays.get("cells"), others=others)
        return model.with_subjects(as_text(arrays["subjects"]), within, lower) if "subjects" in arrays else model


def design_of(
    labels: Ints, strata: Ints, nuisance: Floats, tested: Floats | None, survival: Floats | None, *, paired: bool
) -> Design:
    """The simplest design with these columns. The samples are in order of label."""
    sizes = tuple(np.bincount(labels).tolist())
    if paired or (tested is None and not nuisance.size and not strata.any()):
        return Design(sizes, paired, None, nuisance if nuisance.size else None, bool(nuisance.size))
    return Design.of_columns(labels, strata, nuisance, tested, survival)
