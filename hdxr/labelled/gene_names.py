"""How a gene named in a set is found among the names of features."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from hdxr.labelled.labels import as_text

#: Coordinate: the ids as the file had them, present when repeated ones were numbered.
ORIGINAL_ID = "original_id"
#: Between the genes of a probe that measures several, as Affymetrix writes it.
SEPARATOR = " /// "

# Only accessions have versions: AC027237.1 and AC027237.2 are different genes.
_VERSIONED = re.compile(r"(ENS[A-Z]*\d+|[NX][MRP]_\d+)\.\d+|(\d+)\.0+")
_JOINS = re.compile("[/;|,]")
# A probe with EPIC v2's suffix, or an id and a symbol in either order.
_DECORATED = re.compile(
    r"(c[gh][\w.]+?)_[TB][CO]\d+|(ENS[A-Z]*\d+(?:\.\d+)?)(?:[_:~ -]+\(?|\.(?=[A-Za-z]))([^()]+)\)?"
    r"|(.+?)[_:~ .(-]+(ENS[A-Z]*\d+(?:\.\d+)?)\)?|([A-Za-z][\w.-]*) \((\d+)\)"
)
_COMMA_LIST = re.compile(r"[A-Za-z][\w.@-]*(, ?[A-Za-z0-9][\w.@-]*)+,?|\d+(, ?\d+)+")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mrz|okt|dez"
_DATE = re.compile(
    rf"\d\d?[-. ]+({_MONTHS})(-\d+)?|({_MONTHS})-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?|\d\d?/\d\d?/\d{{2,4}}",
    re.IGNORECASE,
)
_KINDS = {
    "Ensembl ids": re.compile(r"ENS[A-Z]*\d+(\.\d+)?"),
    "probe ids": re.compile(r".+_(at|st)|ILMN_\d+|A_\d+_P\d+|cg\d+"),
    "numbers, such as Entrez ids": re.compile(r"\d+"),
    "UniProt accessions": re.compile(r"([OPQ]\d[A-Z\d]{3}|A0A[A-Z\d]{6})\d(-\d+)?"),
    "gene symbols": re.compile(r"[A-Za-z][A-Za-z0-9-]{1,11}"),
}


@dataclass(frozen=True)
class Matches:
    """`matrix` is genes x features. `loose` pairs each gene that matched inexactly with the name it matched."""

    matrix: sparse.csr_array
    loose: dict[str, str]
    ambiguous: list[str]


def match_names(genes: NDArray[Any], *namings: NDArray[Any]) -> Matches:
    """Find distinct genes in one or more arrays that each give a name to every feature.

    "A /// B" and "A;B" answer to A and to B. So do "A|B" and "A,B", but never to another such name through a shared
    part, as "sp|P1" would to "sp|P2". A gene with no exact match is matched ignoring letter case and accession
    version, if that leads to a single name. "ENSG1_TP53" and "TP53 (7157)" answer to their id and to their symbol.
    """
    n_features = len(namings[0])
    joined = np.concatenate(namings)
    owners, names = _with_parts(joined, split_names)
    features, n_firm = owners % n_features, len(names)
    owners, parts = _with_parts(names, _listed_names)
    if any(map(_DECORATED.fullmatch, joined[:: 1 + len(joined) // 50])):
        places, parts = _with_parts(parts, _undecorated, always=True)
        owners = owners[places]
    codes, names = pd.factorize(parts)
    index, features = pd.Index(names), features[owners]

    whole = index.get_indexer(genes) >= 0
    owners, wanted = _with_parts(genes, split_names)
    kept = ~whole[owners] | (wanted == genes[owners]) | np.array(["///" in gene for gene in genes], dtype=bool)[owners]
    owners, wanted = owners[kept], wanted[kept]
    found = index.get_indexer(wanted)
    loose, ambiguous = _match_loosely(wanted, names, found)
    shape = (len(genes), len(names)), (len(names), n_features)
    matrix = _pairs(owners[found >= 0], found[found >= 0], shape[0]) @ _pairs(codes, features, shape[1])

    places, parts = _with_parts(wanted[found < 0], _listed_names)
    owners, found = owners[found < 0][places], index.get_indexer(parts)
    if (found >= 0).any():
        firm = _pairs(codes[:n_firm], features[:n_firm], shape[1])
        matrix = matrix + _pairs(owners[found >= 0], found[found >= 0], shape[0]) @ firm
    return Matches(matrix, loose, ambiguous)


def split_names(cell: str) -> list[str]:
    """The names of "A /// B" or "A;B"; none if it is one name."""
    return [part.strip() for part in re.split("///|;", cell)] if ";" in cell or "///" in cell else []


def _listed_names(cell: str) -> list[str]:
    """The same for bars and commas, which also stand within names such as "1,3-diaminopropane"."""
    return re.split(r"\||, ?", cell) if "|" in cell or ("," in cell and _COMMA_LIST.fullmatch(cell)) else []


def _undecorated(cell: str) -> list[str]:
    return [part for part in found.groups() if part] if (found := _DECORATED.fullmatch(cell)) else []


def _pairs(rows: NDArray[Any], columns: NDArray[Any], shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


def _with_parts(
    names: NDArray[Any], split: Callable[[str], list[str]], always: bool = False
) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """List each name and then each part of a joined name, with the place that it came from."""
    joined = always or _JOINS.search("".join(names))  # most lists have none, and this is much faster than a loop
    parts = [(i, part) for i, name in enumerate(names) for part in split(name)] if joined else []
    owners = np.concatenate([np.arange(len(names)), np.array([i for i, _ in parts], dtype=np.intp)])
    listed = np.concatenate([names, np.array([part for _, part in parts], dtype=object)])
    named = listed != ""
    return owners[named], listed[named]


def as_names(values: Any) -> NDArray[np.object_]:
    """Do what `as_text` does, at no cost for millions of ids that are text already."""
    array = np.asarray(values, dtype=object)
    return array if set(map(type, array)) == {str} else as_text(array)


def loose_key(name: str) -> str:
    """Spell a name without its letter case, its accession version, or the ".0" of a number."""
    key = name.strip().upper()
    versioned = _VERSIONED.fullmatch(key) if "." in key else None
    return versioned[1] or versioned[2] if versioned else key


def _match_loosely(
    wanted: NDArray[Any], names: NDArray[Any], found: NDArray[np.intp]
) -> tuple[dict[str, str], list[str]]:
    """Fill in `found` where a gene has one loose match."""
    keys = {i: loose_key(wanted[i]) for i in np.flatnonzero(found < 0).tolist()}
    spellings: dict[str, list[int]] = {key: [] for key in keys.values()}
    for code, key in enumerate(map(loose_key, names if keys else ())):
        if key in spellings:
            spellings[key].append(code)
    loose, ambiguous = {}, []
    for i, key in keys.items():
        if len(spellings[key]) == 1:
            found[i] = spellings[key][0]
            loose[wanted[i]] = names[found[i]]
        elif spellings[key]:
            ambiguous.append(wanted[i])
    return loose, ambiguous


def excel_dates(names: NDArray[Any]) -> list[str]:
    """Pick the names that are dates, as Excel makes of SEPT9 and MARCH1. If all are, they are meant as dates."""
    dates = [name for name in names if ("-" in name or name[:1].isdigit()) and _DATE.fullmatch(name)]
    return dates if len(dates) < len(names) else []


def kind_of_names(names: Iterable[str]) -> str:
    """Say what most of some names are, for a message."""
    kinds = Counter(next((kind for kind, form in _KINDS.items() if form.fullmatch(name)), "ids") for name in names)
    return kinds.most_common(1)[0][0] if kinds else "ids"


def numbered_repeats(names: NDArray[Any]) -> NDArray[np.object_]:
    """Make names distinct: the second TP53 becomes TP53#2."""
    distinct, taken = names.copy(), set(names)
    counts: dict[str, int] = {}
    for i in np.flatnonzero(pd.Index(names).duplicated()):
        while distinct[i] in taken:
            counts[names[i]] = counts.get(names[i], 1) + 1
            distinct[i] = f"{names[i]}#{counts[names[i]]}"
        taken.add(distinct[i])
    return distinct
