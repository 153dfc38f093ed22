"""The options that several commands take, in the groups in which `--help` shows them."""

import glob
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from hdxr.errors import InputError
from hdxr.system.paths import expanded


def option(panel: str | None, text: str, default: str | bool = True, *flags: str, metavar: str | None = None) -> Any:
    """Declare an option. `default` describes a default that has no value to show."""
    return typer.Option(*flags, help=text, show_default=default, rich_help_panel=panel, metavar=metavar)


Data = Annotated[
    list[str],
    typer.Argument(
        help="A matrix, a segment table or a Zarr store; or one file for each sample, as a list, pattern or folder.",
        show_default=False,
    ),
]
Group = Annotated[str, option("Comparison", "The sample annotation that holds the labels.", metavar="COLUMN")]
Seed = Annotated[int, option("Tests", "Fixes the random draws.")]
Missing = Annotated[str, option("Tests", "For missing values: mean (ignores the labels), group_mean, drop or error.")]
Checkpoint = Annotated[
    Path | None,
    option("Running", "Keep finished work in this folder; the same command resumes.", "none", metavar="DIR"),
]
Overwrite = Annotated[bool, option("Output", "Replace a Zarr store that is already there.", "off", "--overwrite")]
Figures = Annotated[
    Path | None, option("Output", "Also write every figure there, as PDF and SVG.", "none", metavar="DIR")
]
Reference = Annotated[
    str | None,
    option(
        "Tests",
        "Expression data of other samples, from which enrichment learns each set's usual correlation.",
        "none",
        metavar="DATA",
    ),
]
MethodOptions = Annotated[
    list[str] | None,
    option(
        "Tests",
        "An option of a method, such as variance=leave_out; see `hdxr methods`. Repeatable.",
        "none",
        "--option",
        metavar="NAME=VALUE",
    ),
]


def methods_option() -> Any:
    return option(
        "Tests",
        "Such as enrichment, chen_qin, max_t or omnibus; `hdxr methods` lists all.",
        True,
        "--method",
        metavar="A,B",
    )


def min_size_option() -> Any:
    return option("Tests", "Sets with fewer features are not tested.")


def listed(values: list[str] | str | None) -> list[str]:
    """Split at commas, unless the option was repeated: then a value may hold a comma itself."""
    if isinstance(values, list) and len(values) != 1:
        return values
    text = values[0] if isinstance(values, list) else values or ""
    return [part.strip() for part in text.split(",") if part.strip()]


def assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    """Parse NAME=VALUE options."""
    parsed: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals) or name.strip() in parsed:
            raise InputError(f"{flag} takes NAME=VALUE, each name once, and got {text!r}.")
        parsed[name.strip()] = value.strip()
    return parsed


def typed(text: str) -> Any:
    """Read a value as a whole number, a number, true or false, or else as text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)


def method_options(texts: list[str] | None) -> dict[str, Any]:
    """Parse --option, refusing names that are no method's."""
    from hdxr.methods.configure import option_names
    from hdxr.methods.registry import METHODS

    options = {name.replace("-", "_"): typed(value) for name, value in assignments("--option", texts).items()}
    known = {name for method in METHODS.values() for name in option_names(method)}
    if unknown := sorted(set(options) - known):
        raise InputError(f"No method has an option {unknown[0]!r}. Choose from: {', '.join(sorted(known))}.")
    return options


