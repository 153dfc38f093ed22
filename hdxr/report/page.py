"""Gather the parts of the report, and write them through the template."""

import os
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr

from hdxr.analyses.views.contrasts import sets_by_contrasts
from hdxr.analyses.views.samples import experiment_overview, sample_overview
from hdxr.copy_number.profiles import as_analysed
from hdxr.errors import InputError
from hdxr.io.destinations import check_output
from hdxr.labelled import variables as v
from hdxr.labelled.membership import has_sets
from hdxr.methods.registry import METHODS
from hdxr.plot.pvalues import check_backtest
from hdxr.report import prose
from hdxr.report.figures import of_contrasts, of_samples, of_scores
from hdxr.report.genes import genes_data
from hdxr.report.methods import methods as methods_paragraph
from hdxr.report.parts import Part, part_of
from hdxr.report.pictures import write_pictures
from hdxr.report.references import cited_in
from hdxr.report.rows import table_data
from hdxr.results.contrasts import each_comparison, has_contrasts
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import ranked_sets
from hdxr.results.schema import Kind
from hdxr.results.summary import comparison_sentences, contrast_table, loci_sentence, reading_advice
from hdxr.results.tables import to_dataframe
from hdxr.system.atomic import check_writable, replacing
from hdxr.system.urls import located
from hdxr.version import __version__

_SCORED_SETS = 20


