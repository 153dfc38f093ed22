"""Statistics of single features: what plots show, and the diagnostic of the generalized component test."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from hdxr.checks import check_whole_number
from hdxr.design.builder import model_of
from hdxr.design.model import Model
from hdxr.design.spec import DesignSpec, supports
from hdxr.design.transforms import tested_values
from hdxr.errors import InputError
from hdxr.inference.designs.design import Design
from hdxr.kernels.scores.autocovariance import lagged_products
from hdxr.labelled import variables as v
from hdxr.labelled.genome import chromosome_codes, positional_order

LEVEL = "level"


@supports(remedy="For other designs, use hdxr.test_features.")
def feature_statistics(
    ds: xr.Dataset, *, group: str | None = "group", levels: Sequence[Any] | None = None, pairs: str | None = None
) -> xr.Dataset:
    """Compute each feature's `mean` and its `error` in each level and, for one or two levels, its Welch or paired `t`.

    Missing values are skipped. The result is lazy when X is, and keeps the features' annotations.

    Returns:
        A dataset on `feature` and the levels, with those variables.

    Examples:
        >>> import hdxr
        >>> t = hdxr.feature_statistics(hdxr.datasets.leukemia(), group="subtype").t
        >>> t.symbol.values[int(t.argmax("feature"))]
        'ABL1'
    """
    return statistics_of(ds, model_of(ds, DesignSpec(group, levels, pairs)))


def statistics_of(ds: xr.Dataset, model: Model) -> xr.Dataset:
    """`feature_statistics`, in any model."""
    x, design = v.measurements(ds).variable.astype(float), model.tested_design
    values, rows = tested_values(x.data, model)
    tested = xr.Variable(x.dims, values)[rows]
    groups = [tested[first:end] for first, end in pairwise(design.bounds)]
    means, errors = zip(*map(_mean_and_error, groups), strict=True)
    found = {"mean": xr.Variable.concat(means, LEVEL), "error": xr.Variable.concat(errors, LEVEL)}
    if len(groups) <= 2:
        difference, error = means[0], errors[0]
        if design.tested is not None:
            difference, error = _slope_and_error(tested, design)
        elif design.paired:
            difference, error = _mean_and_error(groups[0] - groups[1])
        elif len(groups) == 2:
            difference, error = difference - means[1], (error**2 + errors[1] ** 2) ** 0.5
        found["t"] = difference / error.where(error > 0)
    annotations = {name: variable for name, variable in ds.coords.variables.items() if variable.dims == (v.FEATURE,)}
    return xr.Dataset(found, {**annotations, LEVEL: np.array(model.levels, dtype=object)})


def _slope_and_error(x: xr.Variable, design: Design) -> tuple[xr.Variable, xr.Variable]:
    model, centred = design.model, (x - x.mean(v.SAMPLE)).fillna(0)
    weights = model.mean_weights @ [1, -1]
    fitted = centred.transpose(v.FEATURE, v.SAMPLE).data @ model.span.dense
    squares = (centred**2).sum(v.SAMPLE) - xr.Variable(v.FEATURE, (fitted**2).sum(axis=1))
    variance = squares.clip(0) * (weights @ weights / model.residual_df)
    return (centred * xr.Variable(v.SAMPLE, weights)).sum(v.SAMPLE), variance**0.5


def _mean_and_error(x: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    count = x.count(v.SAMPLE)
    mean = x.sum(v.SAMPLE) / count.where(count > 0)
    return mean, (((x - mean) ** 2).sum(v.SAMPLE) / (count * (count - 1)).where(count > 1)) ** 0.5


@supports(remedy="For other designs, give a result to plot.autocorrelation.")
def autocorrelation(
    ds: xr.Dataset,
    *,
    group: str | None = "group",
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    lags: int = 50,
) -> xr.Dataset:
    """Estimate the autocorrelation of the squared t statistics along the features (Gregory et al., figure 6).

    The published `gct` assumes that it dies out within the lag window. Pairs of features on different chromosomes
    are not counted.

    Returns:
        `autocorrelation` on `lag`, and `bound`, the 95% limit from Bartlett's large-lag standard error.

    References:
        Gregory, Carroll, Baladandayuthapani and Lahiri (2015), JASA 110, 837-849.

    Examples:
        >>> import hdxr
        >>> float(hdxr.autocorrelation(hdxr.simulate.copy_number()).autocorrelation[0])
        1.0
    """
    return autocorrelation_of(ds, model_of(ds, DesignSpec(group, levels, pairs)), lags)


def autocorrelation_of(ds: xr.Dataset, model: Model, lags: int) -> xr.Dataset:
    """`autocorrelation`, in any model."""
    check_whole_number("lags", lags, least=1)
    features = statistics_of(ds, model)
    if "t" not in features:
        raise InputError("t statistics compare two groups. Name two with levels=.")
    order = positional_order(ds)
    features = features[["t"]].compute() if order is None else features[["t"]].compute().isel({v.FEATURE: order})
    features = features.isel({v.FEATURE: np.isfinite(features["t"].to_numpy())})
    squares = features["t"].to_numpy() ** 2
    codes = (
        chromosome_codes(features[v.CHROMOSOME], False)[0]
        if v.CHROMOSOME in features.coords
        else np.zeros(len(squares))
    )
    centred = squares - (squares.mean() if len(squares) else 0)
    products, counts = np.zeros((2, lags + 1))
    for run in np.split(centred, 1 + np.flatnonzero(np.diff(codes))):
        if n_lags := min(lags + 1, len(run)):
            products[:n_lags] += lagged_products(run, n_lags)
            counts[:n_lags] += len(run) - np.arange(n_lags)
    if not products[0] > 0:
        raise InputError("The squared t statistics do not vary along the features, so they have no autocorrelation.")
    covariances = products[counts > 0] / counts[counts > 0]
    correlations = covariances / covariances[0]
    bound = 1.96 * np.sqrt(np.r_[np.nan, 2 * np.cumsum(correlations[:-1] ** 2) - 1] / len(squares))
    return xr.Dataset(
        {"autocorrelation": ("lag", correlations), "bound": ("lag", bound)}, {"lag": np.arange(len(bound))}
    )
