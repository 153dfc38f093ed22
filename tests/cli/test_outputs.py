import tempfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hdxr
import hdxr.report  # before HOME moves, where Matplotlib would keep its cache
from hdxr.cli import app
from tests.studies import small_study

QUICK = "--calibration published --quiet"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Work in a home folder that holds a study as a store and as text."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    hdxr.save(small_study(), "s.zarr")
    small_study().X.T.to_pandas().to_csv("x.csv")
    Path("link.csv").symlink_to("x.csv")
    Path("link").symlink_to("s.zarr")


def run(command, code=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("test x.csv --out=~/x.csv", "already an input"),
        ("test ~/x.csv --out link.csv", "already an input"),
        ("test s.zarr --gene-sets a.gmt,~/x.csv --out x.csv", "already an input"),
        ("test file://{}/s.zarr --out s.zarr --overwrite", "already an input"),
        ("convert simplecache::file://{}/s.zarr/ --out link --overwrite", "already an input"),
        ("convert s.zarr/x.csv --out s.zarr --overwrite", "holds s.zarr/x.csv"),
        ("backtest s.zarr --out link/X/r.csv", "lies inside s.zarr"),
        ("test s.zarr --out r.csv --checkpoint s.zarr/kept", "lies inside s.zarr"),
        ("test s.zarr --out kept/r.csv --checkpoint kept", "lies inside kept"),
        ("test s.zarr --out r.zarr --report r.zarr/r.html", "lies inside r.zarr"),
        ("test x.csv --out s.zarr --overwrite", "results never replace"),
        ("test s.zarr --out r.bed", "Only regions"),
        ("test s.zarr --out x.csv/r.zarr", "Cannot write"),
        ("test s.zarr --out r.csv --report x.csv/r.html", "Cannot write"),
        ("test s.zarr --out r.csv --checkpoint x.csv/kept", "Cannot write"),
        ("segments s.zarr --out r.csv --bed x.csv/r.bed", "Cannot write"),
        ("simulate guo_means --out x.csv/r.csv", "Cannot write"),
        ("test s.zarr --out http://127.0.0.1/b/r.csv", "Cannot write"),
        ("test s.zarr --out r.csv --checkpoint http://127.0.0.1/b/kept", "Cannot write"),
        ("convert s.zarr --out http://127.0.0.1/b/c.zarr", "Cannot write"),
        ("report s.zarr --out http://127.0.0.1/b/r.html", "Cannot write"),
        ("demo --out http://127.0.0.1/b", "Cannot write"),
        ("test s.zarr", "Missing option"),
    ],
)
def test_a_harmful_or_impossible_output_is_refused_before_the_work(tmp_path, monkeypatch, command, message):
    for name in ("test_sets", "segments", "backtest", "simulate.rejection_rates"):
        monkeypatch.setattr(f"hdxr.{name}", lambda *_, **__: pytest.fail("the work began"))
    before = contents()
    assert message in run(command.format(tmp_path), code=2)
    assert contents() == before


def test_a_tilde_means_home_for_the_scratch_folder_too():
    run("convert x.csv --out=~/new/c.zarr")
    assert hdxr.open_dataset("new/c.zarr").X.shape == small_study().X.shape
    assert not Path("~").exists()


def test_python_writers_keep_out_of_stores_and_checkpoints():
    result = hdxr.test_sets(small_study(), calibration="published", checkpoint="kept")
    before = contents()
    for folder in ("link", "s.zarr/X", "kept", "http://127.0.0.1/b"):
        for write, name in ((hdxr.write_results, "r.csv"), (hdxr.save, "r.zarr"), (hdxr.write_report, "r.html")):
            with pytest.raises(hdxr.InputError, match=r"lies inside|Cannot write"):
                write(result, f"{folder}/{name}")
    with pytest.raises(hdxr.InputError, match="lies inside"):
        hdxr.save(small_study(), "s.zarr/X", overwrite=True)
    assert contents() == before


def test_without_a_temporary_folder_that_of_the_output_serves(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", list)
    run(f"test s.zarr {QUICK} --out r.csv")
    assert tempfile.gettempdir() == str(tmp_path)
