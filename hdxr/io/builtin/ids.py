"""Tell the species and the kind of some gene ids, and translate them into symbols."""

import io
import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.io.builtin import unpacked
from hdxr.labelled.gene_names import SEPARATOR, loose_key, split_names

SPECIES = ("human", "mouse")
KINDS = {"symbol": "symbols", "ensembl": "Ensembl ids", "entrez": "Entrez ids"}

_ENSEMBL = {"human": re.compile(r"ENSG\d{11}"), "mouse": re.compile(r"ENSMUSG\d{11}")}

#: So large a share of the names must be of a kind. Any number can pass for an Entrez id, so those need more.
_LEAST_SHARE = {"symbol": 0.1, "ensembl": 0.1, "entrez": 0.5}
_INSPECTED = 5_000


class Naming(NamedTuple):
    species: str
    kind: str

    def __str__(self) -> str:
        return f"{self.species} {KINDS[self.kind]}"


def identify(names: NDArray[Any], species: str | None = None) -> Naming | None:
    """Say what most of the names are, among the genes of this species or of both."""
    named = pd.unique(names[names != ""])
    some = [(split_names(name) or [name])[0] for name in named[:: 1 + len(named) // _INSPECTED]]
    if not some:
        return None
    keys, candidates = list(map(loose_key, some)), SPECIES if species is None else [species]
    shares = {
        Naming(candidate, "ensembl"): np.mean([bool(_ENSEMBL[candidate].match(key)) for key in keys])
        for candidate in candidates
    }
    if 2 * sum(map(str.isdecimal, keys)) > len(keys):
        if not _are_row_numbers(named):
            shares |= {
                Naming(candidate, "entrez"): pd.Index(keys).isin(_symbols(candidate, "entrez")).mean()
                for candidate in candidates
            }
    elif max(shares.values()) < 0.5:
        shares |= {
            Naming(candidate, "symbol"): pd.Index(some).isin(_table(candidate)["symbol"]).mean()
            for candidate in candidates
        }
        if species and len(some) and not shares[Naming(species, "symbol")] >= _LEAST_SHARE["symbol"]:
            known = _table(species)["symbol"].str.upper()  # the user knows better than the letter case
            shares[Naming(species, "symbol")] = pd.Index(keys).isin(known).mean()
    best = max(shares, key=lambda naming: shares[naming])
    return best if shares[best] >= _LEAST_SHARE[best.kind] else None


def as_symbols(names: NDArray[Any], naming: Naming) -> NDArray[np.object_]:
    """Give each name its species' current symbol; several are joined, and an unknown id gets "".

    A former symbol is left as it is where the names also have the current one, since it then means another gene.
    """
    if naming.kind != "symbol":
        symbols = _symbols(*naming)
        return _translated(names, lambda name: symbols.get(loose_key(name).removesuffix("_PAR_Y"), ""))
    if naming.species == "mouse":
        spelled = {symbol.upper(): symbol for symbol in _table("mouse")["symbol"]}
        return _translated(names, lambda name: spelled.get(name.upper(), name))
    former, present = _symbols("human", "former"), set(names)
    return _translated(names, lambda name: name if (now := former.get(name, name)) in present else now)


def as_human(symbols: NDArray[Any]) -> NDArray[np.object_]:
    """Give mouse symbols their orthologues. An unknown one may be a former symbol that the human gene had too."""
    table, former = _table("mouse"), _symbols("human", "former")
    orthologues = dict(zip(table["symbol"], table["human"].str.replace(" ", SEPARATOR), strict=True))
    found = _translated(symbols, lambda name: orthologues.get(name, ""))
    taken = {gene for genes in found for gene in genes.split(SEPARATOR)}
    for place in np.flatnonzero(~pd.Index(symbols).isin(orthologues) & (found == "")):
        found[place] = "" if (gene := former.get(symbols[place].upper(), "")) in taken else gene
    return found


def _translated(names: NDArray[Any], translate: Any) -> NDArray[np.object_]:
    def each(name: str) -> str:
        parts = split_names(name)
        return SEPARATOR.join(dict.fromkeys(filter(None, map(translate, parts)))) if parts else translate(name)

    return np.array(list(map(each, names)), dtype=object)


def _are_row_numbers(names: NDArray[Any]) -> bool:
    numbers = pd.to_numeric(pd.Series(names), errors="coerce").dropna()
    return bool(numbers.max() - numbers.min() < 2 * len(numbers))


@cache
def _table(species: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(unpacked(f"{species}.tsv")), sep="\t", dtype=object, keep_default_na=False)


@cache
def _symbols(species: str, column: str) -> dict[str, str]:
    """From each id of a column to its symbol, or its several symbols joined."""
    symbols: dict[str, str] = {}
    for symbol, ids in zip(_table(species)["symbol"], _table(species)[column], strict=True):
        for one_id in ids.split():
            symbols[one_id] = f"{symbols[one_id]}{SEPARATOR}{symbol}" if one_id in symbols else symbol
    return symbols
