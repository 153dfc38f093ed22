"""Which way a table lies, and which of its columns are not measurements."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from hdxr import HdxrWarning, InputError
from hdxr.io.read import read
from hdxr.io.store.datasets import open_dataset, save
from hdxr.labelled.membership import membership

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = "id,a,b\nx,1,2\ny,3,4\n"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"samples": {"b": 1, "a": 2}}, [[1, 3], [2, 4]]),
        ({"samples": {"y": 1, "x": 2}}, [[1, 2], [3, 4]]),
        ({"gene_sets": {"s": ["a", "b"]}}, [[1, 2], [3, 4]]),
        ({"orientation": "features-in-rows"}, [[1, 3], [2, 4]]),
        ({"orientation": "samples-in-rows"}, [[1, 2], [3, 4]]),
    ],
)
def test_orientation(write, options, expected):
    assert_array_equal(read(write(SQUARE), **options).X, expected)


def test_numbered_rows_and_columns_need_the_flag(write):
    with pytest.raises(InputError, match="--orientation"):
        read(write("id,1,2\n1,5,6\n2,7,8\n"), samples={"1": "a", "2": "b"})


def test_a_corner_called_sample_can_stand_above_genes(write):
    ds = read(write("sample\tTCGA-AA-01\tTCGA-BB-01\nTP53\t1\t2\n"))
    assert ds.feature.values.tolist() == ["TP53"]


def test_annotations_never_become_samples(write):
    ds = read(
        write(
            "# Program:featureCounts\nGeneid\tChr\tStart\tEnd\tStrand\tLength\t/run/a.bam\t/run/b.sorted.bam\n"
            "G1\tchr23;chr23\t101;301\t200;401\t+;+\t201\t5\t6\nG2\tchr1\t11\t21\t-\t11\t0\t0\n"
        ),
        samples={"b": "ko", "a": "wt"},
    )
    assert ds.group.values.tolist() == ["wt", "ko"]
    assert ds.chromosome.values.tolist() == ["X", "1"]
    assert ds.position.values.tolist() == [251, 16]
    assert ds.Length.values.tolist() == [201, 11]


def test_an_unknown_numeric_annotation(write):
    path = write("gene,score,note,a,b,c,d\nx,0.5,up,1,2,3,4\n")
    assert read(path, samples=dict.fromkeys("abcd", "g")).score.values.tolist() == [0.5]
    assert read(path, annotation_columns=["score"]).sizes["sample"] == 4
    with pytest.warns(HdxrWarning, match="took 'score' for annotations"):
        read(path)


def test_a_listed_sample_is_a_sample_whatever_its_name(write):
    ds = read(write("gene,start,end\nx,1,2\n"), samples={"start": "early", "end": "late"})
    assert_array_equal(ds.X, [[1], [2]])


def test_a_sample_of_mostly_words_does_not_vanish(write):
    path = write("gene,a,b,c\nx,1,<LOD,3\ny,4,<LOD,6\n")
    with pytest.warns(HdxrWarning, match="'b' hold mostly text"):
        read(path)
    with pytest.raises(InputError, match="line 2: '<LOD' in column 'b'"):
        read(path, samples=dict.fromkeys("abc", "g"))


def test_samples_in_rows_carry_their_annotations(write):
    ds = read(write("sample,group,site,age,t0,t10\n007,0,None,50,1,2\n008,1,Bern,NA,3,4\n"))
    assert ds["sample"].values.tolist() == ["007", "008"]
    assert ds.group.values.tolist() == [0, 1]
    assert ds.site.values.tolist() == ["None", "Bern"]
    assert_array_equal(ds.age, [50, np.nan])
    assert_array_equal(ds.X, [[1, 2], [3, 4]])


def test_a_row_of_groups_under_the_header(write):
    ds = read(write("gene,a,b\ngroup,wt,ko\nx,1,2\ny,3,4\n"))
    assert ds.group.values.tolist() == ["wt", "ko"]
    assert ds.feature.values.tolist() == ["x", "y"]


def test_features_without_ids_are_named_by_place(write):
    ds = read(write("chrom,pos,a,b\nchr2,1e+05,1,2\nchr1,7,3,4\n"))
    assert ds.feature.values.tolist() == ["chr2:1e+05", "chr1:7"]
    assert ds.position.values.tolist() == [100_000, 7]


def test_repeated_features(write):
    path = write("gene,a\nx,1\ny,2\nx,3\n")
    kept = read(path, gene_sets={"s": ["x"]})
    assert kept.feature.values.tolist() == ["x", "y", "x#2"]
    assert membership(kept).toarray().tolist() == [[True, False, True]]
    assert_array_equal(read(path, duplicates="first").X, [[1, 2]])
    with pytest.raises(InputError, match=r"repeats an earlier id \('x'\)"):
        read(path, duplicates="error")


def test_symbols_that_excel_made_dates(write):
    with pytest.warns(HdxrWarning, match=r"2 feature ids.*dates \('2-Sep', '1-Mar'\)"):
        read(write("gene,a\nTP53,1\n2-Sep,2\n1-Mar,3\n"))


def test_awkward_column_names_survive_a_save(write, tmp_path):
    table = write("sample,X,position,mg/l,note,note\na,1,left,3,p,q\nb,2,right,4,r,s\n", "samples.csv")
    save(read(write("gene,description,note,a,b\nx,d,n,1,2\n"), samples=table), tmp_path / "study.zarr")
    assert set(open_dataset(tmp_path / "study.zarr").coords) == {
        *("sample", "sample_X", "sample_position", "mg_l", "sample_note", "sample_note_2"),
        *("feature", "feature_description", "note"),
    }


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": [1, 2], "b": [3, None]}, index=["x", "y"]),
        pd.DataFrame({"gene": ["x", "y"], "a": [1, 2], "b": ["3", "NA"]}),
        pd.DataFrame({"gene": ["-", "x", "y"], "a": [0, 1, 2], "b": [0, 3, None]}).iloc[1:],
        pd.DataFrame({"gene": ["y", "-", "x"], "a": [2, 0, 1], "b": [None, 0, 3]}).iloc[[2, 0]],
        pd.DataFrame({"x": [1, 3], "y": pd.array([2, None], dtype="Int64")}, index=["a", "b"]),
        pd.DataFrame({"sample": ["a", "b"], "x": [1, 3], "y": [2, None]}),
    ],
)
def test_data_frames(frame):
    ds = read(frame, samples={"b": "ko", "a": "wt"})
    assert (ds.group.values.tolist(), ds.feature.values.tolist()) == (["wt", "ko"], ["x", "y"])
    assert_array_equal(ds.X, [[1, 2], [3, np.nan]])


def test_a_very_wide_table_with_labels_at_both_ends(write):
    x = np.arange(3 * 5000).reshape(3, 5000)
    frame = pd.DataFrame(x, index=pd.Index(list("abc"), name="sample")).add_prefix("p").assign(group=list("uvv"))
    ds = read(write(frame.to_csv()))
    assert ds.group.values.tolist() == list("uvv")
    assert_array_equal(ds.X, x)


def test_a_numeric_code_among_measurements_is_pointed_out(write):
    path = write("patient,ER,p,q,r,s\n" + "".join(f"n{i},{i % 2},0.5,1.5,2.5,3.5\n" for i in range(8)))
    with pytest.warns(HdxrWarning, match="'ER' holds whole numbers.*--annotation-columns"):
        read(path)
    assert read(path, annotation_columns=["ER"]).ER.values.tolist() == [0, 1] * 4


def test_counts_in_the_first_column_are_not_taken_for_ids_unseen(write):
    assert_array_equal(read(write("g1,g2,class\n1,2,a\n4,5,b\n")).X, [[1, 2], [4, 5]])
    with pytest.warns(HdxrWarning, match="numbers in column 'A' for ids"):
        read(write("A,B\n10,2\n4,5\n"), orientation="features-in-rows")
