"""However ids are respelled, a set keeps its members; and what it loses is counted and named."""

import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from hdxr.labelled.species.ids import _table

pytestmark = pytest.mark.filterwarnings("error")

#: From HGNC, NCBI Gene, Ensembl and UniProt: a symbol, a former one, and three ids.
GENES = pd.DataFrame(
    [
        ("TP53", "TP53", "7157", "ENSG00000141510", "P04637"),
        ("CXCL8", "IL8", "3576", "ENSG00000169429", "P10145"),
        ("ATP5F1A", "ATP5A1", "498", "ENSG00000152234", "P25705"),
        ("ATP5F1B", "ATP5B", "506", "ENSG00000110955", "P06576"),
        ("MT-ND1", "ND1", "4535", "ENSG00000198888", "P03886"),
        ("MT-CO2", "COX2", "4513", "ENSG00000198712", "P00403"),
        ("SEPTIN2", "SEPT2", "4735", "ENSG00000168385", "Q15019"),
        ("SEPTIN9", "SEPT9", "10801", "ENSG00000184640", "Q9UHD8"),
        ("MARCHF5", "MARCH5", "54708", "ENSG00000198060", "Q9NX47"),
        ("NKX2-1", "TITF1", "7080", "ENSG00000136352", "P43699"),
        ("H1-2", "HIST1H1C", "3006", "ENSG00000187837", "P16403"),
        ("HLA-DRA", "HLA-DRA", "3122", "ENSG00000204287", "P01903"),
        ("C9orf72", "C9orf72", "203228", "ENSG00000147894", "Q96LT7"),
        ("MDM2", "MDM2", "4193", "ENSG00000135679", "Q00987"),
        ("ALB", "ALB", "213", "ENSG00000163631", "P02768"),
        ("ISG15", "G1P2", "9636", "ENSG00000187608", "P05161"),
    ],
    columns=["symbol", "former", "entrez", "ensembl", "uniprot"],
)
DATES = {"SEPT2": ("2-Sep", "2021-09-02"), "SEPT9": ("09-Sep", "Sep-09"), "MARCH5": ("5-Mar", "05. Mrz")}


def make_names(name):
    """What R's function of that name does."""
    return re.sub(r"[^\w.]", ".", "X" + name if name[0].isdigit() else name)


def some_of(respell):
    return lambda names, rng: [respell(name, rng) if rng.random() < 0.5 else name for name in names]


def all_of(respell):
    return lambda names, rng: list(map(respell, names))


#: The forms of each kind of id, one of which is drawn for each gene.
FORMS = {
    "symbol": ["{symbol}"],
    "old and new symbols": ["{symbol}", "{former}"],
    "former": ["{former}"],
    "entrez": ["{entrez}", "{entrez}.0"],
    "ensembl": ["{ensembl}", "{ensembl}.{n}"],
    "symbol or else ensembl": ["{symbol}", "{symbol}", "{ensembl}"],
    "uniprot": ["{uniprot}", "{uniprot}-{n}", "sp|{uniprot}|NAME_HUMAN", "sp|{uniprot}-{n}|NAME_HUMAN"],
    "joined": ["{ensembl}_{symbol}", "{symbol}|{entrez}", "{symbol} ({entrez})", "{ensembl}.{n}:{former}"],
}
EDITS = {
    "nothing": all_of(str),
    "lower case": all_of(str.lower),
    "upper case": all_of(str.upper),
    "R": all_of(make_names),
    "Seurat": all_of(lambda name: ("GRCh38_" + name).replace("_", "-")),
    "genome": all_of("GRCh38_{}".format),
    "feature type": all_of("gene:{}".format),
    "suffix": all_of("{}_rna".format),
    "quotes": some_of(lambda name, rng: rng.choice(['"{}"', " {}\u00a0", '="{}"', "'{}"]).format(name)),
    "dashes": some_of(lambda name, rng: name.replace("-", "\u2011")),
    "Excel": lambda names, rng: [rng.choice(DATES.get(name, [name])) for name in names],
    "Excel, then R": lambda names, rng: [make_names(DATES.get(name, [name])[0]) for name in names],
}
#: A bare number keeps its affix, and the other two forms have punctuation that means something.
SUPPORTED = {
    "entrez": ["nothing", "R", "quotes"],
    "uniprot": ["nothing", "R", "quotes"],
    "joined": ["nothing", "Excel"],
}


