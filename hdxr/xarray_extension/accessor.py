"""`ds.hdxr`: the analyses as methods of a dataset."""

from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any

import xarray as xr

import hdxr
from hdxr.xarray_extension import method_selection

if TYPE_CHECKING:
    from hdxr.results.summary import Summary

method_selection.install()


class _Method:
    """The function of this attribute's name, with its signature and help. It is imported when first asked for."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: "Accessor | None", owner: type) -> Callable[..., Any]:
        function: Callable[..., Any] = getattr(hdxr, self._name)
        return function if accessor is None else MethodType(function, accessor.dataset)


@xr.register_dataset_accessor("hdxr")
class Accessor:
    """Each method calls the function of its name with the dataset, or the result, as first argument.

    By itself, it shows a result's summary, warnings and best rows. A lazy result is not computed for that.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self.dataset = ds

    def __repr__(self) -> str:
        return repr(self._display())

    def _repr_html_(self) -> str:
        return self._display()._repr_html_()

    def _display(self) -> "Summary":
        from hdxr.results.summary import display

        return display(self.dataset)

    test_sets = _Method()
    test_features = _Method()
    score_sets = _Method()
    loci = _Method()
    recurrence = _Method()
    segments = _Method()
    change_points = _Method()
    backtest = _Method()
    to_anndata = _Method()
    to_dataframe = _Method()
    summary = _Method()
