"""A study that no task can hold gives what it gives in one piece."""

from collections import Counter
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.utils import key_split

import hdxr
from hdxr.engine.resources import Resources
from hdxr.methods.registry import METHODS
from tests.studies import PAPER_METHODS, scattered_study

pytestmark = pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")

LITTLE = "2MB"


def steps(result):
    return Counter(key_split(key) for key in result.pvalue.data.dask)


def compare(ds, methods, chunk=250, limit=LITTLE, rtol=1e-9, **options):
    """Check against the run in one batch, and return the steps that were taken instead."""
    options = {"resamples": 1100, **options}
    lazy = hdxr.test_sets(ds.chunk(feature=chunk), methods, memory_limit=limit, **options)
    taken = steps(lazy)
    xr.testing.assert_allclose(lazy.compute(), hdxr.test_sets(ds, methods, **options), rtol=rtol, atol=1e-300)
    return taken


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"refine": False, "critical_values": True, "mu": np.linspace(0, 0.1, 900)},
        {"calibration": "published", "centring": "large"},
        {"pairs": "subject"},
        {"covariates": "age"},
    ],
    ids=["auto", "all draws", "published", "paired", "covariate"],
)
def test_scattered_sets(options):
    methods = [m for m in [*PAPER_METHODS, "max_t_screened"] if "covariates" not in options or m in PAPER_METHODS[:5]]
    taken = compare(scattered_study(sizes=(20, 20) if "pairs" in options else (16, 24)), methods, **options)
    assert taken["sweep"] and taken["traces"]
    assert bool(taken["refine"]) == options.get("refine", True)


@pytest.mark.parametrize("options", [{}, {"pairs": "subject"}, {"covariates": "age"}], ids=str)
def test_rotation_and_enrichment(options):
    ds = scattered_study(sizes=(6, 6) if "pairs" in options else (5, 7))
    ds = ds.assign_coords(symbol=("feature", (np.arange(900) % 700).astype(str)))
    methods = ["chen_qin", "max_diff", "max_t", "gct", "omnibus", "enrichment", "enrichment_mixed"]
    assert compare(ds, methods, limit="3MB", rtol=1e-7, **options)["sweep"]
    assert compare(ds.drop_dims(["set", "membership"]), methods[:2], limit="3MB", refine=False, **options)["sweep"]


@pytest.mark.parametrize("options", [{}, {"covariates": "age"}], ids=str)
def test_many_samples(options):
    """The variances then come from a second product, which the tests of a sweep share."""
    ds, methods = scattered_study(sizes=(220, 300), n_sets=8, n_features=400, largest=40), PAPER_METHODS[:4]
    assert compare(ds, methods, limit="4MB", resamples=600, refine=False, **options)["sweep"]
    with pytest.MonkeyPatch.context() as patch:
        found = hdxr.test_sets(ds, methods, resamples=600, refine=False, **options)
        patch.setattr("hdxr.inference.nulls.resampled._MANY_SAMPLES", 1000)
        expected = hdxr.test_sets(ds, methods, resamples=600, refine=False, **options)
    np.testing.assert_allclose(found.pvalue, expected.pvalue, atol=1.1 / 601)  # a draw may round the other way


@pytest.mark.parametrize(("threads", "one_machine"), [(1, True), (3, True), (64, True), (3, False)])
def test_partials_add_up_whether_they_are_handed_on_or_merged(monkeypatch, threads, one_machine):
    def detected(limit, detect=Resources.detect):
        return replace(detect(limit), threads=threads, one_machine=one_machine)

    monkeypatch.setattr(Resources, "detect", detected)
    monkeypatch.setattr("hdxr.engine.map_reduce._LEAST_SWEEP_BYTES", 1)
    taken = compare(scattered_study(), ["chen_qin", "max_t", "gct"], chunk=100, refine=False)
    sweeps = taken["sweep"] // taken["settle"]
    assert sweeps >= 9
    assert 1 + taken["merge"] // taken["settle"] == (min(threads, sweeps) if one_machine else sweeps)


def test_three_groups():
    assert compare(scattered_study(sizes=(10, 14, 16)), ["guo_mean", "hu_bai", "omnibus"])["sweep"]


