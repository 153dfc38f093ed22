"""Between which ordered stages does each set change? (Guo, Song and Cui, section 6.2)"""

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from hdxr.analyses.sets import test_sets
from hdxr.design.spec import supports
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.membership import has_sets
from hdxr.results.info import ResultInfo
from hdxr.results.schema import BOUNDARY, METHOD, OF_CHANGE_POINTS, labelled
from hdxr.system.urls import located, resolved


@supports(
    "pairs",
    "covariates",
    "subject",
    "counts",
    "min_count",
    remedy="It compares the stages of one group, in the order of levels.",
)
def change_points(
    ds: xr.Dataset,
    methods: str | Sequence[str] = ("guo_mean", "guo_cov"),
    *,
    group: str = "group",
    levels: Sequence[Any] | None = None,
    alpha: float = 0.05,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find between which consecutive stages each set's mean or covariance changes.

    Each set is first tested over all stages. One that is significant is cut at the boundary where the two neighbouring
    stages differ most, and the pieces are cut again while a boundary passes. The thresholds are Holm's, lightened by
    Shaffer's argument that the first test has already shown one change. They are applied at the level alpha x (share of
    sets significant), so that a set with any false claim counts as a false discovery, and the rate of those is alpha.

    Args:
        ds: The dataset.
        methods: Methods that take two or more groups.
        group: The annotation that holds the stage.
        levels: The stages in order. Default: all, sorted.
        alpha: The error rate, of the kind that `adjust` controls.
        checkpoint: See `test_sets`.
        **options: Those of `test_sets`, such as `pairs` for repeated measures.

    Returns:
        The computed result of `test_sets` over all stages, with `changes` (the boundaries found, as text), and on
        (method, set, boundary) `change` and `boundary_pvalue`, which is NaN for sets that were not searched. A set can
        be significant without a change at any one boundary, as when it drifts.

    References:
        Guo, Song and Cui (2022), Statistica Sinica, doi:10.5705/ss.202022.0048.

    Examples:
        >>> import hdxr, numpy as np
        >>> stage = np.repeat([1, 2, 3, 4], 15)
        >>> x = np.random.default_rng(0).normal(size=(60, 50)) + 0.5 * (stage > 2)[:, None]
        >>> hdxr.change_points(hdxr.from_arrays(x, group=stage), "guo_mean").changes.item()
        '2 to 3'
    """

    def run(data: xr.Dataset, names: Any, stages: Any, step: str) -> xr.Dataset:
        folder = None if checkpoint is None else resolved(located(checkpoint, options.get("storage_options"))) / step
        return test_sets(data, names, group=group, levels=stages, alpha=alpha, checkpoint=folder, **options)

    overall = run(ds, methods, levels, "overall")
    stages = ResultInfo.of(overall).levels
    if len(stages) < 2:
        raise InputError("A change needs two or more stages. Name them in order with levels=.")
    overall = overall.compute()
    boundaries = np.array([f"{before} to {after}" for before, after in pairwise(stages)], dtype=object)
    pvalues = np.full((*overall["pvalue"].shape, len(boundaries)), np.nan)
    change = np.zeros(pvalues.shape, dtype=bool)
    for m, method in enumerate(overall[METHOD].to_numpy()):
        qvalues = overall["qvalue"].to_numpy()[m]
        if len(found := np.flatnonzero(qvalues <= alpha)) == 0:
            continue
        significant = ds.isel({v.SET: found}) if has_sets(ds) and v.SET in ds.dims else ds
        for b, pair in enumerate(pairwise(stages)):
            between = run(significant, [method], pair, f"{method}-{b}").compute()
            pvalues[m, found, b] = between["pvalue"].to_numpy()[0]
            overall = v.adding_notes(overall, v.warning_notes(between))
        level = alpha * _share(str(ResultInfo.of(overall).adjust), len(found), int(np.isfinite(qvalues).sum()))
        change[m, found] = _step_down(pvalues[m, found], level) if len(boundaries) > 1 else True
    listed = np.array([["; ".join(boundaries[row]) for row in rows] for rows in change], dtype=object)
    found_changes = {"changes": listed, "change": change, "boundary_pvalue": pvalues}
    return overall.assign(labelled(found_changes, OF_CHANGE_POINTS)).assign_coords({BOUNDARY: boundaries})


def _share(adjust: str, n_found: int, n_tested: int) -> float:
    """The share of alpha at which a selected set is searched (Benjamini and Bogomolov 2014)."""
    if adjust == "none":
        return 1.0
    if adjust in ("holm", "bonferroni"):
        return 1 / n_tested
    return n_found / n_tested / (float((1 / np.arange(1, n_tested + 1)).sum()) if adjust == "by" else 1.0)


def _step_down(pvalues: Floats, level: float) -> Any:
    """Cut each set (row) at its strongest boundaries, one after another, until one fails."""
    n_boundaries = pvalues.shape[1]
    order = np.argsort(pvalues, axis=1)
    possibly_null = np.minimum(np.arange(n_boundaries, 0, -1), n_boundaries - 1)
    passed = np.logical_and.accumulate(np.take_along_axis(pvalues, order, axis=1) <= level / possibly_null, axis=1)
    return np.take_along_axis(passed, np.argsort(order, axis=1), axis=1)
