"""From a contrast as the user writes it, such as "(A + B) / 2 - C", to a weight for each level."""

import ast
import re
from collections.abc import Iterator, Sequence

import numpy as np

from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_LONGEST_TEXT = 2_000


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
