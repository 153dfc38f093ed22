"""Results as tables: a tidy DataFrame, CSV, TSV and BED."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.errors import InputError
from hdxr.io.destinations import check_output, holds_measurements
from hdxr.io.store import is_store
from hdxr.labelled import variables as v
from hdxr.results.contrasts import CONTRAST, OVERALL, RECORD, STRATUM, has_contrasts
from hdxr.results.info import ResultInfo
from hdxr.results.schema import OF_RECURRENCE, SHARES, VARIABLES, Kind
from hdxr.system.atomic import check_writable, replacing
from hdxr.system.urls import Url, located, readable, resolved

_FIRST_COLUMNS = ["set", "method", "size", "statistic", "pvalue", "qvalue", "status"]
_NEXT_COLUMNS = ["chromosome", "start", "end", "description", "changes", "direction", "leading_features", "effect"]
_NEXT_COLUMNS += v.MEMBER_COUNTS
_LOCUS_COLUMNS = [
    *("locus", "kind", "chromosome", "start", "end", "band", "peak_start", "peak_end", "genes", "difference"),
    *(
        "carriers",
        "share",
        "high_level_share",
        "pvalue",
        "qvalue",
        "statistic",
        "size",
        "extent_bands",
        "mean_difference",
    ),
    *("within",),
]
_ANNOTATIONS = (
    "band",
    "genes",
    "finding",
    "gains",
    "losses",
    "amplifications",
    "deep",
    "length",
    "marked",
    "flags",
    "carrier",
)


#: The methods that compare a set with the other features, and the one of them whose effect has a direction.
COMPETITIVE, _SIGNED = ("enrichment", "enrichment_mixed"), "enrichment"

_TEXT_COLUMNS = {CONTRAST, STRATUM, v.SET, v.LOCUS, "method", "calibration", v.DESCRIPTION}
_TEXT_COLUMNS |= {name for declared in VARIABLES.values() for name in declared if declared[name].dtype is object}
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_ONLY_REGIONS = "Only regions can be written as BED. Write gene sets as .csv, .tsv or .zarr."

#: A spreadsheet runs a cell that starts with one of these, even after spaces. Text that only looks guarded is guarded
#: too, so that it reads back whole.
_FORMULA = r"'*(?:\s*[=+\-@]|[\t\r])"


def to_dataframe(result: xr.Dataset | pd.DataFrame, *, arms: bool = False, lists: bool = False) -> pd.DataFrame:
    """Turn a result into a long table: one row for each set, method and any contrast, or each locus or feature.

    Within each contrast and method, gene sets are ranked by p-value, and regions stay in their order along the genome.
    The sets that pass a competitive test come first, by the size of their `effect`, whose sign is then their
    `direction`.

    Args:
        result: What a test or a search returned.
        arms: Give the table of arms of a result of `recurrence`, in place of its peaks.
        lists: Give each set's `leading_edge` as a list of genes, and not as text.

    Returns:
        A pandas table.

    Examples:
        >>> import hdxr
        >>> result = hdxr.test_sets(hdxr.datasets.leukemia(), group="subtype", calibration="published")
        >>> list(hdxr.to_dataframe(result).columns[:7])
        ['set', 'method', 'size', 'statistic', 'pvalue', 'qvalue', 'status']
    """
    if arms:
        if not isinstance(result, xr.Dataset) or v.ARM_ROW not in result.dims:
            raise InputError(
                "Only a result of hdxr.recurrence has a table of arms, and only Zarr keeps it in one file."
            )
        columns = {name: result[name].to_numpy() for name in OF_RECURRENCE if name.startswith(v.ARM_PREFIX)}
        return pd.DataFrame(columns).rename(columns=lambda name: name.removeprefix(v.ARM_PREFIX).replace("name", "arm"))
    info = ResultInfo.of(result)
    if isinstance(result, pd.DataFrame):
        return _with_edges(result.reset_index(drop=result.index.name is None), lists)
    table, records = _table(result, info), np.atleast_1d(result[RECORD]) if RECORD in result.coords else ()
    # A table keeps its attributes through a filter, so plots of some rows can still name the groups.
    table.attrs = {**result.attrs, RECORD: dict(zip(np.atleast_1d(result.get(CONTRAST, ())), records, strict=False))}
    return _with_edges(table, lists) if lists else table


def _with_edges(table: pd.DataFrame, lists: bool) -> pd.DataFrame:
    """Plots read a user's table through `to_dataframe`, so its lists also turn back into text."""
    if "leading_edge" not in table:
        return table
    edges = ["; ".join(edge) if isinstance(edge, list) else edge for edge in table["leading_edge"].fillna("")]
    return table.assign(leading_edge=[edge.split("; ") if edge else [] for edge in edges] if lists else edges)


