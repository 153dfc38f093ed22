"""Read a study from its files, into memory or lazily."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from hdxr.io.options import ReadOptions
from hdxr.io.study import read_study
from hdxr.labelled import variables as v


def read(
    data: Any,
    *,
    samples: Any = None,
    gene_sets: Any = None,
    feature_map: Any = None,
    orientation: Literal["features-in-rows", "samples-in-rows"] | None = None,
    sample_column: str | None = None,
    annotation_columns: Sequence[str] = (),
    sheet: str | int | None = None,
    sample_sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    na_values: Sequence[str] = (),
    na_is_label: bool = False,
    layer: str | None = None,
    bin_size: int = 100_000,
    duplicates: Literal["keep", "first", "error"] = "keep",
    ontology: Any = None,
    columns: Mapping[str, str | int] | None = None,
    set_layout: Literal["lines", "columns", "table"] | None = None,
    gaps: Literal["missing", "neutral"] | None = None,
    strand: Literal["both", "forward", "reverse"] | None = None,
    sex_numbers: bool | None = None,
    species: str | None = None,
    lazy: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Read a matrix with its sample table and gene sets.

    What was decided on the way is listed in the dataset's `notes` attribute.

    Args:
        data: A matrix, long table or segment table (docs/input-formats.md lists the formats; text may be compressed);
            a list, pattern or folder of files with one sample or more each; a DataFrame or an AnnData. A Dataset or a
            Zarr store only gains the samples and sets, and stays lazy.
        samples: A sample table or CLS file, a DataFrame, or a Series of labels indexed by sample id.
        gene_sets: A built-in collection: "hallmark", "reactome", "wikipathways", "go", "go_bp", "go_mf" or "go_cc". Or
            a GMT, GMX, GAF or JSON file, a table or DataFrame of sets and members, or a dict from set name to members.
            Or a list of these. A table may have a column "weight", and a dict may map each member to its weight.
        feature_map: A file, DataFrame or dict from feature ids to genes. Transcripts in files of one sample each are
            summed to these.
        orientation: "features-in-rows" or "samples-in-rows". Default: decided from the sample table and the labels.
        sample_column: The column that holds the sample ids. Default: the one that matches the data.
        annotation_columns: Numeric columns of the matrix that are not measurements, beyond those known by name.
        sheet: The matrix's sheet in a workbook, by name or by number from 1. Default: the first large one.
        sample_sheet: The sample table's sheet. Default: the first that holds a table.
        encoding: The encoding of text files that have no byte-order mark. Default: UTF-8, else Windows-1252.
        decimal: "." or ",". Default: decided from the numbers.
        na_values: Further spellings of a missing value in text, such as "-999" or "<LOD".
        na_is_label: Keep "NA" in annotations as a label, as for North America.
        layer: Which kind of value to read: an AnnData's layer or "raw", MaxQuant's "LFQ intensity", GISTIC's "calls",
            a 10x feature type, or a store's variable.
        bin_size: The width in base pairs of the bins that a SEG file is laid onto.
        duplicates: What to do when feature ids repeat: "keep" all and number them, keep the "first", or "error".
        ontology: An OBO file. Annotations to its terms are carried up is_a and part_of.
        columns: The name, or the number from 1, of the column that has a role, as in {"value": "tcn.em"}. The roles
            are feature, sample, value, chromosome, position, start, end, set, member, description, gene and weight.
        set_layout: Whether a file's sets are "lines", "columns" or a "table". Default: told by where the genes stand.
        gaps: What no segment covers is "missing", or "neutral" if only altered segments are listed.
        strand: Which of STAR's counts to read: "both", "forward" or "reverse". Default: decided from the counts.
        sex_numbers: Whether chromosomes 23 and 24 are X and Y. Default: yes, unless the others show another species.
        species: "human", "mouse", "rat", "pig", "zebrafish", "fly", "worm" or "yeast", whose ids and orthologues then
            match the features to the sets. Default: told from the ids.
        lazy: Leave a sparse matrix in its file, as for `pseudobulk`. One too large for memory always stays there.
        storage_options: Passed to the file system, if `data` is the URL of a Zarr store.

    Returns:
        A dataset with `X` on `(sample, feature)`, the annotations as coordinates, and the sets.

    Raises:
        InputError: An input is damaged, or could be read in more than one way.

    Examples:
        >>> import hdxr, pandas as pd
        >>> table = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 4.0]}, index=["TP53", "MYC"])
        >>> ds = hdxr.read(table, samples=pd.Series({"b": "treated", "a": "control"}))
        >>> ds.group.values.tolist(), ds.feature.values.tolist()
        (['control', 'treated'], ['TP53', 'MYC'])
    """
    arguments = locals()
    options = ReadOptions(**{option.name: arguments[option.name] for option in fields(ReadOptions)})
    return read_study(data, samples, gene_sets, feature_map, ontology, options, scratch=None)


def read_lazily(
    data: Any,
    scratch: Path,
    *,
    samples: Any = None,
    gene_sets: Any = None,
    feature_map: Any = None,
    ontology: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Return what `hdxr.read` would, with `X` a Dask array over a file in `scratch`.

    The matrix is parsed once, block by block, and only its labels stay in memory. The folder needs room for 8 bytes a
    value; keep it until `X` has been saved.
    """
    ds = read_study(data, samples, gene_sets, feature_map, ontology, ReadOptions(**options), Path(scratch))
    return ds if ds[v.X].chunks else ds.assign({v.X: ds[v.X].variable.chunk("auto")})
