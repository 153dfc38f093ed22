"""A term of a linear model, as numbers. A result keeps it in this form, so that no formula is evaluated again."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import linalg

from hdxr.errors import InputError, examples
from hdxr.inference.designs.design import Design
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.experiments import one_comparison
from hdxr.labelled.labels import as_text

_PREFIX = "design_"
_ARRAYS = {
    "samples": (),
    "labels": (),
    "strata": (),
    "nuisance": ("nuisance",),
    "tested": ("tested",),
    "survival": ("outcome",),
    "cells": (),
    "subjects": (),
    "within": ("within",),
    "lower": ("lower",),
}
_ARGUMENTS = ("group", "levels", "formula", "survival", "covariates", "up", "down", "contrast", "cells")


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """Arrays have a row for each sample, in order of `labels`."""

    arguments: dict[str, Any]  #: `group` is its name; also `levels`, `formula`, `survival`, and what `up` means
    samples: NDArray[Any]  #: ids
    labels: Ints  #: a factor's levels. Otherwise parts by which to show the samples, such as high and low.
    strata: Ints
    nuisance: Floats
    tested: Floats | None = None  #: None for a factor
    survival: Floats | None = None  #: times and events
    cells: Ints | None = None  #: of an interaction, for plots; `arguments` names them
    subjects: NDArray[Any] | None = None  #: ids. With the next two, the fields of `Subjects`.
    within: Floats | None = None
    lower: Floats | None = None

    def __str__(self) -> str:
        return str(self.arguments["group"])

    def rows(self, ds: xr.Dataset) -> Ints:
        ids = as_text(ds[v.SAMPLE]) if v.SAMPLE in ds.coords else as_text(np.arange(ds.sizes[v.SAMPLE]))
        if not pd.Index(ids).is_unique:
            raise InputError("The sample ids repeat. Give each sample its own.")
        if (lacking := (rows := pd.Index(ids).get_indexer(self.samples)) < 0).any():
            raise InputError(f"The dataset lacks {examples(self.samples[lacking])}. Give the one that was tested.")
        return rows

    def design(self) -> Design:
        return Design.of_columns(self.labels, self.strata, self.nuisance, self.tested, self.survival)

    def coordinates(self) -> dict[str, Any]:
        """For a result. Zarr has no use for an array without columns."""
        arrays = {name: array for name in _ARRAYS if (array := getattr(self, name)) is not None and array.size}
        return {
            _PREFIX + name: ([f"{_PREFIX}{d}_index" for d in ("sample", *_ARRAYS[name])], array)
            for name, array in arrays.items()
        }

    @classmethod
    def recorded_in(cls, result: xr.Dataset) -> "Term | None":
        if f"{_PREFIX}samples" not in (result := one_comparison(result)).variables:
            return None
        arrays: dict[str, Any] = {
            name: result[_PREFIX + name].to_numpy() for name in _ARRAYS if _PREFIX + name in result
        }
        arrays.setdefault("nuisance", np.empty((len(arrays["samples"]), 0)))
        arrays |= {name: as_text(arrays[name]) for name in ("samples", "subjects") if name in arrays}
        return cls({name: result.attrs.get(name) for name in _ARGUMENTS}, **arrays)


def sorted_term(arguments: dict[str, Any], ids: NDArray[Any], labels: Ints, strata: Ints, **columns: Any) -> Term:
    """Put the samples in order of label, and within that of the first tested column."""
    tested = columns.get("tested")
    order = np.lexsort((np.zeros(len(ids)) if tested is None else -tested[:, 0], labels))
    ordered = {name: values[order] for name, values in columns.items() if values is not None}
    return Term(arguments, ids[order], labels[order], strata[order], **ordered)


def equal_parts(values: Floats, count: int) -> Ints:
    """Number the samples 0 for the highest values, up to count - 1 for the lowest."""
    return np.argsort(np.argsort(-values, kind="stable")) * count // len(values)


def contrast_term(name: str, of_levels: dict[str, Any], design: Design, ids: NDArray[Any], weights: Floats) -> Term:
    """Turn a design of groups into a term whose coefficient is this weighted sum of the groups' means."""
    tested, others = weights / (weights @ weights), linalg.null_space(weights[None])
    nuisance = np.c_[others[design.labels], design.nuisance_columns]
    levels = of_levels["levels"]
    sides = [" + ".join(np.array(levels)[side]) for side in (weights > 0, weights < 0)]
    arguments = {"group": name, "levels": sides, "cells": levels, "contrast": name, "survival": None}
    arguments |= {
        "factor": of_levels["group"],
        "formula": None,
        "covariates": of_levels["covariates"],
        "up": f"has {name} above 0",
    }
    columns = {"nuisance": nuisance, "tested": tested[design.labels, None], "cells": design.labels}
    return sorted_term(arguments, ids, (weights < 0).astype(np.int64)[design.labels], design.strata, **columns)
