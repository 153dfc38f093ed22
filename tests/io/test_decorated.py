"""Files whose sample names, ids or cells hold more than one thing."""

import gzip

import numpy as np
import pandas as pd
import pytest

import hdxr

SAMPLES, GENES = [f"S{i}" for i in range(1, 7)], [f"GN{i}" for i in range(1, 13)]
X = np.random.default_rng(0).uniform(1, 9, (6, 12)).round(3)
SHEET, SETS = pd.Series(list("aaabbb"), SAMPLES), {"first": GENES[:5]}


@pytest.fixture
def read(tmp_path):
    def read(columns, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "x.tsv", sep="\t", index=False)
        return hdxr.read(tmp_path / "x.tsv", **options)

    return read


def named(pattern, x=X):
    return {pattern.format(name, n=i + 1): row for i, (name, row) in enumerate(zip(SAMPLES, x, strict=True))}


@pytest.mark.parametrize(
    "pattern", ["/data/{}.mzML", "D:\\runs\\{}.raw", "{}.d", "[{n}] {}.raw.PG.Quantity", "{}_count"]
)
def test_a_decorated_sample_name_matches_the_table(read, pattern):
    runs = {"N.Sequences": np.arange(12)} if pattern.endswith(("mzML", "raw", ".d")) else {}
    ds = read({"Genes": GENES, **runs, **named(pattern)}, samples=SHEET)
    assert ds.group.values.tolist() == list("aaabbb") and np.array_equal(ds.X, X)


@pytest.mark.parametrize("samples", [None, SHEET])
def test_the_one_measurement_is_found_among_its_companions(read, samples):
    columns = named("{}.AVG_Beta") | named("{}.Detection Pval", X / 99) | named("{}.Signal CY3", X * 9)
    ds = read({"TargetID": GENES, **dict(sorted((columns | named("{}.Intensity", X * 7)).items()))}, samples=samples)
    assert np.array_equal(ds.X, X) and set(ds.coords) <= {"sample", "feature", "group"}


@pytest.mark.parametrize(("layer", "other"), [("MaxLFQ Intensity", "Spectral Count"), ("count", "FPKM")])
def test_two_measurements_need_a_layer(read, layer, other):
    columns = {"Gene": GENES, **named("{} " + other, X + 1), **named("{} " + layer)}
    with pytest.raises(hdxr.InputError, match=f"{layer}.*--layer"):
        read(columns, samples=SHEET)
    ds = read(columns, samples=SHEET, layer=layer)
    assert np.array_equal(ds.X, X) and ds.sample.values.tolist() == SAMPLES
    backwards = read(dict(reversed(columns.items())), samples=SHEET, layer=layer)
    assert np.array_equal(backwards.X, X[::-1]) and backwards.feature.values.tolist() == GENES


@pytest.mark.parametrize("word", ["Filtered", "#DIV/0!", "#NUM!"])
def test_a_tools_word_and_an_error_cell_are_missing(read, word):
    ds = read({"gene": GENES, **named("{}"), "S6": [word, *X[5, 1:]]})
    assert np.isnan(ds.X[5, 0]) and ds.X.count() == 71


@pytest.mark.parametrize(
    "form", ["ENSG0000{n:07}_{}", "ENSG0000{n:07}.4:{}", "{}-ENSG0000{n:07}", "{} ({n})", "{} (ENSG0000{n:07})"]
)
def test_an_id_joined_to_a_symbol_matches_the_sets(read, form):
    ds = read({"id": [form.format(name, n=i + 1) for i, name in enumerate(GENES)], **named("{}")}, gene_sets=SETS)
    assert ds.member_feature.values.tolist() == [0, 1, 2, 3, 4]


def test_probes_with_suffixes_find_a_manifest_that_repeats_their_id(read):
    probes = [f"cg{i // 2:08}" for i in range(12)]
    manifest = pd.DataFrame({"IlmnID": probes[::2], "Name": probes[::2], "Nearest": GENES[:6]})
    ds = read({"id": [f"{name}_TC2{i % 2 + 1}" for i, name in enumerate(probes)], **named("{}")}, feature_map=manifest)
    assert ds.symbol.values.tolist() == np.repeat(GENES[:6], 2).tolist()


def test_a_class_before_the_name_is_not_the_id(read):
    assert read({"CodeClass": ["Endogenous"] * 12, "Name": GENES, **named("{}")}).feature.values.tolist() == GENES


@pytest.mark.parametrize(
    ("cells", "sizes"),
    [
        (["GO:1;GO:2", "GO:1"], {"GO:1": 12, "GO:2": 6}),
        (["GO:1, GO:2", "GO:3"], {"GO:1": 6, "GO:2": 6, "GO:3": 6}),
        (["repair; death", "repair", "death"], {"repair": 8, "death": 8}),
        (["repair, of DNA", "repair"], {"repair, of DNA": 6, "repair": 6}),
        (["t(8;21) up", "t(8;21) down"], {"t(8;21) up": 6, "t(8;21) down": 6}),
    ],
)
def test_lists_of_sets_are_split_and_names_are_not(read, tmp_path, cells, sizes):
    pd.DataFrame({"gene": GENES, "term": np.resize(cells, 12)}).to_csv(tmp_path / "g.tsv", sep="\t", index=False)
    ds = read({"gene": GENES, **named("{}")}, gene_sets=tmp_path / "g.tsv")
    assert dict(zip(ds.set.values, hdxr.membership(ds).sum(axis=1), strict=True)) == sizes


