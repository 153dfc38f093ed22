"""Lay each sample's segments onto bins that all samples share."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdxr.errors import examples, quantity
from hdxr.io import limits
from hdxr.io.labels.feature_annotations import noted_sex_numbers
from hdxr.io.matrix.collector import Collector, append_bytes, new_scratch_file
from hdxr.io.matrix.record import Matrix
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.labelled import variables as v
from hdxr.labelled.genome import chromosome_codes, chromosome_names, numbering

SEGMENT = np.dtype([("sample", "i4"), ("chromosome", "i4"), ("start", "i8"), ("end", "i8"), ("value", "f8")])

#: A whole profile covers this share of the bins.
_WHOLE = 0.9


class Profiles:
    """Segments that arrive in any order and are fetched by sample. With a `scratch` folder they wait on disk."""

    def __init__(self, scratch: Path | None, notes: Notes) -> None:
        self.notes = notes
        self.chromosome_ends: dict[int, int] = {}
        self._path = None if scratch is None else new_scratch_file(scratch, notes)
        self._held = bytearray()
        self._runs: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._count = 0
        self._least, self._some = np.inf, np.empty(0)

    def add(self, block: NDArray[Any]) -> None:
        """Take some more segments."""
        block = block[np.argsort(block["sample"], kind="stable")]
        for sample, first, count in zip(*np.unique(block["sample"], True, return_counts=True), strict=True):
            self._runs[int(sample)].append(((self._count + int(first)) * SEGMENT.itemsize, int(count)))
        self._count += len(block)
        self._least = min(self._least, block["value"].min())
        self._some = np.r_[self._some, block["value"]][:: 1 + (len(self._some) + len(block)) // 200_000]
        ends = np.zeros(block["chromosome"].max() + 1, dtype=np.int64)
        np.maximum.at(ends, block["chromosome"], block["end"])
        for code, end in enumerate(ends.tolist()):
            self.chromosome_ends[code] = max(end, self.chromosome_ends.get(code, 0))
        if self._path is None:
            self._held += block.tobytes()
        else:
            append_bytes(self._path, block, self.notes)

    def scale(self, named: str | None) -> str | None:
        """What the values are. Without a loss among them, a name is in doubt: copies pass for segment means too."""
        if named in (v.COPIES, v.MINOR_COPIES) or self._least < 0:
            return named or v.LOG_RATIOS
        if (median := np.median(self._some)) < 0.7:  # fractions, such as of methylation, have no loss and no zero
            return None if median > 0 and self._some.max() <= 1 else named
        return v.COPIES if np.mean(self._some == np.rint(self._some)) > 0.5 else None

    def seldom_near(self, value: float) -> bool:
        """Whether under a tenth of the segments have about this value, and there are enough to tell."""
        return bool(10 * (1 + np.count_nonzero(np.abs(self._some - value) < 0.1)) <= len(self._some))

    def of(self, sample: int) -> NDArray[Any]:
        """Return one sample's segments by chromosome and start."""
        runs = [
            np.fromfile(self._path, SEGMENT, count, offset=offset)
            if self._path
            else np.frombuffer(self._held, SEGMENT, count, offset)
            for offset, count in self._runs[sample]
        ]
        segments = np.concatenate([np.empty(0, SEGMENT), *runs])
        return segments[np.lexsort((segments["start"], segments["chromosome"]))]


