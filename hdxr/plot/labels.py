"""Names from users' files, made safe to draw."""

import re
import textwrap

import pandas as pd
from matplotlib import font_manager, rcParams

from hdxr.labelled.set_names import names_in
from hdxr.methods.registry import METHODS
from hdxr.results.info import ResultInfo
from hdxr.results.tables import COMPETITIVE

COUNT_UNIT = "log2 (normalized count + 1)"


def label(name: object, most: int = 30) -> str:
    """Put a name on one line of at most `most` characters, none of which Matplotlib will interpret or lack."""
    text = " ".join(str(name).split())
    # Matplotlib warns of a missing glyph whenever it draws, long after we return. A code keeps names distinct.
    if not (text.isascii() and text.isprintable()):
        families = (font_manager.FontProperties(family=[family]) for family in rcParams["font.family"])
        fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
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


def wrapped(name: object, width: int = 46, lines: int = 4) -> str:
    """A `label` on several lines. Only a name that would fill more than `lines` of them is shortened."""
    text = label(name, (width - 2) * lines).replace(r"\$", "\0").replace("_", "_\t")  # "_" may end a line
    broken = textwrap.wrap(text, width, expand_tabs=False, replace_whitespace=False)
    return "\n".join(broken).replace("\t", "").replace("\0", r"\$")


def set_labels(table: pd.DataFrame, width: int = 46, lines: int = 4) -> list[str]:
    """The readable names of a table's sets, wrapped."""
    return [wrapped(name, width, lines) for name in names_in(table)]


def effect_unit(name: str, info: ResultInfo) -> str:
    """What a method's `effect` is measured in."""
    if name in COMPETITIVE or name not in METHODS:
        return "standardized enrichment" if name in COMPETITIVE else f"effect, {label(name)}"
    slope = info.up and not info.contrast
    units = {"difference": "slope" if slope else difference_unit(info), "t": "difference in standard deviations"}
    unit = units.get(METHODS[name].leading, "log2 ratio of standard deviations")
    return f"{'largest absolute' if METHODS[name].extreme else 'root mean square'} {unit}"


def direction_labels(info: ResultInfo) -> dict[str, str]:
    """Say what "up" and "down" mean in the result of one comparison."""
    if info.survival:
        return {"up": "higher hazard", "down": "lower hazard"}
    if info.down:
        return {"up": wrapped(info.up, 30), "down": wrapped(info.down, 30)}
    if info.up and not info.formula:
        return {"up": "contrast above 0", "down": "contrast below 0"}
    if info.up:
        return {"up": f"rises with {label(info.group, 24)}", "down": "falls with it"}
    if len(info.levels) != 2 or info.mu is not None:
        return {"up": "up", "down": "down"}
    return {way: f"higher in {label(level, 20)}" for way, level in zip(("up", "down"), info.level_names, strict=True)}
