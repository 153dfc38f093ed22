"""The comparisons of a whole experiment: one for each contrast in each stratum."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import xarray as xr

from hdxr.analyses.comparison.compare import as_list, chosen_levels
from hdxr.analyses.comparison.contrast_text import weights_of
from hdxr.analyses.comparison.formula_text import FormulaText
from hdxr.analyses.comparison.model import FormulaModel
from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.errors import InputError, examples, quantity
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text, label_text, natural_key

#: More than this many come from an annotation that holds ids or measurements.
_MOST_CONTRASTS = 1_000


def is_experiment(options: ComparisonOptions, contrasts: str | Sequence[str] | None, by: str | None) -> bool:
    """Whether the result has a `contrast` dimension."""
    return contrasts is not None or by is not None or (options.control is not None and options.formula is None)


def list_contrasts(
    ds: xr.Dataset, options: ComparisonOptions, contrasts: str | Sequence[str] | None, by: str | None
) -> list[ComparisonOptions]:
    """Give each comparison a record with its label."""
    within = _within_a_stratum(ds, options, contrasts)
    if by is None:
        return within
    if by in (options.name, options.pairs, options.subject):
        raise InputError(f"by={by!r} leaves nothing to compare, since {by} is the group or the subject. Name another.")
    if not (values := sorted(set(as_text(v.sample_annotation(ds, by))) - {""}, key=natural_key)):
        raise InputError(f"No sample has a value of {by}. Name another annotation with by= (--by).")
    _check_count(len(values) * len(within))
    return [
        replace(
            contrast,
            stratum=(by, value),
            label=f"{by}={value}: {contrast.label}" if contrast.label else f"{by}={value}",
        )
        for value, contrast in product(values, within)
    ]


def stratum_notes(ds: xr.Dataset, by: str | None) -> list[str]:
    """Say which samples are in no stratum."""
    if by is None or not len(lacking := ds[v.SAMPLE].to_numpy()[as_text(v.sample_annotation(ds, by)) == ""]):
        return []
    return [f"Left out {quantity(len(lacking), 'sample')} with no {by}: {examples(lacking)}."]


def _within_a_stratum(
    ds: xr.Dataset, options: ComparisonOptions, contrasts: str | Sequence[str] | None
) -> list[ComparisonOptions]:
    of_groups = options.formula is None and options.survival is None and options.group is not None
    if contrasts is None and (options.control is None or options.formula is not None):
        # Every stratum takes the two groups in the same order.
        levels = _levels(ds, options) if of_groups else []
        return [replace(options, levels=levels, label=" - ".join(levels)) if len(levels) == 2 else options]
    if not of_groups and options.formula is None:
        raise InputError("control and contrasts compare the levels of group=. Give that, and leave out survival.")
    levels, controls = _levels(ds, options), []
    if of_groups and options.control is not None:
        controls = [label_text(level).removeprefix(f"{options.name}=") for level in as_list(options.control)]
        chosen_levels(ds, as_text(v.sample_annotation(ds, str(options.name))), str(options.name), controls)
        levels = [*(level for level in levels if level not in controls), *controls]
    _check_count(len(levels))
    pairs, listed = [pair for pair in product(levels, controls) if pair[0] not in controls], {}
    for text in as_list(contrasts):
        if isinstance(text, str) and text.strip() == "pairwise":
            pairs += list(combinations(levels, 2))  # type: ignore[arg-type]
        else:
            weights = weights_of(text, levels)
            listed[" ".join(text.replace("`", "").split())] = weights
    listed = {f"{first} - {second}": {first: 1.0, second: -1.0} for first, second in pairs} | listed
    if not listed:
        raise InputError(f"There is no contrast among {examples(levels)}. Name two levels or more.")
    _check_count(len(listed))
    return [
        replace(
            options,
            levels=list(weights),
            weights=None if list(weights.values()) == [1, -1] else list(weights.values()),
            other_levels=[level for level in levels if level not in weights],
            control=None if of_groups else options.control,
            label=label,
        )
        for label, weights in listed.items()
    ]


def _levels(ds: xr.Dataset, options: ComparisonOptions) -> list[str]:
    """Those of the group, or of the formula's tested factor, with a reference level last."""
    if options.formula is None:
        return chosen_levels(ds, as_text(v.sample_annotation(ds, str(options.name))), str(options.name), options.levels)
    text = FormulaText(ds, options.formula)
    model = FormulaModel(text, options.term, [], as_list(options.control), options.subject or text.subject, [])
    if not (variable := model.variable(model.name)) or model.name not in model.factors:
        raise InputError(f"contrasts combine the levels of one factor, and {model.name} is none. Test a factor's term.")
    levels = chosen_levels(ds, as_text(model.table[variable]), variable, options.levels)
    return sorted(levels, key=lambda level: level == model.references.get(variable))


def _check_count(count: int) -> None:
    if count > _MOST_CONTRASTS:
        raise InputError(
            f"That would be {count:,} comparisons, and {_MOST_CONTRASTS:,} are the most. Check that group and by name "
            "annotations with few values, or select some samples first."
        )
