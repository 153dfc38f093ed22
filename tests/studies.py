"""Small inputs that several test modules share."""

import numpy as np

import hdxr
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import Piece, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design

PAPER_METHODS = ["chen_qin", "max_diff", "max_t", "gct", "guo_mean", "guo_cov", "omnibus"]


def one_set(*groups, missing="mean"):
    """The groups as the formulas see them."""
    x, design = np.concatenate(groups), Design(tuple(map(len, groups)))
    samples, columns = map(np.arange, x.shape)
    return FeatureSet(SetBatch.load([Piece.whole(x)], samples, Sets.whole(len(columns)), design, missing, columns), 0)


def skewed_groups(sizes, n_features, seed=0):
    """Correlated, skewed groups with different means and spreads."""
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(n_features, n_features)) / np.sqrt(n_features)
    return [rng.exponential(1 + 0.3 * r, (n, n_features)) @ mixing + 2 for r, n in enumerate(sizes)]


def small_study(seed=0, sizes=(14, 17), n_features=60, n_sets=12):
    """A dataset with shuffled labels, overlapping sets and a shift in its first ten features."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(list("abcd"[: len(sizes)]), sizes))
    x = rng.normal(size=(len(group), n_features)) + rng.normal(size=(len(group), 1)) / 2
    x[group == "a", :10] += 0.8
    features = [f"g{j}" for j in range(n_features)]
    sets = {f"set{s}": rng.choice(features, rng.integers(5, n_features // 2), replace=False) for s in range(n_sets)}
    return hdxr.from_arrays(x, group=group, samples=[f"s{i}" for i in range(len(x))], features=features, gene_sets=sets)


def scattered_study(sizes=(16, 24), n_features=900, n_sets=24, largest=60):
    """Sets from all over the features, among which are a gap, a constant, and a shift that needs the far tail."""
    rng = np.random.default_rng(0)
    group = np.repeat(list("abcd"[: len(sizes)]), sizes)
    x = rng.normal(size=(len(group), n_features)) + rng.normal(size=(len(group), 1)) / 2
    sets = {f"set{s}": rng.choice(n_features, rng.integers(8, largest), replace=False) for s in range(n_sets)}
    x[np.ix_(group == "a", sets["set0"])] += 1.5
    x[3, sets["set1"][0]], x[:, sets["set2"][0]] = np.nan, 1
    annotations = {"subject": np.concatenate(list(map(np.arange, sizes))), "age": rng.normal(size=len(group))}
    return hdxr.from_arrays(x, group=group, features=range(n_features), gene_sets=sets, annotations=annotations)
