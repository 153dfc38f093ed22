"""Sample annotations as the columns of a linear model."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.errors import InputError, examples
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.labels import natural_key

_NUMBERED = "(?:id|no|nr|num|number|code|name)?"
_SUBJECTS = re.compile(
    f"(?:patient|pat|pt|subject|subj|donor|individual|person|participant|volunteer|mouse|rat|animal|case|pair){_NUMBERED}"
    "|p?id"
)
_BATCHES = re.compile(f"(?:batch|block|plate|run|lane|flowcell|chip|slide|site|cent(?:er|re)|cage|litter){_NUMBERED}")

#: So many numbers that each repeat, beside a word such as "vehicle", can be meant as categories.
_MOST_DOSES = 8


def covariate_matrix(samples: SampleAnnotations, names: str | Iterable[str]) -> NDArray[np.float64]:
    """Turn sample annotations into a samples x columns design, without an intercept.

    A categorical annotation (see `is_categorical`) gives one indicator for each value but the first; other numbers are
    taken as they are. The columns may be collinear: use their rank, not their number.

    Examples:
        >>> import hdxr, numpy as np
        >>> ds = hdxr.from_arrays(np.eye(3), annotations={"age": [30, 41, 52], "batch": ["a", "b", "c"]})
        >>> covariate_matrix(SampleAnnotations.of(ds), ["age", "batch"])
        array([[30.,  0.,  0.],
               [41.,  1.,  0.],
               [52.,  0.,  1.]])
    """
    columns = [_columns(samples, name) for name in ([names] if isinstance(names, str) else names)]
    return np.column_stack([np.empty((len(samples), 0)), *columns])


def is_categorical(values: NDArray[Any], name: str = "", *, least: int = 3) -> bool:
    """Tell whether an annotation names categories: text, booleans, or whole numbers that each recur.

    Batches numbered 1, 2, 3 must not be fitted as a trend, while a count fitted as categories only costs a few degrees
    of freedom. So whole numbers are categories if there are at least three samples to a value, or if their
    `name` says that they number subjects or batches.
    """
    if values.dtype.kind not in "fiu":
        return True
    recur = bool((values == np.rint(values)).all()) and least * len(np.unique(values)) <= len(values)
    return recur or names_units(name, values)


def names_units(name: str, values: NDArray[Any]) -> bool:
    """Tell whether numbers are those of subjects or batches: whole, some repeated, and under such a name."""
    is_named = names_subjects(name) or names_batches(name)
    return is_named and bool((values == np.rint(values)).all()) and len(np.unique(values)) < len(values)


def names_subjects(name: str) -> bool:
    return bool(_SUBJECTS.fullmatch(re.sub(r"[\W_]+", "", name.lower())))


def names_batches(name: str) -> bool:
    return bool(_BATCHES.fullmatch(re.sub(r"[\W_]+", "", name.lower())))


def complete_labels(samples: SampleAnnotations, name: str) -> NDArray[np.object_]:
    """A categorical covariate's labels, provided that every sample has one."""
    refuse_stray_words(samples, name)
    _refuse_missing(samples, name, (labels := samples.text(name)) == "")
    return labels


def refuse_stray_words(samples: SampleAnnotations, name: str) -> None:
    """Refuse an annotation that would be taken as a number but for a few words, which would make it categories."""
    labels = samples.text(name)
    numbers = np.asarray(pd.to_numeric(labels, errors="coerce"), dtype=float)
    words, numbers = np.isnan(numbers) & (labels != ""), numbers[np.isfinite(numbers)]
    repeat = 2 * len(set(numbers)) <= len(numbers) and len(set(numbers)) <= _MOST_DOSES
    if 0 < 3 * words.sum() <= len(numbers) and not repeat and not is_categorical(numbers, name):
        raise InputError(
            f"{name!r} holds numbers, but also {examples(dict.fromkeys(labels[words]))} (in "
            f"{examples(samples.ids[words])}), so each of its values would be a category. Correct those cells, or "
            "leave those samples out."
        )


def _columns(samples: SampleAnnotations, name: str) -> NDArray[np.float64]:
    if not is_categorical(values := samples[name], name):
        _refuse_missing(samples, name, ~np.isfinite(values))
        return values.astype(float)
    labels = complete_labels(samples, name)
    levels = np.array(sorted(set(labels), key=natural_key), dtype=object)
    return (labels[:, None] == levels[1:]).astype(float)


def _refuse_missing(samples: SampleAnnotations, name: str, missing: NDArray[np.bool_]) -> None:
    if missing.any():
        raise InputError(
            f"The covariate {name!r} is missing for {missing.sum()} of {len(missing)} samples "
            f"({examples(samples.ids[missing])}). Fill it in, or leave those samples out."
        )
