"""Write the tables in hdxr/io/builtin: python scripts/make_collections.py [FOLDER VERSION DATE]

Needs apt-get, dpkg, micromamba and Rscript. It unpacks three packages into a temporary folder, and installs nothing.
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

TARGET = Path(__file__).parents[1] / "hdxr" / "io" / "builtin"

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

EXPORT = """
for (name in c("msigdbr", "babelgene")) lazyLoad(file.path("conda/lib/R/library", name, "R/sysdata"))
mouse <- orthologs_df[orthologs_df$taxon_id == 10090, ]
for (name in c("msigdbr_genes", "msigdbr_genesets", "msigdbr_geneset_genes", "mouse"))
    write.csv(get(name), paste0(name, ".csv"), row.names = FALSE, na = "")
"""


def run(folder: Path, *command: str) -> None:
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def joined(table: pd.DataFrame, key: str, column: str) -> pd.Series:
    return (
        table[table[column] != ""].drop_duplicates([key, column]).sort_values(column).groupby(key)[column].agg(" ".join)
    )


def human_genes(entrez: sqlite3.Connection, more_ids: pd.DataFrame) -> pd.DataFrame:
    """A former symbol or alias is kept if one gene alone has had it."""

    def query(columns: str, tables: str) -> pd.DataFrame:
        return pd.read_sql(f"SELECT gene_id AS entrez, {columns} FROM genes {tables}", entrez)

    genes = query("symbol, gene_type", "JOIN gene_info USING (_id) JOIN genetype USING (_id)")
    genes = genes[genes["gene_type"] != "biological-region"].set_index("entrez")
    ids = pd.concat([query("ensembl_id AS ensembl", "JOIN ensembl USING (_id)"), more_ids])
    ids = ids[ids["entrez"].isin(genes.index)]
    coding = ids["entrez"].map(genes["gene_type"]) == "protein-coding"
    ids = ids[coding | ~coding.groupby(ids["ensembl"].to_numpy()).transform("any").to_numpy()]
    former = query("alias_symbol AS former", "JOIN alias USING (_id)").drop_duplicates()
    former = former[~former["former"].isin(genes["symbol"]) & former["former"].str.fullmatch(r"[\w.@-]+")]
    former = former.drop_duplicates("former", keep=False)
    genes = genes.assign(ensembl=joined(ids, "entrez", "ensembl"), former=joined(former, "entrez", "former"))
    return genes.reset_index()[["symbol", "entrez", "ensembl", "former"]]


def mouse_genes(pairs: pd.DataFrame, symbols: pd.Series) -> pd.DataFrame:
    """A pair of orthologues is kept if it is the best supported one of either gene."""
    pairs = pairs[pairs["symbol"] != ""].assign(human=pairs["human_entrez"].map(symbols).fillna(""))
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


def write(name: str, text: str) -> None:
    (TARGET / f"{name}.xz").write_bytes(lzma.compress(text.encode(), preset=9 | lzma.PRESET_EXTREME))


def main(folder: Path, downloads: str | None = None, version: str = "7.5.1", date: str = "2022-01") -> None:
    run(folder, "apt-get", "download", "r-bioc-org.hs.eg.db")
    run(folder, "dpkg", "--extract", next(folder.glob("*.deb")).name, ".")
    packages = "r-msigdbr=7.5.1", "r-babelgene=22.9"
    run(folder, "micromamba", "create", "-y", "-p", str(folder / "conda"), "-c", "conda-forge", "--no-deps", *packages)
    run(folder, "Rscript", "-e", EXPORT.strip())
    tables = {path.stem: pd.read_csv(path, dtype=object, keep_default_na=False) for path in folder.glob("*.csv")}
    ids = tables["msigdbr_genes"][["human_entrez_gene", "human_ensembl_gene"]].set_axis(["entrez", "ensembl"], axis=1)
    human = human_genes(sqlite3.connect(next(folder.rglob("org.Hs.eg.sqlite"))), ids)
    symbols = human.set_index("entrez")["symbol"]
    for name, table in (("human", human), ("mouse", mouse_genes(tables["mouse"], symbols))):
        write(f"{name}.tsv", table.to_csv(sep="\t", index=False, lineterminator="\n"))
    sets, listed = downloaded_sets(Path(downloads)) if downloads else packaged_sets(tables, symbols), {}
    for name, (title, start, _, citation) in COLLECTIONS.items():
        own = sorted(cells for cells in sets if cells[0].startswith(start))
        write(f"{name}.gmt", "".join("\t".join(cells) + "\n" for cells in own))
        sizes = {"sets": len(own), "genes": len({gene for cells in own for gene in cells[2:]})}
        release = {"version": f"MSigDB {version}", "date": date, "licence": "CC BY 4.0", "citation": citation}
        listed[name] = {"title": title, **sizes, **release}
    (TARGET / "collections.json").write_text(json.dumps(listed, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), *sys.argv[1:])
