"""Names from users' files, made safe to draw."""

import re

import pandas as pd
from matplotlib import font_manager, rcParams

from hdxr.labelled import variables as v
from hdxr.results.info import ResultInfo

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


def difference_unit(info: ResultInfo) -> str:
    """What a difference between two groups is measured in."""
    return "log2 fold change" if info.is_logged else "difference of means"


def set_labels(table: pd.DataFrame, most: int = 52) -> list[str]:
    """Name sets by their descriptions, unless those are links or ids, or tell them apart no better than "na" does."""
    if v.DESCRIPTION not in table:
        return [label(name, most) for name in table.index]
    descriptions = table[v.DESCRIPTION].fillna("").astype(str)
    useless = descriptions.duplicated(keep=False) | descriptions.str.match(
        r"(?i)https?://|(na|GO:\d+|R-[A-Z]+-\d+|WP\d+)?$"
    )
    return [label(name, most) for name in descriptions.mask(useless, table.index.to_series())]


def direction_labels(info: ResultInfo) -> dict[str, str]:
    """Say what "up" and "down" mean in the result of one comparison."""
    if info.survival:
        return {"up": "higher hazard", "down": "lower hazard"}
    if info.down:
        return {"up": label(info.up, 60), "down": label(info.down, 60)}
    if info.up and not info.formula:
        return {"up": "contrast above 0", "down": "contrast below 0"}
    if info.up:
        return {"up": f"rises with {label(info.group, 24)}", "down": "falls with it"}
    if len(info.levels) != 2 or info.mu is not None:
        return {"up": "up", "down": "down"}
    return {way: f"higher in {label(level, 20)}" for way, level in zip(("up", "down"), info.level_names, strict=True)}
