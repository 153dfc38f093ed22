"""A typed view of a result's attributes: its kind, its model, its settings and its notes."""

import json
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.design.builder import build_model
from hdxr.design.model import PREFIX, Description, Model
from hdxr.design.spec import Contrast, DesignSpec
from hdxr.errors import InputError, quantity, warn
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.results.contrasts import has_contrasts, one_comparison
from hdxr.results.schema import Kind


@dataclass(frozen=True, kw_only=True)
class ResultInfo(Description):
    """Every attribute that a result can have, besides the methods' own options. A table read from CSV has none."""

    hdxr_version: str | None = None
    command: str | None = None
    n_features: int | None = None
    notes: list[str] = field(default_factory=list)
    preparation: list[str] = field(default_factory=list)
    note_codes: dict[str, v.NoteCode] = field(default_factory=dict)
    design: str | None = None  #: the arrays of the model, as JSON

    # Of every test.
    alpha: float = 0.05
    adjust: str | None = None
    missing: str | None = None
    mu: Any = None
    resamples: int | None = None
    seed: int | None = None

    # Of an experiment. In a result of regions, `by` says how they were cut.
    by: str | None = None
    contrasts: str | list[str] | None = None
    not_tested: str | None = None

    # Of sets and regions, and of features.
    methods: list[str] = field(default_factory=list)
    calibration: str | None = None
    refine: bool = False
    critical_values: bool = False
    min_size: int | None = None
    max_size: int | None = None
    set_sources: list[str] = field(default_factory=list)
    trend: bool = True
    ranked_by: str | None = None  #: of `test_ranked`: the table's column, in words

    # Of copy number.
    genome: str | None = None
    genes: str | None = None
    cytobands: str | None = None
    exclude: str | None = None
    profiles: str | None = None  #: "centred" or "cut off"
    n_autosomes: int | None = None  #: if the numbers after theirs were read as X and Y
    gain: float | None = None
    loss: float | None = None
    amplification: float | None = None
    deep_deletion: float | None = None
    window_size: int | None = None
    cbs_alpha: float | None = None
    n_permutations: int | None = None
    best_pvalue: float | None = None
    threshold: float | None = None
    confidence: float | None = None
    background: str | None = None  #: of recurrence; up to version 0.4.0, genomes were shifted cyclically
    significant_scores: list[float] = field(default_factory=list)

    # These follow from the variables.
    kind: Kind
    is_experiment: bool
    _term: dict[str, Any]  #: the arrays of a term

    @classmethod
    def of(cls, result: object) -> "ResultInfo":
        """Of a result, or of its table with all the columns. Anything else is refused."""
        if (kind := Kind.of(result)) is None or not isinstance(result, xr.Dataset | pd.DataFrame):
            raise InputError(
                "Expected the result of hdxr.test_sets, hdxr.loci, hdxr.segments or hdxr.change_points, or its "
                f"table with all the columns, and not this {type(result).__name__}."
            )
        known = {entry.name: value for entry in fields(cls) if (value := result.attrs.get(entry.name)) is not None}
        term = {
            str(name).removeprefix(PREFIX): array
            for name, array in getattr(result, "variables", {}).items()
            if PREFIX in str(name)
        }
        known |= {"kind": kind, "is_experiment": has_contrasts(result), "note_codes": v.note_codes(result)}
        return cls(**known, _term=term if "samples" in term else {})

    @classmethod
    def of_one(cls, result: object) -> "ResultInfo":
        """Of a result without contrasts, or of the one contrast that has been selected."""
        return cls.of(one_comparison(result))

    @property
    def is_term(self) -> bool:
        return bool(self._term)

    @property
    def tested(self) -> str | None:
        """What was tested, in words, unless it was groups."""
        if "tested" not in self._term:
            return None
        if self.survival:
            return f"survival ({', '.join(self.survival)})"
        if self.formula:
            return f"{self.group} in {self.formula}"
        return f"the contrast {self.group}" if self.contrast else self.group

    @property
    def is_adjusted(self) -> bool:
        """Whether groups were compared, and adjusted for more than pairs; or anything was, for covariates."""
        return bool(self.covariates) or (self.is_term and not self.tested)

    @property
    def is_logged(self) -> bool:
        """Whether hdxr itself put the values on the log2 scale. Of other data it cannot know the unit."""
        return self.counts or bool(self.coded("log2", "prior_count"))

    def coded(self, *codes: v.NoteCode) -> list[str]:
        """The notes that have one of these codes."""
        return [note for note, code in self.note_codes.items() if code in codes]

    def model_in(self, ds: xr.Dataset) -> Model:
        """The model that was fitted, with its samples found in a dataset. A result has one if it has `levels`.

        Up to version 0.4.0, a result of plain groups kept only their names. Those are built again from the dataset's
        annotations, as they are for a dataset of other samples.
        """
        samples, kept = SampleAnnotations.of(ds), json.loads(self.design or "{}")
        if self.is_term:
            if not (model := Model.restored(self, {**kept, "arrays": self._term, "is_term": True}, samples.ids)):
                raise InputError(
                    "The dataset lacks some tested samples, or its ids repeat. Give the one that was tested."
                )
            return model
        if not (kept and v.SAMPLE in ds.coords and (model := Model.restored(self, kept, samples.ids))):
            return self.rebuilt(samples)
        if self.group and self.group in samples:
            tested = np.array(self.levels)[model.design.labels]
            if changed := np.count_nonzero(samples.take(model.samples).text(str(self.group)) != tested):
                warn(
                    f"In this dataset, {quantity(changed, 'sample has', 'samples have')} another {self.group} than in "
                    "the test. The groups are shown as they were tested. For the dataset's own, give group=."
                )
        return model

    def rebuilt(self, samples: SampleAnnotations, **changes: Any) -> Model:
        """Compare the result's groups in some samples, with any changes to the design."""
        covariates, levels = [name for name in self.covariates if name in samples], self.group and self.levels
        spec = DesignSpec(
            self.group,
            levels or None,
            self.pairs,
            covariates,
            subject=self.subject,
            counts=self.counts,
            min_count=self.min_count,
        )
        contrast = Contrast(stratum=self.stratum, other_levels=() if changes else self.borrowed_from or ())
        return build_model(replace(spec, **changes), samples, contrast, partly_paired=self.design is not None)
