"""The built-in gene sets, and the ids that match them to human and mouse data."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app

#: From NCBI Gene and Ensembl. The first three are in Hallmark's p53 pathway.
GENES = {
    "human symbols": ["TP53", "CDKN1A", "MDM2", "ALB", "HBB"],
    "human Ensembl ids": [
        "ENSG00000141510.18",
        "ENSG00000124762",
        "ENSG00000135679",
        "ENSG00000163631",
        "ENSG00000244734",
    ],
    "human Entrez ids": ["7157", "1026", "4193", "213", "3043"],
    "mouse symbols": ["Trp53", "Cdkn1a", "Mdm2", "Alb", "Ins2"],
    "mouse Ensembl ids": [f"ENSMUSG000000{number}" for number in (59552, 23067, 20184, 29368, "00215")],
    "mouse Entrez ids": ["22059", "12575", "17246", "11657", "16334"],
}


def study(features, **options):
    return hdxr.add_gene_sets(hdxr.from_arrays(np.ones((2, len(features))), features=features), **options)


def members(ds, name):
    return hdxr.membership(ds.sel(set=[name])).indices.tolist()


@pytest.mark.parametrize("kind", GENES)
def test_every_kind_of_id_finds_the_p53_pathway(kind):
    ds = study(GENES[kind], gene_sets="hallmark")
    assert members(ds, "HALLMARK_P53_PATHWAY") == [0, 1, 2]
    assert any(f"taken as {kind}," in note for note in ds.preparation)
    assert ds.get("symbol", ds.feature).values[0] == ("Trp53" if "mouse" in kind else "TP53")


@pytest.mark.parametrize("ours", GENES)
@pytest.mark.parametrize("theirs", GENES)
def test_the_users_own_sets_are_translated_if_they_match_nothing(ours, theirs):
    if {ours, theirs} == {"human symbols", "mouse symbols"}:  # these have always matched by name
        with pytest.warns(hdxr.HdxrWarning, match="To use orthologues, give species="):
            assert members(study(GENES[ours], gene_sets={"s": GENES[theirs][:3]}), "s") == [1, 2]
    species = ours.split()[0] if "symbols" in ours and "symbols" in theirs else None
    assert members(study(GENES[ours], gene_sets={"s": GENES[theirs][:3]}, species=species), "s") == [0, 1, 2]


def test_a_former_symbol_matches_unless_the_current_one_is_there():
    old = study(["IL8", "TP53", "MDM2"], gene_sets="hallmark")
    both = study(["IL8", "CXCL8", "MDM2"], gene_sets="hallmark")
    assert [members(own, "HALLMARK_INFLAMMATORY_RESPONSE") for own in (old, both)] == [[0], [1]]


def test_a_feature_map_wins():
    swapped = dict(zip(GENES["human Ensembl ids"], GENES["mouse symbols"][::-1], strict=True))
    ds = study(GENES["human Ensembl ids"], gene_sets="hallmark", feature_map=swapped)
    assert members(ds, "HALLMARK_P53_PATHWAY") == [2, 3, 4]


@pytest.mark.parametrize("features", [[f"ENSDARG{n:011}" for n in range(9)], list(map(str, range(1, 3000)))])
def test_other_ids_are_told_what_to_bring(features):
    with pytest.warns(hdxr.HdxrWarning) as caught:
        assert not hdxr.membership(study(features, gene_sets="hallmark")).nnz
    assert "a table from those ids to human symbols" in str(caught[0].message)
    with pytest.raises(hdxr.InputError, match="human and mouse only"):
        study(features, gene_sets="hallmark", species="rat")


def test_names_versions_and_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = study(GENES["human symbols"], gene_sets=["GO", "reactome", "wikipathways", "hallmark"])
    assert ds.sizes["set"] == 12_731 and all("MSigDB 7.5.1" in source for source in ds.set_sources)
    assert "GO:0006103" in ds.description.values
    with pytest.raises(hdxr.InputError, match="no built-in collection of that name"):
        study(GENES["human symbols"], gene_sets="kegg")
    (tmp_path / "hallmark").write_text("set\tgene\nmine\tTP53\nmine\tALB\n")
    assert study(GENES["human symbols"], gene_sets="hallmark").set.values.tolist() == ["mine"]


def test_the_command_lists_and_writes_them(tmp_path):
    listed = CliRunner().invoke(app, ["collections"]).output
    assert all(text in listed for text in ("hallmark", "1615", "2022-01", "CC BY 4.0", "Liberzon"))
    assert CliRunner().invoke(app, ["collections", "hallmark", "--out", str(tmp_path / "h.gmt")]).exit_code == 0
    written, built_in = (study(GENES["human symbols"], gene_sets=own) for own in (tmp_path / "h.gmt", "hallmark"))
    assert (hdxr.membership(written) != hdxr.membership(built_in)).nnz == 0


def test_a_complete_list_of_real_ids_covers_hallmark(reference_data):
    ids = pd.read_csv(reference_data / "airway/airway_rawcounts.csv.gz", usecols=[0]).iloc[:, 0]
    ds = study(ids, gene_sets="hallmark")
    matched, listed = (int(word.replace(",", "")) for word in ds.preparation[-1].split()[:4:3])
    assert matched >= 0.97 * listed
