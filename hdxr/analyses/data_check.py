"""Look at a sample of the features for what would make the p-values mislead."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hdxr.dataset import variables as v
from hdxr.engine.readers import Reader, Reading
from hdxr.inference.dangers import dangers
from hdxr.inference.method import Test
from hdxr.inference.panel import gathered
from hdxr.inference.symptoms import Symptoms
from hdxr.kernels.arrays import Floats, Ints
from hdxr.preprocess import scale_warning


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
