"""Who is compared with whom."""

import math
from dataclasses import dataclass

import numpy as np

from hdxr.inference.designs.hazards import Hazards
from hdxr.inference.designs.linear_model import LinearModel, QuadraticForms, adjusted, with_indicators
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.scores.resamples import Arrangements


@dataclass(frozen=True, eq=False)
class Design:
    """The groups, with their samples side by side in order of level.

    Attributes:
        group_sizes: Samples in each group. One group means a one-sample test against zero.
        paired: Every group holds the same subjects, in the same order.
        batches: Each sample's batch, numbered from 0. Each has an intercept, and labels are permuted within it.
        covariates: Samples x columns to adjust for. Batches need none, but a design with batches has this array,
            if only with no columns.
        continuous: Some covariate varies within a batch, so that no two samples are interchangeable.
        tested: Samples x columns to test in place of the groups, which are then one more than the columns and serve
            only to sort and show the samples.
        hazards: If the tested column comes from censored times, their model.
    """

    group_sizes: tuple[int, ...]
    paired: bool = False
    batches: Ints | None = None
    covariates: Floats | None = None
    continuous: bool = False
    tested: Floats | None = None
    hazards: Hazards | None = None

    @classmethod
    def of_columns(
        cls, labels: Ints, strata: Ints, nuisance: Floats, tested: Floats | None = None, survival: Floats | None = None
    ) -> "Design":
        """From arrays with a row for each sample, in order of label. `survival` has the times and the events."""
        hazards = None
        if survival is not None:
            hazards = Hazards.fit(survival[:, 0], survival[:, 1] > 0, with_indicators(nuisance, strata))
        varies = np.abs(adjusted(nuisance, nuisance[:, :0], strata)).max(initial=0)
        continuous = tested is not None or bool(varies > 1e-9 * np.abs(nuisance).max(initial=0))
        sizes, batches = tuple(np.bincount(labels).tolist()), strata if strata.any() else None
        return cls(sizes, False, batches, nuisance, continuous, tested, hazards)

    @property
    def n_groups(self) -> int:
        return len(self.group_sizes)

    @property
    def n_samples(self) -> int:
        return sum(self.group_sizes)

    @cached_property
    def sizes(self) -> Floats:
        """The group sizes as floats, for formulas."""
        return np.array(self.group_sizes, dtype=float)

    @property
    def effective_size(self) -> float:
        """n for one sample, and nm / (n + m) for two."""
        return float(1 / (1 / self.sizes).sum())

    @cached_property
    def bounds(self) -> Ints:
        """Where each group starts, and where the last ends."""
        return np.r_[0, np.cumsum(self.group_sizes)].astype(np.int64)

    @cached_property
    def labels(self) -> Ints:
        """Each sample's group."""
        return np.repeat(np.arange(self.n_groups), self.group_sizes)

    @property
    def plain(self) -> bool:
        """Whether the groups are independent and unadjusted."""
        return not self.paired and self.covariates is None

    @property
    def unit(self) -> float:
        """What turns a difference between the groups into a slope, if that is what is tested."""
        return 1.0 if self.tested is None else self.model.unit

    @property
    def dilution(self) -> float:
        """How many times smaller borrowed residuals have made the difference between the graded groups."""
        return 1.0

    @cached_property
    def differenced(self) -> "Design | None":
        """The one-sample design of the differences within pairs, where those are all that matters."""
        if self.paired and self.n_groups == 2 and self.covariates is None:
            return Design(self.group_sizes[:1])
        return None

    @cached_property
    def strata(self) -> Ints:
        """The blocks within which labels may be permuted."""
        if self.paired:
            return np.tile(np.arange(self.group_sizes[0]), self.n_groups)
        return np.zeros(self.n_samples, dtype=np.int64) if self.batches is None else self.batches.astype(np.int64)

    @cached_property
    def arrangements(self) -> Arrangements:
        """The resampling scheme: sign flips for one group, and otherwise permutations within strata."""
        if self.n_groups == 1:
            return Arrangements(np.zeros(self.n_samples, dtype=np.int64), None)
        if self.continuous:
            return Arrangements(np.arange(self.n_samples), self.strata)
        return self.labellings

    @cached_property
    def labellings(self) -> Arrangements:
        """The ways of dealing out the labels of two or more groups, whatever is permuted in the end."""
        classes = np.unique(self.strata * self.n_groups + self.labels, return_inverse=True)[1]
        return Arrangements(classes.astype(np.int64), self.strata)

    @property
    def symmetries(self) -> int:
        """How many arrangements differ only in the names of the groups, and so always tie."""
        if self.n_groups == 1:
            return 2
        counts = np.zeros((self.n_groups, self.strata.max() + 1), dtype=int)
        np.add.at(counts, (self.labels, self.strata), 1)
        alike = np.unique(counts, axis=0, return_counts=True)[1]
        return 1 if self.continuous else math.prod(map(math.factorial, alike))

    @property
    def effect_columns(self) -> Floats:
        """Samples x columns that span what is tested."""
        return np.eye(self.n_groups)[self.labels, :-1] if self.tested is None else self.tested

    @cached_property
    def representatives(self) -> Ints:
        """One sample of each class of `arrangements`."""
        return np.unique(self.arrangements.observed, return_index=True)[1]

    @cached_property
    def model(self) -> LinearModel:
        """The linear model of groups, strata and covariates."""
        return LinearModel(self.labels, self.strata, self._covariate_columns, self.tested)

    @property
    def nuisance_columns(self) -> Floats:
        """Samples x columns of all that is adjusted for, with a column for each stratum: too many for large studies."""
        return with_indicators(self._covariate_columns, self.strata)

    def nuisance_beside(self, blocks: Ints) -> Floats:
        """Orthonormal columns that hold all that is adjusted for, once each of these blocks has an intercept."""
        blocks_lie_in_strata = len(np.unique(blocks * self.n_samples + self.strata)) == len(np.unique(blocks))
        return self.model.nuisance.columns if blocks_lie_in_strata else self.nuisance_columns

    @property
    def _covariate_columns(self) -> Floats:
        return np.empty((self.n_samples, 0)) if self.covariates is None else self.covariates

    @cached_property
    def forms(self) -> QuadraticForms:
        """The squared difference between the groups and its variance, as functions of an arrangement."""
        if self.n_groups == 1:
            return QuadraticForms.of_one_sample(self.n_samples)
        return self.model.forms().for_samples(self.representatives)