def lay_onto_bins(
    profiles: Profiles,
    samples: NDArray[Any],
    chromosomes: list[str],
    scale: str | None,
    options: ReadOptions,
    scratch: Path | None,
) -> Matrix:
    """Give each bin the length-weighted mean of the segments on it. Keep the bins that half the samples have."""
    notes, bin_size, neutral = profiles.notes, int(options.bin_size), v.NEUTRAL.get(scale or "", 0.0)
    names = _renamed(profiles, len(samples), chromosomes, options)
    genome = _Genome(names, profiles.chromosome_ends, bin_size, neutral if options.gaps == "neutral" else None, notes)
    n_covering = np.zeros(genome.n_bins, dtype=np.int32)
    overlapping = []
    for code, sample in enumerate(samples):
        segments = profiles.of(code)
        n_covering += ~np.isnan(genome.means(segments))
        if _overlap(segments):
            overlapping.append(sample)
    kept, remedy = np.flatnonzero(2 * n_covering >= len(samples)), flag("gaps", "neutral")
    if not len(kept):
        raise notes.error(
            f"no stretch of the genome is covered in half of the samples. Give whole profiles, or if only the altered "
            f"segments are listed, set {remedy}."
        )
    coverage = n_covering[n_covering > 0].mean() / len(samples)
    if options.gaps is None and coverage < _WHOLE and profiles.seldom_near(neutral):
        notes.add(
            f"a sample covers only {coverage:.0%} of the bins, and few segments are neutral, as if only the altered "
            f"ones were listed. The gaps count as missing, which hides those changes. If so, set {remedy}.",
            warning=True,
        )
    if options.gaps == "neutral":
        notes.add(f"what a sample's segments do not cover counts as {neutral:g}.", warning=scale is None)
    if scratch is None:
        limits.check_fits_in_memory(notes.name, 8 * len(kept) * len(samples))
    collector = Collector(scratch, notes, features_in_rows=False)
    for code in range(len(samples)):
        collector.add(genome.means(profiles.of(code))[np.newaxis, kept])

    rare, uncovered = np.count_nonzero(n_covering) - len(kept), 1 - n_covering[kept].mean() / len(samples)
    dropped = f" Dropped {quantity(rare, 'bin')} that most samples lack." if rare else ""
    notes.add(
        f"laid the segments onto {len(kept):,} bins of {bin_size:,} bp, each the length-weighted mean of the rows "
        f"covering it.{dropped} {uncovered:.2%} of the values are uncovered, and missing."
    )
    if overlapping:
        these = quantity(len(overlapping), "sample")
        notes.add(
            f"rows overlap in {these} ({examples(overlapping)}), and are averaged there. "
            "If they come from different arrays, give each array its own id.",
            warning=True,
        )
    chromosome, start = genome.places(kept)
    end = start + bin_size - 1
    ids = np.array([f"{c}:{s}-{e}" for c, s, e in zip(chromosome, start, end, strict=True)], dtype=object)
    place = [(v.CHROMOSOME, chromosome), (v.POSITION, (start + end) // 2), ("bin_start", start), ("bin_end", end)]
    attrs = {**({v.SCALE: scale} if scale else {}), **numbering(names)}
    return Matrix(collector.finish(), samples, ids, notes, feature_columns=place, attrs=attrs)


def _renamed(profiles: Profiles, n_samples: int, chromosomes: list[str], options: ReadOptions) -> list[str]:
    """Read 23 and 24 as X and Y, if they are. Samples from two sources may spell X in two ways."""
    sizes = {name: profiles.chromosome_ends[code] for code, name in enumerate(chromosomes)}
    for pair in (["23", "X"], ["24", "Y"]):
        if set(pair) <= set(sizes):
            codes = [chromosomes.index(name) for name in pair]
            if not any(np.isin(codes, profiles.of(sample)["chromosome"]).all() for sample in range(n_samples)):
                del sizes[pair[1]]
    return list(chromosome_names(chromosomes, noted_sex_numbers(sizes, options.sex_numbers, profiles.notes)))


def _overlap(segments: NDArray[Any]) -> bool:
    """Sharing a single base, as rows from half-open tools do, is not worth a warning."""
    earlier, later = segments[:-1], segments[1:]
    return bool(np.any((earlier["chromosome"] == later["chromosome"]) & (later["start"] < earlier["end"])))


class _Genome:
    """Bins numbered through the chromosomes in genome order."""

    def __init__(self, names: list[str], ends: dict[int, int], bin_size: int, gap: float | None, notes: Notes) -> None:
        """`gap` is the value of what no segment covers."""
        self._bin_size, self._gap, self._notes = bin_size, gap, notes
        ranks, ordered = chromosome_codes(names, False)
        counts = np.zeros(len(ordered), dtype=np.int64)
        np.maximum.at(counts, ranks, [-(-ends[code] // bin_size) for code in range(len(names))])
        self.n_bins = int(counts.sum())
        self._check_count(self.n_bins, limits.BINS)
        self._names = np.array(ordered, dtype=object)
        self._first_bins = np.cumsum(counts) - counts
        self._first_bin_by_code = self._first_bins[ranks]

    def means(self, segments: NDArray[Any]) -> NDArray[np.float64]:
        """Cut one sample's segments at the bins' edges, and average the pieces in each bin."""
        size = self._bin_size
        origin = self._first_bin_by_code[segments["chromosome"]] * size
        start, stop = origin + segments["start"] - 1, origin + segments["end"]
        first = start // size
        counts = (stop - 1) // size - first + 1
        self._check_count(int(counts.sum()), 2 * limits.BINS)
        row = np.repeat(np.arange(len(segments)), counts)
        bins = np.arange(len(row)) + (first - (np.cumsum(counts) - counts))[row]
        length = np.minimum(stop[row], (bins + 1) * size) - np.maximum(start[row], bins * size)
        covered = np.bincount(bins, length, self.n_bins)
        # Dividing first gives a bin within one segment that segment's value exactly.
        means = np.bincount(bins, length / covered[bins] * segments["value"][row], self.n_bins)
        if self._gap is not None:
            return np.where(covered < size, self._gap + (means - self._gap) * covered / size, means)
        return np.where(covered > 0, means, np.nan)

    def places(self, bins: NDArray[np.intp]) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """Return the chromosome and first base of some bins."""
        chromosome = np.searchsorted(self._first_bins, bins, side="right") - 1
        return self._names[chromosome], (bins - self._first_bins[chromosome]) * self._bin_size + 1

    def _check_count(self, count: int, limit: int) -> None:
        if count > limit:
            raise self._notes.error(
                f"the segments span {count:,} bins of {self._bin_size:,} bp, over the limit of {limit:,}. "
                f"Check the positions, or raise {flag('bin_size')}."
            )
