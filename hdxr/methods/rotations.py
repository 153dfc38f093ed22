"""What each test of means does under rotation."""

from functools import partial

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Calibration, Sensitivities, Test, Violation
from hdxr.inference.nulls.rotated import Rotated, RotatedMaximum, RotatedRatio, RotatedSum, exact_ratio_pvalues, uneven
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints

#: A calibration whose draws, if it has any, are rotations.
rotating = partial(Calibration, rearranges=lambda design: False, rotates=True)


def sensitive_to(design: Design, instead: str, *, studentized: bool = True) -> Sensitivities:
    """One factor for all features cannot make up for a small group that varies more in some of them."""
    found = [Violation.NOISY_GROUP] * uneven(design) + [Violation.SKEWNESS] * studentized
    return tuple((violation, instead) for violation in found)


def ratio_null(set_batch: SetBatch, test: Test) -> Rotated:
    return RotatedRatio(set_batch, test.resamples, test.seed)


def largest_t_null(set_batch: SetBatch, test: Test) -> Rotated:
    return RotatedMaximum(set_batch, test.resamples, test.seed, moderated=True)


def _largest_difference_null(set_batch: SetBatch, test: Test) -> Rotated:
    return RotatedMaximum(set_batch, test.resamples, test.seed, moderated=False)


def _summed_t_null(set_batch: SetBatch, test: Test) -> Rotated:
    return RotatedSum(set_batch, test.resamples, test.seed)


def _exact(set_batch: SetBatch, rows: Ints, test: Test, digest: Floats | None) -> Table:
    return {"pvalue": np.asarray(exact_ratio_pvalues(set_batch, rows))}


def ratio(design: Design) -> Calibration:
    """With an effect of one direction and a pooled variance, the ratio's distribution is known."""
    score = "the ratio of summed squared differences to summed variances"
    if design.n_groups <= 2 and not uneven(design):
        return rotating(f"the exact distribution under rotation of {score}", formula=_exact, reads="gram")
    return rotating(f"rotation of {score}", ratio_null)


def largest_difference(design: Design) -> Calibration:
    return rotating(
        "rotation of the largest difference",
        _largest_difference_null,
        sensitive_to=sensitive_to(design, "chen_qin", studentized=False),
    )


def largest_t(design: Design) -> Calibration:
    return rotating(
        "rotation of the largest moderated t", largest_t_null, sensitive_to=sensitive_to(design, "chen_qin")
    )


def summed_t(design: Design) -> Calibration:
    return rotating(
        "rotation of the mean squared moderated t, upper tail",
        _summed_t_null,
        sensitive_to=sensitive_to(design, "chen_qin"),
    )
