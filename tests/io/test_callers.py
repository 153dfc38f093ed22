"""Segment tables as the callers write them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hdxr
from hdxr import HdxrWarning, InputError

PLACES = {"a": ["s1", "s1", "s2", "s2"], "b": [1, 2, 1, 2], "c": [1] * 4, "d": [10] * 4}
RATIOS, MAJOR, MINOR, TOTAL = [0.5, -0.1, 0.0, -0.6], [3, 1, 1, 1], [0, 1, 1, 0], [3, 2, 2, 1]
CALLERS = {
    "DNAcopy": ("ID chrom loc.start loc.end", {"num.mark": [5] * 4, "seg.mean": RATIOS}),
    "FACETS": ("ID chrom start end", {"cnlr.median": RATIOS, "tcn.em": TOTAL, "lcn.em": MINOR}),
    "ASCAT": ("sample chr startpos endpos", {"nMajor": MAJOR, "nMinor": MINOR}),
    "GDC": ("GDC_Aliquot Chromosome Start End", {"Copy_Number": TOTAL, "Minor_Copy_Number": MINOR}),
    "Sequenza": ("sample chromosome start.pos end.pos", {"depth.ratio": [1.4, 1, 1, 0.5], "CNt": TOTAL, "B": MINOR}),
}


def table(caller):
    names, values = CALLERS[caller]
    return pd.DataFrame({**dict(zip(names.split(), PLACES.values(), strict=True)), **values})


def read(write, frame, name="data.txt", **options):
    return hdxr.read(write(frame.to_csv(sep="\t", index=False), name), bin_size=10, **options)


@pytest.mark.parametrize("caller", CALLERS)
def test_the_log_ratio_or_the_total_is_read(write, caller):
    ds, logged = read(write, table(caller)), RATIOS in CALLERS[caller][1].values()
    assert ds.X.values.ravel().tolist() == (RATIOS if logged else TOTAL)
    assert ds.attrs["copy_number_scale"] == ("log ratios" if logged else "copies")


def test_an_unknown_value_is_asked_for(write):
    frame = table("ASCAT").rename(columns={"nMajor": "x", "nMinor": "y"})
    with pytest.raises(InputError, match=r"5: 'x', 6: 'y'.*--column value=NAME"):
        read(write, frame)
    assert read(write, frame, columns={"value": "x+y"}).X.values.ravel().tolist() == TOTAL
    with pytest.raises(InputError, match="no column is the value"):
        read(write, table("ASCAT").drop(columns="nMajor"))


UNKNOWN = st.dictionaries(
    st.sampled_from(["foo", "score2", "Call", "purity"]),
    st.sampled_from([[0.3, 0.1, -0.2, 0.9], [7, 7, 8, 8], ["u", "u", "w", "w"], ["NA"] * 4, ["G1", "G2", "G9", "G3"]]),
)


def rearranged(data, frame):
    extra = {name: np.resize(cells, len(frame)) for name, cells in data.draw(UNKNOWN).items()}
    return frame.assign(**extra)[data.draw(st.permutations([*frame, *extra]))]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.data(), st.sampled_from(list(CALLERS)), st.sampled_from(["x.seg", "x.tsv"]))
def test_reordered_or_added_columns_never_give_other_segments(tmp_path_factory, data, caller, name):
    path = tmp_path_factory.mktemp("segments") / name
    found = []
    for frame in (table(caller), rearranged(data, table(caller))):
        frame.to_csv(path, sep="\t", index=False)
        found.append(hdxr.read(path, bin_size=10))
    xr.testing.assert_equal(*found)


SETS, GENES = ["GO:0000001"] * 2 + ["GO:0000002"] * 3, ["G1", "G2", "G2", "G3", "G4"]
SET_TABLES = [
    {"Gene stable ID": [f"E{gene}" for gene in GENES], "Gene name": GENES, "GO term accession": SETS},
    {"source": SETS, "target": GENES, "weight": [1, -1, 1, 1, 1]},
    {"pathway": ["P", "P", "Q", "Q", "Q"], "hgnc": GENES},
    {"Category": ["P", "P", "Q", "Q", "Q"], "Gene": GENES},
    {"Category": ["P", "P", "Q", "Q", "Q"], "Who": GENES},
]


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.data(), st.sampled_from(SET_TABLES))
def test_reordered_or_added_columns_give_the_same_sets_or_a_refusal(tmp_path_factory, data, columns):
    path, ds = tmp_path_factory.mktemp("sets") / "sets.tsv", hdxr.from_arrays(np.eye(4), features=sorted(set(GENES)))
    rearranged(data, pd.DataFrame(columns)).to_csv(path, sep="\t", index=False)
    try:
        found = hdxr.add_gene_sets(ds, path)
    except InputError as error:
        assert "--column" in str(error) or "--set-layout" in str(error)
    else:
        assert found.set.values.tolist() in (["P", "Q"], ["GO:0000001", "GO:0000002"])
        assert hdxr.membership(found).toarray().tolist() == [[1, 1, 0, 0], [0, 1, 1, 1]]


def test_one_file_for_each_sample(write, tmp_path):
    for name, value in (("t1", 0.5), ("t2", -0.5)):
        write(f"chromosome\tstart\tend\tgene\tlog2\nchr1\t10\t20\tA\t{value}\n", f"{name}.cns")
        gatk = f"@HD\tVN:1.6\n@RG\tID:G\tSM:{name}x\nCONTIG\tSTART\tEND\tMEAN_LOG2_COPY_RATIO\n1\t11\t20\t{value}\n"
        write(gatk, f"{name}.called.seg")
    cnvkit, gatk = hdxr.read(tmp_path, bin_size=10), hdxr.read(tmp_path / "*.seg", bin_size=10)
    assert cnvkit.X.to_pandas().to_dict() == {"1:11-20": {"t1": 0.5, "t2": -0.5}}
    assert gatk.X.to_pandas().to_dict() == {"1:11-20": {"t1x": 0.5, "t2x": -0.5}}


def test_half_positions_and_no_header(write):
    rows = "".join(f"s{s}\t{c}\t0.5\t10.5\t3\t{s - c}.5\n" for s in (1, 2) for c in (1, 2))
    assert hdxr.read(write(rows), bin_size=10).X.values.tolist() == [[0.5, -1.5], [1.5, 0.5]]


def test_gaps_can_mean_neutral(write):
    rows = [
        (f"s{s}", c, 1, 10 if c == 2 else 5, 0.6 - c / 2 + 0.3 * (c == 1))
        for s in range(12)
        for c in (1, 2)
        if s < 6 or c == 2
    ]
    frame = pd.DataFrame(rows, columns=["ID", "chrom", "start", "end", "seg.mean"])
    groups = {f"s{s}": "ab"[s // 6] for s in range(12)}
    with pytest.warns(HdxrWarning, match="only the altered"):
        ds = read(write, frame, samples=groups)
    with pytest.warns(HdxrWarning, match="Coverage depends on the group"):
        hdxr.loci(ds, resamples=99)
    np.testing.assert_allclose(read(write, frame, gaps="neutral").X[[0, -1]], [[0.2, -0.4], [0, -0.4]])


@pytest.mark.parametrize(
    ("listed", "options", "expected"),
    [
        ([22, 23, 24], {}, ["22", "X", "Y"]),
        ([23, 24, 38], {}, ["23", "24", "38"]),
        ([22, 23, 24], {"sex_numbers": False}, ["22", "23", "24"]),
    ],
)
def test_23_and_24_are_sex_chromosomes_unless_the_species_has_more(write, listed, options, expected):
    segments = pd.DataFrame({"ID": "s", "chrom": listed, "start": 1, "end": 10, "seg.mean": -0.1})
    matrix = pd.DataFrame({"probe": list("pqr"), "chrom": listed, "position": 5, "s1": 0.1, "s2": 0.2})
    for ds in (read(write, segments, **options), read(write, matrix, **options)):
        assert ds.chromosome.values.tolist() == expected
        assert hdxr.add_regions(ds.isel(feature=[1]), "chromosome").set.item() == expected[1]