def write_report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    data: xr.Dataset | None = None,
    backtest: xr.Dataset | None = None,
    title: str | None = None,
    features: xr.Dataset | None = None,
    figures: str | os.PathLike[str] | None = None,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a result as one HTML file that needs no network: the comparison, plots, a table and a methods paragraph.

    A set counts as significant if its q-value is at most the result's `alpha`, or 0.05 if it records none.

    Args:
        result: From `test_sets`, `loci`, `segments`, `change_points` or `read_results`.
        path: Ends in .html. A file is replaced in one step, and only by a whole one.
        data: The dataset that was tested. Adds the plots of samples and features, the groups of redundant sets, and a
            closer look at the best sets.
        backtest: From `hdxr.backtest`. Adds its false rejections, in a table and in the plots of p-values.
        title: Default: what was compared.
        features: `test_features` of the same data and design, if it has been computed already.
        figures: A folder in which to also write every figure, as PDF and as SVG with editable text.
        storage_options: Passed to the file system, if `path` or `figures` is a URL.

    Examples:
        >>> import hdxr, pathlib, tempfile
        >>> ds = hdxr.simulate.copy_number()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "report.html")
        ...     hdxr.write_report(hdxr.segments(ds, resamples=999), path, data=ds)
        ...     "case against control" in path.read_text(encoding="utf-8")
        True
    """
    check_report_path(path := located(path, storage_options))
    publish(result, path, figures and located(figures, storage_options), data, backtest, title, features)


def publish(
    result: xr.Dataset,
    path: str | os.PathLike[str] | None,
    folder: str | os.PathLike[str] | None,
    data: xr.Dataset | None,
    backtest: xr.Dataset | None = None,
    title: str | None = None,
    features: xr.Dataset | None = None,
) -> None:
    """Write the report, or its figures, or both."""
    if folder:
        check_writable(folder, folder=True, in_place=True)
    if backtest is not None:
        check_backtest(backtest)
    result = result.compute() if isinstance(result, xr.Dataset) else result
    table, info = to_dataframe(result), ResultInfo.of(result)
    kind, alpha = info.kind, info.alpha
    if table.empty and not kind.has_loci:
        raise InputError("The result has no sets. Select at least one set and one method.")
    if data is not None:
        v.measurements(data)
        data = as_analysed(data, result)
    of_features = {} if features is None else dict(each_comparison(features.compute()))
    parts = [
        part_of(label, single, data, of_features.get(label), backtest, views=bool(folder))
        for label, single in each_comparison(result)
    ]
    methods = list(table["method"].unique()) if info.is_experiment else []
    opening, overview = [of_contrasts(result, method, alpha) for method in methods], _overview(data, parts)
    adjusted = _overview(data, parts, adjusted=True) if overview is not None and overview.is_adjustable else None
    samples = [] if overview is None else of_samples(overview, adjusted)
    if data is not None and overview is not None and has_sets(data) and kind is Kind.SETS:
        samples += of_scores(data, overview, _best_sets(result, parts[0], alpha), info)
    if folder:
        write_pictures([*opening, *samples, *(picture for part in parts for picture in part.pictures)], folder)
    if path is None:
        return
    groups = {(part.label, section.method): section.groups for part in parts for section in part.sections}
    paragraph = methods_paragraph(result, table)
    used = [name for name in table.get("method", pd.Series()).unique() if name in METHODS]
    tests = {part.label: part.tests for part in parts if part.tests is not None}
    page = _template().render(
        title=title or prose.title(result),
        alpha=alpha,
        arms=to_dataframe(result, arms=True).to_dict("records") if v.ARM_ROW in result.dims else [],
        noun=kind.noun,
        opening=opening,
        counts={method: contrast_table(result, method, 3).to_dict("records") for method in methods},
        comparison=prose.comparison(info, table) | prose.provenance(info),
        parts=parts,
        advice=[*([loci_sentence(result)] if kind.has_loci else []), *reading_advice(result)],
        table=table_data(table, kind, groups, result.attrs.get("alpha", 1.0) if kind.has_loci else alpha),
        details={part.label: part.details for part in parts if part.details},
        genes=genes_data(tests, result if v.MEMBERSHIP in result.dims else data, table[v.SET]) if tests else None,
        lead=" ".join(comparison_sentences(result)),
        notes=info.notes,
        warnings=_warnings(result, data, backtest),
        has_data=data is not None or bool(info.ranked_by),
        is_recorded=bool(info.hdxr_version),
        samples=samples,
        wild=None if overview is None or kind.is_genomic else prose.wild_samples(overview),  # tumours differ widely
        backtest=None if backtest is None else prose.backtest(backtest),
        methods=paragraph,
        references=cited_in(
            paragraph, [*info.set_sources, *(METHODS[name].reference for name in used)], info.hdxr_version
        ),
        command=info.command,
        options=prose.options(result),
        version=__version__,
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def check_report_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name that `write_report` would, before any work is spent."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The report's path cannot be a {type(path).__name__}. Give a file name, and data with data=.")
    check_output(path)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is HTML, and {path} is not named so. End its name with .html.")


def _overview(data: xr.Dataset | None, parts: list[Part], *, adjusted: bool = False) -> xr.Dataset | None:
    if data is None or not (models := [part.model for part in parts if part.model]):
        return None
    if parts[0].label:
        return experiment_overview(data, models, adjusted=adjusted)
    return sample_overview(data, models[0], adjusted=adjusted)


def _best_sets(result: xr.Dataset, first: Part, alpha: float) -> list[str]:
    """Under the first method, with one set for each group of redundant ones."""
    if has_contrasts(result):
        return list(sets_by_contrasts(result, None, _SCORED_SETS, alpha).sets.index)
    groups = first.sections[0].groups
    best = [] if groups is None else list(groups.index)
    grouped = {name for members in ([] if groups is None else groups["members"]) for name in members}
    others = [name for name in ranked_sets(result, None).index if name not in grouped]
    return [*best, *others[: max(0, _SCORED_SETS // 2 - len(best))]][:_SCORED_SETS]


def _warnings(result: xr.Dataset, data: xr.Dataset | None, backtest: xr.Dataset | None) -> list[str]:
    """Each warning once. A result read from a table has lost its notes, but the data still have theirs."""
    all_notes = dict.fromkeys(
        note for source in (result, data) if source is not None for note in v.warning_notes(source)
    )
    others = [] if backtest is None else [note for note in v.warning_notes(backtest) if note not in all_notes]
    return [*all_notes, *(f"{v.WARNING}In the back-test: {note.removeprefix(v.WARNING)}" for note in others)]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hdxr.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["thousands"] = "{:,}".format
    environment.filters["differing"] = lambda facts, others: {
        k: fact for k, fact in facts.items() if others.get(k) != fact
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html")
