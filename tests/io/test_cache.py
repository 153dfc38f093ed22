"""A remote store's chunks are fetched once for each host, and no result depends on that."""

import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import anndata
import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from scipy import sparse

import hdxr
from hdxr.system import scratch
from tests import servers
from tests.studies import small_study

pytestmark = pytest.mark.filterwarnings("error::hdxr.HdxrWarning", "ignore::UserWarning:zarr")

VALUES = np.random.default_rng(0).normal(size=(20, 400))
PLAIN = xr.Dataset({"X": (("sample", "feature"), VALUES)}).chunk(feature=100)


@pytest.fixture
def web(tmp_path):
    with servers.web_server(tmp_path) as (url, sent), dask.config.set({"temporary-directory": tmp_path / "scratch"}):
        path = tmp_path / "s.zarr"

        def times_fetched():
            chunks = [file for file in (path / "X").rglob("*") if file.is_file() and file.name[0].isdigit()]
            return [sent[f"/{file.relative_to(tmp_path)}"] / file.stat().st_size for file in chunks]

        yield SimpleNamespace(url=f"{url}/s.zarr", path=path, times_fetched=times_fetched)


def kept_chunks():
    return [file for file in scratch.scratch_root().glob("*/*") if len(file.name) == 32]


WRITERS = {
    "hdxr": lambda path: hdxr.save(hdxr.from_arrays(VALUES), path),
    "zarr 2": lambda path: PLAIN.to_zarr(path, zarr_format=2),
    "shards": lambda path: PLAIN.to_zarr(path, encoding={"X": {"chunks": (20, 50), "shards": (20, 100)}}),
    "sparse": lambda path: anndata.AnnData(sparse.csr_matrix(VALUES)).write_zarr(path),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_readers_at_the_same_time_fetch_each_chunk_once(web, writer):
    WRITERS[writer](web.path)
    zarr.consolidate_metadata(web.path)
    sent = pickle.dumps(hdxr.read(web.url, lazy=True).X.data)
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(lambda _: pickle.loads(sent).compute(), range(4)):
            np.testing.assert_array_equal(values, VALUES)
    assert set(web.times_fetched()) == {1}


def test_p_values_do_not_depend_on_the_cache(web, monkeypatch):
    monkeypatch.setattr("hdxr.io.store.datasets.CHUNK_BYTES", small_study().X.nbytes // 4)
    hdxr.save(small_study(), web.path)
    results = []
    for limit in ("0", str(small_study().X.nbytes // 2), ""):
        monkeypatch.setenv("HDXR_CACHE_LIMIT", limit)
        results.append(hdxr.test_sets(hdxr.open_dataset(web.url), "chen_qin", resamples=99).compute())
    for result in results[1:]:
        xr.testing.assert_equal(result, results[0])


@pytest.mark.parametrize(("limit", "fetched"), [("0", [3, 3, 3, 3]), ("35kB", [1, 1, 3, 3])])
def test_a_full_cache_keeps_what_it_has(web, monkeypatch, limit, fetched):
    monkeypatch.setenv("HDXR_CACHE_LIMIT", limit)
    PLAIN.to_zarr(web.path)
    ds = hdxr.open_dataset(web.url)
    for _ in range(3):
        np.testing.assert_array_equal(ds.X, VALUES)
    assert sorted(web.times_fetched()) == fetched
    assert sum(file.stat().st_size for file in kept_chunks()) <= dask.utils.parse_bytes(limit)


@pytest.mark.parametrize("fault", ["full", "memory", "shared"])
def test_a_scratch_disk_that_cannot_serve_is_warned_of(web, monkeypatch, fault):
    if fault == "full":
        monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=20_000))
    elif fault == "memory":
        monkeypatch.setattr("psutil.disk_partitions", lambda all: [SimpleNamespace(mountpoint="/", fstype="tmpfs")])
        monkeypatch.setattr(scratch, "job_limit", lambda: 100_000)
    else:
        scratch.scratch_root().mkdir(parents=True)
        scratch.scratch_root().chmod(0o777)
    PLAIN.to_zarr(web.path)
    ds = hdxr.open_dataset(web.url)
    with pytest.warns(hdxr.HdxrWarning, match="cannot hold all of .* TMPDIR"):
        for _ in range(4):
            np.testing.assert_array_equal(ds.X, VALUES)
    assert not kept_chunks()


@pytest.mark.parametrize("limit", ["plenty", "-1"])
def test_a_limit_must_be_a_size(web, monkeypatch, limit):
    monkeypatch.setenv("HDXR_CACHE_LIMIT", limit)
    with pytest.raises(hdxr.InputError, match=r"HDXR_CACHE_LIMIT .* such as 20GB"):
        hdxr.open_dataset(web.url)


def test_changes_to_the_store_and_to_the_cache_are_noticed(web):
    WRITERS["hdxr"](web.path)
    ds = hdxr.open_dataset(web.url)
    ds.compute()
    (kept,) = kept_chunks()
    kept.write_bytes(kept.read_bytes()[::-1])
    np.testing.assert_array_equal(ds.X, VALUES)
    zarr.open_array(web.path / "X")[:, :200] = 1
    assert (ds.X[:, :200] == 1).all()
    (web.path / "X/c/0/0").unlink()
    with pytest.raises(hdxr.InputError, match="is missing"):
        ds.compute()

    hdxr.save(hdxr.from_arrays(VALUES), web.path, overwrite=True)
    ds = hdxr.open_dataset(web.url)
    ds.compute()
    hdxr.save(hdxr.from_arrays(VALUES, group=[0, 1] * 10), web.path, overwrite=True)  # the same chunk
    with pytest.raises(hdxr.InputError, match="was replaced"):
        ds.compute()


def test_an_idle_store_makes_room_for_another(web, monkeypatch):
    monkeypatch.setenv("HDXR_CACHE_LIMIT", "70kB")
    PLAIN.to_zarr(web.path)
    hdxr.open_dataset(web.url).compute()
    for mark in scratch.scratch_root().glob("*/user-*"):
        os.utime(mark, (time.time() - 60,) * 2)
    second = hdxr.open_dataset(web.url)
    second.compute(), second.compute()
    assert (web.times_fetched(), len(kept_chunks())) == ([2] * 4, 4)


def test_the_last_process_cleans_up_also_after_one_that_was_killed(tmp_path):
    def start(name, then):
        code = f"import os, time\nfrom hdxr.system import scratch\n{then.format(use=f'scratch.use_folder({name!r})')}"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes)

    def folders():
        return [folder.name for folder in tmp_path.glob("hdxr-cache-*/*")]

    with start("shared", "{use}; print(flush=True); input()") as staying:
        staying.stdout.readline()
        start("killed", "{use}; os._exit(1)").communicate()
        assert sorted(folders()) == ["killed", "shared"]
        start("shared", "{use}").communicate()
        assert folders() == ["shared"]
        staying.communicate(b"\n")
    assert not list(tmp_path.iterdir())
    idle = start("idle", "scratch._IDLE = 0.1; folder = {use}\nwhile folder.exists(): time.sleep(0.01)")
    idle.communicate(timeout=60)
    assert idle.returncode == 0
