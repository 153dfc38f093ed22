import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from hdxr.methods.registry import METHODS
from tests.studies import small_study


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Work in a folder that holds a small study as text."""
    monkeypatch.chdir(tmp_path)
    ds = small_study()
    ds.X.T.to_pandas().rename_axis("gene").to_csv("x.tsv", sep="\t")
    pd.DataFrame(
        {"sample": ds["sample"], "group": ds.group, "batch": np.arange(31) % 2, "stage": np.arange(31) % 3}
    ).to_csv("samples.csv", index=False)
    rows = zip(ds.set.values, hdxr.membership(ds).toarray(), strict=True)
    (tmp_path / "sets.gmt").write_text(
        "".join("\t".join([name, "[red]", *ds.feature.values[row]]) + "\n" for name, row in rows)
    )


STUDY = "x.tsv --samples samples.csv --gene-sets sets.gmt"


def run(command, code=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def table(path="r.csv"):
    return pd.read_csv(path, dtype={"chromosome": str})


def test_text_and_store_give_what_python_gives():
    options = "--method gct,max_t --levels b,a --seed 3 --resamples 499 --adjust by --option lag=2"
    output = run(f"test {STUDY} {options} --out r.csv --report r.html")
    run(f"convert {STUDY} --out study.zarr")
    run(f"test study.zarr {options} --out r.zarr")
    expected = hdxr.test_sets(
        small_study(), ["gct", "max_t"], levels=["b", "a"], seed=3, resamples=499, adjust="by", lag=2
    )
    for path in ("r.csv", "r.zarr"):
        np.testing.assert_allclose(hdxr.read_results(path).qvalue.sel(set=expected.set), expected.qvalue)
        assert "Wrote again.html" in run(f"report {path} --data study.zarr --out again.html")
    assert "Compared b (17) and a (14)" in output
    assert "[red]" in output


def test_preparation_and_adjustment():
    output = run(f"test {STUDY} --select stage=0,1 --covariates batch --sva 1 --resamples 99 --out r.zarr")
    assert "Warning: Surrogate variables are estimated with the labels" in output
    attrs = hdxr.open_dataset("r.zarr").attrs
    assert (sum(attrs["group_sizes"]), attrs["covariates"]) == (21, ["batch", "sv1"])


def test_change_points_backtest_simulate_and_methods():
    run(f"change-points {STUDY} --group stage --resamples 99 --out r.csv")
    assert {"changes"} < set(table().columns)
    assert "False rejections in 3 splits of b into 5 and 9" in run(
        f"backtest {STUDY} --splits 3 --sizes 5,9 --out r.csv"
    )
    assert len(table()) == 6
    run(
        "simulate chen_qin_sparse --set signal=0,0.9 --set n_features=50 --replicates 30 --calibration published "
        "--power 0.99 --out r.csv"
    )
    assert table().rate[1] > 0.5 > table().rate[0]
    assert table().formula[0] == pytest.approx(0.05)
    assert "guo_means" in run("simulate")
    assert all(name in run("methods") for name in METHODS)


def test_loci_writes_its_table_and_bed_even_if_there_are_none(tmp_path):
    hdxr.save(hdxr.simulate.copy_number(), "tumours.zarr")
    assert "lost more often in case" in run("loci tumours.zarr --genome hg38 --resamples 99 --out r.csv")
    assert len((tmp_path / "r.bed").read_text().splitlines()) == len(table()) == 3
    assert "No locus has p <= 0.001" in run(
        "loci tumours.zarr --alpha 0.001 --resamples 99 --out r.csv --report r.html"
    )
    assert table().empty and not (tmp_path / "r.bed").read_text()


def test_segments_writes_bed_beside_the_table_but_not_over_its_input(tmp_path):
    hdxr.save(hdxr.simulate.copy_number(), "tumours.zarr")
    run("segments tumours.zarr --by chromosome --resamples 99 --out r.csv")
    regions = (tmp_path / "r.bed").read_text()
    assert len(regions.splitlines()) == len(table())
    run("segments tumours.zarr --regions r.bed --method max_t --resamples 99 --out r.csv")
    assert (tmp_path / "r.bed").read_text() == regions
    assert "max_t" in (tmp_path / "r.results.bed").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("test absent.tsv --out r.csv", "absent.tsv"),
        (f"test {STUDY} --group arm --out r.csv", "Choose from: 'group', 'batch'"),
        (f"test {STUDY} --out x.tsv", "already an input"),
        (f"test {STUDY} --out r.pdf", "End its name"),
        (f"test {STUDY} --option seed=2 --out r.csv", "No method has an option 'seed'"),
        (f"test {STUDY} --filter-iqr 1 --out r.csv", "without --filter"),
        (f"test {STUDY} --sva many --out r.csv", "or auto"),
        (f"test {STUDY} --memory-limit 10MB --out r.csv", "at least 500MB"),
        (f"test {STUDY} --scheduler-file absent.json --out r.csv", "Cannot join"),
        (f"test {STUDY} --workers 2 --scheduler-file absent.json --out r.csv", "Give one of"),
        ("simulate guo_means --set signal=strong", "takes values such as"),
    ],
)
def test_bad_input_exits_2_with_a_message(command, message):
    assert message in run(command, code=2)


def test_the_demo_warns_of_nothing(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "hdxr", "demo", "--out", "d"], capture_output=True, text=True, check=True
    )
    assert "warning" not in (done.stdout + done.stderr).lower()
    assert (table("d/results.csv").status == "ok").groupby(table("d/results.csv").method).sum().tolist() == [2458] * 3
    assert "ABL1" in (tmp_path / "d/report.html").read_text()


def test_help_imports_nothing_heavy():
    code = "import sys, hdxr.cli\ntry: hdxr.cli.app(['test', '--help'])\nfinally: assert 'numpy' not in sys.modules"
    assert (
        "--gene-sets" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    )


def test_every_option_says_what_it_does_and_its_default():
    for command in typer.main.get_command(app).commands.values():
        for parameter in command.params:
            assert parameter.help, parameter.name
            has_value = parameter.default is not None and parameter.show_default is True
            assert parameter.required or has_value or isinstance(parameter.show_default, str), parameter.name


class TestRealStudies:
    def test_leukemia_from_the_unfiltered_files(self, reference_data):
        folder = reference_data / "leukemia"
        sets = " ".join(f"--gene-sets {folder}/go_{ontology}.gmt.gz" for ontology in ("bp", "cc", "mf"))
        files = (
            f"{folder}/expression.tsv.gz --samples {folder}/samples.tsv --feature-map {folder}/probe_genes.tsv {sets}"
        )
        output = run(
            f"test {files} --select lineage=B --group subtype --levels BCR/ABL,NEG --filter --min-size 20 --out r.csv"
        )
        assert "BCR/ABL (37) and NEG (42) by subtype, on 2,391 features" in output
        assert table().pvalue.count() == 2458

    def test_her2_is_at_17q12(self, reference_data):
        folder = reference_data / "breast"
        run(
            f"segments {folder}/horlings_data_full.txt --samples {folder}/horlings_phen.txt --group HER2 --levels 1,0 "
            "--out r.csv"
        )
        best = table().sort_values("pvalue").iloc[0]
        assert (best.chromosome, best.direction) == ("17", "up")
        assert 35e6 < best.start <= 37.8e6 <= best.end < 40e6
        assert best.qvalue < 0.05

    def test_loci_names_erbb2(self, reference_data):
        folder = reference_data / "breast"
        files = f"{folder}/horlings_data_full.txt --samples {folder}/horlings_phen.txt"
        run(f"loci {files} --group HER2 --levels 1,0 --genome hg19 --resamples 999 --out r.csv")
        best = table().iloc[0]
        assert (best.band, best.pvalue, best.finding) == ("17q12", 0.001, "gained more often in HER2 1")
        assert "ERBB2" in best.genes

    def test_squamous_tumours_gain_3q(self, reference_data):
        folder = reference_data / "oesophagus"
        files = f"{folder}/data_cna_hg19.seg --samples {folder}/data_clinical_sample.txt"
        run(f"segments {files} --group ONCOTREE_CODE --levels ESCC,ESCA --out r.csv")
        sox2 = table().query("chromosome == '3' and start <= 181.43e6 <= end").iloc[0]
        assert sox2.qvalue < 1e-6
        assert sox2.mean_difference == pytest.approx(0.54 - 0.11, abs=0.05)


def test_sets_that_match_nothing_leave_earlier_results_alone(tmp_path):
    run(f"test {STUDY} --resamples 99 --out r.csv")
    earlier = table()
    (tmp_path / "other.gmt").write_text("s\tna\tENSG00000141510\tENSG00000136997\n")
    output = run("test x.tsv --samples samples.csv --gene-sets other.gmt --out r.csv", code=2)
    assert "ENSG00000141510" in output
    assert "nothing was tested or written" in output
    pd.testing.assert_frame_equal(table(), earlier)
    run("test x.tsv --samples samples.csv --gene-sets other.gmt,sets.gmt --resamples 99 --out r.csv")
    assert len(table()) == len(earlier) + 1


def test_the_output_says_that_there_are_no_sets_and_which_way_is_up():
    output = run("test x.tsv --samples samples.csv --levels b,a --resamples 99 --out r.csv")
    assert "all features are tested as one set" in output
    assert "Up means higher where group is b." in output


def test_a_warning_heads_the_report_and_is_printed_once(tmp_path):
    values = pd.read_csv("x.tsv", sep="\t", index_col=0)
    (2 ** (8 + 2 * (values - values.stack().mean()) / values.stack().std())).to_csv("x.tsv", sep="\t")
    output = run(f"test {STUDY} --resamples 99 --out r.csv --report r.html")
    assert output.count("unlogged intensities") == 1
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index("unlogged intensities") < page.index('id="lead"')


def test_a_matrix_over_the_jobs_limit_is_sent_to_convert(monkeypatch):
    monkeypatch.setattr("hdxr.io.limits.job_limit", lambda: 10_000)
    assert "hdxr convert" in run(f"test {STUDY} --out r.csv", code=2)
    assert "Wrote study.zarr" in run(f"convert {STUDY} --out study.zarr")


@pytest.mark.parametrize("command", ["test", "backtest"])
def test_running_out_of_memory_is_a_clear_error(monkeypatch, command):
    monkeypatch.setattr("hdxr.read", lambda *_, **__: np.empty(2**60, dtype=np.int8))
    assert "hdxr convert" in run(f"{command} {STUDY} --out r.csv", code=2)


def test_a_stored_warning_is_shown_once_by_every_command_even_when_quiet(tmp_path):
    hdxr.save(small_study().assign_attrs(notes=["A remark.", "Warning: A doubt."]), "s.zarr")
    for command in (
        "test s.zarr --calibration published --quiet --out r.zarr",
        "test s.zarr --calibration published --quiet --out r.csv",
        "backtest s.zarr --calibration published --splits 2 --quiet",
        "convert s.zarr --quiet --out c.zarr",
        "report r.csv --data s.zarr",
    ):
        output = run(command)
        assert (output.count("Warning: A doubt."), output.count("A remark.")) == (1, 0), command
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("A doubt.") < page.index('id="lead"')
    assert "Warning: A doubt." in hdxr.read_results("r.zarr").notes


@pytest.mark.parametrize("command", ["test", "change-points --group stage", "backtest --splits 2"])
def test_a_run_that_tests_no_set_exits_2_and_leaves_earlier_results(tmp_path, command):
    (tmp_path / "r.csv").write_text("earlier")
    output = run(f"{command} {STUDY} --min-size 5000 --quiet --out r.csv", code=2)
    assert "Error: No set was tested" in output
    assert "fewer than 5000 features" in output
    assert (tmp_path / "r.csv").read_text() == "earlier"
