"""Which groups a plot of the data compares."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.errors import InputError
from hdxr.labelled import variables as v


def chosen_groups(
    ds: xr.Dataset, result: xr.Dataset | None, group: str | None, levels: Sequence[Any] | None, pairs: str | None
) -> ComparisonOptions:
    """Take `group`, `levels` and `pairs` from the caller, else from the result, else as `test_sets` would."""
    v.measurements(ds)
    if result is not None and not isinstance(result, xr.Dataset):
        raise InputError(f"result must come from hdxr.test_sets, not be a {type(result).__name__}. Name other options.")
    recorded = ComparisonOptions.recorded_in(result, ds) or ComparisonOptions()
    if group is not None and group != recorded.group:
        recorded = ComparisonOptions(
            subject=recorded.subject, counts=recorded.counts
        )  # its levels belong to another annotation
    given: dict[str, Any] = {"group": group, "levels": levels, "pairs": pairs}
    return replace(recorded, **{name: value for name, value in given.items() if value is not None})
