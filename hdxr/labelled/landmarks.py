"""Name stretches of a genome by their bands and genes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.errors import examples
from hdxr.kernels.arrays import Ints
from hdxr.labelled.regions import Genome

SEPARATOR = "; "


@dataclass(frozen=True)
class Landmarks:
    """Tables of chromosome, start and end (1-based, closed), with a `band` or a `name`. Either may be unknown."""

    bands: pd.DataFrame | None
    genes: pd.DataFrame | None

    def bands_of(self, chromosomes: Any, start: Ints, end: Ints) -> NDArray[np.object_]:
        """Name each stretch as "17q12" or "3q26.1-q29"; "" if it is in no band."""
        named = np.full(len(start), "", dtype=object)
        for row, (first, last, names) in _on_chromosomes(self.bands, "band", chromosomes):
            if inside := [name for name in names[(first <= end[row]) & (last >= start[row])] if name]:
                named[row] = chromosomes[row] + "-".join(dict.fromkeys([inside[0], inside[-1]]))
        return named

    def genes_of(self, chromosomes: Any, start: Ints, end: Ints, summits: Ints | None = None) -> NDArray[np.object_]:
        """List each stretch's genes in order. With `summits`, the nearest to that place come first, and a stretch
        without genes has its nearest one in brackets."""
        named = np.full(len(start), "", dtype=object)
        for row, (first, last, names) in _on_chromosomes(self.genes, "name", chromosomes):
            inside = np.flatnonzero((first <= end[row]) & (last >= start[row]))
            if summits is not None:
                distances = np.maximum(np.maximum(first - summits[row], summits[row] - last), 0)
                inside = inside[np.argsort(distances[inside], kind="stable")]
                named[row] = f"[{names[distances.argmin()]}]"
            if len(inside):
                named[row] = SEPARATOR.join(dict.fromkeys(names[inside]))
        return named

    def misfit(self, places: Genome) -> str | None:
        """Say how the features' positions contradict this genome, if they do."""
        bounds, reached = places.bounds, {}
        for name, last in zip(places.chromosomes_at(bounds[:-1]), bounds[1:], strict=True):
            reached[name] = int(places.span(np.array([last - 1]), np.array([last]))[0][0])
        for table, what in ((self.bands, "bands"), (self.genes, "genes")):
            known = set() if table is None else set(table["chromosome"])
            unknown = [name for name in reached if name not in known]
            if known and (len(unknown) == len(reached) or any(name.isdecimal() for name in unknown)):
                return f"it has no {what} on chromosome {examples(unknown)}"
        if self.bands is None:
            return None
        lengths = self.bands.groupby("chromosome")["end"].max()
        shares = (pd.Series(reached) / lengths).dropna()
        if len(beyond := shares[shares > 1].index):
            return f"features lie beyond the end of chromosome {examples(beyond)}"
        if len(shares) >= 5 and shares.max() < 0.01:
            return "all lie in the first hundredth of their chromosome, as if they were not in base pairs"
        return None


def _on_chromosomes(table: pd.DataFrame | None, label: str, chromosomes: Any) -> Iterator[tuple[int, list[Any]]]:
    """For each stretch whose chromosome the table has: its row, and that chromosome's starts, ends and labels."""
    for name, on_chromosome in () if table is None else table.sort_values("start").groupby("chromosome"):
        columns = [
            on_chromosome["start"].to_numpy(np.int64),
            on_chromosome["end"].to_numpy(np.int64),
            on_chromosome[label].to_numpy(object),
        ]
        for row in np.flatnonzero(np.asarray(chromosomes, dtype=object) == name).tolist():
            yield row, columns


def few_genes(genes: str, most: int) -> str:
    """The first names of a list, and how many more it has."""
    names = genes.split(SEPARATOR)
    return SEPARATOR.join(names[:most]) + (f" +{len(names) - most:,}" if len(names) > most else "")
