"""The best sets of an experiment, side by side in all its contrasts."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.analyses.views.network import edge_members
from hdxr.checks import check_choice
from hdxr.errors import InputError
from hdxr.kernels.arrays import Ints
from hdxr.kernels.overlaps import both_ways, representatives
from hdxr.labelled import variables as v
from hdxr.labelled.labels import display_order
from hdxr.labelled.set_names import set_ids
from hdxr.results.contrasts import CONTRAST, has_contrasts
from hdxr.results.info import ResultInfo
from hdxr.results.tables import to_dataframe

_LEAST_SETS = 8


class SetsByContrasts(NamedTuple):
    method: str
    sets: pd.DataFrame  #: a row for each set that is shown, with `n_sets` that it stands for and any `description`
    changes: pd.DataFrame  #: sets x contrasts: the signed size of the change
    qvalues: pd.DataFrame


def sets_by_contrasts(
    result: xr.Dataset | pd.DataFrame, method: str | None, n: int, alpha: float, named: Any = None
) -> SetsByContrasts:
    """Take the contrasts' best significant sets in turn, and if they are few the best of the others.

    If some sets are `named`, take those.
    """
    if not has_contrasts(result) or not ResultInfo.of(result).kind.has_methods:
        raise InputError("Expected a result of test_sets with contrasts. Give it control=, contrasts= or by=.")
    table = to_dataframe(result)
    check_choice("method", method := method or table["method"].iloc[0], table["method"].unique())
    table, table.attrs = table[table["method"] == method], {}
    ranked = table.assign(rank=table.groupby(CONTRAST).cumcount()).dropna(subset="pvalue")
    ranked = ranked.sort_values(["rank", "pvalue"], kind="stable")
    significant = ranked[ranked["qvalue"] <= alpha]
    sets = significant.drop_duplicates(v.SET).set_index(v.SET)
    others = ranked[~ranked[v.SET].isin(sets.index)].drop_duplicates(v.SET).set_index(v.SET).assign(n_sets=1)
    leaders: Ints = np.arange(len(sets))
    if len(significant) and "leading_edge" in sets:
        leaders = _gathered(significant.groupby(v.SET, sort=False)["leading_edge"].agg("; ".join))
    rows, counts = np.unique(leaders, return_counts=True)
    shown = [sets.iloc[rows].assign(n_sets=counts), others.head(max(0, _LEAST_SETS - len(rows)))]
    sets = pd.concat([names for names in shown if len(names)] or shown[:1]).head(n)
    if named is not None:
        sets = table.drop_duplicates(v.SET).set_index(v.SET).assign(n_sets=1)
        sets = sets.loc[set_ids(named, sets.index, sets.get(v.DESCRIPTION))]
    contrasts = table[CONTRAST].unique()
    contrasts = contrasts[display_order(list(contrasts), ResultInfo.of(result).control)]

    def spread(name: str) -> pd.DataFrame:
        return table.pivot(index=v.SET, columns=CONTRAST, values=name).loc[sets.index, contrasts]

    changes = spread("effect" if method == "enrichment" else "mean_difference")
    return SetsByContrasts(method, sets, changes, spread("qvalue"))


def _gathered(edges: Iterable[str]) -> Ints:
    """Each set's representative: the first set that holds half of its leading genes."""
    members = edge_members(edges)
    return representatives(both_ways(members), np.ones(members.shape[1]), np.diff(members.indptr) / 2)
