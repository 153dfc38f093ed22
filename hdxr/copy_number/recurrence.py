"""Find where one cohort gains or loses more often than chance."""

import os
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hdxr.analyses.run import Run
from hdxr.checks import check_number, check_share, check_whole_number
from hdxr.copy_number import calls
from hdxr.copy_number.artefacts import at_centromeres, flags_of, in_normals
from hdxr.copy_number.naming import GeneList, file_name, marked_genes, peak_names
from hdxr.copy_number.profiles import centre_and_clip, excluding, on_genome, recorded_preparation, rows_of_kind
from hdxr.design.builder import build_model
from hdxr.design.spec import DesignSpec, supports
from hdxr.engine.recurrence import Recurrent, Search, add_recurrence
from hdxr.errors import InputError, examples, quantity, recorded_warnings, warn
from hdxr.inference.batches.sets import Sets
from hdxr.inference.loci.changes import Thresholds
from hdxr.inference.recurrence.arms import arm_pvalues
from hdxr.inference.recurrence.layout import SHORTEST_ARM, Layout
from hdxr.inference.recurrence.segments import CAP, UNIT
from hdxr.io.genomes import Intervals, landmarks_for
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.gene_names import numbered_repeats
from hdxr.labelled.labels import as_text
from hdxr.labelled.landmarks import SEPARATOR, Landmarks
from hdxr.labelled.regions import Genome
from hdxr.labelled.sample_kinds import NORMAL, SAMPLE_KIND, TUMOUR, tumours_to_search
from hdxr.methods.multiplicity import adjust_pvalues
from hdxr.results.schema import OF_RECURRENCE, labelled
from hdxr.system.urls import located

GAIN_AND_LOSS = np.array(["gain", "loss"], dtype=object)

#: Peaks are listed up to this q-value, as GISTIC lists them.
MOST_Q = 0.25


@supports(remedy="It searches one cohort. Select its samples first, or compare groups with hdxr.loci.")
def recurrence(
    ds: xr.Dataset,
    *,
    genome: str | None = None,
    genes: Intervals | None = None,
    cytobands: Intervals | None = None,
    exclude: Intervals | None = None,
    mark: GeneList | None = None,
    threshold: float = 0.1,
    confidence: float = 0.95,
    resamples: int = 9999,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    storage_options: dict[str, Any] | None = None,
    memory_limit: str | int | None = None,
) -> xr.Dataset:
    """Find the focal peaks and the arms that one cohort gains or loses more often than chance.

    Each tumour's broad changes are taken off, and what is left is summed over the tumours. That score is compared with
    the scores of cohorts in which each event has a random place in its own tumour. Normals, which barcodes, an
    annotation or the samples' names can show, are not searched but serve to flag peaks. A relapse or metastasis is
    searched only if the patient has no earlier tumour in the dataset.

    Args:
        ds: Segmented log ratios or copy numbers, such as a SEG file gives.
        genome: See `loci`, as for `genes`, `cytobands`, `exclude` and `mark`. Without bands, whole chromosomes take the
            place of arms.
        threshold: A change counts if its log2 ratio is beyond this.
        confidence: How sure it is that a peak's limits hold its target.
        resamples: Random cohorts, up to 1,000,000. The smallest p-value is 2 / (resamples + 1).
        seed: See `test_sets`, as for `checkpoint`, `storage_options` and `memory_limit`.

    Returns:
        A dataset on `locus` with the peaks up to q = 0.25, best first: their `kind`, `chromosome`, `peak_start`,
        `peak_end`, `band`, `genes`, `carriers`, `pvalue`, `qvalue` and `flags`. `to_dataframe(result, arms=True)` gives
        the table of arms. `gain_score` and `loss_score` run along the genome.

    References:
        Mermel et al. (2011), Genome Biology 12, R41.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.simulate.copy_number(n_first=60, n_second=2)
        >>> best = hdxr.recurrence(ds, genome="hg19", threshold=0.3, resamples=999).isel(locus=0)
        >>> best.kind.item(), best.chromosome.item()
        ('gain', '2')
    """
    v.measurements(ds)  # refuses what is no dataset
    check_whole_number("resamples", resamples, 1, 1_000_000)
    check_whole_number("seed", seed, least=0)
    check_number("threshold", threshold, least=0)
    check_share("confidence", confidence)
    with recorded_warnings() as warned:
        ds = centre_and_clip(excluding(on_genome(ds, genome, cytobands), exclude), centre=True)
        ds, searched = _tumours(_without_y(ds))
        if v.PROFILES not in ds.attrs:
            raise InputError(
                "The values look like neither log ratios nor copy numbers. Give a segment table of either."
            )
        model, places = build_model(DesignSpec(None), SampleAnnotations.of(ds).take(searched)), Genome.of(ds)
        landmarks, notes = landmarks_for(places, genome, genes, cytobands)
        marked, (arms, arm_names) = marked_genes(mark, landmarks), places.arms(landmarks.bands)
        if len(arms) == len(places.bounds) and landmarks.bands is None:
            warn("The arms are not known, so a change of a whole arm counts as focal. Give genome= (--genome).")
    run = Run(v.adding_notes(ds, notes), model, warned, missing="mean", memory_limit=memory_limit)
    settings = {"threshold": threshold, "resamples": resamples, "seed": seed}
    identity = {"methods": "recurrence", **settings, "sets": [arms, places.order]}
    run.keep_in(checkpoint and located(checkpoint, storage_options), identity)
    thresholds, n_samples = calls.thresholds_for(ds, None, None), len(model.samples)
    start, end = places.span(arms[:-1], arms[1:])
    layout = Layout.of(arms, arm_names, places.bounds, end - start + 1)
    search = Search(n_samples, arms, layout, thresholds.neutral, threshold, resamples, seed, MOST_Q, confidence)

    *found, arm_levels = run.now(run.compute(add_recurrence(run.builder, places.order, search)))

    result = _peak_table(run, found, places, landmarks, thresholds, marked, genome, threshold)
    result = result.assign(
        labelled(_arm_table(arm_levels, places, arms, arm_names, threshold) | _profile(found, places), OF_RECURRENCE)
    )
    files = {"genes": genes, "cytobands": cytobands, "exclude": exclude}
    least = [min(recurrent.null.least_score(0.05) * UNIT, CAP * n_samples) for recurrent in found]
    recorded = {"confidence": confidence, "alpha": 0.05, "significant_scores": least, "background": "placed events"}
    named = {"genome": genome, **{name: file_name(file) for name, file in files.items()}}
    return run.record(
        result, {**settings, **recorded, **recorded_preparation(ds), **named, **calls.recorded_thresholds(thresholds)}
    )