@pytest.mark.parametrize(
    "options", [{}, {"calibration": "published", "variance": "leave_out"}, {"pairs": "subject"}], ids=str
)
def test_one_set_too_large_for_memory(options):
    ds = scattered_study(sizes=(12, 12)).drop_dims(["set", "membership"])
    ds = ds.assign_coords(position=("feature", np.random.default_rng(0).permutation(900)))
    taken = compare(ds, [*PAPER_METHODS, "max_t_screened"], refine=False, critical_values=True, **options)
    assert taken["sweep"] and not taken["test-sets"]


@pytest.mark.parametrize("calibration", ["auto", "published"])
def test_what_each_method_claims_to_read_is_enough(calibration):
    ds = scattered_study(sizes=(12, 14), n_sets=8, largest=20, n_features=200)
    assert compare(ds, list(METHODS), 50, "600kB", resamples=99, refine=False, calibration=calibration)["sweep"]
    sorting = {"higher_criticism", "zhong_chen_xu", *(["t_fdr"] if calibration == "auto" else [])}
    whole = [name for name, method in METHODS.items() if method.reads != "samples" and name not in sorting]
    ds = ds.drop_dims(["set", "membership"])
    assert compare(ds, whole, 50, "600kB", resamples=99, refine=False, calibration=calibration)["sweep"]


@pytest.mark.parametrize("side", ["_by_samples", "_by_features"])
@pytest.mark.parametrize(("dtype", "unit", "rtol"), [("f8", 1, 1e-10), ("f4", 1, 1e-6), ("f4", 1e15, 1e-6)])
def test_traces_from_either_side(side, dtype, unit, rtol, monkeypatch):
    ds = scattered_study(sizes=(150, 170), n_features=400, n_sets=10, largest=150)
    ds = ds.assign(X=(ds.X * unit).astype(dtype))
    monkeypatch.setattr("hdxr.engine.grams._SCATTERED", 1e9 if side == "_by_samples" else -1e9)
    monkeypatch.setattr("hdxr.engine.grams" + ("._by_features" if side == "_by_samples" else "._by_samples"), None)
    options = {"calibration": "published", "methods": ["chen_qin", "guo_cov"]}
    found = hdxr.test_sets(ds.chunk(feature=90), memory_limit="2MB", **options)
    assert steps(found)["traces"] > 1
    expected = hdxr.test_sets(ds.astype(float), **options)
    np.testing.assert_allclose(found.statistic, expected.statistic, rtol=rtol, atol=rtol)


def counted(ds, width, reads):
    def read(block, block_id=None):
        reads.append(block_id[1])
        return block

    x = da.from_array(ds.X.values, (-1, width)).map_blocks(read, meta=ds.X.values[:0, :0])
    return ds.assign(X=(ds.X.dims, x))


def test_later_rounds_read_only_what_the_open_sets_need():
    x = np.random.default_rng(0).normal(size=(40, 900))
    x[20:] = x[:20]  # no difference at all, so that a set stops at once
    x[:20, 0] += 3
    sets = {"shifted": [0, 1, 2, 3, 899], **{f"null{s}": range(10 + s, 890, 8) for s in range(8)}}
    ds = hdxr.from_arrays(x, group=np.repeat([0, 1], 20), features=range(900), gene_sets=sets)
    reads = []
    hdxr.test_sets(counted(ds, 100, reads), "max_t", memory_limit=LITTLE, resamples=2**15).compute()
    times = Counter(reads)
    assert max(times[chunk] for chunk in range(1, 8)) <= 2  # the first round, and the look at the data
    assert (times[0], times[8]) == (4, 4)  # that look, the two rounds up to 4,096 draws, and the far tail


