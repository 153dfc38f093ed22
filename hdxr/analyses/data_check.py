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
from hdxr.kernels.arrays import Ints
from hdxr.preprocess import scale_warning


@dataclass(frozen=True)
class DataCheck:
    """A task that gives warnings."""

    tests: Sequence[Test]
    sample_names: list[str]
    levels: list[str]
    columns: Ints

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
        return [doubt, *seen] if doubt else seen
