"""Write the built-in sets and the tables of ids: python scripts/make_collections.py [FOLDER VERSION DATE]

Needs apt-get, dpkg, micromamba and Rscript. It unpacks four packages into a temporary folder, and installs nothing.
The sets are those of MSigDB 7.5.1. For a later release, download its `*.symbols.gmt` files into a folder, and name that
with the release, as in `downloads 2025.1 2025-06`.
"""

import json
import lzma
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

SETS, IDS = (Path(__file__).parents[1] / "hdxr" / folder for folder in ("io/builtin", "labelled/species"))

#: Each collection's title, the start of its sets' names and of its file's, and the work to cite for it.
_GO = "Gene Ontology Consortium (2021), Nucleic Acids Research 49, D325-D334"
COLLECTIONS = {
    "hallmark": ("Hallmark", "HALLMARK_", "h.all", "Liberzon et al. (2015), Cell Systems 1, 417-425"),
    "reactome": (
        "Reactome",
        "REACTOME_",
        "c2.cp.reactome",
        "Gillespie et al. (2022), Nucleic Acids Research 50, D687-D692",
    ),
    "wikipathways": (
        "WikiPathways",
        "WP_",
        "c2.cp.wikipathways",
        "Martens et al. (2021), Nucleic Acids Research 49, D613-D621",
    ),
    "go_bp": ("GO biological processes", "GOBP_", "c5.go.bp", _GO),
    "go_mf": ("GO molecular functions", "GOMF_", "c5.go.mf", _GO),
    "go_cc": ("GO cellular components", "GOCC_", "c5.go.cc", _GO),
}

#: How many of HCOP's sources must agree on an orthologue.
LEAST_SUPPORT = 3

#: NCBI's numbers of the species whose genes are matched by their human orthologues.
TAXA = {"mouse": 10090, "rat": 10116, "pig": 9823, "zebrafish": 7955, "fly": 7227, "worm": 6239, "yeast": 4932}

# Reads biovizBase's GRanges through its attributes, so that Bioconductor is not needed.
EXPORT = """
for (name in c("msigdbr", "babelgene")) lazyLoad(file.path("conda/lib/R/library", name, "R/sysdata"))
lazyLoad("usr/lib/R/site-library/biovizBase/data/Rdata")
hg19 <- data.frame(attr(attr(genesymbol, "elementMetadata"), "listData"))
for (name in c("msigdbr_genes", "msigdbr_genesets", "msigdbr_geneset_genes", "orthologs_df", "hg19"))
    write.csv(get(name), paste0(name, ".csv"), row.names = FALSE, na = "")
"""


def run(folder: Path, *command: str) -> None:
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def joined(table: pd.DataFrame, key: str, column: str) -> pd.Series:
    return (
        table[table[column] != ""].drop_duplicates([key, column]).sort_values(column).groupby(key)[column].agg(" ".join)
    )


def human_genes(entrez: sqlite3.Connection, more_ids: pd.DataFrame, hg19: pd.DataFrame) -> pd.DataFrame:
    """A former symbol or alias is kept if one gene alone has had it, or if it was that gene's symbol in hg19."""

    def query(columns: str, tables: str) -> pd.DataFrame:
        return pd.read_sql(f"SELECT gene_id AS entrez, {columns} FROM genes {tables}", entrez)

    genes = query("symbol, gene_type", "JOIN gene_info USING (_id) JOIN genetype USING (_id)")
    genes = genes[genes["gene_type"] != "biological-region"].set_index("entrez")
    ids = pd.concat([query("ensembl_id AS ensembl", "JOIN ensembl USING (_id)"), more_ids])
    ids = ids[ids["entrez"].isin(genes.index)]
    coding = ids["entrez"].map(genes["gene_type"]) == "protein-coding"
    ids = ids[coding | ~coding.groupby(ids["ensembl"].to_numpy()).transform("any").to_numpy()]
    former = query("alias_symbol AS former", "JOIN alias USING (_id)").drop_duplicates()

    # NCBI has its own symbols for the mitochondrial genes. HGNC's MT-ND1 is among its aliases, as MTND1.
    mitochondrial = query("chromosome", "JOIN chromosomes USING (_id) WHERE chromosome = 'MT'")["entrez"]
    renamed = former[former["entrez"].isin(mitochondrial) & former["former"].str.startswith("MT")]
    hgnc = ("MT-" + renamed.set_index("entrez")["former"].str[2:]).reindex(mitochondrial)
    ncbi = genes.loc[mitochondrial, "symbol"]
    genes.loc[mitochondrial, "symbol"] = hgnc.fillna(ncbi.str.replace("TRN", "MT-T"))

    former = former[~former["former"].isin(genes["symbol"]) & former["former"].str.fullmatch(r"[\w.@-]+")]
    once_official = [
        hg19.set_axis(["former", "ensembl"], axis=1).merge(ids).merge(former)[["entrez", "former"]],
        ncbi.rename("former").reset_index().merge(former),
    ]
    former = pd.concat(
        table.drop_duplicates().drop_duplicates("former", keep=False) for table in (*once_official, former)
    ).drop_duplicates("former")
    proteins = query("uniprot_id AS uniprot", "JOIN uniprot USING (_id)")
    columns = {"ensembl": ids, "uniprot": proteins, "former": former}
    genes = genes.assign(**{name: joined(table, "entrez", name) for name, table in columns.items()})
    return genes.reset_index()[["symbol", "entrez", *columns]]


