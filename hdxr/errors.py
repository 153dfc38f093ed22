"""How hdxr tells its user that something is wrong."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any


class InputError(ValueError):
    """Input that hdxr cannot use. The message names the file or argument, the place and the remedy."""


class HdxrWarning(UserWarning):
    """Something that may change how a result should be read."""


#: Where `warn` lists its messages, and whether it keeps them from the user.
_record: ContextVar[tuple[list[str], bool] | None] = ContextVar("record", default=None)


@contextmanager
def recorded_warnings(*, silent: bool = False) -> Iterator[list[str]]:
    """List what `warn` says in the block. Unlike the `warnings` module's own way, this leaves other threads alone."""
    messages: list[str] = []
    token = _record.set((messages, silent or (_record.get() or ([], False))[1]))
    try:
        yield messages
    finally:
        _record.reset(token)


def warn(message: str) -> None:
    """Issue an `HdxrWarning` that points at the caller's own line."""
    messages, silent = _record.get() or ([], False)
    messages.append(message)
    if silent:
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "hdxr":
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, HdxrWarning, stacklevel=depth)


def examples(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items, for a message."""
    first = [str(item) for item in islice(items, most + 1)]
    shown = ", ".join(repr(text if len(text) <= 60 else text[:57] + "...") for text in first[:most])
    return shown + (", ..." if len(first) > most else "")


def quantity(count: Any, one: str, many: str | None = None) -> str:
    """Say a number with the words that agree with it.

    >>> quantity(1, "sample"), quantity(2500, "sample"), quantity(1, "set has", "sets have")
    ('1 sample', '2,500 samples', '1 set has')
    """
    return f"{count:,} {one if count == 1 else many or one + 's'}"
