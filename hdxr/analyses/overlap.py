"""How far the significant sets of a result repeat one another (Chen and Qin, section 4)."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hdxr.analyses.feature_statistics import LEVEL, statistics_of
from hdxr.analyses.views.samples import shown_data
from hdxr.analyses.views.sets import ranked_genes
from hdxr.checks import check_share
from hdxr.design.model import Model
from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats
from hdxr.kernels.overlaps import both_ways, count_overlaps, representatives
from hdxr.labelled import variables as v
from hdxr.labelled.membership import has_sets, membership
from hdxr.methods.registry import METHODS
from hdxr.results.contrasts import CONTRAST, each_comparison, has_contrasts
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import significant_sets

_LEAST_WEIGHT = 0.01  # so that a set in which no single feature stands out is compared by its members
_GROUP_COLUMNS = ["description", "n_sets", "size", "pvalue", "qvalue", "direction", "leading_features", "members"]


def overlap(ds: xr.Dataset, result: xr.Dataset, *, method: str | None = None, alpha: float = 0.05) -> xr.Dataset:
    """Count, for each significant set, the other significant sets that share a feature with it.

    Args:
        ds: The dataset that was tested. A result of `test_ranked` keeps its sets, and serves here too.
        result: From `test_sets`.
        method: Default: the result's first.
        alpha: A set with a q-value up to this is significant.

    Returns:
        `overlaps` on `set`, the significant sets from the best down, with `mean_overlaps` and `sd_overlaps`.

    References:
        Chen and Qin (2010), Annals of Statistics 38, 808-835.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.datasets.leukemia()
        >>> found = hdxr.overlap(ds, hdxr.test_sets(ds, calibration="published"))
        >>> bool(found.mean_overlaps > 1000)
        True
    """
    significant = significant_sets(result, method, alpha)
    counts = count_overlaps(both_ways(_members_of(_as_tested(ds, result)[0], significant)))
    return xr.Dataset(
        {
            "overlaps": (v.SET, counts),
            "mean_overlaps": counts.mean() if len(counts) else np.nan,
            "sd_overlaps": counts.std(ddof=1) if len(counts) > 1 else np.nan,
        },
        {v.SET: significant.index.to_numpy()},
        {"method": significant.attrs["method"], "alpha": alpha},
    )


def group_sets(
    ds: xr.Dataset, result: xr.Dataset, *, method: str | None = None, alpha: float = 0.05, similarity: float = 0.5
) -> pd.DataFrame:
    """Group the significant sets that owe their result to the same features, each group under its best set.

    Going down the ranking, a set joins the first representative that holds `similarity` of its signal, and otherwise
    becomes a representative. A feature's signal is its squared t statistic less the 1 that chance gives, or the like
    for several groups. Every feature counts the same where t says nothing of the test (covariances, `covariates`,
    `mu`), and where the result does not record its groups, as when it was read from CSV.

    Args:
        ds: The dataset that was tested. A result of `test_ranked` keeps its sets, and serves here too.
        result: From `test_sets`.
        method: Default: the result's first.
        alpha: A set with a q-value up to this is significant.
        similarity: Above 0 and at most 1. A higher value gives more and tighter groups.

    Returns:
        A row for each group, best first, indexed by the representative. It has the representative's result, `n_sets`,
        and `members`: the names of the group's sets, best first. `attrs["weighted"]` says whether signal was used.
        For a result with contrasts, each has its own groups, and the table has a `contrast` column.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.datasets.leukemia()
        >>> groups = hdxr.group_sets(ds, hdxr.test_sets(ds, calibration="published"))
        >>> len(groups) < 100, bool(groups.n_sets.sum() > 3000)
        (True, True)
    """
    check_share("similarity", similarity, 0.5)
    if has_contrasts(result):
        found = {
            label: group_sets(ds, single, method=method, alpha=alpha, similarity=similarity)
            for label, single in each_comparison(result.compute())
        }
        groups = pd.concat(found, names=[CONTRAST]).reset_index(CONTRAST)
        groups.attrs["weighted"] = any(table.attrs["weighted"] for table in found.values())
        return groups
    significant = significant_sets(result, method, alpha)
    ds, model = _as_tested(ds, result)
    members = _members_of(ds, significant)
    signal = _signal(ds, model, ResultInfo.of_one(result), significant.attrs["method"]) if len(significant) else None
    weights = np.ones(members.shape[1]) if signal is None else signal
    needed = (members @ weights) * similarity * (1 - 1e-9)  # rounding must not part a set from its copy
    leaders = representatives(both_ways(members), weights, needed)
    rows, counts = np.unique(leaders, return_counts=True)
    names = np.split(significant.index.to_numpy()[np.argsort(leaders, kind="stable")], np.cumsum(counts))[:-1]
    groups = significant.iloc[rows].assign(n_sets=counts, members=[set_name.tolist() for set_name in names])
    groups.attrs["weighted"] = signal is not None
    return groups[[name for name in _GROUP_COLUMNS if name in groups]]


def _as_tested(ds: xr.Dataset, result: xr.Dataset) -> tuple[xr.Dataset, Model | None]:
    if ResultInfo.of(result).ranked_by and (genes := ranked_genes(result)) is not None:
        return genes, None
    v.measurements(ds)  # refuses what is no dataset
    if not has_sets(ds):
        raise InputError("The dataset has no sets. Give the one that was tested, with its gene sets or regions.")
    info = ResultInfo.of_one(result)
    return shown_data(ds, info.model_in(ds)) if info.levels else (ds, None)


def _members_of(ds: xr.Dataset, table: pd.DataFrame) -> sparse.csr_array:
    """The membership of the table's sets, in its order, provided that they are the dataset's."""
    names = pd.Index(np.atleast_1d(ds[v.SET].to_numpy()))
    firsts = np.flatnonzero(~names.duplicated())
    rows = names[firsts].get_indexer(table.index)
    if len(absent := table.index[rows < 0]):
        raise InputError(f"The dataset lacks the result's sets {examples(absent)}. Give the dataset that was tested.")
    members = membership(ds)[firsts[rows]]
    if len(changed := table.index[np.diff(members.indptr) != table["size"].to_numpy()]):
        raise InputError(
            f"The sets {examples(changed)} have another size in the dataset than in the result. "
            "Give the dataset that was tested, filtered in the same way."
        )
    return members


def _signal(ds: xr.Dataset, model: Model | None, info: ResultInfo, method: str) -> Floats | None:
    """How far each feature's means lie apart beyond chance; None if that is not what was tested."""
    of_means = method in METHODS and METHODS[method].hypothesis == "means"
    adjusted = info.covariates or (info.is_term and not info.up)
    if not model or not of_means or adjusted or info.mu is not None:
        return None
    features = statistics_of(ds, model).reset_coords(drop=True)
    if "t" in features:
        excess = features["t"] ** 2 - 1
    else:
        precision = features["error"].where(features["error"] > 0) ** -2
        total = precision.sum(LEVEL)
        centre = (features["mean"] * precision).sum(LEVEL) / total.where(total > 0)
        excess = ((features["mean"] - centre) ** 2 * precision).sum(LEVEL) - (features.sizes[LEVEL] - 1)
    return np.fmax(excess.to_numpy(), _LEAST_WEIGHT)
