"""`ds.hdxr`: the analyses as methods of a dataset."""

from typing import Any

import pandas as pd
import xarray as xr

import hdxr
from hdxr import method_selection

method_selection.install()


@xr.register_dataset_accessor("hdxr")
class Accessor:
    """Each method calls the function of its name with the dataset, or the result, as first argument."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def test_sets(self, *args: Any, **options: Any) -> xr.Dataset:
        """See `hdxr.test_sets`."""
        return hdxr.test_sets(self._ds, *args, **options)

    def test_features(self, **options: Any) -> xr.Dataset:
        """See `hdxr.test_features`."""
        return hdxr.test_features(self._ds, **options)

    def score_sets(self, **options: Any) -> xr.Dataset:
        """See `hdxr.score_sets`."""
        return hdxr.score_sets(self._ds, **options)

    def loci(self, **options: Any) -> xr.Dataset:
        """See `hdxr.loci`."""
        return hdxr.loci(self._ds, **options)

    def recurrence(self, **options: Any) -> xr.Dataset:
        """See `hdxr.recurrence`."""
        return hdxr.recurrence(self._ds, **options)

    def segments(self, *args: Any, **options: Any) -> xr.Dataset:
        """See `hdxr.segments`."""
        return hdxr.segments(self._ds, *args, **options)

    def change_points(self, *args: Any, **options: Any) -> xr.Dataset:
        """See `hdxr.change_points`."""
        return hdxr.change_points(self._ds, *args, **options)

    def backtest(self, *args: Any, **options: Any) -> xr.Dataset:
        """See `hdxr.backtest`."""
        return hdxr.backtest(self._ds, *args, **options)

    def to_dataframe(self) -> pd.DataFrame:
        """See `hdxr.to_dataframe`."""
        return hdxr.to_dataframe(self._ds)

    def summary(self, top: int = 10) -> Any:
        """See `hdxr.summary`."""
        return hdxr.summary(self._ds, top)
