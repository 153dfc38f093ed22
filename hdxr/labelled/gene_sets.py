"""Give a dataset the sets whose members were matched to its features, and say what was lost."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pandas.api.types import is_integer_dtype, is_list_like
from scipy import sparse
from scipy.special import bdtr

from hdxr.errors import InputError, examples, quantity
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import (
    Matches,
    Names,
    as_names,
    comma_names,
    excel_dates,
    kind_of_names,
    numbered_repeats,
    plain_id,
    split_names,
)
from hdxr.labelled.labels import as_text, label_text
from hdxr.labelled.membership import averaged, with_sets
from hdxr.labelled.signs import sign_in_title, weight_of, without_mark
from hdxr.labelled.translation import Translation, naming_coordinates

#: A small panel meets few members, and a few sets meet few features. Under this share of both, the ids differ.
_FEW = 0.2

#: Orthologues that cover less of the median set than this are warned of.
_LOW_COVERAGE = 0.75


@dataclass
class GeneSet:
    """One set, as its source lists it."""

    name: str
    description: str = ""
    members: list[str] = field(default_factory=list)
    weights: list[float] | None = None  #: of the members

    @classmethod
    def of(cls, name: Any, members: Any, description: str = "") -> "GeneSet":
        """Take a list of members, a dict from each to its weight or sign, or a dict of the lists "up" and "down"."""
        if isinstance(members, str | bytes) or not isinstance(members, Iterable):
            raise InputError(f"The members of set {name!r} must be a list of ids, not {members!r:.60}.")
        genes, weights = _weighted(name, members)
        return cls(label_text(name), description, list(as_names(np.fromiter(genes, dtype=object))), weights)

    def add(self, members: Iterable[str], weight: float | None) -> None:
        """Add those that are not empty. Either all of a set's members have a weight, or none."""
        for member in filter(None, members):
            self.members.append(member)
            if weight is not None:
                self.weights = self.weights or []
                self.weights.append(weight)

    def weighted_members(self) -> Iterable[tuple[str, float]]:
        return zip(self.members, self.weights or [1.0] * len(self.members), strict=True)


def _weighted(name: Any, members: Any) -> tuple[Iterable[Any], list[float] | None]:
    if isinstance(members, pd.Series) and not is_integer_dtype(members.index):  # whole numbers above 1 may be ids
        weights = [weight_of(str(value)) or 0.0 for value in members]
        if any(weight < 0 or not weight.is_integer() for weight in weights):
            return members.index, _weights(name, members.tolist())
    if not isinstance(members, Mapping):
        return members, None
    if not all(map(is_list_like, members.values())) or not all(signs := list(map(sign_in_title, map(str, members)))):
        return members, _weights(name, list(members.values()))
    pairs = [(gene, sign or 1.0) for sign, genes in zip(signs, members.values(), strict=True) for gene in genes]
    return [gene for gene, _ in pairs], [sign for _, sign in pairs]


def _weights(name: Any, values: list[Any]) -> list[float] | None:
    """A dict may also map its members to what is no weight at all, such as their full names."""
    weights = [weight_of(str(float(value) if isinstance(value, Real) else value)) for value in values]
    wrong = [value for value, weight in zip(values, weights, strict=True) if weight is None]
    if wrong and (any(weights) or all(isinstance(value, Real) for value in wrong)):
        raise InputError(f"The weights of set {name!r} must be finite, or signs, not {examples(wrong)}. Correct them.")
    return None if wrong else [weight or 0.0 for weight in weights]


class MatchedSets(NamedTuple):
    """One collection, and where the `distinct_members` of its sets are among the features."""

    name: str
    sets: list[GeneSet]
    matches: Matches


def attach_gene_sets(ds: xr.Dataset, gene_sets: Mapping[str, Iterable[Any]]) -> xr.Dataset:
    """Replace the dataset's sets by those of a dict."""
    if not isinstance(gene_sets, Mapping):
        raise InputError("gene_sets must be a dict from set name to members. For a file, use hdxr.add_gene_sets.")
    if (names := pd.Index(as_text(list(gene_sets)))).has_duplicates:
        raise InputError(f"Set names repeat ({examples(names[names.duplicated()])}). Give each its own.")
    features = Translation(ds)
    sets = with_single_members([GeneSet.of(name, members) for name, members in gene_sets.items()], features.index)
    matches = features.completed(features.index.match(distinct_members(sets)))
    return with_matched_sets(features.ds, [MatchedSets("", sets, matches)])


def distinct_members(sets: Sequence[GeneSet]) -> Names:
    return pd.unique(np.fromiter(chain.from_iterable(one.members for one in sets), dtype=object))