def _table(result: xr.Dataset, info: ResultInfo) -> pd.DataFrame:
    if info.kind.has_loci:
        result = result.drop_dims(set(result.dims) - {v.LOCUS})
        table = (result if v.LOCUS in result.dims else result.expand_dims(v.LOCUS)).to_dataframe().reset_index()
        return _in_order(table, _LOCUS_COLUMNS)
    if info.kind is Kind.FEATURES:
        return _of_features(result)
    dims = [*[CONTRAST] * has_contrasts(result), "method", v.SET]
    hidden = ["procedure", RECORD, v.SET_KEY]
    result = result.drop_dims(set(result.dims) - set(dims)).drop_vars(hidden, errors="ignore").compute()
    table = result.expand_dims([dim for dim in dims if dim not in result.dims]).to_dataframe(dims).reset_index()
    if "effect" in table and "direction" in table:
        signed = (table["method"] == _SIGNED) & (table["effect"].abs() > 0)
        table["direction"] = table["direction"].mask(signed, np.where(table["effect"] > 0, "up", "down"))
    if info.kind is Kind.SETS:
        test, standing = table.groupby(dims[:-1], sort=False).ngroup(), standing_out(table, info.alpha)
        table = table.iloc[np.lexsort((-table["statistic"], table["pvalue"], -standing, test))]
    first = [CONTRAST, STRATUM, *_FIRST_COLUMNS[:-1], OVERALL, "status"] if CONTRAST in dims else _FIRST_COLUMNS
    return _in_order(table, first + _NEXT_COLUMNS).reset_index(drop=True)


def _of_features(result: xr.Dataset) -> pd.DataFrame:
    """The strongest features of each contrast first, with the symbol beside the id and other annotations last."""
    dims = [*[CONTRAST] * has_contrasts(result), v.FEATURE]
    result = result.drop_dims(set(result.dims) - set(dims)).drop_vars(RECORD, errors="ignore")
    table = result.expand_dims([dim for dim in dims if dim not in result.dims]).to_dataframe(dims).reset_index()
    if CONTRAST in dims:  # of counts, it lists every gene in every contrast
        table = table.dropna(subset="pvalue")
    table = table.iloc[np.lexsort((table["pvalue"], *[pd.factorize(table[dim])[0] for dim in dims[:-1]]))]
    first = [name for name in (*dims, v.SYMBOL, *VARIABLES[Kind.FEATURES], OVERALL) if name in table]
    return table[first + [name for name in table if name not in first]].reset_index(drop=True)


def _in_order(table: pd.DataFrame, first: list[str]) -> pd.DataFrame:
    """Zarr keeps no order of the variables."""
    leading, last = [name for name in first if name in table], sorted(filter(_annotates, table), key=_annotation_rank)
    rest = [name for name in table if name not in last] + last
    return table[leading + [name for name in rest if name not in leading]]


def _annotation_rank(name: str) -> tuple[int, str]:
    return _ANNOTATIONS.index(name.partition("_")[0]), name


def _annotates(name: str) -> bool:
    """Whether a column names a region or says who has its change. Those come last."""
    named = (*_ANNOTATIONS[:3], "length", "marked_genes", "flags", "carrier_samples")
    return name in named or str(name).startswith(tuple(SHARES))


