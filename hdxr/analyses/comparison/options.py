"""The one record of a comparison that travels below the public signatures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from hdxr.analyses.comparison.term import Term
from hdxr.labelled.experiments import one_comparison


@dataclass(frozen=True)
class ComparisonOptions:
    """Who is compared, adjusted for what, which samples go together, and on what scale.

    `hdxr.test_sets` describes each field, and `compare` applies them.
    """

    group: str | Term | None = "group"  #: a `Term` is one that a result has recorded
    levels: Sequence[Any] | None = None
    pairs: str | None = None
    covariates: str | Sequence[str] | None = None
    formula: str | None = None
    term: str | None = None
    survival: Sequence[str] | None = None
    subject: str | None = None
    counts: bool = False
    control: Any = None

    # The rest describes one contrast of an experiment.
    label: str | None = None
    stratum: Sequence[str] | None = None  #: the annotation `by`, and the value that the samples have
    weights: Sequence[float] | None = None  #: of the levels, unless the contrast is the first minus the second
    other_levels: Sequence[str] = ()  #: of the experiment
    borrows: bool = True  #: whether their residuals may be used

    @property
    def name(self) -> str | None:
        """That of the annotation or recorded term."""
        return None if self.group is None else str(self.group)

    @classmethod
    def recorded_in(cls, result: xr.Dataset | None, ds: xr.Dataset) -> "ComparisonOptions | None":
        """Those of a result, with the covariates that `ds` has. A result that was read from a table records none."""
        if result is None or "levels" not in (attrs := (result := one_comparison(result)).attrs):
            return None
        shared = {"subject": attrs.get("subject"), "counts": bool(attrs.get("counts")), "stratum": attrs.get("stratum")}
        shared["other_levels"] = attrs.get("borrowed_from") or ()
        if term := Term.recorded_in(result):
            return cls(term, **shared)  # type: ignore[arg-type]
        group, covariates = attrs.get("group"), [name for name in attrs.get("covariates") or [] if name in ds.variables]
        return cls(group, None if group is None else attrs["levels"], attrs.get("pairs"), covariates, **shared)  # type: ignore[arg-type]
