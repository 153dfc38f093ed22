"""One sheet of a workbook as tab-separated lines, so that every text reader also reads spreadsheets."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from hdxr.errors import InputError, examples
from hdxr.io import limits
from hdxr.io.notes import Notes
from hdxr.io.options import flag
from hdxr.io.text import compression
from hdxr.io.text.decoding import as_it_looks
from hdxr.labelled.labels import label_text

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_BREAK = re.compile(r"[\t\r\n]+")


def is_workbook(file: io.BufferedReader, notes: Notes) -> bool:
    """Tell an xlsx, xlsb, xls or ods file by its content, and refuse one too large to load."""
    start = file.peek(4)
    if not start.startswith(compression.ZIP_MAGIC) or not file.seekable():
        return start.startswith(_XLS_MAGIC)
    try:
        with zipfile.ZipFile(file) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    except compression.DAMAGE:
        return False
    finally:
        file.seek(0)
    found = any(name.startswith("xl/") or name == "content.xml" for name in sizes)
    if found and sum(sizes.values()) > limits.WORKBOOK_SIZE:
        raise notes.error(f"the workbook unpacks to over {limits.WORKBOOK_SIZE:,} bytes. Save the sheet as CSV.")
    return found


def sheet_lines(
    file: io.BufferedReader, sheet: str | int | None, option: str | None, notes: Notes
) -> Iterator[tuple[int, str]]:
    """Yield each row's number and cells. `option` is the option that chooses this sheet, if there is one."""
    try:
        from python_calamine import CalamineWorkbook
    except ImportError as error:
        raise notes.error("reading a workbook needs an extra: pip install 'hdxr[excel]'. Or save it as CSV.") from error
    try:
        book = CalamineWorkbook.from_filelike(file)
        rows = _choose_sheet(book, sheet, option, notes).to_python(skip_empty_area=False)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is not an Exception
        raise notes.error(f"the workbook cannot be read ({error}). Save it again, without a password.") from error
    for number, row in enumerate(rows, 1):
        yield number, "\t".join(map(_cell_text, row))


def _choose_sheet(book: Any, sheet: str | int | None, option: str | None, notes: Notes) -> Any:
    names = book.sheet_names
    if sheet in names:
        return book.get_sheet_by_name(sheet)
    if sheet is not None:
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            return book.get_sheet_by_index(int(sheet) - 1)
        raise notes.error(f"there is no sheet {sheet!r}. Give a number from 1, or one of {examples(names, 20)}.")
    filled = [found for found in map(book.get_sheet_by_name, names) if found.height]
    if not filled:
        raise notes.error("the workbook is empty. Export it again.")
    # A matrix is never much smaller than the cover sheet or sample table beside it.
    least = max(found.height * found.width for found in filled) / 4 if option == "sheet" else 4
    chosen = next((found for found in filled if found.height * found.width >= least), filled[0])
    if len(filled) > 1:
        remedy = f"Choose another with {flag(option)}." if option else "To use another, save it as its own file."
        others = examples(found.name for found in filled if found is not chosen)
        notes.add(f"read sheet {chosen.name!r} and not {others}. {remedy}", warning=True)
    return chosen


def _cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, str):
        return label_text(value)
    text = _BREAK.sub(" ", as_it_looks(value))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
