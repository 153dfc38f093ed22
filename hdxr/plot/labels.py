"""Names from users' files, made safe to draw."""

import pandas as pd
import xarray as xr
from matplotlib import font_manager, rcParams

from hdxr.labelled import variables as v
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
        tail = most // 3  # related sets often differ only in their last words
        text = f"{text[: most - tail - 1]}…{text[len(text) - tail :]}"
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend skips labels that start with an underscore


def set_labels(table: pd.DataFrame, most: int = 52) -> list[str]:
    """Name sets by their descriptions, unless those are links or tell them apart no better than "na" does."""
    if v.DESCRIPTION not in table:
        return [label(name, most) for name in table.index]
    descriptions = table[v.DESCRIPTION].fillna("").astype(str)
    useless = descriptions.duplicated(keep=False) | descriptions.str.match(r"(?i)https?://|(na)?$")
    return [label(name, most) for name in descriptions.mask(useless, table.index.to_series())]


def direction_labels(result: xr.Dataset) -> dict[str, str]:
    """Say what "up" and "down" mean in this result."""
    if result.attrs.get("survival"):
        return {"up": "higher hazard", "down": "lower hazard"}
    if result.attrs.get("down"):
        return {direction: label(result.attrs[direction], 60) for direction in ("up", "down")}
    if result.attrs.get("up"):
        return {"up": f"rises with {label(result.attrs['group'], 24)}", "down": "falls with it"}
    levels = level_names(result.attrs.get("group"), result.attrs.get("levels", []))
    if len(levels) != 2 or result.attrs.get("mu") is not None:
        return {"up": "up", "down": "down"}
    return {"up": f"higher in {label(levels[0], 20)}", "down": f"higher in {label(levels[1], 20)}"}