@dataclass(frozen=True)
class Inputs:
    """The arguments of `hdxr.read`."""

    samples: Annotated[str | None, option("Files", "A sample table or CLS file.", "labels in DATA", metavar="FILE")] = (
        None
    )
    gene_sets: Annotated[
        list[str] | None,
        option(
            "Files",
            "hallmark, reactome, wikipathways or go; or files of sets. Repeatable.",
            "sets in DATA, else one set",
            metavar="A,B",
        ),
    ] = None
    feature_map: Annotated[
        str | None, option("Files", "A table from probes or transcripts to genes.", "none", metavar="FILE")
    ] = None
    ontology: Annotated[str | None, option("Files", "An OBO file, to go with a GAF.", "none", metavar="FILE")] = None
    orientation: Annotated[str | None, option("Reading", "features-in-rows or samples-in-rows.", "detected")] = None
    sample_column: Annotated[
        str | None, option("Reading", "The column of sample ids.", "detected", metavar="COLUMN")
    ] = None
    annotation_columns: Annotated[
        list[str] | None,
        option(
            "Reading", "Numeric columns of the matrix that are not measurements.", "those known by name", metavar="A,B"
        ),
    ] = None
    sheet: Annotated[
        str | None, option("Reading", "The matrix's sheet in a workbook, by name or number.", "the first large one")
    ] = None
    sample_sheet: Annotated[str | None, option("Reading", "The sample table's sheet.", "the first with a table")] = None
    encoding: Annotated[str | None, option("Reading", "The encoding of text files.", "detected")] = None
    decimal: Annotated[str | None, option("Reading", "The decimal mark: . or ,", "detected")] = None
    na_values: Annotated[
        list[str] | None,
        option("Reading", "Further spellings of a missing value, such as -999.", "none", metavar="A,B"),
    ] = None
    na_is_label: Annotated[bool, option("Reading", "Keep NA in annotations as a label.", "off", "--na-is-label")] = (
        False
    )
    layer: Annotated[
        str | None,
        option("Reading", "The kind of value, if a sample has several, such as 'LFQ intensity'.", "detected"),
    ] = None
    bin_size: Annotated[int, option("Reading", "The bins that a SEG file is laid onto, in base pairs.")] = 100_000
    duplicates: Annotated[str, option("Reading", "For repeated feature ids: keep, first or error.")] = "keep"
    columns: Annotated[
        list[str] | None,
        option(
            "Reading",
            "The column of the feature, sample, value, chromosome, position, start, end, set, member, description, "
            "gene or weight. Repeatable.",
            "detected",
            "--column",
            metavar="ROLE=NAME",
        ),
    ] = None
    set_layout: Annotated[str | None, option("Reading", "A file's sets are lines, columns or a table.", "detected")] = (
        None
    )
    gaps: Annotated[str | None, option("Reading", "What no segment covers is missing or neutral.", "missing")] = None
    strand: Annotated[str | None, option("Reading", "STAR's counts: both, forward or reverse.", "detected")] = None
    sex_numbers: Annotated[bool | None, option("Reading", "Chromosomes 23 and 24 are X and Y.", "detected")] = None
    species: Annotated[
        str | None, option("Reading", "human, mouse, rat, pig, zebrafish, fly, worm or yeast.", "detected")
    ] = None

    def arguments(self) -> dict[str, Any]:
        return {
            **vars(self),
            "gene_sets": self._set_files(),
            "annotation_columns": listed(self.annotation_columns),
            "na_values": listed(self.na_values),
            "columns": assignments("--column", self.columns),
        }

    def files(self, data: list[str]) -> list[str | None]:
        """All that a command reads, for no output to replace."""
        matches = [match for pattern in data for match in glob.glob(str(expanded(pattern)), recursive=True)]  # noqa: PTH207
        return [*data, *matches, self.samples, self.feature_map, self.ontology, *self._set_files()]

    def _set_files(self) -> list[str]:
        return [
            name
            for text in self.gene_sets or []
            for name in ([text] if os.path.lexists(expanded(text)) else listed(text))
        ]


@dataclass(frozen=True)
class Preparation:
    """The steps of `hdxr.preprocess`, in the order in which they run."""

    select: Annotated[
        list[str] | None, option("Preparation", "Keep only these samples. Repeatable.", "all", metavar="COLUMN=A,B")
    ] = None
    pseudobulk: Annotated[
        list[str] | None, option("Preparation", "Sum single cells by these annotations.", "off", metavar="A,B")
    ] = None
    counts: Annotated[
        bool,
        option(
            "Preparation", "The values are raw RNA-seq counts: filter, normalize and model them.", "off", "--counts"
        ),
    ] = False
    min_count: Annotated[
        float | None, option("Preparation", "For --counts: the normalized count that a gene needs.", "10")
    ] = None
    log_cpm: Annotated[
        bool, option("Preparation", "Turn counts into log2 counts per million; prefer --counts.", "off", "--log-cpm")
    ] = False
    log2: Annotated[bool, option("Preparation", "Take log2 of the values.", "off", "--log2")] = False
    log_offset: Annotated[float, option("Preparation", "Added before --log2.")] = 0.0
    log_floor: Annotated[
        float | None, option("Preparation", "Smaller values are raised to this before --log2.", "none")
    ] = None
    filter: Annotated[
        bool,
        option(
            "Preparation", "Keep the features that pass Gentleman's filter in the compared samples.", "off", "--filter"
        ),
    ] = False
    filter_intensity: Annotated[float, option("Preparation", "For --filter: the unlogged value to exceed.")] = 100.0
    filter_fraction: Annotated[float, option("Preparation", "For --filter: in this share of the samples.")] = 0.25
    filter_iqr: Annotated[float, option("Preparation", "For --filter: the log2 interquartile range to exceed.")] = 0.5
    collapse: Annotated[
        str | None,
        option("Preparation", "One feature for each gene, by max_mean, max_variance or mean.", "off", metavar="RULE"),
    ] = None


