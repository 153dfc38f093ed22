from itertools import combinations

import numpy as np
import pytest
from scipy.stats import beta

from hdxr.inference.designs.design import Design
from hdxr.inference.loci.changes import Changes, Thresholds
from hdxr.inference.loci.scan import Maxima, Scan
from hdxr.inference.loci.windows import n_shapes, strips
from hdxr.kernels.scores.resamples import Draws


def naive_windows(rows):
    """Each window's values in the samples, by width and by whether its flanks are subtracted."""
    p, found = len(rows), {}
    for block in (2**level for level in range(12) if 2**level < p or not level):
        for length in (2, 3) if block > 1 else (1, 2, 3):
            for first in range(0, p - (length - 1) * block, block):
                last = first + length * block
                inside = rows[first:last].mean(axis=0)
                found.setdefault((length * block, False), []).append(inside)
                flanks = np.r_[rows[max(0, first - 4 * block) : first], rows[last : last + 4 * block]]
                if len(flanks):
                    found.setdefault((length * block, True), []).append(inside - flanks.mean(axis=0))
    return {shape: np.array(own) / np.linalg.norm(own, axis=1, keepdims=True) for shape, own in found.items()}


def walk(rows, width):
    return strips(lambda lo, hi: (rows[lo:hi], np.ones(hi - lo, bool)), len(rows), width)


@pytest.mark.parametrize("sizes", [(3, 5), (2, 2, 3)])
@pytest.mark.parametrize(("p", "width"), [(1, 128), (17, 128), (301, 64)])
def test_the_maxima_are_those_of_every_window_under_every_labelling(sizes, p, width):
    design, n, rng = Design(sizes), sum(sizes), np.random.default_rng(p)
    rows = rng.standard_normal((p, n)) * np.linspace(1, 2, n)
    rows -= rows.mean(axis=1, keepdims=True)
    scan = Scan(design, Draws(design.arrangements, 9999, 0), n_shapes(p))
    scan = scan.with_noise(scan.measure_noise(walk(rows, width)))
    found = scan.maxima(walk(rows, width), [None, *scan.draws.blocks])

    def frame(labels):
        indicators = np.eye(len(sizes))[labels][:, 1:]
        return np.linalg.qr(indicators - indicators.mean(axis=0))[0]

    def largest(labels):
        x, best = frame(labels), 0
        for own in windows.values():
            k = len(sizes) - 1
            quiet = np.square(own @ frame(design.labels)).sum(axis=1) <= beta.isf(1e-4, k / 2, (n - 1 - k) / 2)
            spreads = np.square(own[quiet]).sum(axis=0) + 1 / n
            inverse = np.linalg.inv(x.T * (spreads / spreads.mean()) @ x)
            best = max(best, (n - 1) * np.einsum("wj,jl,wl->w", own @ x, inverse, own @ x).max())
        return best

    windows = naive_windows(rows)
    assert found[0] == pytest.approx(largest(design.labels))
    if len(sizes) == 2:
        expected = [largest(np.isin(range(n), own).astype(int)) for own in combinations(range(n), 5)]
        np.testing.assert_allclose(np.sort(found), np.sort(expected), rtol=1e-8)


def test_the_threshold_agrees_with_the_pvalues():
    null = Maxima(np.arange(1.0, 100))
    assert null.pvalues(np.array([200, 99, 0])).tolist() == [0.01, 0.02, 1]
    assert null.pvalues(null.threshold(0.05) + np.array([-1e-3, 1e-3])).tolist() == [0.06, 0.05]
    assert null.threshold(0.005) == np.inf


def test_shares_leave_out_samples_without_a_value():
    changes = Thresholds(0.2, -0.2).changes(np.array([[0.5, np.nan, 0.1, -0.3, -0.3, 0.3]]), Design((3, 3)))
    np.testing.assert_allclose(changes[:3], [[[0.3, -0.1]], [[1 / 2, 1 / 3]], [[0, 2 / 3]]])


@pytest.mark.parametrize(
    ("gains", "losses", "words"),
    [
        ([0.1, 0.1], [0.1, 0.6], "lost more often in b"),
        ([0.7, 0.1], [0.0, 0.1], "gained more often in a"),
        ([0.4, 0.1], [0.0, 0.4], "lost more often in b, gained more often in a"),
        ([0.0, 0.0], [0.0, 0.0], "higher in a"),
    ],
)
def test_the_words_tell_a_gain_in_one_group_from_a_loss_in_the_other(gains, losses, words):
    assert Changes(*np.array([[[0.1, 0]], [gains], [losses], [[0, 0]], [[0, 0]]])).words(["a", "b"]).tolist() == [words]
