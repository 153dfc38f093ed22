"""The record that declares a test, and a test with its options chosen."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import numpy as np

from hdxr.choices import CalibrationName
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.calibrations import Calibration, Competitive, Permutation, Reads, Resampling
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
class Options:
    """The options of a method that has none. A subclass adds fields, and checks them in `__post_init__`."""

    @property
    def reads(self) -> Reads:
        """What these options make the test read of a set."""
        return "features"

    @property
    def departure(self) -> str | None:
        """How these options make "published" differ from the paper, if they do."""
        return None

    def check(self, calibration: str, design: Design, n_features: int) -> None:
        """Refuse options that do not suit the calibration or the data."""


@dataclass(frozen=True)
class Method:
    """Everything that hdxr needs to know of a test. The engine and the command line know no more than this."""

    extreme: ClassVar[bool] = False  #: see `MaximumMethod`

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
    most_features: Callable[[Design, "Test"], int | None] = lambda design, test: None
    adjusts: bool = False  #: whether "auto" stays valid with covariates
    leading: Literal["difference", "t", "variance"] = "difference"  #: how features are ranked as a set's drivers
    options: type[Options] = Options

    @property
    def signed(self) -> bool:
        """Whether a set's effect has a sign."""
        return isinstance(self.auto, Competitive) and self.auto.signed

    def offers(self, calibration: str) -> bool:
        """Whether the method has this one of the `CHOICES`."""
        permutes = isinstance(self.auto, Permutation)
        rotates = self.auto.rotation if isinstance(self.auto, Permutation) else self.auto and self.auto.rotates
        offered = {"auto": self.auto, "published": self.published, "permutation": permutes, "rotation": rotates}
        return bool(offered[calibration])


class MaximumMethod(Method):
    """A method whose effect is that of a set's strongest feature, and not an average."""

    extreme = True


@dataclass(frozen=True, kw_only=True)
class PerFeatureMethod(Method):
    """A method whose formula needs more of each feature than its `Features`, computed where the samples are at hand."""

    per_feature: Callable[[SetBatch, "Test"], Floats]  #: features x any

    def feature_values(self, set_batch: SetBatch, test: "Test") -> Floats:
        """The `per_feature` values of a whole or a summarized batch."""
        return self.per_feature(set_batch, test) if set_batch.summaries is None else set_batch.summaries["per_feature"]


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
    options: Any = field(default_factory=Options)
    chosen: Calibration | None = None  #: the rotation that takes over from the method's permutation, if one does
    edges: bool = False  #: list each set's leading edge
    wide_prior: bool = False  #: see `inflated_tails`

    @property
    def procedure(self) -> Calibration:
        """The calibration that gives the p-value."""
        procedure = self.chosen or (self.method.published if self.calibration == "published" else self.method.auto)
        assert procedure is not None
        return procedure

    @property
    def description(self) -> str:
        """How the p-value is made, and how that departs from the paper if it is meant to be the paper's."""
        departure = self.options.departure if self.calibration == "published" else None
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
        declared: list[Reads] = [self.method.reads, self.procedure.reads, self.options.reads]
        return max(declared, key=get_args(Reads).index)

    @property
    def has_null(self) -> bool:
        """Whether the p-value rests on draws."""
        return isinstance(self.procedure, Resampling)

    @property
    def permutes(self) -> bool:
        """Whether the p-value comes from permutations or sign flips."""
        return isinstance(self.procedure, Permutation)

    @property
    def shares_draws(self) -> bool:
        """Whether there is a null, and it is a `SharedNull`."""
        return self.has_null and self.procedure.reads == "features" and self.options.reads != "samples"

    @property
    def adapts(self) -> bool:
        """Whether a set may get fewer draws than `resamples`, or a second estimate."""
        fixed = self.calibration == "published" or isinstance(self.procedure, Competitive)
        return self.refine and self.has_null and not fixed

    @property
    def tail_bound(self) -> TailBound | None:
        """How the far tail is bounded in a large study, if it is."""
        return self.procedure.tail_bound if isinstance(self.procedure, Permutation) and self.adapts else None

    def null(self, set_batch: SetBatch) -> Null | None:
        """The null distributions of a batch's sets, if the p-value rests on draws."""
        return self.procedure.null(set_batch, self) if isinstance(self.procedure, Resampling) else None

    def draws(self, design: Design) -> Draws:
        """The draws of the null, for the design as this test sees it."""
        return Draws(design.arrangements if self.permutes else None, self.resamples, self.seed)

    def design(self, design: Design) -> Design:
        """The design as this test sees it."""
        return design.differenced if design.differenced and self.method.least_groups == 1 else design

    def view(self, set_batch: SetBatch) -> SetBatch:
        """The batch as this test sees it."""
        return set_batch if self.design(set_batch.design) is set_batch.design else set_batch.paired_differences()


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
