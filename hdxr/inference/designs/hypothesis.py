"""The mean, or difference of means, that the null hypothesis states."""

import numpy as np
from numpy.typing import ArrayLike

from hdxr.errors import InputError
from hdxr.inference.designs.design import Design
from hdxr.kernels.arrays import Floats


def hypothesized_means(mu: ArrayLike | None, design: Design, n_features: int) -> Floats | None:
    """Check `mu`, and give it one value for each feature."""
    if mu is None:
        return None
    if design.n_groups > 2:
        raise InputError("mu is the mean of one group or the difference between two. Leave it out for more groups.")
    try:
        values = np.broadcast_to(np.asarray(mu, dtype=float), (n_features,))
    except (TypeError, ValueError) as error:
        raise InputError(f"mu must be one number, or one for each of the {n_features} features.") from error
    if not np.isfinite(values).all():
        raise InputError("mu has missing or infinite values. Give a finite number for every feature.")
    return values
