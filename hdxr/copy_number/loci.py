"""Find where the groups' copy number differs."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hdxr.analyses.run import Run
from hdxr.checks import check_share, check_whole_number
from hdxr.choices import MissingPolicy
from hdxr.copy_number import calls
from hdxr.copy_number.artefacts import flags_of, in_normals, profile_warnings
from hdxr.copy_number.naming import GeneList, file_name, marked_genes, peak_names
from hdxr.copy_number.profiles import centre_and_clip, excluding, on_genome, recorded_preparation, rows_of_kind
from hdxr.design.builder import model_of
from hdxr.design.spec import DesignSpec, supports
from hdxr.engine.scans import Found, add_scan
from hdxr.errors import recorded_warnings, warn
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.loci.changes import Changes, Thresholds
from hdxr.inference.loci.events import FOCAL_SHARE
from hdxr.io.genomes import Intervals, landmarks_for
from hdxr.kernels.scores.resamples import Draws
from hdxr.labelled import variables as v
from hdxr.labelled.landmarks import Landmarks
from hdxr.labelled.regions import Genome, sex_notes
from hdxr.labelled.sample_kinds import NORMAL
from hdxr.results.schema import OF_LOCI, labelled
from hdxr.system.urls import located

_MOST_RESAMPLES = 1_000_000


@supports(remedy="It searches copy numbers or their log ratios, in one comparison.")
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
    exclude: Intervals | None = None,
    mark: GeneList | None = None,
    centre: bool = True,
    alpha: float = 0.05,
    resamples: int = 9999,
    seed: int = 0,
    missing: MissingPolicy = "mean",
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
        genome: "hg19", "hg38" or "mm10", to name bands and protein-coding genes.
        genes: For any genome, a GTF, GFF3, BED or refFlat file, or a DataFrame of chromosome, start, end and name.
        cytobands: For any genome, a UCSC cytoband file.
        gain: A sample has a gain where its mean is above this. Default: 0.2 for log ratios, and 2.5 for copies.
        loss: It has a loss below this. Default: -0.2, or 1.5.
        exclude: A BED file, or a DataFrame of chromosome, start and end, of regions to leave out.
        mark: Genes to put first in `genes` and to list in `marked_genes`; or a file with one on each line.
        centre: Measure each sample from its own baseline, so that a difference in ploidy gives no locus. In a male,
            one X is neutral. This is done only for copy numbers that cover 12 autosomes or more.
        alpha: Loci with a p-value up to this are listed.
        resamples: Permutations, up to 1,000,000. The smallest p-value is 1 / (resamples + 1).

    Returns:
        A dataset on `locus`, best first, with the extent (`chromosome`, `start`, `end`), the peak (`peak_start`,
        `peak_end`, `band`, `genes`), `difference`, `pvalue`, each group's share of gains and of losses, and the
        `finding` in words. A focal peak on top of a broad change has a row of its own. `flags` says why a locus may
        not be a somatic change.

    Examples:
        >>> import hdxr
        >>> found = hdxr.loci(hdxr.simulate.copy_number(), resamples=999)
        >>> sorted(zip(found.chromosome.values, found.finding.values))[-1]
        ('3', 'lost more often in case')
    """
    spec = DesignSpec.of(locals())
    v.measurements(ds)  # refuses what is no dataset
    check_whole_number("resamples", resamples, 1, _MOST_RESAMPLES)
    check_whole_number("seed", seed, least=0)
    check_share("alpha", alpha)

    with recorded_warnings() as warned:
        ds = centre_and_clip(excluding(on_genome(ds, genome, cytobands), exclude), centre=centre)
        model, places = model_of(ds, spec), Genome.of(ds)
        if one_level := model.design.n_groups == 1:
            warn(
                "With one level, loci are where the mean is not neutral, which a slight shift of whole chromosomes is "
                "enough for. To find where a cohort gains or loses more often than chance, use hdxr recurrence."
            )
        model.require_replicates()
        draws = _draws(model.tested_design, resamples, seed, alpha)
        landmarks, notes = landmarks_for(places, genome, genes, cytobands)
        marked = marked_genes(mark, landmarks)
    thresholds = calls.thresholds_for(ds, gain, loss)
    ds = v.adding_notes(ds, [*notes, *_place_notes(places), calls.threshold_note(thresholds)])

    mu = thresholds.neutral if one_level and thresholds.neutral else None
    run = Run(ds, model, warned, missing=missing, features=lambda: places.order, mu=mu, memory_limit=memory_limit)
    settings = {"resamples": resamples, "seed": seed, "missing": missing}
    run.keep_in(
        checkpoint and located(checkpoint, storage_options),
        {"methods": "loci", **settings, "sets": [places.bounds, places.order]},
    )
    planned = add_scan(run.builder, places.order, places.bounds, draws, alpha)

    found = run.now(run.compute(planned))

    for text in profile_warnings(ds, model, places.chromosomes_at(found.events[:, 0])):
        run.notes.warn(text)
    files = {"genes": genes, "cytobands": cytobands, "exclude": exclude}
    annotation = {"genome": genome, **{name: file_name(file) for name, file in files.items()}}
    annotation |= recorded_preparation(ds)
    search = {"alpha": alpha, "n_permutations": draws.count, "best_pvalue": found.best_pvalue}
    recorded = {**settings, **search, **annotation, **calls.recorded_thresholds(thresholds)}
    return run.record(_labelled(run, found, places, landmarks, thresholds, marked, genome), recorded)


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


