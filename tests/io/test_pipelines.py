"""One file for each sample, long tables, 10x, Parquet, MaxQuant, GISTIC and the sample sheets that go with them."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import io, sparse

import hdxr
from hdxr import InputError
from hdxr.io.read import read_lazily

pytestmark = pytest.mark.filterwarnings("error::hdxr.HdxrWarning")

COUNTS = pd.DataFrame([[10, 20, 0], [30, 40, 50], [5, 6, 7]], ["a", "b", "c"], ["G1", "G2", "G3"], dtype=float)
TOOLS = {
    "{}.htseq.txt": ("", "{g}\t{n}\n", "__no_feature\t9\n"),
    "{}_counts.tsv": ("", "{g}\tname\tcontig\t{n}\n", "__no_feature\t\t\t9\n"),
    "{}.tsv": ("gene\tcount\n", "{g}\t{n}\n", ""),
    "{}_ReadsPerGene.out.tab": ("N_unmapped\t9\t9\t9\n", "{g}\t99\t1\t{n}\n", ""),
    "{}/quant.sf": ("Name\tLength\tEffectiveLength\tTPM\tNumReads\n", "{g}\t900\t800.5\t3.5\t{n}\n", ""),
    "{}/abundance.tsv": ("target_id\tlength\teff_length\test_counts\ttpm\n", "{g}\t900\t800.5\t{n}\t3.5\n", ""),
    "{}.genes.results": ("gene_id\ttranscript_id(s)\tlength\texpected_count\tTPM\n", "{g}\tt\t9\t{n}\t3.5\n", ""),
    "{}/x.rna_seq.augmented_star_gene_counts.tsv": (
        "# gene-model: v36\ngene_id\tgene_name\tunstranded\tstranded_first\tstranded_second\nN_unmapped\t\t9\t9\t9\n",
        "{g}\tS{g}\t{n}\t8\t9\n",
        "",
    ),
}


def files(folder, pattern, counts=COUNTS):
    above, row, below = TOOLS[pattern]
    for sample, own in counts.iterrows():
        (path := folder / pattern.format(sample)).parent.mkdir(exist_ok=True, parents=True)
        path.write_text(above + "".join(row.format(g=g, n=int(n)) for g, n in own.items()) + below)
    return [folder / pattern.format(sample) for sample in counts.index]


def assert_counts(ds, expected=COUNTS):
    pd.testing.assert_frame_equal(
        ds.X.to_pandas().astype(float), expected, check_names=False, check_index_type=False, check_column_type=False
    )


@pytest.mark.parametrize("pattern", TOOLS)
def test_a_list_a_pattern_or_a_folder(tmp_path, pattern):
    paths = files(tmp_path / "run", pattern)
    for data in (paths, tmp_path / "run" / pattern.format("*"), tmp_path / "run"):
        assert_counts(hdxr.read(data))
    assert_counts(read_lazily(paths, tmp_path / "scratch"))


def test_files_may_differ_in_order_but_not_in_features(tmp_path):
    paths = files(tmp_path, "{}.htseq.txt")
    files(tmp_path, "{}.htseq.txt", COUNTS.iloc[1:2, ::-1])
    assert_counts(hdxr.read(paths))
    files(tmp_path, "{}.htseq.txt", COUNTS.iloc[1:2, :2])
    with pytest.raises(InputError, match=r"b.htseq.txt lists 2 features.*'G3'"):
        hdxr.read(paths)


def test_the_sample_table_says_which_part_of_a_path_is_the_name(tmp_path):
    files(tmp_path, "{}/x.rna_seq.augmented_star_gene_counts.tsv")
    (sheet := tmp_path / "sheet.tsv").write_text("File ID\tgroup\nc\tz\nb\ty\na\tx\n")
    assert hdxr.read(tmp_path, samples=sheet).group.values.tolist() == ["x", "y", "z"]


def test_libraries_of_two_strands_are_not_mixed(tmp_path):
    paths = files(tmp_path, "{}_ReadsPerGene.out.tab")
    paths[2].write_text("N_unmapped\t9\t9\t9\n" + "".join(f"{g}\t99\t98\t1\n" for g in COUNTS))
    with pytest.raises(InputError, match="--strand both"):
        hdxr.read(paths)
    assert (hdxr.read(paths, strand="both").X == 99).all()


@pytest.mark.parametrize("tx2gene", ["G1\tA\nG2\tB\nG3\tA\n", "tx\tgene_id\tgene_name\nG1\tA\tS\nG2\tB\tT\nG3\tA\tS\n"])
def test_transcripts_are_summed_to_genes(write, tmp_path, tx2gene):
    paths, named = files(tmp_path, "{}/quant.sf"), "gene_name" in tx2gene
    ds = hdxr.read(paths, feature_map=write(tx2gene), gene_sets={"s": ["S" if named else "A"]})
    assert_counts(ds, pd.DataFrame({"A": COUNTS.G1 + COUNTS.G3, "B": COUNTS.G2}))
    assert hdxr.membership(ds).toarray().tolist() == [[True, False]]


def test_counts_without_a_header_do_not_lose_a_gene(write):
    with pytest.raises(InputError, match="no header"):
        hdxr.read(write("A1BG\t7\t3\nA2M\t1\t2\nAAAS\t4\t4\n"), orientation="features-in-rows")


def test_a_wide_parquet_file(tmp_path):
    COUNTS.T.rename_axis("gene").to_parquet(tmp_path / "x.parquet")
    assert_counts(hdxr.read(tmp_path / "x.parquet"))


def tenx(folder, hdf5):
    folder.mkdir()
    genes = sparse.csc_array(np.vstack([COUNTS.T, [1, 1, 1]]).astype(int))
    features = {"id": [*COUNTS, "CD3"], "name": list("WXYZ"), "feature_type": ["Gene Expression"] * 3 + ["Antibody"]}
    if hdf5:
        with h5py.File(folder / "filtered_feature_bc_matrix.h5", "w") as file:
            for name in ("data", "indices", "indptr"):
                file[f"matrix/{name}"] = getattr(genes, name)
            for name, cells in {"barcodes": COUNTS.index, **{f"features/{k}": c for k, c in features.items()}}.items():
                file[f"matrix/{name}"] = np.array(cells, dtype="S")
    else:
        with gzip.open(folder / "matrix.mtx.gz", "wb") as file:
            io.mmwrite(file, genes)
        pd.DataFrame(features).to_csv(folder / "features.tsv.gz", sep="\t", header=False, index=False)
        (folder / "barcodes.tsv").write_text("\n".join(COUNTS.index))
    return folder


@pytest.mark.parametrize("hdf5", [False, True])
def test_10x(tmp_path, hdf5):
    ds = hdxr.read(tenx(tmp_path / "one", hdf5))
    assert_counts(ds)
    assert ds.symbol.values.tolist() == ["W", "X", "Y"]
    xr.testing.assert_equal(hdxr.read(tmp_path / "one", lazy=True).compute(), ds)
    both = hdxr.read([tmp_path / "one", tenx(tmp_path / "two", hdf5)])
    assert (both["sample"].values[3], both.library.values[3]) == ("two_a", "two")


PROTEINS = (
    "Protein IDs\tGene names\tIntensity a\tIntensity b\tLFQ intensity a\tLFQ intensity b\tReverse\tPeptide IDs\n"
    "P1;P2\tA;B\t1\t2\t10\t0\t\t0\nREV__P3\t\t3\t4\t30\t40\t+\t1;2\nP4\tC\t5\t6\t50\t60\t\t3\n"
)


@pytest.mark.parametrize(
    "options",
    [
        {"samples": {"LFQ intensity a": 1, "LFQ intensity b": 2}},
        {"samples": {"a": 1, "b": 2}, "layer": "LFQ intensity"},
    ],
)
def test_maxquant(write, options):
    ds = hdxr.read(write(PROTEINS), gene_sets={"s": ["B"]}, **options)
    np.testing.assert_equal(ds.X.values, [[10, 50], [np.nan, 60]])
    assert (ds.group.values.tolist(), hdxr.membership(ds).toarray().tolist()) == ([1, 2], [[True, False]])
    with pytest.raises(InputError, match=r"'Intensity', 'LFQ intensity'.*--layer"):
        hdxr.read(write(PROTEINS))


def test_gistic(write):
    lesions = write(
        "Unique Name\tq values\tAmplitude Threshold\ta\tb\nP 1\t0.1\tt\t2\t0\nP 1 - CN values\t0.1\tt\t1.5\t0.1\n"
    )
    assert hdxr.read(lesions).X.to_pandas().to_dict() == {"P 1": {"a": 1.5, "b": 0.1}}
    assert hdxr.read(lesions, layer="calls").X.values.tolist() == [[2], [0]]
    arms = write("Chromosome Arm\ts1\ts2\n1p\t0.1\t0.2\nXq\t0.3\t0.4\n")
    assert hdxr.read(arms).feature.values.tolist() == ["1p", "Xq"]


@pytest.mark.parametrize(
    "sheet",
    [
        "sample,fastq_1,group\na,a1.fq,x\na,a2.fq,x\nb,b1.fq,y\nc,c1.fq,z\n",
        "sample,c,b,a\ngroup,z,y,x\nage,1,2,3\n",
    ],
)
def test_sample_sheets_by_lane_or_by_column(write, sheet):
    assert hdxr.read(COUNTS.T, samples=write(sheet)).group.values.tolist() == ["x", "y", "z"]


def test_barcodes_pair_only_one_to_one():
    ids = ["TCGA-AA-0001-01A-11R", "TCGA-AA-0002-01A", "TCGA-AA-0002-11A", "TCGA.AA.0003.01", "TCGA-AA-0004-11A"]
    listed = {"TCGA-AA-0001": "w", "TCGA-AA-0002": "x", "TCGA-AA-0003-01A-11D": "y", "TCGA-AA-0004-01": "z"}
    with pytest.warns(hdxr.HdxrWarning, match="1 sample of the data is not listed|it lists patients"):
        ds = hdxr.read(hdxr.from_arrays(np.eye(5), samples=ids), samples=listed)
    assert ds.group.values.tolist() == ["w", "x", "", "y", ""]
