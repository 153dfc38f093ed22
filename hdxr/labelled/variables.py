"""Every dimension, variable and attribute that hdxr gives a meaning.

=================  =================  ==========================================================
Name               Dimensions         Meaning
=================  =================  ==========================================================
X                  sample, feature    The measurements; NaN is missing.
any other          sample             Sample annotations. Missing is "" in text, NaN in numbers.
chromosome         feature, or set    Text without "chr": "1" to "22", "X", "Y", "MT", ...
position           feature            Base pairs, 1-based.
symbol             feature            Gene symbols from a feature map, joined by " /// ".
original_id        feature            The id in the file, where a repeat had to be numbered.
arm                feature            "p" or "q".
bin_start, bin_end feature            The bin of a SEG file's feature, 1-based and closed.
description        set                Free text.
members_listed,    set                The genes that a set's source lists, those that were found
members_found, ...                    when it was attached, and those that have an orthologue.
set_chromosome,    set                A region's place, 1-based and closed. Results call them
set_start, ...                        chromosome, start and end.
feature_key,       feature, set       Integers that travel with their feature or set through any
set_key                               selection or sort.
member_set,        membership         One pair of keys for each member of each set.
member_feature
member_weight      membership         Optional. A negative member counts the other way round.
=================  =================  ==========================================================

All but X are coordinates, so that arithmetic on a dataset leaves them alone.
"""

import re
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr

from hdxr.errors import InputError, examples, warn

X = "X"
SAMPLE = "sample"
FEATURE = "feature"
SET = "set"
MEMBERSHIP = "membership"
LOCUS = "locus"

#: In a result of `recurrence`: the rows of the table of arms, how its columns begin, and the places along the genome.
ARM_ROW, ARM_PREFIX, PLACE = "arm_row", "arm_", "place"

CHROMOSOME = "chromosome"
POSITION = "position"
SYMBOL = "symbol"
DESCRIPTION = "description"
SET_CHROMOSOME = "set_chromosome"
SET_START = "set_start"
SET_END = "set_end"
MEMBER_COUNTS = MEMBERS_LISTED, MEMBERS_FOUND, MEMBERS_WITH_ORTHOLOGUE = (
    "members_listed",
    "members_found",
    "members_with_orthologue",
)

FEATURE_KEY = "feature_key"
SET_KEY = "set_key"
MEMBER_SET = "member_set"
MEMBER_FEATURE = "member_feature"
MEMBER_WEIGHT = "member_weight"

#: A lazy copy of the feature ids that large stores carry, so that tasks can name features without shipping the ids.
STORED_ID = "stored_id"

#: Names that an annotation read from a file cannot take.
RESERVED = frozenset(
    {X, SAMPLE, FEATURE, SET, MEMBERSHIP, DESCRIPTION, SET_CHROMOSOME, SET_START, SET_END}
    | {FEATURE_KEY, SET_KEY, MEMBER_SET, MEMBER_FEATURE, MEMBER_WEIGHT, STORED_ID, *MEMBER_COUNTS}
)

#: Attribute: sentences on what reading and preparation did, oldest first. Results and reports repeat them.
NOTES = "notes"

#: Attribute: those of the notes that a paper's methods need, on how samples and features were chosen and transformed.
PREPARATION = "preparation"

#: Attribute: the code of each note that hdxr reads again, by the note's text. No code looks at a note's words.
NOTE_CODES = "note_codes"
NoteCode = Literal[
    "log2", "prior_count", "uneven_groups", "checkpoint", "design", "few_matches", "reference", "assumed_correlation"
]

#: What was stored up to version 0.4.0 has no codes. Its notes get them from these words, which can no longer change.
_RELEASED_WORDS: dict[str, NoteCode] = {
    "Took log2": "log2",
    "Took log2(normalized count + ": "prior_count",
    "The groups differ in size.": "uneven_groups",
}

#: Attribute: X had gaps when it was read. It tells an analysis that a lazy X is worth a look.
HAS_GAPS = "has_gaps"

#: Attribute: the names of the sample coordinates that `surrogate_variables` added.
SURROGATE_VARIABLES = "surrogate_variables"

#: Attribute: where each collection of sets came from, with its version or checksum.
SET_SOURCES = "set_sources"

#: Attribute: what copy-number values are, if the reader could tell.
SCALE, COPIES, LOG_RATIOS = "copy_number_scale", "copies", "log ratios"
RATIOS, MINOR_COPIES = "ratios", "copies of the minor allele"

#: The value of no change on each scale.
NEUTRAL = {LOG_RATIOS: 0.0, RATIOS: 1.0, COPIES: 2.0, MINOR_COPIES: 1.0}

#: Attribute: the values have been through `copy_number.profiles`.
PROFILES = "copy_number_prepared"

#: Sample coordinate: how many probes a segment table counts for the sample.
N_PROBES = "n_probes"

#: Attribute: False if chromosomes 23 and 24 are autosomes, and not X and Y.
SEX_NUMBERS = "sex_numbers"

