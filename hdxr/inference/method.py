"""The record that declares a test, and a test with its options chosen."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from hdxr.choices import CalibrationName
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.designs.design import Design
from hdxr.inference.nulls.base import Null
from hdxr.inference.nulls.tail_bound import TailBound
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.scores.resamples import Draws

CALIBRATIONS = ("auto", "published")
#: With the two that "auto" chooses between.
CHOICES = get_args(CalibrationName)
OK = "ok"

#: What a formula or a null reads of a set, from least to most: its `Features`; also `FeatureSet.traces`; anything that
#: follows from its Gram matrix; its samples. The less that is, the less of a large study has to be held at once.
Reads = Literal["features", "traces", "gram", "samples"]


class Undefined(Exception):
    """Raised by a formula that has no value for one set. The message becomes that set's status."""


class Evaluation(NamedTuple):
    """The paper's statistic and, where a formula gives it, the paper's p-value, for some sets."""

    statistic: Floats
    pvalue: Floats
    problems: dict[int, str]  #: by position, why a statistic is undefined
    effect: Floats | None = None  #: if the method has a measure of its own; see `hdxr.inference.steps.leading.effects`


Evaluate = Callable[[SetBatch, Ints, "Test"], Evaluation]


@dataclass(frozen=True)
class NoOptions:
    """For a method that takes no options of its own."""


class Violation(Enum):
    """A way in which the samples can fail to be interchangeable, though the null hypothesis is true."""

    NOISY_GROUP = auto()  #: a small group is more spread than the rest
    NOISY_GROUP_OF_SEVERAL = auto()  #: the same, but only among three or more groups
    WILD_SAMPLE = auto()
    SKEWNESS = auto()  #: of one group, or of the differences within pairs
    HEAVY_TAILS = auto()  #: of a small group alone


#: Violations that make p-values too small, each with the nearest method that holds its level there, if one does.
Sensitivities = tuple[tuple[Violation, str | None], ...]


def studentized_sensitivities(instead: str) -> Sensitivities:
    """Those of a score that divides each feature by its own standard error, which few samples estimate badly."""
    return tuple(
        (violation, instead) for violation in (Violation.NOISY_GROUP, Violation.WILD_SAMPLE, Violation.SKEWNESS)
    )


#: Of some features: a value for each, and sums over them.
Share = tuple[Floats, Floats]


class BackgroundSummary(NamedTuple):
    """What a test needs to know of all features, besides the `Background`. It finds that in `Background.summaries`."""

    share: Callable[[SetBatch, "Test"], Share]
    finish: Callable[[Floats, Floats, Ints, Floats], Any]  #: from the whole `Share`, and the genes and their weights


@dataclass(frozen=True)
class Calibration:
    """One way from a statistic to a p-value."""

    description: str
    null: Callable[[SetBatch, "Test"], Null] | None = None  #: None when a formula gives the p-value
    least_group_size: int = 2
    rearranges: Callable[[Design], bool] = lambda design: True  #: False where the draws are Gaussian instead
    reads: Reads = "features"  #: "features" means a `SharedNull`
    #: For a null that ranks each draw among all: from `Null.scores` to each set's exceedances and statistic.
    ranks: Callable[[Floats, Draws], tuple[Ints, Floats]] | None = None
    sensitive_to: Sensitivities = ()  #: `hdxr.inference.assumptions.checks` warns when the data show one
    check_design: Callable[[Design], str | None] = lambda design: None  #: a warning that the design alone calls for
    rotated: "Callable[[Design], Calibration] | None" = None  #: what stands in for these permutations in a small study
    rotates: bool = False  #: and so needs the batch's `Background`
    background_summary: BackgroundSummary | None = None
    #: Columns of the table, `pvalue` among them, for some sets of a batch. A null's draws come to it as their `digest`.
    formula: Callable[[SetBatch, Ints, "Test", Any], dict[str, Any]] | None = None
    digest: Callable[[Floats], Floats] | None = None  #: from `Null.scores` of all draws to a few numbers for each set
    tail_bound: TailBound | None = None  #: for a `SharedNull` whose tail can be bounded in a large study
    fixed_draws: Callable[[Design], int | None] = lambda design: None  #: in place of `resamples`


@dataclass(frozen=True)
class Method:
    """Everything that hdxr needs to know of a test. The engine and the command line know no more than this."""

    name: str
    summary: str
    reference: str
    evaluate: Evaluate
    published: Calibration | None  #: None for a test of no paper
    auto: Calibration | None  #: None if only the paper's calibration exists
    hypothesis: Literal["means", "covariances", "distributions", "enrichment"] = "means"
    least_groups: int = 2  #: with 1, two paired groups are tested through their differences
    most_groups: int | None = 2
    reads: Reads = "features"  #: what `evaluate` reads
    #: Further values for each feature (features x any), computed where the samples are at hand.
    per_feature: Callable[[SetBatch, "Test"], Floats] | None = None
    most_features: Callable[[Design, "Test"], int | None] = lambda design, test: None
    adjusts: bool = False  #: whether "auto" stays valid with covariates
    leading: Literal["difference", "t", "variance"] = "difference"  #: how features are ranked as a set's drivers
    scores: Callable[[SetBatch, "Test"], Floats] | None = None  #: a ranking of the method's own, centred on chance
    signed: bool = False  #: the effect has a sign, which says which end of `scores` leads
    extreme: bool = False  #: the effect is that of the strongest feature, and not an average
    #: Turns the null's scores into values of the statistic, for critical values; None where no such map exists.
    critical_scale: Callable[[Design, "Test"], Callable[[Floats], Floats] | None] = lambda design, test: None
    #: A frozen dataclass that checks its own fields. It may also have `check(calibration, design, n_features)`, and
    #: `reads` if some choice makes the test read more, and `departure` if it makes "published" differ from the paper.
    options: type = NoOptions

    def offers(self, calibration: str) -> bool:
        """Whether the method has this one of the `CHOICES`."""
        if calibration == "published" or self.auto is None:
            return calibration == "published" and self.published is not None
        rotates, can_rotate = self.auto.rotates, bool(self.auto.rotates or self.auto.rotated)
        return {"auto": True, "permutation": not rotates, "rotation": can_rotate}[calibration]


