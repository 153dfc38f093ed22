"""Find the files of a study that has one for each sample, and the samples' names in theirs."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from hdxr.errors import InputError, examples, quantity
from hdxr.io.labels.samples import SampleTable
from hdxr.io.notes import Notes
from hdxr.io.text.compression import SUFFIXES
from hdxr.io.text.source import is_path
from hdxr.io.tools import STAGES, TOOLS
from hdxr.system.paths import expanded, is_url

_COMPRESSED = f"({'|'.join(map(re.escape, SUFFIXES))})?$"
_KNOWN = [tool.files for tool in TOOLS if tool.files]
_WORDS = r"([._-](htseq|counts?|quant|genes|featurecounts|star|called|segments|cr))*"
_ENDING = re.compile(rf"(?i)([._-]?({'|'.join(_KNOWN)})|{_WORDS}\.[a-z0-9]{{1,7}}){_COMPRESSED}")
_TEXT = re.compile(rf"(?i)\.(txt|tsv|csv|tab|counts?|htseq|seg|sf|results|out){_COMPRESSED}")
_MATRIX_MARKET = re.compile(rf"\.mtx{_COMPRESSED}")
_KINDS = [re.compile(ending + _COMPRESSED) for ending in (r"filtered_feature_bc_matrix\.h5", r"\.mtx", *_KNOWN)]
_BESIDE_MATRIX_MARKET = re.compile(rf"(barcodes|features|genes)\.(tsv|txt){_COMPRESSED}")
_BETWEEN_WORDS = re.compile(r"[._/\\ ]+|-(?=[A-Za-z])")


def is_matrix_market(path: Path) -> bool:
    return _MATRIX_MARKET.search(path.name) is not None


def data_files(data: Any, others: Iterable[Any], samples: SampleTable | None, notes: Notes) -> list[Path]:
    """Expand paths, patterns and folders. What those match of the study's `others` is left out."""
    entries = data if isinstance(data, list | tuple) else [data]
    taken = {os.path.realpath(expanded(other)) for other in others if is_path(other)}
    found: list[Path] = []
    for entry in entries:
        for path in _matches(entry):
            if path.is_dir():
                found += _in_folder(path, taken, samples, notes)
            elif os.path.realpath(path) not in taken or (entry is data and path == expanded(data)):
                found.append(path)
    if repeated := [path for path, count in Counter(map(os.path.realpath, found)).items() if count > 1]:
        raise InputError(f"{repeated[0]} is given twice. Give each file once.")
    if not found:
        raise InputError("No data are given besides the sample table, the sets or the map. Give the matrix.")
    found = _at_one_stage(found, samples, notes)
    if samples is None:
        _warn_of_pairs(found, notes)
    return found


def _matches(entry: Any) -> list[Path]:
    if is_url(entry):
        raise InputError(f"Cannot read {entry} over the network. Download it and give its path.")
    path = expanded(entry)
    if os.path.lexists(path) or not any(mark in str(path) for mark in "*?["):
        return [path]
    if not (matches := glob.glob(str(path), recursive=True)):  # noqa: PTH207
        raise InputError(f"No file matches {entry}. Check the pattern.")
    return sorted(map(Path, matches))


def _in_folder(folder: Path, taken: set[str], samples: SampleTable | None, notes: Notes) -> list[Path]:
    """The files of a known tool, or else the text files if they are all of one kind, up to two folders down."""
    entries = [*filter(Path.is_file, [*folder.glob("*"), *folder.glob("*/*")]), *folder.glob("*/*/*")]
    entries = sorted(path for path in entries if os.path.realpath(path) not in taken)
    files = [path for path in entries if path.is_file() and "/." not in f"/{path.relative_to(folder).as_posix()}"]
    kind = next((kind for kind in _KINDS if any(kind.search(path.name) for path in files)), _TEXT)
    chosen = [path for path in files if kind.search(path.name)]
    used = _at_one_stage(chosen, samples, notes)
    if kind is _TEXT and len(endings := set(map(_ending, used))) != 1:
        has = f"files that end in {examples(sorted(endings), 8)}" if used else "no file that hdxr knows"
        raise InputError(
            f"Cannot open the folder {folder}: it has {has}. Choose the files with a pattern, as '{folder}/*.tsv'."
        )
    _name_ignored(folder, sorted(set(entries) - set(chosen)), used, notes)
    return used


