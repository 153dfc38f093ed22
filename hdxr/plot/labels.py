"""Names from users' files, made safe to draw."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib import font_manager, rcParams

from hdxr.labelled import variables as v
from hdxr.labelled.experiments import one_comparison
from hdxr.labelled.labels import level_names

COUNT_UNIT = "log2 (normalized count + 1)"


def label(name: object, most: int = 30) -> str:
    """Put a name on one line of at most `most` characters, none of which Matplotlib will interpret or lack."""
    text = " ".join(str(name).split())
    # Matplotlib warns of a missing glyph whenever it draws, long after we return. A code keeps names distinct.
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        for family in rcParams["font.family"]
    ]
    text = "".join(c if any(font.get_char_index(ord(c)) for font in fonts) else ascii(c)[1:-1] for c in text)
    if len(text) > most:
        text = _shortened(text, most)
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend skips labels that start with an underscore


def _shortened(text: str, most: int) -> str:
    """Drop the middle, in whole words if there are any. Related sets often differ only in their last words."""
    end = text[len(text) - most // 3 - 1 :]
    end = re.sub(r"^[^ _]*[ _](?=.)", "", end) if re.search("[ _].", end) else end[1:]
    start = text[: most - len(end)]
    start = re.sub(r"(?<=.)[ _][^ _]*$", "", start) if re.search(".[ _]", start) else start[:-1]
    return f"{start}…{end}"


def is_logged(attrs: Mapping[Any, Any]) -> bool:
    """Whether hdxr itself put the values on the log2 scale. Of other data it cannot know the unit."""
    return bool(attrs.get("counts")) or any(step.startswith("Took log2") for step in attrs.get(v.PREPARATION, []))


def difference_unit(attrs: Mapping[Any, Any]) -> str:
    """What a difference between two groups is measured in."""
    return "log2 fold change" if is_logged(attrs) else "difference of means"


def set_labels(table: pd.DataFrame, most: int = 52) -> list[str]:
    """Name sets by their descriptions, unless those are links or ids, or tell them apart no better than "na" does."""
    if v.DESCRIPTION not in table:
        return [label(name, most) for name in table.index]
    descriptions = table[v.DESCRIPTION].fillna("").astype(str)
    useless = descriptions.duplicated(keep=False) | descriptions.str.match(
        r"(?i)https?://|(na|GO:\d+|R-[A-Z]+-\d+|WP\d+)?$"
    )
    return [label(name, most) for name in descriptions.mask(useless, table.index.to_series())]


def direction_labels(result: xr.Dataset) -> dict[str, str]:
    """Say what "up" and "down" mean in this result."""
    if (result := one_comparison(result)).attrs.get("survival"):
        return {"up": "higher hazard", "down": "lower hazard"}
    if result.attrs.get("down"):
        return {direction: label(result.attrs[direction], 60) for direction in ("up", "down")}
    if result.attrs.get("up") and not result.attrs.get("formula"):
        return {"up": "contrast above 0", "down": "contrast below 0"}
    if result.attrs.get("up"):
        return {"up": f"rises with {label(result.attrs['group'], 24)}", "down": "falls with it"}
    levels = level_names(result.attrs.get("group"), result.attrs.get("levels", []))
    if len(levels) != 2 or result.attrs.get("mu") is not None:
        return {"up": "up", "down": "down"}
    return {"up": f"higher in {label(levels[0], 20)}", "down": f"higher in {label(levels[1], 20)}"}