#: How a note begins that the user must not miss.
WARNING = "Warning: "


def is_warning(note: str) -> bool:
    return note.startswith(WARNING)


def warning_note(text: str) -> str:
    """Warn, and give the note that records it."""
    warn(text)
    return WARNING + text


def with_note(ds: xr.Dataset, text: str, *, warning: bool = False, code: NoteCode | None = None) -> xr.Dataset:
    """Record a sentence in the dataset's notes, and warn with it if the user must not miss it."""
    ds = ds.assign_attrs({NOTE_CODES: {**note_codes(ds), text: code}}) if code else ds
    return ds.assign_attrs({NOTES: [*ds.attrs.get(NOTES, []), warning_note(text) if warning else text]})


def with_step(ds: xr.Dataset, text: str, *, warning: bool = False, code: NoteCode | None = None) -> xr.Dataset:
    """Record a note that is also a step of the preparation."""
    ds = with_note(ds, text, warning=warning, code=code)
    return ds.assign_attrs({PREPARATION: [*ds.attrs.get(PREPARATION, []), text]})


def note_codes(ds: Any) -> dict[str, NoteCode]:
    """The notes of a dataset or result that have a code."""
    if NOTE_CODES in ds.attrs:
        return dict(ds.attrs[NOTE_CODES])
    return {note: code for note in ds.attrs.get(NOTES, []) for words, code in _RELEASED_WORDS.items() if words in note}


def is_logged(ds: xr.Dataset) -> bool:
    """Whether hdxr itself put the values on the log2 scale. Of other data it cannot know the unit."""
    return not {"log2", "prior_count"}.isdisjoint(note_codes(ds).values())


def has_gaps(ds: xr.Dataset) -> bool:
    """Whether X has missing values. A lazy X is not read, and has none unless they were noted earlier."""
    x = measurements(ds)
    return bool(ds.attrs.get(HAS_GAPS)) if x.chunks is not None else bool(x.size and np.isnan(x.data.min()))


def noting_gaps(ds: xr.Dataset) -> xr.Dataset:
    """Record that X has gaps, if it is in memory."""
    return ds.assign_attrs({HAS_GAPS: True}) if has_gaps(ds) else ds


def is_regional(ds: xr.Dataset) -> bool:
    """Whether the features are places on a genome, whose values are copy numbers and not intensities."""
    return SET_CHROMOSOME in ds.variables or (POSITION in ds.variables and SET not in ds.dims)


def issue_warnings(notes: Iterable[str]) -> None:
    """Warn with those of some notes that are warnings."""
    for note in notes:
        if is_warning(note):
            warn(note.removeprefix(WARNING))


def warning_notes(source: Any) -> list[str]:
    """The notes of a dataset or result that are warnings."""
    return [note for note in source.attrs.get(NOTES, []) if is_warning(note)]


def adding_notes(ds: xr.Dataset, notes: Iterable[str]) -> xr.Dataset:
    """Record those of another step's notes that the dataset lacks, without warning again."""
    held = list(ds.attrs.get(NOTES, []))
    new = [note for note in dict.fromkeys(notes) if note not in held]
    return ds.assign_attrs({NOTES: held + new}) if new else ds


def measurements(ds: xr.Dataset) -> xr.DataArray:
    """Return X as samples x features, refusing anything that is not an hdxr dataset."""
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"Expected an xarray Dataset, not {type(ds).__name__}. Use hdxr.read or hdxr.from_arrays.")
    if X not in ds:
        raise InputError(f"The dataset has no variable 'X' (it has {examples(ds.data_vars) or 'none'}). Rename one.")
    x = ds[X]
    if set(x.dims) != {SAMPLE, FEATURE}:
        raise InputError(
            f"X has dimensions {x.dims}, not ('sample', 'feature'). Rename them with ds.rename, and select with "
            "lists, as in ds.isel(feature=[0]), to keep a dimension."
        )
    if x.dtype.kind not in "fiub":
        raise InputError(f"X holds {x.dtype} values. Convert it to real numbers.")
    return x.transpose(SAMPLE, FEATURE)


def annotation_name(ds: xr.Dataset, name: str) -> str | None:
    """The variable that holds a sample annotation, if one does. Reading renames a column such as `arm`."""
    stored = re.sub(r"[/\\]", "_", name) if isinstance(name, str) else name
    spellings = (name, stored, f"{SAMPLE}_{stored}")
    return next(
        (spelling for spelling in spellings if spelling in ds.variables and ds.variables[spelling].dims == (SAMPLE,)),
        None,
    )


def sample_annotation(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return one sample annotation, or say which there are."""
    if (stored := annotation_name(ds, name)) is None:
        known = [key for key, variable in ds.variables.items() if variable.dims == (SAMPLE,) and key != SAMPLE]
        remedy = f"Choose from: {examples(known, 30)}." if known else "Add a sample table (samples=, --samples)."
        raise InputError(f"The samples have no annotation {name!r}. {remedy}")
    return ds[stored]
