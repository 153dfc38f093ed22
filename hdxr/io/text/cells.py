"""Lines to cells.

A quote counts only when it encloses a whole cell. The csv module and pandas let one stray quote, as in 5" UTR,
swallow the rows after it.
"""

import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

from hdxr.io.text.numbers import looks_numeric
from hdxr.io.text.source import Line, Lines

SPACES = " "
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_WRAPPED = re.compile(r"""=?"(.*)"|'(.*)'|\u201c(.*)\u201d""")
_MOST_LINES_IN_A_CELL = 30


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, without their quotes and surrounding spaces."""
    return [clean(cell) for cell in raw_cells(line, delimiter)]


def raw_cells(line: str, delimiter: str) -> list[str]:
    """Split a line at the delimiters that are outside quotes."""
    if delimiter == SPACES:
        return _WORD.findall(line)
    return _cell_pattern(delimiter).findall(line + delimiter) if '"' in line else line.split(delimiter)


def clean(cell: str) -> str:
    """Take the spaces and quotes off a cell. ="007" is how people keep Excel from dropping zeros."""
    cell = cell.strip()
    if cell[-1:] in "\"'\u201d" and (wrapped := _WRAPPED.fullmatch(cell)):
        return wrapped[wrapped.lastindex or 0].replace('""', '"').replace('\\"', '"').strip()
    return cell


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end of a row."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def find_delimiter(lines: Sequence[Line]) -> str:
    """Choose the delimiter that gives most lines the same number of cells, with spaces as the last resort."""
    texts = [text for _, text in lines if not text.startswith("#")] or [text for _, text in lines]
    top, texts = texts, texts[-20:] if len(texts) > 40 else texts  # the last are far from any title
    if 2 * sum("\t" in text for text in texts) >= len(texts):
        return "\t"
    # With decimal commas both ";" and "," split evenly, so a tie goes to the earlier.
    agreement = {delimiter: _agreement(texts, delimiter) for delimiter in ";,|"}
    best = max(agreement, key=agreement.__getitem__)
    if 2 * sum(best in text for text in texts) > len(texts) and agreement[best]:
        return next((other for other in (*";,|", SPACES) if _fits_header(other, best, top)), best)
    return SPACES if 2 * _agreement(texts, SPACES) >= len(texts) else "\t"


def _fits_header(delimiter: str, rival: str, texts: list[str]) -> bool:
    """Whether a delimiter splits the rows as evenly as its rival does, and also a header that the rival does not."""
    last = texts[-20:]
    if delimiter == rival or 2 * _agreement(last, delimiter) <= len(last):
        return False
    row = texts[max(len(texts) - 10, len(texts) // 2)][:10_000]
    ours, theirs = (sum(map(looks_numeric, split_cells(row, mark))) for mark in (delimiter, rival))
    if ours <= theirs and (theirs or delimiter == SPACES):  # as with decimal commas, under a title that has a comma
        return False
    width, rival_width = (statistics.mode(_width(text, mark) for text in last) for mark in (delimiter, rival))
    return any(
        1 < _width(above, delimiter) in (width, width - 1)
        and _width(above, rival) < max(rival_width - 1, 2)
        and (_width(below, delimiter), rival in below) == (width, True)
        for above, below in pairwise(texts)
    )


def whole_rows(lines: Lines, delimiter: str) -> Iterator[Line]:
    """Join the lines of a row that has a line break inside a quoted cell."""
    for number, line in lines:
        if '"' in line and line.count('"') % 2:
            line = _continued(line, lines, delimiter)
        yield number, line


def _continued(line: str, lines: Lines, delimiter: str) -> str:
    cells = raw_cells(line, delimiter)
    opening = next((i for i, cell in enumerate(cells) if cell.startswith('"') and cell.count('"') % 2), None)
    if opening is None:
        return line
    joined = line
    for count in range(1, _MOST_LINES_IN_A_CELL):
        following = lines.peek(count)[count - 1 :]
        if not following:
            break
        text = following[0][1]
        if opening and text.count(delimiter) == line.count(delimiter) and delimiter in text.partition('"')[0]:
            break  # a row of its own, so the quote was a stray one
        joined += " " + text
        if text.count('"') % 2:
            cell = raw_cells(joined, delimiter)[opening].strip()
            if cell.endswith('"') and cell.count(delimiter) < max(line.count(delimiter), 4):
                lines.skip(count)
                return joined
            break
    return line


def _agreement(texts: Sequence[str], delimiter: str) -> int:
    """Count the lines of the commonest width, a header one cell short included."""
    widths = [_width(text, delimiter) for text in texts]
    counts = Counter(width for width in widths if width > 1)
    if not counts:
        return 0
    width, count = counts.most_common(1)[0]
    return count + (widths[0] == width - 1 > 1)


def _width(text: str, delimiter: str) -> int:
    if delimiter not in text:
        return 1
    return len(raw_cells(text, delimiter)) if '"' in text or delimiter == SPACES else text.count(delimiter) + 1


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    mark = re.escape(delimiter)
    return re.compile(f'( *+"(?:[^"]++|"")*+" *+|[^{mark}]*+){mark}')
