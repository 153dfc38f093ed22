import numpy as np
import pandas as pd
import pytest

from hdxr.errors import InputError
from hdxr.labelled.build import from_arrays
from hdxr.labelled.membership import membership
from hdxr.preprocess import collapse_probes


@pytest.fixture
def ds():
    x = np.array([[1, 9, 0, 7, 9, 5, np.nan], [2, 9, 4, 7, 9, 5, np.nan], [6, 9, np.nan, 7, 9, 8, np.nan]])
    sets = {"first": ["p0"], "ambiguous": ["p4"], "both": ["p2", "p3", "p5"]}
    ds = from_arrays(
        x, features=[f"p{j}" for j in range(7)], gene_sets=sets, chromosome=[1, 1, 2, 1, 1, 2, 2], position=range(7)
    )
    symbols = ["A", "", "B", "A /// A", "A /// B", "B", "B"]
    return ds.assign_coords(symbol=("feature", symbols), description=("set", ["one", "two", "three"]))


@pytest.mark.parametrize(("method", "probes"), [("max_mean", ["p3", "p5"]), ("max_variance", ["p0", "p2"])])
def test_one_probe_stands_for_each_gene(apply, ds, method, probes):
    genes = apply(collapse_probes, ds, method=method)
    assert genes.feature.values.tolist() == genes.symbol.values.tolist() == ["A", "B"]
    assert genes.probe.values.tolist() == probes
    np.testing.assert_array_equal(genes.X, ds.X.sel(feature=probes))
    np.testing.assert_array_equal(genes.position, ds.position.sel(feature=probes))
    assert "1 probe with no gene and 1 with several" in genes.attrs["notes"][-1]


def test_means_keep_the_annotations_that_probes_share(apply, ds):
    genes = apply(collapse_probes, ds, method="mean")
    assert genes.X.values.tolist() == [[4, 2.5], [4.5, 4.5], [6.5, 8]]
    assert genes.chromosome.values.tolist() == ["1", "2"]
    assert "position" not in genes.coords


def test_means_agree_with_pandas(apply):
    rng = np.random.default_rng(0)
    x, entrez = rng.normal(size=(12, 1500)), rng.integers(600, size=1500)
    x[rng.random(x.shape) < 0.2] = np.nan
    genes = apply(collapse_probes, from_arrays(x).assign_coords(entrez=("feature", entrez)), by="entrez", method="mean")
    expected = pd.DataFrame(x.T).groupby(entrez.astype(str)).mean()
    np.testing.assert_allclose(genes.X.T, expected.loc[genes.feature.values])
    assert genes.sizes["feature"] == len(expected)


@pytest.mark.parametrize("method", ["max_mean", "mean"])
def test_sets_follow_their_probes_after_a_reordering(apply, ds, method):
    backwards = slice(None, None, -1)
    genes = apply(collapse_probes, ds.isel(feature=backwards, set=backwards), method=method).sortby("feature")
    assert genes.set.values.tolist() == ["both", "ambiguous", "first"]
    assert genes.description.values.tolist() == ["three", "two", "one"]
    assert membership(genes).toarray().tolist() == [[True, True], [False, False], [True, False]]


def test_bad_input(ds):
    with pytest.raises(InputError, match=r"no annotation 'gene'.*feature_map.*'symbol'"):
        collapse_probes(ds, by="gene")
    with pytest.raises(InputError, match="max_variance"):
        collapse_probes(ds, method="median")
    with pytest.raises(InputError, match="No feature has exactly one symbol"):
        collapse_probes(ds.isel(feature=[1, 4]))
