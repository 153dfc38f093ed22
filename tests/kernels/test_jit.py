import errno
import importlib.util
import sys

import pytest
from numba.core import caching, config


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Write a kernel that adds a number, and load it as a new process would."""
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    path = tmp_path / "adding.py"

    def load(number=None):
        if number is not None:
            path.write_text(
                f"from hdxr.kernels.runtime.jit import kernel\n@kernel\ndef add(x):\n    return x + {number}\n"
            )
        spec = importlib.util.spec_from_file_location("adding", path)
        monkeypatch.setitem(sys.modules, "adding", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.add

    return load


def test_a_kernel_is_cached_and_a_damaged_cache_heals(compiled, tmp_path):
    assert compiled(1)(1) == 2
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"")
    runs = [(add(1), len(add.stats.cache_hits)) for add in (compiled() for _ in range(3))]
    assert (runs[0], runs[2]) == ((2, 0), (2, 1))


def test_a_kernel_runs_without_a_folder_to_cache_in(compiled, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert compiled(1)(1) == 2


def test_a_full_disk_neither_stops_a_kernel_nor_revives_its_old_code(compiled, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert compiled(1)(1) == 2
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert compiled(10)(1) == 11
    assert compiled()(1) == 11


@pytest.mark.parametrize("has_home", [True, False])
def test_what_was_compiled_into_an_installation_serves_those_who_can_only_read_it(
    compiled, tmp_path, monkeypatch, has_home
):
    usual = caching._CacheLocator.ensure_cache_path

    def read_only(locator):
        if not has_home or "__pycache__" in locator.get_cache_path():
            raise PermissionError
        usual(locator)

    assert compiled(1)(1) == 2
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    add = compiled()
    assert (add(1), len(add.stats.cache_hits), add(1.5)) == (2, 1, 2.5)
