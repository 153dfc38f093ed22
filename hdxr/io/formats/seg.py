"""Segment tables: one row for each segment of each sample, 1-based and closed."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdxr.errors import examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.formats.bins import SEGMENT, Profiles, lay_onto_bins
from hdxr.io.formats.intervals import parse_position
from hdxr.io.labels.samples import SampleTable
from hdxr.io.matrix.record import Matrix
from hdxr.io.matrix.values import TOTALS
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.roles import Roles
from hdxr.io.text.numbers import MISSING_NUMBERS, find_number_style, looks_numeric, looks_textual
from hdxr.io.text.table import Table, lacks_header
from hdxr.io.tools import Tool, find_tool
from hdxr.labelled import variables as v
from hdxr.labelled.genome import chromosome_name

_PLACE = {"chromosome": words.SEGMENT_CHROMOSOME, "start": words.SEGMENT_START, "end": words.SEGMENT_END}
_SAMPLE = words.SAMPLE_ID, {"id"}, words.SUBJECT_ID
_CHROMOSOME = re.compile(r"(chr)?(\d{1,2}|[XYZW]|MT?)", re.IGNORECASE)
_SUFFIXES = (".seg", ".cns", ".cnr")
_PROBES = {"nummark", "numprobes", "nummarkers", "nprobes", "probes", "markers", "numpointscopyratio"}

#: What the logarithm of no copies is read as.
_NO_COPIES = -10.0

_BLOCK_ROWS, _MOST_COLUMNS = 200_000, 120


class _Columns(NamedTuple):
    sample: int | None
    place: list[int]
    values: list[int]  #: to be added up
    scale: str | None
    first_base: int = 1
    probes: int | None = None


def is_seg(table: Table, suffix: str, options: ReadOptions, samples: SampleTable | None) -> bool:
    """Tell a segment table by its column names, by its cells if it has no header, or else by its suffix."""
    if len(table.header) > _MOST_COLUMNS:
        return False
    roles = Roles.of(table, options)
    if not all(role in options.columns or roles.called(spellings) for role, spellings in _PLACE.items()):
        return suffix in _SUFFIXES or _is_headerless(roles)
    if suffix in _SUFFIXES or "value" in options.columns:
        return True
    if samples and samples.columns and np.count_nonzero(samples.rows_of(table.header) >= 0) > 1:
        return False  # a matrix of probes
    ids = [roles.cells(i) for i in roles.called(set().union(*_SAMPLE))]
    repeats = any(any(sample_id) and 2 * len(set(sample_id)) <= len(sample_id) for sample_id in ids)
    if find_tool(roles.names, v.LOG_RATIOS, v.COPIES):
        return bool(ids) or roles.names[0] not in words.FEATURE_ID
    return len(table.header) <= 30 and (bool(roles.called(words.SAMPLE_ID)) or repeats)


def _is_headerless(roles: Roles) -> bool:
    """Every line, the first too, has a sample that recurs, a chromosome, a start and an end."""
    rows = [roles.header, *roles.rows]
    if not 5 <= len(roles.header) <= 12 or not lacks_header(roles.header, [2, 3]):
        return False
    if 2 * len({row[0] for row in rows}) > len(rows):
        return False
    try:
        return all(_CHROMOSOME.fullmatch(row[1]) and float(row[2]) <= float(row[3]) for row in rows)
    except ValueError:
        return False


class SegmentReader:
    """Gathers the segments of one or more tables, and lays them onto bins common to all samples."""

    def __init__(self, notes: Notes, options: ReadOptions, companion: SampleTable | None, scratch: Path | None) -> None:
        self.notes, self.options, self.companion, self.scratch = notes, options, companion, scratch
        self.profiles = Profiles(scratch, notes)
        self.samples: dict[str, int] = {}
        self.chromosomes: dict[str, int] = {}
        self.scales: dict[str | None, str] = {}
        self._is_in_doubt = False
        self._n_probes: Counter[int] = Counter()

    def add(self, table: Table, name: str) -> None:
        """Read a table. `name` is its sample's, if no column says."""
        columns = _columns(Roles.of(table, self.options), self.companion)
        self.scales.setdefault(columns.scale, table.notes.name)
        self._is_in_doubt |= columns.scale is None or words.word(table.header[columns.values[0]]).endswith("mean")
        rows = self._rows(table, columns, name)
        while len(block := np.array(list(islice(rows, _BLOCK_ROWS)), dtype=SEGMENT)):
            self.profiles.add(block)

    def matrix(self) -> Matrix:
        if not self.profiles.chromosome_ends:
            raise self.notes.error("there are no segments with a value. Export the file again.")
        if {v.COPIES, v.LOG_RATIOS} <= set(self.scales):
            raise self.notes.error(
                f"{self.scales[v.COPIES]} gives copies, and {self.scales[v.LOG_RATIOS]} log ratios. Give one kind."
            )
        named = next(filter(None, self.scales), None)
        scale = self.profiles.scale(named) if self._is_in_doubt else named
        ids = np.array(list(self.samples), dtype=object)
        if self.options.gaps == "neutral" and self.companion and self.companion.share_of(ids) > 0:
            listed = self.companion.candidates[self.companion.id_column(ids) or 0]
            if len(absent := np.delete(listed, [row for row in self.companion.rows_of(ids) if row >= 0])):
                text = f"{examples(absent)} of the sample table have no segment, and are left out."
                self.notes.add(f"{text} Give a sample that has no change one neutral row.", warning=True)
        matrix = lay_onto_bins(self.profiles, ids, list(self.chromosomes), scale, self.options, self.scratch)
        if len(self._n_probes) == len(ids):
            matrix.sample_columns.append((v.N_PROBES, np.array([self._n_probes[code] for code in range(len(ids))])))
        return matrix

    def _rows(self, table: Table, columns: _Columns, name: str) -> Iterator[tuple[int, int, int, int, float]]:
        """Yield the rows that have a value, numbering samples and chromosomes as they appear."""
        notes = table.notes
        top = [table.cells(line)[i] for line in table.lines.head() for i in columns.values]
        style = find_number_style(top, table.delimiter, self.options, notes)
        headerless = looks_numeric(table.header[columns.place[1]])
        n_missing, spelled = 0, cache(partial(chromosome_name, sex_numbers=False))
        for number, cells in chain([(table.header_line, table.header)] if headerless else [], table.rows()):
            sample = name if columns.sample is None else cells[columns.sample]
            chromosome, first, last = (cells[i] for i in columns.place)
            if sample.lower().rstrip(":") in TOTALS and not table.lines.peek(1):
                notes.add(f"dropped the last row, {sample!r}, as a summary.", warning=True)
                continue
            if not sample or chromosome.lower() in MISSING_NUMBERS:
                raise notes.error("the row lacks its sample or chromosome. Fill it in, or delete the row.", number)
            start, end = parse_position(_whole(first), number, notes), parse_position(_whole(last), number, notes)
            if end < start:
                raise notes.error(f"the segment ends at {end:,}, before its start, {start:,}. Correct the row.", number)
            start, value = min(end, start + (first != _whole(first)) + 1 - columns.first_base), 0.0
            for i in columns.values:
                try:
                    value += style.parse(cells[i])
                except ValueError:
                    problem = f"the segment mean {cells[i][:60]!r} is not a number. {style.remedy(cells[i])}"
                    raise notes.error(problem, number) from None
            sample_code = self.samples.setdefault(sample, len(self.samples))
            if columns.probes is not None and (count := cells[columns.probes]).isdecimal() and len(count) < 12:
                self._n_probes[sample_code] += int(count)
            if value == -math.inf:
                notes.add(f"a value of minus infinity, the logarithm of no copies, is read as {_NO_COPIES:g}.")
                value = _NO_COPIES
            if not math.isfinite(value):
                n_missing += 1
                continue
            code = self.chromosomes.setdefault(spelled(chromosome), len(self.chromosomes))
            yield sample_code, code, max(start, 1), max(end, 1), value  # some tools start at 0
        if n_missing:
            phrases = "segment has no finite value, and counts", "segments have no finite value, and count"
            notes.add(f"{quantity(n_missing, *phrases)} as uncovered.")