def _name_ignored(folder: Path, others: list[Path], used: list[Path], notes: Notes) -> None:
    """Name a folder's other files by their endings. Those that may hold a further sample get a warning."""
    runs = {path.parent for path in used if is_matrix_market(path)}
    read = {_name_and_stage(path)[0] for path in used}
    by_ending: dict[tuple[str, bool], list[Path]] = {}
    for path in others:
        if path.parent not in runs or not _BESIDE_MATRIX_MARKET.search(path.name):
            is_lost = any(kind.search(path.name) for kind in _KINDS) and _name_and_stage(path)[0] not in read
            by_ending.setdefault((_ending(path), is_lost), []).append(path.relative_to(folder))
    for (_, is_lost), paths in by_ending.items():
        why = " No file of the kind that was read has such a name. Check that no sample is lost." if is_lost else ""
        notes.add(f"ignored {examples(paths)} ({len(paths):,} in all) in {folder}.{why}", warning=is_lost)


def _name_and_stage(path: Path) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Divide the words of a path into those that tell the sample and those that tell the stage of a pipeline."""
    place = path.absolute().parent
    name = [word for word in _BETWEEN_WORDS.split(f"{place}/{_stem(path)}") if word and word.lower() not in STAGES]
    return tuple(name), tuple(word for word in _BETWEEN_WORDS.split(f"{place}/{path.name}".lower()) if word in STAGES)


def _at_one_stage(paths: list[Path], samples: SampleTable | None, notes: Notes) -> list[Path]:
    """Keep one stage of each sample: one that the sample table lists, else the commonest, else the first of STAGES."""
    parts = [_name_and_stage(path) for path in paths]
    if len({name for name, _ in parts}) == len(paths):
        return paths
    counts = Counter(stage for _, stage in parts)
    rows = samples.rows_of(sample_names(paths, samples)) if samples else [-1] * len(paths)
    best: dict[tuple[str, ...], tuple[str, ...]] = {}
    for (name, stage), _ in sorted(
        zip(parts, rows, strict=True),
        key=lambda file: (file[1] < 0, -counts[file[0][1]], sorted(map(STAGES.index, file[0][1]), reverse=True)),
    ):
        best.setdefault(name, stage)
    kept = [
        path for path, (name, stage), row in zip(paths, parts, rows, strict=True) if row >= 0 or best[name] == stage
    ]
    if left := sorted(set(paths) - set(kept)):
        notes.add(
            f"ignored {quantity(len(left), 'file')} ({examples(_relative(left, paths))}) as another stage of the "
            f"samples in {examples(_relative(kept, paths))}. Choose a stage with a pattern; if they are other samples, "
            "list them in the sample table.",
            warning=True,
        )
    return kept


def _warn_of_pairs(paths: list[Path], notes: Notes) -> None:
    """Names that differ only in their first folder, or by one added word, may be stages that STAGES lacks."""
    names = [_name_and_stage(path)[0] for path in paths]
    known = set(names)
    longer = sum(any(name[:i] + name[i + 1 :] in known for i in range(len(name))) for name in names)
    inner = Counter(path.parts[1:] for path in _relative(paths, paths))
    if 2 * longer >= len(paths) > 2 or min(len(inner), *inner.values()) > 1:
        notes.add(
            f"the files' names come in pairs ({examples(sorted(_relative(paths, paths)), 8)}), and each was read as "
            "a sample. If they are the same samples at two stages, choose one stage with a pattern.",
            warning=True,
        )


def _relative(paths: list[Path], among: list[Path]) -> list[Path]:
    common = os.path.commonpath([path.absolute().parent for path in among])
    return [path.absolute().relative_to(common) for path in paths]


def _ending(path: Path) -> str:
    return path.name.removeprefix(_stem(path))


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
