"""Find the files of a study that has one for each sample, and the samples' names in theirs."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from hdxr.errors import InputError, examples
from hdxr.io.labels.samples import SampleTable
from hdxr.io.text.compression import SUFFIXES
from hdxr.io.text.source import is_path
from hdxr.io.tools import TOOLS
from hdxr.system.paths import expanded, is_url

_COMPRESSED = f"({'|'.join(map(re.escape, SUFFIXES))})?$"
_KNOWN = [tool.files for tool in TOOLS if tool.files]
_WORDS = r"([._-](htseq|counts?|quant|genes|featurecounts|star|called|segments|cr))*"
_ENDING = re.compile(rf"(?i)([._-]?({'|'.join(_KNOWN)})|{_WORDS}\.[a-z0-9]{{1,7}}){_COMPRESSED}")
_TEXT = re.compile(rf"(?i)\.(txt|tsv|csv|tab|counts?|htseq|seg|sf|results|out){_COMPRESSED}")
_MATRIX_MARKET = re.compile(rf"\.mtx{_COMPRESSED}")


def is_matrix_market(path: Path) -> bool:
    return _MATRIX_MARKET.search(path.name) is not None


def data_files(data: Any, others: Iterable[Any]) -> list[Path]:
    """Expand paths, patterns and folders. What those match of the study's `others` is left out."""
    entries = list(data) if isinstance(data, list | tuple) else [data]
    if not entries or not all(map(is_path, entries)):
        raise InputError("A list of data must be the paths of one or more files.")
    taken = {os.path.realpath(expanded(other)) for other in others if is_path(other)}
    found: list[Path] = []
    for entry in entries:
        if is_url(entry):
            raise InputError(f"Cannot read {entry} over the network. Download it and give its path.")
        path = expanded(entry)
        is_pattern = not os.path.lexists(path) and any(mark in str(path) for mark in "*?[")
        matches = sorted(map(Path, glob.glob(str(path), recursive=True))) if is_pattern else [path]  # noqa: PTH207
        if not matches:
            raise InputError(f"No file matches {entry}. Check the pattern.")
        if is_pattern or len(entries) > 1:
            matches = [match for match in matches if os.path.realpath(match) not in taken]
        found += [file for match in matches for file in (_in_folder(match, taken) if match.is_dir() else [match])]
    if repeated := [path for path, count in Counter(map(os.path.realpath, found)).items() if count > 1]:
        raise InputError(f"{repeated[0]} is given twice. Give each file once.")
    if not found:
        raise InputError("The files given as data are the sample table, the sets or the map. Give the matrix.")
    return found


def _in_folder(folder: Path, taken: set[str]) -> list[Path]:
    """The files of a known tool, or else the text files if they are all of one kind, up to two folders down."""
    files = sorted(path for pattern in ("*", "*/*", "*/*/*") for path in folder.glob(pattern) if path.is_file())
    hidden = {path for path in files if any(part[0] == "." for part in path.relative_to(folder).parts)}
    files = [path for path in files if path not in hidden and os.path.realpath(path) not in taken]
    for ending in (r"filtered_feature_bc_matrix\.h5", r"\.mtx", *_KNOWN):
        if matching := [path for path in files if re.search(ending + _COMPRESSED, path.name)]:
            return matching
    text = [path for path in files if _TEXT.search(path.name)]
    endings = {path.name.removeprefix(_stem(path)) for path in text}
    if len(endings) != 1:
        has = f"files that end in {examples(sorted(endings), 8)}" if text else "no file that hdxr knows"
        raise InputError(
            f"Cannot open the folder {folder}: it has {has}. Choose the files with a pattern, as '{folder}/*.tsv'."
        )
    return text


def _stem(path: Path) -> str:
    return _ENDING.sub("", path.name)


def sample_names(paths: Sequence[Path], samples: SampleTable | None, inside: Sequence[str] = ()) -> list[str]:
    """Name each file's sample by the part of its path that the sample table lists, or else by the first that tells
    them apart. `inside` are names from the files themselves."""
    stems, folders = [_stem(path) for path in paths], [path.absolute().parent for path in paths]
    shared = takewhile(lambda ends: len(set(ends)) == 1, zip(*(reversed(path.name) for path in paths), strict=False))
    ending = re.sub(r"^[^._-]*", "", "".join(ends[0] for ends in shared)[::-1])
    namings = [
        list(inside),
        stems,
        *([_ENDING.sub("", f"{folder.name}.x") for folder in folders], [folder.name for folder in folders]),
        [folder.parent.name for folder in folders],
        [path.name.removesuffix(ending) for path in paths],
        *([path.name.rsplit(".", cuts)[0] for path in paths] for cuts in (0, 1, 2, -1)),
        [str(path) for path in paths],
    ]
    namings = [names for names in namings if len(set(names) - {""}) == len(paths)]
    if samples and samples.columns:
        samples.face(*namings)
        return max(namings, key=samples.share_of)
    return namings[0]