@pytest.mark.parametrize("methods", [["max_t"], ["max_diff", "gct"]], ids=str)
def test_a_pass_takes_more_draws_once_few_sets_are_open(methods):
    x = np.random.default_rng(0).normal(size=(40, 900))
    x[20:] = x[:20]
    x[:20, 0] += 1.2  # too little to stop for lack of exceedances, and too much to stop for enough of them
    rng = np.random.default_rng(1)
    sets = {"open": range(0, 900, 50), **{f"null{s}": 1 + rng.choice(899, 14, replace=False) for s in range(15)}}
    ds = hdxr.from_arrays(x, group=np.repeat([0, 1], 20), features=range(900), gene_sets=sets)
    reads, run = [], {"resamples": 8192}
    result = hdxr.test_sets(counted(ds, 25, reads), methods, memory_limit=LITTLE, **run)
    n_passes = steps(result)["settle"]  # if every set stayed open
    xr.testing.assert_allclose(result.compute(), hdxr.test_sets(ds, methods, **run), rtol=1e-9)
    assert max(Counter(reads).values()) < n_passes / 2


@pytest.mark.parametrize("options", [{}, {"covariates": ["age", "site"]}], ids=str)
def test_one_gram_matrix_gives_the_traces_and_the_far_tail(options, monkeypatch):
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=(170, 900)), 1 * (np.arange(170) < 70)
    sets = {f"set{size}": rng.choice(900, size, replace=False) for size in (40, 100, 150, 300, 400)}
    annotations = {"age": rng.normal(size=170) + group, "site": np.where(rng.random(170) < 0.4 + group / 8, "a", "b")}
    ds = hdxr.from_arrays(x + 0.17 * group[:, None], group=group, gene_sets=sets, annotations=annotations)
    expected = hdxr.test_sets(ds, ["chen_qin", "guo_mean"], resamples=1024, **options)
    assert (expected.pvalue_source == "formula").sum() >= 4
    monkeypatch.setattr("hdxr.inference.nulls.gram_tail.GramTail.of_set", None)
    found = hdxr.test_sets(
        ds.chunk(feature=100), ["chen_qin", "guo_mean"], resamples=1024, memory_limit="10MB", **options
    )
    xr.testing.assert_allclose(found.compute(), expected, rtol=1e-8, atol=0)


def test_steps_that_all_chunks_share_run_once():
    ds, reads = scattered_study(), []
    lazy = counted(ds, 100, reads)
    run = {"methods": "max_t", "resamples": 99, "refine": False}
    centred = hdxr.test_sets(lazy - lazy.mean("feature").fillna(0), memory_limit=LITTLE, **run).compute()
    xr.testing.assert_allclose(centred, hdxr.test_sets(ds - ds.mean("feature").fillna(0), **run))
    assert max(Counter(reads).values()) <= 3


def test_a_large_array_that_cannot_be_read_by_feature_is_refused_with_the_remedy():
    ds = scattered_study(n_features=5000, n_sets=60).chunk(sample=2, feature=-1) * 1
    with pytest.raises(hdxr.InputError, match=r"chunked by sample.*hdxr\.save"):
        hdxr.test_sets(ds, "max_t", memory_limit="1MB", refine=False)
    assert hdxr.test_sets(ds, "max_t", memory_limit="9MB", resamples=99, refine=False).pvalue.notnull().any()


def test_a_sweep_resumes(tmp_path):
    ds, reads = scattered_study(), []
    run = {"methods": ["chen_qin", "max_t"], "memory_limit": LITTLE, "resamples": 1100, "checkpoint": tmp_path}
    expected = hdxr.test_sets(ds.chunk(feature=100), **run).compute()
    for step in ("conclude-sweep", "settle", "traces", "refine"):
        min(tmp_path.glob(f"{step}-*")).unlink()
    resumed = hdxr.test_sets(counted(ds, 100, reads), **run).compute()
    xr.testing.assert_equal(resumed, expected)
    assert max(Counter(reads).values()) <= 5  # the checksum, the look at the data, and three tasks


def test_a_sweep_whose_workers_are_all_lost_does_not_read_again_for_the_passes_that_were_kept(tmp_path):
    ds, reads = scattered_study(), []
    run = {"memory_limit": LITTLE, "resamples": 1100, "refine": False, "checkpoint": tmp_path}
    planned_before = hdxr.test_sets(counted(ds, 100, reads), "max_t", **run)
    expected = hdxr.test_sets(ds.chunk(feature=100), "max_t", **run).compute()
    min(tmp_path.glob("conclude-sweep-*")).unlink()
    reads.clear()
    xr.testing.assert_equal(planned_before.compute(), expected)
    assert max(Counter(reads).values()) == 1  # the look at the data
