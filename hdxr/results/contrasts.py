"""A result with a `contrast` dimension, and the result of one comparison that each of its contrasts stands for.

Selecting a contrast would lose attributes of its own, so these travel in a coordinate, as JSON.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.errors import InputError, examples

CONTRAST, STRATUM, RECORD = "contrast", "stratum", "contrast_record"
OVERALL = "qvalue_overall"


def has_contrasts(result: Any) -> bool:
    if isinstance(result, pd.DataFrame):
        return CONTRAST in result
    return isinstance(result, xr.Dataset) and CONTRAST in result.coords


def record_of(attrs: dict[Any, Any], coordinates: dict[str, Any]) -> str:
    """Write down a contrast's attributes, and those of its coordinates that other contrasts do not share."""
    listed = {name: [list(dims), np.asarray(values).tolist()] for name, (dims, values) in coordinates.items()}
    return json.dumps({"attrs": attrs, "coords": listed})


def each_comparison(result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each contrast's label and result. A result without contrasts is its own, with an empty label."""
    if not has_contrasts(result):
        yield "", result
        return
    result = result if CONTRAST in result.dims else result.expand_dims(CONTRAST)
    for place, label in enumerate(result[CONTRAST].to_numpy()):
        single = result.isel({CONTRAST: place})
        record = json.loads(single[RECORD].item()) if RECORD in single.coords else {"attrs": {}, "coords": {}}
        single = single.drop_vars([CONTRAST, STRATUM, RECORD, OVERALL], errors="ignore")
        coordinates = {name: (dims, np.array(values)) for name, (dims, values) in record["coords"].items()}
        yield str(label), single.assign_coords(coordinates).assign_attrs(record["attrs"])


def one_comparison(result: Any) -> Any:
    """Give a selected contrast the form of a result without contrasts. Anything else is passed on."""
    if not has_contrasts(result):
        return result
    if (labels := pd.unique(np.atleast_1d(result[CONTRAST].to_numpy()))).size != 1:
        first = str(labels[0]) if labels.size else ""
        how = (
            f"table[table.contrast == {first!r}]"
            if isinstance(result, pd.DataFrame)
            else f"result.sel(contrast={first!r})"
        )
        raise InputError(
            f"This takes one contrast, and the result has {labels.size}: {examples(labels)}. Select one, as in {how}."
        )
    if isinstance(result, pd.DataFrame):
        table = result.drop(columns=CONTRAST)
        table.attrs |= json.loads(table.attrs.get(RECORD, {}).get(labels[0], "{}")).get("attrs", {})
        return table
    return next(each_comparison(result))[1]
