"""Rotation p-values against known distributions, and against brute force written from the definition."""

import numpy as np
import pytest
from scipy import linalg, stats

import hdxr
from hdxr.inference.features.variance_prior import fit_prior
from hdxr.kernels.tail.quadratic_form import direction_tail
from tests.studies import small_study

MEANS = ["chen_qin", "max_diff", "max_t", "gct", "guo_mean", "omnibus"]

pytestmark = pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")


@pytest.mark.parametrize("n_dimensions", [2, 3, 5, 12, 80, 900])
@pytest.mark.parametrize("pvalue", [0.97, 0.3, 1e-3, 1e-6])
def test_the_exact_tail_of_equal_eigenvalues_is_a_beta(n_dimensions, pvalue):
    for rank in {1, n_dimensions // 2, n_dimensions - 1}:
        observed = stats.beta.isf(pvalue, rank / 2, (n_dimensions - rank) / 2)
        exact = stats.beta.sf(observed, rank / 2, (n_dimensions - rank) / 2)
        assert direction_tail(np.ones(rank), n_dimensions, observed) == pytest.approx(exact, rel=1e-4)


def test_one_feature_gives_students_t():
    x, y = np.random.default_rng(0).normal(size=(2, 4, 1))
    for shift in (1, 30):
        assert hdxr.stats.chen_qin(x + shift, y).pvalue == pytest.approx(
            stats.ttest_ind(x + shift, y).pvalue[0], rel=1e-5
        )
        paired = hdxr.stats.max_t(x + shift, y, paired=True)
        assert paired.pvalue == pytest.approx(stats.ttest_rel(x + shift, y).pvalue[0], abs=4 * paired.pvalue_error)


def coordinates(x, tested, nuisance):
    """The data in an orthonormal basis whose first rows are the effect's."""
    basis = linalg.qr(np.c_[nuisance, tested])[0]
    return basis[:, nuisance.shape[1] :].T @ x


def brute_force(y, k, levels, n_draws=200_000):
    """Rotate the coordinates, and give each method's p-value."""
    totals = np.square(y).sum(axis=0)
    prior = fit_prior(totals / len(y), len(y), levels)
    frames = np.linalg.qr(np.random.default_rng(1).normal(size=(n_draws, len(y), k)))[0]
    effects = np.r_[np.square(y[:k]).sum(axis=0)[None], np.square(frames.transpose(0, 2, 1) @ y).sum(axis=1)]
    moderated = effects / (prior.df * prior.variances + totals - effects)
    scores = {
        "chen_qin": effects.sum(1),
        "max_diff": effects.max(1),
        "max_t": moderated.max(1),
        "gct": moderated.sum(1),
    }
    return {name: np.mean(score[1:] >= score[0]) for name, score in scores.items()}


def study(n, shift, seed=0):
    rng = np.random.default_rng(seed)
    x = (rng.normal(size=(n, 12)) + rng.normal(size=(n, 1))) * rng.uniform(0.5, 2, 12)
    return x + np.multiply.outer(shift, rng.uniform(0.5, 1.5, 12))


GROUP, AGE, SUBJECT = np.repeat([0, 1], 4), np.array([0.3, 1.1, 2.0, 1.7, 2.2, 0.9, 1.2, 0.8]), np.tile(range(4), 2)
DESIGNS = {
    "two groups": ({}, np.ones((8, 1))),
    "pairs": ({"pairs": "subject"}, np.eye(4)[SUBJECT]),
    "a covariate": ({"covariates": "age"}, np.c_[np.ones(8), AGE]),
    "one group": ({"group": None}, np.empty((8, 0))),
}


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("shift", [1.5, 6])
def test_each_design_agrees_with_brute_force(name, shift):
    (options, nuisance), tested = DESIGNS[name], np.ones(8) / 2 if name == "one group" else GROUP
    x = study(8, shift * tested)
    expected = brute_force(coordinates(x, tested, nuisance), 1, None)
    ds = hdxr.from_arrays(x, group=GROUP, annotations={"age": AGE, "subject": SUBJECT})
    result = hdxr.test_sets(ds, list(expected), resamples=9999 if shift < 2 else 99, **options).isel(set=0)
    assert set(result.calibration.values) == {"rotation"}
    for method, pvalue in expected.items():
        own = result.sel(method=method)
        error = np.hypot(own.pvalue_error.fillna(0).item(), np.sqrt(pvalue * 200_000 + 1) / 200_000)
        assert own.pvalue.item() == pytest.approx(pvalue, abs=4 * error), method


@pytest.mark.parametrize("shift", [1, 3])
def test_three_groups_agree_with_brute_force(shift):
    group = np.repeat([0, 1, 2], 3)
    x = study(9, shift * group)
    expected = brute_force(coordinates(x, np.eye(3)[group, 1:], np.ones((9, 1))), 2, None)
    run = {"ds": hdxr.from_arrays(x, group=group), "resamples": 9999 if shift < 2 else 99}
    result = hdxr.test_sets(methods="guo_mean", **run).squeeze()
    error = np.hypot(result.pvalue_error.item(), np.sqrt(expected["chen_qin"] / 200_000))
    assert result.pvalue.item() == pytest.approx(expected["chen_qin"], abs=4 * error)
    smaller = min(expected["chen_qin"], expected["max_t"])
    assert 0.7 * smaller < hdxr.test_sets(methods="omnibus", **run).pvalue.item() < 2.6 * smaller


@pytest.mark.parametrize("shift", [1, 4])
def test_unequal_groups_rotate_welchs_ratio(shift):
    def ratio(x):
        variances = x[:, :3].var(axis=1, ddof=1) / 3 + x[:, 3:].var(axis=1, ddof=1) / 6
        return np.square(x[:, :3].mean(axis=1) - x[:, 3:].mean(axis=1)).sum(axis=1) / variances.sum(axis=1)

    x, centring = study(9, shift * (np.arange(9) < 3)), linalg.null_space(np.ones((1, 9)))
    rotated = centring @ stats.ortho_group.rvs(8, 50_000, random_state=1) @ (centring.T @ x)
    expected = np.mean(ratio(rotated) >= ratio(x[None]))
    found = hdxr.stats.chen_qin(x[:3], x[3:], resamples=9999 if shift < 2 else 99)
    assert found.pvalue == pytest.approx(expected, abs=4 * np.hypot(found.pvalue_error, np.sqrt(expected / 50_000)))
    assert found.pvalue_source == ("resampling" if shift < 2 else "importance sampling")


@pytest.mark.parametrize("method", MEANS)
@pytest.mark.parametrize("n", [2, 3])
def test_few_samples_have_no_smallest_pvalue(method, n):
    x, y = np.random.default_rng(0).normal(size=(2, n, 20))
    weaker, stronger = (hdxr.stats.run(method, x + shift, y).pvalue for shift in (300, 3000))
    assert 0 < stronger < weaker < 1e-3


def test_a_small_noisy_group_keeps_the_level():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(13, 20_000)) * np.repeat([2, 1], [3, 10])[:, None]
    sets = {f"set{s}": range(20 * s, 20 * s + 20) for s in range(1000)}
    ds = hdxr.from_arrays(x, group=np.repeat([0, 1], [3, 10]), features=range(20_000), gene_sets=sets)
    rates = (hdxr.test_sets(ds, MEANS[:4], resamples=199, refine=False).pvalue <= 0.05).mean("set")
    assert (abs(rates - 0.05) < 0.025).all()  # three and a half standard errors


