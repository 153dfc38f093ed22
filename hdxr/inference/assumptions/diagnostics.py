"""Signs in the data that the samples are not interchangeable, as a permutation test needs them to be.

Each rule asks two things: that the sign is more than chance, with the sample as the unit since features are correlated;
and that it is large enough to move a p-value. A rule returns what it saw as a clause, or None. Degenerate data give
NaN, which fails every comparison, so the caller need only silence NumPy.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc, stdtr

from hdxr.inference.designs.design import Design
from hdxr.inference.designs.missing import fill
from hdxr.kernels.arrays import Floats, Mask
from hdxr.kernels.runtime.caching import cached_property

#: How often a rule may fire by chance. Several rules apply to a study, and together they should stay under a tenth.
#: The faintest signs get most: those in the variances of a handful of samples.
_CHANCE, _CHANCE_OF_LEANING, _CHANCE_OF_SPREAD = 0.002, 0.01, 0.025

#: A noisier group matters once the log of the ratio of variances reaches its size over this. The scores of three or
#: more groups have no correction for Welch's degrees of freedom, and so bear less; and however large their groups,
#: twice the variance matters.
_SAMPLES_PER_LOG_RATIO, _SAMPLES_PER_LOG_RATIO_OF_SEVERAL = 12, 30

#: A noisier group does no harm if it is this much larger than every other.
_CLEARLY_LARGER = 1.5

#: A wild sample has this many times the median variance, lies so many robust standard deviations out on the log
#: scale, and is in a group too small to average it away. It also has twice the median variance of that group.
_WILD_RATIO, _WILD_DEVIATIONS, _WILD_GROUP = 3, 4, range(3, 8)

#: The least difference between groups in the share of missing values.
GAP_SHARE = 0.05

#: The least shift of the low features, as a share of the spread of all features' levels; and the features that it takes
#: to see one.
_LOW_SHIFT, _LEAST_FOR_FIFTHS = 0.15, 400

#: The least excess in the variance of samples' log variances, and in log(mean square / squared mean magnitude). A t
#: distribution with 20 degrees of freedom has about the first, and one with 8 the second. Under 10 samples, the
#: second grows, since the measure is then too rough for its t test.
_UNEVEN_SAMPLES, _PEAKED_VALUES = 0.1, 0.05

#: The error of a t statistic's tail grows with skewness / sqrt(n). At this value it is a quarter, at t = 3.5.
_SKEWNESS_PER_ROOT_N = 0.05

#: The measure of asymmetry is about 1 without any. It must pass this, and its sign flips by so many deviations.
_LEAST_ASYMMETRY, _ASYMMETRY_DEVIATIONS, _FLIPS = 1.2, 3, 64


class Diagnostics:
    """The rules, on features x samples values that are finite or NaN. Nothing is computed until a rule needs it."""

    def __init__(self, values: Floats, design: Design, missing: str, samples: Sequence[object], groups: Sequence[str]):
        self.values, self.design, self.missing, self.samples, self.groups = values, design, missing, samples, groups

    def noisy_group(self) -> str | None:
        design = self.design
        if design.paired or design.n_groups == 1:
            return None
        per_log_ratio = _SAMPLES_PER_LOG_RATIO if design.n_groups == 2 else _SAMPLES_PER_LOG_RATIO_OF_SEVERAL
        for name, n, in_group in self._groups(below=_CLEARLY_LARGER):
            logs = self._log_variances
            excess = logs[in_group].mean() - logs[~in_group].mean()
            least = n / per_log_ratio if design.n_groups == 2 else min(n / per_log_ratio, np.log(2))
            if excess >= least and self._beyond_chance(excess, self._unmixed(logs), in_group, _CHANCE_OF_SPREAD):
                return f"The {n} samples of {name} are {np.exp(excess / 2):.1f} times as spread as the others"
        return None

    def wild_sample(self) -> str | None:
        design = self.design
        in_small_group = np.isin(design.sizes, _WILD_GROUP)[design.labels]
        if design.paired or design.n_groups == 1 or not in_small_group.any():
            return None
        excess = self._log_variances - np.median(self._log_variances)
        worst = int(np.where(in_small_group, excess, -np.inf).argmax())
        if not excess[worst] >= max(np.log(_WILD_RATIO), _WILD_DEVIATIONS * 1.48 * np.median(np.abs(excess))):
            return None
        group = design.labels[worst]
        if excess[worst] - np.median(excess[design.labels == group]) < np.log(2):
            return None
        return (
            f"Sample {self.samples[worst]}, one of only {design.group_sizes[group]} in {self.groups[group]}, is "
            f"{np.exp(excess[worst] / 2):.1f} times as spread as the typical sample"
        )

    def uneven_gaps(self) -> str | None:
        return self._uneven(self._gaps, "are missing", _CHANCE)

    def uneven_floors(self) -> str | None:
        """A filled value repeats, as the least of its feature or sample. In discrete data the largest do too."""

        def repeated(extremes: Mask, axis: int) -> Mask:
            counts = extremes.sum(axis=axis, keepdims=True)
            return extremes & (counts > 1) & (counts < extremes.shape[axis])

        x = self.values
        floors, ceilings = (
            repeated(x == end.reduce(x, axis=1, keepdims=True), 1) | repeated(x == end.reduce(x, keepdims=True), 0)
            for end in (np.fmin, np.fmax)
        )
        return self._uneven(floors, "lie at a floor", _CHANCE_OF_LEANING) if floors.sum() > 3 * ceilings.sum() else None

    def _uneven(self, marked: Mask, what: str, chance: float) -> str | None:
        if self.design.n_groups == 1 or not marked.any():
            return None
        shares = marked.mean(axis=0)
        for name, _, in_group in self._groups():
            here, elsewhere = shares[in_group].mean(), shares[~in_group].mean()
            if here - elsewhere >= GAP_SHARE and self._beyond_chance(
                here - elsewhere, self._centred(shares), in_group, chance
            ):
                return f"{here:.0%} of the values of {name} {what}, against {elsewhere:.0%} of the others"
        return None

    def low_shift(self) -> str | None:
        """Compare each of the lowest three fifths of the features with the highest two, sample by sample."""
        design, x = self.design, self.values[~self._gaps.any(axis=1)] if self._gaps.any() else self.values
        if design.n_groups == 1 or len(x) < _LEAST_FOR_FIFTHS:
            return None
        levels, spreads = x.mean(axis=1), x.std(axis=1)
        varies = spreads > 1e-12 * np.abs(levels)
        if varies.sum() < _LEAST_FOR_FIFTHS or levels[varies].std() < np.median(spreads[varies]):
            return None
        order = np.argsort(levels[varies], kind="stable")
        x = (x - levels[:, None])[varies][order] / levels[varies].std()
        fifths = np.array([fifth.mean(axis=0) for fifth in np.array_split(x, 5)])
        for fifth in fifths[:3] - fifths[3:].mean(axis=0):
            for name, _, in_group in self._groups():
                shift = fifth[~in_group].mean() - fifth[in_group].mean()
                if shift >= _LOW_SHIFT and self._beyond_chance(
                    shift, self._centred(fifth), in_group, _CHANCE_OF_LEANING
                ):
                    return f"The low features are lower in {name} all together, and the high ones are not"
        return None

    def heavy_tails(self) -> str | None:
        """Tails are heavy if whole samples vary in spread, or if single values stand out within the samples."""
        for name, n, in_group in self._groups(below=1):
            uneven, df = np.square(self._centred(self._log_variances)), self._df
            here, elsewhere = uneven[in_group].sum() / (n - 1), uneven[~in_group].sum() / (df - n + 1)
            peaked = self._log_variances - 2 * self._log_magnitudes
            excess = peaked[in_group].mean() - peaked[~in_group].mean()
            chance = fdtrc(n - 1, df - n + 1, here / elsewhere) * (self.design.n_groups - 1)
            if (here - elsewhere >= _UNEVEN_SAMPLES and chance <= _CHANCE_OF_SPREAD) or (
                excess >= _PEAKED_VALUES * max(1, 10 / n)
                and self._beyond_chance(excess, self._centred(peaked), in_group)
            ):
                return f"The {n} samples of {name} have heavier tails than the others"
        return None

    def skewness(self) -> str | None:
        """Compare each feature's mean with a robust centre. The features may be skewed in either direction."""
        design, n = self.design, self.design.group_sizes[0]
        if design.n_groups != 1 + design.paired:
            return None
        x = self.values[:, :n] - self.values[:, n:] if design.paired else self.values
        known = ~np.isnan(x)
        x = np.where(known, x, 0)
        z = _standardized(known * (x - x.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)), x)
        if n < 4 or not len(z):
            return None
        # Less its slope, the clipped value does not feel that the mean was estimated, so its signs can be flipped.
        odd = np.clip(z, -1, 1)
        odd -= (odd == z).mean(axis=1, keepdims=True) * z
        odd /= np.sqrt(np.maximum(np.einsum("ij,ij->i", odd, odd), 1e-12))[:, None]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (n, 1 + _FLIPS))
        signs[:, 0] = 1
        scores, lean = np.square(odd @ signs).mean(axis=0), odd.mean(axis=0)
        cubes, skewness = np.einsum("ij,ij,ij->i", z, z, z) / n, 0.0
        if scores[0] >= max(_LEAST_ASYMMETRY, 1 + _ASYMMETRY_DEVIATIONS * scores[1:].std()):
            # Of the squared sample skewness, the share 1 / score is chance.
            skewness = np.sqrt(np.mean(cubes * cubes) * (1 - 1 / scores[0]))
        # Features that all lean one way, as logged counts do, show it sooner in their mean.
        if 2 * stdtr(n - 1, -np.sqrt(n) * abs(lean.mean()) / lean.std(ddof=1)) <= _CHANCE_OF_LEANING:
            skewness = max(skewness, abs(cubes.mean()))
        if skewness < _SKEWNESS_PER_ROOT_N * np.sqrt(n):
            return None
        what = f"differences within the {n} pairs" if design.paired else f"values of the {n} samples"
        return f"The {what} are skewed, and sign flips assume symmetry"

    def _groups(self, below: float = np.inf) -> Iterator[tuple[str, int, Mask]]:
        """The groups that are smaller than `below` times the largest of the others."""
        sizes = self.design.group_sizes
        for group, n in enumerate(sizes):
            if len(sizes) > 1 and 1 < n < below * max(sizes[:group] + sizes[group + 1 :]):
                yield self.groups[group], n, self.design.labels == group

    @property
    def _df(self) -> int:
        return self.design.n_samples - self.design.n_groups

    def _centred(self, by_sample: Floats) -> Floats:
        return by_sample - (np.add.reduceat(by_sample, self.design.bounds[:-1]) / self.design.sizes)[self.design.labels]

    def _unmixed(self, log_variances: Floats) -> Floats:
        """Centre in the groups, and undo the evening that comes of a residual's holding a share of its fellows."""
        n = self.design.sizes[self.design.labels]
        return self._centred(log_variances) * (n - 1) / np.maximum(n - 2, 1)

    def _beyond_chance(self, excess: float, deviations: Floats, in_group: Mask, chance: float = _CHANCE) -> bool:
        """A one-sided pooled t test of one group against the rest, from each sample's deviation within its group."""
        error = np.sqrt(deviations @ deviations / self._df * (1 / in_group.sum() + 1 / (~in_group).sum()))
        # Stricter than Bonferroni's rule for several groups, since real samples' variances have a long upper tail.
        return bool(stdtr(self._df, -excess / error) <= chance / (self.design.n_groups - 1) ** 3)

    @cached_property
    def _gaps(self) -> Mask:
        return np.isnan(self.values)

    @cached_property
    def _residuals(self) -> Floats:
        """As the tests see them, gaps filled; standardized, and inflated so that every sample's have equal variance."""
        design, x = self.design, self.values
        if self._gaps.any():
            x = fill(x, design, self.missing)
        if design.covariates is not None:
            residuals, inflation = design.model.residuals(x), design.model.inflation
        else:
            means = np.add.reduceat(x, design.bounds[:-1], axis=1) / design.sizes
            residuals = x - np.repeat(means, design.group_sizes, axis=1)
            inflation = (design.sizes / (design.sizes - 1))[design.labels]
        residuals = _standardized(residuals, x)
        residuals *= np.sqrt(inflation)
        return residuals

    @cached_property
    def _log_variances(self) -> Floats:
        return _logs(np.einsum("ij,ij->j", self._residuals, self._residuals) / len(self._residuals))

    @cached_property
    def _log_magnitudes(self) -> Floats:
        return _logs(np.abs(self._residuals).sum(axis=0) / len(self._residuals))


def _standardized(residuals: Floats, values: Floats) -> Floats:
    """Scale each feature to mean square 1, and leave out those that are constant up to rounding."""
    spreads = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / residuals.shape[1])
    varies = spreads > 1e-12 * np.abs(values[:, 0])
    residuals /= spreads[:, None]
    return residuals if varies.all() else residuals[varies]


def _logs(by_sample: Floats) -> Floats:
    """A sample that is fitted exactly, as one alone in its batch is, says nothing: it counts as typical."""
    return np.log(np.where(by_sample > 1e-12, by_sample, np.median(by_sample)))