def _whole(position: str) -> str:
    """The middle of a bin can lie between two bases."""
    return position[:-2] if position[-2:] in (".5", ",5") else position


def _columns(roles: Roles, samples: SampleTable | None) -> _Columns:
    """Find the columns by name. Where the places have no known names, the SEG format's order holds."""
    named = [roles.named(role, spellings) for role, spellings in _PLACE.items()]
    if None in named and (len(roles.header) < 5 or any(i not in (None, usual) for usual, i in enumerate(named, 1))):
        raise roles.undecided(list(_PLACE)[named.index(None)], [])
    place = [usual if i is None else i for usual, i in enumerate(named, 1)]
    values, tool = _named_values(roles)
    sample = _sample(roles, samples, {*place, *values}, by_order=None in named)
    values, writer = values or [_value(roles, {sample, *place})], tool and tool.name
    chosen = " + ".join(repr(roles.header[i]) for i in values)
    roles.notes.add(f"the values are {chosen}{f', as {writer} writes them' if writer else ''}.")
    first_base = int(sample is not None or writer != "CNVkit")
    return _Columns(sample, place, values, tool and tool.kind, first_base, next(iter(roles.called(_PROBES)), None))


def _named_values(roles: Roles) -> tuple[list[int], Tool | None]:
    if given := roles.options.columns.get("value"):
        values = [roles.column("value", name) for name in ([given] if given in roles.header else given.split("+"))]
        kinds = v.LOG_RATIOS, v.COPIES, *[v.MINOR_COPIES] * (len(values) == 1)
        return values, find_tool([roles.names[i] for i in values], *kinds)
    tool = find_tool(roles.names, v.LOG_RATIOS, v.COPIES)
    return [roles.only("value", roles.called({name})) for name in tool.values] if tool else [], tool


