import dask.array as da
import numpy as np
import pandas as pd
import pytest

from hdxr.errors import HdxrWarning, InputError
from hdxr.labelled.build import from_arrays
from hdxr.preprocess import log2, log_cpm, scale_warning


@pytest.mark.parametrize(
    ("x", "options", "expected"),
    [
        ([0.5, 8, np.nan], {}, [-1, 3, np.nan]),
        (np.array([0, 255], dtype=np.uint8), {"offset": 1}, [0, 8]),
        ([-200, 3, 31, np.nan], {"floor": 15, "offset": 1}, [4, 4, 5, np.nan]),
    ],
)
def test_log2(apply, x, options, expected):
    np.testing.assert_array_equal(apply(log2, from_arrays(np.array([x])), **options).X[0], expected)


def test_log2_refuses_values_without_a_logarithm(apply):
    with pytest.raises(InputError, match=r"holds 0, which has no logarithm.*offset"):
        apply(log2, from_arrays(np.eye(3)))
    with pytest.raises(InputError, match="positive sum"):
        apply(log2, from_arrays(np.eye(3)), floor=0)


@pytest.mark.parametrize("step", [log2, log_cpm])
def test_logs_keep_float32_and_forget_how_x_was_stored(apply, step):
    ds = from_arrays(np.full((4, 4), 3, dtype=np.float32))
    ds.X.encoding["dtype"] = "int16"
    logged = apply(step, ds)
    assert logged.X.dtype == np.float32
    assert "dtype" not in logged.X.encoding


def test_log_cpm_scales_the_prior_with_the_library(apply):
    # Libraries of 100 and 300 share a mean prior of 2 as 1 and 3.
    counts = np.array([[0, 10, 90, np.nan], [0, 200, 70, 30]])
    expected = np.log2(np.array([[1, 11, 91, np.nan], [3, 203, 73, 33]]) / [[102], [306]] * 1e6)
    logged = apply(log_cpm, from_arrays(counts)).X.values
    np.testing.assert_allclose(logged, expected)
    assert logged[0, 0] == logged[1, 0]


@pytest.mark.parametrize(
    ("counts", "prior_count", "message"),
    [([-1, 5], 2, "negative.*'second'"), ([0, np.nan], 2, "'second' have no counts"), ([1, 1], 0, "positive")],
)
def test_log_cpm_refuses(apply, counts, prior_count, message):
    with pytest.raises(InputError, match=message):
        apply(log_cpm, from_arrays([[1, 2], counts], samples=["first", "second"]), prior_count=prior_count)


def test_scale_warning_names_the_remedy():
    rng = np.random.default_rng(0)
    intensities = 2 ** rng.normal(7, 2, size=(20, 300))
    assert scale_warning(from_arrays(intensities)).endswith("log2 (--log2).")
    assert "floor" in scale_warning(from_arrays(intensities - 50))
    assert "--counts" in scale_warning(from_arrays(rng.poisson(intensities)))
    assert "--counts" in scale_warning(from_arrays(rng.poisson(intensities / 100)))


@pytest.mark.parametrize("shape", [(0, 5), (3, 2), (10, 10), (40, 2000), (5000, 1)])
def test_scale_warning_is_silent_on_other_data(shape):
    rng = np.random.default_rng(0)
    z = rng.normal(size=shape)
    genotypes, skewed_logs = rng.binomial(2, 0.05, shape), rng.exponential(2, shape)
    for x in (z, z + 1e6, z * 1000, np.rint(z * 1000), z * 0 + 500, z * np.nan, genotypes, skewed_logs):
        assert scale_warning(from_arrays(x)) is None


def test_scale_warning_reads_one_chunk():
    reads = []

    def read(block):
        reads.append(block.shape)
        return 2**block

    x = da.random.default_rng(0).normal(7, 2, size=(20, 5000), chunks=(10, 500)).map_blocks(read, meta=np.empty((0, 0)))
    assert "unlogged" in scale_warning(from_arrays(x))
    assert reads == [(10, 500)]


@pytest.mark.parametrize(
    ("path", "title_rows", "annotations", "verdict"),
    [
        ("formats/P53.txt", 0, 2, "unlogged intensities"),
        ("formats/all_aml_test.gct", 2, 2, "unlogged intensities"),
        ("formats/featureCounts.txt", 1, 6, "raw counts"),
        ("leukemia/expression.tsv.gz", 0, 1, None),
        ("breast/horlings_data_full.txt", 0, 5, None),
        ("glioblastoma/chr1q.tsv", 0, 3, None),
    ],
)
def test_scale_warning_on_real_files(reference_data, path, title_rows, annotations, verdict):
    table = pd.read_csv(reference_data / path, sep="\t", skiprows=title_rows, quoting=3)
    sentence = scale_warning(from_arrays(table.iloc[:, annotations:].to_numpy().T))
    assert sentence is None if verdict is None else verdict in sentence


@pytest.mark.parametrize("step", [log2, log_cpm])
def test_taking_a_logarithm_twice_warns(step):
    logged = np.random.default_rng(0).uniform(4, 12, size=(10, 50))
    with pytest.warns(HdxrWarning, match="logged already"):
        step(from_arrays(logged))
    for unlogged in (2**logged, np.rint(logged), logged / 8):
        assert "logged already" not in " ".join(step(from_arrays(unlogged)).attrs["notes"])
