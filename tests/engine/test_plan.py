import pickle
from collections import Counter
from contextlib import suppress
from itertools import product

import cloudpickle
import dask
import dask.array as da
import numpy as np
import psutil
import pytest
from dask.utils import key_split
from hypothesis import given
from hypothesis import strategies as st

import hdxr
from hdxr.engine.builder import Builder
from hdxr.engine.packing import Packed
from hdxr.engine.resources import Resources


@given(st.lists(st.integers(0, 2**40)) | st.lists(st.text(), min_size=1))
def test_packed_values_survive_pickling(values):
    array = np.array(values, dtype=object if values and isinstance(values[0], str) else np.int64)
    assert pickle.loads(pickle.dumps(Packed(array))).unpack().tolist() == values


def large_study(n_samples, n_features):
    x = da.zeros((n_samples, n_features), chunks=(-1, 4_000_000 // n_samples), dtype="float32")
    return hdxr.from_arrays(
        x, group=np.arange(n_samples) % 2, chromosome=np.ones(n_features), position=1 + np.arange(n_features)
    )


def test_a_graph_of_regions_holds_batches_and_no_data():
    result = hdxr.segments(
        large_study(400, 1_000_000), by="window", window_size=500, resamples=99, memory_limit="1.5GB"
    )
    graph = dict(result.pvalue.data.dask)
    batches = [key for key in graph if key[0].startswith("test-sets")]
    assert 8 <= len(batches) <= 200  # one for every few of the 100 chunks, and not one for each of the 2,000 regions
    assert len(cloudpickle.dumps(graph)) < 1_000_000


def test_a_job_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(hdxr.InputError, match=r"50,000 features and 20,000 samples needs \d+\.\d+ GiB.*max_size"):
        hdxr.test_sets(large_study(20_000, 50_000), "guo_cov", memory_limit="1GB")
    with pytest.raises(hdxr.InputError, match="Give a size such as"):
        hdxr.test_sets(large_study(10, 10), memory_limit="plenty")


def test_threads_share_the_memory_of_the_job(monkeypatch):
    monkeypatch.setattr("hdxr.engine.resources.job_limit", lambda: psutil.Process().memory_info().rss + 1_700_000_000)
    with dask.config.set(num_workers=64):
        resources = Resources.detect()
    assert resources.threads == 3
    assert 1.5e9 < resources.threads * resources.memory <= 1.7e9


def test_a_memory_error_in_a_task_says_what_to_do(monkeypatch):
    monkeypatch.setattr("hdxr.inference.batches.set_batch.gathered", lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(hdxr.InputError, match=r"Memory ran out.*at least 1\.86 GiB for each thread"):
        hdxr.test_sets(large_study(20, 10).compute(), memory_limit="1GB")


@pytest.mark.parametrize("analysis", ["scattered", "in one task", "loci"])
def test_a_clusters_graph_does_not_depend_on_its_workers(monkeypatch, analysis):
    n_features = 20_000 if analysis == "in one task" else 200_000
    rng, x = np.random.default_rng(0), da.zeros((400, n_features), chunks=(400, 10_000), dtype="f4")
    sets = {f"s{s}": rng.choice(n_features, 200, replace=False) for s in range(1000)}
    places = {"chromosome": 1 + np.arange(n_features) // 50_000, "position": 1 + np.arange(n_features)}
    ds = hdxr.from_arrays(x, group=np.arange(400) % 2, gene_sets=sets, **places)
    found, finish = [], Builder.finish

    def counted(builder, final):
        found.append(Counter(map(key_split, builder.nodes)))
        if analysis == "loci":
            raise StopIteration  # it would compute at once
        return finish(builder, final)

    monkeypatch.setattr(Builder, "finish", counted)
    for one_machine, threads in product((False, True), (1, 256)):
        resources = Resources(threads, 2**31, remote=True, one_machine=one_machine)
        monkeypatch.setattr(Resources, "detect", lambda _, resources=resources: resources)
        with suppress(StopIteration):
            hdxr.loci(ds) if analysis == "loci" else hdxr.test_sets(ds)
    assert found[0] == found[1] == found[3]
    assert {**found[2], "merge": 0} == {**found[0], "merge": 0}  # one thread hands its partial on
    for step in {"scattered": ["sweep", "refine"], "in one task": ["resample"], "loci": ["scan-draws"]}[analysis]:
        assert sum(count for name, count in found[0].items() if name.startswith(step)) >= 8
