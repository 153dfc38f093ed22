"""From a user's names and options to tests that are known to suit the design."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from hdxr.checks import check_choice, check_probability, check_whole_number
from hdxr.errors import InputError, warn
from hdxr.inference.designs.design import Design
from hdxr.inference.method import CHOICES, Method, Test
from hdxr.methods.registry import METHODS, find_method

#: This many take hours for one set, and no p-value needs them.
MOST_RESAMPLES = 100_000_000

_FOR_MORE_GROUPS = {"covariances": "guo_cov", "enrichment": "enrichment_mixed"}


def configure(
    names: str | Sequence[str],
    options: Mapping[str, Any],
    *,
    calibration: str,
    resamples: int,
    seed: int,
    refine: bool,
    alpha: float,
    critical_values: bool,
) -> list[Test]:
    """Check the options, and give each method those that it takes."""
    methods = [find_method(name) for name in dict.fromkeys([names] if isinstance(names, str) else names)]
    if not methods:
        raise InputError(f"No method was named. Choose from: {', '.join(METHODS)}.")
    check_choice("calibration", calibration, CHOICES)
    check_whole_number("resamples", resamples, least=1)
    if resamples > MOST_RESAMPLES:
        raise InputError(
            f"resamples cannot be {resamples:,}: the limit is {MOST_RESAMPLES:,}. Small p-values need no more than the "
            "default, since the far tail is sampled separately."
        )
    check_whole_number("seed", seed, least=0)
    check_probability("alpha", alpha)
    for option in options:
        if not any(option in option_names(method) for method in methods):
            owners = [name for name, method in METHODS.items() if option in option_names(method)]
            remedy = f"It belongs to {', '.join(owners)}." if owners else "`hdxr methods` lists each method's options."
            raise InputError(f"{option!r} is not an option of {', '.join(m.name for m in methods)}. {remedy}")
    return [
        Test(
            method,
            _available(method, calibration),
            int(resamples),
            int(seed),
            bool(refine),
            alpha,
            critical_values,
            method.options(**{name: options[name] for name in option_names(method) if name in options}),
        )
        for method in methods
    ]


def option_names(method: Method) -> list[str]:
    """The options that are the method's own."""
    return [field.name for field in fields(method.options)]


def _available(method: Method, calibration: str) -> str:
    if calibration == "auto" and method.auto is None:
        warn(
            f"{method.name} has the published calibration only, and its p-values can be too small. "
            "Ask for calibration='published' to accept that."
        )
        return "published"
    if calibration in ("permutation", "rotation") and method.auto is None:
        raise InputError(f"{method.name} has the published calibration only. Ask for calibration='published'.")
    return "auto" if calibration == "published" and method.published is None else calibration


def check_design(test: Test, design: Design, n_features: int) -> str | None:
    """Refuse a design that the method cannot answer; return the reason if only the groups' sizes are at fault."""
    method, seen = test.method, test.design(design)
    if design.n_groups < method.least_groups:
        raise InputError(f"{method.name} compares groups and has no one-sample form. Give two groups.")
    if method.most_groups is not None and design.n_groups > method.most_groups:
        raise InputError(
            f"{method.name} compares two groups, and there are {design.n_groups}. Name two with levels= (--levels), "
            f"or use {_FOR_MORE_GROUPS.get(method.hypothesis, 'guo_mean')}. To test a number such as age, use "
            "formula= (--formula)."
        )
    if design.covariates is not None and (test.calibration == "published" or not method.adjusts):
        raise InputError(
            f"{method.name} with calibration={test.calibration!r} cannot allow for covariates. "
            "Use a test of means with "
            "calibration='auto', or remove them first with hdxr.preprocess.regress_out, "
            "whose p-values can be too small."
        )
    test.options.check(test.calibration, seen, n_features)
    if seen.paired and not test.permutes and test.calibration == "published":
        warn(
            f"The published {method.name} treats the groups as independent and ignores the pairs. "
            "Use calibration='auto'."
        )
    least = test.procedure.least_group_size
    if min(design.group_sizes) < least:
        return f"groups too small: {method.name} ({test.calibration}) needs {least} samples in each"
    return None


def check_term(test: Test, design: Design) -> None:
    """Refuse a method that cannot test the columns of a slope, an interaction or survival."""
    if test.calibration == "published" or not test.method.adjusts:
        able = ", ".join(name for name, method in METHODS.items() if method.adjusts and method.auto)
        raise InputError(
            f"{test.method.name} with calibration={test.calibration!r} only compares groups. For a slope, an "
            f"interaction or survival, use calibration='auto' with one of: {able}."
        )
    if design.n_groups > (test.method.most_groups or design.n_groups):
        raise InputError(
            f"{test.method.name} tests a term of one column, and this one has {design.n_groups - 1}. Select two levels "
            f"of each factor, or use {_FOR_MORE_GROUPS.get(test.method.hypothesis, 'guo_mean')}."
        )