@dataclass(frozen=True)
class Test:
    """A method with everything chosen but the data."""

    __test__ = False  # not for pytest to collect

    method: Method
    calibration: str
    resamples: int
    seed: int
    refine: bool = True
    alpha: float = 0.05
    critical_values: bool = False
    options: Any = field(default_factory=NoOptions)
    chosen: Calibration | None = None  #: if it is not the method's usual one
    edges: bool = False  #: list each set's leading edge

    @property
    def procedure(self) -> Calibration:
        procedure = self.chosen or (self.method.published if self.calibration == "published" else self.method.auto)
        assert procedure is not None
        return procedure

    @property
    def description(self) -> str:
        """How the p-value is made, and how that departs from the paper if it is meant to be the paper's."""
        departure = getattr(self.options, "departure", None) if self.calibration == "published" else None
        return ", ".join(filter(None, [self.procedure.description, departure]))

    def most_features(self, design: Design) -> int | None:
        """The size of the largest set that the method takes."""
        return self.method.most_features(self.design(design), self)

    def too_large(self, design: Design, n_features: int) -> str | None:
        """Say why a set of this size is beyond the method, if it is."""
        most = self.most_features(design)
        if most is None or n_features <= most:
            return None
        return f"too large: {self.method.name} takes at most {most} features here"

    @property
    def reads(self) -> Reads:
        """The most that the formula or the null reads."""
        declared: list[Reads] = [self.method.reads, self.procedure.reads, getattr(self.options, "reads", "features")]
        return max(declared, key=get_args(Reads).index)

    @property
    def shares_draws(self) -> bool:
        """Whether there is a null, and it is a `SharedNull`."""
        by_set = self.procedure.reads != "features" or getattr(self.options, "reads", None) == "samples"
        return self.procedure.null is not None and not by_set

    @property
    def adapts(self) -> bool:
        """Whether a set may get fewer draws than `resamples`, or a second estimate."""
        return (
            self.refine and self.calibration != "published" and bool(self.procedure.null) and not self.procedure.formula
        )

    def draws(self, design: Design) -> Draws:
        """The draws of the null, for the design as this test sees it."""
        return Draws(design.arrangements if self.rearranges(design) else None, self.resamples, self.seed)

    def critical_scale(self, design: Design) -> Callable[[Floats], Floats] | None:
        """`Method.critical_scale`, if critical values were asked for."""
        return self.method.critical_scale(design, self) if self.critical_values and self.procedure.null else None

    def rearranges(self, design: Design) -> bool:
        """Whether the p-value comes from permutations or sign flips."""
        return self.procedure.null is not None and self.procedure.rearranges(design)

    def design(self, design: Design) -> Design:
        """The design as this test sees it."""
        return design.differenced if design.differenced and self.method.least_groups == 1 else design

    def view(self, set_batch: SetBatch) -> SetBatch:
        """The batch as this test sees it."""
        return set_batch if self.design(set_batch.design) is set_batch.design else set_batch.paired_differences()

    def per_feature(self, set_batch: SetBatch) -> Floats:
        """The method's `per_feature` values, for a whole or a summarized batch."""
        assert self.method.per_feature is not None
        return (
            self.method.per_feature(set_batch, self)
            if set_batch.summaries is None
            else set_batch.summaries["per_feature"]
        )


def each_set(formula: Callable[[FeatureSet, Test], tuple[float, ...]]) -> Evaluate:
    """Make `Method.evaluate` from a formula that gives one set's statistic and p-value, or raises `Undefined`.

    A third value is the set's effect.
    """
    return partial(evaluate_each, formula)


def evaluate_each(
    formula: Callable[[FeatureSet, Test], tuple[float, ...]], set_batch: SetBatch, rows: Ints, test: Test
) -> Evaluation:
    values, problems = np.full((3, len(rows)), np.nan), {}
    for place, data in enumerate(FeatureSet.each(set_batch, rows, traces=test.reads == "traces")):
        stop_if_abandoned()
        try:
            found = formula(data, test)
            values[: len(found), place] = found
        except Undefined as reason:
            problems[place] = str(reason)
    return Evaluation(values[0], values[1], problems, None if np.isnan(values[2]).all() else values[2])


def standardize(value: float, variance: float) -> float:
    """Divide by an estimated standard deviation, which unbiased estimators can leave zero or negative."""
    if not variance > 0:
        raise Undefined("the variance estimate is not positive")
    return float(value / variance**0.5)
