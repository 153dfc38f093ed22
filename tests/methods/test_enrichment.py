"""The competitive tests, the effects and the leading edges."""

import numpy as np
import pytest
from scipy import linalg, stats

import hdxr
from hdxr.inference.features.variance_prior import fit_prior
from hdxr.inference.nulls.inflation import Noise
from tests.inference.test_inflation import naive_tails

BOTH = ["enrichment", "enrichment_mixed"]

pytestmark = pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")


def blocks(x, sizes, width=20, **options):
    sets = {f"set{s}": range(width * s, width * s + width) for s in range(x.shape[1] // width)}
    group = np.repeat(range(len(sizes)), sizes)
    return hdxr.from_arrays(x, group=group, features=range(x.shape[1]), gene_sets=sets, **options)


def test_enrichment_follows_its_definition():
    rng, d, m, p = np.random.default_rng(0), 6, 20, 400
    x = rng.normal(size=(8, p)) * rng.uniform(0.5, 2, p) + np.repeat(rng.normal(size=(8, p // m)), m, axis=1) / 3
    x[:4, :m] += 1
    y = linalg.qr(np.c_[np.ones(8), np.repeat([1, 0], 4)])[0][:, 1:].T @ x
    y[0] = (x[:4].mean(axis=0) - x[4:].mean(axis=0)) * np.sqrt(2)
    prior = fit_prior(np.square(y[1:]).mean(axis=0), d, x.mean(axis=0))
    y /= np.sqrt((prior.df * prior.variances + np.square(y[1:]).sum(axis=0)) / (prior.df + d))
    y *= stats.norm.ppf(stats.t.cdf(y[0], prior.df + d)) / y[0]
    departures = y.reshape(d + 1, -1, m).mean(axis=2) - y.mean(axis=1, keepdims=True)
    genes, noise = y[0].var(ddof=1) * (1 / m - 1 / p), np.square(departures[1:]).mean(axis=0)
    independent = y[1:].var(axis=1).mean() * (1 / m - 1 / p)
    statistic = departures[0] / np.sqrt(genes + np.maximum(0, noise - independent))
    result = hdxr.test_sets(blocks(x, (4, 4)), "enrichment").isel(method=0)
    np.testing.assert_allclose(result.effect, departures[0] / np.sqrt(genes), rtol=1e-5)
    np.testing.assert_allclose(result.statistic, statistic, rtol=1e-5)
    seen = Noise(np.full(p // m, m), np.full(p // m, independent / genes), noise / independent)
    np.testing.assert_allclose(result.pvalue, naive_tails(departures[0] / np.sqrt(genes), seen, d), rtol=0.01)


@pytest.mark.parametrize(("n", "options"), [(2, {"pairs": "pair"}), (3, {"pairs": "pair"}), (2, {})])
def test_correlated_sets_of_a_tiny_study_get_no_tiny_pvalues(n, options):
    """With one or two residual directions, some of 2,000 correlated sets look uncorrelated."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2 * n, 40_000)) + np.repeat(rng.normal(size=(2 * n, 2000)), 20, axis=1) / 2
    ds = blocks(x, (n, n), annotations={"pair": np.tile(range(n), 2)})
    pvalues = hdxr.test_sets(ds, "enrichment", **options).pvalue.values
    assert (pvalues <= 0.001).sum() <= stats.binom.isf(0.001, 2000, 0.001)


def test_the_level_holds_when_every_gene_is_in_a_correlated_set():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(8, 120_000)) + 0.7 * np.repeat(rng.normal(size=(8, 3000)), 40, axis=1)
    result = hdxr.test_sets(blocks(x, (4, 4), 40), "enrichment")
    assert (result.pvalue <= 0.05).mean() < 0.062  # three standard errors
    assert result.prior_correlation[0, 0] == pytest.approx(0.49 / 1.49, rel=0.2)


def rates(ds, methods=BOTH, **options):
    return (hdxr.test_sets(ds, methods, **options).pvalue <= 0.05).mean("set").values


@pytest.mark.parametrize("design", ["plain", "pairs", "covariates", "three groups"])
def test_correlated_sets_keep_the_level(design):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(12, 12_000)) + np.repeat(rng.normal(size=(12, 600)), 20, axis=1) / 2
    annotations = {"pairs": np.tile(range(6), 2), "covariates": rng.normal(size=12) + np.repeat([0, 1], 6)}
    if design in annotations:
        x += 3 * np.outer(annotations[design], np.repeat(rng.normal(size=600), 20))
    ds = blocks(x, (4, 4, 4) if design == "three groups" else (6, 6), annotations=annotations)
    found = rates(ds, BOTH[design == "three groups" :], **({design: design} if design in annotations else {}))
    assert (abs(found - 0.05) < 0.03).all()  # over three standard errors


@pytest.mark.parametrize("probes", [1, 5])
def test_random_sets_of_a_study_full_of_differences_keep_the_level(probes):
    """Each gene's probes share its difference, but not its noise."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(10, 10_000 * probes))
    x[:5] += np.repeat(rng.normal(size=10_000) * (rng.random(10_000) < 0.3), probes) * 2
    ds = blocks(x, (5, 5), 20 * probes).assign_coords(symbol=("feature", (np.arange(x.shape[1]) // probes).astype(str)))
    assert (rates(ds) < 0.08).all()  # three standard errors
    assert rates(ds, "chen_qin") > 0.5
    if probes > 1:
        assert (rates(ds.drop_vars("symbol")) > 0.08).all()


def planted():
    x = np.random.default_rng(0).normal(size=(20, 2000))
    x[:10, :12] -= 2
    x[:10, 40:52] += np.tile([2, -2], 6)
    x[:10, 1] -= 2
    return blocks(x, (10, 10), 40)


def test_what_each_test_finds_and_through_which_genes():
    result = hdxr.test_sets(planted(), [*BOTH, "chen_qin", "gct"])
    assert result.qvalue.sel(method="enrichment").values[0] < 0.05 < result.pvalue.sel(method="enrichment").values[1]
    assert (result.qvalue.sel(method="enrichment_mixed")[:2] < 0.05).all()
    assert result.effect.sel(method="enrichment")[0] < -3
    for edge in result.leading_edge.isel(set=0).values:
        genes = list(map(int, edge.split("; ")))
        assert genes[0] == 1
        assert len(set(genes) & set(range(12))) >= max(10, len(genes) - 2)
    assert all(text.count("(down)") == 5 for text in result.leading_features.isel(set=0).values)


def test_the_background_is_all_features_whichever_sets_are_tested():
    ds = planted()
    alone, among_all = hdxr.test_sets(ds.isel(set=[1]), BOTH), hdxr.test_sets(ds, BOTH).isel(set=[1])
    np.testing.assert_allclose(alone.statistic, among_all.statistic, rtol=1e-6)
    np.testing.assert_allclose(alone.pvalue[1], among_all.pvalue[1], rtol=1e-6)  # the other's prior is of all sets
    whole = hdxr.test_sets(ds.drop_dims(["set", "membership"]), BOTH)
    assert set(whole.status.values.ravel()) == {"no other features to compare with"}
    with pytest.raises(hdxr.InputError, match="whole study"):
        hdxr.stats.run("enrichment", ds.X.values[:10], ds.X.values[10:])


def test_effects_estimate_the_planted_sizes():
    x = 2 * np.random.default_rng(0).normal(size=(900, 200))
    x[:400, :100] += np.tile([0.6, -0.6], 50)
    x[:400, 100] += 5
    methods = ["chen_qin", "gct", "max_diff", "max_t"]
    effects = hdxr.test_sets(blocks(x, (400, 500), 100), methods, calibration="published", resamples=9).effect.values
    np.testing.assert_allclose(effects[:2], [[0.6, 0.5], [0.3, 0.25]], rtol=0.1)
    np.testing.assert_allclose(effects[2:, 1], [5, 2.5], rtol=0.1)
    x[:400] *= 2  # covariances of 4 and 1 lie 3 apart, and their root mean square is sqrt(8.5)
    spread = hdxr.test_sets(blocks(x, (400, 500), 100), ["guo_cov", "li_chen"], calibration="published").effect.values
    np.testing.assert_allclose(spread, [[3 / 8.5**0.5] * 2, [1, 1]], rtol=0.05)


def test_a_table_lists_the_sets_that_pass_by_their_enrichment(tmp_path):
    result = hdxr.test_sets(planted().isel(set=slice(4)), "enrichment")
    result["pvalue"][0] = result["qvalue"][0] = [0.01, 0.001, 0.5, 0.2]
    result["effect"][0] = [-5, 3, 9, 1]
    hdxr.write_results(result, tmp_path / "results.csv")
    for table in map(hdxr.to_dataframe, (result, hdxr.read_results(tmp_path / "results.csv"))):
        assert table["set"].tolist() == ["set0", "set1", "set3", "set2"]
        assert table["direction"].tolist() == ["down", "up", "up", "up"]
        assert table["leading_edge"][0] == result.leading_edge.values[0, 0]
