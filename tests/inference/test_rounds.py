"""A set stops drawing once its own count settles its p-value."""

import numpy as np
import pytest

import hdxr
from hdxr.inference.designs.design import Design
from hdxr.inference.steps.tally import Schedule
from hdxr.methods.configure import configure
from tests.studies import PAPER_METHODS, small_study

ENDS = [256, 512, 1024, 2048, 2999]


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_the_pvalue_is_the_plain_one_at_the_first_end_with_64_exceedances(method):
    ds = small_study(n_sets=20)
    plain = np.array([hdxr.test_sets(ds, method, resamples=end, refine=False).pvalue.values[0] for end in ENDS])
    enough = np.rint(plain * (1 + np.c_[ENDS]) - 1) >= 64
    stop = np.where(enough.any(axis=0), enough.argmax(axis=0), len(ENDS) - 1)
    assert len(set(stop)) > 1
    result = hdxr.test_sets(ds, method, resamples=ENDS[-1]).isel(method=0)
    counted = (plain[-1] * 3000 > 4.5) | (stop < len(ENDS) - 1)  # the others have their far tail refined
    counted &= plain[ENDS.index(1024)] > 1 / 1025
    expected = plain[stop, np.arange(20)]
    np.testing.assert_allclose(result.pvalue[counted], expected[counted], rtol=1e-12)
    errors = np.sqrt(expected * (1 - expected) / np.take(ENDS, stop))
    np.testing.assert_allclose(result.pvalue_error[counted], errors[counted], rtol=1e-12)


def test_a_published_pvalue_and_a_critical_value_use_every_draw():
    ds = small_study()
    options = {"methods": "max_diff", "calibration": "published", "critical_values": True, "resamples": 2999}
    assert hdxr.test_sets(ds, **options).equals(hdxr.test_sets(ds, refine=False, **options))
    options = {"methods": "max_t", "levels": ["a"], "resamples": 2999}
    stopped, whole = (hdxr.test_sets(ds, critical_values=True, refine=refine, **options) for refine in (True, False))
    assert stopped.critical_value.notnull().all()
    assert stopped.critical_value.equals(whole.critical_value)
    assert stopped.pvalue.equals(hdxr.test_sets(ds, **options).pvalue)


def stopped_pvalues(truth):
    """Take sets whose draws exceed with the given chances through the rounds."""
    settings = {"resamples": 9999, "seed": 0, "refine": True, "alpha": 0.05, "critical_values": False}
    (test,) = configure("max_t", {}, calibration="auto", **settings)
    schedule, rng = Schedule.of(test, Design((30, 30))), np.random.default_rng(0)
    counts = rng.binomial([schedule.draws.size(blocks) for blocks in schedule.rounds], truth[:, None])
    tally = schedule.start(np.ones(len(truth), dtype=int)).after(counts, len(schedule.draws.blocks))
    return np.where(tally.exceedances == 0, truth, (1 + tally.exceedances) / (1 + tally.drawn))  # estimated again


@pytest.mark.parametrize("truth", [0.005, 0.0062, 0.0075, 0.015, 0.03, 0.05, 0.1])
def test_the_relative_error_is_at_most_fifteen_per_cent(truth):
    assert np.sqrt(np.mean((stopped_pvalues(np.full(20_000, truth)) / truth - 1) ** 2)) <= 0.15


def test_stopping_keeps_the_level():
    pvalues = stopped_pvalues((np.arange(400_000) + 0.5) / 400_000)
    for level in (0.005, 0.0245, 0.05, 0.0975, 0.2, 0.5):
        assert np.mean(pvalues <= level) <= level + 3 * np.sqrt(level / len(pvalues))


def test_an_absurd_number_of_draws_is_refused():
    with pytest.raises(hdxr.InputError, match="the limit is 100,000,000"):
        hdxr.test_sets(small_study(), resamples=10**12)
