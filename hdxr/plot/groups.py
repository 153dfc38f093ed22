"""Which samples and groups a plot of the data shows."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from hdxr.design.builder import model_of
from hdxr.design.model import Model
from hdxr.design.spec import DesignSpec
from hdxr.errors import InputError
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.results.info import ResultInfo


def chosen_model(
    ds: xr.Dataset, result: xr.Dataset | None, group: str | None, levels: Sequence[Any] | None, pairs: str | None
) -> Model:
    """The result's model. Without one, or with `group`, `levels` or `pairs`, the model that `test_sets` would fit."""
    v.measurements(ds)
    if result is not None and not isinstance(result, xr.Dataset):
        raise InputError(f"result must come from hdxr.test_sets, not be a {type(result).__name__}. Name other options.")
    if result is None or not (info := ResultInfo.of_one(result)).levels:
        return model_of(ds, DesignSpec(group or "group", levels, pairs))
    if group not in (None, info.group):  # the result's levels belong to another annotation
        return model_of(
            ds, DesignSpec(group, levels, pairs, subject=info.subject, counts=info.counts, min_count=info.min_count)
        )
    changes = {name: value for name, value in {"levels": levels, "pairs": pairs}.items() if value is not None}
    return info.rebuilt(SampleAnnotations.of(ds), **changes) if changes and not info.is_term else info.model_in(ds)
