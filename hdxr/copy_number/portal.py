"""Each sample's values and calls, by gene or by arm, as the tables that cBioPortal imports."""

from typing import Any

import pandas as pd
import xarray as xr

from hdxr.copy_number.sample_calls import copy_number_calls


class PortalTables:
    """The two tables of genes or of arms, from one pass. `values` makes that pass."""

    def __init__(self, by: Any, options: dict[str, Any]) -> None:
        self.by, self.options, self._found = by, options, xr.Dataset()

    def values(self, ds: xr.Dataset, result: xr.Dataset) -> pd.DataFrame:
        self._found = copy_number_calls(ds, self.by, **self.options)
        return self._named(self._found["X"].to_pandas().T.round(4))

    def calls(self, ds: xr.Dataset, result: xr.Dataset) -> pd.DataFrame:
        calls: Any = self._found["call"].to_pandas().T
        if self.by == "gene":
            return self._named(calls.astype("Int8"))
        return self._named(calls.clip(-1, 1).map({-1: "Loss", 0: "Unchanged", 1: "Gain"}.get))

    def _named(self, table: Any) -> pd.DataFrame:
        table = table.rename_axis(index="Hugo_Symbol" if self.by == "gene" else "NAME", columns=None).reset_index()
        if self.by == "arm":
            table.insert(0, "ENTITY_STABLE_ID", table["NAME"] + "_status")
        return table
