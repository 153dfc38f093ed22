"""The built-in gene sets, and the ids that match them to human and mouse data."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from hdxr.labelled.species.ids import _table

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
    assert members(study(GENES[ours], gene_sets={"s": GENES[theirs][:3]}), "s") == [0, 1, 2]


def test_a_former_symbol_matches_unless_the_current_one_is_there():
    old = study(["IL8", "TP53", "MDM2"], gene_sets="hallmark")
    both = study(["IL8", "CXCL8", "MDM2"], gene_sets="hallmark")
    assert [members(own, "HALLMARK_INFLAMMATORY_RESPONSE") for own in (old, both)] == [[0], [1]]


def test_a_feature_map_wins():
    swapped = dict(zip(GENES["human Ensembl ids"], GENES["mouse symbols"][::-1], strict=True))
    ds = study(GENES["human Ensembl ids"], gene_sets="hallmark", feature_map=swapped)
    assert members(ds, "HALLMARK_P53_PATHWAY") == [2, 3, 4]


@pytest.mark.parametrize("features", [[f"ENSGALG{n:011}" for n in range(9)], list(map(str, range(1, 3000)))])
def test_other_ids_are_told_what_to_bring(features):
    with pytest.warns(hdxr.HdxrWarning) as caught:
        assert not hdxr.membership(study(features, gene_sets="hallmark")).nnz
    assert "a table from those ids to human symbols" in str(caught[0].message)
    with pytest.raises(hdxr.InputError, match="has the gene ids of human, mouse, rat"):
        study(features, gene_sets="hallmark", species="chicken")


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


#: From the species' databases: the orthologue of GAPDH by its symbol, its id in Ensembl, and its Entrez id.
GAPDH = {
    "rat": ("Gapdh", "ENSRNOG00000018630", "24383"),
    "pig": ("GAPDH", "ENSSSCG00000000694", "396823"),
    "zebrafish": ("gapdh", "ENSDARG00000043457", "317743"),
    "fly": ("Gapdh1", "FBgn0001091", "35728"),
    "worm": ("gpd-1", "WBGene00001683", "174603"),
    "yeast": ("TDH1", "YJL052W", "853395"),
}


@pytest.mark.parametrize("species", GAPDH)
def test_a_species_is_recognized_and_matched_by_orthologues(species):
    table = _table(species)
    for column, gapdh in zip(("symbol", "ensembl", "entrez"), GAPDH[species], strict=True):
        others = [ids.split()[0] for ids in table[column][::40] if ids and gapdh not in ids]
        told = species if (species, column) == ("pig", "symbol") else None  # they are the human symbols
        with hdxr.errors.recorded_warnings(silent=True) as warned:
            ds = study([gapdh, *dict.fromkeys(others)], gene_sets="hallmark", species=told)
        assert f"taken as {species}" in ds.preparation[0] and "GAPDH" in ds.human_orthologue.values[0].split()
        assert 0 in members(ds, "HALLMARK_HYPOXIA")
        assert (ds.members_found <= ds.members_with_orthologue).all()
        assert any("Orthologues cover" in text for text in warned) == (species in ("fly", "worm", "yeast"))


def test_a_distant_species_is_not_matched_by_name():
    """Yeast's ACE2 is a transcription factor, and the human ACE2 a peptidase."""
    with pytest.warns(hdxr.HdxrWarning, match="Orthologues cover 33% of the median set"):
        ds = study(["TDH1", "ACE2", "ACT1"], gene_sets={"s": ["GAPDH", "TP53", "ACE2"]}, species="yeast")
    assert members(ds, "s") == [0]
    assert (ds.members_listed.item(), ds.members_with_orthologue.item(), ds.members_found.item()) == (3, 1, 1)


def test_a_mouse_gene_is_found_under_a_newer_symbol():
    ds = study(["Atp5f1a", "Trp53", "Sept2", "Ins2"], gene_sets={"s": ["Atp5a1", "Trp53", "Septin2"]})
    assert members(ds, "s") == [0, 1, 2]


@pytest.mark.parametrize("name", ["MT-ND1", "ND1", "MT.ND1", "ENSG00000198888", "P03886"])
def test_a_mitochondrial_gene_is_in_the_built_in_sets(name):
    others = ["P04637", "P02768"] if name == "P03886" else ["TP53", "ALB"]
    assert members(study([name, *others], gene_sets="reactome"), "REACTOME_COMPLEX_I_BIOGENESIS") == [0]
