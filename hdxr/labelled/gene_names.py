"""The one normalization of ids, and how a gene named in a set is found among the names of features."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from hdxr.labelled.labels import as_text

#: Coordinate: the ids as the file had them, present when repeated ones were numbered.
ORIGINAL_ID = "original_id"
#: Between the genes of a probe that measures several, as Affymetrix writes it.
SEPARATOR = " /// "

Names = NDArray[np.object_]

_ENSEMBL = r"ENS[A-Z]*\d+(?:\.\d+)?"
_ACCESSION = r"[OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d(?:[A-Z][A-Z\d]{2}\d){1,2}"

#: Names that hold further ids, which are the groups.
_DECORATED = re.compile(
    "|".join(
        [
            r"(c[gh][\w.]+?)_[TB][CO]\d+",  # a probe of EPIC v2
            rf"(?:(?:sp|tr)\|)?({_ACCESSION})-\d+(?:\|.*)?",  # an isoform of a protein
            rf"({_ENSEMBL})(?:[_:~ -]+\(?|\.(?=[A-Za-z]))(?!PAR.Y$)([^()]+)\)?",
            rf"(.+?)[_:~ .(-]+({_ENSEMBL})\)?",
            r"([A-Za-z][\w.-]*) \((\d+)\)",
        ]
    )
)
#: Spellings of one id, which is the group. Only accessions have versions: AC027237.1 and AC027237.2 are two genes.
_RESPELLED = re.compile(
    "|".join(
        [
            r"(?i:(ENS[A-Z]*\d+|[NX][MRP][_.-]\d+)(?:\.\d+)?(?:[_.-]PAR[_.-]Y)?)",
            rf"(?:(?:sp|tr)[|.])?({_ACCESSION})(?:[-.]\d+)?(?:[|.]\w+_[A-Z]+)?",
            r"X?(\d+)\.0+",  # a whole number that went through a column of floats
            r"X(\d.*)",  # R's names cannot begin with a digit
        ]
    )
)
_QUOTES = " \t\"'=`\u00a0\u200b\ufeff\u2018\u2019\u201c\u201d"
#: R writes a dot for each of these, Seurat a dash for an underscore, and a word processor its own dashes.
_PUNCTUATION = str.maketrans(dict.fromkeys("-_ /:@()'\u2010\u2011\u2012\u2013\u2014\u2212", "."))
_COMMA_LIST = re.compile(r"[A-Za-z][\w.@-]*(, ?[A-Za-z0-9][\w.@-]*)+,?|\d+(, ?\d+)+")
_NUMBERED = re.compile(r"(\d*[A-Za-z].*)([.-])([1-9]\d?)")

_AFFIX_MARKS = re.compile(r"[_:|. -]+")
#: A bare number can be anything, such as the 1000 of the probe 1000_at. These words say that it is a gene.
_ENTREZ = re.compile(r"entrez|geneid|ncbi", re.IGNORECASE)
#: What precedes these is the name of a UniProt entry, which may be another gene's symbol.
_ENTRY_NAME = re.compile(r"_(HUMAN|MOUSE|RAT|PIG|DANRE|DROME|CAEEL|YEAST)")

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|sept|oct|nov|dec|mrz|okt|dez"
_DATE = re.compile(
    rf"(?P<day>\d\d?)[-. ]+(?P<month>{_MONTHS})([-.]\d+)?|(?P<month_first>{_MONTHS})[-.](?P<year>\d\d)"
    r"|(?!20[01]\d.\d\d.01)\d{4}[-.](?P<iso_month>\d\d)[-.](?P<iso_day>\d\d)([ .]00.00.00)?"
    r"|\d{4}-\d\d-\d\d( 00:00:00)?|\d\d?/\d\d?/\d{2,4}",
    re.IGNORECASE,
)
#: The dates that one symbol alone turns into. 1-Mar is not among them, since it was either MARCH1 or MARC1.
_SYMBOL_OF_DATE = {
    **{(month, n): f"SEPT{n}" for month in ("sep", "sept", "09") for n in range(1, 15)},
    **{(month, 15): "SEP15" for month in ("sep", "sept", "09")},
    **{(month, n): f"MARCH{n}" for month in ("mar", "mrz", "03") for n in range(3, 12)},
    **{(month, 1): "DEC1" for month in ("dec", "dez", "12")},
}
_KINDS = {
    "Ensembl ids": re.compile(_ENSEMBL),
    "probe ids": re.compile(r".+_(at|st)|ILMN_\d+|A_\d+_P\d+|cg\d+.*"),
    "numbers, such as Entrez ids": re.compile(r"\d+"),
    "UniProt accessions": re.compile(rf"((sp|tr)\|)?({_ACCESSION})([-;|].*)?"),
    "gene symbols": re.compile(r"[A-Za-z][A-Za-z0-9-]{1,11}"),
}


@dataclass(frozen=True)
class Matches:
    """Where some distinct genes are among the features."""

    genes: Names
    matrix: sparse.csr_array  #: genes x features
    inexact: dict[str, str]  #: each gene that the data spell otherwise, and their spelling
    ambiguous: list[str]  #: left unmatched, since a match could have merged two genes
    has_orthologue: NDArray[np.bool_] | None = None  #: of each gene, if the features are of another species

    @property
    def found(self) -> NDArray[np.bool_]:
        return np.diff(self.matrix.indptr) > 0

    @property
    def n_features(self) -> int:
        return int(np.count_nonzero(np.bincount(self.matrix.indices)))

    def or_else(self, other: "Matches") -> "Matches":
        """Take the other's matches for the genes that have none."""
        matrix = self.matrix + _rows(other.matrix, ~self.found)
        gained, lacking = set(self.genes[other.found & ~self.found]), set(self.genes[~other.found & ~self.found])
        inexact = self.inexact | {gene: name for gene, name in other.inexact.items() if gene in gained}
        ambiguous = [gene for gene in dict.fromkeys(self.ambiguous + other.ambiguous) if gene in lacking]
        has_orthologue = other.has_orthologue if self.has_orthologue is None else self.has_orthologue
        return Matches(self.genes, matrix, inexact, ambiguous, has_orthologue)