def _changes(run: Run, found: Found, places: Genome, thresholds: Thresholds) -> tuple[Changes, Changes, list[str]]:
    """At the peaks, over the extents, and in any normals. A focal locus counts those who have more than its flanks."""
    (first, last, peak_first, peak_last, _), model = found.events.T, run.model
    chromosome = np.searchsorted(places.bounds, first, side="right")
    low, high = places.bounds[chromosome - 1], places.bounds[chromosome]
    flank = np.where(last - first <= FOCAL_SHARE * (high - low), np.ceil(FOCAL_SHARE * (high - low)), 0).astype(int)
    ends = (
        (peak_first, peak_last),
        (first, last),
        (np.maximum(low, first - flank), first),
        (last, np.minimum(high, last + flank)),
    )
    stretches = Sets.of_sizes(*places.members(*np.hstack(ends)))
    normals = np.setdiff1d(rows_of_kind(run.ds, NORMAL), model.samples)
    means = calls.stretch_means(run.ds, stretches, np.r_[model.samples, normals], run.builder.resources.memory)
    means, of_normals = np.split(means.reshape(4, len(first), means.shape[1]), [len(model.samples)], axis=2)
    # Of two flanks, the nearer to neutral: an amplicon often ends a broader gain.
    sides = np.nan_to_num(np.abs(means[2:] - thresholds.neutral), nan=np.inf)
    beside = np.where(sides[0] <= sides[1], means[2], means[3])
    found_in = [
        thresholds.changes(means[0], model.design, beside),
        thresholds.changes(means[1], model.design),
    ]
    if summaries := model.summaries:
        tested = (
            thresholds.changes(summaries.apply(kind_means.T).T, summaries.design).means for kind_means in means[:2]
        )
        found_in = [
            stretch_means._replace(means=of_subjects)
            for stretch_means, of_subjects in zip(found_in, tested, strict=True)
        ]
    carriers = np.nan_to_num(found_in[0].gains + found_in[0].losses).max(axis=1)
    return found_in[0], found_in[1], in_normals(of_normals[0], thresholds, carriers)


def _labelled(
    run: Run,
    found: Found,
    places: Genome,
    landmarks: Landmarks,
    thresholds: Thresholds,
    marked: set[str],
    genome: str | None,
) -> xr.Dataset:
    first, last, peak_first, peak_last, summit = found.events.T
    chromosomes, (start, end) = places.chromosomes_at(first), places.span(first, last)
    at_peak, overall, of_normals = _changes(run, found, places, thresholds)
    peak = peak_names(places, landmarks, peak_first, peak_last, summit, marked)
    names = np.array([f"{c}:{s}-{e}" for c, s, e in zip(chromosomes, start, end, strict=True)], dtype=object)
    holds = (first[:, None] >= first) & (last[:, None] <= last) & ((last - first)[:, None] < last - first)
    holders = [names[holding][(last - first)[holding].argmin()] if holding.any() else "" for holding in holds]
    model = run.model
    values = {
        "chromosome": chromosomes,
        "start": start,
        "end": end,
        **peak,
        "difference": at_peak.differences,
        "pvalue": found.pvalues,
        **calls.change_columns(model.description, at_peak),
        "statistic": found.scores,
        "size": last - first,
        "length": end - start + 1,
        "flags": flags_of(chromosomes, peak["peak_start"], peak["peak_end"], peak["genes"], genome, of_normals),
        "extent_bands": landmarks.bands_of(chromosomes, start, end),
        "mean_difference": overall.differences,
        "within": np.array(holders, dtype=object),
    }
    return xr.Dataset(labelled(values, OF_LOCI | calls.share_variables(model.levels, v.LOCUS)), {v.LOCUS: names})
