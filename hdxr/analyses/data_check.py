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

_MOST_FEATURES, _LEAST_FEATURES, _MOST_VALUES = 2_000, 100, 2_000_000

#: In a study of more values than this, the sample is a few runs of features, so that few chunks are read for it.
_LARGE_STUDY, _RUNS = 2**25, 5


def sampled_columns(n_samples: int, n_features: int) -> Ints:
    """Features from all over a study, chosen by its shape alone."""
    count = min(n_features, _MOST_FEATURES, max(_LEAST_FEATURES, _MOST_VALUES // n_samples))
    if n_samples * n_features <= _LARGE_STUDY:
        return np.arange(count) * n_features // count
    return np.unique(np.add.outer(np.arange(_RUNS) * n_features // _RUNS, np.arange(count // _RUNS)))


@dataclass(frozen=True)
class DataCheck:
    """A task that gives warnings."""

    tests: Sequence[Test]
    sample_names: list[str]
    levels: list[str]
    columns: Ints

    def __call__(self, reading: Reading, reader: Reader) -> list[str]:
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
