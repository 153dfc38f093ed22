"""One set of a batch, with the quantities that the papers' formulas are written in."""

from collections.abc import Iterator

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.designs.design import Design
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.traces.estimators import (
    inner_from_features,
    inner_from_gram,
    inner_in_single_precision,
    traces_of_sets,
    unbiased_traces,
)

#: With this many samples in every group, a single-precision Gram matrix disturbs the traces no more than storing the
#: data as float32 did. Data in double precision never use one.
_MANY_SAMPLES = 150

_BULK = 256


def trace_type(design: Design, single_precision: bool) -> type[np.floating]:
    """The precision in which the products behind the traces are worth computing."""
    return np.float32 if single_precision and min(design.group_sizes) >= _MANY_SAMPLES else np.float64


class FeatureSet:
    """Each quantity is computed when first read.

    `gram`, `along_offsets` and `along_mean` are sums over features, so they can be added up chunk by chunk. A
    summarized batch has those or the `traces`, if its test reads them.
    """

    ADDITIVE = ("gram", "along_offsets", "along_mean")

    def __init__(self, set_batch: SetBatch, s: int) -> None:
        self.set_batch = set_batch
        self.design = set_batch.design
        self.members = set_batch.sets[s]
        self.n_features = len(self.members)
        if set_batch.summaries is not None:
            known = [name for name in (*self.ADDITIVE, "traces") if name in set_batch.summaries]
            self.__dict__.update({name: set_batch.summaries[name][s] for name in known})

    @classmethod
    def each(cls, set_batch: SetBatch, rows: Ints, *, traces: bool) -> Iterator["FeatureSet"]:
        """Go through some sets. If their `traces` will be read and the samples are few, compute those in bulk."""
        in_bulk = traces and set_batch.summaries is None and set_batch.design.n_samples <= _MANY_SAMPLES
        for first in range(0, len(rows), _BULK):
            batch = [cls(set_batch, s) for s in rows[first : first + _BULK]]
            if in_bulk:
                sets, values = set_batch.sets.take(rows[first : first + _BULK]), np.ascontiguousarray(set_batch.values)
                found = traces_of_sets(values, sets.indptr, sets.indices, set_batch.design.bounds)
                variances = sets.sums(set_batch.features.squares) / (set_batch.design.sizes - 1)
                for place, data in enumerate(batch):
                    data.traces, data.total_variances = found[place], variances[place]
            while batch:  # a set's cached arrays go with it
                yield batch.pop(0)

    @cached_property
    def residuals(self) -> Floats:
        """Features x samples, centred within groups."""
        members = self.members
        if len(members) and (np.diff(members) == 1).all():  # a region needs no copy
            return self.set_batch.values[members[0] : members[-1] + 1]
        return self.set_batch.values[members]

    @cached_property
    def offsets(self) -> Floats:
        """Features x groups: group means minus the grand mean; for one group, its mean."""
        return self.set_batch.offsets[self.members]

    @cached_property
    def gram(self) -> Floats:
        """Samples x samples inner products of the residuals."""
        return self.residuals.T @ self.residuals

    @cached_property
    def along_offsets(self) -> Floats:
        """Samples x groups inner products of the residuals with the offsets."""
        return self.residuals.T @ self.offsets

    @cached_property
    def along_mean(self) -> Floats:
        """Each residual's inner product with its own group's mean."""
        products = self.residuals.T @ self.set_batch.features.means[self.members]
        return products[np.arange(len(products)), self.design.labels]

    @property
    def wide(self) -> bool:
        """Whether the samples x samples side is the cheaper one."""
        return self.set_batch.residuals is None or self.n_features >= self.design.n_samples

    @cached_property
    def lengths(self) -> Floats:
        """Each residual's squared length."""
        if self.set_batch.residuals is None:
            return self.gram.diagonal().copy()
        return np.einsum("ij,ij->j", self.residuals, self.residuals)

    @cached_property
    def inner(self) -> Floats:
        """Groups x groups sums of squared inner products between residuals."""
        bounds = self.design.bounds
        if not self.wide:
            return inner_from_features(self.residuals, bounds)
        if (
            self.set_batch.residuals is not None
            and trace_type(self.design, self.set_batch.single_precision) is np.float32
        ):
            return inner_in_single_precision(self.residuals, self.lengths, bounds)
        return inner_from_gram(self.gram, bounds)

    @cached_property
    def traces(self) -> Floats:
        """Groups x groups unbiased estimates of tr(Sigma_r Sigma_s)."""
        return unbiased_traces(self.inner, self.lengths, self.design.bounds)

    @cached_property
    def total_variances(self) -> Floats:
        """Each group's tr(S), with divisor n - 1."""
        return self.set_batch.features.squares[self.members].sum(axis=0) / (self.design.sizes - 1)

    def gram_rows(self, rows: slice) -> Floats:
        """Some rows of `gram`, without forming the rest if the set is narrow."""
        return self.gram[rows] if self.wide else self.residuals[:, rows].T @ self.residuals

    def centred_gram_rows(self, rows: slice = slice(None)) -> Floats:
        """Some rows of the inner products between the samples themselves, centred over all groups."""
        labels, along, between = self.design.labels, self.along_offsets, self.offsets.T @ self.offsets
        if self.design.tested is not None:
            graded = self.design.model.indicators
            return self.gram_rows(rows) + (along[rows] + graded[rows] @ between) @ graded.T + graded[rows] @ along.T
        return (
            self.gram_rows(rows) + along[rows][:, labels] + along[:, labels[rows]].T + between[labels[rows]][:, labels]
        )

    def squared_distances(self, rows: slice = slice(None)) -> Floats:
        """Some rows of the squared Euclidean distances between the samples."""
        labels, along, between = self.design.labels, self.along_offsets, np.square(self.offsets).sum(axis=0)
        lengths = self.lengths + 2 * along[np.arange(len(labels)), labels] + between[labels]
        squared = lengths[rows, None] + lengths - 2 * self.centred_gram_rows(rows)
        return np.where(squared > 1e-13 * (lengths[rows, None] + lengths), squared, 0)
