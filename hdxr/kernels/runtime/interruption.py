"""Let a long task notice that nobody waits for it any more. Python cannot stop a thread from outside."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_current = threading.local()


class Abandoned(Exception):
    """Ends a task whose run was interrupted."""


@contextmanager
def interruptible(abandoned: Callable[[], bool]) -> Iterator[None]:
    """Make `stop_if_abandoned` ask `abandoned`, in this thread."""
    outer, _current.abandoned = getattr(_current, "abandoned", None), abandoned
    try:
        yield
    finally:
        _current.abandoned = outer


def stop_if_abandoned() -> None:
    """Call this in every loop that can run for seconds."""
    if (abandoned := getattr(_current, "abandoned", None)) and abandoned():
        raise Abandoned
