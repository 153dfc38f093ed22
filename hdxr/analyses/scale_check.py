"""Warn of unlogged data in a lazy run."""

import operator

import numpy as np
import xarray as xr
from dask.task_spec import List, TaskRef

from hdxr.dataset import variables as v
from hdxr.engine.builder import Builder
from hdxr.engine.readers import Reader
from hdxr.errors import warn
from hdxr.kernels.arrays import Ints
from hdxr.preprocess import scale_warning


def with_scale_check(builder: Builder, tables: TaskRef) -> TaskRef:
    """Look for unlogged data in the first chunk when the run starts, so that building the result reads nothing."""
    columns = np.arange(builder.source.starts[1])
    check = builder.add("check-scale", _warn_of_scale, builder.reader(columns), columns)
    return builder.add("collect", operator.getitem, List(tables, check), 0)


def _warn_of_scale(reader: Reader, columns: Ints) -> None:
    if doubt := scale_warning(xr.Dataset({v.X: ((v.SAMPLE, v.FEATURE), next(reader.pieces(columns)).values)})):
        warn(doubt)
