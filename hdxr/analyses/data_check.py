"""Look at a sample of the features for what would make the p-values mislead."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hdxr.design.independence import Repeats, dependence_warning
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.errors import InputError, quantity
from hdxr.inference.assumptions.checks import violations
from hdxr.inference.assumptions.diagnostics import Diagnostics
from hdxr.inference.batches.set_batch import HUGE, gathered
from hdxr.inference.designs.missing import follow_groups, follow_intensity
from hdxr.inference.method import Test
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.threads import single_threaded_blas
from hdxr.labelled import variables as v
from hdxr.preprocess import scale_warning


@dataclass(frozen=True)
class DataCheck:
    """A task that gives warnings."""

    tests: Sequence[Test]
    sample_names: list[str]
    levels: list[str]
    columns: Ints
    repeats: Sequence[Repeats] = ()
    binned: bool = False  #: the features are bins of a segment table
    intensities: bool = True  #: the values may be measured ones, and not residuals, slopes or copy numbers
    gaps_unread: bool = False  #: missing="auto" knew of no gaps, since it does not read a lazy X

    def __call__(self, loader: BatchLoader, reader: Reader) -> list[str]:
        if not len(self.columns):
            return []
        values, design = gathered(reader.pieces(self.columns), loader.samples, len(self.columns))[0], loader.design
        warning = scale_warning(xr.Dataset({v.X: ((v.SAMPLE, v.FEATURE), values.T)}))
        if loader.mu is not None:
            values[:, : design.group_sizes[0]] -= np.broadcast_to(loader.mu_of(self.columns), len(values))[:, None]
        names, missing = self.sample_names, loader.missing
        seen = violations(
            values, design, self.tests, names, group_names=self.levels, missing=missing, intensities=self.intensities
        )
        with single_threaded_blas():
            dependence = dependence_warning(values, design, self.repeats)
        coverage = self.binned and self._coverage(values, loader)
        censoring = self.gaps_unread and not warning and _censoring(values.T, design.labels)
        return [text for text in (warning, dependence, coverage, censoring, *seen) if text]

    def _coverage(self, values: Floats, loader: BatchLoader) -> str | None:
        groups = [f"group {level}" for level in self.levels]
        with np.errstate(all="ignore"):
            seen = Diagnostics(values, loader.design, loader.missing, self.sample_names, groups).uneven_gaps()
        return seen and (
            f"Coverage depends on the group. {seen}. If the file lists only altered segments, read it with "
            'gaps="neutral" (--gaps neutral): as missing values, the gaps hide the difference.'
        )


def _censoring(values: Floats, groups: Ints) -> str | None:
    values = np.where(np.abs(values) < HUGE, values, np.nan)
    if not (follow_intensity(values) or follow_groups(values, groups)):
        return None
    return (
        "The gaps look like values too low to detect, but they were filled with means, since a lazy X is not read in "
        "advance. That hides features that are on or off. Give missing='censored' (--missing censored)."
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