def respelled(genes, rng):
    form = rng.choice(list(FORMS))
    edit = rng.choice(SUPPORTED.get(form, list(EDITS)))
    names = [rng.choice(FORMS[form]).format(n=rng.integers(2, 20), **gene) for gene in genes.to_dict("records")]
    return list(map(str, EDITS[edit](names, rng))), f"{form}, {edit}"


def study(features, sets, **options):
    return hdxr.add_gene_sets(hdxr.from_arrays(np.ones((2, len(features))), features=features), sets, **options)


def members(ds):
    return {
        name: ds.feature.values[row].tolist()
        for name, row in zip(ds.set.values, hdxr.membership(ds).toarray(), strict=True)
    }


def check_respelling(seed):
    rng = np.random.default_rng(seed)
    genes = GENES.sample(frac=1, random_state=seed)
    genes.loc[genes["former"] == "COX2", "former"] = "MT-CO2"  # alone, it is refused: see below
    measured = np.sort(rng.permutation(len(genes))[:14])
    clean = np.vstack([rng.random((3, len(genes))) < 0.5, np.ones(len(genes), dtype=bool)])
    (features, ours), (listed, theirs) = respelled(genes.iloc[measured], rng), respelled(genes, rng)
    ds = study(features, {f"s{i}": np.array(listed)[row] for i, row in enumerate(clean)})
    assert np.array_equal(hdxr.membership(ds).toarray(), clean[:, measured]), (ours, theirs, features, listed)
    assert ds.members_listed.values.tolist() == clean.sum(axis=1).tolist()
    assert ds.members_found.values.tolist() == clean[:, measured].sum(axis=1).tolist()


def test_respelling_either_side_gives_the_clean_sets():
    for seed in range(60):
        check_respelling(seed)


def test_a_respelled_study_gives_the_clean_pvalues():
    rng = np.random.default_rng(0)
    x, sets = rng.normal(size=(12, len(GENES))), {"a": GENES["symbol"][:8], "b": GENES["symbol"][6:]}
    clean, *others = (
        hdxr.test_sets(
            hdxr.from_arrays(x, group=list("ab") * 6, features=ids, gene_sets=sets),
            group="group",
            calibration="published",
        )
        for ids in (GENES["symbol"], GENES["uniprot"], "hg19_" + GENES["former"].map(make_names))
    )
    assert clean.pvalue.count() == 2 and all(other.pvalue.equals(clean.pvalue) for other in others)


@pytest.mark.parametrize(
    ("features", "listed", "found"),
    [
        (["IL8", "CXCL8", "TP53"], ["CXCL8"], ["CXCL8"]),  # a list with both means two genes
        (["IL8", "CXCL8", "TP53"], ["IL8"], ["IL8"]),
        (["ATP5A1", "OMR", "TP53"], ["ATP5F1A", "TP53"], ["TP53"]),  # two former symbols of one gene
        (["MT-CO2", "PTGS2", "TP53"], ["COX2", "TP53"], ["TP53"]),
        (["MT-CO2", "MT-ND1", "PTGS2"], ["COX2", "ND1"], ["MT-CO2", "MT-ND1"]),
        (["KRTAP1-11", "H12", "TP53"], ["KRTAP11-1", "H1-2", "TP53"], ["TP53"]),
        (["TP53", "TP53.1", "TP53.2", "MYC", "MYC-1"], ["TP53", "MYC"], ["TP53", "TP53.1", "TP53.2", "MYC", "MYC-1"]),
        (["AC01.1", "AC01.2", "TP53", "TP53.1"], ["AC01.1", "TP53.1"], ["AC01.1", "TP53.1"]),
        (["1000_at", "1001_at", "1002_at", "TP53"], ["1000", "1001", "TP53"], ["TP53"]),
        (["X1000_at", "X1001_at", "X1002_at"], ["1000", "1001_at"], ["X1001_at"]),
        (["miR-1-5p", "miR-2-5p", "miR-3-5p", "miR-4-3p"], ["miR-1-3p", "miR-2-3p", "miR-4-3p"], ["miR-4-3p"]),
        (["P04637", "P04637-2", "P10145;P02768"], ["P04637", "P02768"], ["P04637", "P04637-2", "P10145;P02768"]),
        (["P04637", "P04637-2", "P10145;P02768"], ["P04637-2"], ["P04637-2"]),
        (["sp|P04637|P53_HUMAN", "sp|P02768|ALBU_HUMAN"], ["TFF2", "TP53"], ["sp|P04637|P53_HUMAN"]),  # once SP
        (["P04637-2", "P10145;P02768", "CON__P02768"], ["TP53", "ALB"], ["P04637-2", "P10145;P02768"]),
    ],
)
def test_two_genes_are_never_merged(features, listed, found):
    assert members(study(features, {"s": listed})) == {"s": found}


