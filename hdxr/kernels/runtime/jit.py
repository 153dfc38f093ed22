"""Compile a kernel with Numba, and keep the machine code on disk wherever that is possible."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` that releases the GIL, and caches if it can. Write `@kernel` or `@kernel(fastmath=True)`."""
    if function is None:
        return partial(kernel, **options)
    compiled = njit(nogil=True, **options)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written to, so each process compiles for itself
        compiled._cache = _OptionalCache(function)  # what `cache=True` does, which takes no other class
    return compiled


class _OptionalCache(FunctionCache):
    """Numba's own cache ends the run when its disk is full or one of its files is damaged."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now point at the code of an earlier version of the kernel.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()
