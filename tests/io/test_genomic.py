"""SEG, BED and cytoband files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hdxr import HdxrWarning, InputError
from hdxr.io.formats.intervals import read_bed, read_cytobands
from hdxr.io.read import read

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\n"
ROWS = (
    "01\t23\t1\t10\t5\t0.3\n01\t2\t1\t12\t5\t1\n02\tchr2\t1\t2e+01\t5\t2\n01\t2\t13\t20\t5\t-1\n"
    "02\tchrX\t6\t10\t5\t0.7\n03\t2\t1\t10\t5\t3\n03\t2\t11\t20\t5\tNA\n03\t2\t41\t50\t5\t9\n"
)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (HEADER + ROWS, "segments.txt"),
        ("#track type=seg\nSample\tChromosome\tStart\tEnd\tNum_Probes\tSegment_Mean\n" + ROWS, "gdc.tsv"),
        ("who\twhere\tfrom\tto\tn\tratio\n" + ROWS, "other.seg"),
        (ROWS, "bare.seg"),
    ],
)
def test_segments_are_laid_onto_bins(write, content, name):
    ds = read(write(content, name), bin_size=10)
    assert ds["sample"].values.tolist() == ["01", "02", "03"]
    assert ds.feature.values.tolist() == ["2:1-10", "2:11-20", "X:1-10"]
    assert ds.chromosome.values.tolist() == ["2", "2", "X"]
    assert ds.position.values.tolist() == [5, 15, 5]
    assert (ds.bin_start.values.tolist(), ds.bin_end.values.tolist()) == ([1, 11, 1], [10, 20, 10])
    assert_allclose(ds.X, [[1, (2 - 8) / 10, 0.3], [2, 2, 0.7], [3, np.nan, np.nan]])
    assert any("Dropped 1 bin " in note for note in ds.notes)


def test_overlapping_rows_are_averaged_by_length(write):
    with pytest.warns(HdxrWarning, match="overlap"):
        ds = read(write(HEADER + "a\t1\t1\t10\t1\t0\na\t1\t6\t10\t1\t3\n"), bin_size=10)
    assert ds.X.item() == pytest.approx(15 / 15)


def test_a_matrix_with_a_start_and_end_is_not_a_seg_file(write):
    assert read(write("id\tchrom\tstart\tend\ta\tb\np\t1\t1\t9\t0.5\t1\n")).sizes == {"sample": 2, "feature": 1}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a\t1\t9\t2\t1\t0", "line 2: .*before its start"),
        ("a\t1\t1\t150.000\t1\t0", "line 2: '150.000' is not a position"),
        ("a\t1\t1\t9\t1\tgain", "line 2: the segment mean 'gain'"),
        ("a\t1\t1\t90000000000\t1\t0", "--bin-size"),
    ],
)
def test_seg_faults(write, row, message):
    with pytest.raises(InputError, match=message):
        read(write(HEADER + row), bin_size=10)


@pytest.mark.parametrize(
    "content",
    [
        "chr1\t0\t10\tfirst\t0\t+\nchrx\t99\t100\n",
        "browser position chr1\ntrack name=mine\n# note\n1 0 10 first\nX 99 1e+02 .\n",
        "name,chrom,start,end\nfirst,1,0,10\n,chrX,99,100\n",
    ],
)
def test_bed_becomes_one_based_and_closed(write, content):
    expected = {"chromosome": ["1", "X"], "start": [1, 100], "end": [10, 100], "name": ["first", ""]}
    assert read_bed(write(content)).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\t0\t5\n1\t9\t2\n", "line 2: .*before its start"),
        ("1\t0\t5\n1\tx\t9\n", "line 2: 'x'"),
        ("a b", "no regions"),
    ],
)
def test_bed_faults(write, content, message):
    with pytest.raises(InputError, match=message):
        read_bed(write(content))


def test_cytobands(write):
    bands = read_cytobands(write("#chrom\tchromStart\tchromEnd\tname\tgieStain\nchr1\t0\t23\tp36.33\tgneg\n"))
    assert bands.to_dict("list") == {"chromosome": ["1"], "start": [1], "end": [23], "band": ["p36.33"]}
    with pytest.raises(InputError, match="names no band"):
        read_cytobands(write("chr1\t0\t23\n"))
