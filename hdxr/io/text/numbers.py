"""Cells to numbers: missing values, decimal marks and thousands separators."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.kernels.counts import parse_counts

#: Missing wherever they stand, in any letter case.
MISSING_LABELS = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "[not available]", "[not applicable]", "[not evaluated]"}
    | {"[unknown]", "[discrepancy]", "[pending]", "'--"}
    | {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#nv", "#wert!", "#zahl!"}
)
#: Missing among numbers, though some are fair labels: a treatment can be "None", and a receptor "-".
MISSING_NUMBERS = MISSING_LABELS | {
    "none",
    "-",
    "--",
    "---",
    "\u2013",
    "\u2014",
    ".",
    "?",
    "n.a.",
    "-nan",
    "missing",
    "filtered",
}

_COMMON_MISSING = ("", "NA", "na", "NaN", "nan", "N/A", "n/a", "#N/A", "null", "NULL", "None")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[+\-\u2212]?(?:[.,]?\d[\d.,'\s]*(?:e[+\-\u2212]?\d+)?|inf(?:inity)?)", re.IGNORECASE)
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:['\s]\d{3})+(?:[.,]\d+)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}
_SHOWS_GROUPING = {",": re.compile(r",.*[.,]"), ".": re.compile(r"\..*[.,]")}
_HUNDREDS = re.compile(r"\d{3}")


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number under some convention."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def numeric_columns(top: Mapping[int, Sequence[str]]) -> list[int]:
    """The columns after the first whose top cells are numbers or missing."""
    return [
        i for i, cells in top.items() if i and any(map(looks_numeric, cells)) and not any(map(looks_textual, cells))
    ]


def looks_textual(cell: str) -> bool:
    """Tell whether a cell is neither a number nor missing."""
    return not looks_numeric(cell) and cell.lower() not in MISSING_NUMBERS


def is_text(cells: Sequence[str], options: ReadOptions) -> bool:
    """A column of numbers with a few words in it is not text: the words are errors, to be reported."""
    n_numbers = sum(map(looks_numeric, cells))
    if 2 * n_numbers >= len(cells):
        return False
    return sum(looks_textual(cell) and cell not in options.na_values for cell in cells) > 2 * n_numbers


@dataclass(frozen=True)
class NumberStyle:
    """How a file writes numbers. `grouped` allows the other mark between thousands."""

    decimal: str = "."
    grouped: bool = False
    na_values: Sequence[str] = ()

    def parse(self, cell: str) -> float:
        """Read one cell, raising ValueError if it is neither a number nor missing."""
        if cell.lower() in MISSING_NUMBERS or cell in self.na_values:
            return np.nan
        text, other = cell.replace("\u2212", "-"), _OTHER_MARK[self.decimal]
        if _SPACED.fullmatch(text):
            text = re.sub(r"['\s]", "", text)
        if other in text:
            if not (self.grouped and _GROUPED[other].fullmatch(text)):
                raise ValueError(cell)
            text = text.replace(other, "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            raise ValueError(cell)
        return np.nan if float(text) in self._missing_codes else float(text)

    @cached_property
    def _missing_codes(self) -> set[float]:
        """-999 also stands for -999.0."""
        return {float(spelling) for spelling in self.na_values if _PLAIN.fullmatch(spelling)}

    def parse_run(self, text: str, delimiter: str) -> NDArray[np.float64]:
        """Read cells that each end in `delimiter`, fast, raising ValueError at anything unusual.

        pandas sees them as one long column, since it spends time and memory on each column of a wide table.
        """
        if self.decimal == delimiter:
            raise ValueError("the numbers need their quotes")
        content = text.encode("ascii")
        if not self.na_values and content[:200].replace(delimiter.encode(), b"").isdigit():
            counts = np.empty(content.count(delimiter.encode()))
            if parse_counts(np.frombuffer(content, np.uint8), ord(delimiter), counts):
                return counts
        # The first cell keeps pandas from finding no columns in an empty cell, or booleans in TRUE and FALSE.
        column = pd.read_csv(
            io.BytesIO(f"0{delimiter}".encode() + content),
            sep="\0",
            lineterminator=delimiter,
            header=None,
            dtype=np.float64,
            decimal=self.decimal,
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            na_values=[*_COMMON_MISSING, *self.na_values],
            keep_default_na=False,
            low_memory=False,
        )
        values = np.require(column[0].to_numpy()[1:], requirements="W")
        _restore_digits(values, content.replace(b",", b".") if self.decimal == "," else content, delimiter)
        if self.na_values:
            values[np.isin(values, list(self._missing_codes))] = np.nan
        return values

    def remedy(self, cell: str) -> str:
        """Say what to do about a cell that `parse` refused."""
        if looks_numeric(cell):
            return f"The decimal mark was taken to be {self.decimal!r}. Use one throughout, or set {flag('decimal')}."
        return f"Correct it, or if it means missing, name it with {flag('na_values')}."


def base_pairs(cell: str) -> float:
    """Read a position, also as R writes it (1e+05) and with its thousands marked (100,000 or 1.000.000)."""
    return NumberStyle("," if cell.count(".") > 1 else ".", grouped=True).parse(cell)


def find_number_style(cells: Iterable[str], delimiter: str, options: ReadOptions, notes: Notes) -> NumberStyle:
    """Tell the decimal mark from some of a file's cells, or ask for it when 1,234 could mean two things."""
    if options.decimal:
        return NumberStyle(options.decimal, True, options.na_values)
    decimal, grouped = _marks([cell for cell in cells if looks_numeric(cell)], delimiter, notes)
    if decimal == ",":
        notes.add("read with a decimal comma.")
    return NumberStyle(decimal, grouped, options.na_values)


