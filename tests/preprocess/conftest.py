import pandas as pd
import pytest

from hdxr.labelled.build import from_arrays

LAYOUTS = {
    "in memory": lambda ds: ds,
    "transposed": lambda ds: ds.transpose("feature", "sample", ...),
    "lazy": lambda ds: ds.assign(X=ds.X.variable.chunk({"sample": 3, "feature": max(2, ds.sizes["feature"] // 3)})),
    "lazy, transposed": lambda ds: ds.assign(X=ds.X.variable.T.chunk({"feature": max(2, ds.sizes["feature"] // 4)})),
}


@pytest.fixture(params=LAYOUTS)
def apply(request, monkeypatch):
    """Run a step on one layout of a dataset, check what every step promises, and return samples x features."""
    monkeypatch.setattr("hdxr.preprocess.blocks._BLOCK_VALUES", 2000)  # Small data then take several blocks.

    def run(step, ds, *arguments, **options):
        given = LAYOUTS[request.param](ds)
        before = given.copy(deep=True)
        result = step(given, *arguments, **options)
        assert given.identical(before)
        assert result.X.dims == given.X.dims
        assert (result.X.chunks is None) == (given.X.chunks is None)
        assert len(result.attrs["notes"]) > len(given.attrs.get("notes", []))
        computed = result.compute()
        assert (computed.X.dtype, computed.X.shape) == (result.X.dtype, result.X.shape)
        return computed.transpose("sample", "feature", ...)

    return run


@pytest.fixture(scope="session")
def leukemia(reference_data):
    x = pd.read_csv(reference_data / "leukemia" / "expression.tsv.gz", sep="\t", index_col=0).T
    samples = pd.read_csv(reference_data / "leukemia" / "samples.tsv", sep="\t", dtype=str).set_index("sample")
    return from_arrays(x, annotations={name: samples[name] for name in ("lineage", "subtype")})
