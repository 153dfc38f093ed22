"""Look at a sample of the features for what would make the p-values mislead."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hdxr.engine.readers import Reader, Reading
from hdxr.errors import InputError, quantity
from hdxr.inference.dangers import dangers
from hdxr.inference.method import Test
from hdxr.inference.panel import gathered
from hdxr.inference.symptoms import Symptoms
from hdxr.io.vocabulary import SUBJECT_ID, word
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.preprocess import scale_warning

_MANY_CELLS, _CELLS_A_DONOR = 100, 20
_BARCODE = re.compile("[ACGT]{12}")
_DONOR = SUBJECT_ID | {"donorid", "sampleid", "origident", "library"}


@dataclass(frozen=True)
class DataCheck:
    """A task that gives warnings."""

    tests: Sequence[Test]
    sample_names: list[str]
    levels: list[str]
    columns: Ints
    binned: bool = False  #: the features are bins of a segment table

    def __call__(self, reading: Reading, reader: Reader) -> list[str]:
        if not len(self.columns):
            return []
        values = gathered(reader.pieces(self.columns), reading.samples, len(self.columns))[0]
        doubt = scale_warning(xr.Dataset({v.X: ((v.SAMPLE, v.FEATURE), values.T)}))
        if reading.mu is not None:
            values[:, : reading.design.group_sizes[0]] -= np.broadcast_to(reading.mu_of(self.columns), len(values))[
                :, None
            ]
        seen = dangers(
            values, reading.design, self.tests, self.sample_names, group_names=self.levels, missing=reading.missing
        )
        return [text for text in (doubt, self.binned and self._coverage(values, reading), *seen) if text]

    def _coverage(self, values: Floats, reading: Reading) -> str | None:
        groups = [f"group {level}" for level in self.levels]
        with np.errstate(all="ignore"):
            seen = Symptoms(values, reading.design, reading.missing, self.sample_names, groups).uneven_gaps()
        return seen and (
            f"Coverage depends on the group. {seen}. If the file lists only altered segments, read it with "
            'gaps="neutral" (--gaps neutral): as missing values, the gaps hide the difference.'
        )


def cell_warning(ds: xr.Dataset, samples: Ints) -> str | None:
    """Say so if the compared samples look like many cells from a few donors."""
    if len(samples) < _MANY_CELLS:
        return None
    some, seen = samples[:: 1 + len(samples) // 5000], None
    if v.SAMPLE in ds.coords and 2 * sum(map(bool, map(_BARCODE.search, as_text(ds[v.SAMPLE].values[some])))) > len(
        some
    ):
        seen = "their ids are barcodes"
    for name, own in ds.coords.items():
        if own.dims == (v.SAMPLE,) and word(str(name)) in _DONOR and name != v.SAMPLE:
            count = len(set(as_text(own.to_numpy()[some])) - {""})
            seen = (
                f"they have only {quantity(count, 'value')} of {name}"
                if 0 < _CELLS_A_DONOR * count <= len(some)
                else seen
            )
    return seen and (
        f"The {len(samples):,} samples look like single cells: {seen}. Cells of one donor are no replicates, so the "
        "p-values are far too small. Sum them first, with preprocess.pseudobulk (--pseudobulk donor,condition)."
    )


def refuse_gaps(x: xr.DataArray, samples: Ints, features: Ints) -> None:
    """Raise if a compared sample lacks a value of any of the features."""
    gaps = x.isnull().isel({v.SAMPLE: samples})
    used = np.unique(features)
    if len(flawed := used[gaps.any(v.SAMPLE).to_numpy()[used]]):
        first = gaps.isel({v.FEATURE: flawed[0]})
        raise InputError(
            f"{quantity(len(flawed), 'feature has', 'features have')} missing values, "
            f"the first being {x[v.FEATURE].to_numpy()[flawed[0]]} in sample "
            f"{first[v.SAMPLE].to_numpy()[first.to_numpy()][0]}. Fill them, "
            "or choose missing='mean' or 'drop' (--missing)."
        )
