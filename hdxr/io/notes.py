"""What a reader has to say about its input, kept until there is a dataset to record it in."""

import xarray as xr

from hdxr.errors import InputError
from hdxr.labelled.variables import HAS_GAPS, warning_note, with_note


class Notes:
    """Notes and errors on one input, each beginning with its name."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.has_gaps = False  #: some value was missing, which a lazy X could later show only by being read
        self._is_warning: dict[str, bool] = {}

    def add(self, text: str, *, warning: bool = False) -> None:
        """Keep a sentence, once."""
        self._is_warning[f"{self.name}: {text}"] = warning

    def take(self, other: "Notes") -> None:
        """Adopt the notes on one of several files. What many of them say is said once, of the first."""
        self.has_gaps |= other.has_gaps
        said = {text.partition(": ")[2] for text in self._is_warning}
        for text, warning in other._is_warning.items():
            if text.partition(": ")[2] not in said and (warning or len(said) < 20):
                self._is_warning[text] = warning

    def error(self, text: str, line: int | None = None) -> InputError:
        """Make an error that names the input and, if given, the line."""
        return InputError(f"{self.name}: {text}" if line is None else f"{self.name}, line {line}: {text}")

    def record(self, ds: xr.Dataset) -> xr.Dataset:
        """Write the notes into a dataset, issuing the warnings."""
        for text, warning in self._is_warning.items():
            ds = with_note(ds, text, warning=warning)
        return ds.assign_attrs({HAS_GAPS: True}) if self.has_gaps else ds

    def issued(self) -> list[str]:
        """Issue the warnings and give the notes, for input that does not become a dataset itself."""
        return [warning_note(text) if warning else text for text, warning in self._is_warning.items()]
