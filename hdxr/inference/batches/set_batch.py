"""The data of a batch of sets, in the form that tests read."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.missing import fill
from hdxr.inference.features.background import Background, Moments
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.scores.moments import centre_groups, shifted_groups, transpose_into

#: A feature whose spread is below this share of its level is constant up to rounding.
_CONSTANT = 1e-14

#: A value beyond this is some file format's mark for a gap, and would overflow the traces. It counts as infinite.
HUGE = 1e36

#: Keeps the t statistic of a feature that is constant within each group finite: about 1e6.
_VARIANCE_FLOOR = 1e-12

Made = TypeVar("Made")


class Piece(NamedTuple):
    """Some columns of samples x features values."""

    values: Any
    columns: Ints

    @classmethod
    def whole(cls, values: Any) -> "Piece":
        return cls(values, np.arange(values.shape[1]))


def gathered(pieces: Iterable[Piece], samples: Ints, n_features: int) -> tuple[Floats, bool]:
    """Join the given rows of pieces into features x samples doubles. Also tell whether all came as float32."""
    values, start, single = np.empty((n_features, len(samples))), 0, True
    for piece, columns in pieces:
        single &= piece.dtype == np.float32
        if piece.dtype not in (np.float32, np.float64):
            piece, columns = Piece.whole(np.take(piece, columns, axis=1).astype(np.float64))
        transpose_into(piece, samples, columns, values[start : start + len(columns)])
        start += len(columns)
    return values, single


@dataclass(frozen=True)
class Features:
    """What is known of each feature without its samples. Every field has one row for each feature."""

    columns: Ints  #: the feature's place in the dataset
    means: Floats  #: by group, adjusted for any covariates
    squares: Floats  #: sums of squared residuals, by group
    gaps: Ints  #: missing values, filled or not
    infinite: Mask
    usable: Mask  #: neither constant nor left with gaps

    def take(self, rows: Ints) -> "Features":
        return Features(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def join(parts: Sequence["Features"]) -> "Features":
        return Features(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Features)))


@dataclass(frozen=True, eq=False)
class SetBatch:
    """Some sets, and every feature that they hold.

    Sets that are swept chunk by chunk end in a batch without `residuals`; see `hdxr.inference.steps.partials`.
    """

    design: Design
    listed: Sets  #: the sets as the dataset defines them
    features: Features
    residuals: Floats | None  #: features x samples, centred within groups; zero for a feature that is not usable
    summaries: dict[str, Floats] | None = None  #: stands in for the residuals: `per_feature`, and others by set
    whole_sizes: Ints | None = None  #: if the batch holds only a piece of each set, the sets' sizes
    single_precision: bool = False  #: the data came as float32
    background: Background | None = None
    shared: dict[Any, Any] | None = None  #: if not None, what `once` has made of these features

    @classmethod
    def load(
        cls,
        pieces: Iterable[Piece],
        samples: Ints,
        sets: Sets,
        design: Design,
        missing: str,
        columns: Ints,
        mu: Floats | float | None = None,
    ) -> "SetBatch":
        """Build a batch from the given rows of samples x features pieces that lie side by side."""
        values, single = gathered(pieces, samples, len(columns))
        if mu is not None:
            values[:, : design.group_sizes[0]] -= np.reshape(mu, (-1, 1))
        set_batch = cls._summarize(values, sets, design, missing, columns)
        return replace(set_batch, single_precision=single)

    @classmethod
    def _summarize(cls, values: Floats, sets: Sets, design: Design, missing: str, columns: Ints) -> "SetBatch":
        means, squares = centre_groups(values, design.bounds)
        gaps, infinite = np.zeros(len(values), dtype=np.int64), np.zeros(len(values), dtype=bool)
        flawed = np.flatnonzero(np.isnan(squares[:, 0]))
        if len(flawed):
            rows = values[flawed]
            gaps[flawed], infinite[flawed] = np.isnan(rows).sum(axis=1), (np.abs(rows) > HUGE).any(axis=1)
            rows[infinite[flawed]] = 0
            rows = np.ascontiguousarray(fill(rows, design, missing))
            rows[np.isnan(rows).any(axis=1)] = 0
            means[flawed], squares[flawed] = centre_groups(rows, design.bounds)
            values[flawed] = rows
        level = np.abs(means).max(axis=1)
        if (huge := ~((level < HUGE) & (squares.max(axis=1) < HUGE**2))).any():
            infinite[huge], values[huge], means[huge], squares[huge], level[huge] = True, 0, 0, 0, 0
        if design.covariates is not None:
            level = level + np.sqrt(squares.sum(axis=1))
            if design.tested is not None:
                grand = means @ (design.sizes / design.n_samples)[:, None]
                values, means = values + (means - grand)[:, design.labels], np.repeat(grand, design.n_groups, axis=1)
            means += values @ design.model.mean_weights
            values = design.model.residuals(values)
            if design.tested is None:
                squares = centre_groups(values, design.bounds)[1]
            else:
                squares = np.add.reduceat(np.square(values), design.bounds[:-1], axis=1)
        between = np.ptp(means, axis=1) if design.n_groups > 1 else np.abs(means[:, 0])
        usable = np.maximum(between, np.sqrt(squares.sum(axis=1) / design.n_samples)) > _CONSTANT * level
        values[~usable] = 0
        return cls(design, sets, Features(columns, means, squares, gaps, infinite, usable), values)

    @cached_property
    def sets(self) -> Sets:
        """The sets without their unusable features: what the tests see."""
        usable = self.features.usable
        return self.listed if usable.all() else self.listed.where(usable[self.listed.indices])

    @property
    def values(self) -> Floats:
        """The residuals, for code that never meets a summarized batch."""
        assert self.residuals is not None
        return self.residuals

    def once(self, make: Callable[["SetBatch"], Made]) -> Made:
        """Make something of the features, whatever the sets. Tests that go through the draws in step share it."""
        if self.shared is None:
            return make(self)
        if make not in self.shared:
            self.shared[make] = make(self)
        return self.shared[make]

    def moments(self) -> Moments:
        design, features = self.design, self.features
        squares, usable = features.squares, features.usable
        if design.paired and design.covariates is None:
            squares = np.add.reduceat(design.model.residuals(self.values) ** 2, design.bounds[:-1], axis=1)
            between = np.square(self.offsets) @ design.sizes
            usable = usable & (between + squares.sum(axis=1) > 1e-24 * features.squares.sum(axis=1))
        cox = np.column_stack(design.hazards.scores(self.centred())) if design.hazards else squares[:, :0]
        level = features.means @ (design.sizes / design.n_samples)
        return Moments(usable, features.gaps, level, features.means, squares, cox)

    @property
    def known_background(self) -> Background:
        """The background, for a test that has declared that it needs one."""
        assert self.background is not None
        return self.background

    @cached_property
    def offsets(self) -> Floats:
        """Features x groups: how far each group's mean lies from what the null hypothesis says."""
        means, sizes = self.features.means, self.design.sizes
        if self.design.n_groups == 1:
            return means
        relative = means - means[:, :1]
        return relative - (relative * (sizes / sizes.sum())).sum(axis=1, keepdims=True)

    @cached_property
    def differences(self) -> Floats:
        """First group minus second; for one group, its mean."""
        means = self.features.means
        return means[:, 0] - means[:, 1] if self.design.n_groups > 1 else means[:, 0]

    def squared_errors(self, ddof: int = 1) -> Floats:
        """Each feature's squared standard error of `differences`, from variances with divisor n - ddof."""
        sizes = self.design.sizes
        errors = (self.features.squares / (sizes * (sizes - ddof))).sum(axis=1)
        return np.where(self.features.usable, np.maximum(errors, _VARIANCE_FLOOR * self.differences**2), np.inf)

    def centred(self) -> Floats:
        """Features x samples: the residuals with the groups' offsets put back."""
        if self.design.tested is not None:
            return self.values + self.offsets @ self.design.model.indicators.T
        return shifted_groups(
            self.values, np.ascontiguousarray(self.offsets), self.design.bounds, np.empty_like(self.values)
        )

    def exchangeable(self) -> Floats:
        """Features x samples: the residuals under the null hypothesis, which are what gets resampled."""
        return self.centred() if self.design.plain else self.design.model.without_nuisance(self.centred())

    def take(self, rows: Ints) -> "SetBatch":
        """Keep some sets, and only their features."""
        if (taken := self.listed.take(rows)) is self.listed:
            return self
        (used, sets), sizes = taken.compact(), None if self.whole_sizes is None else self.whole_sizes[rows]
        return replace(
            self, listed=sets, features=self.features.take(used), residuals=self.values[used], whole_sizes=sizes
        )

    def paired_differences(self) -> "SetBatch":
        """First group minus second within each pair, as a one-sample batch."""
        assert self.design.differenced is not None
        first, second = np.hsplit(self.values, 2)
        differences = first - second + self.differences[:, None]
        # What is left of two equal values after centring and uncentring is rounding, not a difference.
        level = np.abs(self.features.means).max(axis=1) + np.sqrt(self.features.squares.sum(axis=1))
        differences[np.abs(differences).max(axis=1) <= _CONSTANT * level] = 0
        set_batch = self._summarize(differences, self.listed, self.design.differenced, "mean", self.features.columns)
        features = replace(set_batch.features, gaps=self.features.gaps, infinite=self.features.infinite)
        background = self.background and self.background.of_differences
        return replace(
            self, design=set_batch.design, features=features, residuals=set_batch.residuals, background=background
        )

    @property
    def nbytes(self) -> int:
        """Roughly the memory held, for Dask's accounting."""
        return self.listed.indices.nbytes + 3 * self.features.means.nbytes + getattr(self.residuals, "nbytes", 0)
