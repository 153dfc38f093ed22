"""Test the regions of a genome."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, get_args

import pandas as pd
import xarray as xr

from hdxr.analyses.run import Run
from hdxr.analyses.selection import ordered_sets
from hdxr.analyses.sets import test_sets
from hdxr.checks import check_choice, check_probability, check_whole_number
from hdxr.choices import CalibrationName
from hdxr.copy_number import calls
from hdxr.copy_number.cbs_regions import cbs_regions
from hdxr.copy_number.profiles import centre_and_clip, excluding, on_genome, recorded_preparation
from hdxr.design.builder import build_model, model_of
from hdxr.design.model import Model
from hdxr.design.spec import DesignSpec, as_list, supports
from hdxr.errors import InputError
from hdxr.inference.loci.changes import Thresholds
from hdxr.inference.method import CHOICES
from hdxr.io.formats.intervals import read_bed
from hdxr.io.genomes import Intervals, landmarks_for
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.landmarks import Landmarks
from hdxr.labelled.regions import Genome
from hdxr.results.info import ResultInfo
from hdxr.results.schema import OF_REGIONS, labelled

RegionKind = Literal["cbs", "arm", "chromosome", "window"]
REGION_KINDS = get_args(RegionKind)

#: On a sparse array, a focal amplification can be two probes wide.
LEAST_REGION = 2

#: A needless cut made without the labels costs only a little power, and a missed one dilutes a focal change.
CBS_ALPHA = {"auto": 0.05, "published": 0.01}


@supports(remedy="It uses the groups only to cut the genome. Give the design to hdxr.segments.")
def add_regions(
    ds: xr.Dataset,
    by: RegionKind | None = None,
    *,
    regions: Intervals | None = None,
    cytobands: Intervals | None = None,
    genome: str | None = None,
    window_size: int = 1_000_000,
    cbs_alpha: float | None = None,
    group: str | None = "group",
    levels: Sequence[Any] | None = None,
    calibration: CalibrationName = "auto",
    min_size: int = LEAST_REGION,
    seed: int = 0,
) -> xr.Dataset:
    """Replace a dataset's sets by regions of the genome, none of which crosses a chromosome.

    Args:
        ds: A dataset whose features have a `chromosome` and a `position`, in any order.
        by: "cbs", "arm", "chromosome" or "window". Default: "arm" if cytobands are given, else "cbs".
        regions: Instead of `by`, a BED file, or a DataFrame of chromosome, start, end (1-based, closed) and name.
        cytobands: A UCSC cytoband file for "arm". Without it or `genome`, the features need an `arm` annotation.
        genome: "hg19", "hg38" or "mm10", whose bands then give the arms.
        window_size: The width of a "window", in base pairs.
        cbs_alpha: The level of each of CBS's tests for a cut. Default: 0.05, or 0.01 if calibration is "published".
        group: For "cbs", the annotation that holds the labels.
        levels: For "cbs", the groups to use.
        calibration: For "cbs": "auto" cuts without looking at the labels, so that the regions can be tested on the
            same samples; "published" cuts the difference between the groups, which biases those tests.
        min_size: For "cbs", shorter regions are merged with their neighbours.
        seed: For "cbs", fixes its permutations.

    Returns:
        The dataset with a set for each region, whose place is in `set_chromosome`, `set_start` and `set_end`.

    References:
        Olshen et al. (2004), Biostatistics 5, 557-572.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.add_regions(hdxr.simulate.copy_number(), "chromosome")
        >>> ds.set.values[:2].tolist()
        ['1', '2']
    """
    v.measurements(ds)
    by, places = _kind(by, regions, cytobands), Genome.of(ds := on_genome(ds, genome, cytobands))
    if by != "arm" and (cytobands is not None or genome is not None):
        raise InputError("Here cytobands and genome only define arms. Leave them out, or choose by='arm'.")
    if regions is not None:
        table = regions if isinstance(regions, pd.DataFrame) else read_bed(regions)
        return v.adding_notes(places.by_intervals(table), table.attrs.get(v.NOTES, []))
    if by == "arm":
        landmarks, notes = landmarks_for(places, genome, None, cytobands)
        return v.adding_notes(_arms(places, landmarks), notes)
    if by == "chromosome":
        return places.by_chromosome()
    if by == "window":
        check_whole_number("window_size", window_size, least=1)
        return places.by_window(window_size)
    return _by_cbs(places, model_of(ds, DesignSpec(group, levels)), cbs_alpha, calibration, min_size, seed)


def _by_cbs(
    places: Genome, model: Model, cbs_alpha: float | None, calibration: str, min_size: int, seed: int
) -> xr.Dataset:
    check_choice("calibration", calibration, CHOICES)
    calibration = calibration if calibration == "published" else "auto"
    check_whole_number("seed", seed, least=0)
    check_whole_number("min_size", min_size, least=0)
    cbs_alpha = CBS_ALPHA[calibration] if cbs_alpha is None else cbs_alpha
    check_probability("cbs_alpha", cbs_alpha, 0.01)
    return cbs_regions(places, model, blind=calibration == "auto", alpha=cbs_alpha, min_size=min_size, seed=seed)


@supports(
    *("group", "levels", "pairs", "covariates", "formula", "term", "survival", "subject", "control"),
    remedy="Regions are tested on copy numbers or their log ratios, in one comparison. Name its groups with levels=.",
)
def segments(
    ds: xr.Dataset,
    methods: str | Sequence[str] = "gct",
    *,
    by: RegionKind | None = None,
    regions: Intervals | None = None,
    cytobands: Intervals | None = None,
    window_size: int = 1_000_000,
    cbs_alpha: float | None = None,
    genome: str | None = None,
    genes: Intervals | None = None,
    gain: float | None = None,
    loss: float | None = None,
    exclude: Intervals | None = None,
    centre: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Cut the genome into regions with `add_regions`, and test each with `test_sets`.

    Args:
        ds: A dataset whose features have a `chromosome` and a `position`, such as a SEG file gives.
        methods: Any methods.
        by: See `add_regions`, as for `regions`, `cytobands`, `window_size` and `cbs_alpha`.
        genome: See `loci`, as for `genes`, `gain`, `loss`, `exclude` and `centre`. Bands name the regions however
            those are cut. With calibration="published", the values are tested as they are.
        **options: Those of `test_sets`; here `min_size` is 2 by default, or 1 for `regions` of a segment table.

    Returns:
        The result of `test_sets`, with each region's `chromosome`, `start` and `end` (1-based, closed); its `band`
        and `genes` if the genome is known; each group's share of gains and of losses, and the `finding` in words.

    References:
        Gregory, Carroll, Baladandayuthapani and Lahiri (2015), JASA 110, 837-849.
        Olshen et al. (2004), Biostatistics 5, 557-572.

    Examples:
        >>> import hdxr
        >>> result = hdxr.segments(hdxr.simulate.copy_number(), resamples=999)
        >>> bool((result.qvalue < 0.05).any())
        True
    """
    (spec := DesignSpec.of(options)).require_one_comparison()
    v.measurements(ds)
    ds = excluding(on_genome(ds, genome, cytobands), exclude)
    ds = (
        ds
        if options.get("calibration") == "published" or options.get("mu") is not None
        else centre_and_clip(ds, centre=centre)
    )
    # One bin of a segment table already stands for many probes.
    options = {"min_size": 1 if regions is not None and Genome.of(ds).binned else LEAST_REGION, **options}
    cutting: dict[str, Any] = {"window_size": window_size, "cbs_alpha": cbs_alpha}
    if options.get("mu") is None and (len(as_list(spec.levels)) == 1 or spec.group is None):
        options["mu"] = v.NEUTRAL.get(calls.scale_of(ds)) or None
    kind, places, thresholds = _kind(by, regions, cytobands), Genome.of(ds), calls.thresholds_for(ds, gain, loss)
    landmarks, notes = landmarks_for(places, genome, genes, cytobands)
    if kind == "cbs":  # it cuts by all samples of the groups, matched or not
        model = build_model(DesignSpec(spec.group, spec.levels) if spec.has_groups else spec, SampleAnnotations.of(ds))
        ds = _by_cbs(
            places, model, cbs_alpha, options.get("calibration", "auto"), options["min_size"], options.get("seed", 0)
        )
    else:
        ds = _arms(places, landmarks) if kind == "arm" else add_regions(ds, by, regions=regions, **cutting)
    result = test_sets(v.adding_notes(ds, [*notes, calls.threshold_note(thresholds)]), methods, **options)
    annotation = _named(result, places, landmarks) | _changes(ds, result, thresholds, options.get("memory_limit"))
    recorded = {"by": kind, **cutting, "genome": genome, **calls.recorded_thresholds(thresholds)}
    return result.assign(annotation).assign_attrs(recorded, **recorded_preparation(ds))