def test_a_letter_case_that_tells_genes_apart_is_kept():
    with pytest.warns(hdxr.HdxrWarning, match="left unmatched.*'Dl'"):
        assert members(study(["dl", "N"], {"notch": ["Dl", "N"], "toll": ["dl"]})) == {"notch": ["N"], "toll": ["dl"]}
    assert members(study(["TP53", "MYC"], {"a": ["TP53", "MYC"], "b": ["tp53", "MYC"]}))["b"] == ["TP53", "MYC"]


@pytest.mark.parametrize("species", ["human", "mouse", "zebrafish", "fly", "worm"])
def test_no_symbol_of_a_genome_matches_another(species):
    symbols = _table(species)["symbol"].drop_duplicates().to_numpy()
    symbols = symbols[pd.Index(symbols).str.contains(r"[-.]\d|^.{1,4}$")]  # where two could be confused
    listed, measured = symbols[::2], np.sort(np.r_[symbols[1::2], symbols[::4]])
    with hdxr.errors.recorded_warnings(silent=True):
        assert set(members(study(measured, {"s": listed}, species=species))["s"]) == set(symbols[::4])


def test_a_second_genome_is_pointed_out():
    features = [*("GRCh38_" + GENES["symbol"]), "mm10___Trp53", "mm10___Myc", "mm10___Alb"]
    with pytest.warns(hdxr.HdxrWarning, match="begin with 'GRCh38_'.*3 others.*'mm10___Trp53'"):
        assert members(study(features, {"s": ["ALB", "MYC"]})) == {"s": ["GRCh38_ALB"]}


def test_a_set_that_lost_many_more_than_the_others_is_named():
    features = [f"g{i}" for i in range(200)]
    sets = {f"s{i}": [*features[20 * i : 20 * i + 19], f"unmeasured{i}"] for i in range(10)}
    assert study(features, sets).members_found.values.tolist() == [19] * 10
    sets["s3"] = [*features[:10], *(f"other{i}" for i in range(10))]
    with pytest.warns(hdxr.HdxrWarning, match="1 set has lost.*s3 has 10 of 20 and lacks 'other0', 'other1'"):
        study(features, sets)


def test_sets_that_all_lose_alike_are_not_warned_of():
    rng = np.random.default_rng(0)
    genes = np.array([f"g{i}" for i in range(5000)])
    sets = {f"s{i}": rng.choice(genes, rng.integers(10, 300), replace=False) for i in range(500)}
    assert study(genes[:2500], sets).members_found.sum() == sum(
        np.isin(own, genes[:2500]).sum() for own in sets.values()
    )


def test_the_refusal_shows_ids_of_both_sides(write, tmp_path):
    data = write("id,a,b,c,d\nAT1G01010,1,2,3,4\nAT1G01020,2,3,5,4\n", "x.csv")
    options = ["--samples", write("sample,group\na,x\nb,x\nc,y\nd,y\n", "s.csv"), "--out", tmp_path / "out.csv"]
    ran = CliRunner().invoke(app, list(map(str, ["test", data, "--gene-sets", "hallmark", *options])))
    refusal = ran.output.partition("No member of any set")[2]
    assert ran.exit_code == 2 and "'ABCA1'" in refusal and "'AT1G01010'" in refusal
