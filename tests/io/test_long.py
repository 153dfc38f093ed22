"""Long tables: a row for each sample and feature, among any other columns and rows."""

import numpy as np
import pandas as pd
import pytest

import hdxr
from hdxr import HdxrWarning, InputError
from hdxr.io.read import read_lazily

pytestmark = pytest.mark.filterwarnings("error::hdxr.HdxrWarning")

GROUPS = pd.Series(list("xxyy"), ["s1", "s2", "s3", "s4"])


def long_table(n_genes=6, sample="sample", gene="gene", value="x"):
    """A long table, and the matrix that it should give."""
    values = np.random.default_rng(0).uniform(1, 9, (4, n_genes)).round(2)
    wide = pd.DataFrame(values, GROUPS.index.rename(sample), pd.Index([f"G{i}" for i in range(n_genes)], name=gene))
    return wide.stack().rename(value).reset_index(), wide


def assert_matrix(ds, wide):
    assert ds.X.shape == wide.shape
    np.testing.assert_array_equal(ds.X.to_pandas().loc[wide.index, wide.columns], wide)


def noise(long, n_columns):
    return long.join(pd.DataFrame(np.random.default_rng(1).random((len(long), n_columns))).add_prefix("score"))


@pytest.fixture(params=["text", "frame"])
def read(request, write):
    def read(long, **options):
        return hdxr.read(long if request.param == "frame" else write(long.to_csv(index=False)), **options)

    return read


@pytest.mark.parametrize("by", ["sample", "gene"])
def test_constant_columns_become_annotations(read, by):
    long, wide = long_table()
    ds = read(long.assign(group=long["sample"].map(GROUPS), entrez=long["gene"].str[1:]).sort_values(by, kind="stable"))
    assert_matrix(ds, wide)
    assert ds.group.values.tolist() == list("xxyy") and ds.entrez.dims == ("feature",)


def test_an_annotation_with_one_odd_cell_is_not_lost_unseen(read):
    long, _ = long_table()
    with pytest.warns(HdxrWarning, match="left out 'group'"):
        read(long.assign(group=["X", *long["sample"].map(GROUPS)[1:]]))


def test_parquet_in_blocks_and_lazily(tmp_path, monkeypatch):
    monkeypatch.setattr("hdxr.io.formats.long.BLOCK_CELLS", 40)
    long, wide = long_table(value="NPX")
    noise(long.assign(group=long["sample"].map(GROUPS)), 3).to_parquet(tmp_path / "x.parquet")
    ds = read_lazily(tmp_path / "x.parquet", tmp_path / "scratch")
    assert_matrix(ds, wide)
    assert set(ds.coords) == {"sample", "feature", "group"} and ds.X.chunks


@pytest.mark.parametrize("n_genes", [700, 1200])
@pytest.mark.parametrize(("gene", "order"), [("gene", "sorted"), ("analyte", "sorted"), ("gene", "shuffled")])
def test_the_top_rows_may_show_few_repeats(read, n_genes, gene, order):
    long, wide = long_table(n_genes, gene=gene)
    assert_matrix(read(long.sample(frac=1, random_state=0) if order == "shuffled" else long), wide)


def test_any_number_of_other_columns(read):
    long, wide = long_table(value="count")
    assert_matrix(read(long.assign(**{f"note{i}": long["sample"] + "!" for i in range(60)})), wide)
    with pytest.warns(HdxrWarning, match="'score0', .* could be the values"):
        assert_matrix(read(noise(long, 60)), wide)


@pytest.mark.parametrize(
    ("names", "others"),
    [
        (("Run", "Protein.Group", "PG.MaxLFQ"), {"Protein.Ids": lambda t: "P" + t.index.astype(str), "PG.Quantity": 7}),
        (("R.FileName", "PG.ProteinGroups", "PG.Quantity"), {"EG.PrecursorId": lambda t: "E" + t.index.astype(str)}),
        (("R.FileName", "PG.Genes", "PG.Quantity"), {"Peptide.Count": 2, "Precursor.Count": 3, "Precursor.Charge": 2}),
    ],
)
def test_a_report_of_precursors_gives_its_proteins(read, names, others):
    long, wide = long_table(6, *names)
    long.iloc[0, 2], wide.iloc[0, 0], wide.iloc[-1, -1] = 0, np.nan, np.nan
    long = pd.concat([long[:-1], long[:9], long[5:7].assign(**{names[2]: np.nan})], ignore_index=True)
    assert_matrix(read(noise(long.assign(**others), 40)), wide)


def test_other_columns_of_a_report_can_be_chosen(read):
    long, wide = long_table(6, "File.Name", "Precursor.Id", "Precursor.Quantity")
    number = long["Precursor.Id"].str[1].astype(int)
    genes = number.map(dict(enumerate(["A", "A", "B", "B", "", ""])))
    long = noise(long.assign(**{"Protein.Group": "P" + number.astype(str), "Genes": genes, "PG.MaxLFQ": 5}), 40)
    assert_matrix(read(long, columns={"feature": "Precursor.Id", "value": "Precursor.Quantity"}), wide)
    long["Genes.MaxLFQ"] = number.where(number > 3, 7)
    with pytest.warns(HdxrWarning, match="2 features have no id"):
        assert read(long, columns={"value": "Genes.MaxLFQ"}).X.values.tolist() == [[7, 7, 4, 5]] * 4


