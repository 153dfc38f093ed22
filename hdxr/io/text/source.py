"""A file as numbered lines of text, whatever its compression, encoding or container. Each file is read once."""

import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from hdxr.errors import InputError
from hdxr.io import limits
from hdxr.io.notes import Notes
from hdxr.io.text import compression, workbook
from hdxr.io.text.decoding import decoded_lines
from hdxr.system.paths import expanded

Line = tuple[int, str]

_BLANK = re.compile(r'[\s,;"]*+|```\w*\s*')  # spreadsheets leave rows of separators; pasted text brings fences
_FOREIGN = {
    b"PAR1": "a Parquet file, which is read only uncompressed, as the matrix or the sample table",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Decompress it first",
    b"X\n\0\0": "an R data file. Export it from R with write.csv",
    b"RDX": "an R data file. Export it from R with write.csv",
    b"\x89HDF": "an HDF5 file. Only an uncompressed h5ad or 10x file can be read, and only as the matrix",
    b"%PDF": "a PDF. Give the table as CSV, TSV or xlsx",
    b"{\\rtf": "rich text. Save it as plain text",
    b"%%MatrixMarket": "a Matrix Market file. Name it matrix.mtx, and put its barcodes.tsv and features.tsv beside it",
    b"<!DOCTYPE": "a web page, as a failed download leaves. Download the file again",
    b"<!doctype": "a web page, as a failed download leaves. Download the file again",
    b"<html": "a web page, as a failed download leaves. Download the file again",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file with `git lfs pull`",
}


class Lines:
    """An iterator over numbered lines that can look ahead."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self._rest = iter(lines)
        self._ahead: deque[Line] = deque()

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> Line:
        return self._ahead.popleft() if self._ahead else next(self._rest)

    def peek(self, count: int) -> list[Line]:
        """Return the next lines, fewer at the end, without using them up."""
        self._ahead.extend(islice(self._rest, max(count - len(self._ahead), 0)))
        return list(islice(self._ahead, count))

    def head(self) -> list[Line]:
        """Peek at enough lines to tell a table's layout: 1,000, or fewer if they are long."""
        size = 0
        for count in range(1, 1001):
            if len(self._ahead) < count:
                self._ahead.extend(islice(self._rest, 1))
            if len(self._ahead) < count:
                break
            size += len(self._ahead[count - 1][1])
            if (count >= 12 and size > 2**19) or (count >= 3 and size > 2**25):
                break
        return self.peek(count)

    def skip(self, count: int) -> None:
        """Use up some lines."""
        deque(islice(self, count), maxlen=0)


@dataclass
class Source:
    """An open file. `lines` leaves out blank lines; `suffix` is lower case and ignores compression."""

    lines: Lines
    suffix: str
    notes: Notes


def begins_with(path: Path, magic: bytes) -> bool:
    """Tell a binary format by its first bytes. A pipe is left unread."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(magic)) == magic
    except OSError:
        return False  # opening it as text reports the reason


def is_path(value: Any) -> bool:
    """Tell a file's name from data in memory."""
    return isinstance(value, str | os.PathLike)


@contextmanager
def open_source(
    path: Any,
    encoding: str | None = None,
    *,
    sheet: str | int | None = None,
    sheet_option: str | None = None,
    size_limit: float = limits.SIDE_FILE_SIZE,
) -> Iterator[Source]:
    """Open a text file or a workbook. `size_limit` counts characters."""
    if "://" in str(path):
        raise InputError(f"Cannot read {path} over the network. Download it and give its path.")
    path = expanded(path)
    notes = Notes(path.name)
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot open {path}: {reason}. Give the path of a readable file.") from error
        if workbook.is_workbook(file, notes):
            numbered = workbook.sheet_lines(file, sheet, sheet_option, notes)
        else:
            content = compression.decompressed(file, os.fstat(file.fileno()).st_size, stack, notes)
            for magic, what in _FOREIGN.items():
                if content.peek(32).startswith(magic):
                    raise notes.error(f"this is {what}.")
            numbered = decoded_lines(content, encoding, notes)
        lines = Lines(_filled(numbered, size_limit, notes))
        if not lines.peek(1):
            raise notes.error("the file is empty. Export or download it again.")
        suffixes = [suffix for suffix in map(str.lower, path.suffixes) if suffix not in compression.SUFFIXES]
        yield Source(lines, suffixes[-1] if suffixes else "", notes)


def _filled(lines: Iterable[Line], size_limit: float, notes: Notes) -> Iterator[Line]:
    size, n_idle, n_repeats, previous = 0, 0, 0, ""
    for number, line in lines:
        size += len(line) + 1
        if size > size_limit:
            raise notes.error(f"it is over the limit of {size_limit:,} characters. Check that it is the right file.")
        blank = not line or _BLANK.fullmatch(line)
        if blank or line[0] in "#!" or line == previous:  # readers skip these, so no other limit would stop them
            n_idle, n_repeats = n_idle + 1, n_repeats + (line == previous)
            if max(n_idle - limits.IDLE_LINES, n_repeats - limits.REPEATED_LINES) > 3 * (number - n_idle):
                raise notes.error(
                    f"{n_idle:,} of the lines up to here are blank, comments or repeats. Remove them, or check that "
                    "it is the right file.",
                    number,
                )
        if not blank:
            previous = line
            yield number, line
