"""Tell the species and the kind of some gene ids, and translate them into current symbols and human orthologues."""

from collections import Counter
from collections.abc import Container
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdxr.labelled.gene_names import SEPARATOR, Names, Parts, kind_of_names, loose_key, shared_affixes
from hdxr.labelled.species import SPECIES

_KINDS = {"symbol": "symbols", "entrez": "Entrez ids", "uniprot": "UniProt accessions"}


class Naming(NamedTuple):
    species: str
    kind: str

    def __str__(self) -> str:
        return f"{self.species} {_KINDS.get(self.kind) or SPECIES[self.species].id_name}"


def identify(names: Names, species: str | None = None) -> Naming | None:
    """Say what most of the names are, among the genes of this species or of all. A tie goes to the earlier species."""
    named = pd.unique(names[names != ""])
    some = named[:: 1 + len(named) // 2_000]
    plain = Parts.of(some).plain(shared_affixes(some))
    if not len(some) or (kind := kind_of_names(plain.ids[: len(some)])) == "probe ids":
        return None
    keyed, candidates = plain.keyed(), [species] if species else list(SPECIES)

    def share(parts: Parts, known: Container[str]) -> float:
        return len({owner for owner, name in zip(parts.owners, parts.ids, strict=True) if name in known}) / len(some)

    def shares_of(one: str) -> dict[str, float]:
        if kind.startswith("numbers"):  # any number can pass for an Entrez id, so more of them must
            found = 0 if _are_row_numbers(named) else share(keyed, _ids(one, "entrez"))
            return {"entrez": found * (found >= (0.2 if species else 0.5))}
        # The letter case tells apart species with the same symbols. A few can fit by chance: a fly has an "a".
        loosely, exactly = share(keyed, _ids(one, "symbol")), share(plain, symbols(one))
        is_chance = one not in (species, "human") and exactly < max(loosely / 2, (one != "mouse") * 10 / len(some))
        proteins = share(keyed, _ids(one, "uniprot")) if "UniProt" in kind else 0
        return {"symbol": 0 if is_chance else 0.8 * loosely + 0.2 * exactly, "uniprot": proteins}

    shares = {
        Naming(one, "ensembl"): share(keyed, set(filter(SPECIES[one].gene_id.fullmatch, keyed.ids)))
        for one in candidates
    }
    for one in candidates if max(shares.values()) <= 0.5 else ():
        shares |= {Naming(one, own_kind): found for own_kind, found in shares_of(one).items()}
        if one == "human" and share(plain, symbols(one)) > 0.5:  # the other tables need not be read
            break
    best = max(shares, key=lambda naming: (shares[naming], -candidates.index(naming.species)))
    return best if shares[best] >= 0.1 else None


def as_symbols(names: Names, naming: Naming, *, repeats: bool = False) -> Names:
    """Give each name its species' current symbol; several are joined, and an unknown name gets "".

    A list that has a gene's current symbol means another gene by a former one, and so does a list that has two former
    ones. Sets from several sources can name a gene in several ways, which `repeats` allows.
    """
    species, parts = naming.species, Parts.of(names).plain(shared_affixes(names))
    current, present = symbols(species), set(parts.ids)
    found = {name: name if name in current else _by_id(name, naming) for name in present}
    guessed = {name: _by_other_symbol(name, species, present) for name, gene in found.items() if not gene}
    claims = Counter([*guessed.values(), *(present & current)])
    found |= {name: gene for name, gene in guessed.items() if claims[gene] == 1 or (repeats and species == "human")}
    genes = np.full(len(names), "", dtype=object)
    for owner, name in zip(parts.owners.tolist(), parts.ids, strict=True):
        genes[owner] = _joined(genes[owner], found[name]) if genes[owner] else found[name]
    return genes


def as_human(genes: Names, species: str) -> Names:
    """Give current symbols their human orthologues."""
    if species == "human":
        return genes
    orthologues = _orthologues(species)
    return np.array([_joined(*(orthologues.get(gene, "") for gene in own.split(SEPARATOR))) for own in genes], object)


def with_orthologue(species: str) -> set[str] | frozenset[str]:
    """The human genes that have an orthologue in a species."""
    return symbols(species) if species == "human" else set(" ".join(_table(species)["human"]).split())


@cache
def symbols(species: str) -> frozenset[str]:
    return frozenset(_table(species)["symbol"].tolist())


def _by_id(name: str, naming: Naming) -> str:
    """Any list may have Ensembl ids, as for the genes without a symbol."""
    key = loose_key(name)
    kind = "ensembl" if SPECIES[naming.species].gene_id.fullmatch(key) else naming.kind
    return "" if kind == "symbol" else _ids(naming.species, kind).get(key, "")


def _by_other_symbol(name: str, species: str, present: set[str]) -> str:
    """The one gene that a name means in another letter case or as a former symbol. Vertebrates' follow the human."""
    key = loose_key(name)
    gene = _ids(species, "symbol").get(key, "") if species != "fly" or name.isupper() else ""  # Dl is not dl
    if not gene and SPECIES[species].is_vertebrate:
        gene = _ids("human", "symbol").get(key) or _ids("human", "former").get(key, "")
        gene = gene if species == "human" else _ids(species, "human").get(loose_key(gene), "")
    # These are NCBI's symbols of two mitochondrial genes, and the everyday names of PTGS1 and PTGS2.
    is_unclear = key in ("COX1", "COX2") and gene[:3].upper() == "MT-" and present.isdisjoint(("COX3", "ND1", "CYTB"))
    return "" if SEPARATOR in gene or is_unclear else gene


def _joined(*genes: str) -> str:
    return SEPARATOR.join(dict.fromkeys(SEPARATOR.join(filter(None, genes)).split(SEPARATOR)))


def _are_row_numbers(names: Names) -> bool:
    """Yeast's Entrez ids have no gaps either, but begin at 850,000."""
    numbers = pd.to_numeric(pd.Series(names).str.removeprefix("X"), errors="coerce").dropna()
    return bool(numbers.max() - numbers.min() < 2 * len(numbers) and numbers.min() < 500_000)


@cache
def _table(species: str) -> pd.DataFrame:
    with (files(__package__) / f"{species}.tsv.xz").open("rb") as file:
        return pd.read_csv(file, sep="\t", dtype=object, keep_default_na=False, compression="xz")


@cache
def _orthologues(species: str) -> dict[str, str]:
    return dict(zip(_table(species)["symbol"], _table(species)["human"].str.replace(" ", SEPARATOR), strict=True))


@cache
def _ids(species: str, column: str) -> dict[str, str]:
    """From the `loose_key` of each id in a column to its symbol, or its several symbols joined."""
    table, genes = _table(species), dict[str, str]()
    cells = loose_key("\n".join(table.get(column, ())).replace(" ", "\t")).split("\n")  # in one call, for speed
    for symbol, keys in zip(table["symbol"].tolist(), cells, strict=False):
        for key in keys.split():
            genes[key] = _joined(genes[key], symbol) if key in genes else symbol
    return genes