class Parts(NamedTuple):
    """The ids that some names hold. Each name is also its own part."""

    owners: NDArray[np.intp]
    ids: Names
    #: Not the 1000 of "A|1000", nor its A. Two names never match through such a part, as "sp|P1" would "sp|P2".
    is_firm: NDArray[np.bool_]

    @classmethod
    def of(cls, names: Names) -> "Parts":
        owners, ids = np.arange(len(names)), names
        text = "".join(names)  # most lists need no splitting, and this is much faster than a loop
        if ";" in text or "///" in text:
            owners, ids = _with_parts(owners, ids, split_names)
        n_firm = len(ids)
        if "|" in text or "," in text:
            owners, ids = _with_parts(owners, ids, _listed_names)
        if len(ids) < 100_000 or any(map(_DECORATED.fullmatch, ids[:: len(ids) // 5_000])):
            owners, ids = _with_parts(owners, ids, _undecorated)
        return cls(owners, ids, np.arange(len(ids)) < n_firm).where(ids != "")

    def where(self, kept: NDArray[np.bool_]) -> "Parts":
        return Parts(self.owners[kept], self.ids[kept], self.is_firm[kept])

    def plain(self, affixes: tuple[str, str]) -> "Parts":
        return self._replace(ids=np.array([plain_id(name, *affixes) for name in self.ids], dtype=object))

    def keyed(self) -> "Parts":
        return self._replace(ids=np.array(list(map(loose_key, self.ids)), dtype=object))

    def shared_keys(self, keyed: "Parts") -> set[str]:
        """The keys that stand for several of the ids."""
        repeated = pd.Index(keyed.ids).duplicated(keep=False)
        keys = pd.Index(keyed.ids[repeated][~pd.Index(self.ids[repeated]).duplicated()])
        return set(keys[keys.duplicated()])


class _Lookup:
    """From ids to the features that have them."""

    def __init__(self, columns: Iterable[Parts], n_features: int) -> None:
        self.parts = Parts(*map(np.concatenate, zip(*columns, strict=True)))
        codes, ids = pd.factorize(self.parts.ids)
        self.index, firm, shape = pd.Index(ids), self.parts.is_firm, (len(ids), n_features)
        self.by_any = _pairs(codes, self.parts.owners, shape)
        self.by_firm = self.by_any if firm.all() else _pairs(codes[firm], self.parts.owners[firm], shape)

    def find(self, wanted: Parts, n_genes: int) -> sparse.csr_array:
        places, shape = self.index.get_indexer(wanted.ids), (n_genes, len(self.index))
        firm, weak = (places >= 0) & wanted.is_firm, (places >= 0) & ~wanted.is_firm
        return (
            _pairs(wanted.owners[firm], places[firm], shape) @ self.by_any
            + _pairs(wanted.owners[weak], places[weak], shape) @ self.by_firm
        )


class NameIndex:
    """One or more arrays that each give a name to every feature, ready to be searched.

    A gene is looked for in three steps, and the first to find it settles it:

    1. As it is spelled. "A;B", "A|B", "ENSG1_A" and "A (1000)" also answer to their parts, and the second A of a list
       that R numbered, "A.1", to A.
    2. By `plain_id`, on both sides.
    3. By the `loose_key` of that, unless this could merge two genes: where either side has two ids with that key, or
       `is_gene` knows both spellings.
    """

    def __init__(self, *namings: Names, is_gene: Callable[[str], bool] = lambda _: False) -> None:
        self.namings, self.is_gene, self.n_features = namings, is_gene, len(namings[0])
        self._parts = [Parts.of(names) for names in namings]
        self._exact = _Lookup(self._parts, self.n_features)

    def __contains__(self, name: object) -> bool:
        return name in self._exact.index

    @cached_property
    def affixes(self) -> list[tuple[str, str]]:
        return [shared_affixes(names) for names in self.namings]

    @cached_property
    def _plain_parts(self) -> list[Parts]:
        return [parts.plain(affixes) for parts, affixes in zip(self._parts, self.affixes, strict=True)]

    @cached_property
    def _plain(self) -> _Lookup:
        is_plain = all(np.array_equal(a.ids, b.ids) for a, b in zip(self._parts, self._plain_parts, strict=True))
        return self._exact if is_plain else _Lookup(self._plain_parts, self.n_features)

    @cached_property
    def _loose(self) -> tuple[_Lookup, set[str]]:
        keyed = [parts.keyed() for parts in self._plain_parts]
        return _Lookup(keyed, self.n_features), set().union(*map(Parts.shared_keys, self._plain_parts, keyed))

    @cached_property
    def _repeats(self) -> list[tuple[str, int, int]]:
        """Each numbered repeat's name and place, and the place of the feature that it repeats."""
        return [(names[i], i, first) for names in self.namings for i, first in _numbered_repeats(names, self.is_gene)]

    def match_exactly(self, genes: Names) -> sparse.csr_array:
        """Take the first step alone, for a matrix of genes x features."""
        wanted = Parts.of(genes)
        is_whole = (self._exact.index.get_indexer(genes) >= 0) & np.array(["///" not in gene for gene in genes], bool)
        kept = ~is_whole[wanted.owners] | (wanted.ids == genes[wanted.owners])
        return self._exact.find(wanted.where(kept), len(genes))

    def match(self, genes: Names, affixes: tuple[str, str] | None = None) -> Matches:
        """Find distinct genes. `affixes` are taken off them; by default, those that they share."""
        matches = Matches(genes, self.match_exactly(genes), {}, [])
        if not matches.found.all():
            wanted = Parts.of(genes).plain(shared_affixes(genes) if affixes is None else affixes)
            matches = matches.or_else(self._inexact(genes, self._plain.find(wanted, len(genes)), matches))
        if not matches.found.all():
            matches = matches.or_else(self._loosely(wanted, matches))
        listed = set(genes) if self._repeats else set()
        if not (repeats := [(first, i) for name, i, first in self._repeats if name not in listed]):
            return matches
        firsts, places = np.array(repeats).T
        matrix = matches.matrix + matches.matrix @ _pairs(firsts, places, (self.n_features, self.n_features))
        return Matches(genes, matrix, matches.inexact, matches.ambiguous)

    def _loosely(self, plain: Parts, so_far: Matches) -> Matches:
        (lookup, shared), keyed, genes = self._loose, plain.keyed(), so_far.genes
        is_shared = pd.Index(keyed.ids).isin(shared | plain.shared_keys(keyed))
        possible = self._inexact(genes, lookup.find(keyed, len(genes)), so_far)
        two_genes = [gene for gene, name in possible.inexact.items() if self.is_gene(gene) and self.is_gene(name)]
        matrix = _rows(lookup.find(keyed.where(~is_shared), len(genes)), ~pd.Index(genes).isin(two_genes))
        return Matches(genes, matrix, possible.inexact, list(possible.inexact))

    def _inexact(self, genes: Names, matrix: sparse.csr_array, so_far: Matches) -> Matches:
        gained = np.flatnonzero((np.diff(matrix.indptr) > 0) & ~so_far.found)
        features = matrix.indices[matrix.indptr[gained]]
        names = np.where(self.namings[-1][features] == "", self.namings[0][features], self.namings[-1][features])
        return Matches(genes, matrix, dict(zip(genes[gained], names, strict=True)), [])


def plain_id(name: str, prefix: str = "", suffix: str = "") -> str:
    """Undo what is surely no part of an id: quotes, an affix, a version, an isoform, R's X and Excel's dates.

    >>> [plain_id(name) for name in ("ENSG01.12", "sp|P04637-2|P53_HUMAN", "7157.0", "X1000_at", "2-Sep", "AC01.1")]
    ['ENSG01', 'P04637', '7157', '1000_at', 'SEPT2', 'AC01.1']
    """
    name = name if name.isascii() else normalize("NFKC", name)  # full-width letters
    name = name.strip(_QUOTES).removeprefix(prefix).removesuffix(suffix) or name
    if name.isalnum() and name[0] != "X":
        return name
    if found := _RESPELLED.fullmatch(name):
        name = found[found.lastindex or 0]
    if date := _DATE.fullmatch(name):
        month, number = date["month"] or date["month_first"] or date["iso_month"], date["day"] or date["year"]
        return _SYMBOL_OF_DATE.get(((month or "").lower(), int(number or date["iso_day"] or 0)), name)
    return name


def loose_key(name: str) -> str:
    """Spell an id without its letter case, and with one mark for all punctuation. H1-2 and H12 stay apart."""
    return name.upper() if name.isalnum() else name.upper().translate(_PUNCTUATION)


def shared_affixes(names: Names) -> tuple[str, str]:
    """The prefix and the suffix that a pipeline has added to some ids, as the GRCh38_ of GRCh38_ADAR.

    Half of them must have the prefix, since a reference may hold two genomes. Nearly all must have the suffix, since
    half of all microRNAs end in -5p.
    """
    some = [name.strip(_QUOTES) for name in pd.unique(names[:: 1 + len(names) // 500]) if name]
    prefix = _longest_affix(some, 0.5, lambda name, mark: (name[: mark.end()], name[mark.end() :]))
    some = [name.removeprefix(prefix) for name in some]
    suffix = _longest_affix(some, 0.8, lambda name, mark: (name[mark.start() :], name[: mark.start()]))
    return prefix, "" if _ENTRY_NAME.fullmatch(suffix) else suffix


def _longest_affix(names: list[str], share: float, cut: Callable[[str, re.Match[str]], tuple[str, str]]) -> str:
    cuts = (cut(name, mark) for name in names for mark in _AFFIX_MARKS.finditer(name))
    counts = Counter(affix for affix, rest in cuts if plain_id(rest)[:1].isalpha() or (rest and _ENTREZ.search(affix)))
    least = max(3, share * len(names), 0.9 * max(counts.values(), default=0))
    return max((affix for affix, count in counts.items() if count >= least), key=len, default="")


def _numbered_repeats(names: Names, is_gene: Callable[[str], bool]) -> list[tuple[int, int]]:
    """R and pandas call the second A "A.1" and scanpy "A-1". Give the place of each such name, and that of A."""
    marked = [(i, name) for i, name in enumerate(names) if "." in name[-3:] or "-" in name[-3:]]
    numbered = [(i, found) for i, name in marked if (found := _NUMBERED.fullmatch(name))]
    places, repeats = {name: i for i, name in enumerate(names if numbered else ())}, []
    for i, found in numbered:
        name, mark, number = found.groups()
        previous = name if number == "1" else f"{name}{mark}{int(number) - 1}"
        if places.get(name, i) <= places.get(previous, -1) < i and not is_gene(names[i]):
            repeats.append((i, places[name]))
    return repeats


def split_names(cell: str) -> list[str]:
    """The names of "A /// B" or "A;B"; none if it is one name."""
    return [part.strip() for part in re.split("///|;", cell)] if ";" in cell or "///" in cell else []


def comma_names(cell: str) -> list[str]:
    """The same for commas, which also stand within names such as "1,3-diaminopropane"."""
    return re.split(", ?", cell) if "," in cell and _COMMA_LIST.fullmatch(cell) else []


def _listed_names(cell: str) -> list[str]:
    """UniProt's sp and tr are no names, although both were once symbols."""
    parts = cell.split("|") if "|" in cell else comma_names(cell)
    return parts[1:] if parts and parts[0].strip(_QUOTES).rpartition("_")[2] in ("sp", "tr") else parts


def _undecorated(cell: str) -> list[str]:
    found = None if cell.isalnum() else _DECORATED.fullmatch(cell)
    return [part for part in found.groups() if part] if found else []


def _with_parts(
    owners: NDArray[np.intp], names: Names, split: Callable[[str], list[str]]
) -> tuple[NDArray[np.intp], Names]:
    """List the names and then the parts of each, with the owner of the name that it came from."""
    parts = [(i, part) for i, name in enumerate(names) for part in split(name)]
    places, added = np.array([i for i, _ in parts], dtype=np.intp), np.array([part for _, part in parts], dtype=object)
    return np.concatenate([owners, owners[places]]), np.concatenate([names, added])


def _pairs(rows: NDArray[Any], columns: NDArray[Any], shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


def _rows(matrix: sparse.csr_array, kept: NDArray[np.bool_]) -> sparse.csr_array:
    """Empty the other rows."""
    places = np.flatnonzero(kept)
    return _pairs(places, places, (len(kept), len(kept))) @ matrix


def as_names(values: Any) -> Names:
    """Do what `as_text` does, at no cost for millions of ids that are text already."""
    array = np.asarray(values, dtype=object)
    return array if set(map(type, array)) == {str} else as_text(array)


def excel_dates(names: Names) -> list[str]:
    """Pick the dates that Excel made of symbols. If all are dates, they are meant as such."""
    dates = [name for name in names if ("-" in name or name[:1].isdigit()) and _DATE.fullmatch(name)]
    return dates if len(dates) < len(names) else []


def kind_of_names(names: Iterable[str]) -> str:
    """Say what most of some names are, for a message."""
    kinds = Counter(next((kind for kind, form in _KINDS.items() if form.fullmatch(name)), "ids") for name in names)
    return kinds.most_common(1)[0][0] if kinds else "ids"


def numbered_repeats(names: NDArray[Any]) -> Names:
    """Make names distinct: the second TP53 becomes TP53#2."""
    distinct, taken = names.copy(), set(names)
    counts: dict[str, int] = {}
    for i in np.flatnonzero(pd.Index(names).duplicated()):
        while distinct[i] in taken:
            counts[names[i]] = counts.get(names[i], 1) + 1
            distinct[i] = f"{names[i]}#{counts[names[i]]}"
        taken.add(distinct[i])
    return distinct
