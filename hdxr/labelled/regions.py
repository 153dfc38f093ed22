"""Make the sets of a dataset from stretches of its chromosomes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v
from hdxr.labelled.genome import (
    N_AUTOSOMES,
    SEX_CHROMOSOMES,
    as_named_in,
    chromosome_codes,
    chromosomes_of,
    sex_numbers_after,
)
from hdxr.labelled.labels import as_text
from hdxr.labelled.membership import with_sets

ARM = "arm"

#: A probe speaks for no gene farther away than this, in base pairs.
_MOST_REACH, _FAR = 500_000, 2**62


@dataclass(frozen=True)
class Genome:
    """The features that have a place, in positional order."""

    ds: xr.Dataset
    order: Ints  #: their columns in the dataset
    positions: Ints
    codes: Ints  #: their chromosomes, as places in `chromosomes`
    chromosomes: list[str]

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Genome":
        if lacking := [
            name for name in (v.CHROMOSOME, v.POSITION) if name not in ds.variables or ds[name].dims != (v.FEATURE,)
        ]:
            raise InputError(
                f"Regions need each feature's {' and '.join(lacking)}. Give the matrix columns named chromosome and "
                "position, or read a SEG file."
            )
        codes, chromosomes = chromosomes_of(ds)
        positions = ds[v.POSITION].to_numpy()
        if positions.dtype.kind not in "fiu":
            raise InputError(f"Positions must be numbers, not {examples(positions, 3)}. Give them in base pairs.")
        order = np.flatnonzero((codes >= 0) & (positions >= 0))
        if not len(order):
            raise InputError("No feature has both a chromosome and a position. Check those two columns.")
        keys = codes[order].astype(np.int64) << 40 | positions[order].astype(np.int64)
        order = order[np.argsort(keys, kind="stable")]
        return cls(ds, order, positions[order].astype(np.int64), codes[order], chromosomes)

    @property
    def bounds(self) -> Ints:
        """Where each chromosome that has features starts, and where the last ends."""
        return _run_bounds(self.codes)

    def on(self, chromosome: str) -> Ints:
        """The places on one chromosome."""
        return np.flatnonzero(np.isin(self.chromosomes, chromosome)[self.codes])

    def named(self, chromosomes: Any) -> NDArray[np.object_]:
        """Spell the chromosomes of a side file, whose numbers mean what they do in the data."""
        names = as_named_in(chromosomes, self.chromosomes)
        read = sex_numbers_after(self.ds.attrs[N_AUTOSOMES]) if N_AUTOSOMES in self.ds.attrs else {}
        return np.array([read.get(name, name) for name in names], dtype=object) if read else names

    def by_chromosome(self) -> xr.Dataset:
        return self.cut_at(self.bounds, [self.chromosomes[code] for code in self.codes[self.bounds[:-1]]])

    def by_window(self, width: int) -> xr.Dataset:
        """Windows 1 to width, width + 1 to 2 width, ... Those without features are left out."""
        window = np.maximum(self.positions - 1, 0) // width
        bounds = _run_bounds(self.codes.astype(np.int64) << 40 | window)
        start = window[bounds[:-1]] * width + 1
        return self._with_regions(bounds[:-1], bounds[1:], self.chromosomes_at(bounds[:-1]), start, start + width - 1)

    def by_arm(self) -> xr.Dataset:
        """Arms from the features' `arm` annotation, which may read "p" or "1p"."""
        if ARM not in self.ds.variables or self.ds[ARM].dims != (v.FEATURE,):
            raise InputError("Arms need a genome (--genome), a cytoband file (--cytobands) or a column named arm.")
        arms = pd.Series(as_text(self.ds[ARM])[self.order]).str.lower().str.extract(r"([pq])", expand=False)
        known = np.flatnonzero(arms.notna())
        if not len(known):
            raise InputError(f"The arm column must say p or q, not {examples(self.ds[ARM].to_numpy(), 3)}.")
        keys = 2 * self.codes[known] + (arms.iloc[known] == "q").to_numpy()
        kept, keys = known[np.argsort(keys, kind="stable")], np.sort(keys)
        genome = Genome(self.ds, self.order[kept], self.positions[kept], self.codes[kept], self.chromosomes)
        bounds = _run_bounds(keys)
        return genome.cut_at(bounds, [self.chromosomes[key // 2] + "pq"[key % 2] for key in keys[bounds[:-1]]])

    def by_cytobands(self, bands: pd.DataFrame) -> xr.Dataset:
        """Arms from a table of chromosome, start, end and band."""
        bands = bands.assign(chromosome=as_named_in(bands["chromosome"], self.chromosomes), arm=bands["band"].str[:1])
        arms = (
            bands[bands["arm"].isin(["p", "q"])]
            .groupby(["chromosome", "arm"])
            .agg({"start": "min", "end": "max"})
            .reset_index()
        )
        if arms["chromosome"].isin(self.chromosomes).any():
            arms = arms[arms["chromosome"].isin(self.chromosomes)]
            arms = arms.iloc[np.argsort(chromosome_codes(arms["chromosome"], False)[0], kind="stable")]
        return self.by_intervals(arms.assign(name=arms["chromosome"] + arms["arm"]))

    def by_intervals(self, regions: pd.DataFrame) -> xr.Dataset:
        """Regions from a table of chromosome, start, end (1-based, closed) and perhaps name. They may overlap.

        A region has the features whose positions it holds. One too short for two bins has those that it overlaps.
        """
        first, last = self._between(regions, self.positions, self.positions)
        if self.binned:
            first, last = np.where(last - first < 2, self.overlapping(regions), (first, last))
        chromosomes = self.named(regions["chromosome"])
        start, end = (regions[name].to_numpy(dtype=np.int64) for name in ("start", "end"))
        return self._with_regions(first, last, chromosomes, start, end, regions.get("name"))

    def overlapping(self, regions: pd.DataFrame) -> tuple[Ints, Ints]:
        """The places from which, and up to which, the features overlap each region."""
        everywhere = np.arange(len(self.order))
        return self._between(regions, *self.span(everywhere, everywhere + 1))

    def _between(self, regions: pd.DataFrame, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
        if lacking := {"chromosome", "start", "end"} - set(regions.columns):
            raise InputError(f"The table of regions lacks the columns {examples(sorted(lacking))}. Add them.")
        chromosomes = self.named(regions["chromosome"])
        codes = pd.Index(self.chromosomes).get_indexer(chromosomes).astype(np.int64)
        if (codes < 0).all():
            raise InputError(
                f"The regions lie on {examples(dict.fromkeys(chromosomes))} and the features on "
                f"{examples(self.chromosomes)}. Name the chromosomes alike."
            )
        start, end = (regions[name].to_numpy(dtype=np.int64) for name in ("start", "end"))
        origins = self.codes.astype(np.int64) << 40
        first = np.searchsorted(origins + ends, (codes << 40) + np.maximum(start, 0))
        return first, np.maximum(first, np.searchsorted(origins + starts, (codes << 40) + end, side="right"))

    def arms(self, bands: pd.DataFrame | None) -> tuple[Ints, list[str]]:
        """Where each arm starts and the last ends, and their names. Without bands or an `arm`, whole chromosomes."""
        names = self.chromosomes_at(np.arange(len(self.order)))
        if bands is not None:
            long_arms = bands[bands["band"].str.startswith("q")]
            starts = long_arms.groupby(as_named_in(long_arms["chromosome"], self.chromosomes))["start"].min()
            centromeres = starts.reindex(self.chromosomes).to_numpy(dtype=float)[self.codes]
            names = names + np.where(np.isnan(centromeres), "", np.where(self.positions < centromeres, "p", "q"))
        elif ARM in self.ds.variables and self.ds[ARM].dims == (v.FEATURE,):
            arms = pd.Series(as_text(self.ds[ARM])[self.order]).str.lower().str.extract("([pq])", expand=False)
            names = names + np.where((arms == "q").groupby(self.codes).cummax(), "q", "p")
        bounds = _run_bounds(pd.factorize(names)[0])
        return bounds, list(names[bounds[:-1]])

    def cut_at(self, bounds: Ints, names: Any = None) -> xr.Dataset:
        """Regions between places in `order`, each reaching from its first feature to its last."""
        first, last = bounds[:-1], bounds[1:]
        return self._with_regions(first, last, self.chromosomes_at(first), *self.span(first, last), names)

    @property
    def binned(self) -> bool:
        return "bin_start" in self.ds.variables and "bin_end" in self.ds.variables

    def span(self, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        """The first and last base of the features from each place `first` up to `last`."""
        start = self.ds["bin_start"].to_numpy()[self.order[first]] if self.binned else self.positions[first]
        end = self.ds["bin_end"].to_numpy()[self.order[last - 1]] if self.binned else self.positions[last - 1]
        return np.maximum(start, 1), np.maximum(end, 1)

    def reach(self, chromosomes: Any, start: Ints, end: Ints) -> tuple[Ints, Ints]:
        """Widen stretches that end at a probe halfway to the next, since the change may end anywhere between."""
        if self.binned:
            return start, end
        keys = np.r_[-_FAR, self.codes.astype(np.int64) << 40 | self.positions, _FAR]
        origin = pd.Index(self.chromosomes).get_indexer(chromosomes).astype(np.int64) << 40
        widened = []
        for edge, side, step in ((start, "left", -1), (end, "right", 0)):
            beyond = np.searchsorted(keys, origin + edge, side=side) + step  # type: ignore[call-overload]
            half = (keys[beyond] - origin - edge) // 2
            at_probe = keys[beyond + (1 if step else -1)] == origin + edge
            widened.append(edge + at_probe * np.clip(half, -_MOST_REACH, _MOST_REACH))
        return widened[0], widened[1]

    def members(self, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        """The sizes of the stretches from each place `first` up to `last`, and their columns one after another."""
        sizes = last - first
        return sizes, self.order[np.repeat(last - np.cumsum(sizes), sizes) + np.arange(sizes.sum())]

    def chromosomes_at(self, places: Ints) -> NDArray[np.object_]:
        return np.array(self.chromosomes, dtype=object)[self.codes[places]]

    def _with_regions(
        self, first: Ints, last: Ints, chromosomes: Any, start: Ints, end: Ints, names: Any = None
    ) -> xr.Dataset:
        ds, (sizes, indices) = self.ds, self.members(first, last)
        indptr = np.r_[0, np.cumsum(sizes)]
        members = sparse.csr_array(
            (np.ones(len(indices), dtype=bool), indices, indptr), (len(sizes), ds.sizes[v.FEATURE])
        )
        places = [f"{c}:{s}-{e}" for c, s, e in zip(chromosomes, start.tolist(), end.tolist(), strict=True)]
        labels = pd.Series(
            places if names is None else [name or place for name, place in zip(as_text(names), places, strict=True)]
        )
        repeat = labels.groupby(labels).cumcount()
        labels = labels.where(repeat == 0, labels + "#" + (repeat + 1).astype(str))
        ds = with_sets(
            ds, labels.to_numpy(), members, {v.SET_CHROMOSOME: chromosomes, v.SET_START: start, v.SET_END: end}
        )
        covered = np.zeros(ds.sizes[v.FEATURE], dtype=bool)
        covered[indices] = True
        if outside := np.count_nonzero(~covered):
            ds = v.with_note(ds, f"{outside:,} of {len(covered):,} features have no place or lie in no region.")
        return v.adding_notes(ds, sex_notes(chromosomes[sizes > 0]))


def sex_notes(chromosomes: Any) -> list[str]:
    """Say so if these chromosomes include X or Y."""
    sex = ", ".join(name for name in SEX_CHROMOSOMES if name in set(chromosomes))
    return [f"Sex chromosomes are included ({sex}): groups that differ in sex will differ there."] if sex else []


def _run_bounds(keys: Ints) -> Ints:
    return np.r_[0, 1 + np.flatnonzero(np.diff(keys)), len(keys)]


def stretches(bounds: Ints, most: int) -> list[list[int]]:
    """Cut each run between `bounds` into equal stretches of at most `most`; list each run's stretch lengths."""
    return [np.diff(np.linspace(a, b, 1 + -(-(b - a) // most)).astype(int)).tolist() for a, b in pairwise(bounds)]
