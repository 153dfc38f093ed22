"""Subtract the effects of sample annotations."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr

from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.covariates import covariate_matrix
from hdxr.preprocess.blocks import block_width, observed_mean, transformed
from hdxr.preprocess.linear import basis, group_basis


def regress_out(ds: xr.Dataset, covariates: str | Iterable[str], *, group: str | None = None) -> xr.Dataset:
    """Subtract each feature's least-squares fit on some sample annotations, keeping its level.

    Chang et al. (2017) remove surrogate variables in this way. A test of the result ignores the degrees of freedom
    that the fit used up, so its p-values are not valid, and with `group` they are too small. Use this for plots and
    to reproduce such analyses; `test_sets(covariates=...)` is the valid way to test.

    Args:
        ds: The dataset. A feature with missing values is fitted to the samples that have it.
        covariates: The annotations to remove. Text and recurring whole numbers are categories, as in `test_sets`.
        group: An annotation to fit alongside but not subtract. Without it, whatever part of a group difference goes
            with the covariates is removed too. Unlabelled samples count as one more group.

    Returns:
        The dataset with the adjusted values as `X`.

    Examples:
        >>> import hdxr, numpy as np
        >>> ds = hdxr.from_arrays(np.array([[1], [2], [11], [12]]), annotations={"batch": list("aabb")})
        >>> regress_out(ds, "batch").X.values.ravel()
        array([6., 7., 6., 7.])
    """
    n_samples = len(v.measurements(ds))
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    if not names:
        return v.with_note(ds, "There were no covariates to regress out.")
    unwanted = basis(covariate_matrix(SampleAnnotations.of(ds), names))
    protected = [] if group is None else [group_basis(ds, group, unwanted)]
    design = np.hstack([unwanted, *protected, np.full((n_samples, 1), n_samples**-0.5)])
    if design.shape[1] >= n_samples:
        raise InputError(
            f"Fitting {', '.join(names)} takes {design.shape[1]} coefficients, which leaves nothing of {n_samples} "
            "samples. Use fewer covariates, and check that none is an id or a number stored as text."
        )
    adjusted = transformed(ds, partial(_subtract, design=design, n_unwanted=unwanted.shape[1]), all_samples=True)
    note = (
        f"Regressed out {', '.join(names)}{'' if group is None else f', protecting {group}'}. "
        "Tests of these data ignore the degrees of freedom that this used."
    )
    return v.with_step(adjusted, note)


def _subtract(block: Floats, design: Floats, n_unwanted: int) -> Floats:
    observed = np.isfinite(block)
    centred = np.where(observed, block, np.nan)
    centred = np.nan_to_num(centred - observed_mean(centred), copy=False)
    coefficients = np.linalg.pinv(design) @ centred
    # A feature with gaps has normal equations of its own. Batches bound their memory when there are many columns.
    gappy, batch = np.flatnonzero(~observed.all(axis=0)), block_width(design.size)
    for start in range(0, len(gappy), batch):
        features = gappy[start : start + batch]
        normal = (observed[:, features].T[:, None, :] * design.T) @ design
        moments = (centred[:, features].T @ design)[:, :, None]
        coefficients[:, features] = (np.linalg.pinv(normal, rtol=1e-12, hermitian=True) @ moments)[:, :, 0].T
    return block - design[:, :n_unwanted] @ coefficients[:n_unwanted]
