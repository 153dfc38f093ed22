"""The choices that readers take from their user."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from hdxr.checks import check_choice
from hdxr.errors import InputError
from hdxr.labelled.species import OTHER_SPECIES, SPECIES

FEATURES_IN_ROWS = "features-in-rows"
SAMPLES_IN_ROWS = "samples-in-rows"
ROLES = (
    "feature",
    "sample",
    "value",
    "chromosome",
    "position",
    "start",
    "end",
    "set",
    "member",
    "description",
    "gene",
    "weight",
)
SET_LAYOUTS = ("lines", "columns", "table")
STRANDS = ("both", "forward", "reverse")


@dataclass(frozen=True)
class ReadOptions:
    """The options of `hdxr.read`, which documents them."""

    orientation: str | None = None
    sample_column: str | None = None
    annotation_columns: Sequence[str] = ()
    sheet: str | int | None = None
    sample_sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    na_values: Sequence[str] = ()
    na_is_label: bool = False
    layer: str | None = None
    bin_size: int = 100_000
    duplicates: str = "keep"
    columns: Mapping[str, str] = field(default_factory=dict)
    set_layout: str | None = None
    gaps: str | None = None
    strand: str | None = None
    sex_numbers: bool | None = None
    species: str | None = None
    lazy: bool = False
    storage_options: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.orientation is not None:
            check_choice(flag("orientation"), self.orientation, (FEATURES_IN_ROWS, SAMPLES_IN_ROWS))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{flag('decimal')} must be '.' or ',', not {self.decimal!r}.")
        check_choice(flag("duplicates"), self.duplicates, ("keep", "first", "error"))
        if not isinstance(self.bin_size, Integral) or not 1 <= int(self.bin_size) <= 10**10:
            raise InputError(f"{flag('bin_size')} must be a whole number of base pairs, not {self.bin_size!r}.")
        for name, choices in (("set_layout", SET_LAYOUTS), ("gaps", ("missing", "neutral")), ("strand", STRANDS)):
            if getattr(self, name) is not None:
                check_choice(flag(name), getattr(self, name), choices)
        if self.species is not None:
            name = str(self.species).lower().replace("_", " ")
            if not (spelled := next((one for one in SPECIES if name in (one, SPECIES[one].latin_name)), None)):
                raise InputError(f"{flag('species')} cannot be {self.species!r}. {OTHER_SPECIES}")
            object.__setattr__(self, "species", spelled)
        if not isinstance(self.columns or {}, Mapping):
            raise InputError(f"columns must be a dict such as {{'value': 'tcn.em'}}, not {self.columns!r}.")
        for role in self.columns or ():
            check_choice("A role in columns= (--column)", role, ROLES)
        object.__setattr__(self, "columns", {role: str(name) for role, name in (self.columns or {}).items()})
        if self.encoding is not None:
            _check_encoding(self.encoding)
        for name in ("annotation_columns", "na_values"):
            given = getattr(self, name)
            several = [] if given is None else [given] if isinstance(given, str | int | float) else given
            object.__setattr__(self, name, tuple(map(str, several)))


def flag(name: str, value: str | None = None) -> str:
    """Name an option as Python and the command line spell it, for a message."""
    option = "--" + name.replace("_", "-")
    return f"{name}= ({option})" if value is None else f'{name}="{value}" ({option} {value})'


def _check_encoding(encoding: str) -> None:
    try:
        "".encode(codecs.lookup(encoding).name)
    except LookupError as error:
        raise InputError(f"{flag('encoding')} cannot be {encoding!r}. Try utf-8, cp1252 or shift_jis.") from error
