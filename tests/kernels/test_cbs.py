from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hdxr.errors import InputError
from hdxr.kernels.cbs.arcs import best_arc, partial_sums
from hdxr.kernels.cbs.permutations import arc_is_significant, step_is_significant
from hdxr.kernels.cbs.segmentation import merge_short, segment
from hdxr.kernels.cbs.smoothing import smooth_outliers
from hdxr.kernels.cbs.tails import chernoff_bound, long_arc_tail

seeds = st.integers(0, 2**32)


def naive_scores(values, weights, min_width):
    """The between sum of squares of every arc that leaves no short piece, from the two weighted means."""
    n, scores = len(values), {}
    for i, j in combinations(range(n + 1), 2):
        if (i, j) == (0, n) or any(0 < piece < min_width for piece in (i, j - i, n - j)):
            continue
        inside = (np.arange(n) >= i) & (np.arange(n) < j)
        a, b = weights[inside], weights[~inside]
        difference = a @ values[inside] / a.sum() - b @ values[~inside] / b.sum()
        scores[i, j] = difference**2 / (1 / a.sum() + 1 / b.sum())
    return scores


def fast_arc(values, weights, min_width):
    sums, mass = np.empty((2, len(values) + 1))
    squares = partial_sums(values, weights, sums, mass)
    return *best_arc(sums, mass, min_width), squares


@given(seeds, st.integers(8, 130), st.integers(1, 4), st.booleans(), st.sampled_from(["noise", "walk", "ties"]))
def test_best_arc_is_the_best_of_all_pairs(seed, n, min_width, weighted, kind):
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(3, n)
    values = {"noise": noise, "walk": noise.cumsum(), "ties": np.sign(noise)}[kind]
    weights = rng.lognormal(size=n) if weighted else np.ones(n)
    scores = naive_scores(values, weights, min_width)
    score, start, end, _ = fast_arc(values, weights, min_width)
    assert score == pytest.approx(max(scores.values()))
    assert score == pytest.approx(scores[start, end])


def test_score_is_a_function_of_the_t_statistic():
    values = np.random.default_rng(0).normal(size=60)
    score, start, end, squares = fast_arc(values, np.ones(60), 2)
    t = stats.ttest_ind(values[start:end], np.delete(values, slice(start, end))).statistic
    assert score / (squares - score) * 58 == pytest.approx(t**2)


@pytest.mark.parametrize("weights", [np.ones(6), np.array([1, 3, 0.5, 2, 1, 4])])
def test_arc_test_agrees_with_all_permutations(weights):
    residuals = np.array([-1.3, -0.9, -0.6, 0.4, 1.1, 1.3])
    shares = []
    for order in permutations(residuals):
        values = np.array(order) / np.sqrt(weights)
        squares = weights @ (values - np.average(values, weights=weights)) ** 2
        shares.append(max(naive_scores(values, weights, 2).values()) / squares)
    share = np.quantile(shares, 0.8, method="lower")
    exact = np.mean(np.array(shares) >= share - 1e-12)
    rng = np.random.default_rng(0)
    assert arc_is_significant(share, residuals, weights, 2, 3, exact * 1.2, 10_000, rng)
    assert not arc_is_significant(share, residuals, weights, 2, 3, exact / 1.2, 10_000, rng)


