"""Results as a person reads them in a terminal."""

import re
import shlex
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from hdxr.errors import quantity

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

#: A log file has no width to fit.
_LOG_WIDTH = 140

#: The warnings that this command has shown, in order, so that the notes that repeat them are not shown again.
warned: dict[str, None] = {}


#: The arguments of this command, as it was given them.
arguments: list[str] = []


def command_line() -> str:
    """The command, for the record. A URL's password and query can be secrets."""
    return shlex.join(
        ["hdxr", *(re.sub(r"(?<=://)(?:[^/]*@)?([^?]*)(?:\?.*)?", r"\1", argument) for argument in arguments)]
    )


def show_warning(text: str) -> None:
    """Print a warning, once."""
    if text not in warned:
        warned[text] = None
        print(f"Warning: {_printable(text)}", file=sys.stderr)


def show_notes(ds: "xr.Dataset", *, quiet: bool) -> None:
    """Say what reading, preparation and testing did. Warnings are shown even if `quiet`."""
    from hdxr.labelled.variables import NOTES, WARNING

    for note in ds.attrs.get(NOTES, []):
        if note.startswith(WARNING):
            show_warning(note.removeprefix(WARNING))
        elif not quiet:
            print(_printable(note), file=sys.stderr)


def show_main_notes(result: "xr.Dataset") -> None:
    """Say in one paragraph what was selected, dropped, matched or resumed, and how many notes there are besides."""
    from hdxr.labelled.variables import is_warning
    from hdxr.results.info import ResultInfo

    info = ResultInfo.of(result)
    notes = [note for note in info.notes if not is_warning(note)]
    main = [note for note in notes if note in (*info.preparation, *info.coded("checkpoint"))]
    more = [f"--verbose shows {quantity(len(notes) - len(main), 'more note')}."] if len(notes) > len(main) else []
    if notes:
        sys.stdout.flush()
        print(f"\nNotes: {_printable(' '.join([*main, *more]))}", file=sys.stderr, flush=True)


def with_shown_warnings(ds: "xr.Dataset") -> "xr.Dataset":
    """Record what the terminal was told, for those who see only the files."""
    from hdxr.labelled.variables import WARNING, adding_notes

    return adding_notes(ds, [WARNING + text for text in warned])


def show_table(
    table: "pd.DataFrame", title: str | None = None, *, shrink: Iterable[str] = (), wrap: bool = False
) -> None:
    """Print a table. The columns in `shrink` give way when the screen is narrow: cut short, or with `wrap` folded."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console, flexible = Console(), set(shrink) & set(table.columns)
    if not console.is_terminal:
        console.width = max(console.width, _LOG_WIDTH)
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, expand=bool(flexible), leading=int(wrap))
    for name, column in table.items():
        justify: Any = "right" if column.dtype.kind in "fiu" else "left"
        shown.add_column(
            Text(str(name)),
            justify=justify,
            no_wrap=not (wrap and name in flexible),
            ratio=1 if name in flexible else None,
        )
    for row in table.itertuples(index=False):
        shown.add_row(*(Text(_cell(value)) for value in row))
    print(f"\n{_printable(title)}\n" if title else "")
    console.print(shown)


def show_result(result: "xr.Dataset", top: int, *, ids: bool) -> None:
    """Print each method's counts and its strongest sets, or the best loci."""
    from hdxr.results.contrasts import has_contrasts
    from hdxr.results.summary import comparison_sentences, contrast_table, findings, reading_advice

    print(f"\n{_printable(' '.join(comparison_sentences(result)))}")
    for method in result["method"].to_numpy() if has_contrasts(result) else ():
        title = f"{method}: the sets with q <= {result.attrs['alpha']:g} in each contrast."
        show_table(contrast_table(result, method, min(top, 3)), title, shrink=["best_sets"])
    for sentence, strongest in [] if has_contrasts(result) else findings(result, top, ids=ids):
        idle = ["method", "statistic", "leading_features"] if "finding" in strongest else ["method"]
        if len(strongest):
            shrink = ["description", "leading_features", "genes", "finding", "flags"]
            show_table(strongest.drop(columns=idle, errors="ignore"), sentence, shrink=shrink)
        else:
            print(f"\n{sentence}")
    for sentence in reading_advice(result):
        print(f"\n{sentence}")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.3g}"
    return _printable(str(value))


def _printable(text: str) -> str:
    """Names come from users' files, and must neither steer the terminal nor break an ASCII-only log."""
    encoding = sys.stdout.encoding or "utf-8"
    return "".join(c if c.isprintable() else " " for c in text).encode(encoding, "replace").decode(encoding)