@pytest.mark.parametrize(
    ("sizes", "paired", "rotates"),
    [
        ((7, 7), False, True),
        ((8, 8), False, False),
        ((3, 30), False, True),
        ((13, 13), True, True),
        ((14, 14), True, False),
    ],
)
def test_auto_rotates_up_to_ten_thousand_arrangements(sizes, paired, rotates):
    groups = np.split(np.random.default_rng(0).normal(size=(sum(sizes), 5)), sizes[:1])
    assert hdxr.stats.max_t(*groups, paired=paired, resamples=9).calibration == ("rotation" if rotates else "auto")


def test_the_result_says_that_it_rotated_and_what_that_assumes():
    result = hdxr.test_sets(small_study(sizes=(4, 4)), ["chen_qin", "guo_cov"])
    assert result.calibration.values.tolist() == ["rotation", "auto"]
    assert "rotation" in result.procedure.values[0]
    assert any("chen_qin come from rotation. Rotation assumes roughly normal" in note for note in result.notes)
    with pytest.raises(hdxr.InputError, match="guo_cov cannot be calibrated by rotation"):
        hdxr.test_sets(small_study(), "guo_cov", calibration="rotation")


@pytest.mark.parametrize(("sizes", "cautioned"), [((3, 6), True), ((4, 4), False)])
def test_uneven_groups_get_a_caution_for_the_tests_that_pool(sizes, cautioned):
    result = hdxr.test_sets(small_study(sizes=sizes), ["chen_qin", "max_t"], resamples=99)
    assert any("p-values of max_t can be far too small" in note for note in result.notes) == cautioned


@pytest.mark.parametrize(
    ("adjust", "verdict"),
    [
        ("bonferroni", "No set can be significant at 0.05 after the adjustment for 12 sets"),
        ("bh", "unless 7 of the 12"),
    ],
)
def test_permutation_says_when_the_adjustment_is_out_of_reach(adjust, verdict):
    """Four against four cannot go below 2/70, and 7/12 of 0.05 is just above that."""
    with pytest.warns(hdxr.HdxrWarning, match=verdict):
        hdxr.test_sets(small_study(sizes=(4, 4)), calibration="permutation", adjust=adjust)


def test_the_prior_of_variances_is_found_again():
    rng = np.random.default_rng(0)
    levels = rng.uniform(0, 10, 100_000)
    trend = np.exp(-levels / 4)
    variances = trend * 6 / rng.chisquare(6, len(levels)) * rng.chisquare(4, len(levels)) / 4
    prior = fit_prior(variances, 4, levels)
    assert prior.df == pytest.approx(6, rel=0.05)
    np.testing.assert_allclose(prior.variances, trend, rtol=0.05)
