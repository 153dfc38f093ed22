"""The pairs or batches of a model: their names, and the values with them taken off."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from hdxr.design.model import Model
from hdxr.inference.designs.linear_model import adjusted
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.covariates import is_categorical

#: What is left of a column that the others explain, such as a main effect beside its cells.
_NOTHING = 1e-9


class Blocks(NamedTuple):
    name: str
    labels: list[str]  #: one for each sample
    are_subjects: bool


def blocks_of(ds: xr.Dataset, model: Model, rows: Ints) -> Blocks | None:
    """The subjects or batches of some of the model's samples, given as rows of the dataset. None if it has neither."""
    samples, about = SampleAnnotations.of(ds).take(model.samples), model.description
    places = pd.Index(model.samples).get_indexer(rows)
    if model.within_subjects and model.subject_ids is not None:
        return Blocks(str(about.subject), list(model.subject_ids[places]), True)
    if not (codes := pd.factorize(model.design.strata)[0]).any():
        return None
    crossed = [name for name in about.covariates if name in samples and is_categorical(samples[name], name)]
    in_formula = [name for name in samples.names if name in (about.formula or "")]
    for names in ([about.pairs or ""], crossed, *([name] for name in in_formula)):
        if names and all(name in samples for name in names):
            labels = np.array([", ".join(row) for row in zip(*(samples.text(n) for n in names), strict=True)])
            if np.array_equal(pd.factorize(labels)[0], codes):
                return Blocks(" and ".join(names), labels[places].tolist(), model.design.paired)
    return Blocks(about.pairs or "batch", [str(code + 1) for code in codes[places]], model.design.paired)


def is_adjustable(model: Model) -> bool:
    """Whether the model has pairs, batches or covariates to take off."""
    return bool(model.blocks.any() or model.design.model.nuisance.columns.size)


def without_nuisance(values: Floats, model: Model) -> Floats:
    """Take the pairs, batches and covariates off features x samples values. The groups' differences and gaps stay."""
    others, blocks = model.design.model.nuisance.columns, model.blocks
    effects = model.design.effect_columns if model.cells is None else np.eye(model.cells.max() + 1)[model.cells]
    known = np.isfinite(values)
    means = np.where(known, values, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    filled = np.where(known.T, values.T, means)
    filled = filled - others @ (linalg.pinv(adjusted(others, effects, blocks), atol=_NOTHING) @ filled)
    coefficients = linalg.pinv(adjusted(effects, others[:, :0], blocks), atol=_NOTHING) @ filled
    kept = means + (effects - effects.mean(axis=0)) @ coefficients + adjusted(filled, effects, blocks)
    return np.where(known, kept.T, np.nan)
