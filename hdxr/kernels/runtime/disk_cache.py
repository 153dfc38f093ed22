"""Numba's cache of machine code, made to survive a full disk, a damaged file and a read-only installation.

Numba has no public way to change its cache, so this module stands on its internals. `jit` works without it.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching

_IN_TREE = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator  # type: ignore[attr-defined]  # before 0.62


def attach(compiled: Any) -> None:
    """What `cache=True` does, which takes no other class. With no folder to write to, each process compiles anew."""
    for cache in (_OptionalCache, _InstalledCache):
        with suppress(RuntimeError, OSError):
            compiled._cache = cache(compiled.py_func)
            return


class _BesideTheSource(_IN_TREE):  # type: ignore[misc,valid-type]
    def ensure_cache_path(self) -> None:
        """Numba passes over a folder that it cannot write to, even if all that it needs is there."""


class _InstalledImpl(caching.CompileResultCacheImpl):
    _locator_classes = [_BesideTheSource]  # noqa: RUF012


class _InstalledCache(caching.FunctionCache):
    """What `hdxr compile` left in an installation that its users can only read."""

    _impl_class = _InstalledImpl

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        pass


class _OptionalCache(caching.FunctionCache):
    """Numba's own cache ends the run when its disk is full or one of its files is damaged."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            found = super().load_overload(sig, target_context)
            if found is None and not os.environ.get("NUMBA_CACHE_DIR"):
                return _InstalledCache(self._py_func).load_overload(sig, target_context)
            return found
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now point at the code of an earlier version of the kernel.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()
