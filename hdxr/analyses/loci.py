"""Find where the groups' copy number differs."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.steps import gains_and_losses as calls
from hdxr.analyses.steps.run import Run
from hdxr.analyses.steps.values import prepared
from hdxr.checks import check_share, check_whole_number
from hdxr.engine.scans import Found, add_scan
from hdxr.errors import recorded_warnings, warn
from hdxr.inference.design import Design
from hdxr.inference.loci.changes import Changes, Thresholds
from hdxr.inference.sets import Sets
from hdxr.io.genomes import Intervals, landmarks_for
from hdxr.kernels.scores.resamples import Draws
from hdxr.labelled import variables as v
from hdxr.labelled.landmarks import Landmarks
from hdxr.labelled.regions import Genome, sex_notes
from hdxr.urls import located

_MOST_RESAMPLES = 1_000_000

MEANINGS = {
    "chromosome": "the locus's chromosome",
    "start": "its first base, from 1",
    "end": "its last base",
    "band": "the bands of the peak",
    "peak_start": "the first base of the stretch where the evidence is strongest",
    "peak_end": "its last base",
    "genes": "the genes at the peak, nearest to its largest difference first; or in brackets the nearest gene",
    "difference": "at the peak: first level minus second; for more groups, the highest mean minus the lowest",
    "pvalue": "p-value, adjusted for the whole search",
    "statistic": "the score of the window that found the locus, on the scale of a chi-square",
    "size": "features from start to end",
    "extent_bands": "the bands from start to end",
    "mean_difference": "the difference from start to end",
    "within": "the narrowest locus that holds this one",
}


def loci(
    ds: xr.Dataset,
    *,
    group: str | None = "group",
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    covariates: str | Sequence[str] | None = None,
    formula: str | None = None,
    term: str | None = None,
    survival: Sequence[str] | None = None,
    subject: str | None = None,
    control: Any = None,
    genome: str | None = None,
    genes: Intervals | None = None,
    cytobands: Intervals | None = None,
    gain: float | None = None,
    loss: float | None = None,
    alpha: float = 0.05,
    resamples: int = 9999,
    seed: int = 0,
    missing: str = "mean",
    checkpoint: str | os.PathLike[str] | None = None,
    storage_options: dict[str, Any] | None = None,
    memory_limit: str | int | None = None,
) -> xr.Dataset:
    """Search the genome, at every scale from one probe to a chromosome, for where the groups differ.

    The whole search is repeated in each permutation, so the p-values need no further adjustment. The work runs on
    Dask, out of core, and at once: the number of loci is not known before.

    Args:
        ds: A dataset whose features have a `chromosome` and a `position`, such as a SEG file gives.
        group: See `test_sets`, as for `levels`, `pairs`, `covariates`, `formula`, `term`, `survival`, `subject`,
            `control`, `seed`, `missing`, `checkpoint`, `storage_options` and `memory_limit`.
        genome: "hg19" or "hg38", to name bands and protein-coding genes.
        genes: For any genome, a GTF, GFF3, BED or refFlat file, or a DataFrame of chromosome, start, end and name.
        cytobands: For any genome, a UCSC cytoband file.
        gain: A sample has a gain where its mean is above this. Default: 0.2 for log ratios, and 2.5 for copies.
        loss: It has a loss below this. Default: -0.2, or 1.5.
        alpha: Loci with a p-value up to this are listed.
        resamples: Permutations, up to 1,000,000. The smallest p-value is 1 / (resamples + 1).

    Returns:
        A dataset on `locus`, best first, with the extent (`chromosome`, `start`, `end`), the peak (`peak_start`,
        `peak_end`, `band`, `genes`), `difference`, `pvalue`, each group's share of gains and of losses, and the
        `finding` in words. A focal peak on top of a broad change has a row of its own.

    Examples:
        >>> import hdxr
        >>> found = hdxr.loci(hdxr.simulate.copy_number(), resamples=999)
        >>> sorted(zip(found.chromosome.values, found.finding.values))[-1]
        ('3', 'lost more often in case')
    """
    v.measurements(ds)  # refuses what is no dataset
    check_whole_number("resamples", resamples, 1, _MOST_RESAMPLES)
    check_whole_number("seed", seed, least=0)
    check_share("alpha", alpha)

    compared = ComparisonOptions(group, levels, pairs, covariates, formula, term, survival, subject, control=control)
    with recorded_warnings() as warned:
        places = Genome.of(ds)
        ds, comparison, _ = prepared(ds, compared)
        comparison.require_replicates()
        draws = _draws(comparison.tested_design, resamples, seed, alpha)
        landmarks, notes = landmarks_for(places, genome, genes, cytobands)
    thresholds = calls.thresholds_for(ds, gain, loss)
    ds = v.adding_notes(ds, [*notes, *_place_notes(places), calls.threshold_note(thresholds)])

    run = Run(ds, comparison, warned, missing=missing, features=lambda: places.order, memory_limit=memory_limit)
    settings = {"resamples": resamples, "seed": seed, "missing": missing}
    run.keep_in(
        checkpoint and located(checkpoint, storage_options),
        {"methods": "loci", **settings, "sets": [places.bounds, places.order]},
    )
    planned = add_scan(run.builder, places.order, places.bounds, draws, alpha)

    found = run.now(run.compute(planned))

    annotation = {"genome": genome, "genes": _file_name(genes), "cytobands": _file_name(cytobands)}
    search = {"alpha": alpha, "n_permutations": draws.count, "best_pvalue": found.best_pvalue}
    recorded = {**settings, **search, **annotation, **calls.recorded_thresholds(thresholds)}
    return run.record(_labelled(run, found, places, landmarks, thresholds), recorded)


def _draws(design: Design, resamples: int, seed: int, alpha: float) -> Draws:
    draws = Draws(design.arrangements, int(resamples), int(seed))
    if (smallest := (design.symmetries if draws.exhaustive else 1) / (draws.count + 1)) > alpha:
        remedy = "More samples are needed" if draws.exhaustive else "Raise resamples (--resamples)"
        warn(
            f"With {draws.count + 1:,} arrangements of the samples the smallest p-value is {min(smallest, 1):.3g}, so "
            f"no locus can be significant at {alpha:g}. {remedy}."
        )
    return draws


def _place_notes(places: Genome) -> list[str]:
    total, notes = places.ds.sizes[v.FEATURE], sex_notes(places.chromosomes_at(places.bounds[:-1]))
    if lacking := total - len(places.order):
        notes.append(f"{lacking:,} of {total:,} features have no place, and were left out.")
    return notes


def _file_name(source: Intervals | None) -> str | None:
    if source is None:
        return None
    return Path(source).name if isinstance(source, str | os.PathLike) else "a table"


def _labelled(run: Run, found: Found, places: Genome, landmarks: Landmarks, thresholds: Thresholds) -> xr.Dataset:
    first, last, peak_first, peak_last, summit = found.events.T
    chromosomes = places.chromosomes_at(first)
    (start, end), peak = places.span(first, last), places.span(peak_first, peak_last)
    stretches = places.members(np.r_[peak_first, first], np.r_[peak_last, last])
    changes = calls.changes_in(run, Sets.of_sizes(*stretches), thresholds).compute()
    at_peak, overall = (Changes(*(np.split(values, 2)[half] for values in changes)) for half in (0, 1))
    names = np.array([f"{c}:{s}-{e}" for c, s, e in zip(chromosomes, start, end, strict=True)], dtype=object)
    holds = (first[:, None] >= first) & (last[:, None] <= last) & ((last - first)[:, None] < last - first)
    holders = [names[own][(last - first)[own].argmin()] if own.any() else "" for own in holds]
    comparison = run.comparison
    values = {
        "chromosome": chromosomes,
        "start": start,
        "end": end,
        "band": landmarks.bands_of(chromosomes, *peak),
        "peak_start": peak[0],
        "peak_end": peak[1],
        "genes": landmarks.genes_of(chromosomes, *places.reach(chromosomes, *peak), places.positions[summit]),
        "difference": at_peak.differences,
        "pvalue": found.pvalues,
        **calls.change_columns(comparison.arguments["group"], comparison.levels, at_peak),
        "statistic": found.scores,
        "size": last - first,
        "extent_bands": landmarks.bands_of(chromosomes, start, end),
        "mean_difference": overall.differences,
        "within": np.array(holders, dtype=object),
    }
    meanings = MEANINGS | calls.change_meanings(comparison.levels)
    return xr.Dataset(
        {name: (v.LOCUS, own, {"long_name": meanings[name]}) for name, own in values.items()}, {v.LOCUS: names}
    )