def _sample(roles: Roles, samples: SampleTable | None, taken: set[int], *, by_order: bool) -> int | None:
    """The column that the sample table lists, or that is named so. None if the file is one sample's."""
    if (given := roles.given("sample")) is not None:
        return given
    named = next(filter(None, map(roles.called, _SAMPLE)), [])
    if roles.options.sample_column in roles.header and roles.header.index(roles.options.sample_column) in named:
        return roles.header.index(roles.options.sample_column)
    if len(named) == 1 or by_order:
        return next(iter(named), 0)
    others = sorted(set(range(len(roles.header))) - taken)
    textual = [i for i in others if any(map(looks_textual, roles.cells(i)))]
    ids = named or [i for i in others if i in (0, *textual)]
    listed = [i for i in ids if samples and samples.columns and samples.share_of(sorted(set(roles.cells(i)))) > 0.5]
    return roles.only("sample", found) if (found := listed or named) else _sample_by_rows(roles, others, textual)


def _sample_by_rows(roles: Roles, others: list[int], textual: list[int]) -> int | None:
    if not _starts_again(roles):
        return 0 if 0 in textual and roles.header[0] and len(set(roles.cells(0))) == 1 else None
    blocks = [i for i in others if not _starts_again(roles, i) and 2 * len(set(roles.cells(i))) <= len(roles.rows)]
    return roles.only("sample", [i for i in blocks if i in textual] or blocks)


def _starts_again(roles: Roles, by: int | None = None) -> bool:
    """Whether the top rows cover a place twice, as those of several samples do; with `by`, for one of its values."""
    chromosome, start, end = (roles.named(role, spellings) or 0 for role, spellings in _PLACE.items())
    reached: dict[tuple[str, str], float] = {}
    rows = [row for row in roles.rows if row[start].replace(".", "", 1).isdecimal()]
    for row in sorted(rows, key=lambda row: float(row[start])):
        key = row[chromosome], "" if by is None else row[by]
        if float(row[start]) < reached.get(key, 0):
            return True
        reached[key] = float(row[end]) if row[end].replace(".", "", 1).isdecimal() else 0
    return False


def _value(roles: Roles, taken: set[int | None]) -> int:
    """No column has a known name. Take the only one that could be the value, or the last of a plain SEG file."""
    numeric = [i for i in range(len(roles.header)) if i not in taken and any(map(looks_numeric, roles.cells(i)))]
    numeric = [i for i in numeric if (i or roles.header[i]) and not words.NOT_A_VALUE.search(roles.names[i])]
    plain = numeric == [4, 5] and len(roles.header) == 6 and all(_is_count(cell) for cell in roles.cells(4))
    if plain and not all(map(_is_count, roles.cells(5))):
        return 5
    if all(map(_is_count, roles.cells(found := roles.only("value", numeric)))):
        roles.notes.add(
            f"took the whole numbers of column {found + 1} for the values. Check that they are.", warning=True
        )
    return found


def _is_count(cell: str) -> bool:
    return cell.lower() in MISSING_NUMBERS or cell.replace("e+", "").isdecimal()
