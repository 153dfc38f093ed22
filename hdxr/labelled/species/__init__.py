"""The species whose gene ids and human orthologues come with hdxr."""

import re
from typing import NamedTuple


class Species(NamedTuple):
    latin_name: str
    gene_id: re.Pattern[str]  #: the ids that Ensembl uses, as a `loose_key`
    id_name: str = "Ensembl ids"
    is_vertebrate: bool = True  #: its genes are named after their human orthologues


SPECIES = {
    "human": Species("homo sapiens", re.compile(r"ENSG\d{11}")),
    "mouse": Species("mus musculus", re.compile(r"ENSMUSG\d{11}")),
    "rat": Species("rattus norvegicus", re.compile(r"ENSRNOG\d{11}")),
    "pig": Species("sus scrofa", re.compile(r"ENSSSCG\d{11}")),
    "zebrafish": Species("danio rerio", re.compile(r"ENSDARG\d{11}")),
    "fly": Species("drosophila melanogaster", re.compile(r"FBGN\d{7}"), "FlyBase ids", False),
    "worm": Species("caenorhabditis elegans", re.compile(r"WBGENE\d{8}"), "WormBase ids", False),
    "yeast": Species("saccharomyces cerevisiae", re.compile(r"Y[A-P][LR]\d{3}[CW](\.[A-Z])?"), "ORF names", False),
}

OTHER_SPECIES = (
    f"hdxr has the gene ids of {', '.join(SPECIES)}, and human UniProt accessions. For other ids, give gene sets with "
    "the data's own ids, or a table from those ids to human symbols with feature_map= (--feature-map). Ensembl's "
    "BioMart exports one."
)
