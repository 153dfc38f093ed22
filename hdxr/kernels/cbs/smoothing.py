"""Pull in single-probe outliers before segmentation (Olshen et al. 2004)."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdxr.errors import InputError
from hdxr.kernels.runtime.jit import kernel


def smooth_outliers(
    x: ArrayLike, *, region: int = 10, outlier_sd: float = 4.0, smooth_sd: float = 2.0, trim: float = 0.025
) -> NDArray[np.floating]:
    """Return a copy of a samples x probes block of one chromosome, with each sample's lone outliers pulled in.

    Each sample's noise SD is estimated from the differences between its neighbouring probes, which steps hardly
    touch. A sample without noise, such as one read from a SEG file, has no outliers. Missing and infinite values
    stay as they are and are passed over. float32 stays float32; anything else becomes float64.

    Args:
        x: Log ratios, with probes in positional order.
        region: How many probes on each side a probe is compared with.
        outlier_sd: An outlier lies more than this many SDs above all of those probes, or below all of them.
        smooth_sd: It is moved to this many SDs from the median of the region, on its own side.
        trim: The share of the differences in each tail that the SD leaves out.

    Examples:
        >>> x = np.tile([0.1, -0.1], (1, 50))
        >>> x[0, 40] = 5
        >>> smooth_outliers(x)[0, 38:43].round(2)
        array([ 0.1 , -0.1 ,  0.42, -0.1 ,  0.1 ])
    """
    x = np.asarray(x)
    if x.ndim != 2:
        raise InputError(f"Smoothing needs samples in rows and probes in columns, not shape {x.shape}.")
    if region < 1 or not 0 < trim < 0.5 or outlier_sd <= 0 or smooth_sd < 0:
        raise InputError("Smoothing needs region >= 1, 0 < trim < 0.5, outlier_sd > 0 and smooth_sd >= 0.")
    smoothed: NDArray[np.floating] = np.array(x, dtype=np.float32 if x.dtype == np.float32 else np.float64, order="C")
    for profile in smoothed:
        finite = np.isfinite(profile)
        observed = slice(None) if finite.all() else finite
        values = profile[observed].astype(np.float64)
        if (sd := _noise_sd(values, trim)) > 0:
            profile[observed] = _pull_in(values, int(region), outlier_sd * sd, smooth_sd * sd)
    return smoothed


def _noise_sd(values: NDArray[np.float64], trim: float) -> float:
    """Estimate the SD from trimmed successive differences, scaled to be right for Gaussian noise."""
    squares = np.diff(values)
    kept = round(len(squares) * (1 - 2 * trim))
    if kept < 2:
        return 0.0
    squares *= squares
    squares.partition(kept - 1)
    normal = NormalDist()
    edge = normal.inv_cdf(1 - trim)
    trimmed_normal_variance = 1 - 2 * edge * normal.pdf(edge) / (1 - 2 * trim)
    return math.sqrt(squares[:kept].mean() / 2 / trimmed_normal_variance)


@kernel
def _pull_in(values: NDArray[np.float64], region: int, gap: float, offset: float) -> NDArray[np.float64]:
    smoothed = values.copy()
    for i in range(len(values)):
        step = values[i] - values[i - 1 if i else 1]
        if abs(step) <= gap:
            continue
        side = math.copysign(1.0, step)
        first, stop = max(i - region, 0), min(i + region + 1, len(values))
        for j in range(first, stop):
            if j != i and side * (values[i] - values[j]) <= gap:
                break
        else:
            smoothed[i] = np.median(values[first:stop]) + side * offset
    return smoothed
