"""Sets tested from a table of genes, and references for that and for `enrichment`."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hdxr
from hdxr.inference.nulls.inflation import GRID, Prior
from hdxr.labelled.species.ids import _table

pytestmark = pytest.mark.filterwarnings("ignore:These genes are not known:hdxr.HdxrWarning")

HUMAN = _table("human").query("ensembl.str.len() == 15").drop_duplicates("ensembl")[::4][:3000]
GENES = HUMAN["symbol"].to_numpy()
SETS = {f"set{s}": GENES[30 * s : 30 * s + 30] for s in range(60)}

#: Every other set is correlated.
RHO = np.tile([0, 0.3], 30)


def expression(n, seed):
    rng, rho = np.random.default_rng(seed), np.r_[np.repeat(RHO, 30), np.zeros(1200)]
    shared = np.repeat(rng.normal(size=(n, 100)), 30, axis=1)
    return 8 + np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.normal(size=(n, 3000))


def study(shift=1.0):
    x = expression(6, 0)
    x[:3, :30] += shift
    return hdxr.from_arrays(x, group=list("aaabbb"), features=GENES, gene_sets=SETS)


def cohort(features=GENES):
    return hdxr.from_arrays(expression(60, 1), features=features)


def scores(shift=3.0):
    z = pd.Series(np.random.default_rng(0).normal(size=3000), GENES, name="z")
    z.iloc[:20] += shift
    z.iloc[30:50] -= shift
    return z


@pytest.mark.parametrize("name", ["z", "metric"])
def test_the_test_follows_its_definition(name):
    z = 2 * scores(1).clip(-3.5, 3.5).rename(name)
    result = hdxr.test_ranked(z, SETS).isel(method=0)
    effects = np.array([z[genes].mean() - z.mean() for genes in SETS.values()]) / z.std() / np.sqrt(1 / 30 - 1 / 3000)
    variances = 1 + 29 * GRID * (1 / z.var() if name == "z" else 1)
    tails = 2 * stats.norm.sf(np.abs(effects[:, None]) / np.sqrt(variances))
    np.testing.assert_allclose(result.effect, effects)
    np.testing.assert_allclose(result.pvalue, tails @ Prior.learn(np.ones((1, len(GRID)))).common, rtol=0.01)


def test_the_result_is_that_of_enrichment(tmp_path):
    ds = study()
    genes, whole = hdxr.test_features(ds), hdxr.test_sets(ds, "enrichment")
    hdxr.to_dataframe(genes).to_csv(tmp_path / "genes.csv", index=False)
    for table in (genes, tmp_path / "genes.csv"):
        result = hdxr.test_ranked(table, SETS)
        assert list(hdxr.to_dataframe(result)) == list(hdxr.to_dataframe(whole))
        np.testing.assert_allclose(result.effect, whole.effect, atol=1e-4)
        np.testing.assert_allclose(result.mean_difference, whole.mean_difference)
        assert result.leading_features.values[0, 0] == whole.leading_features.values[0, 0]
    for name in ("results.csv", "results.zarr"):
        hdxr.write_results(result, tmp_path / name)
        back = hdxr.to_dataframe(hdxr.read_results(tmp_path / name))
        np.testing.assert_array_equal(back["prior_correlation"], hdxr.to_dataframe(result)["prior_correlation"])


def test_it_says_what_it_used_and_assumed():
    said = " ".join(hdxr.summary(hdxr.test_ranked(scores(), SETS)).sentences)
    assert "3,000 genes by column 'z'" in said
    assert re.search(r"taken to be 0\.0\d on average", said)


def test_the_result_serves_plots_and_groups_as_their_data():
    result = hdxr.test_ranked(scores(6), {**SETS, "again": GENES[:29]}).isel(set=[60, 1, 0, 5])
    assert sorted(hdxr.group_sets(result, result)["n_sets"]) == [1, 2]
    ax = Figure().subplots()
    assert "q = " in hdxr.plot.ranks(result, "set1", ax=ax).get_title()
    assert ax.lines[0].get_ydata().min() < -0.6  # two thirds of its genes are the lowest of all


def test_one_wild_gene_carries_no_set():
    z = scores(0)
    z.iloc[[0, 30]] = 500, np.inf
    result = hdxr.test_ranked(z, SETS)
    assert (result.pvalue[0, :2] > 0.05).all()
    assert result.leading_edge.values[0, 1].split("; ")[0] == GENES[30]


def test_ids_repeats_and_signs():
    expected = hdxr.test_ranked(scores(), SETS).pvalue
    by_id = scores().set_axis(HUMAN["ensembl"].to_numpy() + ".3")
    np.testing.assert_allclose(hdxr.test_ranked(by_id, SETS).pvalue, expected)
    np.testing.assert_allclose(hdxr.test_ranked(pd.concat([scores(), scores()[:99]]), SETS).pvalue, expected)
    gaps = pd.concat([pd.Series(np.nan, ["ABSENT"]), scores()]).rename("z")
    np.testing.assert_allclose(hdxr.test_ranked(gaps, SETS).pvalue, expected)
    signed = {"targets": dict.fromkeys(GENES[:20], 1) | dict.fromkeys(GENES[30:50], -1), "tiny": {GENES[0]: 1}}
    result = hdxr.test_ranked(scores(), signed).isel(method=0)
    assert result.effect[0] > 15
    assert result.status.values.tolist() == ["ok", "too small: fewer than 5 features"]


def test_other_species_are_warned_of_unless_there_is_a_reference():
    names = [f"YAL{j:04}W" for j in range(3000)]
    z, sets = scores().set_axis(names), {f"set{s}": names[30 * s : 30 * s + 30] for s in range(60)}
    with pytest.warns(hdxr.HdxrWarning, match="as it is for yeast"):
        hdxr.test_ranked(z, sets)
    for result in (hdxr.test_ranked(z, sets, reference=cohort(names)), hdxr.test_ranked(scores(), SETS)):
        assert not any(note.startswith("Warning") for note in result.notes)


@pytest.mark.parametrize("form", ["dataset", "counts with other ids", "intensities"])
def test_a_reference_gives_each_set_its_correlation(form, tmp_path):
    reference = cohort()
    if form != "dataset":
        values, counts = 2 ** cohort().X.to_pandas().T.add_prefix("S"), form != "intensities"
        if counts:
            values = (values * np.linspace(1, 5, 60)).round().set_axis(HUMAN["ensembl"].to_numpy())
            values.iloc[-1] = 0
        values.to_csv(reference := tmp_path / "cohort.csv")
    ranked, tested = (
        hdxr.test_ranked(scores(), SETS, reference=reference),
        hdxr.test_sets(study(), "enrichment", reference=reference),
    )
    for result in (ranked, tested):
        assert result.prior_correlation[0, ::2].max() < 0.05 < 0.15 < result.prior_correlation[0, 1::2].min()
        assert any("reference of 60 samples" in note for note in result.notes)
    assert tested.pvalue[0, 0] < hdxr.test_sets(study(), "enrichment").pvalue[0, 0] / 5


def test_a_reference_serves_a_lazy_study_and_its_contrasts():
    ds, options = study(), {"methods": ["chen_qin", "enrichment"], "reference": cohort()}
    expected = hdxr.test_sets(ds, **options)
    assert expected.correlation[0].isnull().all()
    for result in (
        hdxr.test_sets(ds.chunk(feature=700), **options),
        hdxr.test_sets(ds, control="b", **options).squeeze(),
    ):
        for name in ("pvalue", "correlation", "prior_correlation", "reference_weight"):
            np.testing.assert_allclose(result[name][1], expected[name][1], rtol=1e-5)


def test_a_scrambled_reference_is_not_used():
    with pytest.warns(hdxr.HdxrWarning, match="do not vary together in the reference"):
        result = hdxr.test_ranked(scores(), SETS, reference=cohort(np.random.default_rng(0).permutation(GENES)))
    np.testing.assert_array_equal(result.pvalue, hdxr.test_ranked(scores(), SETS).pvalue)


def test_a_reference_that_cannot_serve_is_refused():
    cases = {
        "has 4 samples": cohort().isel(sample=slice(4)),
        "0% of the sets' genes": cohort([*map("p{}".format, range(3000))]),
    }
    for message, reference in {**cases, "reference cannot be used. Cannot": "absent.csv"}.items():
        with pytest.raises(hdxr.InputError, match=message):
            hdxr.test_ranked(scores(), SETS, reference=reference)
    with pytest.raises(hdxr.InputError, match="Only enrichment uses a reference"):
        hdxr.test_sets(study(), reference=cohort())
    named = study().assign_coords(sample=list("ABCDEF"))
    with pytest.warns(hdxr.HdxrWarning, match="ids of the study's samples"):
        hdxr.test_sets(named, "enrichment", reference=named)


def test_when_nothing_passes_the_summary_says_what_to_try():
    summary = hdxr.summary(hdxr.test_ranked(scores(0), SETS))
    assert "No set passes" in (said := " ".join(summary.sentences))
    assert "--reference" in said
    assert len(summary.table) == 10
    assert "--reference" not in " ".join(
        hdxr.summary(hdxr.test_sets(study(0), "enrichment", reference=cohort())).sentences
    )
    assert "No set passes" not in " ".join(hdxr.summary(hdxr.test_ranked(scores(6), SETS)).sentences)


def test_a_small_study_of_strongly_correlated_sets_is_cautioned():
    for reference in (None, cohort()):
        said = " ".join(hdxr.summary(hdxr.test_sets(study(3), "enrichment", reference=reference)).sentences)
        assert ("vary together more than is usual" in said) == (reference is None)


def test_a_small_study_of_yeast_learns_no_prior_from_other_sets():
    human = study()
    yeast = human.assign_coords(feature=[f"Y{'ABCD'[j // 999]}L{j % 999:03}W" for j in range(3000)])
    for ds in (human, yeast):
        alone, among_all = (hdxr.test_sets(own, "enrichment").pvalue[0, 0] for own in (ds.isel(set=[0]), ds))
        assert np.isclose(alone, among_all, rtol=1e-4, atol=0) == (ds is yeast)


def test_the_command_writes_a_table_a_report_and_figures(tmp_path, monkeypatch):
    from typer.testing import CliRunner

    from hdxr.cli import app

    monkeypatch.chdir(tmp_path)
    z = scores(6)
    pd.DataFrame({"logFC": z / 2, "PValue": 2 * stats.norm.sf(abs(z))}).to_csv("genes.csv")
    (tmp_path / "sets.gmt").write_text("".join(f"{name}\tna\t" + "\t".join(own) + "\n" for name, own in SETS.items()))
    command = "ranked genes.csv --gene-sets sets.gmt --out sets.csv --report report.html --figures figures"
    ran = CliRunner().invoke(app, command.split())
    assert ran.exit_code == 0, ran.output
    assert "column 'PValue', with the sign of 'logFC'" in ran.output
    best = pd.read_csv("sets.csv", index_col="set").head(2)
    assert best["direction"].to_dict() == {"set0": "up", "set1": "down"}
    assert set(best["leading_edge"]["set1"].split("; ")) == set(GENES[30:50])
    assert {"volcano.svg", "enrichment_best-sets.pdf", "set0_ranks.svg"} <= {
        p.name for p in (tmp_path / "figures").iterdir()
    }
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "correlation within a set was taken to be" in page
    assert '"members":{' in page
    assert CliRunner().invoke(app, [*command.split()[:4], "--out", "genes.csv"]).exit_code == 2
