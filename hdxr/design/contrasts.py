"""The comparisons of a whole experiment, one for each contrast in each stratum, and how a contrast is read."""

import ast
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from hdxr.design.formula_columns import FormulaColumns
from hdxr.design.spec import Contrast, DesignSpec, as_list
from hdxr.design.terms import chosen_levels
from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.labels import label_text, natural_key

#: More than this many come from an annotation that holds ids or measurements.
_MOST_CONTRASTS = 1_000

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_LONGEST_TEXT = 2_000


def list_contrasts(spec: DesignSpec, samples: SampleAnnotations) -> list[tuple[DesignSpec, Contrast]]:
    """Split an experiment into specs of one comparison each."""
    within, by = _within_a_stratum(spec, samples), spec.by
    if by is None:
        return within
    if by in (spec.group, spec.pairs, spec.subject):
        raise InputError(f"by={by!r} leaves nothing to compare, since {by} is the group or the subject. Name another.")
    if not (values := sorted(set(samples.text(by)) - {""}, key=natural_key)):
        raise InputError(f"No sample has a value of {by}. Name another annotation with by= (--by).")
    _check_count(len(values) * len(within))
    return [
        (single, replace(contrast, stratum=(by, value), label=f"{by}={value}: {contrast.label}".removesuffix(": ")))
        for value, (single, contrast) in product(values, within)
    ]


def _within_a_stratum(spec: DesignSpec, samples: SampleAnnotations) -> list[tuple[DesignSpec, Contrast]]:
    of_groups = spec.has_groups and spec.group is not None
    single = replace(spec, contrasts=None, by=None, control=None if spec.formula is None else spec.control)
    if not replace(spec, by=None).is_experiment:
        # Every stratum takes the two groups in the same order.
        levels = _levels(spec, samples) if of_groups else []
        return [
            (replace(single, levels=levels), Contrast(" - ".join(levels))) if len(levels) == 2 else (single, Contrast())
        ]
    if not of_groups and spec.formula is None:
        raise InputError("control and contrasts compare the levels of group=. Give that, and leave out survival.")
    levels, controls = _levels(spec, samples), []
    if of_groups and spec.control is not None:
        controls = [label_text(level).removeprefix(f"{spec.group}=") for level in as_list(spec.control)]
        chosen_levels(samples, str(spec.group), controls)
        levels = [*(level for level in levels if level not in controls), *controls]
    _check_count(len(levels))
    pairs, listed = [pair for pair in product(levels, controls) if pair[0] not in controls], {}
    for text in as_list(spec.contrasts):
        if isinstance(text, str) and text.strip() == "pairwise":
            pairs += list(combinations(levels, 2))  # type: ignore[arg-type]
        else:
            weights = weights_of(text, levels)
            listed[" ".join(text.replace("`", "").split())] = weights
    listed = {f"{first} - {second}": {first: 1.0, second: -1.0} for first, second in pairs} | listed
    if not listed:
        raise InputError(f"There is no contrast among {examples(levels)}. Name two levels or more.")
    _check_count(len(listed))
    found = []
    for label, weights in listed.items():
        unequal = None if list(weights.values()) == [1, -1] else list(weights.values())
        others = [level for level in levels if level not in weights]
        found.append((replace(single, levels=list(weights)), Contrast(label, None, unequal, others)))
    return found


def _levels(spec: DesignSpec, samples: SampleAnnotations) -> list[str]:
    """The levels of the group, or of the formula's tested factor, with a reference level last."""
    if spec.formula is None:
        return chosen_levels(samples, str(spec.group), spec.levels)
    model = FormulaColumns(replace(spec, levels=None), samples)
    if not (variable := model.variable(model.name)) or model.name not in model.factors:
        raise InputError(f"contrasts combine the levels of one factor, and {model.name} is none. Test a factor's term.")
    levels = chosen_levels(model.samples, variable, spec.levels)
    return sorted(levels, key=lambda level: level == model.references.get(variable))


def _check_count(count: int) -> None:
    if count > _MOST_CONTRASTS:
        raise InputError(
            f"That would be {count:,} comparisons, and {_MOST_CONTRASTS:,} are the most. Check that group and by name "
            "annotations with few values, or select some samples first."
        )


def weights_of(text: str, levels: Sequence[str]) -> dict[str, float]:
    """The levels that the contrast compares, the positive ones first. The weights must add up to zero."""
    if not isinstance(text, str) or len(text) > _LONGEST_TEXT:
        raise InputError(f"A contrast is a short text such as 'A - B', and not {text!r:.60}.")
    try:
        with np.errstate(all="ignore"):
            weights = _value(ast.parse(" ".join(_tokens(text, levels)), mode="eval").body, len(levels))
    except (SyntaxError, RecursionError, ZeroDivisionError, MemoryError):
        weights = np.nan
    if not isinstance(weights, np.ndarray) or not np.isfinite(weights).all():
        raise InputError(
            f"Cannot read the contrast {text!r}. Add and subtract levels, and multiply or divide them by numbers, as "
            "in '(A + B) / 2 - C'. Put a name in backticks if it could be read in another way."
        )
    weights[np.abs(weights) < 1e-12 * np.abs(weights).max()] = 0
    if not weights.any() or abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise InputError(
            f"The contrast {text!r} is no difference between levels, since its weights add up to {weights.sum():g}"
            f"{'' if weights.any() else ' for every level'}. Write it as in 'A - B' or '(A + B) / 2 - C'."
        )
    return {levels[i]: float(weights[i]) for i in np.argsort(weights < 0, kind="stable") if weights[i]}


def _tokens(text: str, levels: Sequence[str]) -> Iterator[str]:
    """Python's tokens for the text, in which level 0 is `x0`. A number is a level unless it is a factor."""
    names = "|".join(map(re.escape, sorted(levels, key=len, reverse=True)))
    token = re.compile(
        rf"\s*(?:`(?P<quoted>[^`]*)`|(?P<factor>{_NUMBER}(?=\s*\*))|(?P<level>{names})(?![\w.])"
        rf"|(?P<code>/\s*{_NUMBER}(?![\w.])|{_NUMBER}(?![\w.])|[-+*/()])|(?P<unknown>[^\s+*/()-]+))"
    )
    for found in token.finditer(text):
        if code := found["factor"] or found["code"]:
            yield code
        elif (name := found["quoted"] or found["level"] or found["unknown"] or "") in levels:
            yield f"x{levels.index(name)}"
        else:
            raise InputError(
                f"The contrast {text!r} names {name!r}, which is no level. Choose from: {examples(levels, 20)}."
            )


def _value(node: ast.expr, n_levels: int) -> Floats | float:
    """Weights or a number. Whatever is not linear in the levels is NaN."""
    match node:
        case ast.Name():
            return 1.0 * (np.arange(n_levels) == int(node.id[1:]))
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _value(node.operand, n_levels) * (-1 if isinstance(node.op, ast.USub) else 1)
        case ast.BinOp():
            left, right = _value(node.left, n_levels), _value(node.right, n_levels)
            if isinstance(node.op, ast.Add | ast.Sub) and np.ndim(left) == np.ndim(right):
                return left + right if isinstance(node.op, ast.Add) else left - right
            if isinstance(node.op, ast.Mult) and np.ndim(left) + np.ndim(right) < 2:
                return left * right
            if isinstance(node.op, ast.Div) and not np.ndim(right):
                return left / right
    return np.nan
