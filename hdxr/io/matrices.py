"""Tell the format of the measurements, and read them: one file, or one for each sample."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import pandas as pd

from hdxr.io.files import is_matrix_market, sample_names
from hdxr.io.formats import gct, geo, h5ad, layered, long, seg, tenx
from hdxr.io.formats.delimited import read_delimited
from hdxr.io.formats.frames import read_frame
from hdxr.io.formats.long_columns import long_columns
from hdxr.io.formats.other_files import refuse_companion, refuse_results
from hdxr.io.formats.parquet import is_parquet, read_parquet
from hdxr.io.formats.quantified import Quantified, Shortcut, read_quantified
from hdxr.io.labels.annotations import Columns, frame_columns, index_columns
from hdxr.io.labels.feature_map import FeatureMap
from hdxr.io.matrix.joining import Joined
from hdxr.io.matrix.orientation import Companions
from hdxr.io.matrix.record import Matrix
from hdxr.io.notes import Notes
from hdxr.io.options import FEATURES_IN_ROWS, SAMPLES_IN_ROWS, ReadOptions, flag
from hdxr.io.roles import TOP_CELLS, Roles
from hdxr.io.text.source import Source, open_source
from hdxr.io.text.table import Table, find_table
from hdxr.labelled.labels import as_text

_SAM_HEADER = re.compile(r"@[A-Z]{2}\s")
#: A table with more columns is a matrix.
_MOST_COLUMNS = 2000


@dataclass
class MatrixReader:
    """Reads into memory, or with a `scratch` folder into a file there."""

    options: ReadOptions
    companions: Companions
    feature_map: FeatureMap | None  #: after the read, what is left of it to name the features
    scratch: Path | None

    def frame(self, frame: pd.DataFrame, name: str = "The DataFrame") -> Matrix:
        notes = Notes(name)
        if 0 < frame.shape[1] <= _MOST_COLUMNS and len(frame) and frame.columns.nlevels == 1:
            columns = _named_columns(frame.iloc[: min(1000, TOP_CELLS // frame.shape[1])])
            top = list(zip(*(as_text(cells) for _, cells in columns), strict=True))
            roles = Roles([name for name, _ in columns], top, self.options, notes)
            if found := long_columns(roles, self.companions.samples):
                step = long.BLOCK_CELLS // len(columns)
                parts = (_named_columns(frame.iloc[i : i + step]) for i in range(0, len(frame), step))
                blocks = ([cells for _, cells in part] for part in parts)
                return long.pivot(roles, found, blocks, "\t", self.companions.samples)
        return read_frame(frame, notes, self.options, self.companions, self.scratch)

    def anndata(self, data: Any) -> Matrix:
        self._check_orientation(SAMPLES_IN_ROWS, Notes("The AnnData"))
        return h5ad.read_anndata(data, self.options, self.scratch)

    def files(self, paths: list[Path]) -> Matrix:
        """Read the files as one matrix. The first says what kind they are."""
        notes = Notes(paths[0].name if len(paths) == 1 else f"{paths[0].name} and {len(paths) - 1:,} more")
        if tenx.is_tenx(paths[0]) or is_matrix_market(paths[0]):
            return tenx.read_tenx(paths, sample_names(paths, None), self.options, self.scratch, notes)
        inside = list(takewhile(bool, map(self._name_inside, paths)))
        names = sample_names(paths, self.companions.samples, inside)
        segments = seg.SegmentReader(notes, self.options, self.companions.samples, self.scratch)
        joined, shortcut = Joined(notes, self.options, self.feature_map, self.scratch, paths, names), None
        for path, name in zip(paths, names, strict=True):
            quick = shortcut.read(path) if shortcut else None
            part = quick or self._file(path, name, segments, self.scratch if len(paths) == 1 else None)
            if isinstance(part, Matrix) and len(paths) == 1:
                return part
            if isinstance(part, Quantified) and part.columns and not shortcut and path != paths[-1]:
                shortcut = Shortcut(path, part, self.options)
            if part is not None:
                joined.add(part)
            if segments.scales and joined.samples:
                raise notes.error(f"{path.name} is of another kind than the first. Give only segments, or no segments.")
        matrix = segments.matrix() if segments.scales else joined.matrix()
        if len(paths) == 1 and list(matrix.samples) == names:
            what = joined.described if joined.samples else "segments"
            notes.add(
                f"this is one sample's {what}. Give all samples' files: a list, a pattern or a folder.", warning=True
            )
        self.feature_map = joined.feature_map
        return matrix

    def _file(
        self, path: Path, name: str, segments: seg.SegmentReader, scratch: Path | None
    ) -> Matrix | Quantified | None:
        """Read one file; None if it went into `segments`."""
        options = self.options
        if h5ad.is_hdf5(path):
            self._check_orientation(SAMPLES_IN_ROWS, Notes(path.name))
            return h5ad.read_h5ad(path, options, scratch)
        if is_parquet(path):
            return replace(self, scratch=scratch).frame(read_parquet(path), path.name)
        with self._opened(path) as source:
            if (is_gct := gct.is_gct(source)) or geo.is_series_matrix(source):
                self._check_orientation(FEATURES_IN_ROWS, source.notes)
                self._refuse_layer(source.notes)
                return (gct.read_gct if is_gct else geo.read_series_matrix)(source, options, scratch)
            refuse_companion(source)
            _sam_header(source)
            return self._table(find_table(source.lines, source.notes), source.suffix, name, segments, scratch)

    def _table(
        self, table: Table, suffix: str, name: str, segments: seg.SegmentReader, scratch: Path | None
    ) -> Matrix | Quantified | None:
        options, samples = self.options, self.companions.samples
        if layered.is_lesions(table):
            return layered.read_lesions(table, options)
        if not (has_layers := layered.has_layers(table, options, samples)):
            self._refuse_layer(table.notes)
            if seg.is_seg(table, suffix, options, samples):
                segments.add(table, name)
                segments.notes.take(table.notes)
                return None
        if len(table.header) <= _MOST_COLUMNS and options.layer is None:
            roles = Roles.of(table, options)
            if not options.columns:
                refuse_results(roles, suffix)
            if found := long_columns(roles, samples):
                return long.read_long(table, roles, found, samples)
        if has_layers:
            return layered.read_layer(table, options, samples, scratch)
        return read_quantified(table, options) or read_delimited(table, options, self.companions, scratch)

    @contextmanager
    def _opened(self, path: Path) -> Iterator[Source]:
        encoding, sheet = self.options.encoding, self.options.sheet
        with open_source(path, encoding, sheet=sheet, sheet_option="sheet", size_limit=math.inf) as source:
            yield source

    def _name_inside(self, path: Path) -> str:
        """The sample that GATK names above its table."""
        if not path.is_file() or not re.search(r"\.(seg|tsv)(\.gz)?$", path.name) or h5ad.is_hdf5(path):
            return ""
        with self._opened(path) as source:
            found = re.search(r"^@RG.*\sSM:([^\t]+)", _sam_header(source), re.MULTILINE)
        return found[1].strip() if found else ""

    def _refuse_layer(self, notes: Notes) -> None:
        if self.options.layer is not None:
            raise notes.error(
                f"it has only one kind of value for each sample, and so no layers. Leave out {flag('layer')}."
            )

    def _check_orientation(self, fixed: str, notes: Notes) -> None:
        if self.options.orientation not in (None, fixed):
            raise notes.error(
                f"it has {fixed.replace('-', ' ')}, as its format requires. Leave out {flag('orientation')}."
            )


def _named_columns(frame: pd.DataFrame) -> Columns:
    return [column for column in index_columns(frame) if column[0]] + frame_columns(frame)


def _sam_header(source: Source) -> str:
    """Use up the lines that begin with @HD, @SQ and the like, and give those that are not sequences."""
    lines = []
    while (ahead := source.lines.peek(1)) and _SAM_HEADER.match(ahead[0][1]):
        lines += [text] if not (text := next(source.lines)[1]).startswith("@SQ") else []
    return "\n".join(lines)
