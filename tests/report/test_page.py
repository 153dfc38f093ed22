import hashlib
import html
import json
import re
import subprocess
import sys

import numpy as np
import pytest

import hdxr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Page:
    def __init__(self, path):
        self.source = path.read_text(encoding="utf-8")
        self.data = json.loads(re.search(r'application/json">(.*?)</script>', self.source, re.S)[1])
        self.captions = re.findall(r'<img src="data:image/svg\+xml;base64,[^"]+" alt="([^"]*)"', self.source)
        body = self.source.split("<body>")[1].split("<script")[0]
        self.text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


@pytest.fixture
def write(tmp_path):
    def write(result, **options):
        hdxr.write_report(result, tmp_path / "report.html", **options)
        return Page(tmp_path / "report.html")

    return write


def test_it_says_what_was_compared_left_out_and_done(report, result):
    page = Page(report)
    for phrase in [
        "<i>ill</i> (12), well $ (12)",
        "chen_qin: 3 of 59 sets significant",
        "3 significant sets in 2 groups",
        "guo_mean too small: fewer than 5 features 1",
        "Left out <u>one</u> sample.",
        "guo_mean, which follows Guo, Song and Cui (2022).",
        "The hdxr developers. hdxr: high-dimensional tests",
        result.procedure.values[0],
        "Benjamini and Hochberg",
        "calibration='published'",
    ]:
        assert phrase in page.text
    assert "resamples (seed" not in page.text
    assert len(page.captions) == 11


def test_the_table_is_the_result(report, result):
    columns, table = Page(report).data["columns"], hdxr.to_dataframe(result)
    assert columns["set"] == table.set.tolist() and columns["leading_features"] == table.leading_features.tolist()
    np.testing.assert_array_equal(np.array(columns["qvalue"], dtype=float), table.qvalue)


def test_it_refers_to_nothing_outside_itself(report):
    source = Page(report).source
    assert {target[:1] for target in re.findall(r'href="([^"]*)', source)} == {"#"}
    assert {target[:5] for target in re.findall(r'src="([^"]*)', source)} == {"data:"}
    assert source.count("<script") == source.count("</script") == 3


def test_a_result_from_csv_claims_only_what_it_records(study, result, write, tmp_path):
    hdxr.write_results(result.sel(method=["chen_qin"]), tmp_path / "r.csv")
    page = write(hdxr.read_results(tmp_path / "r.csv"), data=study, title="My <study>")
    assert "My <study>" in page.text and "does not record its groups" in page.text
    assert "half of its features" in page.text and "Benjamini" not in page.text
    assert len(page.captions) == 3


def test_a_table_of_the_required_columns_is_enough(write, tmp_path):
    (tmp_path / "r.csv").write_text("set,method,size,statistic,pvalue,qvalue,status\na,mine,5,inf,0,0,ok\n")
    page = write(hdxr.read_results(tmp_path / "r.csv"))
    assert "mine: 1 of 1 sets significant" in page.text
    assert page.data["columns"]["statistic"] == [sys.float_info.max]


def test_nothing_significant_and_nothing_testable(study, result, write):
    quiet = result.sel(method="chen_qin", set=["set 10", "set 11"])
    assert "chen_qin: none of 2 sets significant" in write(quiet, data=study).text
    page = write(hdxr.test_sets(study, min_size=50), data=study)
    assert "none of the sets could be tested" in page.text and "fewer than 50 features 60" in page.text
    assert len(page.captions) == 1  # the samples


def test_a_backtest_is_tabulated_even_if_it_lacks_the_method(study, result, write):
    rates = hdxr.backtest(study, splits=2, calibrations="published")
    page = write(result.sel(method=["guo_mean"]), backtest=rates)
    assert f"chen_qin published {rates.rate.values[0, 0, 0]:.2%} ({rates.low.values[0, 0, 0]:.2%} to" in page.text


def test_regions_have_coordinates_and_the_genome_plot(write):
    ds = hdxr.simulate.copy_number(n_chromosomes=3, probes_per_chromosome=50).chunk()
    result = hdxr.segments(ds, by="chromosome", calibration="published")
    page = write(result, data=ds)
    assert sorted(page.data["columns"]["end"]) == sorted(result.end.values)
    assert (
        "share of gains" in page.captions[0] and "t statistic" in page.captions[2] and "whole chromosomes" in page.text
    )


