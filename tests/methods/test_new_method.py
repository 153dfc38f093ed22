"""The method that docs/adding-a-test.md defines, run wherever the page says that it works."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import permutation_test, ttest_ind
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from hdxr.methods.registry import METHODS
from tests.test_docs import ROOT, examples

pytestmark = pytest.mark.filterwarnings("ignore:These samples can be arranged")

SETS = {"shifted": range(10), "overlapping": range(8, 25), "unchanged": range(25, 40)}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    ((_, code),), namespace = examples(ROOT / "docs/adding-a-test.md"), {}
    exec(code, namespace)
    monkeypatch.setitem(METHODS, "sum_t", namespace["SUM_T"])


def write_study(folder, n, m):
    values = np.random.default_rng(0).normal(size=(n + m, 40))
    values[:n, :10] += 0.8
    samples = pd.Index([f"s{i}" for i in range(n + m)], name="sample")
    pd.DataFrame(values.T, pd.Index([f"g{j}" for j in range(40)], name="gene"), samples).to_csv(folder / "values.csv")
    pd.DataFrame({"group": ["a"] * n + ["b"] * m}, samples).to_csv(folder / "samples.csv")
    lines = ["\t".join([name, "", *(f"g{j}" for j in members)]) for name, members in SETS.items()]
    (folder / "sets.gmt").write_text("\n".join(lines) + "\n")
    return values


def read_study(folder):
    return hdxr.read(folder / "values.csv", samples=folder / "samples.csv", gene_sets=folder / "sets.gmt")


def sum_t(x, y):
    return np.abs(ttest_ind(x, y, axis=-2, equal_var=False).statistic).sum(axis=-1)


def enumerated(values, n):
    """Each set's statistic, and its p-value over every split of the samples."""
    first = np.array(list(combinations(range(len(values)), n)))
    second = np.array([np.setdiff1d(range(len(values)), chosen) for chosen in first])
    sums = np.array([sum_t(values[:, members][first], values[:, members][second]) for members in SETS.values()])
    return sums[:, 0], (sums >= sums[:, :1]).mean(axis=1)


@pytest.mark.parametrize("chunks", [None, {"feature": 7}], ids=["in memory", "lazy"])
def test_its_pvalues_are_those_of_every_permutation(tmp_path, chunks):
    values, ds = write_study(tmp_path, 5, 6), read_study(tmp_path)
    result = hdxr.test_sets(ds.chunk(chunks) if chunks else ds, group="group", methods="sum_t")
    found = result.sel(method="sum_t", set=list(SETS))
    np.testing.assert_allclose([found.statistic, found.pvalue], enumerated(values, 5), rtol=1e-5)


def test_its_sampled_pvalue_agrees_with_scipys():
    x, y = np.random.default_rng(0).normal(size=(2, 15, 20))
    x += 0.3
    both, draws = np.concatenate([x, y]), 4999
    expected = permutation_test(
        (np.arange(15), np.arange(15, 30)),
        lambda first, second, axis: sum_t(both[first.astype(int)], both[second.astype(int)]),
        vectorized=True,
        n_resamples=draws,
        alternative="greater",
        random_state=0,
    )
    found = hdxr.stats.run("sum_t", x, y, resamples=draws, refine=False)
    assert found.statistic == pytest.approx(expected.statistic)
    assert found.pvalue == pytest.approx(expected.pvalue, abs=4 * np.sqrt(2) * found.pvalue_error)


def test_the_command_line_runs_it_and_writes_its_report(tmp_path, monkeypatch):
    values = write_study(tmp_path, 5, 6)
    monkeypatch.chdir(tmp_path)
    command = "test values.csv --samples samples.csv --gene-sets sets.gmt --group group --method sum_t"
    outcome = CliRunner().invoke(app, f"{command} --out result.csv --report report.html", catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    found = hdxr.read_results("result.csv").sel(method="sum_t", set=list(SETS))
    np.testing.assert_allclose([found.statistic, found.pvalue], enumerated(values, 5), rtol=1e-3)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "follows an example in the manual" in report and "permutation of the summed absolute t" in report
    assert "Sum of absolute t statistics" in CliRunner().invoke(app, "methods", env={"COLUMNS": "300"}).output