def standing_out(table: pd.DataFrame, alpha: float) -> pd.Series:
    """The size of the standardized enrichment of the sets that pass a competitive test, and 0 for other rows.

    With few samples, the p-value would rank a tightly correlated set below weaker ones.
    """
    passes = table["method"].isin(COMPETITIVE) & (table["qvalue"] <= alpha)
    return table["effect"].abs().where(passes, 0.0) if "effect" in table else 0.0 * passes


def check_result_path(path: str | os.PathLike[str], *, overwrite: bool, of_regions: bool = True) -> None:
    """Refuse a name that `write_results` would, before any work is spent."""
    suffix = _suffix(path := located(path))
    if suffix == ".zarr":
        if isinstance(path, Url):
            check_writable(path, folder=True)  # first, since it explains a server that cannot be reached
        if holds_measurements(resolved(path)):
            raise InputError(f"{path} holds a study's measurements, which results never replace. Choose another name.")
        from hdxr.io.store.datasets import check_destination

        check_destination(path, overwrite=overwrite)
    elif suffix not in (*_SEPARATORS, ".bed"):
        raise InputError(f"Cannot tell the format of {path}. End its name with .csv, .tsv, .bed or .zarr.")
    elif suffix == ".bed" and not of_regions:
        raise InputError(_ONLY_REGIONS)
    else:
        check_output(path)


def write_results(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a result as .csv, .tsv (either may end in .gz), .bed or .zarr. Only Zarr keeps the options and notes.

    Args:
        result: From `test_sets`, `loci`, `recurrence`, `segments` or `change_points`.
        path: A path or an fsspec URL, whose ending chooses the format. A file is replaced only by a whole one.
        overwrite: Also replace a Zarr store of results.
        storage_options: Passed to the URL's file system.
    """
    check_result_path(path := located(path, storage_options), overwrite=overwrite)
    if _suffix(path) == ".zarr":
        from hdxr.io.store.datasets import save

        save(result, path, overwrite=overwrite)
    elif _suffix(path) == ".bed":
        if not (kind := ResultInfo.of(result).kind).is_genomic:
            raise InputError(_ONLY_REGIONS)
        bed = (_loci_as_bed if kind.has_loci else _as_bed)(to_dataframe(result))
        with replacing(path) as draft:
            bed.to_csv(draft, sep="\t", header=False, index=False, lineterminator="\n")
    else:
        write_table(to_dataframe(result), path)


def check_table_path(path: str | os.PathLike[str], endings: str = ".csv or .tsv") -> None:
    """Refuse a name that `write_table` would."""
    if _suffix(path) not in _SEPARATORS:
        raise InputError(f"Cannot tell the format of {path}. End its name with {endings}.")
    check_output(path)


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV or TSV in which no text can run as a spreadsheet formula."""
    check_table_path(path)
    safe = table.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else _inert(column))
    safe.columns = pd.Index(_inert(pd.Series(table.columns)))
    with replacing(path) as draft:
        safe.to_csv(draft, sep=_SEPARATORS[_suffix(path)], index=False, lineterminator="\n")


