"""The example study that ships with hdxr."""

from pathlib import Path

import xarray as xr

from hdxr.io.read import read
from hdxr.preprocess import select_samples

__all__ = ["leukemia", "leukemia_files"]


def leukemia_files() -> Path:
    """Return the folder of the example's files, to try the command line on. Its README.md gives the credits.

    Returns:
        The folder's path.
    """
    return Path(__file__).parent / "leukemia_study"


def leukemia(*, all_patients: bool = False) -> xr.Dataset:
    """Load the acute lymphoblastic leukemia study of Chiaretti et al. (2004), as Chen and Qin (2010) prepared it.

    It has log2 expression of 2,391 filtered probes, and Gene Ontology sets. The samples' annotations are `lineage`,
    `stage`, `subtype`, `sex` and `age`; `group` repeats `subtype`. The data are from Bioconductor's ALL, annotate,
    org.Hs.eg.db and GO.db (Artistic-2.0), and the Gene Ontology Consortium (CC BY 4.0).

    Args:
        all_patients: Load all 128 patients. By default, only the papers' 79: B-lineage patients of subtype BCR/ABL (37)
            or NEG (42).

    Returns:
        A dataset of log2 intensities, with the patients' annotations and Gene Ontology sets.

    Examples:
        >>> import hdxr
        >>> hdxr.datasets.leukemia().X.shape
        (79, 2391)
    """
    folder = leukemia_files()
    ds = read(
        folder / "expression.tsv.gz",
        samples=folder / "samples.tsv",
        gene_sets=[folder / f"go_{ontology}.gmt.gz" for ontology in ("bp", "cc", "mf")],
        feature_map=folder / "probe_genes.tsv",
    )
    ds = ds.assign_coords(group=ds["subtype"].variable)
    return ds if all_patients else select_samples(ds, lineage="B", subtype=["BCR/ABL", "NEG"])
