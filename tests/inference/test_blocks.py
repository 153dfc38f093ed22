"""Absorbed blocks give what a model with an indicator column for each block gives."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from hdxr.inference.assumptions.dependence import Residuals, summary_directions
from hdxr.inference.designs.counts import CountModel
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.linear_model import adjusted, independent_columns
from hdxr.inference.designs.rotation import Rotations
from hdxr.inference.designs.subjects import Subjects, Summaries


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def projection(*columns):
    columns = np.hstack(columns)
    return columns @ np.linalg.pinv(columns, 1e-10)


def indicators(codes):
    return np.eye(codes.max() + 1)[codes]


def nuisance_of(design):
    covariates = [] if design.covariates is None else [design.covariates]
    return np.hstack([indicators(design.strata), *covariates])


# Few blocks are kept dense and many sparse, so there are designs of both kinds.
BATCHES = np.arange(130) % 40
DESIGNS = {
    "few pairs": Design((5, 5), True),
    "many pairs": Design((40, 40), True),
    "triples and numbers": Design((40, 40, 40), True, None, normal(120, 2), True),
    "few batches": Design((7, 12), False, np.arange(19) % 3, np.empty((19, 0))),
    "many batches": Design((50, 80), False, BATCHES, np.empty((130, 0))),
    "batches with their columns": Design((50, 80), False, BATCHES, np.c_[indicators(BATCHES), normal(130, 1)], True),
    "a slope": Design.of_columns(np.arange(130) // 65, BATCHES, normal(130, 2), normal(130, 1)),
}
designs = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


@designs
def test_the_fit_is_that_of_least_squares_with_indicators(design):
    model, nuisance, y = design.model, nuisance_of(design), normal(6, design.n_samples)
    columns = np.c_[design.effect_columns, nuisance]
    hat, centred = projection(columns), y - y.mean(axis=1, keepdims=True)
    assert not model.confounded
    assert model.residual_df == design.n_samples - np.linalg.matrix_rank(columns)
    assert_allclose(model.leverages, hat.diagonal())
    assert_allclose(model.residuals(y), y - y @ hat, atol=1e-10)
    assert_allclose(model.without_nuisance(centred), y - y @ projection(nuisance), atol=1e-10)
    assert_allclose(projection(design.nuisance_columns) + 1 / design.n_samples, projection(nuisance), atol=1e-10)
    means, coefficients = y @ model.mean_weights, np.linalg.lstsq(columns, y.T)[0][: design.n_groups - 1].T
    assert_allclose(design.unit * (means[:, :-1] - means[:, -1:]), coefficients)
    assert_allclose(means @ design.sizes, y.sum(axis=1))


@designs
def test_the_forms_give_the_sandwich_variance(design):
    nuisance, y = nuisance_of(design), normal(design.n_samples)
    hat, model = projection(design.effect_columns, nuisance), design.model
    y -= projection(indicators(design.strata)) @ y
    forms, shares = model.forms(), np.square(model.between).sum(axis=1) / (1 - hat.diagonal())
    squares = np.square(forms.vectors @ y)
    assert_allclose(forms.signal @ squares, np.square(y @ model.between).sum())
    assert_allclose(forms.noise @ squares + forms.diagonal @ y**2, shares @ (y - hat @ y) ** 2)


@designs
def test_rotations_avoid_the_weighted_nuisance(design):
    rotations, y = Rotations(design, 1.0 + np.arange(design.n_groups)), normal(6, design.n_samples)
    weights = 1 / (1.0 + design.labels)
    hat = projection(nuisance_of(design) * weights[:, None])
    assert rotations.residual_df == design.model.residual_df
    assert_allclose(rotations.project(y.copy()), y * weights - y * weights @ hat, atol=1e-10)
    assert_allclose(hat @ rotations.block(0, 0), 0, atol=1e-10)
    assert_allclose(hat @ rotations.residual_directions(0), 0, atol=1e-10)


@designs
@pytest.mark.parametrize("n_rows", [3, 60])
def test_traces_are_those_of_the_dense_projection(design, n_rows):
    rows = normal(n_rows, design.n_samples).clip(1) - 1
    form = rows @ projection(design.effect_columns, nuisance_of(design)) @ rows.T
    assert_allclose(design.model.span.traces(sparse.csr_array(rows)), [form.trace(), np.square(form).sum()])


def test_columns_are_freed_of_strata():
    columns, others = np.c_[normal(130, 2), BATCHES], normal(130, 1)
    expected = columns - projection(others, indicators(BATCHES)) @ columns
    assert_allclose(adjusted(columns, others, BATCHES), expected, atol=1e-10)
    basis = independent_columns(columns, others, BATCHES)
    assert_allclose(basis @ basis.T, projection(expected[:, :2]), atol=1e-10)


def test_groups_that_share_no_batch_are_confounded():
    assert Design((40, 40), False, np.arange(80) // 2, np.empty((80, 0))).model.confounded


def test_the_cox_model_is_adjusted_for_strata():
    strata, survival = np.arange(30) % 3, np.c_[np.exp(normal(30)), np.arange(30) % 4]
    design = Design.of_columns(np.arange(30) // 15, strata, np.empty((30, 0)), normal(30, 1), survival)
    assert_allclose(np.bincount(strata, design.hazards.residuals), 0, atol=1e-5)


def test_counts_keep_batches_that_cross_their_subjects():
    design, subjects = DESIGNS["few batches"], np.arange(19) // 2
    model = CountModel.of(np.ones(19), design, subjects)
    expected = projection(indicators(subjects), indicators(design.strata))
    assert_allclose(projection(indicators(subjects), model.nuisance), expected, atol=1e-10)


def test_memory_is_not_quadratic_in_the_pairs():
    n = 3000
    design, y = Design((n, n), True, None, normal(2 * n, 1), True), normal(3, 2 * n)
    tracemalloc.start()
    try:
        assert design.forms.vectors.shape[1] == 2 * n
        Rotations(design).project(y.copy())
        CountModel.of(np.ones(2 * n), design, design.strata)
        Summaries.of(design, Subjects(design.strata, design.effect_columns, np.empty((2 * n, 0))))
        for codes in (design.strata, design.labels):
            Residuals(y, design).excess(summary_directions(codes, normal(2 * n)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n * n  # an eighth of one matrix of pairs x pairs


@pytest.mark.parametrize("n_groups", [2, 3])
@pytest.mark.parametrize("in_batches", [False, True])
def test_partly_paired_subjects_are_compared_with_themselves_or_one_another(n_groups, in_batches):
    # Subjects 0 to 4 are in every group, and the others in one. A few have two samples in a group.
    cells = [(g, s) for g in range(n_groups) for s in [*range(5), *range(5 + 4 * g, 9 + 4 * g)]]
    labels, codes = np.array(sorted(cells + cells[::4])).T
    n, batches = len(labels), np.arange(len(labels)) % 2 * in_batches
    design, y = Design.of_columns(labels, batches, np.empty((n, 0))), normal(n, 4)
    subjects = Subjects(codes, design.effect_columns, np.empty((n, 0)))
    summaries = Summaries.of(design, subjects)
    assert_array_equal(subjects.blocks, np.minimum(codes, 5))
    assert summaries.kind == "means"
    assert_array_equal(summaries.design.strata, subjects.blocks[summaries.first_samples])

    average = np.linalg.pinv(np.array([[(g, s) == cell for cell in cells] for g, s in zip(labels, codes, strict=True)]))
    columns = average @ np.c_[design.effect_columns, indicators(np.minimum(codes, 5)), batches]
    coefficients = np.linalg.lstsq(columns, average @ y)[0]
    model, rows = summaries.design.model, summaries.apply(y).T
    means = rows @ model.mean_weights
    assert_allclose(means[:, :-1] - means[:, -1:], coefficients[: n_groups - 1].T)
    assert_allclose(np.square(model.residuals(rows)).sum(1), np.square(average @ y - columns @ coefficients).sum(0))
    assert model.residual_df == len(cells) - np.linalg.matrix_rank(columns)


def test_subjects_that_all_vary_are_their_own_blocks():
    codes = np.array([2, 0, 1, 1, 2, 0])
    assert_array_equal(Subjects(codes, np.repeat([[0.0], [1.0]], 3, axis=0), np.empty((6, 0))).blocks, codes)