def read_results(path: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Read what `write_results` wrote as Zarr, CSV or TSV. A table has no options or notes.

    Returns:
        The result, as the analysis returned it, as far as the format keeps it.
    """
    path = located(path, storage_options)
    if is_store(path) and not (isinstance(path, Url) and _suffix(path) in _SEPARATORS):
        from hdxr.io.store.datasets import open_dataset

        result = open_dataset(path)
        if "pvalue" not in result:
            raise InputError(f"{path} holds data, not results. Run `hdxr test` on it first.")
        return result
    try:
        compression: Any = "gzip" if str(path).lower().endswith(".gz") else None
        cells = pd.read_csv(
            readable(path), sep=_SEPARATORS[_suffix(path)], dtype=object, keep_default_na=False, compression=compression
        )
        cells = cells.rename(columns=_without_guard)
        table = pd.DataFrame({name: _parsed(name, column.tolist()) for name, column in cells.items()})
        if list(table)[:1] == [v.LOCUS]:
            return table.astype({"pvalue": float}).set_index(v.LOCUS).to_xarray()
        table[_FIRST_COLUMNS[2:6]].astype(float)
        order = {name: table[name].unique() for name in (*[CONTRAST] * (CONTRAST in table), "method", v.SET)}
        result = table.set_index(list(order)).to_xarray().reindex(order)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"Cannot read {path} as a table of hdxr results ({error}). Give a file that hdxr wrote."
        ) from error
    by_set = [
        "size",
        "description",
        "chromosome",
        "start",
        "end",
        "direction",
        "mean_difference",
        "tested_size",
        "n_missing",
        *v.MEMBER_COUNTS,
        *(filter(_annotates, table) if "chromosome" in table else ()),
    ]
    if "direction" in result and "mean_difference" in result:  # the table has a competitive test's own direction
        signs = np.sign(result["mean_difference"].fillna(0).to_numpy()).astype(int)
        result["direction"] = result["direction"].dims, np.array(["", "up", "down"], dtype=object)[signs]
    of_sets = ["description", "chromosome", "start", "end", *v.MEMBER_COUNTS]
    repeated = {"method": [*by_set, STRATUM], v.SET: ["calibration", STRATUM], CONTRAST: of_sets}
    for dim in order:
        result = result.assign(
            {name: result[name].isel({dim: 0}, drop=True) for name in repeated[dim] if name in result}
        )
    return result.set_coords([name for name in (*of_sets, "calibration", STRATUM) if name in result])


def _suffix(path: str | os.PathLike[str]) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix


def _inert(column: pd.Series) -> pd.Series:
    text = column.astype(object).where(column.notna(), "").astype(str).str.replace("\r", " ")
    return text.mask(text.str.match(_FORMULA), "'" + text)


def _parsed(name: str, cells: list[str]) -> pd.Series:
    """Read a column that we wrote. A set called "NA" or "007" stays text, and numbers come back to the last bit."""
    if name not in _TEXT_COLUMNS:
        for parse in (int, lambda cell: float(cell or "nan")):
            with suppress(ValueError):
                return pd.Series([*map(parse, cells)])
    return pd.Series([*map(_without_guard, cells)], dtype=object)


def _without_guard(text: str) -> str:
    return text[1:] if text[:1] == "'" and re.match(_FORMULA, text[1:]) else text


def _as_bed(table: pd.DataFrame) -> pd.DataFrame:
    """BED6, then method, p, q and direction."""
    names = table[CONTRAST] + ": " + table[v.SET] if CONTRAST in table else table[v.SET]
    columns = [
        *_bed6(table, names, table["qvalue"]),
        table["method"],
        *(table[name].astype(object).where(table[name].notna(), ".") for name in ("pvalue", "qvalue")),
        table["direction"].replace("", "."),
    ]
    return pd.concat(columns, axis=1)


def _loci_as_bed(table: pd.DataFrame) -> pd.DataFrame:
    """BED8, whose thick part is the peak. A locus is named by its band and its first gene."""
    names = (
        table["band"].astype(str) + " " + table["genes"].astype(str).str.replace(";.*", "", regex=True)
    ).str.strip()
    columns = _bed6(table, names.where(names != "", table[v.LOCUS]), table["pvalue"])
    return pd.concat([*columns, table["peak_start"] - 1, table["peak_end"]], axis=1)


def _bed6(table: pd.DataFrame, names: pd.Series, pvalues: pd.Series) -> list[pd.Series]:
    """0-based and half-open, with UCSC's names. The score is -100 log10 p."""
    return [
        "chr" + table["chromosome"].astype(object).replace("MT", "M"),
        table["start"] - 1,
        table["end"],
        _inert(names).str.replace(r"\s", "_", regex=True),
        (-100 * np.log10(pvalues.fillna(1))).clip(0, 1000).round().astype(int),
        pd.Series(".", table.index),
    ]
