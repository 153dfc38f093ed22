import dask.array as da
import numpy as np
import pytest

import hdxr
from hdxr.errors import HdxrWarning, InputError
from hdxr.labelled.build import from_arrays
from hdxr.preprocess import log2, log_cpm, normalize_counts, scale_warning

pytestmark = pytest.mark.filterwarnings("error::hdxr.errors.HdxrWarning")


def study(labels, depths=1, fold=1, share=0.1, n_genes=1500, level=6):
    """Tight replicates, in which the first genes are `fold` times higher in group b."""
    rng, labels = np.random.default_rng(0), np.array(list(labels))
    means = np.outer(np.ones(len(labels)) * depths, rng.lognormal(level, 1.5, n_genes))
    means[labels == "b", : round(share * n_genes)] *= fold
    counts = rng.poisson(means * rng.gamma(100, 0.01, means.shape)).astype(float)
    return from_arrays(counts, group=labels, samples=[f"s{i}" for i in range(len(labels))])


def notes(ds):
    return " ".join(ds.attrs["notes"])


def test_values_follow_the_formula(apply):
    profile = np.array([0, 4, 20, 100, 300, 1000])
    ds = from_arrays(np.outer([0.5, 2, 2, 0.5], profile), group=list("aabb"))
    result = apply(normalize_counts, ds, group="group", prior_count=3)
    np.testing.assert_allclose(result.X, np.tile(np.log2(profile[2:] + 3), (4, 1)))
    np.testing.assert_allclose(result.size_factor, [0.5, 2, 2, 0.5])
    np.testing.assert_array_equal(result.library_size, [712, 2848, 2848, 712])
    assert "Dropped 2 of 6 genes" in notes(result)
    assert "0 (0.5), 1 (2), 2 (2), 3 (0.5)" in notes(result)


@pytest.mark.parametrize("labels", ["aabb", "aaabbb", "aaabbbccc", "aaa" + "b" * 10])
@pytest.mark.parametrize(("fold", "share", "group"), [(4, 0.1, "group"), (4, 0.1, None), (2, 0.25, "group")])
def test_factors_find_the_planted_depths(labels, fold, share, group):
    depths = np.geomspace(1, 2.5, len(labels))
    result = normalize_counts(study(labels, depths, fold, share), group=group)
    errors = np.log(result.size_factor.values / depths)
    # A single median of ratios is out by 0.02 with a tenth of the genes up, and by 0.06 with a quarter.
    assert abs(errors[result.group == "a"].mean() - errors[result.group == "b"].mean()) < 0.01
    assert errors.std() < 0.01


def test_chunks_change_nothing(apply):
    ds = study("aaabbbc", [1, 1, 1, 3, 3, 3, 1], fold=4)
    ds.X[:] *= 0.93
    ds.X[1, ::7], ds.X[4, 3], ds.X[:, 5] = np.nan, np.inf, np.nan
    options = {"group": "group", "levels": ["a", "b"]}
    result, expected = apply(normalize_counts, ds, **options), normalize_counts(ds, **options)
    np.testing.assert_allclose(result.X, expected.X, rtol=1e-12)
    assert result.attrs == expected.attrs
    assert "dropped at random" in notes(result)
    assert result.sample.values.tolist() == [f"s{i}" for i in range(6)]
    assert 5 not in result.feature
    np.testing.assert_array_equal(np.isnan(result.X), ~np.isfinite(ds.X[:6].sel(feature=result.feature)))
    np.testing.assert_allclose(result.size_factor[1], result.size_factor[0], rtol=0.03)


def test_thinning_follows_the_ids_and_the_seed():
    ds = study("aabb", [1, 1, 3, 3])
    result = normalize_counts(ds, group="group")
    backwards = normalize_counts(ds.isel(sample=[3, 2, 1, 0], feature=slice(None, None, -1)), group="group")
    np.testing.assert_allclose(backwards.X[::-1, ::-1], result.X)
    assert not normalize_counts(ds, group="group", seed=1).X.equals(result.X)


def test_a_lazy_x_is_read_three_times():
    reads, ds = [], study("aabb", [1, 1, 3, 3])

    def read(block):
        reads.append(block.shape)
        return block

    x = da.from_array(ds.X.values.astype(np.float32), (2, 500)).map_blocks(read, meta=np.empty((0, 0), np.float32))
    result = normalize_counts(from_arrays(x, group=list("aabb")), group="group")
    assert len(reads) == 3 * 6
    assert result.X.dtype == result.X.compute().dtype == np.float32


def test_groups_of_unequal_depth_become_alike():
    ds = study("a" * 20 + "b" * 20, np.repeat([4, 1], 20), level=3)

    def noise_ratio(result):
        return float(result.X[20:].var("sample").mean() / result.X[:20].var("sample").mean())

    result = normalize_counts(ds, group="group")
    assert noise_ratio(result) == pytest.approx(1, abs=0.1)
    assert abs(result.X[20:].mean() - result.X[:20].mean()) < 0.01
    assert result.size_factor[:20].mean() / result.size_factor[20:].mean() == pytest.approx(4, rel=0.02)
    with pytest.warns(HdxrWarning, match="were left so"):
        assert noise_ratio(normalize_counts(ds, group="group", equalize_depth=False)) > 2
    with pytest.warns(HdxrWarning, match="depths vary.*--group"):
        normalize_counts(ds)


@pytest.mark.parametrize(("depth", "thinned"), [(1.07, False), (1.14, True)])
def test_nearly_equal_depths_keep_every_read(depth, thinned):
    assert ("at random" in notes(normalize_counts(study("aabb", [1, 1, depth, depth]), group="group"))) == thinned


