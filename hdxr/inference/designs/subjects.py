"""Samples of one subject are not independent, so they are summarized and the summaries are tested.

A summary is linear in the samples. Applied to the model's columns too, it gives a linear model of the subjects.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from hdxr.inference.designs.design import Design
from hdxr.inference.designs.hazards import Hazards
from hdxr.inference.designs.linear_model import independent_columns, with_indicators
from hdxr.inference.designs.subspace import orthonormal_basis
from hdxr.kernels.arrays import Floats, Ints, Mask


def sums_by(codes: Ints) -> sparse.csr_array:
    """The matrix that adds up the rows with each code."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def centred_by(codes: Ints, columns: Floats) -> Floats:
    return columns - (sums_by(codes) @ columns / np.bincount(codes)[:, None])[codes]


def varying(codes: Ints, columns: Floats) -> Mask:
    """For each code, whether its rows of the columns differ."""
    moves = np.abs(centred_by(codes, columns)) > 1e-9 * np.ptp(columns, axis=0).max(initial=0)
    return np.bincount(codes, moves.any(axis=1)) > 0


def distinct_rows(columns: Floats) -> Ints:
    """Number the rows, alike where they are equal up to rounding."""
    rounded = np.round(columns / (np.abs(columns).max(initial=0) or 1), 9) + 0.0
    return np.unique(rounded, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class Subjects:
    """Who gave each sample, and how the tested term runs within them."""

    codes: Ints  #: each sample's subject, numbered from 0
    within: Floats  #: samples x columns: the tested term's factors that vary within subjects, multiplied
    lower: Floats  #: samples x columns that the slope along `within` must be free of in each subject

    @property
    def blocks(self) -> Ints:
        """Each sample's block. A subject in which `within` varies is a block, and all other subjects share one."""
        own = np.where(varying(self.codes, self.within)[self.codes], self.codes, len(self.codes))
        return np.unique(own, return_inverse=True)[1]

    def direction(self) -> Floats:
        """The columns of `within`, centred and free of `lower` in each subject. Zero in a subject with no change."""
        centred = centred_by(self.codes, self.within)
        order, ends = np.argsort(self.codes, kind="stable"), np.cumsum(np.bincount(self.codes))
        for of_subject in np.split(order, ends[:-1]) if self.lower.size else ():
            basis = independent_columns(self.lower[of_subject])
            centred[of_subject] -= basis @ (basis.T @ centred[of_subject])
        return np.where(np.abs(centred) > 1e-9 * np.ptp(self.within, axis=0).max(initial=0), centred, 0)


@dataclass(frozen=True, eq=False)
class Summaries:
    """The rows that are tested in place of the samples.

    "means" has one row for each unit: a subject, or a subject at one level. "slopes" has each subject's slope along
    `direction`. "pairs" has two rows for each subject, which differ by that slope: for two levels, their means.

    If only some subjects have several levels, the others have no slope. The rows are then means, in `Subjects.blocks`:
    a subject with several levels is compared with itself, and the others with one another.
    """

    kind: Literal["means", "slopes", "pairs"]
    units: Ints  #: each sample's, in the order of the design
    design: Design
    direction: Floats | None = None
    needs_all: bool = False  #: a subject that lacks a value has no slope

    @classmethod
    def of(cls, design: Design, subjects: Subjects) -> "Summaries":
        """Summarize the samples of a design that ignores the subjects."""
        codes, width = subjects.codes, subjects.within.shape[1]
        if width == 1 and (subjects.lower.size or varying(codes, subjects.within).all()):
            direction = (subjects.direction() if subjects.lower.size else subjects.within)[:, 0]
            slopes = cls("slopes", codes, design, direction, bool(subjects.lower.size))
            if np.allclose(slopes._of_columns(design.effect_columns), 1):
                return slopes._as_pairs()
            return slopes._with_design(np.zeros(len(codes), dtype=np.int64))
        if width:
            units = distinct_rows(np.c_[codes, distinct_rows(subjects.within)])
            return cls("means", units, design)._with_design(subjects.blocks)
        shared = not varying(codes, design.strata[:, None] * 1.0).any()
        return cls("means", codes, design)._with_design(design.strata * shared)

    @property
    def first_samples(self) -> Ints:
        """A sample of each row."""
        return np.tile(np.unique(self.units, return_index=True)[1], 2 if self.kind == "pairs" else 1)

    def apply(self, values: Floats, *, needs_all: bool = False) -> Floats:
        """Summarize samples x features values. Missing ones are skipped, or with `needs_all` leave a gap."""
        means, slopes, centres = self._fit(values, needs_all or self.needs_all)
        if self.kind == "means":
            return means
        if self.kind == "slopes":  # a constant changes no test, and this one keeps the feature's level
            return slopes + (_observed_mean(means) - _observed_mean(slopes))
        assert self.direction is not None
        middle = means + slopes * ((self.direction.min() + self.direction.max()) / 2 - centres)
        return np.vstack([middle + slopes / 2, middle - slopes / 2])

    def _fit(self, values: Floats, needs_all: bool) -> tuple[Floats, Floats, Floats]:
        """Each unit's mean and slope, and the mean of `direction` where it has values."""
        add, gaps = sums_by(self.units), np.isnan(values)
        skips = gaps.any() and not needs_all
        known = 1.0 * ~gaps if skips else np.ones((len(values), 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            # Departures from one value keep a constant feature exactly constant.
            origin = np.fmax.reduce(np.where(np.isinf(values), np.nan, values), axis=0)
            values, counts = np.where(gaps & skips, 0, values - origin), add @ known
            means = add @ values / counts
            if self.direction is None:
                return origin + means, means[:0], means[:0]
            centres = add @ (known * self.direction[:, None]) / counts
            along = known * (self.direction[:, None] - centres[self.units])
            spreads = add @ (along * along)
            spreads[spreads <= 1e-18 * np.ptp(self.direction) ** 2] = np.nan
            slopes = add @ (along * (values - means[self.units])) / spreads
            return origin + means, np.where(np.isinf(means), np.inf, slopes), centres

    def _of_columns(self, columns: Floats) -> Floats:
        return self._fit(columns, True)[self.kind != "means"]

    def _nuisance(self, blocks: Ints) -> Floats:
        """What the summaries keep of the nuisance, in units in which rounding error is far below 1e-9.

        What is constant in each of the samples' `blocks` may be left out, as may what a slope does not feel.
        """
        reduced = self._of_columns(self.design.nuisance_beside(blocks if self.kind == "means" else self.units))
        return reduced if self.direction is None else reduced * np.ptp(self.direction)

    def _as_pairs(self) -> "Summaries":
        slopes, n = orthonormal_basis(self._nuisance(self.units)), int(self.units.max()) + 1
        covariates = np.vstack([slopes, -slopes]) if slopes.size else None
        return replace(self, kind="pairs", design=Design((n, n), True, None, covariates, covariates is not None))

    def _with_design(self, strata: Ints) -> "Summaries":
        """Replace the design of the samples by that of the units, and number those in its order."""
        design, first, nuisance = self.design, self.first_samples, self._nuisance(strata)
        strata, labels, tested, survival = (
            np.unique(strata[first], return_inverse=True)[1],
            design.labels[first],
            None,
            None,
        )
        nuisance = orthonormal_basis(centred_by(strata, nuisance))
        if design.hazards:
            survival = np.c_[design.hazards.times, design.hazards.events][first]
            given = with_indicators(nuisance, strata)
            tested = Hazards.fit(survival[:, 0], survival[:, 1] > 0, given).residuals[:, None]
        elif design.tested is not None:
            tested = self._of_columns(design.tested)
        if tested is not None:
            labels = distinct_rows(-tested)
            are_groups = labels.max() == tested.shape[1] and (tested.shape[1] > 1 or np.isclose(np.ptp(tested), 1))
            if are_groups and survival is None:
                tested = None
            else:
                labels = np.argsort(np.argsort(-tested[:, 0], kind="stable")) * design.n_groups // len(first)
        order = np.lexsort((strata, labels))
        sizes = tuple(np.bincount(labels).tolist())
        unadjusted = tested is None and not nuisance.size
        are_pairs = len(set(sizes)) == 1 and np.array_equal(strata[order], np.tile(np.arange(sizes[0]), len(sizes)))
        if unadjusted and (are_pairs or not strata.any()):
            design = Design(sizes, paired=bool(strata.any()))
        else:
            columns = (columns if columns is None else columns[order] for columns in (nuisance, tested, survival))
            design = Design.of_columns(labels[order], strata[order], *columns)  # type: ignore[arg-type]
        return replace(self, units=np.argsort(order)[self.units], design=design)


def _observed_mean(values: Floats) -> Floats:
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
