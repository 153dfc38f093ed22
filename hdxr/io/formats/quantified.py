"""One sample's counts, as HTSeq, STAR, salmon and their like write them."""

import csv
import io
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.io import limits
from hdxr.io import vocabulary as words
from hdxr.io.formats.delimited import read_laid_out
from hdxr.io.labels.annotations import Columns
from hdxr.io.matrix.layout import Layout
from hdxr.io.matrix.values import UNASSIGNED, top_cells
from hdxr.io.notes import Notes
from hdxr.io.options import STRANDS, ReadOptions, flag
from hdxr.io.roles import Roles
from hdxr.io.text import compression
from hdxr.io.text.numbers import looks_numeric, numeric_columns
from hdxr.io.text.table import Table, lacks_header
from hdxr.io.tools import BINS, GENES, TRANSCRIPTS, Tool, find_tool

_MOST_COLUMNS = 30

#: The forward strand's share of the reads in an unstranded library, and the least share of a stranded one's own.
#: That is well under 1 where many reads are from the introns of genes on the other strand.
_UNSTRANDED, _STRANDED = (0.4, 0.6), 2 / 3


@dataclass(frozen=True)
class Quantified:
    tool: Tool
    ids: NDArray[np.object_]
    values: NDArray[np.float64]  #: a row for each of the tool's values
    annotations: Columns
    notes: Notes
    columns: list[int]  #: of the ids and the values; none if the ids are made from places
    header_line: int  #: 0 if there is none

    def strand(self) -> str:
        """Which strand the reads are from, by their shares."""
        forward, reverse = np.nansum(self.values[1:], axis=1)
        share = forward / (forward + reverse) if forward + reverse else 0.5
        if max(share, 1 - share) >= _STRANDED:
            return "forward" if share > 0.5 else "reverse"
        if not _UNSTRANDED[0] <= share <= _UNSTRANDED[1]:
            raise self.notes.error(
                f"{share:.0%} of the reads are on the forward strand, which is neither a stranded library nor an "
                f"unstranded one. Set {flag('strand')} to one of {', '.join(STRANDS)}."
            )
        return "both"


def read_quantified(table: Table, options: ReadOptions) -> Quantified | None:
    """Read the table if it is one sample's: a known tool's, one without a header, or one whose value is named."""
    if len(table.header) > _MOST_COLUMNS or {"sample", "value"} <= set(options.columns):
        return None
    header_line = table.header_line
    if names := _missing_header(Roles.of(table, options)):
        table, header_line = table.headed(names), 0
    roles = Roles.of(table, options)
    tool = find_tool(roles.names, GENES, TRANSCRIPTS, BINS)
    if (value := roles.given("value")) is not None:
        tool, values = (tool or Tool("", GENES, ""))._replace(value=roles.header[value]), [value]
    elif tool or not header_line:
        tool = tool or Tool("HTSeq", GENES, "count")
        values = [roles.only("value", roles.called({name})) for name in tool.values]
    else:
        return None
    id_column = _id_column(roles, tool)
    others = [i for i in range(len(table.header)) if i != id_column and i not in values]
    matrix = read_laid_out(table, Layout(True, id_column, others), top_cells(table), [], options, None)
    constant = words.FEATURE_ANNOTATION - {"length", "efflength", "effectivelength"}
    annotations = [c for c in matrix.feature_columns if c[1].dtype == object or words.word(c[0]) in constant]
    ordered = matrix.values[np.argsort(np.argsort(values))]
    if tool.kind == BINS:
        ordered[ordered < 0] = np.nan  # Control-FREEC's mark of a bin without reads
    columns = [] if id_column is None else [id_column, *values]
    return Quantified(tool, matrix.features, ordered, annotations, table.notes, columns, header_line)


def _id_column(roles: Roles, tool: Tool) -> int | None:
    """None for bins, which their places name."""
    found = roles.named("feature", tool.marks.split()[:1]) or 0
    are_bins = tool.kind == BINS or (found == 0 and roles.names[0] in words.PLACE)
    return None if are_bins and "feature" not in roles.options.columns else found


def _missing_header(roles: Roles) -> list[str] | None:
    """Column names for a file whose first line is a row like the others: STAR's, or ids and one number."""
    first, *rest = roles.header
    if first in UNASSIGNED and len(rest) == len(STRANDS) and all(map(looks_numeric, rest)):
        return ["id", *STRANDS]
    if len(numeric := numeric_columns(roles.top)) != 1 or not lacks_header(roles.header, numeric):
        return None
    return ["id", *("count" if i in numeric else f"column_{i + 1}" for i in range(1, len(roles.header)))]


class Shortcut:
    """Reads further files that are laid out just as a first one, several times faster than the careful way."""

    def __init__(self, path: Path, first: Quantified, options: ReadOptions) -> None:
        self._first, self._known = first, None
        if not (options.na_values or options.decimal or options.encoding) and (parsed := self._parse(path)):
            kept = np.array([name not in UNASSIGNED for name in parsed[1]])
            if np.array_equal(parsed[1][kept], first.ids) and np.allclose(parsed[2][:, kept], first.values, 1e-12, 0):
                self._known = parsed[0], parsed[1], kept

    def read(self, path: Path) -> Quantified | None:
        """None unless the file has the first one's header, ids and number of cells."""
        if self._known is None or (parsed := self._parse(path)) is None:
            return None
        shape, ids, kept = self._known
        if parsed[0] != shape or not np.array_equal(parsed[1], ids) or not np.isfinite(parsed[2]).all():
            return None
        return replace(self._first, values=parsed[2][:, kept], notes=Notes(path.name))

    def _parse(self, path: Path) -> tuple[tuple[bytes, int], NDArray[Any], NDArray[np.float64]] | None:
        (id_column, *values), n_above = self._first.columns, self._first.header_line
        try:
            with ExitStack() as stack:
                file = stack.enter_context(path.open("rb"))
                content = compression.decompressed(file, path.stat().st_size, stack, Notes(path.name))
                *above, body = content.read(limits.SIDE_FILE_SIZE).split(b"\n", n_above)
            types = {id_column: object, **dict.fromkeys(values, np.float64)}
            plain = {"sep": "\t", "header": None, "quoting": csv.QUOTE_NONE, "na_filter": False}
            frame = pd.read_csv(io.BytesIO(body), usecols=list(types), dtype=types, **plain)
            shape = b"".join(above[-1:]), body.count(b"\t")
            return shape, frame[id_column].to_numpy(), np.array([frame[i].to_numpy() for i in values])
        except (OSError, ValueError):
            return None
