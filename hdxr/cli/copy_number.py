"""The commands for copy number."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import hdxr
from hdxr.cli import display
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
from hdxr.errors import InputError
from hdxr.system.paths import local_path, real_path

Bed = Annotated[Path | None, option("Output", "The results as BED.", "beside --out", metavar="FILE")]


@dataclass(frozen=True)
class Annotation:
    """How loci and regions are named and described."""

    genome: Annotated[str | None, option("Genome", "hg19, hg38 or mm10, for bands, arms and genes.", "none")] = None
    genes: Annotated[str | None, option("Genome", "Genes as GTF, GFF3, BED or refFlat.", "none", metavar="FILE")] = None
    cytobands: Annotated[str | None, option("Genome", "Bands as a UCSC cytoband file.", "none", metavar="FILE")] = None
    exclude: Annotated[str | None, option("Genome", "Leave out these regions.", "none", metavar="BED")] = None

    def files(self) -> list[str | None]:
        return [self.genes, self.cytobands, self.exclude]


@dataclass(frozen=True)
class Calling:
    """What counts as a change."""

    gain: Annotated[float | None, option("Genome", "A gain is above this.", "0.2; 2.5 for copies")] = None
    loss: Annotated[float | None, option("Genome", "A loss is below this.", "-0.2; 1.5 for copies")] = None
    centre: Annotated[bool, option("Genome", "Measure each sample from its own baseline.")] = True


@dataclass(frozen=True)
class BySample:
    """Tables for cBioPortal."""

    genes_out: Annotated[
        Path | None,
        option("Output", "Each sample's value in every gene, and beside it the calls.", "none", metavar="FILE"),
    ] = None
    arms_out: Annotated[Path | None, option("Output", "The same for every arm.", "none", metavar="FILE")] = None

    def tables(self, annotation: Annotation, calling: Calling) -> dict[Path, Any]:
        """Each file, and what makes its table of a dataset and a result."""
        if self.genes_out and not (annotation.genome or annotation.genes):
            raise InputError("--genes-out needs the genes' places. Give --genome or --genes.")
        from hdxr.copy_number.portal import PortalTables

        tables: dict[Path, Any] = {}
        for by, path in (("gene", self.genes_out), ("arm", self.arms_out)):
            if path:
                table = PortalTables(by, {**vars(annotation), **vars(calling)})
                tables |= {path: table.values, _beside(path, "calls"): table.calls}
        return tables


Mark = Annotated[
    str | None, option("Genome", "Genes to name first: a list, or a file with one on each line.", "none", metavar="A,B")
]


@dataclass(frozen=True)
class LociOptions:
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
    calling: Calling,
    mark: Mark = None,
    options: LociOptions,
    output: Output,
    by_sample: BySample,
    bed: Bed = None,
    steps: Preparation,
    running: Running,
) -> None:
    """Find where the groups' copy number differs: one row for each event, with its genes and who has it."""
    files, more = [*annotation.files(), mark], by_sample.tables(annotation, calling)
    analysis, bed = (
        partial(hdxr.loci, **vars(annotation), **vars(calling), mark=mark),
        bed or _bed_beside(output.out, files),
    )
    analyse(
        analysis,
        data,
        inputs,
        groups,
        options,
        output,
        steps,
        running,
        files,
        bed,
        cuts_regions=True,
        more_tables=more,
    )


@dataclass(frozen=True)
class RecurrenceOptions:
    """The remaining arguments of `hdxr.recurrence`."""

    threshold: Annotated[float, option("Tests", "A change counts if its log2 ratio is beyond this.")] = 0.1
    confidence: Annotated[float, option("Tests", "How sure it is that a peak's limits hold its target.")] = 0.95
    resamples: Annotated[int, option("Tests", "Cohorts with the events placed at random.")] = 9999
    seed: Seed = 0
    checkpoint: Checkpoint = None

    def arguments(self) -> dict[str, Any]:
        return dict(vars(self))


def recurrence(
    data: Data,
    inputs: Inputs,
    *,
    annotation: Annotation,
    mark: Mark = None,
    options: RecurrenceOptions,
    output: Output,
    by_sample: BySample,
    bed: Bed = None,
    steps: Preparation,
    running: Running,
) -> None:
    """Find where one cohort gains or loses more often than chance: focal peaks, and in a table beside them, arms."""
    files, more = [*annotation.files(), mark], by_sample.tables(annotation, Calling())
    is_table = not output.out.name.lower().endswith((".zarr", ".bed", ".bed.gz"))
    arms = _beside(output.out if is_table else output.out.with_name(output.out.name.partition(".")[0] + ".csv"), "arms")
    more[arms] = lambda ds, result: hdxr.to_dataframe(result, arms=True)
    analysis, bed = partial(hdxr.recurrence, **vars(annotation), mark=mark), bed or _bed_beside(output.out, files)
    analyse(
        analysis, data, inputs, None, options, output, steps, running, files, bed, cuts_regions=True, more_tables=more
    )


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
    calling: Calling,
    methods: Annotated[list[str], methods_option()] = ["gct"],
    min_size: Annotated[
        int,
        option("Tests", "Shorter regions are merged by CBS, and otherwise not tested.", "2; 1 for --regions of bins"),
    ] = 2,
    testing: Testing,
    output: Output,
    bed: Bed = None,
    steps: Preparation,
    running: Running,
) -> None:
    """Test every region of a genome: arms, windows, those of a BED file, or cuts by CBS."""
    files = [regions, *annotation.files()]
    is_given = any(word.startswith("--min-size") for word in display.arguments)
    size: dict[str, Any] = {"min_size": min_size} if is_given else {}
    cutting = {"by": by, "regions": regions, "window_size": window_size, "cbs_alpha": cbs_alpha, **vars(annotation)}
    analysis = partial(hdxr.segments, methods=listed(methods), **size, **cutting, **vars(calling))
    bed = bed or _bed_beside(output.out, files)
    analyse(analysis, data, inputs, groups, testing, output, steps, running, files, bed, cuts_regions=True)


def _beside(path: Path, word: str) -> Path:
    """peaks.csv.gz becomes peaks.arms.csv.gz."""
    name = path.name.removesuffix(".gz")
    return path.with_name(f"{Path(name).stem}.{word}{Path(name).suffix}{path.name[len(name) :]}")


def _bed_beside(out: Path, inputs: list[str | None]) -> Path | None:
    if out.name.lower().removesuffix(".gz").endswith(".bed"):
        return None
    bed = out.parent / (Path(out.name.removesuffix(".gz")).stem + ".bed")
    return bed.with_suffix(".results.bed") if real_path(bed) in [local_path(path) for path in inputs if path] else bed
