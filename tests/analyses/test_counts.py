"""`counts=True`."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import hdxr
from hdxr import HdxrWarning, InputError
from hdxr.kernels.negative_binomial import fit_means

pytestmark = pytest.mark.filterwarnings("error::hdxr.HdxrWarning")

SETS = {f"S{s}": range(40 * s, 40 * s + 40) for s in range(25)}
INTERACTION = {"formula": "~ genotype * drug", "term": "genotype:drug", "control": ["ko", "mock"]}


def study(n=4, depth=1.0):
    """S0 is low, and rises fourfold with each factor. S1 doubles in treated wild types alone."""
    rng, wt, treated = np.random.default_rng(0), np.repeat([0, 1], 2 * n), np.tile(np.repeat([0, 1], n), 2)
    means = np.tile(np.r_[np.full(40, 15), rng.lognormal(5, 1.3, 950), np.full(10, 0.1)], (4 * n, 1))
    means[:, :40] *= 4.0 ** (wt + treated)[:, None]
    means[:, 40:80] *= 2.0 ** (wt * treated)[:, None]
    counts = rng.poisson(rng.gamma(50, means / 50) * np.where(wt, 1, depth)[:, None])
    annotations = {"genotype": np.array(["ko", "wt"])[wt], "drug": np.array(["mock", "IR"])[treated]}
    return hdxr.from_arrays(counts, annotations=annotations, gene_sets=SETS)


def test_the_fitted_means_maximize_the_likelihood():
    rng, strata = np.random.default_rng(0), np.arange(12) % 3
    columns, factors, y = rng.normal(size=(12, 2)), rng.uniform(0.2, 3, 12), rng.poisson(20, 12).astype(float)
    y[5] = np.nan

    def means(beta):
        return factors * np.exp(beta[strata] + columns @ beta[3:])

    best = optimize.minimize(lambda beta: -np.nansum(stats.nbinom.logpmf(y, 5, 5 / (5 + means(beta)))), np.ones(5))
    np.testing.assert_allclose(
        fit_means(y[None], factors, strata, columns, np.array([0.2]))[0], means(best.x), rtol=1e-3
    )


@pytest.mark.parametrize("depth", [1, 0.1])
def test_effects_that_multiply_are_no_interaction(depth):
    found = hdxr.test_sets(study(depth=depth), ["chen_qin", "enrichment"], counts=True, **INTERACTION)
    assert ((found.qvalue <= 0.05) == (found.set == "S1")).all()
    assert found.mean_difference.sel(set=["S0", "S1"]).values == pytest.approx([0, 1], abs=0.2)
    assert found.effect.sel(method="chen_qin", set="S1") == pytest.approx(1, abs=0.2)
    assert "On average, S1 rises more with IR in wt than in ko." in hdxr.summary(found).sentences
    assert found.attrs["contrast"] == "(wt IR - wt mock) - (ko IR - ko mock)"


def test_normalized_counts_in_an_interaction_are_warned_of():
    with pytest.warns(HdxrWarning, match="counts=True"):
        hdxr.test_sets(hdxr.preprocess.normalize_counts(study()), **INTERACTION)


def test_fold_changes_are_the_ratios_of_normalized_means():
    ds = hdxr.preprocess.select_samples(study(depth=0.1), drug="mock")
    genes = hdxr.test_features(ds, group="genotype", levels=["wt", "ko"], counts=True)
    assert set(range(990, 1000)).isdisjoint(genes.feature.values)
    high = genes.feature[genes["mean"] > 8]
    means = ds.X.sel(feature=high).groupby("genotype").mean()
    np.testing.assert_allclose(genes.difference.sel(feature=high), np.log2(means[1] / means[0] / 10), atol=0.05)
    shifted = hdxr.test_features(ds, group="genotype", levels=["wt", "ko"], counts=True, mu=2)
    np.testing.assert_allclose(shifted.difference.sel(feature=high), genes.difference.sel(feature=high) - 2, atol=0.01)


@pytest.mark.parametrize("design", [INTERACTION, {"group": "genotype", "covariates": "drug"}])
def test_neither_chunks_nor_the_seed_matter(design):
    ds = study(3, depth=0.3)
    eager = hdxr.test_sets(ds, counts=True, **design)
    lazy = hdxr.test_sets(ds.chunk(feature=130, sample=5), counts=True, seed=1, memory_limit="2MB", **design)
    assert lazy.pvalue.chunks
    xr.testing.assert_allclose(lazy.compute(), eager)
    xr.testing.assert_allclose(
        *(hdxr.test_features(own, counts=True, **design).compute() for own in (ds, ds.chunk(feature=130)))
    )


def test_missing_counts_and_lanes():
    ds = study().astype(float).assign_coords(library=("sample", np.arange(16) // 2))
    ds.X[::5, 45] = np.nan
    found = hdxr.test_features(ds, subject="library", counts=True, **INTERACTION)
    assert found.difference.sel(feature=slice(40, 79)).mean() == pytest.approx(1, abs=0.1)
    assert found.pvalue.notnull().all()


def test_survival_gives_the_hazard_ratio_of_a_doubling():
    rng = np.random.default_rng(0)
    logs = rng.normal(10, 0.4, (200, 300))
    outcome = {"days": rng.exponential(np.exp(-logs[:, 0])), "died": np.ones(200)}
    found, expected = (
        hdxr.test_features(hdxr.from_arrays(x, annotations=outcome), survival=("days", "died"), counts=counts)
        for x, counts in ((rng.poisson(2**logs), True), (logs, False))
    )
    assert found.difference[0].item() == pytest.approx(expected.difference[0].item(), rel=0.1)


def test_plots_and_the_report_take_the_raw_counts(tmp_path):
    ds = study().sortby("drug")
    result = hdxr.test_sets(ds, "enrichment", counts=True, **INTERACTION)
    hdxr.write_results(result, tmp_path / "r.zarr")
    result, cells = hdxr.read_results(tmp_path / "r.zarr").compute(), ["ko mock", "ko IR", "wt mock", "wt IR"]
    assert [own.get_text() for own in hdxr.plot.heatmap(ds, "S1", result).child_axes[0].get_xticklabels()] == cells
    ax = hdxr.plot.set_features(ds, "S0", result)
    assert [own.get_label() for own in ax.lines] == [f"{cell} (n = 4)" for cell in cells]
    assert [own.get_xdata().mean() for own in ax.lines] == pytest.approx(np.log2([16, 61, 61, 241]), abs=0.3)
    assert len(hdxr.plot.library_sizes(ds, result).patches) == 16
    assert list(hdxr.group_sets(ds, result).index) == ["S1"]
    hdxr.write_report(result, tmp_path / "r.html", data=ds)
    page = (tmp_path / "r.html").read_text()
    assert "negative binomial" in page and "Far from the rest" not in page


def test_unequal_depths_mislead_a_test_of_covariances():
    with pytest.warns(HdxrWarning, match="depths differ .* guo_cov"):
        hdxr.test_sets(
            study(depth=0.3).isel(set=[5]), "guo_cov", group="genotype", counts=True, resamples=99, refine=False
        )


def test_logged_values_are_refused():
    with pytest.raises(InputError, match="logged or scaled already"):
        hdxr.test_sets(np.log1p(study()), group="drug", counts=True)


def test_a_checkpoint_of_thinned_counts_still_opens(tmp_path):
    """Up to 0.3.0, `--counts --checkpoint` kept the checksum of what `normalize_counts` gave."""
    ds = study(depth=0.3)
    hdxr.test_sets(
        hdxr.preprocess.normalize_counts(ds, group="genotype"), group="genotype", checkpoint=tmp_path, resamples=99
    )
    with pytest.raises(InputError, match="differs in"):
        hdxr.test_sets(ds, group="genotype", counts=True, checkpoint=tmp_path, resamples=99)
    manifest = tmp_path / "checkpoint.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"hdxr_version": "0.3.0"}))
    for task in list(tmp_path.glob("*.npz")):
        task.rename(task.with_name(task.name.replace(hdxr.__version__, "0.3.0")))
    resumed = hdxr.test_sets(ds, group="genotype", counts=True, checkpoint=tmp_path, resamples=99)
    assert any("from version 0.3.0" in note and "computed again" in note for note in resumed.notes)


def shallow_study():
    ds = study()
    return ds.assign(X=(ds.X.dims, np.random.default_rng(1).binomial(ds.X.values.astype(int), 0.02)))


@pytest.mark.parametrize("design", [{"group": "drug"}, INTERACTION, {"group": "drug", "by": "genotype"}])
def test_a_filter_that_takes_most_expressed_genes_is_warned_of(design):
    with pytest.warns(HdxrWarning, match=r"drops \d+ of the \d+ expressed genes.* min_count=2"):
        few = hdxr.test_features(shallow_study(), counts=True, **design)
    many = hdxr.test_features(shallow_study(), counts=True, min_count=2, **design)
    assert many.pvalue.count() > 2 * few.pvalue.count() and many.min_count == 2


def test_a_deep_library_is_not_warned_of_for_its_stray_reads():
    means = np.r_[np.full(300, 50_000), np.full(700, 3)]
    ds = hdxr.from_arrays(np.random.default_rng(0).poisson(means, (6, 1000)), group=list("aaabbb"))
    assert hdxr.test_features(ds, counts=True).sizes["feature"] == 300


@pytest.mark.parametrize("min_count", [0, 0.5, 3])
def test_the_filter_follows_its_rule(min_count):
    counts = (ds := shallow_study()).X.values
    result = hdxr.test_features(ds, group="drug", counts=True, min_count=min_count)
    factors = hdxr.preprocess.normalize_counts(ds, group="drug", min_count=2, equalize_depth=False).size_factor.values
    needed = 6  # 70% of 8
    expected = [
        str(gene)
        for gene, own in enumerate(counts.T)
        if (own > 0).sum() >= needed
        and (own.sum() / factors.sum() >= min_count or (np.minimum(own, own / factors) >= min_count).sum() >= needed)
    ]
    assert list(map(str, result.feature.values)) == expected and not result.pvalue.isnull().any()


@pytest.mark.parametrize("min_count", [-1, np.nan, "5", True])
def test_min_count_is_a_count_of_counts(min_count):
    with pytest.raises(InputError, match="Give a count of 0 or more"):
        hdxr.test_sets(study(), group="drug", counts=True, min_count=min_count)
    for analysis in (hdxr.test_sets, hdxr.score_sets, hdxr.preprocess.filter_features):
        with pytest.raises(InputError, match="Add counts=True"):
            analysis(study(), min_count=2)
