"""Each parser gives back what was written, and meets a damaged file with nothing but InputError."""

import csv
import gzip
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from hdxr import InputError
from hdxr.io.formats.intervals import read_bed, read_cytobands
from hdxr.io.read import read
from hdxr.labelled.build import from_arrays
from hdxr.labelled.membership import membership

pytestmark = pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")

numbers = st.just(0.0) | st.floats(1e-20, 1e20) | st.floats(-1e20, -1e-20)
matrices = arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=numbers)
names = st.text("ab01 ,;'\"é-/", max_size=5).map("q{}z".format)


def ids(count):
    return st.lists(names, min_size=count, max_size=count, unique=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("properties")

    def save(rows, name="data.txt", delimiter="\t", encoding="utf-8"):
        if not isinstance(rows, bytes):
            text = io.StringIO()
            csv.writer(text, delimiter=delimiter).writerows(rows)
            rows = text.getvalue().encode(encoding)
        (folder / name).write_bytes(rows)
        return folder / name

    return save


@given(matrices, st.data(), st.sampled_from("\t,;"), st.sampled_from(["utf-8", "utf-16", "cp1252"]), st.booleans())
def test_tables(saved, x, data, delimiter, encoding, transposed):
    down, across = data.draw(ids(len(x))), data.draw(ids(x.shape[1]))
    rows = [["id", *across], *([name, *row] for name, row in zip(down, x.tolist(), strict=True))]
    orientation = "features-in-rows" if transposed else "samples-in-rows"
    ds = read(saved(rows, delimiter=delimiter, encoding=encoding), orientation=orientation)
    found = ds.X.T if transposed else ds.X
    assert [found[dim].values.tolist() for dim in found.dims] == [down, across]
    np.testing.assert_allclose(found, x, rtol=5e-16)


@given(matrices, st.data(), st.booleans())
def test_gct_and_series_matrix(saved, x, data, is_gct):
    features, samples, labels = (data.draw(ids(count)) for count in (len(x), x.shape[1], x.shape[1]))
    header, body = ["id", *samples], [[name, *row] for name, row in zip(features, x.tolist(), strict=True)]
    if is_gct:
        rows = [["#1.3"], [*x.shape, 0, 1], header, ["kind", *labels], *body]
    else:
        kinds = ["!Sample_characteristics_ch1", *(f"kind: {label}" for label in labels)]
        rows = [kinds, ["!series_matrix_table_begin"], header, *body, ["!series_matrix_table_end"]]
    ds = read(saved(rows))
    assert [ds[name].values.tolist() for name in ("feature", "sample", "kind")] == [features, samples, labels]
    np.testing.assert_allclose(ds.X, x.T, rtol=5e-16)


@given(st.dictionaries(names, names, min_size=2), st.sampled_from("\t,;"))
def test_sample_tables(saved, groups, delimiter):
    ds = from_arrays(np.zeros((len(groups), 1)), samples=sorted(groups))
    ds = read(ds, samples=saved([("sample", "group"), *groups.items()], delimiter=delimiter))
    assert dict(zip(ds["sample"].values, ds.group.values, strict=True)) == groups


@given(st.lists(st.sampled_from(["wt", "ko", "het"]), min_size=1))
def test_cls(saved, labels):
    classes = sorted(set(labels))
    rows = [[len(labels), len(classes), 1], ["#", *classes], map(classes.index, labels)]
    ds = read(from_arrays(np.zeros((len(labels), 1))), samples=saved(rows, delimiter=" "))
    assert ds.group.values.tolist() == labels


@given(
    st.dictionaries(names, st.sets(names, min_size=1, max_size=4), min_size=1, max_size=4),
    st.sampled_from(["gmt", "gmx", "tsv"]),
)
def test_gene_sets(saved, sets, kind):
    rows = [[name, "na", *sorted(genes)] for name, genes in sets.items()]
    if kind == "gmx":
        rows = [[row[i] if i < len(row) else "" for row in rows] for i in range(6)]
    elif kind == "tsv":
        rows = [("set", "gene"), *((name, gene) for name, genes in sets.items() for gene in sorted(genes))]
    genes = sorted(set().union(*sets.values()))
    ds = read(from_arrays(np.zeros((1, len(genes))), features=genes), gene_sets=saved(rows, f"sets.{kind}"))
    found = [set(ds.feature.values[row]) for row in membership(ds).toarray()]
    assert dict(zip(ds["set"].values, found, strict=True)) == sets


spans = st.lists(st.tuples(st.integers(1, 40), st.integers(0, 20), st.integers(-9, 9)), min_size=1, max_size=6)


@given(spans, st.integers(1, 9))
def test_seg_bins_equal_a_count_base_by_base(saved, spans, size):
    on_bin = {}
    for start, length, value in spans:
        for base in range(start, start + length + 1):
            on_bin.setdefault((base - 1) // size * size + 1, []).append(value)
    rows = [("a", 1, start, start + length, value) for start, length, value in spans]
    ds = read(saved([("ID", "chrom", "start", "end", "seg.mean"), *rows]), bin_size=size)
    assert ds.bin_start.values.tolist() == sorted(on_bin)
    np.testing.assert_allclose(ds.X[0], [np.mean(on_bin[start]) for start in sorted(on_bin)], atol=1e-12)


@given(spans, names)
def test_bed(saved, spans, name):
    regions = read_bed(saved([("chr1", start - 1, start + length, name) for start, length, _ in spans]))
    assert regions.to_numpy().tolist() == [["1", start, start + length, name] for start, length, _ in spans]


STUDY = from_arrays(np.eye(2), samples=["a", "b"], features=["x", "y"])
SOUND = {
    "table.tsv": (read, b"gene\tchr\tpos\ta\tb\nx\t1\t5\t1.5\t2\ny\t2\t6\tNA\t4\n"),
    "rows.csv": (read, b'sample,group,x,y\n"a",p,1,2.5\n"b",q,3,4\n'),
    "table.gz": (read, gzip.compress(b"gene;a;b\nx;1,5;2\n", mtime=0)),
    "a.gct": (read, b"#1.3\n2\t2\t1\t1\nid\tn\ta\tb\nk\t\tp\tq\nx\tm\t1\t2\ny\tm\t3\t4\n"),
    "geo.txt": (
        read,
        b"!Sample_geo_accession\ta\tb\n!Sample_characteristics\tk: 1\tk: 2\n!series_matrix_table_begin\n"
        b"ID_REF\ta\tb\nx\t1\t2\n!series_matrix_table_end\n",
    ),
    "a.seg": (read, b"ID\tchrom\tstart\tend\tseg.mean\na\t1\t1\t90\t0.5\nb\t1\t5\t80\t1\n"),
    "samples.csv": (lambda path: read(STUDY, samples=path), b"sample,group,age\na,p,1\nb,q,2\n"),
    "a.cls": (lambda path: read(STUDY, samples=path), b"2 2 1\n# p q\n0 1\n"),
    "a.gmt": (lambda path: read(STUDY, gene_sets=path), b"s\tna\tx\ty\nt\tna\tx\n"),
    "a.gmx": (lambda path: read(STUDY, gene_sets=path), b"s\tt\nna\tna\nx\ty\ny\t\n"),
    "pairs.csv": (lambda path: read(STUDY, gene_sets=path), b"source,target\ns,x\ns,y\n"),
    "map.tsv": (
        lambda path: read(STUDY, gene_sets={"s": ["1"]}, feature_map=path),
        b"id\tn\tsymbol\nx\t1\tA\ny\t2\tB\n",
    ),
    "a.bed": (read_bed, b"chr1\t0\t5\tn\nchr2\t3\t9\tm\n"),
    "bands.txt": (read_cytobands, b"#chrom\tstart\tend\tname\nchr1\t0\t5\tp1\n"),
}
INSERTS = [b"", *(bytes([byte]) for byte in b'\t\n\r ,;"#-.09eX\0\xff'), b"NA", b"inf", b"1e999", "²".encode()]
edits = st.lists(st.tuples(st.integers(0, 200), st.integers(0, 8), st.sampled_from(INSERTS)), min_size=1, max_size=4)


@pytest.mark.parametrize("name", SOUND)
@settings(max_examples=60)
@given(edits=edits)
def test_damaged_files_raise_only_input_errors(saved, name, edits):
    reader, content = SOUND[name]
    for place, n_deleted, inserted in edits:
        place %= len(content) + 1
        content = content[:place] + inserted + content[place + n_deleted :]
    with suppress(InputError):
        assert reader(saved(content, name)) is not None