def _without_y(ds: xr.Dataset) -> xr.Dataset:
    """Women's values there are noise."""
    if v.CHROMOSOME not in ds.variables or not (is_y := ds[v.CHROMOSOME].to_numpy() == "Y").any() or is_y.all():
        return ds
    return v.with_step(ds.isel({v.FEATURE: ~is_y}), "Chromosome Y was left out.")


def _tumours(ds: xr.Dataset) -> tuple[xr.Dataset, Mask]:
    """Choose the samples, and say which they are."""
    searched = tumours_to_search(ds)
    if SAMPLE_KIND not in ds.variables or len(set(kinds := as_text(ds[SAMPLE_KIND]))) < 2:
        return ds, searched

    def counted(chosen: Mask) -> str:
        counts = Counter(kind or TUMOUR for kind in kinds[chosen])
        return " and ".join(quantity(n, kind, re.sub("is$", "e", kind) + "s") for kind, n in counts.most_common())

    text = f"Searched {counted(searched)}"
    if not searched.all():
        text += f", and left out {counted(~searched)} ({examples(as_text(ds[v.SAMPLE])[~searched], 2)})"
    return v.with_step(ds, f"{text}. To search others, select them by {SAMPLE_KIND}, or set that annotation."), searched


def _peak_table(
    run: Run,
    found: list[Recurrent],
    places: Genome,
    landmarks: Landmarks,
    thresholds: Thresholds,
    marked: set[str],
    genome: str | None,
    threshold: float,
) -> xr.Dataset:
    rows = [
        (recurrent.null.pvalue(peak.score), qvalue, kind, peak)
        for kind, recurrent in enumerate(found)
        for peak, qvalue in zip(recurrent.peaks, recurrent.qvalues, strict=True)
    ]
    # Beyond all draws, only the scores tell the evidence apart; at a p-value of 1, the q-values do.
    rows.sort(key=lambda row: (row[0], row[1] if row[0] == 1 else 0, -row[3].score))
    (pvalues, qvalues, kinds), peaks = np.array([row[:3] for row in rows]).reshape(-1, 3).T, [row[3] for row in rows]
    first, last, peak_first, peak_last, summit, score = (
        np.array([peak[:6] for peak in peaks], dtype=np.int64).reshape(-1, 6).T
    )
    samples, normals, kinds = (
        run.model.samples,
        rows_of_kind(run.ds, NORMAL),
        kinds.astype(int),
    )
    summits = Sets.of_sizes(*places.members(summit, summit + 1))
    means = calls.stretch_means(run.ds, summits, np.r_[samples, normals], run.builder.resources.memory)
    carriers, ids = np.array([len(peak.carriers) for peak in peaks], dtype=np.int64), as_text(run.ds[v.SAMPLE])[samples]
    high = [
        np.sum(thresholds.calls(row[peak.carriers]) == 2 - 4 * kind)
        for row, peak, kind in zip(means, peaks, kinds, strict=True)
    ]
    ratio = 2.0**threshold
    limits = (thresholds.neutral * ratio, thresholds.neutral / ratio) if thresholds.neutral else (threshold, -threshold)
    of_normals = in_normals(
        means[:, len(samples) :], replace(thresholds, gain=limits[0], loss=limits[1]), carriers / len(samples)
    )
    chromosomes, peak = (
        places.chromosomes_at(first),
        peak_names(places, landmarks, peak_first, peak_last, summit, marked),
    )
    where = chromosomes, peak["peak_start"], peak["peak_end"]
    central = at_centromeres(*where, landmarks.bands, [own.at_centromere for own in peaks])
    words = [
        f"{('gained', 'lost')[kind]} in {count / len(samples):.0%}" for kind, count in zip(kinds, carriers, strict=True)
    ]
    values = {
        "kind": GAIN_AND_LOSS[kinds],
        "chromosome": chromosomes,
        **dict(zip(("start", "end"), places.span(first, last), strict=True)),
        **peak,
        "length": peak["peak_end"] - peak["peak_start"] + 1,
        "carriers": carriers,
        "share": carriers / len(samples),
        "high_level_share": np.array(high) / len(samples),
        "finding": np.array(words, dtype=object),
        "statistic": score * UNIT,
        "pvalue": pvalues,
        "qvalue": qvalues,
        "flags": flags_of(*where, peak["genes"], genome, central, of_normals),
        "carrier_samples": np.array([SEPARATOR.join(ids[peak.carriers]) for peak in peaks], dtype=object),
    }
    described = zip(values["kind"], *where, strict=True)
    names = numbered_repeats(np.array(["{} {}:{}-{}".format(*place) for place in described], dtype=object))
    return xr.Dataset(labelled(values, OF_RECURRENCE), {v.LOCUS: names})


