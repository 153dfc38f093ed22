"""Match the members of gene sets to a dataset's features."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from hdxr.errors import InputError, examples, quantity
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import ORIGINAL_ID, Matches, as_names, excel_dates, kind_of_names, match_names
from hdxr.labelled.labels import as_text
from hdxr.labelled.membership import averaged, with_sets

#: A small panel meets few members, and a few sets meet few features. Under this share of both, the ids differ.
_FEW = 0.2


def attach_gene_sets(
    ds: xr.Dataset,
    gene_sets: Mapping[str, Iterable[Any]],
    descriptions: Mapping[str, str] | None = None,
    *,
    through: Sequence[str] = (),
    weights: Mapping[str, Sequence[float]] | None = None,
) -> xr.Dataset:
    """Replace the dataset's sets. A member matches every feature with that id or symbol, and counts once.

    Args:
        ds: A dataset.
        gene_sets: Each set's name and members. A set keeps its row even if no member matches.
        descriptions: Free text by set name.
        through: Further coordinates that name the features.
        weights: Those of the members, by set name. Default: those of the sets that map their members to numbers.
    """
    if not isinstance(gene_sets, Mapping):
        raise InputError("gene_sets must be a dict from set name to members. For a file, use hdxr.add_gene_sets.")
    names = as_text(list(gene_sets))
    if len(set(names)) < len(names):
        raise InputError(f"Set names repeat ({examples(names[pd.Index(names).duplicated()])}). Give each its own.")
    members = [listed_members(name, genes) for name, genes in gene_sets.items()]
    codes, genes = pd.factorize(as_names(np.fromiter(chain.from_iterable(members), dtype=object)))
    rows = np.repeat(np.arange(len(members)), [len(listed) for listed in members])
    sets = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, codes)), shape=(len(members), len(genes)))
    namings = [as_names(ds[name]) for name in (*naming_coordinates(ds), *through)]
    matches = match_names(genes, *namings)
    membership = (matches.matrix.T.tocsr() @ sets.T.tocsr()).T.tocsr()  # turning it over sorts it, in linear time
    text = np.array([(descriptions or {}).get(name, "") for name in gene_sets], dtype=object)
    given = [(weights or {}).get(name) or listed_weights(genes) for name, genes in gene_sets.items()]
    if weighted := any(
        weights_of_set and (len(set(weights_of_set)) > 1 or weights_of_set[0] <= 0) for weights_of_set in given
    ):
        values = np.concatenate(
            [weights_of_set or [1.0] * len(listed) for weights_of_set, listed in zip(given, members, strict=True)]
        )
        listing = sparse.csr_array((values, np.arange(len(rows)), np.searchsorted(rows, np.arange(len(members) + 1))))
        membership = averaged(listing, matches.matrix[codes])
    ds = with_sets(ds, names, membership, {v.DESCRIPTION: text}, weighted=weighted)
    if n_repeats := len(rows) - sets.nnz:
        these = quantity(
            n_repeats,
            "member is listed again in the same set, and counts",
            "members are listed again in the same set, and count",
        )
        ds = v.with_note(ds, f"{these} once.")
    return _with_match_notes(ds, genes, namings[-1], matches, n_empty=int((np.diff(membership.indptr) == 0).sum()))


def naming_coordinates(ds: xr.Dataset) -> list[str]:
    """List the coordinates in which members are always looked for."""
    return [v.FEATURE, *(name for name in (ORIGINAL_ID, v.SYMBOL) if name in ds and ds[name].dims == (v.FEATURE,))]


def listed_members(name: Any, members: Any) -> list[Any]:
    """List a set's members, refusing a lone string, which would be read letter by letter."""
    if isinstance(members, str | bytes) or not isinstance(members, Iterable):
        raise InputError(f"The members of set {name!r} must be a list of ids, not {members!r:.60}.")
    return members.tolist() if isinstance(members, np.ndarray) else list(members)


def listed_weights(members: Any) -> list[float] | None:
    """The weights of a set that maps its members to numbers."""
    if not isinstance(members, Mapping) or not all(isinstance(value, Real) for value in members.values()):
        return None
    if not np.isfinite(weights := list(map(float, members.values()))).all():
        raise InputError(f"The weights of a set must be finite, and are {examples(weights)}. Correct them.")
    return weights


def matches_few(matches: Matches) -> bool:
    """Whether the sets and the features seem to have different kinds of id."""
    n_genes, n_features = matches.matrix.shape
    matched = np.count_nonzero(np.diff(matches.matrix.indptr)), np.count_nonzero(np.bincount(matches.matrix.indices))
    return bool(matched[0] < _FEW * max(n_genes, 1) and matched[1] < _FEW * n_features)


def _with_match_notes(
    ds: xr.Dataset, genes: NDArray[Any], names: NDArray[Any], matches: Matches, n_empty: int
) -> xr.Dataset:
    matched = np.diff(matches.matrix.indptr) > 0
    n_features = np.count_nonzero(np.bincount(matches.matrix.indices))
    summary = f"{matched.sum():,} of the {len(genes):,} genes in the sets match "
    summary += f"{n_features:,} of the {len(names):,} features."
    if n_empty:
        summary += f" {quantity(n_empty, 'set has', 'sets have')} no member in the data."
    if few := matches_few(matches):
        unmatched, ours = genes[~matched][:200], names[names != ""][:200]
        summary += (
            f" The sets list {kind_of_names(unmatched)} ({examples(unmatched, 3)}); the data have "
            f"{kind_of_names(ours)} ({examples(ours, 3)}). Use sets for the same species and kind of id, or give a "
            "table from feature ids to genes with feature_map= (--feature-map)."
        )
    ds = v.with_note(ds, summary, warning=True) if few else v.with_step(ds, summary)
    if matches.loose:
        gene, name = next(iter(matches.loose.items()))
        these = quantity(len(matches.loose), "gene matches", "genes match")
        ds = v.with_note(
            ds,
            f"{these} only ignoring letter case or version, such as {gene!r} with {name!r}.",
        )
    if matches.ambiguous:
        these = quantity(len(matches.ambiguous), "gene was", "genes were")
        ds = v.with_note(
            ds,
            f"{these} left unmatched, since each fits several features that differ only "
            f"in letter case or version ({examples(matches.ambiguous)}). Spell them as the data do.",
            warning=True,
        )
    if dates := excel_dates(genes):
        ds = v.with_note(
            ds,
            f"{len(dates):,} set members look like symbols that Excel turned into dates ({examples(dates)}). "
            "Restore them from the original file.",
            warning=True,
        )
    return ds
