"""The columns that name a peak: its bands, its genes, and those of them that the user asked to have marked."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hdxr.errors import InputError, examples, warn
from hdxr.io.genomes import Intervals
from hdxr.io.text.source import open_source
from hdxr.kernels.arrays import Ints
from hdxr.labelled.landmarks import SEPARATOR, Landmarks
from hdxr.labelled.regions import Genome
from hdxr.system.paths import expanded

GeneList: TypeAlias = str | os.PathLike[str] | Iterable[str]


def marked_genes(mark: GeneList | None, landmarks: Landmarks) -> set[str]:
    """Read a list of genes, or a file with one at the start of each line. Letter case is ignored."""
    if mark is None:
        return set()
    if landmarks.genes is None:
        raise InputError("To mark genes, their places must be known. Give genome= (--genome) or genes= (--genes).")
    if isinstance(mark, os.PathLike) or (
        isinstance(mark, str) and ("." in Path(mark).name[-5:] or expanded(mark).is_file())
    ):
        with open_source(mark) as source:
            names = [re.split(r"[\s,;]", line.strip(), maxsplit=1)[0].strip('"') for _, line in source.lines]
    else:
        names = [name.strip() for name in mark.split(",")] if isinstance(mark, str) else list(map(str, mark))
    wanted = {name.upper() for name in names}
    if not (found := {name for name in landmarks.genes["name"] if name.upper() in wanted}):
        warn(f"The genome has none of the genes to mark ({examples(names)}). List their symbols, one on each line.")
    return found


def peak_names(
    places: Genome, landmarks: Landmarks, first: Ints, last: Ints, summits: Ints, marked: set[str]
) -> dict[str, Any]:
    """For the peaks from each place `first` up to `last`. Marked genes come first."""
    chromosomes, peak = places.chromosomes_at(first), places.span(first, last)
    genes = landmarks.genes_of(chromosomes, *places.reach(chromosomes, *peak), places.positions[summits])
    columns = {
        "band": landmarks.bands_of(chromosomes, *peak),
        "peak_start": peak[0],
        "peak_end": peak[1],
        "genes": genes,
    }
    if marked:
        listed = [sorted(gene_list.split(SEPARATOR), key=lambda gene: gene not in marked) for gene_list in genes]
        columns["genes"] = np.array(list(map(SEPARATOR.join, listed)), dtype=object)
        columns["marked_genes"] = np.array(
            [SEPARATOR.join(g for g in peak_genes if g in marked) for peak_genes in listed], dtype=object
        )
    return columns


def file_name(source: Intervals | None) -> str | None:
    """What a result records of a file or a table."""
    if source is None:
        return None
    return Path(source).name if isinstance(source, str | os.PathLike) else "a table"