def other_genes(pairs: pd.DataFrame, symbols: pd.Series) -> pd.DataFrame:
    """A pair of orthologues is kept if it is the best supported one of either gene."""
    # HCOP gives a few human genes the Entrez id of a read-through transcript, so a current symbol goes first.
    human = pairs["human_symbol"].where(pairs["human_symbol"].isin(symbols), pairs["human_entrez"].map(symbols))
    pairs = pairs.assign(human=human.fillna(""), symbol=pairs["symbol"].replace("", None).fillna(pairs["ensembl"]))
    pairs = pairs[pairs["symbol"] != ""]
    support = pairs["support_n"].astype(float)
    best = [support == support.groupby(pairs[side]).transform("max") for side in ("symbol", "human")]
    orthologues = pairs[(best[0] | best[1]) & (support >= LEAST_SUPPORT)]
    columns = {name: joined(pairs, "symbol", name) for name in ("entrez", "ensembl")}
    return (
        pd.DataFrame({**columns, "human": joined(orthologues, "symbol", "human")}).rename_axis("symbol").reset_index()
    )


def packaged_sets(tables: dict[str, pd.DataFrame], symbols: pd.Series) -> list[list[str]]:
    genes = tables["msigdbr_genes"]
    genes = genes.assign(symbol=genes["human_entrez_gene"].map(symbols).fillna(genes["human_gene_symbol"]))
    members = tables["msigdbr_geneset_genes"].merge(genes).groupby("gs_id")["symbol"].agg(lambda own: sorted(set(own)))
    return [[row.gs_name, row.gs_exact_source, *members[row.gs_id]] for row in tables["msigdbr_genesets"].itertuples()]


def downloaded_sets(folder: Path) -> list[list[str]]:
    files = [max(folder.glob(f"{start}.*.symbols.gmt")) for _, _, start, _ in COLLECTIONS.values()]
    lines = [line.split("\t") for file in files for line in file.read_text().splitlines()]
    return [[name, "", *sorted(members)] for name, _, *members in lines]


def write(path: Path, text: str) -> None:
    path.write_bytes(lzma.compress(text.encode(), preset=9 | lzma.PRESET_EXTREME))


def main(folder: Path, downloads: str | None = None, version: str = "7.5.1", date: str = "2022-01") -> None:
    run(folder, "apt-get", "download", "r-bioc-org.hs.eg.db", "r-bioc-biovizbase")
    for package in folder.glob("*.deb"):
        run(folder, "dpkg", "--extract", package.name, ".")
    packages = "r-msigdbr=7.5.1", "r-babelgene=22.9"
    run(folder, "micromamba", "create", "-y", "-p", str(folder / "conda"), "-c", "conda-forge", "--no-deps", *packages)
    run(folder, "Rscript", "-e", EXPORT.strip())
    tables = {path.stem: pd.read_csv(path, dtype=object, keep_default_na=False) for path in folder.glob("*.csv")}
    ids = tables["msigdbr_genes"][["human_entrez_gene", "human_ensembl_gene"]].set_axis(["entrez", "ensembl"], axis=1)
    human = human_genes(sqlite3.connect(next(folder.rglob("org.Hs.eg.sqlite"))), ids, tables["hg19"])
    symbols = human.set_index("entrez")["symbol"]
    pairs = tables["orthologs_df"].groupby("taxon_id")
    others = {name: other_genes(pairs.get_group(str(taxon)), symbols) for name, taxon in TAXA.items()}
    for name, table in {"human": human, **others}.items():
        write(IDS / f"{name}.tsv.xz", table.to_csv(sep="\t", index=False, lineterminator="\n"))
    sets, listed = downloaded_sets(Path(downloads)) if downloads else packaged_sets(tables, symbols), {}
    for name, (title, start, _, citation) in COLLECTIONS.items():
        own = sorted(cells for cells in sets if cells[0].startswith(start))
        write(SETS / f"{name}.gmt.xz", "".join("\t".join(cells) + "\n" for cells in own))
        sizes = {"sets": len(own), "genes": len({gene for cells in own for gene in cells[2:]})}
        release = {"version": f"MSigDB {version}", "date": date, "licence": "CC BY 4.0", "citation": citation}
        listed[name] = {"title": title, **sizes, **release}
    (SETS / "collections.json").write_text(json.dumps(listed, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), *sys.argv[1:])
