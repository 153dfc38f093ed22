"""Labels as text: one spelling for each value, and the order in which people expect them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def label_text(value: Any) -> str:
    """Spell one label. Missing is "", and 1.0 is "1", since one gap turns a column of integers into floats."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode()
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_text(values: Any) -> NDArray[np.object_]:
    """Spell every label, as an array of Python strings."""
    codes, distinct = pd.factorize(np.asarray(values, dtype=object))
    spelled = distinct if set(map(type, distinct)) <= {str} else np.array([*map(label_text, distinct)], dtype=object)
    return np.append(spelled, np.array([""], dtype=object))[codes]


def natural_key(text: str) -> tuple[Any, ...]:
    """Sort numbers by value, and "day2" before "day10"."""
    if re.fullmatch(r"-?\d+(\.\d+)?", text):
        return (0, float(text), text)
    return (1, [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))], text)


def level_names(group: str | None, levels: Sequence[str]) -> list[str]:
    """Name the levels so that they stand alone: "1" says nothing, and "HER2 1" does."""
    return [f"{group} {level}" if group and not any(map(str.isalpha, level)) else level for level in levels]
