"""The ways from a statistic to a p-value. Each is a class, and a `Method` holds one or two instances."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.designs.design import Design
from hdxr.inference.nulls.base import Null
from hdxr.inference.nulls.inflation import Reference
from hdxr.inference.nulls.tail_bound import TailBound
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.scores.resamples import Draws

if TYPE_CHECKING:
    from hdxr.inference.method import Test

#: What a formula or a null reads of a set, from least to most: its `Features`; also `FeatureSet.traces`; anything that
#: follows from its Gram matrix; its samples. The less that is, the less of a large study has to be held at once.
Reads = Literal["features", "traces", "gram", "samples"]

#: Turns a null's scores into values of the statistic.
Scale = Callable[[Floats], Floats]

#: What some features add to a competitive test's summary of all features: a score for each, and sums over them.
Share = tuple[Floats, Floats]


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
    """The violations that harm a score that divides by each feature's standard error, which few samples misjudge."""
    return tuple(
        (violation, instead) for violation in (Violation.NOISY_GROUP, Violation.WILD_SAMPLE, Violation.SKEWNESS)
    )


@dataclass(frozen=True)
class Calibration:
    """What every calibration declares."""

    rotates: ClassVar[bool] = False  #: it rests on rotation, and so needs the batch's `Background`
    background_summary: ClassVar[bool] = False  #: it first summarizes the scores of all features

    description: str
    _: KW_ONLY
    least_group_size: int = 2
    reads: Reads = "features"  #: with "features", a null must be a `SharedNull`
    sensitive_to: Sensitivities = ()  #: `hdxr.inference.assumptions.checks` warns when the data show one


@dataclass(frozen=True)
class Asymptotic(Calibration):
    """The method's formula gives the p-value, from the statistic's limiting or normal-theory distribution."""

    caution: Callable[[Design], str] | None = None  #: the text of a warning that every use calls for


@dataclass(frozen=True)
class ExactRotation(Calibration):
    """The statistic's distribution under rotation is known, so nothing is drawn."""

    rotates = True

    pvalues: Callable[[SetBatch, Ints], Floats]  #: of some sets of a batch


@dataclass(frozen=True)
class Resampling(Calibration):
    """The p-value comes from the draws of a null distribution. The subclasses say what is drawn."""

    null: Callable[[SetBatch, "Test"], Null]
    _: KW_ONLY
    #: For a null that ranks each draw among all: from `Null.scores` to each set's exceedances and statistic.
    ranks: Callable[[Floats, Draws], tuple[Ints, Floats]] | None = None
    #: For critical values. It gives None for a design in which the p-value does not come from the statistic alone.
    critical_scale: Callable[[Design], Scale | None] | None = None
    n_parts: int = 2  #: how many numbers a `SharedNull` keeps for a set and a draw, by which sweeps are planned


@dataclass(frozen=True)
class GaussianDraws(Resampling):
    """The draws are Gaussian vectors with an estimate of the data's covariance."""


@dataclass(frozen=True)
class Rotation(Resampling):
    """The draws are random rotations of the samples."""

    rotates = True


@dataclass(frozen=True, kw_only=True)
class Permutation(Resampling):
    """The draws are permutations of the labels or, for one group, flips of the signs."""

    #: The calibration that takes over when the samples have too few arrangements, or the user asks for rotation.
    rotation: Callable[[Design], Rotation | ExactRotation] | None = None
    tail_bound: TailBound | None = None  #: for a `SharedNull` whose tail can be bounded in a large study


@dataclass(frozen=True, kw_only=True)
class Competitive(Rotation):
    """A set is compared with the other features. Rotations measure its noise, and a formula then gives the p-value."""

    background_summary = True

    signed: bool  #: the effect has a sign, which says which end of the features' scores leads
    n_draws: Callable[[Design], int]  #: in place of `resamples`
    share: Callable[[SetBatch, "Test"], Share]
    #: From the `Share` of all features, and their genes and weights, to the test's entry in `Background.summaries`.
    summarize: Callable[[Floats, Floats, Ints, Floats], Any]
    feature_scores: Callable[[SetBatch, "Test"], Floats]  #: centred on chance; they rank a set's leading features
    digest: Callable[[Floats], Floats]  #: from `Null.scores` of all draws to a few numbers for each set
    #: From some sets' digests to their columns of the table.
    columns: Callable[[SetBatch, Ints, "Test", Floats], dict[str, Any]]
    #: If `columns` gives no `pvalue`: from the table of all tested sets, and any reference, to that and other columns.
    pooled: Callable[[dict[str, Any], "Test", Reference | None], dict[str, Any]] | None = None
