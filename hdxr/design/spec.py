"""The user's design arguments, checked once, and which of them an analysis supports."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from hdxr.errors import InputError
from hdxr.preprocess.counts import least_count

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def as_list(values: Any) -> list[Any]:
    """Let one value stand for a list of one, and None for an empty one."""
    return [] if values is None else list(np.atleast_1d(np.asarray(values, dtype=object)))


@dataclass(frozen=True)
class Contrast:
    """Which comparison of an experiment is meant."""

    label: str = ""
    stratum: Sequence[str] | None = None  #: the annotation `by`, and the value that the samples have
    weights: Sequence[float] | None = None  #: of the levels, unless the contrast is the first minus the second
    other_levels: Sequence[str] = ()  #: the levels of the experiment that it does not compare


@dataclass(frozen=True)
class DesignSpec:
    """Who is compared, adjusted for what, and on what scale. `hdxr.test_sets` describes each field."""

    group: str | None = "group"
    levels: Sequence[Any] | None = None
    pairs: str | None = None
    covariates: str | Sequence[str] | None = None
    formula: str | None = None
    term: str | None = None
    survival: Sequence[str] | None = None
    subject: str | None = None
    counts: bool = False
    min_count: float | None = None
    control: Any = None
    contrasts: str | Sequence[str] | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        least_count(self.min_count, self.counts)
        if self.has_groups and self.term is not None:
            raise InputError("term names a term of a formula. Give that as formula= (--formula).")
        if self.has_groups and self.group is None and self.levels is not None:
            raise InputError("levels are values of an annotation. Name that annotation with group=.")
        if self.subject is not None and self.pairs not in (None, self.subject):
            raise InputError(
                f"Give subject={self.subject!r} without pairs: samples of one subject are paired by it. To match "
                f"different subjects, add {self.pairs} to covariates= (--covariates)."
            )
        also_groups = self.group not in ("group", None) or self.pairs not in (None, self.subject)
        also_terms = self.survival is not None and (self.formula or self.term or as_list(self.levels))
        if not self.has_groups and (also_groups or also_terms):
            raise InputError(
                "Give one of group, formula and survival. With the last two, name the subjects with subject= "
                "(--subject) in place of pairs. Survival takes no term and no levels."
            )

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "DesignSpec":
        """Pick the design out of all the arguments of a call."""
        return cls(**{name: arguments[name] for name in DEFAULTS if name in arguments})

    @property
    def has_groups(self) -> bool:
        """Whether `group` says what is tested."""
        return self.formula is None and self.survival is None

    @property
    def is_experiment(self) -> bool:
        """Whether the result has a `contrast` dimension."""
        return self.contrasts is not None or self.by is not None or (self.control is not None and self.formula is None)

    def require_one_comparison(self) -> None:
        if self.is_experiment:
            raise InputError(
                "This analysis tests one comparison. Name its groups with levels= (--levels), the control last, in "
                "place of control."
            )


DEFAULTS = {field.name: field.default for field in fields(DesignSpec)}


def supports(*names: str, remedy: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Declare the design arguments that an analysis takes. Any other, now or later, is refused with the remedy."""

    def decorate(analysis: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        others = DEFAULTS.keys() - {*names, *inspect.signature(analysis).parameters}

        @wraps(analysis)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            given = {name: as_list(kwargs.pop(name)) for name in DEFAULTS if name in others and name in kwargs}
            if refused := [name for name, value in given.items() if value not in ([], [DEFAULTS[name]])]:
                raise InputError(f"{analysis.__name__} does not take {' or '.join(refused)}. {remedy}")
            return analysis(*args, **kwargs)

        return checked

    return decorate
