"""Make `result.sel(method="chen_qin")` select a method.

xarray's `sel` has a keyword of its own called `method`, for inexact matches. Given the name of a test, it raises beside
another label, and alone it silently returns every method. A subclass would lose the repair at the first `np.log10` or
`xr.concat`, so `sel` itself is wrapped. The wrapper steps in only for a result, or an object with a `method`
coordinate, and a value that xarray has no use for, so no call that had a meaning changes.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr

_FILL_METHODS = ("nearest", "pad", "ffill", "backfill", "bfill")
_BY_METHOD = {"statistic", "pvalue", "qvalue", "status", "leading_features"}


def _selecting_methods(sel: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(sel)
    def wrapper(self: Any, indexers: Any = None, *args: Any, **keywords: Any) -> Any:
        label = keywords.get("method")
        if label is not None and not (isinstance(label, str) and label in _FILL_METHODS):
            if "method" in self.dims or "method" in self.coords:
                self = sel(
                    _along_methods(self, label), {"method": keywords.pop("method")}, drop=keywords.get("drop", False)
                )
            elif "set" in self.coords and _BY_METHOD & set(
                getattr(self, "data_vars", None) or [getattr(self, "name", None)]
            ):
                raise KeyError(f"Cannot select {label!r}: this result no longer says which method it holds.")
        return sel(self, indexers, *args, **keywords)

    return wrapper


def _along_methods(labelled: Any, label: Any) -> Any:
    """Give back the dimension that an earlier selection took, so that its one method can be selected, and no other."""
    if labelled["method"].ndim:
        return labelled
    held = labelled["method"].item()
    if isinstance(label, str) and label != held:
        raise KeyError(f"Cannot select {label!r}: {held!r} was selected earlier. Select from the whole result.")
    return labelled.expand_dims("method")


def install() -> None:
    """Wrap `sel` of datasets and of their variables."""
    for kind in (xr.Dataset, xr.DataArray):
        kind.sel = _selecting_methods(kind.sel)  # type: ignore[method-assign]
