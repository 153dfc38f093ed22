"""Linear models of the samples, held as orthonormal bases that leave out the intercept."""

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.errors import InputError
from hdxr.inference.designs.linear_model import independent_columns
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text


def basis(*designs: Floats) -> Floats:
    """An orthonormal basis for the centred columns of the designs, whatever their units and however collinear."""
    return independent_columns(np.hstack(designs))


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