def _arms(places: Genome, landmarks: Landmarks) -> xr.Dataset:
    return places.by_arm() if landmarks.bands is None else places.by_cytobands(landmarks.bands)


def _named(result: xr.Dataset, places: Genome, landmarks: Landmarks) -> dict[str, Any]:
    chromosomes, start, end = (result[name].to_numpy() for name in ("chromosome", "start", "end"))
    named = {}
    if landmarks.bands is not None:
        named["band"] = landmarks.bands_of(chromosomes, start, end)
    if landmarks.genes is not None:
        named["genes"] = landmarks.genes_of(chromosomes, *places.reach(chromosomes, start, end))
    return labelled(named, OF_REGIONS)


def _changes(ds: xr.Dataset, result: xr.Dataset, thresholds: Thresholds, memory_limit: Any) -> dict[str, Any]:
    model = ResultInfo.of(result).model_in(ds)
    run = Run(ds, model, [], missing="mean", memory_limit=memory_limit)
    changes, shares = calls.changes_in(run, ordered_sets(ds), thresholds), calls.share_variables(model.levels, v.SET)
    values = run.label(partial(calls.change_columns, model.description), changes if run.lazy else changes.compute())
    return labelled(
        {name: values[name] for name in ("finding", *shares)}, OF_REGIONS | shares, {v.SET: ds.sizes[v.SET]}
    )


def _kind(by: RegionKind | None, regions: Intervals | None, cytobands: Intervals | None) -> Any:
    if regions is not None:
        if by is not None:
            raise InputError("regions (--regions) already says where to cut. Leave out by (--by).")
        return "regions"
    by = by or ("cbs" if cytobands is None else "arm")
    check_choice("by", by, REGION_KINDS)
    return by
