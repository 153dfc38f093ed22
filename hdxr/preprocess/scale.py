"""Put counts and intensities on the log scale, and notice when that is still to be done."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import is_dask_collection

from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.preprocess.blocks import float_type, transformed, with_values
from hdxr.preprocess.cpm_checks import cpm_warning
from hdxr.preprocess.libraries import measure_libraries
from hdxr.preprocess.samples import compared_samples

_PEEK_SAMPLES, _PEEK_VALUES = 32, 16_384
#: Fewer values than this can look skewed by chance.
_FEWEST_VALUES = 100
#: No instrument's log2 values come near this: it is 2^30 unlogged.
LARGEST_LOG = 30
#: Unlogged ratios and fractions are small too, but lie around 1 or below.
_LEAST_LOG_MEDIAN = 2

#: Unlogged data reach this many times further above their median than below it.
_SKEW = 4
#: Estimated counts are whole wherever no read is ambiguous. Intensities with one decimal are whole a tenth of the time.
_WHOLE_SHARE = 0.25

_FOR_COUNTS = "normalize_counts (--counts)"


def log2(ds: xr.Dataset, *, offset: float = 0, floor: float | None = None) -> xr.Dataset:
    """Replace X by log2(X + offset). Missing values stay missing.

    A value without a logarithm is an error, which a lazy X raises when it is computed. Making such values missing
    would hide exactly the lowest measurements.

    Args:
        ds: The dataset.
        offset: Added first. 1 suits data with zeros.
        floor: Values below this are raised to it before the offset is added. It suits background-corrected
            intensities, which can be negative.

    Returns:
        The dataset with the logarithms as `X`.

    Examples:
        >>> import hdxr, numpy as np
        >>> log2(hdxr.from_arrays(np.array([[0, 1, 7]])), offset=1).X.values
        array([[0., 1., 3.]])
    """
    if not np.isfinite([offset, floor or 0]).all() or (floor is not None and floor + offset <= 0):
        raise InputError(f"log2 cannot use offset={offset} and floor={floor}. Give finite numbers with a positive sum.")
    if not is_dask_collection(v.measurements(ds).data) and (
        warning := _warning_if_logged(ds) or _warning_if_counts(ds)
    ):
        ds = v.with_note(ds, warning, warning=True)
    raised = "" if floor is None else f", after raising values below {floor:g} to it"
    note = f"Took log2(X{f' + {offset:g}' if offset else ''}){raised}."
    logged = v.with_step(transformed(ds, partial(_log2, offset=offset, floor=floor)), note, code="log2")
    logged.attrs.pop(v.SCALE, None)  # they are copies no longer
    return logged


def log_cpm(
    ds: xr.Dataset, *, prior_count: float = 2, group: str | None = None, levels: Iterable[Any] | None = None
) -> xr.Dataset:
    """Replace read counts by log2 counts per million.

    With N a sample's total count and p = `prior_count` / mean(N), a count c becomes log2(1e6 (c / N + p) / (1 + 2p)).
    The prior thus grows with the library, and a zero has one value in all samples; otherwise unexpressed genes would
    differ between groups sequenced to different depths. Missing counts stay missing and add nothing to N.

    Call this before leaving out any features. It reads X twice; X itself stays lazy.

    The total is no fair divisor if composition or depth differs between the groups, or most genes are low. A warning
    then points to `normalize_counts`, which is the better step before a test.

    Args:
        ds: A dataset of counts.
        prior_count: The prior of a library of mean size.
        group: The annotation that will be compared, for that warning. Samples without a label are dropped.
        levels: The groups to keep. Default: all.

    Returns:
        The dataset with log2 counts per million as `X`.

    Examples:
        >>> import hdxr, numpy as np
        >>> log_cpm(hdxr.from_arrays(np.array([[0, 500_000], [0, 1_500_000]]))).X.values.round(2)
        array([[ 1.  , 19.93],
               [ 1.  , 19.93]])
    """
    if not 0 < prior_count < np.inf:
        raise InputError(f"prior_count is {prior_count}. It must be positive, so that zero counts have a logarithm.")
    ds, groups, _ = compared_samples(ds, group, levels)
    measured = measure_libraries(ds, "log_cpm")
    if warning := _warning_if_logged(ds) or cpm_warning(ds, measured, groups):
        ds = v.with_note(ds, warning, warning=True)
    libraries = measured.sizes
    x, prior = v.measurements(ds).data, prior_count / libraries.mean()
    logged = np.log2((x / libraries[:, None] + prior) * (1e6 / (1 + 2 * prior)))
    note = (
        f"Took log2 counts per million with a prior count of {prior_count:g}; "
        f"libraries have {libraries.min():,.0f} to {libraries.max():,.0f} counts."
    )
    return v.with_step(with_values(ds, logged.astype(float_type(x), copy=False)), note, code="log2")


def scale_warning(ds: xr.Dataset) -> str | None:
    """Return a sentence with the remedy if X looks like raw counts or unlogged intensities, and otherwise None.

    Such data are both too large to be logarithms and strongly skewed to the right. At most 16,384 evenly spread
    values are looked at, all from one chunk if X is lazy.

    Returns:
        The sentence, or None.

    Examples:
        >>> import hdxr, numpy as np
        >>> x = np.random.default_rng(0).normal(8, 2, size=(10, 100))
        >>> scale_warning(hdxr.from_arrays(x)) is None
        True
        >>> "unlogged intensities" in scale_warning(hdxr.from_arrays(2**x))
        True
    """
    values = _peek(ds)
    if not _unlogged(values):
        return None
    least, largest = values.min(), values.max()
    if _counts(values):
        kind, remedy = "raw counts", f"{_FOR_COUNTS}, or better, test them with counts=True"
    else:
        kind, remedy = "unlogged intensities", "log2 (--log2)" + ("" if least > 0 else " and an offset or a floor")
        remedy += f", or if they are estimated counts, with {_FOR_COUNTS}" if least == 0 else ""
    return (
        f"The data look like {kind} (median {np.median(values):,.6g}, values up to {largest:,.0f}), so the few largest "
        f"features would dominate. Transform them first with hdxr.preprocess.{remedy}."
    )


def _unlogged(values: Floats) -> bool:
    if len(values) < _FEWEST_VALUES:
        return False
    low, median, high = np.quantile(values, [0.01, 0.5, 0.99])
    # Single-cell counts are nearly all small, so for whole numbers one large value is evidence enough.
    whole = values.min() >= 0 and (values == np.rint(values)).all()
    return bool((values.max() if whole else high) > LARGEST_LOG and high - median > _SKEW * (median - low))


def _counts(values: Floats) -> bool:
    """Whether unlogged values are counts, raw or estimated."""
    positive = values[values > 0]
    whole = positive == np.rint(positive)
    # Intensities that were raised to a floor are often whole too, but all at that one value.
    above = whole[positive > positive.min(initial=np.inf)]
    return bool(values.min() >= 0 and (whole.all() or above.sum() > _WHOLE_SHARE * len(above)))


def _warning_if_counts(ds: xr.Dataset) -> str | None:
    values = _peek(ds)
    # Rounded intensities are whole too, but their background keeps them above the lowest counts.
    if not (_unlogged(values) and _counts(values) and values.min() <= 1):
        return None
    return (
        "The data look like raw counts, and log2 does not correct for the depth or composition of their libraries. "
        f"Use hdxr.preprocess.{_FOR_COUNTS} instead of log2 (--log2)."
    )


def _warning_if_logged(ds: xr.Dataset) -> str | None:
    values = _peek(ds)
    if len(values) < _FEWEST_VALUES or (values == np.rint(values)).all():
        return None
    median, largest = np.median(values), values.max()
    if median < _LEAST_LOG_MEDIAN or largest > LARGEST_LOG:
        return None
    return (
        f"The data look logged already (median {median:.3g}, values up to {largest:.3g}), and were logged again. "
        "If they are, as RMA values are, leave this step out."
    )


def _log2(block: Floats, offset: float, floor: float | None) -> Floats:
    shifted = (block if floor is None else np.maximum(block, floor)) + offset
    if (shifted <= 0).any():
        raise InputError(
            f"X holds {np.nanmin(block):g}, which has no logarithm{f' after adding {offset:g}' if offset else ''}. "
            "Give an offset (1 suits zeros) or a floor (for negative intensities), unless the data are logged already. "
            f"For read counts, use {_FOR_COUNTS}."
        )
    return np.log2(shifted, out=shifted)


def _peek(ds: xr.Dataset) -> Floats:
    x = v.measurements(ds).data
    if not x.size:
        return np.empty(0)
    if is_dask_collection(x):
        x = x.blocks[tuple(int(np.argmax(sizes)) for sizes in x.chunks)]
    x = x[:: -(-x.shape[0] // _PEEK_SAMPLES)]
    values = np.asarray(x[:, :: -(-x.shape[1] // (_PEEK_VALUES // x.shape[0]))], dtype=float)
    return values[np.isfinite(values)]
