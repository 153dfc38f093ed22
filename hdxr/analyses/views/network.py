"""The significant sets in clusters, by the genes that their leading edges share."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from hdxr.kernels.arrays import Floats, Ints

#: Two sets are joined from this similarity on, and a cluster's sets have this much on average.
JOINED, _CLUSTERED = 0.375, 0.2


class Network(NamedTuple):
    similarity: Floats  #: sets x sets: the mean of the Jaccard index and the overlap coefficient
    clusters: list[Ints]  #: in order of their best sets. Each has its best set first, and then alike sets together.


def edge_members(edges: Iterable[str]) -> sparse.csr_array:
    """Sets x genes, from each set's leading edge."""
    genes = [dict.fromkeys(filter(None, edge.split("; "))) for edge in edges]
    codes, distinct = pd.factorize(np.array([gene for set_genes in genes for gene in set_genes], dtype=object))
    starts = np.cumsum([0, *map(len, genes)])
    return sparse.csr_array((np.ones(len(codes)), codes, starts), (len(genes), len(distinct))).sorted_indices()


def network_of(edges: Iterable[str]) -> Network:
    """From the leading edges of some sets, the best first."""
    members = edge_members(edges)
    shared, sizes = (members @ members.T).toarray(), np.maximum(np.diff(members.indptr), 1)
    similarity = (shared / (sizes[:, None] + sizes - shared) + shared / np.minimum.outer(sizes, sizes)) / 2
    if len(sizes) == 1:
        return Network(similarity, [np.zeros(1, dtype=int)])
    tree = hierarchy.linkage(squareform(1 - similarity, checks=False), "average")
    labels, order = hierarchy.fcluster(tree, 1 - _CLUSTERED, "distance"), hierarchy.leaves_list(tree)
    clusters = [order[labels[order] == number] for number in pd.unique(labels)]
    return Network(similarity, [np.r_[sets.min(), sets[sets != sets.min()]] for sets in clusters])
