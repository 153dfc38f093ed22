import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hdxr
from hdxr.labelled.genome import chromosome_names

DS = hdxr.from_arrays(np.eye(4), features=list("pqrs"), gene_sets={"a": ["p", "r", "absent"], "b": ["s"], "c": []})


def members(ds):
    return {
        name: set(ds.feature.values[row])
        for name, row in zip(ds.set.values, hdxr.membership(ds).toarray(), strict=True)
    }


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda ds: ds.sortby("feature", ascending=False).sel(set=["b", "a"]), {"b": {"s"}, "a": {"p", "r"}}),
        (lambda ds: ds.sel(feature=["r", "q"]), {"a": {"r"}, "b": set(), "c": set()}),
        (lambda ds: ds.reindex(feature=["s", "new", "p"]), {"a": {"p"}, "b": {"s"}, "c": set()}),
        (
            lambda ds: (ds.where(ds.X > 0) * 2).assign_coords(feature=list("PQRS")),
            {"a": {"P", "R"}, "b": {"S"}, "c": set()},
        ),
        (
            lambda ds: xr.concat(
                [ds.isel(feature=[3]), ds.isel(feature=[0])], "feature", coords="minimal", compat="override"
            ),
            {"a": {"p"}, "b": {"s"}, "c": set()},
        ),
    ],
)
def test_membership_follows_xarray(change, expected):
    assert members(change(DS)) == expected


def test_lost_membership_is_an_error():
    with pytest.raises(hdxr.InputError, match="feature_key"):
        hdxr.membership(DS.drop_vars("feature_key"))


def test_a_series_is_matched_by_id():
    frame = pd.DataFrame(np.eye(3), index=["x", "y", "z"])
    assert hdxr.from_arrays(frame, group=pd.Series({"z": "c", "x": "a", "y": None})).group.values.tolist() == [
        "a",
        "",
        "c",
    ]
    with pytest.raises(hdxr.InputError, match="does not name each sample"):
        hdxr.from_arrays(frame, group=pd.Series({"z": "c", "x": "a", "w": "b"}))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(3), {}, "samples in rows"),
        ([["a", "b"]], {}, "numbers only"),
        (np.ones((2, 3)), {"group": list("abc")}, "transpose"),
        (np.ones((2, 2)), {"features": ["a", "a"]}, "repeats 'a'"),
    ],
)
def test_bad_arrays(x, options, message):
    with pytest.raises(hdxr.InputError, match=message):
        hdxr.from_arrays(x, **options)


def test_chromosomes_have_one_spelling():
    assert chromosome_names(["chr1", 1.0, "01", "23", "chrx", 24, "chrM", None]).tolist() == [
        "1",
        "1",
        "1",
        "X",
        "X",
        "Y",
        "MT",
        "",
    ]


def test_the_bundled_study_is_the_papers(leukemia):
    sizes = hdxr.membership(leukemia).sum(axis=1)
    assert (leukemia.X.shape, (leukemia.subtype == "NEG").sum()) == ((79, 2391), 42)
    assert ((sizes >= 20).sum(), sizes[sizes >= 20].sum()) == (2458, 330_940)
    assert sum(file.stat().st_size for file in hdxr.datasets.leukemia_files().iterdir()) < 3e6
