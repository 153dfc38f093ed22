"""Gather the parts of the report, and write them through the template."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr

from hdxr.analyses.comparison.compare import compare
from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.feature_tests import features_behind
from hdxr.analyses.overlap import group_sets
from hdxr.analyses.summary import loci_sentence, reading_advice
from hdxr.analyses.views.samples import sample_overview
from hdxr.analyses.views.shown import shown_data
from hdxr.atomic import replacing
from hdxr.errors import InputError, recorded_warnings
from hdxr.io.destinations import check_output
from hdxr.io.results import is_loci, to_dataframe
from hdxr.labelled import variables as v
from hdxr.labelled.membership import has_sets
from hdxr.plot.pvalues import check_backtest
from hdxr.report import figures, loci, prose
from hdxr.report.details import details_data
from hdxr.report.rows import table_data
from hdxr.urls import located
from hdxr.version import __version__


@dataclass(frozen=True)
class Section:
    """What the report says of one method."""

    method: str
    n_tested: int
    n_significant: int
    left_out: dict[str, int]  #: sets by the reason why they were not tested
    question: str
    groups: pd.DataFrame | None
    pictures: list[figures.Picture]


def write_report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    data: xr.Dataset | None = None,
    backtest: xr.Dataset | None = None,
    title: str | None = None,
    features: xr.Dataset | None = None,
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
        storage_options: Passed to the file system, if `path` is a URL.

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
    if backtest is not None:
        check_backtest(backtest)
    result = result.compute() if isinstance(result, xr.Dataset) else result
    table = to_dataframe(result)
    if table.empty and not is_loci(result):
        raise InputError("The result has no sets. Select at least one set and one method.")
    compared = None if data is None else _checked_comparison(data, result)
    alpha = result.attrs.get("alpha", 0.05)
    if data is not None and compared:
        if features is None and "start" not in table and table["pvalue"].count():
            features = features_behind(result, data, compared)
        data = shown_data(data, compared)
    samples = None if data is None or compared is None else sample_overview(data, compared)
    parts = _of_loci(result, table) if is_loci(result) else _of_sets(result, table, data, compared, backtest, features)
    if "start" in table and data is not None and compared is not None:
        parts["overview"] = [*loci.pictures(result, data), *parts["overview"]]
        parts["details"] = loci.details_data(result, data, compared)
    page = _template().render(
        title=title or prose.title(result),
        alpha=alpha,
        comparison=prose.comparison(result, table),
        notes=result.attrs.get(v.NOTES, []),
        warnings=_warnings(result, data, backtest),
        has_data=data is not None,
        is_recorded="levels" in result.attrs,
        samples=[] if samples is None else figures.of_samples(samples),
        wild=None if samples is None or "start" in table else prose.wild_samples(samples),  # tumours differ widely
        backtest=None if backtest is None else prose.backtest(backtest),
        options=prose.options(result),
        version=__version__,
        **parts,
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


def _of_sets(
    result: xr.Dataset,
    table: pd.DataFrame,
    data: xr.Dataset | None,
    compared: ComparisonOptions | None,
    backtest: xr.Dataset | None,
    features: xr.Dataset | None,
) -> dict[str, Any]:
    alpha, of_regions, details = result.attrs.get("alpha", 0.05), "start" in table, None
    sections = [_section(result, rows, alpha, data, backtest) for _, rows in table.groupby("method", sort=False)]
    groups = {section.method: section.groups for section in sections}
    features = None if features is None else features.compute()
    if features is not None and data is not None and has_sets(data):
        compared = compared or ComparisonOptions.recorded_in(features, data)
        details = compared and details_data(table, groups, data, compared, features)
    return {
        "noun": "regions" if of_regions else "sets",
        "advice": reading_advice(result),
        "features": [] if features is None else figures.of_features(features, alpha),
        "details": details,
        "overview": figures.of_regions(result, data, alpha) if of_regions else [],
        "sections": sections,
        "table": table_data(table, groups, alpha),
        "methods": prose.methods(result, table, alpha),
    }


def _of_loci(result: xr.Dataset, table: pd.DataFrame) -> dict[str, Any]:
    return {
        "noun": "loci",
        "advice": [loci_sentence(result)],
        "features": [],
        "details": None,
        "overview": [],
        "sections": [],
        "table": table_data(table, {}, result.attrs.get("alpha", 1.0)),
        "methods": prose.loci_methods(result),
    }


def _warnings(result: xr.Dataset, data: xr.Dataset | None, backtest: xr.Dataset | None) -> list[str]:
    """Each warning once. A result read from a table has lost its notes, but the data still have theirs."""
    own = dict.fromkeys(note for source in (result, data) if source is not None for note in v.warning_notes(source))
    others = [] if backtest is None else [note for note in v.warning_notes(backtest) if note not in own]
    return [*own, *(f"{v.WARNING}In the back-test: {note.removeprefix(v.WARNING)}" for note in others)]


def _checked_comparison(data: xr.Dataset, result: xr.Dataset) -> ComparisonOptions | None:
    """Plots of other samples would pass for the tested ones."""
    v.measurements(data)
    if compared := ComparisonOptions.recorded_in(result, data):
        with recorded_warnings(silent=True):
            sizes = list(compare(data, replace(compared, covariates=None)).design.group_sizes)
        if sizes != (tested := list(result.attrs.get("group_sizes", sizes))):
            raise InputError(
                f"The groups have {sizes} samples in the data, and had {tested} in the test. "
                "Give the dataset that was tested, with the same samples selected."
            )
    return compared


def _section(
    result: xr.Dataset, rows: pd.DataFrame, alpha: float, data: xr.Dataset | None, backtest: xr.Dataset | None
) -> Section:
    method, tested = rows["method"].iloc[0], rows["pvalue"].notna()
    n_significant, groups = int((rows["qvalue"] <= alpha).sum()), None
    if data is not None and has_sets(data) and "start" not in rows and n_significant > 1:
        groups = group_sets(data, result, method=method, alpha=alpha)
    return Section(
        method,
        int(tested.sum()),
        n_significant,
        rows["status"][~tested].value_counts().to_dict(),
        prose.question(method, result),
        groups,
        figures.of_method(result, method, alpha, groups, data, backtest),
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hdxr.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["thousands"] = "{:,}".format
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html")