def test_a_patients_row_goes_to_the_tumour(read):
    codes = ["1000-01A", "1000-10A", "1001-10A", "1002-02A", "1002-01A", "1003-06A"]
    table = pd.Series(list("abab"), [f"TCGA-ZZ-100{i}" for i in range(4)])
    with pytest.warns(hdxr.HdxrWarning, match=r"tumour: 2, metastasis: 1.*normal: 2, relapse: 1"):
        ds = read(
            {"gene": GENES, **{f"TCGA-ZZ-{code}": row for code, row in zip(codes, X, strict=True)}}, samples=table
        )
    assert ds.group.values.tolist() == ["a", "", "", "", "a", "b"]


def test_gdcs_clinical_table(read, tmp_path):
    cases = [f"TCGA-ZZ-100{i}" for i in range(6)]
    table = {
        "project.project_id": "TCGA-ZZ",
        "cases.submitter_id": np.repeat(cases, 2),
        "treatments.type": ["x", "y"] * 6,
    }
    pd.DataFrame(table | {"days": np.repeat(["'--", *"12345"], 2)}).to_csv(tmp_path / "c.tsv", sep="\t", index=False)
    with pytest.warns(hdxr.HdxrWarning, match="treatments.type"):
        ds = read({"gene": GENES, **dict(zip((f"{c}-01A" for c in cases), X, strict=True))}, samples=tmp_path / "c.tsv")
    np.testing.assert_array_equal(ds.days, [np.nan, 1, 2, 3, 4, 5])


def test_ids_in_an_unlikely_column_are_pointed_out(read):
    table = pd.DataFrame({"site": "x", "who": np.repeat(SAMPLES, 2), "visit": [1, 2] * 6})
    with pytest.raises(hdxr.InputError, match="are in column 'who'"):
        read({"gene": GENES, **named("{}")}, samples=table)


def test_a_folder_of_bins(tmp_path):
    for name, row in zip(SAMPLES, X, strict=True):
        bins = {"Chromosome": [1] * 6 + [2] * 6, "Start": np.tile(np.arange(6) * 1000 + 1, 2), "Ratio": row + 1}
        table = pd.DataFrame(bins | {"MedianRatio": [-1, *row[1:]], "CopyNumber": 2})
        table.to_csv(tmp_path / f"{name}.bam_ratio.txt", sep="\t", index=False)
    ds = hdxr.read(tmp_path)
    assert ds.sample.values.tolist() == SAMPLES and (ds.chromosome[7], ds.position[7]) == ("2", 1001)
    assert ds.X[:, 0].isnull().all() and np.array_equal(ds.X[:, 1:], X[:, 1:])


@pytest.mark.parametrize(
    "names", ["baseMean log2FoldChange lfcSE stat pvalue padj", "logFC AveExpr t P.Value adj.P.Val B", ""]
)
def test_results_are_not_taken_for_samples(read, names):
    with pytest.raises(hdxr.InputError, match="needs each sample's values"):
        read({"gene": GENES, **dict(zip(names.split(), X, strict=False))})


def test_results_beside_the_samples_are_annotations(read):
    assert np.array_equal(read({"gene": GENES, "logFC": X[0], "FDR": X[1], **named("{}")}).X, X)


def test_one_repeated_line_is_refused_early(tmp_path):
    (tmp_path / "x.csv.gz").write_bytes(gzip.compress(b"gene,a,b,c,d\n" + b"g,1,1,1,1\n" * 200_000))
    with pytest.raises(hdxr.InputError, match=r"line 131\d\d\d.*repeats"):
        hdxr.read(tmp_path / "x.csv.gz")


def test_real_files_equal_an_independent_read(reference_data):
    folder = reference_data / "formats"
    for name, ending, options in (
        ("PXD028735.pg_matrix.tsv.gz", ".mzML", {"samples": folder / "PXD028735_sampleAnnot.txt"}),
        ("combined_protein.tsv.gz", " MaxLFQ Intensity", {"layer": "MaxLFQ Intensity"}),
        ("methylumi_samples_report.txt.gz", ".AVG_Beta", {}),
        ("nano_matrix.csv.gz", tuple("0123456789"), {}),
    ):
        ds, is_nano = hdxr.read(folder / name, **options), name.startswith("nano")
        table = pd.read_csv(folder / name, sep="," if is_nano else "\t", index_col=int(is_nano))
        table = table.loc[:, table.columns.str.endswith(ending)]
        if "layer" in options:
            table = table[~table.index.str.startswith("contam_")].replace(0, np.nan)
        assert ds.feature.values.tolist() == table.index.tolist()
        np.testing.assert_allclose(ds.X, table.T, rtol=1e-12)
