"""Each sample's own neutral value: its ploidy, and half of that on a man's X and Y."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.labelled.regions import Genome

_SEX = re.compile(r"(?i)(.*[._ ])?(sex|gender)")
_MALE, _FEMALE = ("m", "male", "man", "xy"), ("f", "female", "w", "woman", "xx")

#: As ratios to a sample's baseline: one copy of X, and the least that shows a Y.
_SINGLE_X, _LEAST_Y = (0.3, 0.62), 0.2

#: Where nothing else tells the sexes apart, one X in fewer samples than this is a loss.
_LEAST_MEN = 0.2

#: If the men's ratio is above this, the caller has compared them with men already.
_ALLOWED_FOR = 0.85

#: Men have two copies of the ends of X, which lie within so many bases.
_PSEUDOAUTOSOMAL = 3_500_000

_MOST_FEATURES = 100


class Baselines(NamedTuple):
    """Ratios to the neutral value. Values are divided by them, or on the log scale lose their logarithms."""

    is_log: bool
    of_samples: Floats
    men: Mask
    single: Ints  #: the columns of which men have fewer copies
    of_men: Floats  #: in those columns

    def removed(self, values: Floats, rows: slice, columns: Ints, dtype: type) -> Floats:
        remove, scaled = (np.subtract, np.log2) if self.is_log else (np.divide, np.asarray)
        values = remove(values, scaled(self.of_samples[rows, None]).astype(dtype), dtype=dtype)
        is_single = np.isin(columns, self.single)
        cells, of_men = np.ix_(self.men[rows], is_single), self.of_men[np.searchsorted(self.single, columns[is_single])]
        values[cells] = remove(values[cells], scaled(of_men))
        return values


def sex_features(places: Genome) -> list[Ints]:
    """The columns that show who is a man: some of X, some of Y, and the ends of X."""
    on_x, on_y = (places.on(name) for name in ("X", "Y"))
    positions = places.positions[on_x]
    at_end = (positions < _PSEUDOAUTOSOMAL) | (positions > positions.max(initial=0) - _PSEUDOAUTOSOMAL)
    spaced = (rows[:: 1 + len(rows) // _MOST_FEATURES] for rows in (on_x[~at_end], on_y))
    return [places.order[rows] for rows in (*spaced, on_x[at_end])]


def sex_annotations(ds: xr.Dataset) -> list[str]:
    return [str(name) for name, its in ds.variables.items() if its.dims == (v.SAMPLE,) and _SEX.fullmatch(str(name))]


def find_baselines(places: Genome, scale: str, autosomes: Floats, sexed: list[Floats]) -> tuple[Baselines, list[str]]:
    """From the samples' values on the autosomes and at `sex_features`. The sentences say what is done."""

    def as_ratios(values: Floats) -> Floats:
        return np.exp2(values.clip(-30, 30)) if scale == v.LOG_RATIOS else values / v.NEUTRAL[scale]

    own = as_ratios(_medians(autosomes, 1))
    own[~(own > 0)] = 1
    on_x, on_y, ends = (as_ratios(values) / own[:, None] for values in sexed)
    x, y = _medians(on_x, 1), _medians(on_y, 1)
    (men, evidence), of_men = _men(places.ds, x, y, scale), np.ones(places.ds.sizes[v.FEATURE])
    for name, ratios in (("X", x), ("Y", y)):
        if _LEAST_Y < (usual := float(_medians(ratios[men], 0))) < _ALLOWED_FOR:
            of_men[places.order[places.on(name)]] = 0.5 if scale == v.COPIES else usual
    at_ends = sex_features(places)[2]
    of_men[at_ends] = np.fmin(np.fmax(_medians(ends[men], 0), of_men[at_ends]), 1)

    how = "moved" if scale == v.LOG_RATIOS else "scaled"
    steps = [f"Each sample's median over the autosomes was {how} to {v.NEUTRAL[scale]:g}."]
    if len(single := np.flatnonzero(of_men < 1)):
        steps.append(f"In the males ({men.sum():,}, {evidence}), one copy of a sex chromosome counts as neutral.")
    return Baselines(scale == v.LOG_RATIOS, own, men, single, of_men[single]), steps


def _men(ds: xr.Dataset, x: Floats, y: Floats, scale: str) -> tuple[Mask, str]:
    """By an annotation; for the samples that it leaves open, by their ratios on X and Y."""
    single = (_SINGLE_X[0] < x) & (x < _SINGLE_X[1])
    seem = np.where(
        np.isnan(y), single & (single.mean() >= _LEAST_MEN), (y > _LEAST_Y) & (single | (scale == v.COPIES))
    )
    for name in sex_annotations(ds):
        sexes = np.char.lower(as_text(ds[name]).astype(str))
        if (known := np.isin(sexes, _MALE + _FEMALE)).any():
            return np.where(known, np.isin(sexes, _MALE), seem), f"by the annotation {name}"
    return seem, "by their own values, for want of an annotation named sex"


def _medians(values: Floats, axis: int) -> Floats:
    """NaN where there is no value."""
    if not values.shape[axis]:
        return np.full(np.delete(values.shape, axis), np.nan)
    return np.asarray(np.ma.filled(np.ma.median(np.ma.masked_invalid(values), axis=axis), np.nan))
