"""Warn when the data show a violation of an assumption to which one of the chosen tests is sensitive."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hdxr.inference.assumptions.diagnostics import Diagnostics
from hdxr.inference.batches.set_batch import HUGE
from hdxr.inference.calibrations import Violation
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Test
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.threads import single_threaded_blas

_MOST_FEATURES, _LEAST_FEATURES, _MOST_VALUES = 2_000, 100, 2_000_000

#: In a study of more values than this, the sample is a few runs of features, so that few chunks are read for it.
_LARGE_STUDY, _RUNS = 2**25, 5


class _Rule(NamedTuple):
    violations: tuple[Violation, ...]
    look: Callable[[Diagnostics], str | None]
    remedy: str = ""  #: besides another method


_RULES = (
    _Rule((Violation.NOISY_GROUP, Violation.NOISY_GROUP_OF_SEVERAL), Diagnostics.noisy_group),
    _Rule((Violation.WILD_SAMPLE,), Diagnostics.wild_sample, "Check that sample: it can also hide real differences."),
    _Rule((Violation.SKEWNESS,), Diagnostics.skewness),
    _Rule((Violation.HEAVY_TAILS,), Diagnostics.heavy_tails),
)


def sampled_columns(n_samples: int, n_features: int) -> Ints:
    """Features from all over a study, chosen by its shape alone."""
    count = min(n_features, _MOST_FEATURES, max(_LEAST_FEATURES, _MOST_VALUES // n_samples))
    if n_samples * n_features <= _LARGE_STUDY:
        return np.arange(count) * n_features // count
    return np.unique(np.add.outer(np.arange(_RUNS) * n_features // _RUNS, np.arange(count // _RUNS)))


def violations(
    values: Floats,
    design: Design,
    tests: Sequence[Test],
    sample_names: Sequence[str] | None = None,
    *,
    group_names: Sequence[str] | None = None,
    missing: str = "mean",
    intensities: bool = False,
) -> list[str]:
    """Give one warning for each violation that the data show and that matters to one of the tests.

    Args:
        values: Features x samples, NaN for gaps, the samples in the design's order. A few thousand features suffice.
        design: Of the samples, before any pairs are differenced.
        tests: Their calibrations declare what they are sensitive to. Gaps that depend on the group mislead every test.
        sample_names: By default the samples are numbered from 1, and so are the groups.
        group_names: The levels.
        missing: What the tests will do about the gaps.
        intensities: The values are measured abundances, whose gaps a user may have filled.
    """
    exposed = [(rule, weak) for rule in _RULES if (weak := _exposed(rule, design, tests))]
    samples = range(1, design.n_samples + 1) if sample_names is None else sample_names
    groups = [f"group {name}" for name in (range(1, design.n_groups + 1) if group_names is None else group_names)]
    with np.errstate(all="ignore"), single_threaded_blas():
        values = _tested(values, missing)
        if not values.size:
            return []
        diagnostics = Diagnostics(values, design, missing, samples, groups)
        of_gaps = _gap_warning(diagnostics, tests, intensities)
        if of_gaps:  # no other method holds either
            exposed = [(rule, dict.fromkeys(weak)) for rule, weak in exposed]
        others = [_warning(seen, rule, weak, design) for rule, weak in exposed if (seen := rule.look(diagnostics))]
    return [of_gaps, *others] if of_gaps else others


def _gap_warning(diagnostics: Diagnostics, tests: Sequence[Test], intensities: bool) -> str | None:
    """Values that are missing because they are low leave a group's mean too high, whatever is done with the rest."""
    names = [test.method.name for test in tests]
    so = f"so the p-values{' of ' + _listed(names, 'and') if names else ''} can be too small"
    if seen := diagnostics.uneven_gaps():
        return (
            f"{seen}, {so}. No method is safe from that. missing='drop' (--missing drop) tests the complete features."
        )
    if intensities and (seen := diagnostics.uneven_floors() or diagnostics.low_shift()):
        return (
            f"{seen}. That happens where gaps have been filled with low values, or the groups differ in their limit of "
            f"detection, {so}. Give the values with their gaps and missing='drop' (--missing drop), or leave out the "
            "low features."
        )
    return None


def _exposed(rule: _Rule, design: Design, tests: Sequence[Test]) -> dict[str, str | None]:
    """The methods that the rule's violation would harm in this design, each with its substitute."""
    return {
        test.method.name: instead
        for test in tests
        for violation, instead in test.procedure.sensitive_to
        if violation in rule.violations
        and min(design.group_sizes) >= test.procedure.least_group_size
        and not (violation is Violation.NOISY_GROUP_OF_SEVERAL and design.n_groups < 3)
    }


def _tested(values: Floats, missing: str) -> Floats:
    """Leave out the features that no test will see."""
    if not values.size or max(values.max(), -values.min()) <= HUGE:  # NaN fails this
        return values
    gaps = np.isnan(values)
    unusable = (np.abs(values) > HUGE).any(axis=1) | (gaps.any(axis=1) if missing == "drop" else gaps.all(axis=1))
    return values[~unusable]


def _warning(seen: str, rule: _Rule, weak: dict[str, str | None], design: Design) -> str:
    sentences = [f"{seen}, so the p-values of {_listed(list(weak), 'and')} can be too small."]
    if substitutes := [name for name in dict.fromkeys(weak.values()) if name]:
        how = ", on two groups at a time" if design.n_groups > 2 else ""
        holds = "which holds its level" if len(substitutes) == 1 else "which hold their level"
        sentences.append(f"Use {_listed(substitutes, 'or')}, {holds} here{how}.")
    return " ".join([*sentences, rule.remedy]).strip()


def _listed(names: list[str], conjunction: str) -> str:
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else names[0]
