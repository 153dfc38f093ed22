"""Power and sample size without simulation."""

import math
from bisect import bisect_left
from typing import Literal

from hdxr.checks import check_choice, check_probability
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.simulate.model import Model, check_model
from hdxr.simulate.power_formulas import FORMULAS, PowerCurve, maximum_boundary, shares

_SMALLEST_GROUP = 4  # the unbiased traces need four samples
_LARGEST_STUDY = 10**9


def asymptotic_power(model: Model, method: str = "chen_qin", *, alpha: float = 0.05) -> float:
    """A test's power under a model, by its paper's formula.

    The formulas are limits for many weakly correlated features. Under strong correlation they are rough: confirm the
    answer with `rejection_rates`.

    Args:
        model: The groups' sizes, means and covariances.
        method: "chen_qin" is Chen and Qin's (3.11). "chen_qin_fixed" is their (3.12), which is never below 1/2 and
            suits only differences so large that the power is near 1. "gct" is Gregory et al.'s section 3.2, with the
            statistic's true variance under the model. "guo_mean" and "guo_cov" are Guo et al.'s two.
            Chang et al. give no formula, so "max_diff" and "max_t" return a lower bound: the chance that the best
            feature alone passes `detection_boundary`.
        alpha: The level.

    Returns:
        The chance of rejecting, from 0 to 1.

    Examples:
        >>> from hdxr import simulate
        >>> round(simulate.asymptotic_power(simulate.chen_qin_moving_average(signal=0.1)), 2)
        0.71
    """
    return float(_curve(model, method, alpha)(sum(model.sizes)))


def sample_size(model: Model, method: str = "chen_qin", *, power: float = 0.8, alpha: float = 0.05) -> tuple[int, ...]:
    """The group sizes at which `asymptotic_power` reaches a wanted power.

    The means, covariances and groups' shares stay as in the model. Sizes are rounded up, and are at least 4.

    Args:
        model: The difference to detect.
        method: As in `asymptotic_power`. The sizes for "max_diff" and "max_t" are generous.
        power: The wanted power, above `alpha`.
        alpha: The level of this one test. For many sets, give the level left after adjustment.

    Returns:
        The size of each group.

    Examples:
        >>> import numpy as np
        >>> from hdxr import simulate
        >>> simulate.sample_size(simulate.gaussian(covariance=np.eye(200), sizes=(10, 20), shift=0.1))
        (38, 75)
    """
    curve = _curve(model, method, alpha)
    check_probability("power", power, 0.8)
    if power <= alpha:
        raise InputError(f"power={power} is reached with no difference at all. Ask for more than alpha={alpha}.")
    if curve(_LARGEST_STUDY) < power:
        raise InputError(
            f"No sample size gives {method} a power of {power}: the model has no difference of the kind it tests. "
            "Give the model a signal or a shift."
        )
    totals = range(math.ceil(_SMALLEST_GROUP / shares(model).min()), _LARGEST_STUDY + 1)
    total = totals[bisect_left(totals, power, key=curve)]
    # Rounding first keeps 30.000000000000004 from becoming 31.
    return tuple(math.ceil(round(total * share, 6)) for share in shares(model))


def detection_boundary(model: Model, method: Literal["max_diff", "max_t"] = "max_t", *, alpha: float = 0.05) -> Floats:
    """For each feature, the mean difference past which a maximum test's power tends to 1.

    This is Chang et al.'s theorem 2 (one sample) or 4 (two): sqrt(2 log p) + sqrt(2 log(1 / alpha)) standard errors.

    Args:
        model: The groups' sizes and variances. Its means are not used.
        method: "max_t", for each feature's own standard error; or "max_diff", for the largest of them.
        alpha: The level.

    Returns:
        An array with a difference for each feature.

    References:
        Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310.

    Examples:
        >>> from hdxr import simulate
        >>> simulate.detection_boundary(simulate.chang_one_sample())[:2].round(2)
        array([0.88, 0.88])
    """
    check_choice("method", method, ("max_diff", "max_t"))
    _check(model, alpha)
    return maximum_boundary(model, alpha, studentized=method == "max_t") / math.sqrt(sum(model.sizes))


def _curve(model: Model, method: str, alpha: float) -> PowerCurve:
    check_choice("method", method, FORMULAS)
    _check(model, alpha)
    return FORMULAS[method](model, alpha)


def _check(model: Model, alpha: float) -> None:
    check_model(model)
    check_probability("alpha", alpha)
