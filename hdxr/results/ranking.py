"""Read a result: its sets from the best down."""

from typing import Any

import pandas as pd
import xarray as xr

from hdxr.checks import check_choice, check_share
from hdxr.errors import InputError
from hdxr.labelled import variables as v
from hdxr.labelled.set_names import set_ids
from hdxr.results.contrasts import one_comparison
from hdxr.results.info import ResultInfo
from hdxr.results.schema import Kind
from hdxr.results.tables import standing_out, to_dataframe


def ranked_sets(result: xr.Dataset | pd.DataFrame, method: str | None, sets: Any = None) -> pd.DataFrame:
    """One method's tested sets, best first and indexed by name; or the named `sets`, in their order.

    Ties in the p-value go to the greater `strength`. `attrs` says what that is, the `method` and the `kind`.
    """
    table, info = to_dataframe(result := one_comparison(result)), ResultInfo.of(result)
    table.attrs = {}  # pandas would copy them at every step
    if not info.kind.has_methods:
        raise InputError("This needs tested sets or regions. For loci, use plot.frequencies and plot.locus.")
    if table.empty:
        raise InputError("The result has no sets. Select at least one set and one method.")
    method = table["method"].iloc[0] if method is None else method
    check_choice("method", method, table["method"].unique())
    table = table[(table["method"] == method) & table["pvalue"].notna()].set_index(v.SET)
    # gct's statistic grows without bound where neighbouring probes repeat one value, so it cannot rank regions.
    by_difference = info.kind is Kind.REGIONS and "mean_difference" in table and table["mean_difference"].notna().all()
    table = table.assign(strength=table["mean_difference"].abs() if by_difference else table["statistic"])
    # A maximum test gives many sets the same statistic. The smallest of them says the most.
    table = table.assign(standing=standing_out(table, info.alpha))
    table = table.sort_values(["standing", "pvalue", "strength", "size"], ascending=[False, True, False, True])
    table = table.drop(columns="standing")
    table = table if sets is None else table.loc[set_ids(sets, table.index, table.get(v.DESCRIPTION), "tested set")]
    table.attrs = {
        "method": method,
        "kind": info.kind,
        "strength": "absolute mean difference" if by_difference else "statistic",
    }
    return table


def significant_sets(result: xr.Dataset, method: str | None, alpha: float) -> pd.DataFrame:
    """The rows of `ranked_sets` with a q-value up to `alpha`."""
    check_share("alpha", alpha)
    table = ranked_sets(result, method)
    return table[table["qvalue"] <= alpha]
