"""Gene-set files, feature maps, and the matching of members to features."""

import numpy as np
import pandas as pd
import pytest

from hdxr import HdxrWarning, InputError
from hdxr.io.gene_sets import add_gene_sets
from hdxr.io.read import read
from hdxr.labelled.build import from_arrays
from hdxr.labelled.membership import membership

pytestmark = pytest.mark.filterwarnings("error")

SETS = {"one": ["A", "B"], "two": ["B", "C", "D"]}


def study(*features):
    return from_arrays(np.zeros((2, len(features))), features=features)


def members(ds):
    rows = membership(ds).toarray()
    return {name: ds.feature.values[row].tolist() for name, row in zip(ds["set"].values, rows, strict=True)}


FILES = {
    "a.gmt": "one\tfirst\tB\tA\tA\ntwo\t\tB\tC\tD\tZ\n",
    "padded.gmt": '# comment\n"one"\tna\t A\tB \t\r\n\r\ntwo\tna\tB\tC\tD\r\n',
    "gmt.txt": "one\tthe first\tA\tB\ntwo\tthe second\tB\tC\tD\n",
    "a.gmx": "one\ttwo\nfirst\tsecond\nA\tB\nB\tC\n\tD\n",
    "blank.gmx": "one\ttwo\n\t\nA\tB\nB\tC\n\tD\n",
    "gmx.txt": "one\ttwo\nna\tna\nA\tB\nB\tC\n\tD\n",
    "pairs.tsv": "one\tA\none\tB\ntwo\tB\ntwo\tC\ntwo\tD\n",
    "swapped.tsv": "A\tone\nB\tone\nB\ttwo\nC\ttwo\nD\ttwo\n",
    "columns.csv": "one,two\nA,B\nB,C\n,D\n",
    "undescribed.txt": "one\tA\tB\ntwo\tB\tC\tD\n",
    "lists.tsv": "pathway\tgenes\none\tA, B\ntwo\tB;C;D\n",
    "described lists.tsv": "one\tthe first\tA,B\ntwo\tthe second\tB,C,D\n",
    "msigdb.json": '{"one": {"pmid": "1", "geneSymbols": ["A", "B"]},\n"two": ["B", "C", "D"]}',
    "reversed.csv": "gene,pathway\nA,one\nB,one\nB,two\nC,two\nD,two\n",
    "decoupler.csv": ",source,target,weight\n0,one,A,1\n1,one,B,-1\n2,two,B,1\n3,two,C,1\n4,two,D,1\n",
}


@pytest.mark.parametrize("name", FILES)
def test_files(write, name):
    assert members(add_gene_sets(study(*"ABCDE"), write(FILES[name], name))) == SETS


def test_several_collections_of_any_kind(write):
    frame = pd.DataFrame({"source": ["two"] * 3, "target": list("BCD")})
    with pytest.warns(HdxrWarning, match="0 of the 1 genes"):  # the other collections do not hide it
        ds = add_gene_sets(study(*"ABCD"), [write("A\nB\n", "one.grp"), frame, {"none": ["Z"], "one": ["B", "A"]}])
    assert members(ds) == {**SETS, "none": []}


def test_namesakes_are_kept_apart(write):
    with pytest.warns(HdxrWarning, match="earlier set's name"):
        ds = add_gene_sets(study(*"AB"), write("s\tfirst\tA\ns\tsecond\tB\n", "a.gmt"))
    assert members(ds) == {"s": ["A"], "s#2": ["B"]}
    assert ds.description.values.tolist() == ["first", "second"]


def test_a_gmt_without_descriptions_is_pointed_out(write):
    with pytest.warns(HdxrWarning, match="descriptions look like genes"):
        add_gene_sets(study(*"ABCD"), write("one\tA\tB\ntwo\tB\tC\tD\n", "a.gmt"))


def test_joined_ids_case_and_versions():
    ds = study("A /// B", "Trp53", "ENSG0001.7", "AC0001.1", "NA", "Dl", "dl")
    sets = {"joined": ["A", "B"], "case": ["TRP53"], "version": ["ENSG0001", "AC0001.2"], "exact": ["NA", "dl"]}
    expected = {"joined": ["A /// B"], "case": ["Trp53"], "version": ["ENSG0001.7"], "exact": ["NA", "dl"]}
    assert members(add_gene_sets(ds, sets)) == expected
    with pytest.warns(HdxrWarning, match="fits several features.*'DL'"):
        assert members(add_gene_sets(ds, {"s": ["DL", "A"]})) == {"s": ["A /// B"]}


def test_few_matches_are_explained():
    with pytest.warns(HdxrWarning, match=r"gene symbols \('TP53'\).*probe ids \('1000_at'\).*--feature-map"):
        assert members(add_gene_sets(study("1000_at"), {"s": ["TP53"]})) == {"s": []}


MAP = "probe\tentrez\tsymbol\np1\t11\tA\np2\t11\tA\np3\t22\tB\np3\t33\tC\np4\tNA\tNA\n"


