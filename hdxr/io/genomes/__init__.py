"""The bands and genes of a genome: bundled, or from the user's files."""

import os
from functools import cache
from importlib.resources import files
from typing import TypeAlias

import pandas as pd

from hdxr.errors import InputError, examples
from hdxr.io.formats.gene_models import read_genes
from hdxr.io.formats.intervals import read_cytobands
from hdxr.labelled import variables as v
from hdxr.labelled.genome import as_named_in
from hdxr.labelled.landmarks import Landmarks
from hdxr.labelled.regions import Genome

Intervals: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_BUNDLED = {"hg19": "hg19", "grch37": "hg19", "hg38": "hg38", "grch38": "hg38", "mm10": "mm10", "grcm38": "mm10"}


def bundled(genome: str, part: str) -> pd.DataFrame:
    """The "bands" or the "genes" of a bundled genome."""
    if (name := _BUNDLED.get(str(genome).lower())) is None:
        raise InputError(
            f"genome cannot be {genome!r}. Choose hg19, hg38 or mm10; for any other, give its files as genes (--genes) "
            "and cytobands (--cytobands)."
        )
    return _table(f"{name}_{part}").copy()


def landmarks_for(
    places: Genome, genome: str | None, genes: Intervals | None, cytobands: Intervals | None
) -> tuple[Landmarks, list[str]]:
    """Load what was named, with notes. A file replaces that part of `genome`. Warn if the features do not fit."""
    tables = {}
    for part, given, read, label in (
        ("bands", cytobands, read_cytobands, "band"),
        ("genes", genes, read_genes, "name"),
    ):
        if given is not None:
            table = _checked(given, part, label) if isinstance(given, pd.DataFrame) else read(given)
            tables[part] = table.assign(chromosome=as_named_in(table["chromosome"], places.chromosomes))
        elif genome is not None:
            tables[part] = bundled(genome, part)
    landmarks = Landmarks(tables.get("bands"), tables.get("genes"))
    notes = [note for table in tables.values() for note in table.attrs.get(v.NOTES, [])]
    if misfit := landmarks.misfit(places):
        others = [name for name in ("hg19", "hg38") if not Landmarks(bundled(name, "bands"), None).misfit(places)]
        hint = f" They would fit {' or '.join(others)}." if others else ""
        named = genome if genome and cytobands is None and genes is None else "the genome that was given"
        text = f"The positions do not fit {named}: {misfit}.{hint} Bands and genes may be wrong: check the build."
        notes.append(v.warning_note(text))
    return landmarks, notes


@cache
def _table(name: str) -> pd.DataFrame:
    with (files(__name__) / f"{name}.tsv.gz").open("rb") as file:
        return pd.read_csv(file, sep="\t", compression="gzip", dtype={"chromosome": object}, keep_default_na=False)


def _checked(table: pd.DataFrame, part: str, label: str) -> pd.DataFrame:
    if lacking := {"chromosome", "start", "end", label} - set(table.columns):
        raise InputError(f"The table of {part} lacks the columns {examples(sorted(lacking))}. Add them.")
    return table