def with_single_members(sets: list[GeneSet], features: Container[str]) -> list[GeneSet]:
    """Split members such as "A;B" and "A, B", and read the signs on members such as "A-". A feature's name stays."""
    entries = {
        member: genes
        for member in distinct_members(sets)
        if not member.isalnum() and (genes := _genes_of_entry(member, features)) != [(member, 1.0)]
    }

    def rewritten(one: GeneSet) -> GeneSet:
        pairs = [
            (gene, abs(weight) * sign if sign < 0 else weight * sign)  # a sign given twice counts once
            for member, weight in one.weighted_members()
            for gene, sign in entries.get(member, [(member, 1.0)])
        ]
        return replace(one, members=[gene for gene, _ in pairs], weights=[weight for _, weight in pairs])

    return [one if not entries or entries.keys().isdisjoint(one.members) else rewritten(one) for one in sets]


def _genes_of_entry(entry: str, features: Container[str]) -> list[tuple[str, float]]:
    if entry in features:
        return [(entry, 1.0)]
    gene, weight = without_mark(entry)
    parts = split_names(entry) or [part.strip() for part in entry.split("," if "," in entry else "|")]
    bare = ",".join(without_mark(part)[0] for part in parts)
    # Two names with a bar between them are one gene's, as in "TP53|7157", and so is "sp|P04637|P53_HUMAN".
    may_list = "," in gene or (gene.count("|") > 1 and parts[0] not in ("sp", "tr"))
    if split_names(gene) or (may_list and comma_names(bare)):
        return [pair for part in parts if part for pair in _genes_of_entry(part, features)]
    return [(gene, 1.0 if weight is None else weight)]


def matches_few(matches: Matches) -> bool:
    """Whether the sets and the features seem to have different kinds of id."""
    n_genes, n_features = matches.matrix.shape
    return bool(matches.found.sum() < _FEW * max(n_genes, 1) and matches.n_features < _FEW * n_features)


class _Listing:
    """The members that the sets of one collection list, and those that were found."""

    def __init__(self, sets: list[GeneSet], matches: Matches) -> None:
        self.sets, self.matches = sets, matches
        members = np.fromiter(chain.from_iterable(one.members for one in sets), dtype=object)
        self.codes, sizes = pd.Index(matches.genes).get_indexer(members), [len(one.members) for one in sets]
        self.rows, shape = np.repeat(np.arange(len(sets)), sizes), (len(sets), len(matches.genes))
        self.listed = sparse.csr_array((np.ones(len(members), dtype=bool), (self.rows, self.codes)), shape=shape)
        self.n_listed, self.n_found = np.diff(self.listed.indptr), self.listed @ matches.found.astype(int)
        possible = matches.found | (True if matches.has_orthologue is None else matches.has_orthologue)
        self.lost, self.n_possible = possible & ~matches.found, self.listed @ possible.astype(int)

    def weights(self) -> NDArray[np.float64]:
        return np.array([weight for one in self.sets for _, weight in one.weighted_members()])

    def is_weighted(self) -> bool:
        """Whether the weights of some set's found members differ, or are not positive."""
        if not any(one.weights for one in self.sets):
            return False
        found = self.matches.found[self.codes]
        weights, rows = self.weights()[found], self.rows[found]
        return bool((weights <= 0).any() or ((np.diff(weights) != 0) & (np.diff(rows) == 0)).any())

    def membership(self, *, weighted: bool) -> sparse.csr_array:
        if not weighted:  # turning the product over sorts it, in linear time
            return (self.matches.matrix.T.tocsr() @ self.listed.T.tocsr()).T.tocsr()
        entries = np.arange(len(self.rows))
        weights = sparse.csr_array((self.weights(), (self.rows, entries)), shape=(len(self.sets), len(entries)))
        return averaged(weights, self.matches.matrix[self.codes])

    def with_both_signs(self) -> list[str]:
        """The found members that one set lists as rising and as falling."""
        weights, pairs = self.weights(), self.rows * len(self.matches.genes) + self.codes
        codes = np.intersect1d(pairs[weights > 0], pairs[weights < 0]) % len(self.matches.genes)
        return self.matches.genes[codes[self.matches.found[codes]]].tolist()

    def depleted(self) -> tuple[NDArray[np.intp], float]:
        """The sets that lost far more members than chance and the spread of the others explain; and the usual share."""
        if not len(rows := np.flatnonzero(self.n_possible)):
            return rows, 1.0
        found, possible = self.n_found[rows], self.n_possible[rows]
        shares = found / possible
        usual = float(np.quantile(shares, 0.5, method="higher")) if len(rows) > 1 else 1.0
        spread = 1.4826 * np.quantile(np.abs(shares - usual), 0.5, method="lower") if len(rows) > 1 else 0
        chance = bdtr(found, possible, min(usual, 0.98))
        is_low = shares <= usual - max(0.2 * usual, 3 * spread) + 1e-9
        depleted = np.flatnonzero(is_low & (possible - found >= 5) & (chance < 0.01 / len(rows)))
        return rows[depleted[np.argsort(chance[depleted], kind="stable")]], usual

    def losses(self, row: int) -> str:
        codes = self.codes[self.rows == row]
        lost = examples(pd.unique(self.matches.genes[codes[self.lost[codes]]]), 3)
        return f"{self.sets[row].name[:80]} has {self.n_found[row]:,} of {self.n_possible[row]:,} and lacks {lost}"


