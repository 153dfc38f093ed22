"""Real files, against the shapes and counts published with them."""

from collections import Counter
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from hdxr import HdxrWarning, InputError
from hdxr.io.formats.intervals import read_bed, read_cytobands
from hdxr.io.read import read
from hdxr.labelled.membership import membership

pytestmark = pytest.mark.filterwarnings("error::hdxr.HdxrWarning")


@pytest.mark.parametrize(
    ("data", "samples", "shape", "column", "counts"),
    [
        ("breast/horlings_data_full.txt", "breast/horlings_phen.txt", (68, 2843), "HER2", {1: 14, 0: 52}),
        ("glioblastoma/chr1q.tsv", "glioblastoma/samples.tsv", (230, 400), "survival", {"long": 92, "short": 138}),
        ("calcium/intact.csv", None, (89, 360), "group", {"control": 45}),
        ("formats/all_aml_test.gct", "formats/all_aml_test.cls", (35, 7129), "group", {"ALL": 21, "AML": 14}),
        ("formats/GSE51280_series_matrix.txt.gz", None, (24, 123), "clinicalbenefit", {0: 12, 1: 12}),
        ("formats/test_p100.gct", None, (96, 96), "cell_id", {}),
        ("formats/modzs_n25x50.gct", None, (25, 50), "brew_prefix", {}),
        ("formats/featureCounts.txt", None, (6, 1378), "Length", {}),
        ("formats/10x_pbmc68k_reduced.h5ad", None, (700, 765), "bulk_labels", {}),
    ],
)
def test_matrices(reference_data, data, samples, shape, column, counts):
    ds = read(reference_data / data, samples=samples and reference_data / samples)
    assert ds.X.shape == shape
    assert counts.items() <= Counter(ds[column].values.tolist()).items()


def test_leukemia(reference_data):
    folder = reference_data / "leukemia"
    ds = read(
        folder / "expression.tsv.gz",
        samples=folder / "samples.tsv",
        gene_sets=sorted(folder.glob("*.gmt.gz")),
        feature_map=folder / "probe_genes.tsv",
    )
    sizes = membership(ds).sum(axis=1)
    assert ((sizes >= 20).sum(), sizes[sizes >= 20].sum()) == (6198, 1_679_615)
    assert ((ds.lineage == "B") & (ds.subtype == "BCR/ABL")).sum() == 37
    np.testing.assert_array_equal(ds.X.T, pd.read_csv(folder / "expression.tsv.gz", sep="\t", index_col=0))


def test_oesophagus(reference_data):
    folder = reference_data / "oesophagus"
    ds = read(folder / "data_cna_hg19.seg", samples=folder / "data_clinical_sample.txt")
    gain = ds.X.sel(feature="3:181400001-181500000")
    assert ds.sizes["sample"] == 185
    assert [gain[code == ds.ONCOTREE_CODE].mean().item() for code in ("ESCC", "ESCA")] == pytest.approx(
        [0.54, 0.11], abs=0.01
    )


def test_p53(reference_data):
    folder = reference_data / "formats"
    with pytest.warns(HdxrWarning, match="15-Sep"):
        ds = read(folder / "P53.txt", samples=folder / "P53.cls", gene_sets=folder / "h.all.v7.0.symbols.gmt")
    assert (ds.X.shape, ds.sizes["set"], Counter(ds.group.values)) == ((50, 10_100), 50, {"MUT": 33, "WT": 17})


def test_gmx(reference_data):
    path = reference_data / "formats/lm_probes.gmx"
    probes = pd.read_csv(path, sep="\t", skiprows=[1]).stack().dropna().unique()
    ds = read(pd.DataFrame({"probe": probes, "a": 0.0}), gene_sets=path)
    assert membership(ds).sum(axis=1).tolist() == [978, 979, 786]


def test_series_without_values(reference_data):
    with pytest.raises(InputError, match="no data rows"):
        read(reference_data / "formats/GSE99709_series_matrix.txt.gz")


def test_intervals(reference_data):
    assert len(read_cytobands(reference_data / "formats/hg19_cytobands.tsv.gz")) == 862
    assert len(read_bed(reference_data / "formats/access-5k-mappable.hg19.bed")) == 479


@pytest.mark.parametrize(
    ("name", "options", "samples", "features"),
    [
        ("A17.fast.segments.txt", {}, 2, None),
        ("PDAC_CopyWriteR_segment.tsv.gz", {"bin_size": 10**7}, 145, None),
        ("tr95t.cns", {}, 1, None),
        ("single-sample-cr-ac.modelFinal.seg", {}, 1, None),
        ("laml_all_lesions.conf_99.txt", {}, 191, 16),
        ("proteinGroups_emmott.txt.gz", {"layer": "Reporter intensity corrected"}, 16, 1115 - 61),
        ("ReadsPerGene.out.tab.gz", {}, 1, None),
        ("quant.sf.gz", {}, 1, None),
        ("htseq.tsv.gz", {}, 1, 3551),
    ],
)
def test_pipelines(reference_data, name, options, samples, features):
    with pytest.warns(HdxrWarning, match="this is one sample's") if samples == 1 else nullcontext():
        ds = read(reference_data / "formats" / name, **options)
    assert ds.X.shape == (samples, features or ds.sizes["feature"])