def test_step_test_agrees_with_scipy():
    values = np.random.default_rng(0).normal(size=12) + np.repeat([1.0, 0.0], [4, 8])
    exact = stats.permutation_test(
        (values[:4], values[4:]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    ).pvalue
    share = stats.pearsonr(values, np.arange(12) < 4).statistic ** 2
    arguments, rng = (share, values - values.mean(), np.ones(12), 4), np.random.default_rng(0)
    assert step_is_significant(*arguments, exact * 1.3, 100_000, rng)
    assert not step_is_significant(*arguments, exact / 1.3, 100_000, rng)


def test_long_arc_tail_matches_simulated_noise():
    n, shortest, runs = 300, 26, 4000
    noise = np.random.default_rng(0).normal(size=(runs, n))
    noise -= noise.mean(axis=1, keepdims=True)
    sums = np.tile(noise, 2).cumsum(axis=1)
    scores = [
        ((sums[:, k : k + n] - sums[:, :n]) ** 2).max(axis=1) / (k * (1 - k / n)) for k in range(shortest, n // 2 + 1)
    ]
    shares = np.max(scores, axis=0) / (noise**2).sum(axis=1)
    assert long_arc_tail(np.quantile(shares, 0.97), n, shortest) == pytest.approx(0.03, rel=0.3)


def test_chernoff_bound_covers_an_outlier():
    residuals = np.r_[np.random.default_rng(0).normal(size=999), 30]
    residuals -= residuals.mean()
    # One probe in a thousand is the outlier, and then explains its own share: far more often than Gaussian noise would.
    assert chernoff_bound(residuals[-1] ** 2 / (residuals @ residuals), residuals) >= 1 / 1000


@pytest.mark.parametrize("n", [20, 120, 400])
@pytest.mark.parametrize("weighted", [False, True])
def test_noise_is_split_at_about_alpha(n, weighted):
    rng, runs, alpha = np.random.default_rng(0), 600, 0.05
    weights = rng.gamma(3, size=(runs, n)) if weighted else np.ones((runs, n))
    splits = sum(len(segment(rng.normal(size=n) / np.sqrt(w), w, alpha=alpha, permutations=400)) > 0 for w in weights)
    assert stats.binomtest(splits, runs, alpha).pvalue > 0.001


def test_finds_steps_in_noise():
    sizes = [700, 12, 300, 2000, 90]
    values = np.repeat([0, 2, 0, -1, 1], sizes) + np.random.default_rng(0).normal(scale=0.1, size=sum(sizes))
    assert segment(values).tolist() == np.cumsum(sizes)[:-1].tolist()


def test_weights_reveal_a_step_that_noisy_probes_hide():
    sd = np.tile([0.05, 20], 100)
    values = np.repeat([0, 1], 100) + sd * np.random.default_rng(0).normal(size=200)
    assert segment(values).tolist() == []
    assert segment(values, sd**-2).tolist() in ([99], [100])  # Probe 99 is too noisy to place.


def test_finds_exactly_the_steps_of_a_profile_without_noise():
    rng = np.random.default_rng(0)
    sizes = rng.integers(15, 60, size=1000)
    values = np.repeat(rng.normal(size=1000).cumsum(), sizes)
    rounding_error = 1 + 1e-15 * np.sin(np.arange(len(values)) / 5)
    assert segment(values * rounding_error).tolist() == np.cumsum(sizes)[:-1].tolist()


@pytest.mark.parametrize("values", [[], [1], [1, 2], [1, 2, 9], [0.1] * 500, np.eye(500)[77], [0, 1] * 300])
def test_nothing_to_split(values):
    for weights in (None, np.linspace(1, 2, len(values))):
        found = segment(values, weights)
        assert found.dtype == np.int64
        assert found.shape == (0,)


@given(seeds, st.sampled_from([1e-200, 3.7, 1e200]), st.sampled_from([0.0, 0.5]))
def test_units_do_not_matter(seed, scale, noise_sd):
    rng = np.random.default_rng(seed)
    weights = rng.gamma(3, size=240)
    values = np.repeat(rng.integers(3, size=12), 20) + noise_sd * rng.normal(size=240) / np.sqrt(weights)
    expected = segment(values, weights, permutations=500)
    assert segment((values + 1000) * scale, weights * scale, permutations=500).tolist() == expected.tolist()


@given(seeds, st.integers(1, 40))
def test_no_segment_is_narrower_than_min_width(seed, min_width):
    values = np.random.default_rng(seed).standard_t(2, size=300).cumsum()
    assert np.diff([0, *segment(values, min_width=min_width, permutations=200), 300]).min() >= min_width


def test_extreme_weights_leave_other_steps_visible():
    weights = np.ones(200)
    weights[[3, 150]] = 1e30, 1e-30
    assert segment(np.repeat([0, 1], 100), weights).tolist() == [100]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [1, np.nan]}, "finite value"),
        ({"values": np.eye(2)}, "finite value"),
        ({"weights": [1, 0]}, "positive, finite weight"),
        ({"weights": [1]}, "each of the 2 probes"),
        ({"alpha": 1}, "between 0 and 1"),
        ({"min_width": 0}, "at least 1"),
        ({"permutations": 50}, "at least 100"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        segment(**{"values": [1, 2], **arguments})


@pytest.mark.parametrize(
    ("sizes", "means", "merged"),
    [
        ([73, 44, 14, 26, 39, 26, 21, 27, 100], range(9), [73, 197, 100]),  # Gregory et al.'s seven short segments
        ([60, 10, 60], [0, 1, 5], [70, 60]),
        ([60, 10, 60], [0, 4, 5], [60, 70]),
        ([60, 10, 30, 60], [0, 0, 4, 5], [60, 100]),
        ([10, 60, 60, 10], [0, 1, 2, 3], [70, 70]),
        ([10, 60, 10], [0, 1, 2], [80]),
        ([10, 10], [0, 1], [20]),
        ([0], [0], [0]),
    ],
)
def test_merge_short(sizes, means, merged):
    found = merge_short(np.cumsum(sizes)[:-1], np.repeat(means, sizes), 50)
    assert np.diff([0, *found, sum(sizes)]).tolist() == merged


def test_smoothing_moves_lone_outliers_to_two_sd_from_the_median():
    sd = np.array([1.0, 0.01])
    x = np.random.default_rng(0).normal(size=(2, 20_000))
    x[:, 5000:] += 50
    x[:, [0, 300, 19_999]] += [20, -20, 20]
    x[:, [700, 701]] = 20
    x *= sd[:, None]
    smoothed = smooth_outliers(x)
    assert [np.flatnonzero(row).tolist() for row in smoothed != x] == [[0, 300, 19_999]] * 2
    assert smoothed[:, 0] - np.median(x[:, :11], axis=1) == pytest.approx(2 * sd, rel=0.02)
    assert smoothed[:, 300] - np.median(x[:, 290:311], axis=1) == pytest.approx(-2 * sd, rel=0.02)


def test_smoothing_passes_over_missing_values():
    x = np.random.default_rng(0).standard_t(1, size=(1, 400)).astype(np.float32)
    gappy = np.insert(x, np.arange(0, 400, 3), np.nan, axis=1)
    smoothed = smooth_outliers(gappy)
    assert smoothed.dtype == np.float32
    assert (smooth_outliers(x) != x).any()
    np.testing.assert_array_equal(smoothed, np.insert(smooth_outliers(x), np.arange(0, 400, 3), np.nan, axis=1))


@pytest.mark.parametrize("x", [np.empty((2, 0)), [[1]], [[1, 90]], [[np.nan] * 9], np.eye(200)[[50]]])
def test_smoothing_leaves_profiles_without_a_noise_level(x):
    np.testing.assert_array_equal(smooth_outliers(x), x)
