"""Sample tables and CLS files."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from hdxr import HdxrWarning, InputError
from hdxr.io.read import read
from hdxr.labelled.build import from_arrays

pytestmark = pytest.mark.filterwarnings("error")


def study(*ids):
    return from_arrays(da.zeros((len(ids), 2)), samples=ids)


TABLES = {
    "shuffled": "sample,group\nc,z\na,x\nb,y\n",
    "ids last": "group;sample\nz;c\nx;a\ny;b\n",
    "no header": "c\tz\na\tx\nb\ty\n",
    "R's write.table": '"group"\n"c" "z"\n"a" "x"\n"b" "y"\n',
    "R's write.csv": '"","name","group"\n"1","c","z"\n"2","a","x"\n"3","b","y"\n',
    "commented header": "#sample\tgroup\nc\tz\na\tx\nb\ty\n",
    "cBioPortal": "#Patient\tSample\tGroup\n#1\t1\t1\nPATIENT_ID\tSAMPLE_ID\tgroup\np\tc\tz\np\ta\tx\nq\tb\ty\n",
    "export details": "Study:,one\nBy:,me\n\nsample,group\nc,z\na,x\nb,y\n",
    "rows that end early": "sample\tgroup\tnote\nc\tz\na\tx\tlate\nb\ty\n",
    "most rows lack the last cells": "sample,group,note,more\nc,z,,\na,x,,\nb,y,,\n",
    "line break in a cell": 'sample,group,note\nc,z,"one,\ntwo"\na,x,\nb,y,\n',
    "two rows of headings": "Who,What,\nsample,group,age\nc,z,1\na,x,2\nb,y,3\n",
    "equal rows and a stranger": "sample,group\nc,z\nc,z\na,x\nb,y\nd,w\n",
}


@pytest.mark.parametrize("content", TABLES.values(), ids=TABLES)
def test_samples_are_matched_by_id(write, content):
    before = study("a", "b", "c")
    ds = read(before, samples=write(content))
    assert ds.group.values.tolist() == ["x", "y", "z"]
    assert ds.X.data is before.X.data


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["X6", "X107"], ["6", "107"]),
        (["TCGA.A.01", "X1.b"], ["TCGA-A-01", "1 b"]),
        (["01005", "01010"], [1005, 1010]),
        (["s1", "s2"], ["S1", "S2"]),
        (["01", "1"], ["01", "1"]),
        (["NA", "None"], ["NA", "None"]),
    ],
)
def test_ids_as_other_programs_spell_them(ours, theirs):
    ds = read(study(*ours), samples=pd.Series(["second", "first"], index=theirs[::-1]))
    assert ds["sample"].values.tolist() == ours
    assert ds.group.values.tolist() == ["first", "second"]


def test_an_id_that_fits_two_rows_is_left_unlabelled():
    table = pd.DataFrame({"sample": ["a-1", "a 1", "b"], "group": ["x", "y", "z"], "age": [1, 2, 3]})
    with pytest.warns(HdxrWarning, match=r"1 sample of the data is not listed.*'a\.1'"):
        ds = read(study("a.1", "b"), samples=table)
    assert ds.group.values.tolist() == ["", "z"]
    assert_array_equal(ds.age, [np.nan, 3])


def test_columns_become_numbers_only_when_nothing_is_lost(write):
    table = write("id;code;n;dose;version;drug;region\na;01;1;0,5;1.1;None;NA\nb;2;2;[Not Available];1.10;x;EU\n")
    ds = read(study("a", "b"), samples=table)
    assert ds.code.values.tolist() == ["01", "2"]
    assert ds.n.dtype == np.int64
    assert_array_equal(ds.dose, [0.5, np.nan])
    assert ds.version.values.tolist() == ["1.1", "1.10"]
    assert ds.drug.values.tolist() == ["None", "x"]
    assert ds.region.values.tolist() == ["", "EU"]
    assert any("--na-is-label" in note for note in ds.notes)
    assert read(study("a", "b"), samples=table, na_is_label=True).region.values.tolist() == ["NA", "EU"]


@pytest.mark.parametrize(
    ("cells", "message"), [(["x", "x", "X.", "y"], "look alike"), (["1", "2", "3", ">90"], "because of '>90'")]
)
def test_slips_in_a_column_are_pointed_out(write, cells, message):
    table = write("sample,group\n" + "".join(f"{name},{cell}\n" for name, cell in zip("abcd", cells, strict=True)))
    with pytest.warns(HdxrWarning, match=message):
        assert read(study(*"abcd"), samples=table).group.values.tolist() == cells


def test_rival_id_columns_need_a_choice(write):
    table = write("before,after,group\na,b,x\nb,a,y\n")
    with pytest.raises(InputError, match="--sample-column"):
        read(study("a", "b"), samples=table)
    assert read(study("a", "b"), samples=table, sample_column="after").group.values.tolist() == ["y", "x"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sample,group\np,x\nq,y\n", "no sample id matches.*'p'.*'a'"),
        ("sample,group\na,x\nb,y\na,y\n", "'a' is listed twice, with 'group' 'x' and 'y'"),
        ("sample\na\nb\n", "no other column"),
        ("3 2 1\n# x y\n0 1 1\n", "3 labels, but the data have 2"),
        ("3 2 1\n# x y\n0 1\n", "announces 3 samples"),
    ],
)
def test_faults_are_named(write, content, message):
    with pytest.raises(InputError, match=message):
        read(study("a", "b"), samples=write(content))


def test_labels_are_never_matched_by_order():
    with pytest.raises(InputError, match="never by order"):
        read(study("a", "b"), samples=pd.Series(["x", "y"]))


@pytest.mark.parametrize(("labels", "expected"), [("0 1 0", "WMW"), ("M W W", "MWW"), ("1\t2\t2", "WMM")])
def test_cls(write, labels, expected):
    assert "".join(read(study(*"abc"), samples=write(f"3 2 1\n#W M\n{labels}\n")).group.values) == expected


def test_cls_numbers_out_of_order_are_pointed_out(write):
    with pytest.warns(HdxrWarning, match="1 = M"):
        assert "".join(read(study(*"abc"), samples=write("3 2 1\n# W M\n1 0 0\n")).group.values) == "MWW"


def test_an_unnamed_last_column_shifts_nothing(write):
    with pytest.warns(HdxrWarning, match="a column has no name"):
        ds = read(study("a", "b"), samples=write("sample,group\na,x,1\nb,y,2\n"))
    assert ds.group.values.tolist() == ["x", "y"]


def test_thousands_beside_decimal_commas(write):
    ds = read(study(*"abc"), samples=write("sample;dose\na;53,5\nb;1.200\nc;2 400,5\n"))
    assert ds.dose.values.tolist() == [53.5, 1200, 2400.5]
