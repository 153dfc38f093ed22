"""What must not change a result."""

import dask
import dask.array as da
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hdxr
from tests.studies import PAPER_METHODS, small_study

SEEDS = st.integers(0, 1000)
CALIBRATIONS = st.sampled_from(["auto", "published"])
FEW = settings(max_examples=8)


def run(ds, methods=PAPER_METHODS, **options):
    return hdxr.test_sets(ds, methods, resamples=599, **options).compute()


def assert_same(first, second, rtol=1e-9):
    xr.testing.assert_allclose(first, second, rtol=rtol, atol=0)


@FEW
@given(SEEDS, st.integers(3, 31), st.integers(4, 60), st.sampled_from(["synchronous", "threads"]), CALIBRATIONS)
def test_chunks_and_schedulers(seed, samples, features, scheduler, calibration):
    ds = small_study(seed)
    with dask.config.set(scheduler=scheduler, num_workers=1 + seed % 4):
        chunked = run(ds.chunk(sample=samples, feature=features).transpose("feature", ...), calibration=calibration)
    assert_same(chunked, run(ds, calibration=calibration))


@FEW
@given(SEEDS, st.integers(2, 7), st.integers(1, 5))
def test_shares_and_batches(seed, shares, sets_per_batch):
    ds = small_study(seed)
    expected = run(ds, critical_values=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hdxr.engine.plan.count_shares", lambda *_: shares)
        patch.setattr("hdxr.engine.resources._MOST_SETS", sets_per_batch)
        assert_same(run(ds.chunk(feature=17), critical_values=True), expected)


@FEW
@given(SEEDS, st.lists(st.integers(0, 11), min_size=1, max_size=4, unique=True), st.sampled_from(PAPER_METHODS))
def test_other_sets_and_methods(seed, kept, method):
    ds = small_study(seed)
    alone, among_all = run(ds.isel(set=kept), [method]), run(ds).isel(set=kept).sel(method=[method])
    assert_same(alone.drop_vars("qvalue"), among_all.drop_vars("qvalue"))


@FEW
@given(SEEDS, CALIBRATIONS)
def test_adding_a_million(seed, calibration):
    ds = small_study(seed)
    # Where the draws run out, the chains of the refinement may part at a rounding error.
    assert_same(
        run(ds + 1e6, calibration=calibration, refine=False), run(ds, calibration=calibration, refine=False), 1e-5
    )


@FEW
@given(SEEDS, st.permutations(range(31)), st.permutations(range(60)), st.permutations(range(12)))
def test_selecting_is_building_the_smaller_dataset(seed, samples, features, sets):
    ds = small_study(seed)
    members = dict(zip(ds.set.values, (ds.feature.values[row] for row in hdxr.membership(ds).toarray()), strict=True))
    selected = ds.isel(sample=samples[:27], feature=features[:45], set=sets[:5]).sortby("set", ascending=False)
    built = hdxr.from_arrays(
        selected.X.values,
        group=selected.group.values,
        features=selected.feature.values,
        gene_sets={name: members[name] for name in selected.set.values},
    )
    # members_found counts the data as they were read, and `size` what is left of them.
    assert_same(*(run(data).drop_vars("members_found") for data in (selected, built)))


@pytest.mark.parametrize("calibration", ["auto", "published"])
def test_stats_gives_what_test_sets_gives(calibration):
    ds = small_study()
    result = run(ds, calibration=calibration).isel(set=0)
    x = ds.X.values[:, hdxr.membership(ds).toarray()[0]]
    for method in PAPER_METHODS:
        single = hdxr.stats.run(method, x[ds.group == "a"], x[ds.group == "b"], calibration=calibration, resamples=599)
        assert list(single) == pytest.approx(
            [result[name].sel(method=method).item() for name in ("statistic", "pvalue")]
        )


def test_a_lazy_run_reads_nothing_until_computed_and_then_each_chunk_once():
    ds, reads = small_study(), []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    lazy = ds.assign(X=(ds.X.dims, da.from_array(ds.X.values, (31, 20)).map_blocks(read, meta=ds.X.values[:0, :0])))
    result = hdxr.test_sets(lazy, ["chen_qin", "gct"], resamples=99)
    assert (reads, result.pvalue.chunks is not None) == ([], True)
    result.compute()
    assert sorted(reads) == [(0, 0), (0, 1), (0, 2)]
