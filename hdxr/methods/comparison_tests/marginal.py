"""Tests that combine the features' own p-values: Bonferroni, the false discovery rate, and higher criticism."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import erfc, ndtr, stdtr

from hdxr.checks import check_choice
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.calibrations import (
    Asymptotic,
    Permutation,
    studentized_sensitivities,
)
from hdxr.inference.method import (
    Evaluation,
    Method,
    Options,
    Test,
    Undefined,
    evaluate_each,
)
from hdxr.inference.nulls.per_set import PerSet, SetScore
from hdxr.inference.nulls.resampled import Resampled, for_products, standardized
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.comparison_tests.higher_criticism import LEAST_FEATURES, higher_criticism, tail_probability
from hdxr.methods.chang import SMALLEST_P_PERMUTATION
from hdxr.methods.comparison_tests.scaling import exchangeable

#: From one set's |t| statistics and their p-values, both in order of p-value, to its statistic and p-value.
Combine = Callable[[Floats, Floats], tuple[float, float]]

#: Keeps the reciprocals of p-values finite.
_LEAST_PVALUE = 1e-290

#: How many p-values, over features and draws, are sorted at once.
_MOST_SORTED = 2**18


@dataclass(frozen=True)
class MarginalOptions(Options):
    marginal: str = "t"  #: or "normal": the distribution that gives each feature's p-value

    def __post_init__(self) -> None:
        check_choice("marginal", self.marginal, ("t", "normal"))


def _welch_df(set_batch: SetBatch) -> Floats:
    sizes = set_batch.design.sizes
    errors = set_batch.features.squares / (sizes * (sizes - 1))
    total = errors.sum(axis=1, keepdims=True)
    shares = np.divide(errors, total, out=np.full(errors.shape, 1 / len(sizes)), where=total > 0)
    return 1 / (shares**2 / (sizes - 1)).sum(axis=1)


def _evaluate(combine: Combine, set_batch: SetBatch, rows: Ints, test: Test) -> Evaluation:
    t = np.abs(set_batch.differences) / np.sqrt(set_batch.squared_errors())
    normal = test.options == MarginalOptions("normal")
    pvalues = np.maximum(2 * (ndtr(-t) if normal else stdtr(_welch_df(set_batch), -t)), _LEAST_PVALUE)

    def formula(data: FeatureSet, test: Test) -> tuple[float, float]:
        ordered = data.members[np.argsort(pvalues[data.members])]
        return combine(t[ordered], pvalues[ordered])

    return evaluate_each(formula, set_batch, rows, test)


def _bonferroni(t: Floats, pvalues: Floats) -> tuple[float, float]:
    return t[0], min(1.0, len(pvalues) * pvalues[0])


def _step_up(pvalues: Floats) -> Floats:
    """p P_(i) / i along the last axis. The least is Benjamini and Hochberg's smallest adjusted p-value."""
    p = pvalues.shape[-1]
    return pvalues * (p / np.arange(1, p + 1))


def _false_discovery_rate(t: Floats, pvalues: Floats) -> tuple[float, float]:
    adjusted = _step_up(pvalues)
    return t[adjusted.argmin()], adjusted.min()


def _higher_criticism(t: Floats, pvalues: Floats) -> tuple[float, float]:
    p = len(pvalues)
    if p < LEAST_FEATURES:
        raise Undefined(f"higher criticism needs {LEAST_FEATURES} features")
    statistic = float(higher_criticism(pvalues[: p // 2], p))
    return statistic, tail_probability(statistic, p)


def _normal_pvalues(squared_z: Floats) -> Floats:
    return np.maximum(erfc(np.sqrt(squared_z / 2, dtype=float)), _LEAST_PVALUE)


def _step_up_score(squared_z: Floats) -> Floats:
    return 1 / _step_up(_normal_pvalues(squared_z)).min(axis=1)


def _higher_criticism_score(squared_z: Floats) -> Floats:
    p = squared_z.shape[1]
    return higher_criticism(_normal_pvalues(squared_z[:, : max(1, p // 2)]), p)


def _scorer(score: Callable[[Floats], Floats], data: FeatureSet) -> SetScore:
    """`score` takes draws x features squared normal deviates, descending within each draw."""
    design, step = data.design, max(1, _MOST_SORTED // data.n_features)
    resampled = Resampled(for_products(standardized(exchangeable(data)), design.arrangements.dtype), design)

    def descending(classes: Ints) -> Floats:
        squares = resampled.squared_z(classes)[: data.n_features].T.copy()
        if design.n_groups == 1:  # `squared_z` leaves one sample's t as it is, which suits a maximum but not p-values
            df = design.n_samples - 1
            squares = (df - 0.5) * np.log1p(squares / df)
        squares.sort(axis=1)
        return squares[:, ::-1]

    return lambda classes: np.concatenate(
        [score(descending(classes[:, first : first + step])) for first in range(0, classes.shape[1], step)]
    )


def sorted_squares_null(score: Callable[[Floats], Floats], set_batch: SetBatch, test: Test) -> PerSet:
    """Permutations of a score of each set's sorted squared normal deviates; see `_scorer`."""
    return PerSet(set_batch, test, partial(_scorer, score))


T_BONFERRONI = Method(
    name="t_bonferroni",
    summary="A t test of each feature, and the smallest Bonferroni-adjusted p-value",
    reference="Chen and Qin (2010), Annals of Statistics 38, 808-835, section 5",
    evaluate=partial(_evaluate, _bonferroni),
    published=Asymptotic("Welch's t distribution, with Bonferroni's adjustment"),
    auto=replace(SMALLEST_P_PERMUTATION, critical_scale=None),
    least_groups=1,
    leading="t",
)

T_FDR = Method(
    name="t_fdr",
    summary="A t test of each feature, and the smallest Benjamini-Hochberg-adjusted p-value",
    reference="Chen and Qin (2010), Annals of Statistics 38, 808-835, section 5",
    evaluate=partial(_evaluate, _false_discovery_rate),
    published=Asymptotic("Welch's t distribution, with Benjamini and Hochberg's adjustment"),
    auto=Permutation(
        "permutation of the smallest adjusted p-value",
        partial(sorted_squares_null, _step_up_score),
        reads="samples",
        sensitive_to=studentized_sensitivities("max_diff"),
    ),
    least_groups=1,
    leading="t",
)

HIGHER_CRITICISM = Method(
    name="higher_criticism",
    summary="Largest excess of small p-values over chance: rare, weak shifts",
    reference="Donoho and Jin (2004), Annals of Statistics 32, 962-994",
    evaluate=partial(_evaluate, _higher_criticism),
    published=Asymptotic("Li and Siegmund's approximation, for independent features"),
    auto=Permutation(
        "permutation of higher criticism",
        partial(sorted_squares_null, _higher_criticism_score),
        reads="samples",
        sensitive_to=studentized_sensitivities("max_diff"),
    ),
    least_groups=1,
    leading="t",
    options=MarginalOptions,
)
