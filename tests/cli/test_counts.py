"""Three replicates of counts, from files to tables."""

import anndata
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app, display

COMMAND = "test counts.csv --samples samples.csv --gene-sets sets.gmt --out results.csv"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, names = np.random.default_rng(0), list("ABCDEF")
    means = np.tile(rng.lognormal(5, 1.5, 1000), (6, 1))
    means[:3, :15] *= 4
    pd.DataFrame(rng.poisson(rng.gamma(40, means / 40)).T, [f"g{j}" for j in range(1000)], names).to_csv("counts.csv")
    pd.DataFrame({"id": names, "group": list("aaabbb")}).to_csv("samples.csv", index=False)
    lines = ["\t".join([f"set{s}", "", *(f"g{j}" for j in range(25 * s, 25 * s + 25))]) for s in range(40)]
    (tmp_path / "sets.gmt").write_text("\n".join(lines))


def run(more):
    return CliRunner().invoke(app, f"{COMMAND} {more}".split(), catch_exceptions=False)


def test_the_changed_set_and_its_genes_are_found():
    done = run("--counts --features-out genes.csv")
    assert (done.exit_code, "Warning" in done.output) == (0, False)
    best, genes = pd.read_csv("results.csv").iloc[0], pd.read_csv("genes.csv")
    assert (best["set"], best["calibration"], best["qvalue"] < 0.05) == ("set0", "rotation", True)
    assert set(best["leading_edge"].split("; ")) <= {f"g{j}" for j in range(15)}
    assert set(genes["feature"][:10]) <= {f"g{j}" for j in range(15)}
    assert genes["difference"][:10].mean() == pytest.approx(2, abs=0.3)


def test_raw_counts_get_one_warning_that_names_the_flag():
    (warning,) = [line for line in run("--quiet").output.splitlines() if line.startswith("Warning")]
    assert "--counts" in warning


@pytest.mark.parametrize(
    ("more", "message"), [("--counts --log2", "already takes the logarithm"), ("--features-out counts.csv", "input")]
)
def test_refusals(more, message):
    done = run(more)
    assert (done.exit_code, message in done.output) == (2, True)


def test_an_interaction_keeps_every_read_and_has_one_row_for_each_gene():
    rng, cells = np.random.default_rng(0), np.repeat(range(6), 3)
    means = np.outer(rng.lognormal(5, 1.5, 1000), np.where(cells == 3, 0.5, 1))
    names = [f"s{i}" for i in range(18)]
    pd.DataFrame(rng.poisson(means), [f"g{j}" for j in range(1000)], names).to_csv("counts.csv")
    samples = {"id": names, "drug": np.array(list("abc"))[cells // 2], "kind": np.array(list("xy"))[cells % 2]}
    pd.DataFrame(samples).to_csv("samples.csv", index=False)
    done = run("--counts --formula ~drug*kind --term drug:kind --method guo_mean --features-out genes.csv")
    genes = pd.read_csv("genes.csv")
    assert (done.exit_code, genes["feature"].is_unique, "dropped at random" in done.output) == (0, True, False)
    assert list(genes) == ["feature", "difference", "statistic", "pvalue", "qvalue", "mean", "n_missing"]


@pytest.mark.parametrize(
    "more", ["--sva 1", "--filter --filter-iqr 0.1", "--workers 1", "--levels b,a --report r.html"]
)
def test_counts_go_with_the_other_steps(more):
    assert run(f"--counts --method enrichment {more}").exit_code == 0
    assert pd.read_csv("results.csv")["set"][0] == "set0"


def test_a_null_genotype_in_a_column_called_arm():
    pd.DataFrame({"id": list("ABCDEF"), "arm": np.repeat(["wt", "null"], 3)}).to_csv("samples.csv", index=False)
    assert "Compared wt (3) and null (3) by arm" in run("--counts --formula ~arm --control null").output
    pd.DataFrame({"id": list("ABCDEF"), "arm": np.repeat(["EU", "NA"], 3)}).to_csv("samples.csv", index=False)
    assert "--na-is-label" in run("--counts --formula ~arm").output


def test_the_terminal_leads_with_results_and_gathers_the_notes():
    brief, verbose = (run(f"--counts {more}").output for more in ("", "--verbose"))
    assert brief.index("have q <=") < brief.index("Notes: ") and "Dropped" in brief and "Size factors" not in brief
    assert "Size factors" in verbose and "Notes: " not in verbose


def test_cells_by_type_against_a_control_in_one_command(tmp_path):
    cells = pd.MultiIndex.from_product([["T", "B"], ["ctrl", "x", "y"], list("pqr"), range(12)]).to_frame(index=False)
    cells.set_axis(["kind", "group", "donor", "copy"], axis=1).rename(index="c{}".format).to_csv("samples.csv")
    means = np.full((len(cells), 200), 4.0)
    means[(cells[0] == "B") & (cells[1] == "x"), :25] *= 3
    counts = np.random.default_rng(0).poisson(means).T
    pd.DataFrame(counts).rename(index="g{}".format, columns="c{}".format).to_csv("counts.csv")
    more = "--pseudobulk donor,group --by kind --control ctrl --subject donor --counts --method enrichment"
    done = run(f"{more} --features-out genes.csv --figures figures --out results.zarr")
    assert done.exit_code == 0 and "kind=B: x - ctrl" in done.output
    result = hdxr.read_results("results.zarr").compute()
    assert (result.qvalue.sel(set="set0") < 0.01).values.ravel().tolist() == [True, False, False, False]
    assert result.attrs["command"].startswith(f"hdxr {COMMAND} {more}")
    assert pd.read_csv("genes.csv").groupby("contrast").size().tolist() == [200] * 4
    assert (tmp_path / "figures" / "contrasts_enrichment.pdf").exists()


def test_the_recorded_command_keeps_no_secret(monkeypatch):
    monkeypatch.setattr(display, "arguments", ["test", "s3://me:secret@bucket/a b.zarr?token=secret"])
    assert display.command_line() == "hdxr test 's3://bucket/a b.zarr'"


def test_scores_are_written_with_a_row_for_each_set():
    assert run("--counts --scores-out scores.csv").exit_code == 0
    scores = pd.read_csv("scores.csv", index_col="set")
    assert scores.shape == (40, 6) and scores.loc["set0", list("ABC")].min() > scores.loc["set0", list("DEF")].max()


def test_min_count_reaches_every_output(tmp_path):
    counts = pd.read_csv("counts.csv", index_col=0)
    shallow = pd.DataFrame(np.random.default_rng(0).binomial(counts, 0.02), counts.index, counts.columns)
    shallow.to_csv("counts.csv")
    assert "--min-count 2" in " ".join(run("--counts").output.split())
    done = run("--counts --min-count 2 --features-out genes.csv --scores-out scores.h5ad --report r.html")
    assert (done.exit_code, "Warning" in done.output) == (0, False)
    genes, scores = pd.read_csv("genes.csv"), anndata.read_h5ad("scores.h5ad")
    assert set(counts.index[shallow.min(axis=1) >= 3]) <= set(genes["feature"])
    assert scores.var["size"].sum() >= pd.read_csv("results.csv")["size"].sum() == len(genes)
    assert scores.obs["group"].tolist() == list("aaabbb")
    assert "normalized count of 10" not in (tmp_path / "r.html").read_text()
    assert "no effect without --counts" in run("--min-count 2").output
    assert ".csv, .tsv or .h5ad" in run("--scores-out scores.xls").output
