"""Put the files of several samples side by side."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.errors import examples, quantity
from hdxr.io.formats.quantified import Quantified
from hdxr.io.labels.annotations import Columns
from hdxr.io.labels.feature_map import FeatureMap, genes_of_transcripts
from hdxr.io.matrix.collector import Collector
from hdxr.io.matrix.record import Matrix
from hdxr.io.notes import Notes
from hdxr.io.options import STRANDS, ReadOptions, flag
from hdxr.io.tools import BINS, TRANSCRIPTS
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text

#: Transcripts without a gene are warned of if they have this share of a sample's reads.
_UNMAPPED = 0.05


class Joined:
    """Takes the files in order. Only the first one's labels are kept, and with a scratch folder few of the values."""

    def __init__(
        self,
        notes: Notes,
        options: ReadOptions,
        feature_map: FeatureMap | None,
        scratch: Path | None,
        paths: list[Path],
        names: list[str],
    ) -> None:
        self.notes, self.options, self.feature_map, self.paths, self.names = notes, options, feature_map, paths, names
        self.samples: list[NDArray[Any]] = []
        self.described = "values"
        self._collector = Collector(scratch, notes, features_in_rows=False)
        self._annotations: list[pd.DataFrame] = []
        self._attrs: dict[str, Any] = {}
        self._genes: NDArray[np.intp] | None = None
        self._kind, self._strand, self._unmapped = "", options.strand, 0.0

    def add(self, part: Matrix | Quantified) -> None:
        path = self.paths[len(self.samples)]
        if isinstance(part, Quantified):
            ids, columns, values, kind = part.ids, part.annotations, self._chosen(part, path), repr(part.tool.value)
            self.samples.append(np.array([self.names[len(self.samples)]], dtype=object))
        else:
            ids, columns, values, kind = part.features, part.feature_columns, np.asarray(part.values), "a matrix"
            self.samples.append(part.samples)
            self._annotations.append(pd.DataFrame(dict(part.sample_columns), part.samples))
        if len(self.samples) == 1:
            self._begin(ids, columns, part)
            self._kind = kind
        elif kind != self._kind:
            raise self.notes.error(f"{path} has {kind}, and the first file {self._kind}. Give files of one kind.")
        self.notes.take(part.notes)
        values = values if ids is self._ids or np.array_equal(ids, self._ids) else values[:, self._order(ids, path)]
        if self._genes is not None:
            sums = np.bincount(self._genes + 1, values[0], len(self._features) + 1).astype(float)
            values, self._unmapped = sums[np.newaxis, 1:], max(self._unmapped, sums[0] / (np.nansum(sums) or 1))
        self._collector.add(values)

    def matrix(self) -> Matrix:
        samples, columns = np.concatenate(self.samples), []
        if len(samples) == len(self.names) and len(set(samples)) < len(samples):  # each calls its column "count"
            samples = np.array(self.names, dtype=object)
        if self._annotations:
            table = pd.concat(self._annotations)
            columns = [
                (str(n), column.to_numpy() if column.dtype.kind in "fiu" else as_text(column))
                for n, column in table.items()
            ]
        if self._genes is not None and (count := np.count_nonzero(self._genes < 0)):
            these = quantity(count, "transcript has", "transcripts have")
            text = f"{these} no gene in the map, and up to {self._unmapped:.1%} of a sample's reads."
            self.notes.add(f"{text} They are left out.", warning=self._unmapped > _UNMAPPED)
        if len(self.paths) > 1:
            self.notes.add(
                f"joined {quantity(len(self.paths), 'file')}, such as {self.paths[0]} for sample {samples[0]!r}."
            )
        return Matrix(
            self._collector.finish(), samples, self._features, self.notes, columns, self._columns, self._attrs
        )

    def _begin(self, ids: NDArray[Any], columns: Columns, part: Matrix | Quantified) -> None:
        self._ids, self._features, self._columns = ids, ids, columns
        if not isinstance(part, Quantified):
            return
        tool = part.tool
        self.described = f"{tool.name} counts".strip() + (", in three strand modes" if len(part.values) > 1 else "")
        if tool.kind == BINS:
            self.described, self._attrs = (
                f"{tool.name} bins",
                {v.SCALE: v.RATIOS} if "ratio" in tool.value.lower() else {},
            )
        if part.header_line and len(part.values) == 1:
            self.notes.add(f"the values are the column {tool.value!r}{f' of {tool.name}' if tool.name else ''}.")
        if tool.kind == TRANSCRIPTS and self.feature_map is None:
            self.notes.add(f"the features are as listed. To sum transcripts to genes, give {flag('feature_map')}.")
        elif tool.kind == TRANSCRIPTS and self.feature_map is not None:
            genes, self.feature_map = genes_of_transcripts(ids, self.feature_map, self.options)
            if genes is not ids:
                (self._genes, self._features), self._columns = (
                    pd.factorize(pd.Series(genes).replace("", None).to_numpy()),
                    [],
                )

    def _chosen(self, part: Quantified, path: Path) -> NDArray[np.float64]:
        """Of counts in three strand modes, take the mode that all files show."""
        if len(part.values) == 1:
            return part.values
        strand = self.options.strand or part.strand()
        if self._strand not in (None, strand):
            raise self.notes.error(
                f"the reads of {path} are from the strand {strand!r}, and the first file's from {self._strand!r}. "
                f"{flag('strand', 'both')} counts every library alike."
            )
        if self._strand is None:
            what = "unstranded" if strand == "both" else f"{strand}-stranded"
            self.notes.add(
                f"the counts show {what} libraries, and that column was read. {flag('strand')} overrides it."
            )
        self._strand = strand
        return part.values[[STRANDS.index(strand)]]

    def _order(self, ids: NDArray[Any], path: Path) -> NDArray[np.intp]:
        ours, theirs = pd.Index(self._ids), pd.Index(ids)
        if len(odd := ours.symmetric_difference(theirs)) or not (theirs.is_unique and ours.is_unique):
            raise self.notes.error(
                f"{path} lists {len(ids):,} features, and the first file {len(ours):,}; they differ in "
                f"{examples(odd, 3) or 'their repeats'}. Count all samples against one annotation, and check that "
                "no file was cut short."
            )
        return theirs.get_indexer(ours)
