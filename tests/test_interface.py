"""A program written against a release works in every later one. Never change a list in releases/: add one."""

import inspect
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from tests.interface import promises

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.txt"))

#: Defaults that changed because they gave a wrong result: the released ending of a line, and today's. "auto" is "mean"
#: unless the data show that gaps are low values, where "mean" hid every protein that is on or off.
CORRECTED = {
    f"{name}{old}": f"{name}{new}"
    for names, old, new in (
        (("hdxr.test_sets", "hdxr.test_features"), ": missing='mean'", ": missing='auto'"),
        (("hdxr test", "hdxr segments", "hdxr change-points"), " --missing=mean", " --missing=auto"),
    )
    for name in names
}


def demands(lines):
    return {line for line in lines if line.endswith(" is required")}


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_every_name_argument_default_and_flag_of_a_release_stands(path):
    released, current = {CORRECTED.get(line, line) for line in path.read_text().splitlines()}, set(promises())
    assert len(released) > 1000
    released -= {line for line in released if line.startswith("Dataset.hdxr.") and ":" in line}  # see `promises`
    assert released - demands(released) - current == set()
    assert {line for line in demands(current) - released if line.partition(":")[0] in released} == set()


def test_the_accessors_methods_have_their_functions_arguments():
    ds = hdxr.simulate.copy_number(n_first=4, n_second=4)
    assert list(inspect.signature(ds.hdxr.loci).parameters) == list(inspect.signature(hdxr.loci).parameters)[1:]
    assert next(iter(inspect.signature(ds.hdxr.summary).parameters)) == "top"


def test_every_public_function_says_what_it_returns():
    modules = [hdxr, hdxr.stats, hdxr.preprocess, hdxr.plot, hdxr.simulate, hdxr.datasets]
    functions = filter(inspect.isfunction, (getattr(module, name) for module in modules for name in module.__all__))
    assert not [
        f.__name__ for f in functions if f.__annotations__["return"] is not None and "Returns:" not in f.__doc__
    ]


@pytest.mark.parametrize("command", ["test", "loci", "recurrence", "segments", "change-points", "backtest", "convert"])
def test_the_short_help_has_an_example_whose_options_it_shows(command):
    short, whole = (
        CliRunner().invoke(app, [command, flag], env={"COLUMNS": "200"}).output for flag in ("--help", "--help-all")
    )
    example, _, options = short.partition("Example:")[2].partition("Arguments")
    assert set(re.findall(r"--[\w-]+", example)) <= set(re.findall(r"--[\w-]+", options))
    assert "--encoding" in whole and "--encoding" not in short


def test_the_result_says_when_published_is_not_the_papers_variance():
    ds = hdxr.simulate.copy_number(n_first=5, n_second=5).isel(feature=slice(50))
    usual, papers = (hdxr.test_sets(ds, calibration="published", **more) for more in ({}, {"variance": "leave_out"}))
    assert "Li and Chen" in usual.procedure.item() and "Li and Chen" not in papers.procedure.item()
