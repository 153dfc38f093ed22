"""Which groups a plot of the data compares."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from hdxr.analyses.views.ranking import recorded_groups
from hdxr.errors import InputError
from hdxr.labelled import variables as v


def chosen_groups(
    ds: xr.Dataset, result: xr.Dataset | None, group: str | None, levels: Sequence[Any] | None, pairs: str | None
) -> dict[str, Any]:
    """Take `group`, `levels` and `pairs` from the caller, else from the result, else as `test_sets` would."""
    v.measurements(ds)
    if result is not None and not isinstance(result, xr.Dataset):
        raise InputError(f"result must come from hdxr.test_sets, not be a {type(result).__name__}. Name other options.")
    recorded = recorded_groups(result)
    if group is not None and group != recorded.get("group"):
        recorded = {}  # its levels belong to another annotation
    given = {"group": group, "levels": levels, "pairs": pairs}
    return {"group": "group", **recorded, **{name: value for name, value in given.items() if value is not None}}