def _marks(numbers: list[str], delimiter: str, notes: Notes) -> tuple[str, bool]:
    """The decimal mark, and whether the other mark separates thousands."""
    marked = {mark: [cell for cell in numbers if mark in cell] for mark in ".,"}
    proof = {mark: sum(not _GROUPED[mark].fullmatch(cell) for cell in marked[mark]) for mark in ".,"}
    # Among 0.5 and 1.25, a lone 1,234 may be a slip. Only 1,234.5 or 1,234,567 shows grouping.
    groups = {mark: any(map(_SHOWS_GROUPING[mark].search, marked[mark])) for mark in ".,"}
    if any(proof.values()) or any(groups.values()):
        decimal = max(".,", key=lambda mark: (proof[mark], groups[_OTHER_MARK[mark]]))
        return decimal, groups[_OTHER_MARK[decimal]]
    if marked[","] and (delimiter != ";" or marked["."]):
        raise _ambiguous(marked[","][0], notes)
    if delimiter == ";" and marked["."] and any(map(_HUNDREDS.fullmatch, numbers)):
        raise _ambiguous(marked["."][0], notes)
    return "," if marked[","] else ".", False


def _ambiguous(cell: str, notes: Notes) -> Exception:
    return notes.error(
        f"the mark in {cell!r} may be a decimal mark or separate thousands. "
        f"Set the decimal mark with {flag('decimal', ',')} or {flag('decimal', '.')}."
    )


def _restore_digits(values: NDArray[np.float64], content: bytes, delimiter: str) -> None:
    """Parse long, small numbers again: pandas reads 17 digits, and counts the zeros of 0.000... among them."""
    if b"." not in content:
        return
    small = np.flatnonzero(np.abs(values) < 0.1)
    if not len(small):
        return
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord(delimiter))
    starts = np.where(small > 0, ends[small - 1] + 1, 0)
    long = ends[small] - starts > 18
    spans = zip(starts[long].tolist(), ends[small[long]].tolist(), strict=True)
    values[small[long]] = [float(content[start:end]) for start, end in spans]
