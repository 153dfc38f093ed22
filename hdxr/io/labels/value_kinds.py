"""Column names that hold a sample and a kind of value, such as "S1.AVG_Beta" or "LFQ intensity S1"."""

import re
from collections.abc import Sequence

from hdxr.io import vocabulary as words

# R turns the spaces into dots.
_BEFORE = re.compile(
    r"(LFQ.intensity|iBAQ(?!.peptides)|Reporter.intensity.corrected|Reporter.intensity(?!.count)|Intensity"
    r"|Ratio.[HM].[LM].normalized|Top3|AVG.Signal|Abundances?(?: \(\w+\))?(?=:)):?.(.+)",
    re.IGNORECASE,
)
_AFTER = re.compile(
    r"(.+?)[ ._]((?:MaxLFQ.)?(?:(?:Unique|Total|Razor).)?(?:Intensity|Spectral.Count)|AVG.(?:Beta|Signal)"
    r"|PG\.(?:Quantity|iBAQ)|(?:read.?|raw.?)?counts?|[FR]PKM|[TC]PM)",
    re.IGNORECASE,
)

#: Where one of these is there, the other kinds only describe it.
DECISIVE = frozenset({"avgbeta", "avgsignal"})

#: In these, 0 stands for a protein that was not measured.
INTENSITY = re.compile("intensity|ibaq|top3|quantity|ratio|abundance")


def without_kind(name: str) -> str:
    """Take off a kind of value at the end, and the number that Spectronaut puts in front."""
    return re.sub(r"^\[\d+\] ?", "", found[1] if (found := _AFTER.fullmatch(name)) else name)


def kinds_of_value(header: Sequence[str]) -> dict[str, dict[int, str]]:
    """For each kind of measurement, the columns that hold it and their samples."""
    kinds: dict[str, dict[int, str]] = {}
    for i, name in enumerate(header):
        if found := _BEFORE.fullmatch(name):
            kinds.setdefault(found[1], {})[i] = found[2]
        elif (found := _AFTER.fullmatch(name)) and found[1].lower() != "combined":  # FragPipe's totals
            kinds.setdefault(found[2], {})[i] = found[1]
    return kinds


def of_samples(header: Sequence[str], kinds: dict[str, dict[int, str]]) -> set[int]:
    """The columns of those kinds, and the others that begin with a sample's name or judge its quality."""
    samples = {name for columns in kinds.values() for name in columns.values()}
    return {i for columns in kinds.values() for i in columns} | {
        i
        for i, name in enumerate(header)
        if words.QUALITY_COLUMN.search(words.word(name))
        or any(name[: mark.start()] in samples for mark in re.finditer("[ ._]", name))
    }
