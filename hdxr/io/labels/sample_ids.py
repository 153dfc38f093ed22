"""Match sample ids between two files, allowing for what R, Excel and pipelines do to them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdxr.io.labels.value_kinds import without_kind
from hdxr.labelled.sample_kinds import KINDS, NORMAL, PATIENT_BARCODE, barcode_kinds

_FILE_ENDING = re.compile(
    r"([._]?Aligned.*|[._](sorted|sort|dedup|markdup))*\.(bam|sam|cram|cel|counts|txt|mzml|mzxml|raw|d|dia|wiff|rcc|idat)(\.gz|\.dia)?$",
    re.IGNORECASE,
)


def _as_r_writes(name: str) -> str:
    """R's make.names turns punctuation into dots, and puts X before a digit."""
    return re.sub(r"^X(?=[\d._])", "", re.sub(r"\W", ".", name))


def _any_case(name: str) -> str:
    return _as_r_writes(name).casefold()


def _as_number(name: str) -> str:
    number = re.fullmatch(r"X?(\d+)(?:\.0+)?", name)
    return number[1].lstrip("0") or "0" if number else name


def is_file_name(name: str) -> bool:
    return _FILE_ENDING.search(name[-200:]) is not None


def _file_stem(name: str) -> str:
    stem, is_file = _FILE_ENDING.subn("", re.split(r"[/\\]", name := without_kind(name[-400:]))[-1])
    return _any_case(stem if is_file else name)


_RULES: dict[str, Callable[[str], str]] = {
    "as R rewrites names": _as_r_writes,
    "ignoring letter case": _any_case,
    "ignoring leading zeros": _as_number,
    "by file name, without folder and ending, or without the kind of value": _file_stem,
}


def match_ids(
    ids: Sequence[str] | NDArray[Any], listed: Sequence[str] | NDArray[Any]
) -> tuple[NDArray[np.intp], dict[str, list[int]]]:
    """Find each id in `listed`. A looser rule applies only where it pairs one id with one entry.

    Returns:
        Each id's first place in `listed`, or -1; and for each looser rule used, the ids that it matched.
    """
    first = {name: row for row, name in reversed(list(enumerate(listed))) if name}
    rows = np.array([first.get(name, -1) for name in ids], dtype=np.intp)
    used: dict[str, list[int]] = {}
    for rule, key in _RULES.items():
        free = set(first.values()) - set(rows.tolist())
        if not free or rows.min(initial=0) >= 0:
            break
        ours, theirs = [key(name) for name in ids], {row: key(name) for name, row in first.items()}
        n_ours, n_theirs = Counter(ours), Counter(theirs.values())
        available = {theirs[row]: row for row in free if n_theirs[theirs[row]] == 1}
        for i in np.flatnonzero(rows < 0).tolist():
            if n_ours[ours[i]] == 1 and ours[i] in available:
                rows[i] = available[ours[i]]
                used.setdefault(rule, []).append(i)
    if rows.min(initial=0) < 0:
        for i, row in _barcode_pairs(ids, first):
            if rows[i] < 0 and row not in rows:
                rows[i] = row
                used.setdefault("as TCGA barcodes of different lengths", []).append(i)
    return rows, used


def as_barcode(name: str) -> str:
    return name.upper().replace(".", "-").replace("_", "-")


def _barcode_pairs(ids: Sequence[str] | NDArray[Any], listed: dict[str, int]) -> list[tuple[int, int]]:
    """Pair barcodes of which one begins with the other, where neither has a second partner.

    A patient's row describes the tumour. It goes to the primary tumour if there is one, and to a normal sample only if
    the data hold nothing but normals.
    """
    by_patient: dict[str, list[tuple[str, int]]] = {}
    for name in filter(PATIENT_BARCODE.match, listed):
        by_patient.setdefault(as_barcode(name)[:12], []).append((as_barcode(name), listed[name]))
    if not by_patient:
        return []
    kinds = barcode_kinds(ids)
    only_normals, ranks = set(kinds) == {NORMAL}, [KINDS.index(kind) if kind else 0 for kind in kinds]
    pairs, first = [], dict[int, int]()
    for i, code in enumerate(map(as_barcode, ids)):
        for other, row in by_patient.get(code[:12], ()):
            if (code.startswith(other) or other.startswith(code)) and (
                kinds[i] != NORMAL or len(other) > 12 or only_normals
            ):
                pairs.append((i, row))
                first[row] = min(first.get(row, ranks[i]), ranks[i])
    pairs = [(i, row) for i, row in pairs if ranks[i] == first[row]]
    n_ours, n_theirs = Counter(i for i, _ in pairs), Counter(row for _, row in pairs)
    return [(i, row) for i, row in pairs if n_ours[i] == n_theirs[row] == 1]
