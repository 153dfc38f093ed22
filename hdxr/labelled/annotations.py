"""The samples' annotations without their measurements: all that a design is built from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hdxr.errors import examples, quantity
from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text


@dataclass(frozen=True, eq=False)
class SampleAnnotations:
    """Some samples of a dataset, in any order. `samples["age"]` gives one annotation, or says which there are."""

    _table: xr.Dataset
    rows: Ints  #: where the samples are in the dataset

    @classmethod
    def of(cls, ds: xr.Dataset) -> "SampleAnnotations":
        columns = {name: column.compute() for name, column in ds.variables.items() if column.dims == (v.SAMPLE,)}
        table = xr.Dataset(columns).assign_coords({v.SAMPLE: ds[v.SAMPLE].to_numpy()})
        return cls(table.assign_attrs(ds.attrs), np.arange(ds.sizes[v.SAMPLE]))

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return v.annotation_name(self._table, name) is not None

    def __getitem__(self, name: str) -> NDArray[Any]:
        return v.sample_annotation(self._table, name).to_numpy()[self.rows]

    def text(self, name: str) -> NDArray[np.object_]:
        """An annotation as labels. A missing one is ""."""
        return as_text(self[name])

    @property
    def ids(self) -> NDArray[np.object_]:
        return self.text(v.SAMPLE)

    @property
    def names(self) -> list[str]:
        """The names of the annotations."""
        return [str(name) for name in self._table.variables if name != v.SAMPLE]

    @property
    def surrogates(self) -> list[str]:
        """The names of the annotations that are surrogate variables."""
        return list(self._table.attrs.get(v.SURROGATE_VARIABLES, []))

    def take(self, which: Any) -> "SampleAnnotations":
        """Select by a mask, or by places among these samples."""
        return replace(self, rows=self.rows[which])

    def left_out(self, which: Any, reason: str) -> str:
        """The sentence that says which samples are not used, and why."""
        ids = self.ids[which]
        return f"Left out {quantity(len(ids), 'sample')} {reason}: {examples(ids)}."

    def missing_hint(self, name: str) -> str:
        """A sentence to add where a level seems to be lacking, if some samples have no value."""
        if not (count := int((self.text(name) == "").sum())):
            return ""
        return (
            f" {quantity(count, 'sample has', 'samples have')} no {name}. If the file calls their level NA or null, "
            "that was read as missing: keep it with na_is_label=True (--na-is-label)."
        )
