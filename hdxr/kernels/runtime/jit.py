"""Compile a kernel with Numba, and keep the machine code on disk wherever that is possible."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` that releases the GIL, and caches if it can. Write `@kernel` or `@kernel(fastmath=True)`."""
    if function is None:
        return partial(kernel, **options)
    try:
        from hdxr.kernels.runtime.disk_cache import attach

        attach(compiled := njit(nogil=True, **options)(function))
    except (ImportError, AttributeError, TypeError):  # Numba's internals have changed
        return njit(nogil=True, cache=True, **options)(function)
    return compiled
