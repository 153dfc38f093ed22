"""Linear models of the samples, held as orthonormal bases that leave out the intercept."""

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text

_RANK_TOLERANCE = 1e-9


def basis(*designs: Floats) -> Floats:
    """An orthonormal basis for the centred columns of the designs, whatever their units and however collinear."""
    columns = np.hstack(designs)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = columns - columns.mean(axis=0)
    left, singular, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), full_matrices=False)
    return left[:, singular > _RANK_TOLERANCE]


def group_basis(ds: xr.Dataset, group: str, covariates: Floats) -> Floats:
    """The basis for differences between groups, refusing groups that the covariates' basis cannot be told from."""
    codes, levels = pd.factorize(as_text(v.sample_annotation(ds, group)))
    groups = basis(np.eye(len(levels))[codes])
    if basis(groups, covariates).shape[1] < groups.shape[1] + covariates.shape[1]:
        raise InputError(
            f"The covariates determine a difference between the levels of {group} completely, so their effects cannot "
            "be told apart. Leave out the covariate that follows the groups."
        )
    return groups


def residuals(centred: Floats, model: Floats) -> Floats:
    """What a basis leaves unexplained of centred samples x features values."""
    return centred - model @ (model.T @ centred)
