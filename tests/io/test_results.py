import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hdxr
from tests.studies import small_study

NAMES = ["=1+1", "+x", "-y", "@z", " =w", "NA", "007", 'a,"b"', "tab\there", "é", "'quoted", "plain"]


@pytest.fixture(scope="module")
def result():
    return hdxr.test_sets(small_study().assign_coords(set=NAMES), ["max_t", "gct"], resamples=99, min_size=12)


def test_the_table_is_long_and_ranked(result):
    table = hdxr.to_dataframe(result)
    assert list(table.columns[:7]) == ["set", "method", "size", "statistic", "pvalue", "qvalue", "status"]
    assert table.method.tolist() == ["max_t"] * 12 + ["gct"] * 12
    assert table.pvalue[:12].fillna(2).is_monotonic_increasing
    assert table.set_index(["method", "set"]).pvalue["gct"][NAMES].tolist() == pytest.approx(
        result.pvalue[1].values, nan_ok=True
    )
    assert len(result.sel(method="gct", set="NA").hdxr.to_dataframe()) == 1


@pytest.mark.parametrize("name", ["r.csv", "r.tsv", "r.csv.gz"])
def test_names_cannot_run_as_formulas_and_come_back(result, tmp_path, name):
    hdxr.write_results(result, tmp_path / name)
    written = pd.read_csv(tmp_path / name, sep="\t" if "tsv" in name else ",", keep_default_na=False, dtype=str)
    assert set(written["set"]) == {*("'" + text for text in NAMES[:5]), *NAMES[5:]}
    back = hdxr.read_results(tmp_path / name).sel(set=NAMES)
    xr.testing.assert_equal(back[list(result.data_vars)], result.drop_vars("procedure"))


def test_a_failed_write_leaves_the_earlier_table(result, tmp_path, monkeypatch):
    hdxr.write_results(result, tmp_path / "r.csv")
    before = (tmp_path / "r.csv").read_bytes()

    def half_written(self, path, **options):
        path.write_text("set,met")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", half_written)
    with pytest.raises(hdxr.InputError, match="No space left"):
        hdxr.write_results(result, tmp_path / "r.csv")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_bed_is_zero_based_and_half_open(tmp_path):
    x = np.random.default_rng(0).normal(size=(20, 6))
    ds = hdxr.from_arrays(x, group=np.arange(20) % 2, chromosome=[23] * 6, position=[1, 50, 100, 101, 150, 200])
    hdxr.write_results(hdxr.segments(ds, by="window", window_size=100, resamples=99), tmp_path / "r.bed")
    rows = [line.split("\t")[:4] for line in (tmp_path / "r.bed").read_text().splitlines()]
    assert rows == [["chrX", "0", "100", "X:1-100"], ["chrX", "100", "200", "X:101-200"]]
    assert hdxr.segments(ds, regions=tmp_path / "r.bed", resamples=99)["size"].values.tolist() == [3, 3]


def test_refusals(result, tmp_path):
    with pytest.raises(hdxr.InputError, match="Only regions"):
        hdxr.write_results(result, tmp_path / "r.bed")
    with pytest.raises(hdxr.InputError, match="End its name"):
        hdxr.write_results(result, tmp_path / "r.xlsx")
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    with pytest.raises(hdxr.InputError, match="table of hdxr results"):
        hdxr.read_results(tmp_path / "other.csv")


def test_a_second_selection_never_gives_another_method(result):
    one = result.sel(method="gct")
    xr.testing.assert_identical(one.sel(method="gct", set="NA"), result.sel(method="gct", set="NA"))
    assert one.pvalue.sel(method=["gct"]).dims == ("method", "set")
    for selected in (one, one.pvalue, result.isel(method=1, drop=True), result.pvalue.sel(method="gct", drop=True)):
        for other in ("max_t", ["gct", "max_t"]):
            with pytest.raises(KeyError):
                selected.sel(method=other)


def test_headers_cannot_run_as_formulas_and_come_back(result, tmp_path):
    headers = ["=HYPERLINK(1)", "@x", "'=y"]
    hdxr.write_results(result.assign_coords({name: ("set", [name] * 12) for name in headers}), tmp_path / "r.csv")
    assert {"'" + name for name in headers} < set(pd.read_csv(tmp_path / "r.csv").columns)
    back = hdxr.read_results(tmp_path / "r.csv")
    assert [back[name].values.flat[0] for name in headers] == headers
