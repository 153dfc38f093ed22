"""Normal groups with the covariance of the user's own data."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hdxr.checks import check_positive, check_whole_number
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.simulate.mixing import Factors, Scaled
from hdxr.simulate.model import Model, Population


def gaussian(
    data: ArrayLike | None = None,
    *,
    covariance: ArrayLike | None = None,
    sizes: Sequence[int],
    shift: ArrayLike = 0.0,
    spread: float = 1.0,
) -> Model:
    """Normal groups with a covariance of your own. Only the first group is shifted and spread.

    Args:
        data: Samples x features from one group, whose sample covariance is used. With fewer samples than features no
            features x features matrix is formed.
        covariance: A covariance matrix, in place of `data`. It may be singular.
        sizes: The number of samples in each group. One size gives a one-sample model.
        shift: The first group's mean in the units of the data: one number, or one for each feature.
        spread: Multiplies the first group's standard deviations.

    Returns:
        A model, from which `rejection_rates` draws studies.

    Examples:
        >>> import numpy as np
        >>> from hdxr import simulate
        >>> pilot = np.random.default_rng(0).normal(size=(20, 500))
        >>> [group.shape for group in simulate.gaussian(pilot, sizes=(12, 30), shift=0.1, spread=2).draw(0)]
        [(12, 500), (30, 500)]
    """
    if (data is None) == (covariance is None):
        raise InputError("Give either data (samples in rows) or covariance=, not both or neither.")
    if np.ndim(sizes) != 1 or len(sizes) == 0:
        raise InputError(f"sizes cannot be {sizes!r}. Give one size for each group, such as (12, 30).")
    for size in sizes:
        check_whole_number("Each of sizes", size, least=2)
    check_positive("spread", spread)
    if covariance is None:
        loadings = _data_loadings(_finite("data", data))
    else:
        loadings = _covariance_loadings(_finite("covariance", covariance))
    n_features = loadings.shape[1]
    mean = _finite("shift", shift)
    if mean.shape not in {(), (n_features,)}:
        raise InputError(f"shift has shape {mean.shape}. Give one number, or one for each of {n_features} features.")
    mixing = Factors(loadings)
    first = Population(mean + np.zeros(n_features), Scaled(mixing, spread))
    others = [Population(np.zeros(n_features), mixing)] * (len(sizes) - 1)
    return Model("gaussian", tuple(map(int, sizes)), (first, *others))


def _finite(name: str, values: ArrayLike | None) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error}). From a dataset, pass ds.X.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds missing or infinite values. Fill or drop them first.")
    return array


def _data_loadings(data: Floats) -> Floats:
    if data.ndim != 2 or len(data) < 2 or data.size == 0:
        raise InputError(f"data has shape {data.shape}. Give two or more samples in rows, and features in columns.")
    loadings = (data - data.mean(axis=0)) / np.sqrt(len(data) - 1)
    # With more samples than features, the triangular factor gives the same covariance from fewer random numbers.
    return np.linalg.qr(loadings).R if len(data) > data.shape[1] else loadings


def _covariance_loadings(covariance: Floats) -> Floats:
    if covariance.ndim != 2 or covariance.size == 0 or len(covariance) != covariance.shape[1]:
        raise InputError(f"covariance has shape {covariance.shape}. Give a square matrix, or pass samples as data.")
    rounding = 1e-6 * np.linalg.norm(covariance)  # wide enough for a matrix computed in float32
    variances, directions = np.linalg.eigh(covariance)
    if np.abs(covariance - covariance.T).max() > rounding or variances[0] < -rounding:
        raise InputError("covariance is not symmetric and positive semi-definite. Correct it, or pass samples as data.")
    kept = variances > 0
    return (directions[:, kept] * np.sqrt(variances[kept])).T