def test_change_points_list_their_changes(write):
    stage = np.repeat([1, 2, 3], 15)
    ds = hdxr.from_arrays(np.random.default_rng(0).normal(size=(45, 30)) + (stage > 2)[:, None], group=stage)
    page = write(hdxr.change_points(ds, "guo_mean", calibration="published"), data=ds)
    assert page.data["columns"]["changes"] == ["2 to 3"]
    assert "Between which stages" in page.captions[0]


def test_leukemia_needs_no_pyplot_and_gives_no_warning(tmp_path):
    script = (
        "import sys, hdxr; ds = hdxr.datasets.leukemia(); result = hdxr.test_sets(ds, calibration='published');"
        "hdxr.write_report(result, sys.argv[1], data=ds); print('matplotlib.pyplot' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "r.html"], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "False\n") and "Warning" not in run.stderr
    assert "BCR/ABL against NEG" in Page(tmp_path / "r.html").text


def test_bad_input_leaves_the_old_report(study, result, tmp_path):
    path = tmp_path / "r.html"
    path.write_text("old")
    for given, target, options, message in [
        (study, path, {}, "Expected the result"),
        (result, tmp_path, {}, "is a folder"),
        (result, tmp_path / "results.csv", {}, "End its name with .html"),
        (result, path, {"backtest": result}, "hdxr.backtest"),
        (result, path, {"data": study.isel(sample=slice(20))}, r"\[12, 8\] samples in the data"),
    ]:
        with pytest.raises(hdxr.InputError, match=message):
            hdxr.write_report(given, target, **options)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_small_count_study_shows_its_samples_and_says_that_it_rotated(write):
    rng = np.random.default_rng(0)
    means = rng.lognormal(6, 1, 600) * rng.lognormal(0, np.c_[[0.1, 0.1, 0.1, 0.1, 0.6, 0.1]], (6, 600))
    sets = {f"set{s}": range(20 * s, 20 * s + 20) for s in range(30)}
    names = {"samples": list("ABCDEF"), "features": range(600), "gene_sets": sets}
    ds = hdxr.preprocess.normalize_counts(
        hdxr.from_arrays(rng.poisson(means), group=list("aaabbb"), **names), group="group"
    )
    page = write(hdxr.test_sets(ds), data=ds)
    assert "principal components" in page.captions[-3] and "total count" in page.captions[-2]
    assert "Far from the rest of the group: 'E', up to" in page.text
    assert "By rotation for chen_qin. Rotation assumes roughly normal samples" in page.text


def test_figures_are_written_with_editable_text(study, result, tmp_path):
    hdxr.write_report(result.sel(method=["chen_qin"]), tmp_path / "r.html", data=study, figures=tmp_path / "figures")
    names = {path.stem for path in (tmp_path / "figures").glob("*.svg")}
    assert names == {path.stem for path in (tmp_path / "figures").glob("*.pdf")}
    assert {"volcano", "principal-components", "chen_qin_best-sets", "script_alert_1_script_heatmap"} <= names
    assert set(re.findall(r'data-name="([^"]+)"', Page(tmp_path / "r.html").source)) < names
    assert ">&lt;b&gt;gene&lt;/b&gt;</text>" in (tmp_path / "figures" / "volcano.svg").read_text()
    assert (
        b"/Subtype /Type3" not in (pdf := (tmp_path / "figures" / "volcano.pdf").read_bytes()) and b"FontFile2" in pdf
    )


def test_the_methods_name_the_preparation_the_sets_and_their_references(study, write, tmp_path):
    (tmp_path / "mine.gmt").write_text("first\tna\tg1\tg2\tg3\tg4\tg5\n")
    ds = hdxr.preprocess.select_samples(hdxr.add_gene_sets(study, tmp_path / "mine.gmt"), sample=range(3, 24))
    methods = write(hdxr.test_sets(ds, "enrichment")).text.rpartition("Methods")[2]
    checksum = hashlib.sha256((tmp_path / "mine.gmt").read_bytes()).hexdigest()[:12]
    for phrase in (
        "We kept the 21 of 24",
        f"mine.gmt (SHA-256 {checksum})",
        "Wu D, Smyth GK (2012)",
        "Benjamini Y, Hochberg",
    ):
        assert phrase in methods
    assert "Yekutieli" not in methods
