"""Choose samples by their annotations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.errors import InputError, examples, quantity
from hdxr.kernels.arrays import Ints, Mask
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text, label_text, natural_key


def select_samples(ds: xr.Dataset, conditions: Mapping[str, Any] | None = None, **keywords: Any) -> xr.Dataset:
    """Keep the samples that meet every condition, in their order.

    Values are compared as text, so 1, 1.0 and "1" are the same. None and "" stand for a missing annotation.

    Args:
        ds: The dataset.
        conditions: For each annotation, or for "sample" itself, the value or the list of values to keep.
        **keywords: More conditions, for annotations whose names are identifiers.

    Returns:
        The dataset with those samples.

    Examples:
        >>> import hdxr, numpy as np
        >>> ds = hdxr.from_arrays(np.eye(4), group=list("abca"), annotations={"day": [1, 1, 1, 2]})
        >>> select_samples(ds, group=["a", "b"], day=1).sample.values
        array([0, 1])
    """
    keep = np.ones(len(v.measurements(ds)), dtype=bool)
    clauses = []
    for name, wanted in [*(conditions or {}).items(), *keywords.items()]:
        keep &= samples_with(ds, name, wanted)
        clauses.append(f"{name} is {examples(_texts(wanted), 10)}")
    if not clauses:
        return ds.copy()
    description = " and ".join(clauses)
    if not keep.any():
        raise InputError(f"There is no sample whose {description}. Loosen one of these conditions.")
    return v.with_step(ds.isel({v.SAMPLE: keep}), f"Kept the {keep.sum()} of {len(keep)} samples whose {description}.")


def samples_with(ds: xr.Dataset, name: str, wanted: Any) -> Mask:
    """Mark the samples whose annotation has one of the wanted values, refusing a value that none has."""
    labels, texts = as_text(v.sample_annotation(ds, name)), _texts(wanted)
    known = set(labels)
    choices = f"Choose from: {examples(sorted(known - {''}, key=natural_key), 30)}."
    if not texts:
        raise InputError(f"The list of values for {name} is empty. {choices}")
    if unknown := [text for text in texts if text not in known]:
        raise InputError(f"No sample has {name} {examples(unknown)}. {choices}")
    return pd.Index(labels).isin(texts)


def compared_samples(ds: xr.Dataset, group: str | None, levels: Any) -> tuple[xr.Dataset, Ints, list[str]]:
    """Keep the samples of the levels, or all with a label; also return each one's group number, and the groups' names.

    Without `group`, all samples form one group.
    """
    n_samples = len(v.measurements(ds))
    if group is None:
        if levels is not None:
            raise InputError("levels are values of an annotation. Name that annotation with group=.")
        return ds, np.zeros(n_samples, dtype=np.intp), ["all"]
    labels = as_text(v.sample_annotation(ds, group))
    keep = labels != "" if levels is None else samples_with(ds, group, levels)
    if not keep.any():
        raise InputError(f"No sample has a value of {group}. Name another annotation.")
    groups, names = pd.factorize(labels[keep], sort=True)
    if not keep.all():
        reason = "missing" if levels is None else f"none of {examples(names, 10)}"
        ds = v.with_step(
            ds.isel({v.SAMPLE: keep}), f"Left out {quantity((~keep).sum(), 'sample')} whose {group} is {reason}."
        )
    return ds, groups, list(names)


def _texts(wanted: Any) -> list[str]:
    if isinstance(wanted, set | frozenset):
        return sorted(map(label_text, wanted), key=natural_key)
    if isinstance(wanted, xr.DataArray | np.ndarray):
        return list(as_text(np.atleast_1d(wanted)))
    return [label_text(value) for value in (wanted if pd.api.types.is_list_like(wanted) else [wanted])]
