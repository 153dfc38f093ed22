"""Read a result: its sets from the best down, and the groups that it compared."""

import pandas as pd
import xarray as xr

from hdxr.checks import check_choice, check_share
from hdxr.errors import InputError
from hdxr.io.results import standing_out, to_dataframe
from hdxr.labelled import variables as v
from hdxr.labelled.experiments import one_comparison


def ranked_sets(result: xr.Dataset, method: str | None) -> pd.DataFrame:
    """One method's tested sets, best first and indexed by name.

    Ties in the p-value go to the greater `strength`. `attrs` says what that is, and names the `method`.
    """
    table = to_dataframe(result := one_comparison(result))
    if "method" not in table:
        raise InputError("This needs tested sets or regions. For loci, use plot.frequencies and plot.locus.")
    if table.empty:
        raise InputError("The result has no sets. Select at least one set and one method.")
    method = table["method"].iloc[0] if method is None else method
    check_choice("method", method, table["method"].unique())
    table = table[(table["method"] == method) & table["pvalue"].notna()].set_index(v.SET)
    # gct's statistic grows without bound where neighbouring probes repeat one value, so it cannot rank regions.
    by_difference = "start" in table and "mean_difference" in table and table["mean_difference"].notna().all()
    table = table.assign(strength=table["mean_difference"].abs() if by_difference else table["statistic"])
    # A maximum test gives many sets the same statistic. The smallest of them says the most.
    table = table.assign(standing=standing_out(table, result.attrs.get("alpha", 0.05)))
    table = table.sort_values(["standing", "pvalue", "strength", "size"], ascending=[False, True, False, True])
    table = table.drop(columns="standing")
    table.attrs = {"method": method, "strength": "absolute mean difference" if by_difference else "statistic"}
    return table


def significant_sets(result: xr.Dataset, method: str | None, alpha: float) -> pd.DataFrame:
    """The rows of `ranked_sets` with a q-value up to `alpha`."""
    check_share("alpha", alpha)
    table = ranked_sets(result, method)
    return table[table["qvalue"] <= alpha]
