"""Run any method on plain arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hdxr.checks import check_choice
from hdxr.choices import CalibrationName, MissingPolicy
from hdxr.errors import InputError, warn
from hdxr.inference.assumptions.checks import sampled_columns, violations
from hdxr.inference.batches.set_batch import Piece, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.hypothesis import hypothesized_means
from hdxr.inference.designs.missing import POLICIES
from hdxr.inference.features.background import Background
from hdxr.inference.steps import procedure
from hdxr.kernels.arrays import Floats
from hdxr.methods.configure import check_design, configure
from hdxr.methods.small_studies import for_design, warn_of_few_arrangements


@dataclass(frozen=True)
class TestResult:
    """The outcome of one test. It unpacks as `statistic, pvalue`.

    Attributes:
        statistic: The paper's standardized statistic; T for the maximum tests.
        pvalue: Never 0. NaN if the test is undefined for these data, and then `status` says why.
        method: The method's name.
        calibration: The one that produced the p-value. "auto" is permutation; where it chose rotation, it says so.
        status: "ok", or what went wrong.
        pvalue_error: The Monte Carlo standard error of the p-value; NaN if a formula gave it.
        pvalue_source: "formula", "resampling", "enumeration", "importance sampling" or "upper bound".
        critical_value: For the maximum tests, the value of T that rejects at level `alpha`. NaN for other tests, and
            for the two-sample `max_t` under "auto", whose p-value also depends on the degrees of freedom.
        tested_size: The features tested: all but the constant or dropped ones.
        n_missing: How many values were missing.
        effect: How large the difference is; see docs/results.md.
    """

    __test__ = False  # not for pytest to collect

    statistic: float
    pvalue: float
    method: str
    calibration: str
    status: str
    pvalue_error: float
    pvalue_source: str
    critical_value: float
    tested_size: int
    n_missing: int
    effect: float = float("nan")

    def __iter__(self) -> Any:
        return iter((self.statistic, self.pvalue))


def run(
    method: str,
    *groups: ArrayLike,
    calibration: CalibrationName = "auto",
    resamples: int = 9999,
    seed: int = 0,
    mu: ArrayLike | None = None,
    paired: bool = False,
    missing: MissingPolicy = "mean",
    refine: bool = True,
    alpha: float = 0.05,
    critical_values: bool = False,
    **options: Any,
) -> TestResult:
    """Run a method, given by name. Every function in `hdxr.stats` takes these options.

    Args:
        method: A name from `hdxr methods`.
        *groups: One samples x features array for each group. One array is the one-sample test.
        calibration: "auto" holds its level on real data, by "permutation" or, for few samples, by "rotation".
            "published" is the paper's procedure, except that `chen_qin` also needs `variance="leave_out"` for that.
        resamples: The most draws. If the samples have no more arrangements than this, all are tried instead.
        seed: Fixes the draws.
        mu: The mean under the null hypothesis, or for two groups the difference of means: one number, or one for
            each feature. Default: 0.
        paired: Row i is the same subject in every group.
        missing: "mean" fills gaps without looking at the labels; or "group_mean", "drop" (the feature), "error".
        refine: Stop drawing once the p-value is settled, and estimate one that rests on under four exceedances
            again, more precisely. False takes all draws and no more, as "published" does.
        alpha: The level of the critical value, and of the printed screening threshold.
        critical_values: Also find the critical value, where the method has one.
        **options: The method's own options.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> hdxr.stats.run("chen_qin", x, y + 0.5).pvalue < 0.001
        True
    """
    arrays = _checked_groups(groups, paired)
    (test,) = configure(
        method,
        options,
        calibration=calibration,
        resamples=resamples,
        seed=seed,
        refine=refine,
        alpha=alpha,
        critical_values=critical_values,
    )
    check_choice("missing", missing, POLICIES)
    design, n_features = Design(tuple(map(len, arrays)), paired=paired), arrays[0].shape[1]
    if test.method.hypothesis == "enrichment":
        raise InputError(f"{method} compares a set with the other features. Use hdxr.test_sets on the whole study.")
    test = for_design(test, design)
    if problem := check_design(test, design, n_features) or test.too_large(design, n_features):
        raise InputError(f"{problem[0].upper()}{problem[1:]}. The arrays have shapes {[a.shape for a in arrays]}.")
    warn_of_few_arrangements([test], design, [1], "none")
    mu = hypothesized_means(mu, design, n_features)
    set_batch = SetBatch.load(
        [Piece.whole(np.concatenate(arrays))],
        np.arange(design.n_samples),
        Sets.whole(n_features),
        design,
        missing,
        np.arange(n_features),
        mu,
    )
    if set_batch.features.infinite.any():
        raise InputError(
            f"Feature {set_batch.features.infinite.argmax()} has an infinite value. Replace it, or make it NaN."
        )
    if missing == "error" and set_batch.features.gaps.any():
        raise InputError(
            f"Feature {(set_batch.features.gaps > 0).argmax()} has missing values. Choose another missing=."
        )
    columns = sampled_columns(design.n_samples, n_features)
    sample = np.concatenate([array[:, columns] for array in arrays]).T.copy()
    sample[:, : len(arrays[0])] -= 0 if mu is None else np.asarray(mu)[columns, None]
    for violation in violations(sample, design, [test], missing=missing):
        warn(violation)
    if test.procedure.rotates:
        set_batch = replace(set_batch, background=Background.fit(set_batch.moments(), design))
    table = procedure.run(set_batch, test)
    row = {name: table[name].tolist()[0] for name in TestResult.__dataclass_fields__ if name in table}
    return TestResult(method=method, calibration=test.calibration, **row)


def one_or_two(x: ArrayLike, y: ArrayLike | None) -> tuple[ArrayLike, ...]:
    """The groups of a test whose second group is optional."""
    return (x,) if y is None else (x, y)


def _checked_groups(groups: tuple[ArrayLike, ...], paired: bool) -> list[Floats]:
    try:
        arrays: list[Floats] = [np.ma.filled(np.ma.asarray(group, dtype=float), np.nan) for group in groups]
    except (TypeError, ValueError) as error:
        raise InputError(f"Each group must be an array of numbers ({error}).") from error
    shapes = [array.shape for array in arrays]
    if not arrays or any(len(shape) != 2 or shape[1] != shapes[0][1] or not shape[1] for shape in shapes):
        raise InputError(
            f"Give one array for each group, with samples in rows and the same features in columns; got {shapes}."
        )
    if paired and (len(arrays) < 2 or len(set(shapes)) > 1):
        raise InputError(f"paired=True needs two or more arrays with the same subjects in their rows; got {shapes}.")
    return arrays
