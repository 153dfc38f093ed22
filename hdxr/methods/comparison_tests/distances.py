"""Tests of equal distributions, from the Euclidean distances between samples. Labels are at distance 0 or 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import helmert

from hdxr.errors import InputError
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.calibrations import (
    Permutation,
)
from hdxr.inference.designs.design import Design
from hdxr.inference.method import (
    Method,
    Options,
    Test,
    each_set,
)
from hdxr.inference.nulls.per_set import PerSet, SetScore, in_strips
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.comparison_tests.distance_ranks import add_tables, neighbours

Scorer = Callable[[FeatureSet], SetScore]

#: Every draw visits every pair of samples, however few features there are.
MOST_SAMPLES = 5_000


@dataclass(frozen=True)
class SampleLimit(Options):
    """No options, only a check: `Method.most_features` cannot say that the samples are too many."""

    def check(self, calibration: str, design: Design, n_features: int) -> None:
        if design.n_samples > MOST_SAMPLES:
            raise InputError(
                f"dcov and hhg visit every pair of samples in every draw, and take at most {MOST_SAMPLES:,} samples; "
                f"there are {design.n_samples:,}. Select fewer, or use guo_mean and guo_cov."
            )


def _dcov_scorer(data: FeatureSet) -> SetScore:
    """dCov^2 = -sum_g c_g' A c_g / N^2, with A the distances and c_g group g's centred indicator."""
    design, n = data.design, data.design.n_samples
    strips = in_strips(lambda rows: np.sqrt(data.squared_distances(rows)), n)
    # The centred indicators sum to zero, so a rotation leaves one fewer.
    centred = np.eye(design.n_groups) - design.sizes[:, None] / n
    contrasts = (helmert(design.n_groups) @ centred)[:, design.labels[design.representatives]]

    def scores(classes: Ints) -> Floats:
        weights, total = np.take(contrasts, classes, axis=1), np.zeros(classes.shape[1])
        for rows, distances in strips():
            total -= np.einsum("gid,gid->d", weights[:, rows], distances @ weights)
        return np.sqrt(np.maximum(total, 0)) / n

    return scores


def _hhg_scorer(data: FeatureSet) -> SetScore:
    design = data.design
    strips = in_strips(lambda rows: neighbours(data.squared_distances(rows), rows.start), design.n_samples)
    group_of_class = design.labels[design.representatives].astype(np.int32)

    def scores(classes: Ints) -> Floats:
        labels, total = np.take(group_of_class, classes), np.zeros(classes.shape[1])
        for rows, ranking in strips():
            add_tables(total, ranking, rows.start, labels, design.sizes)
        return total

    return scores


def _observed(scorer: Scorer, data: FeatureSet, test: Test) -> tuple[float, float]:
    return scorer(data)(data.design.arrangements.observed[:, None])[0], np.nan


def _method(name: str, summary: str, reference: str, scorer: Scorer, least_group_size: int) -> Method:
    permutation = Permutation(
        "permutation", partial(PerSet, scorer=scorer), least_group_size=least_group_size, reads="gram"
    )
    return Method(
        name=name,
        summary=summary,
        reference=reference,
        evaluate=each_set(partial(_observed, scorer)),
        published=permutation,
        auto=permutation,
        hypothesis="distributions",
        most_groups=None,
        reads="gram",
        options=SampleLimit,
    )


DCOV = _method(
    "dcov",
    "Distance covariance with the labels: any difference between distributions",
    "Szekely, Rizzo and Bakirov (2007), Annals of Statistics 35, 2769-2794",
    _dcov_scorer,
    least_group_size=2,
)
HHG = _method(
    "hhg",
    "Ranks of the distances between samples: any difference between distributions",
    "Heller, Heller and Gorfine (2013), Biometrika 100, 503-510",
    _hhg_scorer,
    least_group_size=3,
)