def _arm_table(levels: Floats, places: Genome, arms: Ints, names: list[str], threshold: float) -> dict[str, Any]:
    """The autosomes' arms, each for gain and for loss, best first."""
    start, end = places.span(arms[:-1], arms[1:])
    tested = np.flatnonzero([name[0].isdecimal() for name in names] & (end - start >= SHORTEST_ARM))
    known, changed = np.isfinite(levels[tested]), [sign * levels[tested] > threshold for sign in (1, -1)]
    pvalues, carriers = (
        np.concatenate([arm_pvalues(calls_of_kind, known) for calls_of_kind in changed]),
        np.concatenate(changed).sum(axis=1),
    )
    table = {
        "name": np.tile(np.array(names, dtype=object)[tested], 2),
        "kind": np.repeat(GAIN_AND_LOSS, len(tested)),
        "carriers": carriers,
        "share": carriers / np.tile(np.maximum(known.sum(axis=1), 1), 2),
        "pvalue": pvalues,
        "qvalue": np.asarray(adjust_pvalues(pvalues)),
    }
    order = np.lexsort((-carriers, pvalues))
    return {v.ARM_PREFIX + name: column[order] for name, column in table.items()}


def _profile(found: list[Recurrent], places: Genome) -> dict[str, Any]:
    """The scores along the genome, without the places where neither changes."""
    scores = np.array([recurrent.scores for recurrent in found])
    changes = np.flatnonzero(np.diff(scores).any(axis=0))
    kept = np.unique(np.r_[changes, changes + 1, places.bounds[:-1], places.bounds[1:] - 1])
    profile = {"place_chromosome": places.chromosomes_at(kept), "place_position": places.positions[kept]}
    return profile | {"gain_score": scores[0, kept] * UNIT, "loss_score": scores[1, kept] * UNIT}