def with_matched_sets(ds: xr.Dataset, collections: Sequence[MatchedSets]) -> xr.Dataset:
    """Replace the dataset's sets. A feature counts once in a set, and a set keeps its row even if nothing matches."""
    listings = [_Listing(collection.sets, collection.matches) for collection in collections]
    sets, weighted = [one for listing in listings for one in listing.sets], any(map(_Listing.is_weighted, listings))
    annotations = {
        v.DESCRIPTION: np.array([one.description for one in sets], dtype=object),
        v.MEMBERS_LISTED: np.concatenate([listing.n_listed for listing in listings], dtype=np.int64),
        v.MEMBERS_FOUND: np.concatenate([listing.n_found for listing in listings], dtype=np.int64),
    }
    if any(listing.matches.has_orthologue is not None for listing in listings):
        annotations[v.MEMBERS_WITH_ORTHOLOGUE] = np.concatenate([listing.n_possible for listing in listings])
    members = sparse.vstack([listing.membership(weighted=weighted) for listing in listings], format="csr")
    names = numbered_repeats(np.array([one.name for one in sets], dtype=object))
    ds = with_sets(ds, names, members, annotations, weighted=weighted)
    for collection, listing in zip(collections, listings, strict=True):
        source = f"{collection.name}: " if len(collections) > 1 else ""
        few, summary = matches_few(listing.matches), source + _summary(ds, listing)
        ds = v.with_note(ds, summary, warning=True, code="few_matches") if few else v.with_step(ds, summary)
        for text, warning in (*_spelling_notes(listing), *([] if few else _loss_notes(listing))):
            ds = v.with_note(ds, source + text, warning=warning)
    return ds


def _summary(ds: xr.Dataset, listing: _Listing) -> str:
    matches = listing.matches
    summary = f"{matches.found.sum():,} of the {len(matches.genes):,} genes in the sets match "
    summary += f"{matches.n_features:,} of the {ds.sizes[v.FEATURE]:,} features."
    if n_empty := np.count_nonzero(listing.n_found == 0):
        summary += f" {quantity(n_empty, 'set has', 'sets have')} no member in the data."
    if not matches_few(matches):
        return summary
    names = as_names(ds[naming_coordinates(ds)[-1]])
    theirs, ours = matches.genes[~matches.found][:200], names[names != ""][:200]
    return (
        f"{summary} The sets list {kind_of_names(theirs)} ({examples(theirs, 3)}); the data have "
        f"{kind_of_names(ours)} ({examples(ours, 3)}). Use sets for the same species and kind of id, or give a "
        "table from feature ids to genes with feature_map= (--feature-map)."
    )


def _spelling_notes(listing: _Listing) -> Iterable[tuple[str, bool]]:
    """Each note, and whether it is a warning."""
    matches = listing.matches
    if n_repeats := len(listing.rows) - listing.listed.nnz:
        yield (
            f"{quantity(n_repeats, 'member is', 'members are')} listed again in one set. Each counts once.",
            False,
        )
    if matches.inexact:
        pairs = ", ".join(f"{gene!r} as {name!r}" for gene, name in list(matches.inexact.items())[:3])
        yield f"{quantity(len(matches.inexact), 'gene is', 'genes are')} spelled otherwise in the data: {pairs}.", False
    if matches.ambiguous:
        these = f"{quantity(len(matches.ambiguous), 'gene was', 'genes were')} left unmatched"
        why = "since each fits several features, or a feature that may be another gene"
        yield f"{these}, {why} ({examples(matches.ambiguous)}). Spell them as the data do.", True
    if dates := [date for date in excel_dates(matches.genes) if plain_id(date) == date]:  # the others were undone
        these = f"{len(dates):,} set members look like symbols that Excel turned into dates ({examples(dates)})"
        yield f"{these}. Restore them from the original file.", True
    if listing.is_weighted() and (both := listing.with_both_signs()):
        these = f"{quantity(len(both), 'member has', 'members have')} both signs in one set ({examples(both)})"
        yield f"{these}. Each gets the mean of its weights, and is left out if that is 0.", True


def _loss_notes(listing: _Listing) -> Iterable[tuple[str, bool]]:
    if listing.matches.has_orthologue is not None:
        covered = listing.n_possible / np.maximum(listing.n_listed, 1)
        text = (
            f"Orthologues cover {np.median(covered):.0%} of the median set, and under half of "
            f"{quantity(np.count_nonzero(covered < 0.5), 'set')}. Only the covered part of a set is tested: see the "
            f"column {v.MEMBERS_WITH_ORTHOLOGUE}."
        )
        yield text, bool(np.median(covered) < _LOW_COVERAGE)
    rows, usual = listing.depleted()
    if len(rows):
        others = f" than the others, of which {usual:.0%} are usually found" if len(listing.sets) > 1 else ""
        text = (
            f"{quantity(len(rows), 'set has', 'sets have')} lost many {'more ' * bool(others)}members{others}: "
            f"{'; '.join(map(listing.losses, rows[:3]))}. If the data have these genes under other names, correct the "
            "names or give feature_map= (--feature-map)."
        )
        yield text, True
