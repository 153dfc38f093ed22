"""Gaps that are low values, as in proteomics."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import hdxr
from hdxr import HdxrWarning, InputError
from hdxr.inference.designs import detection
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.gaps import GapModel, WeightedFit
from hdxr.inference.designs.missing import follow_groups, follow_intensity
from hdxr.report.genes import genes_data
from hdxr.report.methods import methods

P, OFF, DOUBLED = 1000, slice(0, 20), slice(20, 100)


def proteins(n=3, *, shallow=0.0, planted=True, offsets=0.0, seed=0):
    """Values before and after censoring. Only the first n samples have the proteins OFF, and theirs are DOUBLED."""
    rng = np.random.default_rng(seed)
    y = rng.normal(24, 2.5, P) + rng.normal(size=(2 * n, P)) * np.sqrt(0.4 / rng.chisquare(8, P)) + offsets
    if planted:
        y[:, OFF] += 27 - y[:, OFF].mean(axis=0)
        y[n:, OFF] -= 12
        y[:n, DOUBLED] += 1
    limits = np.repeat([22, 22 + shallow], n)[:, None]
    return y, np.where(y + 0.4 * rng.normal(size=y.shape) < limits, np.nan, y)


def dataset(x, sets=None, **annotations):
    sets = np.arange(P).reshape(-1, 20) if sets is None else sets
    return hdxr.from_arrays(
        x,
        group=np.repeat(["bait", "control"], len(x) // 2),
        features=[f"p{j}" for j in range(P)],
        gene_sets={f"s{s}": [f"p{j}" for j in members] for s, members in enumerate(sets)},
        annotations=annotations,
    )


@pytest.fixture(scope="module")
def pull_down():
    return dataset(proteins()[1])


def test_proteins_that_are_on_or_off_lead_with_their_numbers_seen(pull_down):
    genes = hdxr.test_features(pull_down)
    off, table = genes.isel(feature=OFF), hdxr.to_dataframe(genes)
    assert genes.missing == "censored" and any("evidence of low values" in note for note in genes.notes)
    assert (off.n_seen_bait == 3).all() and (off.n_seen_control == 0).all() and (off.n_missing == 3).all()
    assert (off.difference > 4).all() and (off.statistic > 0).all() and (off.qvalue < 0.001).all()
    unchanged_and_off = table[~table.feature.isin(pull_down.feature.values[DOUBLED])]
    assert set(unchanged_and_off.feature[:20]) == set(off.feature.values)
    assert hdxr.test_features(pull_down, missing="mean").pvalue[OFF].min() > 0.99


def test_their_set_is_found_and_its_gaps_are_counted(pull_down):
    result = hdxr.test_sets(pull_down, ["enrichment", "chen_qin"], resamples=499).sel(set=["s0", "s30"])
    assert (result.pvalue[:, 0] < 0.001).all() and result.direction[0] == "up" and result.mean_difference[0] > 4
    assert result.n_missing.values.tolist() == [60, np.isnan(pull_down.X.values[:, 600:620]).sum()]


def test_they_are_found_with_a_warning_where_nothing_else_is_missing():
    y = proteins()[0]
    y[3:, OFF] = np.nan
    with pytest.warns(HdxrWarning, match="taken to be absent"):
        off = hdxr.test_features(dataset(y)).isel(feature=OFF)
    assert (off.qvalue < 0.01).all() and (off.difference > 4).all()
    assert (off.difference < 27 - np.nanmin(y) + 2.5).all()  # within the spread of the levels of the lowest value


@pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")
@pytest.mark.parametrize("kind", ["everywhere", "by feature", "by group"])
def test_gaps_at_random_are_filled_with_means(kind):
    rng, y = np.random.default_rng(1), proteins()[0]
    rates = {"everywhere": 0.2, "by feature": rng.beta(0.5, 2, P), "by group": np.repeat([0.02, 0.5], 3)[:, None]}
    ds = dataset(np.where(rng.random(y.shape) < rates[kind], np.nan, y))
    xr.testing.assert_identical(hdxr.test_features(ds), hdxr.test_features(ds, missing="mean"))


def test_ratios_show_nothing_of_detection():
    x = proteins()[1]
    ratios = x - np.nanmean(np.where(np.isnan(x).all(axis=0), 0, x), axis=0)
    assert follow_intensity(x) and not follow_intensity(ratios) and not follow_groups(ratios, np.repeat([0, 1], 3))


@pytest.mark.parametrize(
    "design", [{}, {"pairs": "pair"}, {"formula": "~ age + group", "term": "age"}, {"group": "dose"}]
)
def test_without_gaps_the_tests_are_the_moderated_ones(design):
    ds = dataset(proteins(planted=False)[0], pair=[0, 1, 2] * 2, age=[1.0, 5, 2, 8, 3, 4], dose=list("aabbcc"))
    usual, censored = (hdxr.test_features(ds, missing=missing, **design) for missing in ("mean", "censored"))
    xr.testing.assert_allclose(usual, censored.drop_vars(set(censored) - set(usual)), rtol=1e-6)


@pytest.mark.parametrize("n", [3, 10])
def test_a_shallow_group_is_no_difference(n):
    x = proteins(n, shallow=1.5, planted=False)[1]
    scarce = np.argsort(-np.isnan(x).sum(axis=0) * np.isfinite(x).any(axis=0), kind="stable")[:400]
    ds = dataset(x, np.random.default_rng(0).permutation(scarce).reshape(-1, 10))
    assert (hdxr.test_sets(ds, ["chen_qin", "enrichment"], resamples=499).pvalue <= 0.05).mean() <= 0.07
    genes = hdxr.test_features(ds)
    assert (genes.pvalue[scarce] <= 0.05).mean() <= 0.07 and genes.qvalue.min() > 0.05


def test_tests_that_a_shallow_group_misleads_warn_of_it():
    ds = dataset(proteins(10, shallow=1.5)[1], [np.arange(20)]).chunk()  # so that nothing is computed
    with pytest.warns(HdxrWarning, match="which li_chen, enrichment_mixed can take"):
        hdxr.test_sets(ds, ["li_chen", "enrichment", "enrichment_mixed"])


def test_partial_gaps_do_not_shrink_fold_changes():
    y = proteins(10, planted=False)[0]
    y[:10, ::5] += 1
    x = np.where(y + np.random.default_rng(1).normal(0, 0.4, y.shape) < 22, np.nan, y)
    partial = np.isnan(x).any(axis=0) & np.isfinite(x[10:]).any(axis=0) & (np.arange(P) % 5 == 0)
    assert partial.sum() > 15
    assert hdxr.test_features(dataset(x)).difference[partial].mean() == pytest.approx(1, abs=0.1)
    assert hdxr.test_features(dataset(x), missing="mean").difference[partial].mean() < 0.7


@pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")
@pytest.mark.parametrize(
    "design",
    [
        {"pairs": "pair"},
        {"covariates": ["batch", "age"]},
        {"formula": "~ batch + group", "term": "group"},
        {"subject": "mouse", "covariates": "batch"},
        {"control": "control", "by": "batch"},
    ],
    ids=lambda design: " ".join(design),
)
def test_other_designs(design):
    batch = np.tile(np.repeat([0, 1], 4), 2)
    offsets = np.random.default_rng(2).normal(0, 0.5, (2, P))[batch]
    annotations = {"pair": np.arange(16) % 8, "age": np.arange(16.0) % 5, "mouse": np.arange(16) // 2}
    ds = dataset(proteins(8, offsets=offsets)[1], batch=np.array(["x", "y"])[batch], **annotations)
    genes, sets = hdxr.test_features(ds, **design), hdxr.test_sets(ds, "enrichment", **design)
    if "contrast" in genes.dims:
        assert (genes.n_seen_1[:, OFF] == 4).all() and (genes.n_seen_2[:, OFF] == 0).all()
    assert (genes.qvalue[..., OFF] < 0.01).all() and (genes.difference[..., OFF] > 4).all()
    assert float(genes.difference[..., DOUBLED].median()) == pytest.approx(1, abs=0.1)
    assert (genes.pvalue[..., 100:] <= 0.05).sum() <= 0.07 * genes.pvalue[..., 100:].count()
    assert (sets.pvalue[..., 0] < 0.01).all() and (sets.direction[..., 0] == "up").all()


def test_a_store_gives_what_memory_does(pull_down, tmp_path):
    hdxr.save(pull_down, tmp_path / "proteins.zarr")
    stored = hdxr.open_dataset(tmp_path / "proteins.zarr").chunk(feature=300)
    for analysis in (hdxr.test_features, lambda ds: hdxr.test_sets(ds, "enrichment")):
        lazy, eager = analysis(stored), analysis(pull_down)
        assert lazy.pvalue.chunks and lazy.missing == "censored"
        xr.testing.assert_allclose(lazy.compute(), eager, rtol=1e-4)


def test_a_lazy_array_that_was_never_read_warns_and_can_be_told(pull_down):
    ds = dataset(da.from_array(pull_down.X.values, (6, 300)))
    with pytest.warns(HdxrWarning, match="Give missing='censored'"):
        hdxr.test_features(ds).compute()
    xr.testing.assert_allclose(hdxr.test_features(ds, missing="censored").compute(), hdxr.test_features(pull_down))


def test_a_checkpoint_resumes_and_knows_the_policy(pull_down, tmp_path):
    first, again = (hdxr.test_sets(pull_down, "enrichment", checkpoint=tmp_path) for _ in range(2))
    xr.testing.assert_equal(first, again)
    with pytest.raises(InputError, match="differs in: missing"):
        hdxr.test_sets(pull_down, "enrichment", checkpoint=tmp_path, missing="mean")


@pytest.mark.parametrize("arguments", [{"counts": True}, {"mu": 1}, {"levels": ["bait"]}])
def test_censored_is_refused_where_gaps_cannot_be_read_so(pull_down, arguments):
    with pytest.raises(InputError, match="missing='censored' cannot be used here"):
        hdxr.test_features(pull_down, missing="censored", **arguments)


def test_odd_features_have_no_test_and_harm_no_other(pull_down):
    x = pull_down.X.values.copy()
    x[:, -4:] = np.array([[np.nan] * 6, [25] + [np.nan] * 5, [25] * 6, [np.inf, np.nan, 25, 25, 26, 25]]).T
    genes = hdxr.test_features(dataset(x))
    assert genes.pvalue[-4:].isnull().all() and genes.difference[-4:].isnull().all()
    assert genes.pvalue[:-4].count() == hdxr.test_features(pull_down).pvalue[:-4].count()
    assert (genes.qvalue[OFF] < 0.001).all()


def test_the_curves_find_each_samples_limit():
    x = proteins(shallow=1.5, planted=False)[1]
    curves = GapModel.fit(x, Design((3, 3)), np.zeros(6, dtype=int), np.repeat([0, 1], 3)).curves
    np.testing.assert_allclose(curves.limits, np.repeat([22, 23.5], 3), atol=0.25)


def test_the_gradient_is_that_of_the_cost():
    rng = np.random.default_rng(0)
    gaps = (gaps := rng.random((4, 60)) < 0.4)[:, ~gaps.all(axis=0)]
    tally, at = detection._Tally.of(gaps, rng.normal(size=gaps.shape[1]), np.repeat([0, 1], 2)), rng.normal(size=23)
    numeric = optimize.approx_fprime(at, lambda parameters: detection._cost(parameters, tally)[0], 1e-6)
    np.testing.assert_allclose(detection._cost(at, tally)[1], numeric, atol=1e-4)


def test_the_weighted_fit_is_least_squares_on_the_values_present():
    rng = np.random.default_rng(0)
    y, seen, blocks, columns = (
        rng.normal(size=(9, 40)),
        rng.random((9, 40)) < 0.6,
        np.arange(9) % 3,
        rng.normal(size=(9, 2)),
    )
    fit, x = WeightedFit(1.0 * seen, blocks, columns), np.c_[np.eye(3)[blocks], columns]
    for j, rows in enumerate(seen.T):
        coefficients, _, rank, _ = np.linalg.lstsq(x[rows], y[rows, j])
        assert fit.rank[j] == rank
        np.testing.assert_allclose(fit.residuals(y)[rows, j], y[rows, j] - x[rows] @ coefficients, atol=1e-8)


def test_plots_and_the_report_show_what_was_seen():
    ds = dataset(proteins()[1], [np.r_[0:3, 200:220]])
    result = hdxr.test_sets(ds, "enrichment")
    names = [text.get_text() for text in hdxr.plot.set_features(ds, "s0", result).get_yticklabels()]
    assert sorted(names[:3]) == [f"p{j} (0 v 3 seen)" for j in range(3)]  # the control comes first
    assert "evidence of low abundance" in methods(result, hdxr.to_dataframe(result))
    seen = genes_data({"": hdxr.test_features(ds)}, ds, ["s0"])["contrasts"][""]["seen"]
    assert seen["title"] == "Seen in bait v control" and seen["values"][0] == "3 v 0"


def test_a_hazard_ratio_is_for_a_unit_of_intensity():
    y, x = proteins(15)
    times = np.random.default_rng(0).exponential(np.repeat([1, 3], 15))
    design = {"survival": ("time", "event")}
    known, censored = (hdxr.test_features(dataset(z, time=times, event=[1] * 30), **design) for z in (y, x))
    # The fall of 12 is seen only as far as the limit, which is about half the way.
    assert ((censored.difference / known.difference)[OFF].values > 1).all()
    assert ((censored.difference / known.difference)[OFF].values < 3).all()


def test_a_slope_follows_a_protein_that_switches_on():
    ds = dataset(proteins(6)[1], dose=np.arange(12.0)[::-1])
    off = hdxr.test_features(ds, formula="~ dose").isel(feature=OFF)
    assert (off.difference > 0.3).all() and (off.statistic > 0).all() and (off.qvalue < 0.01).all()
