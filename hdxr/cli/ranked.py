"""The command that tests sets from a table of genes."""

from typing import Annotated

import typer

import hdxr
from hdxr.cli import display, study
from hdxr.cli.options import Inputs, Output, Reference, min_size_option, option
from hdxr.cli.outputs import ensure_temporary_folder, protect
from hdxr.system.atomic import check_writable
from hdxr.system.urls import located

_COLUMN = "COLUMN"


def ranked(
    table: Annotated[
        str,
        typer.Argument(
            help="Every tested gene, as DESeq2, edgeR, limma, Seurat, scanpy or hdxr saves them; or a .rnk file.",
            show_default=False,
        ),
    ],
    *,
    gene_sets: Annotated[
        list[str],
        option("Files", "hallmark, reactome, wikipathways or go; or files of sets. Repeatable.", False, metavar="A,B"),
    ],
    reference: Reference = None,
    feature_map: Annotated[
        str | None, option("Files", "A table from probes or transcripts to genes.", "none", metavar="FILE")
    ] = None,
    ontology: Annotated[str | None, option("Files", "An OBO file, to go with a GAF.", "none", metavar="FILE")] = None,
    column: Annotated[
        str | None,
        option("Reading", "What ranks the genes.", "a signed statistic, p-value or fold change", metavar=_COLUMN),
    ] = None,
    id_column: Annotated[str | None, option("Reading", "What names the genes.", "detected", metavar=_COLUMN)] = None,
    species: Annotated[str | None, option("Reading", "The species, for ids and orthologues.", "detected")] = None,
    sheet: Annotated[str | None, option("Reading", "A workbook's sheet, by name or number.", "the first table")] = None,
    encoding: Annotated[str | None, option("Reading", "The encoding of text files.", "detected")] = None,
    decimal: Annotated[str | None, option("Reading", "The decimal mark: . or ,", "detected")] = None,
    min_size: Annotated[int, min_size_option()] = 5,
    max_size: Annotated[int | None, option("Tests", "Sets with more features are not tested.", "no limit")] = None,
    adjust: Annotated[str, option("Tests", "For the number of sets: bh, by, storey, holm, bonferroni or none.")] = "bh",
    alpha: Annotated[float, option("Tests", "The level for the summary and the report.")] = 0.05,
    output: Output,
    quiet: Annotated[bool, option("Running", "Show warnings and errors only.", "off", "--quiet")] = False,
    verbose: Annotated[bool, option("Running", "Show every note, and the genes' ids.", "off", "--verbose")] = False,
) -> None:
    """Test which gene sets stand out in a table of genes, such as one from DESeq2, edgeR or limma."""
    from hdxr.results.tables import check_result_path

    inputs = Inputs(gene_sets=gene_sets, feature_map=feature_map, ontology=ontology)
    protect([*inputs.files([table]), reference], written := [output.out, output.report, output.figures])
    check_result_path(output.out, overwrite=output.overwrite, of_regions=False)
    if output.figures:
        check_writable(output.figures, folder=True, in_place=True)
    ensure_temporary_folder(output.out)
    if output.report:
        from hdxr.report.page import check_report_path

        check_report_path(output.report)
    result = hdxr.test_ranked(
        table,
        inputs.arguments()["gene_sets"],
        column=column,
        species=species,
        reference=reference,
        id_column=id_column,
        feature_map=feature_map,
        ontology=ontology,
        min_size=min_size,
        max_size=max_size,
        adjust=adjust,  # type: ignore[arg-type]
        alpha=alpha,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    display.show_notes(result, quiet=quiet or (not verbose and study.has_tested(result)))
    study.require_members(result)
    study.require_tested(result)
    result = display.with_shown_warnings(result).assign_attrs(command=display.command_line())
    hdxr.write_results(result, output.out, overwrite=output.overwrite)
    if output.report or output.figures:
        from hdxr.report.page import publish

        publish(result, output.report, output.figures, None)
    if not quiet:
        display.show_result(result, output.top, ids=verbose)
        if not verbose:
            display.show_main_notes(result)
        print(f"\nWrote {', '.join(str(located(path)) for path in written if path)}.")
