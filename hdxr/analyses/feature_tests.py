"""Test every feature of a dataset on its own."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.steps.fold_changes import fold_changes, in_features
from hdxr.analyses.steps.run import Run
from hdxr.analyses.steps.values import prepared
from hdxr.checks import check_choice
from hdxr.engine import survey
from hdxr.errors import recorded_warnings
from hdxr.inference.background import Moments
from hdxr.inference.design import Design
from hdxr.inference.moderated import moderated_tests
from hdxr.inference.tables import Table
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.methods.multiplicity import ADJUSTMENTS, adjust_pvalues

VARIABLES = {
    "difference": "first level minus second; for more groups, the highest mean minus the lowest",
    "statistic": "moderated t; for more than two groups, moderated F",
    "pvalue": "p-value",
    "qvalue": "p-value adjusted over the tested features",
    "mean": "the mean over the compared samples",
    "n_missing": "missing values",
}


def test_features(
    ds: xr.Dataset,
    *,
    group: str | None = "group",
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    covariates: str | Sequence[str] | None = None,
    formula: str | None = None,
    term: str | None = None,
    survival: Sequence[str] | None = None,
    subject: str | None = None,
    counts: bool = False,
    control: Any = None,
    adjust: str = "bh",
    missing: str = "mean",
    mu: ArrayLike | None = None,
    trend: bool = True,
    memory_limit: str | int | None = None,
) -> xr.Dataset:
    """Test each feature with Smyth's (2004) moderated t, in the linear model that `test_sets` uses.

    Each feature's variance is shrunk toward what the others show, which matters most with few samples. The groups are
    taken to be equally spread. The result is lazy when X is.

    Args:
        ds: The dataset. Its sets play no part.
        group: See `test_sets`, as for `levels`, `pairs`, `covariates`, `formula`, `term`, `survival`, `subject`,
            `counts`, `control`, `adjust`, `missing`, `mu` and `memory_limit`.
        trend: Let the variance that a feature is shrunk toward depend on its mean, as it does in counts and arrays.

    Returns:
        A dataset on `feature` with `difference`, `statistic`, `pvalue`, `qvalue`, `mean` and `n_missing`, and the
        features' annotations. With three or more groups, `statistic` is a moderated F and `difference` is the range of
        the means. For a slope, `difference` is its coefficient. For survival, `statistic` is Cox's score test as a z,
        and `difference` a one-step estimate of the log hazard ratio. A feature that is constant, or has infinite
        values, has NaN. Of counts, `difference` is the log2 fold change, and genes too low to measure have no row.

    Examples:
        >>> import hdxr
        >>> genes = hdxr.test_features(hdxr.datasets.leukemia(), group="subtype", levels=["BCR/ABL", "NEG"])
        >>> genes.sortby("pvalue").symbol.values[0]
        'ABL1'
    """
    compared = ComparisonOptions(group, levels, pairs, covariates, formula, term, survival, subject, counts, control)
    return compare_features(ds, compared, adjust=adjust, missing=missing, mu=mu, trend=trend, memory_limit=memory_limit)


test_features.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect where it is imported


def features_behind(result: xr.Dataset | None, ds: xr.Dataset, compared: ComparisonOptions) -> xr.Dataset:
    """Test the features with the settings of a result of sets, as far as it records them."""
    attrs = {} if result is None else result.attrs
    settings = {name: attrs[name] for name in ("adjust", "missing") if name in attrs}
    mu = attrs["mu"] if isinstance(attrs.get("mu"), int | float) else None
    return compare_features(ds, compared, mu=mu, **settings).compute()


def compare_features(
    ds: xr.Dataset,
    compared: ComparisonOptions,
    *,
    adjust: str = "bh",
    missing: str = "mean",
    mu: ArrayLike | None = None,
    trend: bool = True,
    memory_limit: str | int | None = None,
) -> xr.Dataset:
    """`test_features`, from the record of a comparison."""
    v.measurements(ds)  # refuses what is no dataset
    check_choice("adjust", adjust, ADJUSTMENTS)
    with recorded_warnings() as warned:
        ds, comparison, shift = prepared(ds, compared, mu)
        comparison.require_replicates()

    run = Run(ds, comparison, warned, missing=missing, mu=shift, memory_limit=memory_limit)
    planned = survey.add_moments(run.builder)

    moments = run.compute(planned)

    changes = fold_changes(run.x.data, comparison) if comparison.counts else None
    values = run.label(partial(_tested, comparison.tested_design, trend, adjust), moments, changes)
    if run.lazy:
        values = {
            name: da.from_delayed(values[name], run.x.shape[1:], int if name == "n_missing" else float)
            for name in VARIABLES
        }
    hidden = {*VARIABLES, v.FEATURE_KEY, v.STORED_ID}
    result = xr.Dataset(
        {name: (v.FEATURE, values[name], {"long_name": meaning}) for name, meaning in VARIABLES.items()},
        {name: own for name, own in ds.coords.variables.items() if own.dims == (v.FEATURE,) and name not in hidden},
    )
    return run.record(result, {"adjust": adjust, "missing": missing, "mu": mu, "trend": trend})


def _tested(design: Design, trend: bool, adjust: str, moments: Moments, changes: Floats | None) -> Table:
    table = moderated_tests(moments, design, trend=trend)
    table = table if changes is None else in_features(design, table, changes)
    return {**table, "qvalue": np.asarray(adjust_pvalues(table["pvalue"], adjust))}
