"""The columns that say who has a change, for loci and for regions alike."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed

from hdxr.analyses.run import Run
from hdxr.checks import check_number
from hdxr.design.model import Description
from hdxr.engine.builder import Builder
from hdxr.engine.readers import BatchLoader
from hdxr.engine.resources import Resources
from hdxr.engine.source import ChunkSource
from hdxr.engine.stretches import add_changes, add_means
from hdxr.errors import InputError
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.loci.changes import Changes, Thresholds
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.results.schema import SHARES, Variable

#: Each scale's range of typical values, and its thresholds.
_SCALES = {
    v.LOG_RATIOS: ((-0.7, 0.7), Thresholds(0.2, -0.2, 0, 0.9, -1.1)),
    v.RATIOS: ((0.7, 1.5), Thresholds(1.15, 0.87, 1, 1.87, 0.47)),
    v.COPIES: ((1.5, 5.0), Thresholds(2.5, 1.5, 2, 4.5, 0.5)),
    v.MINOR_COPIES: ((np.nan, np.nan), Thresholds(1.5, 0.5, 1)),
}

#: The middle half of the features' medians lie within this range of log2 ratios.
_WIDEST_QUARTILES = 1.5


def thresholds_for(ds: xr.Dataset, gain: float | None, loss: float | None) -> Thresholds:
    """The given thresholds, or else those of the scale that the reader recorded or that the values show."""
    for name, value in (("gain", gain), ("loss", loss)):
        if value is not None:
            check_number(name, value)
    usual = _SCALES.get(scale_of(ds), (None, Thresholds(np.nan, np.nan)))[1]
    gain, loss = usual.gain if gain is None else gain, usual.loss if loss is None else loss
    if loss > gain:
        raise InputError(
            f"A loss lies below {loss:g} and a gain above {gain:g}, so they overlap. Give loss (--loss) and gain "
            "(--gain) on the data's scale, such as -0.2 and 0.2 for log ratios."
        )
    return replace(usual, gain=float(gain), loss=float(loss))


def recorded_thresholds(thresholds: Thresholds) -> dict[str, float | None]:
    return {name: None if np.isnan(value) else value for name, value in vars(thresholds).items() if name != "neutral"}


def threshold_note(thresholds: Thresholds) -> str:
    if np.isnan(thresholds.gain + thresholds.loss):
        return (
            "The values look like neither log ratios nor copies, so they are not centred, and findings say higher or "
            "lower. To count samples beyond two thresholds, set gain (--gain) and loss (--loss)."
        )
    return f"A sample has a gain where its mean is above {thresholds.gain:g}, and a loss below {thresholds.loss:g}."


def changes_in(run: Run, sets: Sets, thresholds: Thresholds) -> Delayed:
    """Count who has gains and losses. The shares are of samples, and with subjects the means are of their summaries."""
    builder, model = run.builder, run.model
    tested = builder.finish(add_changes(builder, sets, thresholds))
    if not model.summaries:
        return tested
    loader = BatchLoader(model.samples, model.design, run.loader.missing)
    builder = Builder(ChunkSource.of(run.x.data, builder.resources), loader, builder.resources)
    return delayed(_with_means)(builder.finish(add_changes(builder, sets, thresholds)), tested)


def stretch_means(ds: xr.Dataset, sets: Sets, samples: Ints, memory_limit: str | int | None = None) -> Floats:
    """Sets x samples means of the observed values."""
    if not len(samples) or not len(sets.indices):
        return np.full((len(sets), len(samples)), np.nan)
    resources, loader = Resources.detect(memory_limit), BatchLoader(samples, Design((len(samples),)), "mean")
    builder = Builder(ChunkSource.of(v.measurements(ds).data, resources), loader, resources)
    return np.asarray(builder.finish(add_means(builder, sets)).compute())


def _with_means(shares: Changes, means: Changes) -> Changes:
    return shares._replace(means=means.means)


def share_variables(levels: Sequence[str], dim: str) -> dict[str, Variable]:
    """Declare each group's share of each kind of change. Zarr allows no slash in a name."""
    names = [re.sub(r"[/\\]", "_", level) for level in levels]
    names = [name if names.count(name) == 1 else f"{name}_{number + 1}" for number, name in enumerate(names)]
    return {
        prefix + name: Variable((dim,), float, f"share of {level} with {what}")
        for prefix, what in SHARES.items()
        for name, level in zip(names, levels, strict=True)
    }


def change_columns(groups: Description, changes: Changes) -> dict[str, Any]:
    shares = zip(share_variables(groups.levels, ""), np.hstack(changes[1:]).T, strict=True)
    return {"finding": changes.words(groups.level_names), **dict(shares)}


def scale_of(ds: xr.Dataset) -> str:
    """As the reader recorded it, or by a few runs of features, which lie in few chunks; "" if they are no copy numbers.

    Copy numbers lie on both sides of their neutral value, which fractions do not, and most features stay near it.
    """
    if v.SCALE in ds.attrs:
        return str(ds.attrs[v.SCALE])
    x = v.measurements(ds).variable
    columns = np.unique(np.add.outer(np.arange(1, 6) * x.shape[1] // 7, np.arange(min(20, x.shape[1] // 7 + 1))))
    values = np.ma.masked_invalid(x[:, columns[columns < x.shape[1]]].to_numpy().astype(float))
    if not values.count():
        return v.LOG_RATIOS
    median, typical = np.ma.median(values), np.ma.median(values, axis=0).compressed()
    scale = next((name for name, ((low, high), _) in _SCALES.items() if low <= median < high), "")
    is_fraction = values.min() >= 0 and values.max() <= 1 and 0 < median < 1
    low, high = np.quantile(typical if scale == v.LOG_RATIOS else np.log2(np.maximum(typical, 0.01)), [0.25, 0.75])
    return "" if is_fraction or high - low > _WIDEST_QUARTILES else scale
