"""Stores, results and checkpoints on servers that fail now and then."""

import threading
import uuid
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec.config
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from hdxr.system.urls import Url, located
from tests import servers
from tests.studies import small_study


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr("hdxr.system.urls._FIRST_WAIT", 1e-4)


@pytest.fixture(scope="module")
def s3():
    with servers.s3_server() as (address, application):
        yield servers.options(address), application


@pytest.fixture
def folder():
    return f"memory://bucket/{uuid.uuid4().hex}"


def test_a_cluster_runs_from_and_into_a_failing_object_store(s3):
    (options, server), ds = s3, small_study().assign_coords({"dose %": ("sample", np.arange(31))})
    at, run = {"storage_options": options}, {"methods": ["chen_qin", "max_t"], "resamples": 999}
    hdxr.save(ds, "s3://study/a.zarr", **at)
    stored, expected = hdxr.read("s3://study/a.zarr", **at), hdxr.test_sets(ds, **run)
    xr.testing.assert_equal(stored.compute(), ds)
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        first = hdxr.test_sets(stored, checkpoint="s3://study/kept", **run, **at).compute()
    second = hdxr.test_sets(stored, checkpoint="s3://study/kept", **run, **at)
    assert "Resumed from a checkpoint" in second.notes[-1]
    hdxr.write_results(second, "s3://study/r.zarr", **at)
    for result in (first, hdxr.read_results("s3://study/r.zarr", **at)):
        xr.testing.assert_allclose(result, expected, rtol=1e-12)
    assert len(server.answers) == 4  # every kind of failure was met
    assert {entry.name for entry in Url("s3://study", options).iterdir()} >= {"a.zarr", "kept", "r.zarr"}
    assert not [entry for entry in Url("s3://study", options).iterdir() if "partial" in entry.name]


def test_the_commands_take_fsspecs_settings(s3, monkeypatch, tmp_path):
    monkeypatch.setitem(fsspec.config.conf, "s3", s3[0])
    monkeypatch.chdir(tmp_path)
    hdxr.save(small_study(), "s.zarr")
    for command in (
        "convert s.zarr --out s3://study/b.zarr",
        "test s3://study/b.zarr --out s3://study/r.csv.gz --checkpoint s3://study/b-kept",
    ):
        done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
        assert "Wrote s3://study/" in done.output
    expected = hdxr.test_sets(small_study())
    np.testing.assert_allclose(hdxr.read_results("s3://study/r.csv.gz").pvalue.sel(set=expected.set), expected.pvalue)
    refused = CliRunner().invoke(app, ["test", "s3://study/b.zarr", "--out", "s3://study/b.zarr/r.csv"])
    assert "lies inside" in refused.output
    with pytest.raises(hdxr.InputError, match="Cannot write s3://absent"):
        hdxr.write_results(expected, "s3://absent/r.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["s.zarr"]


def test_a_url_is_as_safe_as_a_folder(folder):
    ds, url = small_study(), f"{folder}/s.zarr"
    hdxr.save(ds, url)
    (located(folder) / "notes" / "thesis.tex").write_bytes(b"mine")
    result, before = hdxr.test_sets(ds, calibration="published"), located(folder).files()
    for write, message in (
        (lambda: hdxr.save(ds, url), "overwrite=True"),
        (lambda: hdxr.save(ds, f"{folder}/notes", overwrite=True), "not a Zarr store"),
        (lambda: hdxr.write_results(result, url, overwrite=True), "holds a study's measurements"),
        (lambda: hdxr.write_results(result, f"{url}/r.csv"), "lies inside"),
        (lambda: hdxr.test_sets(ds, checkpoint=f"{folder}/notes"), "no hdxr checkpoint"),
    ):
        with pytest.raises(hdxr.InputError, match=message):
            write()
    broken = ds.X.chunk().data.map_blocks(lambda block: 1 // 0, meta=ds.X.values[:0, :0])
    with pytest.raises(ZeroDivisionError):
        hdxr.save(ds.assign(X=(ds.X.dims, broken)), url, overwrite=True)
    assert [name for name in located(folder).files() if "partial" not in name] == before

    old = hdxr.open_dataset(url)
    hdxr.save(old.isel(feature=slice(9)).drop_vars("group"), url, overwrite=True)
    xr.testing.assert_equal(hdxr.open_dataset(url).compute(), ds.isel(feature=slice(9)).drop_vars("group"))
    with pytest.raises(hdxr.InputError, match="was replaced"):
        old.compute()


def test_a_report_and_change_points_go_to_a_url(folder):
    ds = small_study(sizes=(8, 8, 8))
    result = hdxr.change_points(ds, "guo_mean", resamples=99, checkpoint=f"{folder}/kept")
    hdxr.write_report(result, Path(f"{folder}/r.html"))
    assert b"<html" in located(f"{folder}/r.html").read_bytes()
    assert any(name.endswith(".npz") for name in located(f"{folder}/kept").files())


@pytest.mark.parametrize("status", [503, 429])
@pytest.mark.parametrize("writer", ["hdxr", "xarray"])
def test_a_busy_web_server_is_never_taken_for_a_lost_or_replaced_chunk(tmp_path, status, writer):
    ds, asked, failures = small_study()[["X"]].drop_vars(["sample", "feature", "group"]), Counter(), [2]
    hdxr.save(ds, tmp_path / "s.zarr") if writer == "hdxr" else ds.to_zarr(tmp_path / "s.zarr", zarr_format=2)

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *args):
            pass

        def send_head(self):
            asked[self.path] += 1
            if asked[self.path] % (failures[0] + 1):
                return self.send_error(status)
            return super().send_head()

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            opened = hdxr.open_dataset(f"http://127.0.0.1:{server.server_port}/s.zarr")
            xr.testing.assert_equal(opened.compute(), ds)
            failures[0] = 10**6
            with pytest.raises(hdxr.InputError, match=f"busy or out of reach: 10 attempts.*{status}"):
                opened.compute()
        finally:
            server.shutdown()
