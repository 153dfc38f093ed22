"""How much each set's genes vary together in other samples: the `reference` of `enrichment` and `test_ranked`."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from hdxr.errors import InputError, examples, quantity, recorded_warnings
from hdxr.inference.batches.sets import Sets
from hdxr.inference.nulls.inflation import Reference, standardized
from hdxr.io.read import read
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.labelled.translation import Translation, naming_coordinates
from hdxr.preprocess.counts import normalize_counts
from hdxr.preprocess.scale import log2, scale_warning

#: Fewer samples say next to nothing of a correlation, and more than these add nothing.
_LEAST_SAMPLES, _MOST_SAMPLES = 6, 200

#: The reference must have this share of the genes that are in sets, and should have the second.
_LEAST_SHARE, _GOOD_SHARE = 0.05, 0.3


def measure_reference(given: Any, study: xr.Dataset, sets: Sets, genes: Ints | None) -> tuple[Reference, xr.Dataset]:
    """Give what the reference shows of the study's sets, and the study with notes on it.

    `genes` numbers the features' genes.
    """
    genes = np.arange(study.sizes[v.FEATURE]) if genes is None else genes
    values, ds, scale = reference_values(given, study, genes)
    share = np.ptp(values, axis=1)[np.unique(genes[sets.indices])].astype(bool).mean() if len(sets.indices) else 1.0
    if share < _LEAST_SHARE:
        theirs, ours = (examples(one[v.FEATURE].to_numpy(), 3) for one in (ds, study))
        raise InputError(
            f"The reference has {share:.0%} of the sets' genes. Its features are {theirs}, and the study's are {ours}. "
            "Give it the study's kind of id. For probes, give a dataset that was read with its feature map, or a store "
            "from `hdxr convert`."
        )
    reference = Reference.of(values, sets, genes)
    name = f" ({Path(given).name})" if isinstance(given, str | os.PathLike) else ""
    note = f"The sets' usual correlation was learnt from a reference of {values.shape[1]:,} samples{name}{scale}"
    study = v.with_step(study, f"{note}, which has {share:.0%} of their genes.", code="reference")
    for text in _cautions(reference, share, study, ds):
        study = v.with_note(study, text, warning=True)
    return reference, study


def reference_values(given: Any, study: xr.Dataset, genes: Ints) -> tuple[Floats, xr.Dataset, str]:
    """The study's genes x the reference's samples, the reference itself, and words for how it was transformed."""
    try:
        with recorded_warnings(silent=True):  # they advise on testing these samples, which is not done
            ds, scale = _on_log_scale(read(given))
            measures = _matched(study, genes, ds)
    except InputError as error:
        raise InputError(f"The reference cannot be used. {error}") from error
    return measures @ standardized(v.measurements(ds).to_numpy().T), ds, scale


def _on_log_scale(ds: xr.Dataset) -> tuple[xr.Dataset, str]:
    if (count := ds.sizes[v.SAMPLE]) < _LEAST_SAMPLES:
        raise InputError(
            f"It has {quantity(count, 'sample')}, too few to show a correlation. Give at least {_LEAST_SAMPLES}, and "
            "better 30."
        )
    ds = ds.isel({v.SAMPLE: slice(None, None, -(-count // _MOST_SAMPLES))}).compute()
    if scale_warning(ds) is None:
        return ds, ""
    if v.measurements(ds).min() == 0:
        return normalize_counts(ds), ", normalized as counts"
    return log2(ds, floor=1), ", on the log2 scale"


def _matched(study: xr.Dataset, genes: Ints, ds: xr.Dataset) -> sparse.csr_array:
    """The study's genes x the reference's features. The names are matched as the members of sets are."""
    features, found = Translation(ds), []
    for coordinate in naming_coordinates(study):
        names, places = np.unique(as_text(study[coordinate]), return_inverse=True)
        members = features.completed(features.index.match(names)).matrix
        found.append(sparse.csr_array((np.ones(len(genes)), (genes, places))) @ members.astype(float))
        if np.count_nonzero(np.diff(found[-1].indptr)) > 0.8 * min(genes.max(), ds.sizes[v.FEATURE]):
            break
    return max(found, key=lambda matrix: np.count_nonzero(np.diff(matrix.indptr)))


def _cautions(reference: Reference, share: float, study: xr.Dataset, ds: xr.Dataset) -> Iterator[str]:
    if not reference.is_informative:
        yield (
            "The sets' genes do not vary together in the reference, so it was not used. Check that its rows have the "
            "right ids, and that it is expression data of this species."
        )
    elif share < _GOOD_SHARE:
        yield f"The reference has only {share:.0%} of the sets' genes, so it says little of their correlation."
    ours, theirs = (as_text(one[v.SAMPLE]) for one in (study, ds))
    if shared := sorted(name for name in set(ours) & set(theirs) if not name.isdecimal()):  # numbers say nothing
        yield (
            f"The reference has ids of the study's samples ({examples(shared, 3)}). If those are the same samples, "
            "take them out of it: their noise would count twice, and their difference would pass for correlation."
        )
