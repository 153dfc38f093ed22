"""Three replicates of counts, from files to tables."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hdxr.cli import app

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
