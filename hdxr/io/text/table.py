"""Find a delimited table in a file: its delimiter, and its header among titles and comments."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from hdxr.errors import InputError
from hdxr.io import vocabulary as words
from hdxr.io.notes import Notes
from hdxr.io.text.cells import SPACES, clean, find_delimiter, raw_cells, split_cells, trimmed, whole_rows
from hdxr.io.text.numbers import looks_numeric
from hdxr.io.text.source import Line, Lines

_MOST_TITLE_LINES = 200
_EDGE = 500


@dataclass
class Table:
    """A header and the lines below it. `above` holds the cells of the line skipped just before the header."""

    header: list[str]
    header_line: int
    lines: Lines
    delimiter: str
    notes: Notes
    above: list[str] = field(default_factory=list)

    def headed(self, names: list[str]) -> "Table":
        """The table under these names, for when what was taken as its header is its first row."""
        cells = self.header
        if any(self.delimiter in cell for cell in cells):
            cells = ['"' + cell.replace('"', '""') + '"' for cell in cells]
        first = self.header_line, self.delimiter.join(cells)
        return replace(self, header=names, lines=Lines(chain([first], self.lines)))

    def cells(self, line: Line, *, pad: bool = False) -> list[str]:
        """Split a line into as many cells as the header has. `pad` forgives a line that ends early."""
        cells, width = split_cells(line[1], self.delimiter), len(self.header)
        if any(cells[width:]) or (len(cells) < width and not pad):
            raise self.width_error(line[0], len(cells))
        return cells[:width] + [""] * (width - len(cells))

    def outer_cells(self, line: Line, *, pad: bool = False) -> dict[int, str]:
        """Return a line's cells in `outer_columns`, without splitting the middle of a very long line."""
        text, delimiter, width = line[1], self.delimiter, len(self.header)
        columns = outer_columns(width)
        if len(columns) < width and '"' not in text and text.count(delimiter) + 1 == width:
            outer = text.split(delimiter, _EDGE)[:-1] + text.rsplit(delimiter, _EDGE)[1:]
            return dict(zip(columns, map(clean, outer), strict=True))
        cells = self.cells(line, pad=pad)
        return {i: cells[i] for i in columns}

    def rows(self, *, pad: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and cells of each remaining line."""
        for line in self.lines:
            yield line[0], self.cells(line, pad=pad)

    def width_error(self, number: int, width: int) -> InputError:
        """Describe a line that does not fit the header."""
        remedy = (
            "Quote any cell that holds the separator, or name the extra columns."
            if width > len(self.header)
            else "Write NA for missing values, remove footnotes, and check that the file was not cut short."
        )
        return self.notes.error(
            f"found {width} cells, but the header on line {self.header_line} has {len(self.header)}. {remedy}", number
        )


def lacks_header(first: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a first line has numbers in these columns, as the rows below do, and begins with no column's name."""
    is_named = not first[0] or words.word(first[0]) in words.FEATURE_ANNOTATION | words.SAMPLE_ANNOTATION
    return not is_named and bool(numeric) and all(looks_numeric(first[i]) for i in numeric)


def outer_columns(width: int) -> list[int]:
    """The columns worth inspecting: annotations stand at the edges of a wide table."""
    return list(range(width)) if width <= 8 * _EDGE else [*range(_EDGE), *range(width - _EDGE, width)]


def find_table(lines: Lines, notes: Notes, *, titles: bool = True) -> Table:
    """Read up to and including the header. With `titles=False` the header is the next line."""
    if not lines.peek(1):
        raise notes.error("the file ends where its table should begin. Export or download it again.")
    if lines.peek(1)[0][1].strip('" ').lower().startswith("sep=") and len(lines.peek(2)) > 1:  # Excel's hint
        lines.skip(1)
    delimiter = find_delimiter(lines.head())
    if delimiter == SPACES:
        lines, delimiter = Lines((number, "\t".join(raw_cells(text, SPACES))) for number, text in lines), "\t"
    lines = Lines(whole_rows(lines, delimiter))
    head = lines.head()
    width = _usual_width(head, delimiter)
    start = _header_index(head, delimiter, width, notes) if titles else 0
    if titles and _groups_the_columns(head[start : start + 3], delimiter):
        start += 1
    if start:
        notes.add(f"took line {head[start][0]} as the header, skipping the titles or comments above it.")
    lines.skip(start + 1)
    number, text = head[start]
    header = _header_cells(text, head[start + 1 :], delimiter, width, notes)
    above = trimmed(split_cells(head[start - 1][1].lstrip("#"), delimiter)) if start else []
    body = (line for line in lines if line[1] != text and not _is_comment(line[1], delimiter, len(header)))
    return Table(header, number, Lines(body), delimiter, notes, above)


def _groups_the_columns(lines: list[Line], delimiter: str) -> bool:
    """Whether a first line with gaps stands above a long table's header, which alone names samples and features."""
    rows = [[words.word(cell) for cell in text[:2000].split(delimiter)] for _, text in lines]
    named = [not (words.SAMPLE_ID.isdisjoint(row) or words.FEATURE_ID.isdisjoint(row)) for row in rows]
    return named == [False, True, False] and "" in rows[0][1:]


def _is_comment(text: str, delimiter: str, width: int) -> bool:
    """Below the header, "#" may also begin an id, so a line that fills the table is data."""
    return text.startswith("#") and len(trimmed(split_cells(text, delimiter))) < max(width - 1, 2)


def _filled_width(text: str, delimiter: str) -> int:
    if '"' in text:
        return len(trimmed(split_cells(text, delimiter)))
    return text.rstrip(delimiter + " ").count(delimiter) + 1


def _usual_width(head: list[Line], delimiter: str) -> int:
    """The commonest width of the later lines, which are past any titles."""
    texts = [text for _, text in head if not text.startswith("#")] or [text for _, text in head]
    counts = Counter(_filled_width(text, delimiter) for text in texts[len(texts) // 2 :])
    return max(counts, key=lambda width: (counts[width], width))


def _header_index(head: list[Line], delimiter: str, width: int, notes: Notes) -> int:
    top = head[:_MOST_TITLE_LINES]
    widths = [_filled_width(text, delimiter) for _, text in top]
    wide = [i for i in range(len(top)) if widths[i] >= max(width - 1, min(width, 2))]
    commented = [i for i in wide if top[i][1].lstrip('"').startswith("#")]
    plain = [i for i in wide if i not in commented]
    if not plain:
        return commented[-1] if commented else 0
    start = _past_export_details(top, widths, plain, width, delimiter)
    cells = split_cells(top[start][1][:10_000], delimiter)
    n_numbers = sum(map(looks_numeric, cells))
    if n_numbers and [i for i in commented if i < start] == [start - 1] and widths[start - 1] >= width:
        return start - 1  # a header such as "#chrom start end"
    adjacent = start and top[start - 1][0] + 1 == top[start][0] and not top[start - 1][1].startswith("#")
    if adjacent and 2 * n_numbers > len(cells) and widths[start - 1] >= max(3, width / 3):
        raise notes.error(
            f"this looks like the header, but has {widths[start - 1]} cells where the rows below have {width}. "
            "Name every column, and do not use commas both between cells and within numbers.",
            top[start - 1][0],
        )
    return start


def _past_export_details(top: list[Line], widths: list[int], plain: list[int], width: int, delimiter: str) -> int:
    """Skip "key, value" lines above a blank line, which are as wide as a narrow table."""
    start = plain[0]
    gap = next((i for i in plain[1:12] if top[i][0] > top[i - 1][0] + 1), None)
    if gap is None or max(widths[start:gap]) > 2:
        return start
    keys = [split_cells(text, delimiter)[0] for _, text in top[start:gap]]
    return gap if width > 2 or any(key.endswith(":") for key in keys) else start


def _header_cells(text: str, below: list[Line], delimiter: str, width: int, notes: Notes) -> list[str]:
    header = split_cells(text, delimiter)
    header[0] = header[0].lstrip("# ")
    named = trimmed(header)
    if len(named) == width - 1 and named and header[0] and _has_row_names(header, below, delimiter):
        notes.add("the header is one cell short, as R writes it, so the first column holds row names.")
        return ["", *named]
    return (header + [""] * width)[: max(len(named), width)]


def _has_row_names(header: list[str], below: list[Line], delimiter: str) -> bool:
    """Tell whether the name missing from a header is the first, and not the last."""
    if not header[-1] and not all(text.endswith(delimiter) for _, text in below):
        return False
    if words.word(header[0]) not in words.FEATURE_ID | words.SAMPLE_ID | {"id", "name"}:
        return True
    # The header begins with the ids, so these are row names only if the second column can be the ids.
    rows = [split_cells(text[:1000] + delimiter, delimiter)[:2] for _, text in below]
    if all(first == second or first.isdecimal() for first, second in rows):
        return not any("." in second and looks_numeric(second) for _, second in rows)
    return len({second for _, second in rows}) == len(rows) > 5 and not any(looks_numeric(row[1]) for row in rows)