def test_different_repeats_matter_only_in_the_samples_of_the_study(read):
    long, wide = long_table()
    pools = [long[:6].assign(sample="pool", x=plate, plate=f"p{plate}") for plate in (1, 2)]
    long = pd.concat([long.assign(plate="p1"), *pools])
    ds = read(long, samples=GROUPS)
    assert_matrix(ds, wide)
    assert ds.plate.dims == ("sample",) and "left out 'pool'" in "".join(ds.attrs["notes"])
    for samples in (None, {**GROUPS, "pool": "x"}):
        with pytest.raises(InputError, match="'pool' has several rows for 'G0', with different values"):
            read(long, samples=samples)


@pytest.mark.parametrize("assay", ["OlinkID", "SeqId", "Panel"])
def test_an_assays_id_tells_repeated_proteins_apart(read, assay):
    long, wide = long_table(6, "SampleID", assay, "NPX")
    proteins = dict(zip(wide, ["P1", "P2", "P3", "P4", "P5", "P1"], strict=True))
    long = long.assign(UniProt=long[assay].map(proteins), Count=np.arange(24))
    ds = read(long.assign(Assay="GN" + long.UniProt), gene_sets={"s": ["GNP1", "GNP2"]})
    np.testing.assert_array_equal(ds.X, wide)
    assert ds.feature.values[hdxr.membership(ds).toarray()[0]].tolist() == ["P1", "P2", "P1#2"]


@pytest.mark.parametrize(
    ("place", "row"),
    [
        (0, ["", "", "ng/ml"]),
        (0, ["id", "symbol", "[log2]"]),
        (0, ["Total", "", 99]),
        (24, ["Total", "", 99]),
        (24, ["", "Sum", 99]),
        (24, ["", "", 99]),
        (6, ["s1 Total", "", 99]),
        (6, ["s1", "Total", 99]),
        (6, ["Mean", "G1", 99]),
    ],
)
def test_totals_and_units_are_not_data(read, place, row):
    long, wide = long_table()
    long["group"] = long["sample"].map(GROUPS)
    long = pd.concat([long[:place], pd.DataFrame([[*row, ""]], columns=long.columns), long[place:]])
    with pytest.warns(HdxrWarning, match="dropped 1 row of totals, units"):
        ds = read(long)
    assert_matrix(ds, wide)
    assert ds.group.values.tolist() == list("xxyy")


def test_a_row_that_groups_the_columns_is_not_the_header(write):
    long, wide = long_table()
    assert_matrix(hdxr.read(write("Ids,,Values\n" + long.to_csv(index=False))), wide)


def test_a_word_among_the_values_does_not_make_another_column_the_value(read):
    long, wide = long_table(value="value")
    long = long.astype(object).assign(limit=0.5)
    long.iloc[0, 2], wide.iloc[0, 0] = "<LOD", np.nan
    with pytest.raises(InputError, match=r"'<LOD' of G0 in sample s1.*--na-values"):
        read(long)
    assert_matrix(read(long, na_values=["<LOD"]), wide)


@pytest.mark.parametrize("n_genes", [6, 1200])
def test_two_possible_values_are_refused(read, n_genes):
    long, _ = long_table(n_genes)
    with pytest.raises(InputError, match="--column"):
        read(long.assign(y=1.5 * long.x), gene_sets={"s": ["G1", "G2"]})


@pytest.mark.parametrize("by", ["sample", "gene"])
@pytest.mark.parametrize("told", [{"columns": {"sample": 1, "feature": 2, "value": 3}}, {"samples": GROUPS}])
def test_without_a_header_the_first_row_is_kept(write, by, told):
    long, wide = long_table()
    text = long.sort_values(by).assign(about="first, second").to_csv(index=False, header=False)
    assert_matrix(hdxr.read(write(text), **told), wide)


@pytest.mark.parametrize("row", ["{g}\t{s}\t7\n", "{s}\t{g}\t7\n"])
def test_without_a_header_it_is_not_one_sample(write, row):
    text = "".join(row.format(s=s, g=f"G{g}") for s in "ab" for g in range(1500))
    with pytest.raises(InputError, match=r"distinct ids.*--column sample=1"):
        hdxr.read(write(text))


def test_a_paired_study_with_samples_in_rows_is_not_long(read):
    pairs = pd.DataFrame({"patient": list("aabbcc"), "tissue": ["tumour", "blood"] * 3, "reads": np.arange(6) + 0.5})
    assert read(noise(pairs, 40)).X.shape == (6, 41)


def test_a_matrix_whose_samples_are_listed_may_repeat_its_ids(read):
    peptides = long_table()[1].T.rename_axis(index="peptide", columns=None).reset_index()
    peptides.insert(0, "protein", list("AAABBB"))
    assert read(peptides, samples=GROUPS).X.shape == (4, 6)
    with pytest.warns(HdxrWarning, match="only 2 distinct ids"):
        read(peptides)


def test_a_constant_column_is_not_the_feature(read):
    table = pd.DataFrame({"sample": GROUPS.index, "site": "Bern", "TP53": [1.5, 2, 3, 4]})
    assert read(table, samples=GROUPS).feature.values.tolist() == ["TP53"]