@pytest.mark.parametrize("listed", [["A", "C"], [11, 33]], ids=["symbols", "entrez"])
@pytest.mark.parametrize("content", [MAP, MAP.partition("\n")[2]], ids=["header", "no header"])
def test_the_map_column_that_matches_the_sets_is_used(write, content, listed):
    ds = add_gene_sets(study("p5", "p4", "p3", "p2", "p1"), {"s": listed}, feature_map=write(content))
    assert members(ds) == {"s": ["p3", "p2", "p1"]}
    assert ds.symbol.values.tolist() == ["", "", "B /// C", "A", "A"]


def test_a_map_without_sets_gives_symbols():
    ds = read(study("p1", "p2"), feature_map={"p2": ["A", "B"], "p1": None})
    assert ds.symbol.values.tolist() == ["", "A /// B"]
    assert "set" not in ds.dims


def test_symbols_in_a_column_of_the_matrix(write):
    ds = read(write("Name,Description,a,b\nENSG01.1,A,1,2\nENSG02.1,B,3,4\n"), gene_sets={"s": ["B"]})
    assert members(ds) == {"s": ["ENSG02.1"]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gene_sets": {"s": "AB"}}, "must be a list"),
        ({"gene_sets": {}}, "no sets"),
        ({"gene_sets": 3}, "not int"),
        ({"gene_sets": SETS, "feature_map": {"p": "A"}}, "no feature of the data is in the map"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        add_gene_sets(study(*"AB"), **arguments)


def test_several_names_in_a_cell():
    ds = study("A;B", "C|1000", "2000.0", "sp|P1|X", "sp|P2|Y", "1,3-diamine", "D")
    sets = {"parts": ["B", "C", "2000"], "entrez": ["1000"], "bars": ["sp|P1|Z", "D|7"], "whole": ["1,2-diamine", "1"]}
    expected = {"parts": ["A;B", "C|1000", "2000.0"], "entrez": ["C|1000"], "bars": ["D"], "whole": []}
    assert members(add_gene_sets(ds, sets)) == expected


def test_a_gmt_line_is_no_header(write):
    ds = add_gene_sets(study("TF", "A"), write("set\tmarker\tTF\tA\tB\tC\tD\nother\tmarker\tA\n", "a.gmt"))
    assert members(ds) == {"set": ["TF", "A"], "other": ["A"]}


def test_two_columns_that_could_be_the_sets_are_asked_about(write):
    path = write("tissue\tgene\tkind\nliver\tA\tx\nliver\tB\ty\nlung\tB\tx\n")
    with pytest.raises(InputError, match=r"1: 'tissue', 3: 'kind'.*--column set=NAME"):
        add_gene_sets(study(*"AB"), path)
    assert members(add_gene_sets(study(*"AB"), path, columns={"set": "kind"})) == {"x": ["A", "B"], "y": ["B"]}


OBO = """format-version: 1.2
[Term]
id: GO:0000001
name: root
[Term]
id: GO:0000002
alt_id: GO:0000009
is_a: GO:0000001 ! root
[Term]
id: GO:0000003
relationship: part_of GO:0000002 ! two
relationship: regulates GO:0000004
[Term]
id: GO:0000004
[Term]
id: GO:0000005
is_obsolete: true
[Typedef]
id: part_of
"""
ANNOTATIONS = [("A", "", 3), ("B", "enables", 9), ("C", "NOT|enables", 2), ("C", "", 5), ("D", "", 1)]
GAF = "!gaf-version: 2.2\n" + "".join(
    f"DB\tid{gene}\t{gene}\t{says}\tGO:000000{term}\tref\tIDA\t\tP\tname\tY{gene}|old\tgene\ttaxon:1\t2020\tDB\n"
    for gene, says, term in ANNOTATIONS
)
BIOMART = (
    "Gene stable ID\tGene name\tGO term accession\nE1\tA\tGO:0000003\nE2\tB\tGO:0000002\nE3\tC\t\nE4\tD\tGO:0000001\n"
)


@pytest.mark.parametrize(
    ("content", "option"), [(GAF, "--gene-sets"), (GAF.split("\n", 1)[1], "--gene-sets"), (OBO, "--ontology")]
)
def test_the_ontology_is_not_taken_for_measurements(write, content, option):
    with pytest.raises(InputError, match=f"not a matrix.*{option}"):
        read(write(content))


@pytest.mark.parametrize(("content", "prefix"), [(GAF, ""), (GAF, "Y"), (GAF, "id"), (BIOMART, "")])
def test_annotations_are_carried_up_the_ontology(write, content, prefix):
    ds = add_gene_sets(study(*(prefix + gene for gene in "ABCD")), write(content), ontology=write(OBO, "go.obo"))
    expected = {"GO:0000001": "ABD", "GO:0000002": "AB", "GO:0000003": "A"}
    assert members(ds) == {term: [prefix + gene for gene in genes] for term, genes in expected.items()}
    assert ds.description.values[0] == "root"
