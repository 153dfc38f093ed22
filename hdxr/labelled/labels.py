"""Labels as text: one spelling for each value, and the order in which people expect them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_CONTROL = re.compile(
    r"controls?|ctr?l|con|mock|veh(icle)?|dmso|pbs|saline|placebo|sham|un(treated|trt|stimulated|infected)|naive|none"
    r"|baseline|normal|healthy|wt|wildtype|wild|parental|neg(ative)?|scr(ambled?)?|s[ih]ctrl|igg"
)
_ORDINAL = {"pre": 0, "before": 0, "early": 0, "low": 0, "mid": 1, "medium": 1, "middle": 1}
_ORDINAL |= {"post": 2, "after": 2, "late": 2, "high": 2}

#: Times in minutes, and doses in nanomoles or nanograms.
_UNITS = {"sec": 1 / 60, "min": 1, "h": 60, "hr": 60, "hour": 60, "d": 1440, "day": 1440, "w": 10080, "wk": 10080}
_UNITS |= {"week": 10080, "mo": 43830, "month": 43830, "y": 525960, "yr": 525960, "year": 525960}
_UNITS |= {"pm": 1e-3, "nm": 1, "um": 1e3, "μm": 1e3, "mm": 1e6, "ng": 1, "ug": 1e3, "μg": 1e3, "mg": 1e6}
_UNIT = f"({'|'.join(_UNITS)})s?"
_TOKEN = re.compile(rf"(?:{_UNIT}[ _]?)?((?:^-)?\d+(?:\.\d+)?)(?:[ _]?{_UNIT}(?![a-z]))?|([^\W\d_]+)")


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


def display_order(levels: Sequence[str], control: Sequence[str] = ()) -> list[int]:
    """Put the control first, and times and doses in their order. Other levels stay as they are.

    >>> levels = ["2h", "1d", "30min", "mock"]
    >>> [levels[place] for place in display_order(levels)]
    ['mock', '30min', '2h', '1d']
    """
    named = {word for level in control for word in re.findall(r"[^\W\d_]+", level.casefold())}
    seen: dict[str, int] = {}

    def rank(before: str, number: str, after: str, word: str) -> tuple[float, float]:
        if number:
            return 1, float(number) * _UNITS.get(after or before, 1)
        if word in named or (not named and _CONTROL.fullmatch(word)):
            return 0, 0
        return (1, _ORDINAL[word]) if word in _ORDINAL else (2, seen.setdefault(word, len(seen)))

    keys = [(level not in control, [rank(*token) for token in _TOKEN.findall(level.casefold())]) for level in levels]
    return sorted(range(len(levels)), key=keys.__getitem__)


def level_names(group: str | None, levels: Sequence[str]) -> list[str]:
    """Name the levels so that they stand alone: "1" says nothing, and "HER2 1" does."""
    return [f"{group} {level}" if group and not any(map(str.isalpha, level)) else level for level in levels]
