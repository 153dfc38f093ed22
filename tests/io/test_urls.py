"""Stores, results and checkpoints on servers that fail now and then."""

import pickle
import socket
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

TINY = xr.Dataset({"X": (("sample", "feature"), np.eye(4))})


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


@pytest.fixture
def steady(s3, monkeypatch):
    """The S3 server without its failures, and a new folder on it."""
    options, server = s3
    monkeypatch.setattr(server, "share", 0)
    monkeypatch.setattr(server, "intercept", server.intercept)
    return server, Url(f"s3://study/{uuid.uuid4().hex}", options)


def s3_error(status, code):
    return status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"


def test_a_folder_made_in_a_console_is_an_empty_folder(steady):
    (_, place), ds = steady, small_study()
    system, path = place.locate()
    for key in ("", "s.zarr/", "s.zarr/inner/", "kept/", "tables/"):
        system.call_s3("put_object", Bucket="study", Key=f"{path.partition('/')[2]}/{key}")
    hdxr.save(TINY, place / "s.zarr")
    xr.testing.assert_equal(hdxr.open_dataset(place / "s.zarr").compute(), TINY)
    for _ in range(2):
        result = hdxr.test_sets(ds, calibration="published", checkpoint=place / "kept")
    assert "Resumed from a checkpoint" in result.notes[-1]
    hdxr.write_results(result, place / "tables/r.csv")
    assert [entry.name for entry in (place / "tables").iterdir()] == ["r.csv"]


@pytest.mark.parametrize("answer", [("400 Bad Request", "ExpiredToken"), ("403 Forbidden", "InvalidAccessKeyId")])
def test_credentials_that_expire_are_explained(steady, answer):
    (server, place), ds = steady, small_study()
    hdxr.save(TINY, place / "s.zarr")
    opened = hdxr.open_dataset(place / "s.zarr")
    lazy = hdxr.test_sets(ds.chunk(), calibration="published", checkpoint=place / "kept")
    server.intercept = lambda request: s3_error(*answer)
    for step in (
        opened.compute,
        lazy.compute,
        lambda: hdxr.open_dataset(place / "s.zarr"),
        lambda: hdxr.save(ds, place / "t.zarr"),
        lambda: hdxr.read_results(place / "r.csv"),
    ):
        with pytest.raises(hdxr.InputError, match=r"refused a request .* not expired") as caught:
            step()
        assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_web_server_that_withdraws_access_has_not_replaced_the_store(tmp_path, monkeypatch):
    TINY.to_zarr(tmp_path / "s", zarr_format=2)
    with servers.web_server(tmp_path) as (url, _):
        opened = hdxr.open_dataset(f"{url}/s")
        monkeypatch.setattr(SimpleHTTPRequestHandler, "send_head", lambda self: self.send_error(401))
        with pytest.raises(hdxr.InputError, match=r"refused a request \(401"):
            opened.compute()


def test_what_is_missing_is_named(steady, tmp_path):
    _, place = steady
    (place / "notes" / "a.txt").write_bytes(b"")
    for store, message in (
        (Url("s3://absent/a/s.zarr", place.options), "there is no bucket s3://absent. "),
        (place / "s.zarr", "nothing of that name"),
        (tmp_path / "s.zarr", "nothing of that name"),
        (place / "notes", "has no zarr.json"),
        (tmp_path, "has no zarr.json"),
    ):
        with pytest.raises(hdxr.InputError, match=message):
            hdxr.open_dataset(store)


def refusing_to_delete(word):
    """As S3 does, answer a request to delete many keys with a success that lists the refusals."""

    def intercept(request):
        if request["REQUEST_METHOD"] == "DELETE" and word in request["PATH_INFO"]:
            return s3_error("403 Forbidden", "AccessDenied")
        if request["REQUEST_METHOD"] == "POST" and "delete" in request["QUERY_STRING"]:
            return "200 OK", "<DeleteResult><Error><Key>a</Key><Code>AccessDenied</Code></Error></DeleteResult>"

    return intercept


def test_nothing_stays_in_silence_without_the_right_to_delete(steady):
    (server, place), ds = steady, TINY.assign_coords(group=("sample", list("aabb")))
    server.intercept = refusing_to_delete("/")
    with pytest.warns(hdxr.HdxrWarning, match="no right to delete") as caught:
        hdxr.save(ds, place / "s.zarr")
    left = [str(entry) for entry in place.iterdir() if entry.name != "s.zarr"]
    assert len(left) == 2 and all(any(name in str(warning.message) for warning in caught) for name in left)
    with pytest.raises(hdxr.InputError, match="without the right to delete"):
        hdxr.save(ds.drop_vars("group"), place / "s.zarr", overwrite=True)
    xr.testing.assert_equal(hdxr.open_dataset(place / "s.zarr").compute(), ds)

    server.intercept = refusing_to_delete("/s.zarr/group/")
    with pytest.raises(hdxr.InputError, match=r"Cannot finish .*s.zarr/group/.* refused .* All of it is at"):
        hdxr.save(ds.drop_vars("group"), place / "s.zarr", overwrite=True)


def test_a_name_with_brackets_is_no_pattern(folder):
    for name in ("s1/a", "s[1]/a"):
        (located(folder) / name).write_bytes(b"")
    (located(folder) / "s[1]").remove()
    assert located(folder).files() == ["s1/a"]


def test_a_connection_that_cannot_be_made_is_tried_again():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(hdxr.InputError, match="out of reach: 10 attempts"):
            Url("s3://study/a", servers.options(f"127.0.0.1:{closed.getsockname()[1]}")).read_bytes()