def test_heavy_thinning_names_the_shallow_samples():
    with pytest.warns(HdxrWarning, match="costs power.*'s2', 's3'"):
        normalize_counts(study("aabb", [10, 10, 1, 1]), group="group")


@pytest.mark.parametrize("labels", ["aabb", "aaabbb", "a" * 40 + "bbb", "aaacccdddbbb"])
def test_a_gene_that_is_on_in_one_group_stays(labels):
    ds = study(labels)
    ds.X[:, 0] = 30 * (ds.group == "b")
    ds.X[:, 1] = 5000 * (ds.sample == "s0")
    ds.X[:, 2] = 3
    assert normalize_counts(ds, group="group").feature[:2].values.tolist() == [0, 3]


def test_the_filter_does_not_ask_which_samples_are_high():
    ds = study("aaabbb")
    ds.X[:, :2] = 30 * np.array([[1, 1, 1, 0, 0, 0], [1, 0, 1, 0, 1, 0]]).T
    assert normalize_counts(ds, group="group").feature[:2].values.tolist() == [0, 1]


@pytest.mark.parametrize("labels", ["aabb", "aaabbb"])
def test_a_failed_library_is_named_and_costs_the_others_nothing(labels):
    depths = np.r_[0.001, np.ones(len(labels) - 1)]
    with pytest.warns(HdxrWarning, match=r"Far too small.*: s0 \([\d,]+ counts\)\."):
        result = normalize_counts(study(labels, depths), group="group")
    assert "Warning: Far too small" in notes(result)
    assert "at random" not in notes(result)
    np.testing.assert_allclose(result.size_factor, depths, rtol=0.15)


def test_notes_stay_short_with_many_samples():
    with pytest.warns(HdxrWarning, match="and 26 more"):
        result = normalize_counts(study("ab" * 500, np.r_[[0.01] * 50, [1] * 950], n_genes=100), group="group")
    assert max(map(len, result.attrs["notes"])) < 700


def test_sets_follow_and_a_paired_test_finds_the_change():
    ds = study("a" * 15 + "b" * 15, np.repeat([1, 2], 15), fold=3)
    sets = {"up": range(50), "null": range(500, 550)}
    ds = from_arrays(ds.X.values, group=ds.group.values, gene_sets=sets, annotations={"donor": [*range(15)] * 2})
    result = normalize_counts(ds, group="group")
    up, null = hdxr.test_sets(result, pairs="donor", resamples=999, refine=False).pvalue.values[0]
    assert up < 0.01 < null


def test_own_annotations_are_moved_aside():
    ds = study("aabb").assign_coords(size_factor=("sample", list("wxyz")))
    with pytest.warns(HdxrWarning, match="now called original_size_factor"):
        result = normalize_counts(ds)
    assert result.original_size_factor.values.tolist() == list("wxyz")
    assert result.size_factor.dtype == float


@pytest.mark.parametrize(
    ("labels", "options"), [("a", {}), ("ab", {"group": "group"}), ("aab", {"group": "group", "levels": "a"})]
)
def test_the_smallest_designs(labels, options):
    assert np.isfinite(normalize_counts(study(labels), **options).X).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x - 50, {}, "cannot be negative"),
        (lambda x: np.log2(x + 1), {}, "logged or scaled already"),
        (lambda x: x * np.array([[1], [0], [1], [1]]), {}, "'s1' have no counts"),
        (lambda x: x > 100, {}, "None of the 1,500 genes"),
        (np.copy, {"levels": ["a"]}, "group="),
        (np.copy, {"group": "group", "levels": ["a", "z"]}, "No sample has group 'z'"),
        (np.copy, {"prior_count": 0}, "prior_count"),
        (np.copy, {"min_count": np.nan}, "min_count"),
        (np.copy, {"seed": -1}, "seed"),
    ],
)
def test_refusals(change, options, message):
    ds = study("aabb")
    with pytest.raises(InputError, match=message):
        normalize_counts(ds.copy(data={"X": change(ds.X.values)}), **options)


def test_counts_per_million_are_not_counts():
    ds = study("aabb")
    with pytest.warns(HdxrWarning, match="TPM"):
        normalize_counts(1e6 * ds / ds.sum("feature"))


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"fold": 4}, "composition"), ({"depths": [1, 1, 1, 4, 4, 4]}, "depths"), ({"level": 1}, "fewer than 10 reads")],
)
@pytest.mark.parametrize("group", ["group", None])
def test_log_cpm_warns_where_it_misleads(options, reason, group):
    with pytest.warns(HdxrWarning, match=f"{reason}.*--counts"):
        assert "--counts" in notes(log_cpm(study("aaabbb", **options), group=group))


def test_log_cpm_is_silent_where_it_serves(apply):
    result = apply(log_cpm, study("aaabbbc", [1, 2, 1, 2, 1, 1, 9]), group="group", levels=["a", "b"])
    assert result.sizes["sample"] == 6


def test_counts_without_the_step_are_pointed_to_it():
    ds = study("aaabbb", level=3)
    estimated = ds.copy(deep=True)
    estimated.X[:, ::2] *= 0.937
    for counts in (ds, estimated):
        assert "raw counts" in scale_warning(counts)
        assert "normalize_counts (--counts)" in scale_warning(counts)
        with pytest.warns(HdxrWarning, match="--counts"):
            log2(counts, offset=1)
    assert "--counts" in scale_warning(ds * 0.937)
    assert scale_warning(normalize_counts(ds)) is None


def test_rounded_or_floored_intensities_are_not_taken_for_counts():
    intensities = 2 ** np.random.default_rng(0).normal(7, 2, size=(10, 300))
    log2(from_arrays(np.rint(intensities + 20)))
    for x in (intensities.round(1) + 1, np.maximum(intensities, 100)):
        assert "--counts" not in scale_warning(from_arrays(x))
