"""Stores that are replaced, copied, served or damaged after they were written."""

import os
import pickle
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import hdxr

pytestmark = pytest.mark.filterwarnings("error::hdxr.HdxrWarning", "ignore::UserWarning:zarr")


def study(seed=0):
    x = np.random.default_rng(seed).normal(size=(6, 8))
    ds = hdxr.from_arrays(x, group=list("aaabbb"), gene_sets={"s": list("012"), "t": list("345")})
    return ds.assign_coords({"dose %": ("sample", np.zeros(6, dtype=int))})


def plain(seed=0):
    x = np.random.default_rng(seed).normal(size=(20, 50))
    return xr.Dataset({"X": (("sample", "feature"), x)}, {"feature": np.arange(50)}).chunk(feature=25)


WRITERS = {
    "hdxr": lambda seed, path: hdxr.save(study(seed), path, overwrite=True),
    "zarr 2": lambda seed, path: plain(seed).to_zarr(path, mode="w", zarr_format=2),
    "zarr 3": lambda seed, path: plain(seed).to_zarr(path, mode="w", consolidated=False),
}


@pytest.fixture
def released(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), tmp_path)
    return tmp_path / "dataset.zarr"


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("scheme", ["", "file://"])
def test_a_replaced_store_has_new_keys_and_refuses_the_old_reader(tmp_path, writer, scheme):
    WRITERS[writer](0, path := tmp_path / "s.zarr")
    old = hdxr.open_dataset(f"{scheme}{path}")
    assert hdxr.open_dataset(f"{scheme}{path}").X.data.name == old.X.data.name
    for file in path.rglob("*"):
        file.chmod(0o700)
    values = pickle.loads(pickle.dumps(old)).X.values
    WRITERS[writer](1, path)
    new = hdxr.open_dataset(f"{scheme}{path}")
    assert new.X.data.name != old.X.data.name
    assert not np.array_equal(new.X, values)
    with pytest.raises(hdxr.InputError, match="was replaced"):
        old.X.compute()


def test_a_store_without_an_id_is_told_from_a_copy_with_its_times(released):
    old = hdxr.open_dataset(released)
    released.rename(aside := released.with_name("aside"))
    shutil.copytree(aside, released)
    assert hdxr.open_dataset(released).X.data.name != old.X.data.name
    with pytest.raises(hdxr.InputError, match="was replaced"):
        old.X.compute()


@pytest.mark.parametrize("most_files", [2, 100])
def test_a_chunk_written_in_place_changes_the_keys(tmp_path, monkeypatch, most_files):
    monkeypatch.setattr("hdxr.io.store.version._MOST_FILES", most_files)
    plain().to_zarr(path := tmp_path / "s.zarr", consolidated=False)
    before = hdxr.open_dataset(path).X.data.name
    zarr.open_array(path / "X")[:, 25:] = 1
    assert hdxr.open_dataset(path).X.data.name != before


@pytest.mark.parametrize("change", ["none", "unconsolidated", "fewer", "sharded"])
def test_xarrays_copy_opens(tmp_path, change):
    hdxr.save(study(), tmp_path / "s.zarr")
    source = xr.open_zarr(tmp_path / "s.zarr", consolidated=False)
    dropped = ["group"] if change == "fewer" else []
    if change == "sharded":
        source.X.encoding.update(chunks=(6, 4), shards=(6, 8))
    source.drop_vars(dropped).to_zarr(tmp_path / "c.zarr", consolidated=change != "unconsolidated")
    xr.testing.assert_identical(hdxr.open_dataset(tmp_path / "c.zarr").compute(), study().drop_vars(dropped))


@pytest.mark.parametrize("consolidated", [True, False])
def test_xarrays_copy_of_a_released_store_opens_and_a_lost_chunk_is_noticed(released, consolidated):
    xr.open_zarr(released, consolidated=False).to_zarr(copy := released.with_name("c.zarr"), consolidated=consolidated)
    xr.testing.assert_identical(hdxr.open_dataset(copy), hdxr.open_dataset(released))
    (copy / "X/c/0/0").unlink()
    with pytest.raises((hdxr.HdxrWarning, hdxr.InputError), match="X/c/0/0"):
        hdxr.open_dataset(copy).compute()


def test_consolidating_a_store_keeps_its_checks(tmp_path):
    hdxr.save(study(), path := tmp_path / "s.zarr")
    zarr.consolidate_metadata(path)
    (path / "group/c/0").unlink()
    with pytest.raises(hdxr.InputError, match=r"group/c/0 .* is missing"):
        hdxr.open_dataset(path)


@pytest.mark.parametrize(
    ("writer", "chunk"),
    [("zarr 2", "X/0.1"), ("zarr 2", "feature/0"), ("zarr 3", "X/c/0/1"), ("zarr 3", "feature/c/0")],
)
@pytest.mark.parametrize("kept", [0, 0.9])
def test_another_tools_damaged_chunk_is_named(tmp_path, writer, chunk, kept):
    WRITERS[writer](0, path := tmp_path / "s.zarr")
    os.truncate(path / chunk, int(kept * (path / chunk).stat().st_size))
    with pytest.raises(hdxr.InputError, match=f"Chunk {chunk} of"):
        hdxr.open_dataset(path).compute()


@pytest.mark.parametrize("refusal", [None, 403, 404])
def test_a_store_on_the_web_needs_no_listings(tmp_path, refusal):
    class Handler(SimpleHTTPRequestHandler):
        def list_directory(self, path):
            return self.send_error(refusal) if refusal else super().list_directory(path)

        def send_error(self, code, *_):
            super().send_error(refusal or code)

        def log_message(self, *_):
            pass

    hdxr.save(study(), tmp_path / "s.zarr")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            opened = hdxr.open_dataset(f"http://127.0.0.1:{server.server_port}/s.zarr")
            xr.testing.assert_identical(opened.compute(), study())
            hdxr.save(study(1), tmp_path / "s.zarr", overwrite=True)
            with pytest.raises(hdxr.InputError, match="was replaced"):
                opened.compute()
        finally:
            server.shutdown()
