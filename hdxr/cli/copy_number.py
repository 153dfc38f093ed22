"""The commands for copy number."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import hdxr
from hdxr.cli.analyse import analyse
from hdxr.cli.options import (
    Checkpoint,
    Data,
    Groups,
    Inputs,
    Missing,
    Output,
    Preparation,
    Running,
    Seed,
    Testing,
    listed,
    methods_option,
    option,
)
from hdxr.paths import local_path, real_path

Bed = Annotated[Path | None, option("Output", "The results as BED.", "beside --out", metavar="FILE")]


@dataclass(frozen=True)
class Annotation:
    """How loci and regions are named and described."""

    genome: Annotated[str | None, option("Genome", "hg19 or hg38, for bands, arms and genes.", "none")] = None
    genes: Annotated[str | None, option("Genome", "Genes as GTF, GFF3, BED or refFlat.", "none", metavar="FILE")] = None
    cytobands: Annotated[str | None, option("Genome", "Bands as a UCSC cytoband file.", "none", metavar="FILE")] = None
    gain: Annotated[float | None, option("Genome", "A gain is above this.", "0.2; 2.5 for copies")] = None
    loss: Annotated[float | None, option("Genome", "A loss is below this.", "-0.2; 1.5 for copies")] = None


@dataclass(frozen=True)
class Searching:
    """The remaining arguments of `hdxr.loci`."""

    alpha: Annotated[float, option("Tests", "Loci with a genome-wide p-value up to this are listed.")] = 0.05
    resamples: Annotated[int, option("Tests", "Permutations of the whole search.")] = 9999
    seed: Seed = 0
    missing: Missing = "mean"
    checkpoint: Checkpoint = None

    def arguments(self) -> dict[str, Any]:
        return dict(vars(self))


def loci(
    data: Data,
    inputs: Inputs,
    groups: Groups,
    *,
    annotation: Annotation,
    searching: Searching,
    output: Output,
    bed: Bed = None,
    steps: Preparation,
    running: Running,
) -> None:
    """Find where the groups' copy number differs: one row for each event, with its genes and who has it."""
    files = [annotation.genes, annotation.cytobands]
    analysis, bed = partial(hdxr.loci, **vars(annotation)), bed or _bed_beside(output.out, files)
    analyse(analysis, data, inputs, groups, searching, output, steps, running, files, bed, cuts_regions=True)


def segments(
    data: Data,
    inputs: Inputs,
    groups: Groups,
    *,
    by: Annotated[
        str | None, option("Regions", "Where to cut: cbs, arm, chromosome or window.", "cbs; arm with --cytobands")
    ] = None,
    regions: Annotated[
        str | None, option("Regions", "Test the regions of this BED file instead.", "none", metavar="FILE")
    ] = None,
    window_size: Annotated[int, option("Regions", "The width of a window, in base pairs.")] = 1_000_000,
    cbs_alpha: Annotated[
        float | None, option("Regions", "The level of each of CBS's tests for a cut.", "0.05; 0.01 if published")
    ] = None,
    annotation: Annotation,
    methods: Annotated[list[str], methods_option()] = ["gct"],
    min_size: Annotated[int, option("Tests", "Shorter regions are merged by CBS, and otherwise not tested.")] = 2,
    testing: Testing,
    output: Output,
    bed: Bed = None,
    steps: Preparation,
    running: Running,
) -> None:
    """Test every region of a genome: arms, windows, those of a BED file, or cuts by CBS."""
    files = [regions, annotation.genes, annotation.cytobands]
    cutting = {"by": by, "regions": regions, "window_size": window_size, "cbs_alpha": cbs_alpha, **vars(annotation)}
    analysis = partial(hdxr.segments, methods=listed(methods), min_size=min_size, **cutting)
    bed = bed or _bed_beside(output.out, files)
    analyse(analysis, data, inputs, groups, testing, output, steps, running, files, bed, cuts_regions=True)


def _bed_beside(out: Path, inputs: list[str | None]) -> Path | None:
    if out.name.lower().removesuffix(".gz").endswith(".bed"):
        return None
    bed = out.parent / (Path(out.name.removesuffix(".gz")).stem + ".bed")
    return bed.with_suffix(".results.bed") if real_path(bed) in [local_path(path) for path in inputs if path] else bed