@dataclass(frozen=True)
class Groups:
    """Who is compared."""

    group: Group = "group"
    levels: Annotated[
        list[str] | None,
        option(
            "Comparison",
            "The groups, in order; differences are first minus second. One level is a one-sample test.",
            "all, sorted",
            metavar="A,B",
        ),
    ] = None
    pairs: Annotated[
        str | None,
        option(
            "Comparison",
            "The annotation of the subjects, if each has one sample in every group.",
            "none",
            metavar="COLUMN",
        ),
    ] = None
    covariates: Annotated[
        list[str] | None, option("Comparison", "Annotations to adjust for, such as the batch.", "none", metavar="A,B")
    ] = None
    sva: Annotated[
        str | None,
        option(
            "Comparison",
            "Adjust for this many surrogate variables, or for an estimated number with auto.",
            "off",
            metavar="N",
        ),
    ] = None
    formula: Annotated[
        str | None, option("Comparison", "A linear model in place of --group, such as '~ batch + age'.", "none")
    ] = None
    term: Annotated[str | None, option("Comparison", "The term of --formula to test.", "its only one")] = None
    survival: Annotated[
        str | None,
        option(
            "Comparison",
            "A censored time and its event, in place of --group; between them, any second column with the times of the "
            "censored.",
            "none",
            metavar="TIME,EVENT",
        ),
    ] = None

    subject: Annotated[
        str | None,
        option(
            "Comparison",
            "Who gave each sample, where some gave several: replicates, biopsies or visits.",
            "none",
            metavar="COLUMN",
        ),
    ] = None
    control: Annotated[
        list[str] | None,
        option(
            "Comparison",
            "Test each other group against this one. With --formula, the reference levels of its factors.",
            "none",
            metavar="LEVEL",
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Those of `hdxr.test_sets` that say who is compared."""
        named = {
            "group": self.group,
            "levels": listed(self.levels) or None,
            "pairs": self.pairs,
            "subject": self.subject,
        }
        return {**named, "covariates": listed(self.covariates), "control": listed(self.control) or None, **self.model()}

    def model(self) -> dict[str, Any]:
        """The arguments that take the place of the group, if any are given."""
        given = {"formula": self.formula, "term": self.term, "survival": self.survival and listed(self.survival)}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Experiment:
    """Several comparisons in one run."""

    contrasts: Annotated[
        list[str] | None,
        option(
            "Comparison",
            "A difference between groups, such as '(A + B) / 2 - C', or pairwise. Repeatable.",
            "none",
            "--contrast",
            metavar="TEXT",
        ),
    ] = None
    by: Annotated[
        str | None, option("Comparison", "Repeat the analysis within each value of this.", "none", metavar="COLUMN")
    ] = None

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}


@dataclass(frozen=True)
class Testing:
    """The remaining arguments of `hdxr.test_sets`."""

    calibration: Annotated[
        str,
        option(
            "Tests",
            "auto, permutation, rotation or published. auto holds its level on real data. published is the paper's "
            "procedure; for chen_qin, add --option variance=leave_out.",
        ),
    ] = "auto"
    resamples: Annotated[int, option("Tests", "The most random draws that a set gets.")] = 9999
    seed: Seed = 0
    adjust: Annotated[str, option("Tests", "For the number of sets: bh, by, storey, holm, bonferroni or none.")] = "bh"
    alpha: Annotated[float, option("Tests", "The level for the summary, critical values and change points.")] = 0.05
    max_size: Annotated[int | None, option("Tests", "Sets with more features are not tested.", "no limit")] = None
    missing: Annotated[
        str,
        option(
            "Tests",
            "For missing values: censored (they are low values), mean (ignores the labels), group_mean, drop or error. "
            "auto chooses between the first two.",
        ),
    ] = "auto"
    mu: Annotated[
        float | None, option("Tests", "The mean, or difference of means, under the null hypothesis.", "0")
    ] = None
    refine: Annotated[
        bool, option("Tests", "Stop drawing once a p-value is settled, and estimate those beyond the draws.")
    ] = True
    critical_values: Annotated[
        bool, option("Tests", "Add the critical values of the maximum tests.", "off", "--critical-values")
    ] = False
    options: MethodOptions = None
    checkpoint: Checkpoint = None

    def arguments(self) -> dict[str, Any]:
        return {
            **{name: value for name, value in vars(self).items() if name != "options"},
            **method_options(self.options),
        }


@dataclass(frozen=True)
class Running:
    """Where the work runs."""

    workers: Annotated[
        int | None, option("Running", "Start this many worker processes on this machine.", "threads instead")
    ] = None
    memory_limit: Annotated[
        str | None, option("Running", "Memory for each worker process, such as 2GB.", "an equal share", metavar="SIZE")
    ] = None
    scheduler: Annotated[
        str | None, option("Running", "Join the Dask cluster at this address.", "none", metavar="ADDRESS")
    ] = None
    scheduler_file: Annotated[
        Path | None, option("Running", "Join the Dask cluster that this file describes.", "none", metavar="FILE")
    ] = None
    quiet: Annotated[bool, option("Running", "Show warnings and errors only.", "off", "--quiet")] = False
    verbose: Annotated[bool, option("Running", "Show every note, and the features' ids.", "off", "--verbose")] = False


@dataclass(frozen=True)
class Output:
    """Where results go."""

    out: Annotated[Path, option("Output", "The results: .csv, .tsv or .zarr.", False, metavar="FILE")]
    report: Annotated[Path | None, option("Output", "Also write an HTML report.", "none", metavar="FILE")] = None
    top: Annotated[int, option("Output", "How many rows to show on screen for each method.")] = 10
    overwrite: Overwrite = False
    figures: Figures = None
