"""The covariance estimates that Chang et al.'s Gaussian draws may use instead of the sample's (section 2.2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdxr.checks import check_choice
from hdxr.errors import InputError
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.calibrations import (
    Reads,
)
from hdxr.inference.designs.design import Design
from hdxr.inference.method import (
    Options,
)
from hdxr.kernels.arrays import Floats, Ints

#: Each set's matrix is factored, which takes seconds at this size.
MOST_FEATURES = 3000


@dataclass(frozen=True)
class CovarianceOptions(Options):
    #: "sample", "banded", "thresholded", a features x features matrix, or a pair of them, one for each group.
    covariance: Any = "sample"
    #: For "banded": covariances between features more than this many places apart in the set become zero.
    bandwidth: int | None = None
    #: For "thresholded": delta in Cai and Liu's adaptive rule. An entry is kept if it exceeds delta sqrt(log p)
    #: times its own standard error.
    threshold: float = 2.0

    def __post_init__(self) -> None:
        if isinstance(self.covariance, str):
            check_choice("covariance", self.covariance, ("sample", "banded", "thresholded"))
        else:
            object.__setattr__(self, "covariance", _checked_matrices(self.covariance))
        if (self.estimator == "banded") != (self.bandwidth is not None) or (self.bandwidth or 0) < 0:
            raise InputError("covariance='banded' needs a bandwidth of 0 or more, and no other covariance takes one.")
        if not self.threshold >= 0:
            raise InputError(f"threshold cannot be {self.threshold}. Give 0 or more.")

    @property
    def estimator(self) -> str:
        return self.covariance if isinstance(self.covariance, str) else "supplied"

    @property
    def reads(self) -> Reads:
        return "features" if self.estimator == "sample" else "samples"

    def check(self, calibration: str, design: Design, n_features: int) -> None:
        """Refuse options that do not suit the data."""
        if self.estimator != "sample" and calibration != "published":
            raise InputError(
                f"A {self.estimator} covariance is part of the paper's procedure. Add calibration='published'."
            )
        if self.estimator == "supplied" and (
            self.covariance.shape[1] != n_features or len(self.covariance) not in (1, design.n_groups)
        ):
            raise InputError(
                f"covariance must be one {n_features} x {n_features} matrix in the order of the features, or one for "
                f"each independent group; its shape is {self.covariance.shape}. For pairs, "
                "give that of the differences."
            )

    def of_differences(self, set_batch: SetBatch, members: Ints) -> Floats:
        """The covariance matrix of a set's mean differences."""
        groups = np.split(set_batch.values[members], set_batch.design.bounds[1:-1], axis=1)
        if self.estimator == "supplied":
            columns = np.ix_(*[set_batch.features.columns[members]] * 2)
            matrices = [self.covariance[r % len(self.covariance)][columns] for r in range(len(groups))]
        elif self.estimator == "banded":
            near = np.abs(np.subtract.outer(*[np.arange(len(members))] * 2)) <= self.bandwidth
            matrices = [near * (group @ group.T) / group.shape[1] for group in groups]
        else:
            matrices = [thresholded_covariance(group, self.threshold) for group in groups]
        return np.sum([matrix / n for matrix, n in zip(matrices, set_batch.design.group_sizes, strict=True)], axis=0)


def thresholded_covariance(residuals: Floats, delta: float) -> Floats:
    """Cai and Liu's (2011) adaptive hard thresholding of features x samples residuals; variances are kept."""
    p, n = residuals.shape
    covariance = residuals @ residuals.T / n
    spread = np.maximum(np.square(residuals) @ np.square(residuals).T / n - covariance**2, 0)
    kept = np.abs(covariance) >= delta * np.sqrt(spread * np.log(p) / n)
    np.fill_diagonal(kept, True)
    return covariance * kept


def _checked_matrices(given: Any) -> Floats:
    try:
        matrices = np.array(given, dtype=float, ndmin=3)
    except (TypeError, ValueError) as error:
        raise InputError(f"covariance must be a name, a matrix or a pair of matrices ({error}).") from error
    square = matrices.ndim == 3 and matrices.shape[1] == matrices.shape[2]
    if not (square and np.isfinite(matrices).all() and np.allclose(matrices, matrices.transpose(0, 2, 1))):
        raise InputError("covariance must be a square, symmetric matrix of finite numbers, or a pair of them.")
    for matrix in matrices:
        if matrix.diagonal().min() < 0 or (
            len(matrix) <= MOST_FEATURES and np.linalg.eigvalsh(matrix)[0] < -1e-6 * matrix.trace()
        ):
            raise InputError("covariance has a negative eigenvalue. Give a positive semi-definite matrix.")
    return matrices
