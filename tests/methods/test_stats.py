import dataclasses

import numpy as np
import pytest

import hdxr
from hdxr.methods.registry import METHODS
from tests.studies import skewed_groups

X, Y = skewed_groups((10, 12), 6)


def test_every_method_has_a_function_and_a_frozen_result():
    assert set(METHODS) - set(hdxr.stats.__all__) == {"enrichment", "enrichment_mixed"}  # those need a whole study
    with pytest.raises(dataclasses.FrozenInstanceError):
        hdxr.stats.chen_qin(X, Y).pvalue = 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hdxr.stats.run("chen_quin", X, Y), "Did you mean 'chen_qin'"),
        (lambda: hdxr.stats.chen_qin(X, Y[:, :3]), "same features"),
        (lambda: hdxr.stats.chen_qin(X[0], Y[0]), "samples in rows"),
        (lambda: hdxr.stats.chen_qin([["a"]], Y), "array of numbers"),
        (lambda: hdxr.stats.chen_qin(X[:3], Y, calibration="published"), "needs 4 samples"),
        (lambda: hdxr.stats.chen_qin(X, Y, paired=True), "same subjects"),
        (lambda: hdxr.stats.chen_qin(X, Y, lag=3), "belongs to gct"),
        (lambda: hdxr.stats.chen_qin(X, Y, variance="pooled"), "Choose from"),
        (lambda: hdxr.stats.chen_qin(X, Y, resamples=0), "whole number"),
        (lambda: hdxr.stats.chen_qin(X, Y, seed=-1), "whole number"),
        (lambda: hdxr.stats.chen_qin(X, mu=[1, 2]), "one for each"),
        (lambda: hdxr.stats.chen_qin(X * np.inf, Y), "infinite"),
        (lambda: hdxr.stats.chen_qin(X * np.nan, Y, missing="error"), "missing values"),
        (lambda: hdxr.stats.run("chen_qin", X, Y, Y), "guo_mean"),
        (lambda: hdxr.stats.guo_cov(X), "no one-sample form"),
        (lambda: hdxr.stats.max_t(X, Y, covariance=np.eye(6)), "calibration='published'"),
        (lambda: hdxr.stats.max_t(X, Y, covariance=np.eye(5), calibration="published"), "6 x 6"),
        (lambda: hdxr.stats.max_t(X, Y, covariance=1 - np.eye(6), calibration="published"), "negative eigenvalue"),
        (lambda: hdxr.stats.max_t(X, Y, covariance="banded", calibration="published"), "bandwidth"),
    ],
)
def test_bad_input_names_the_remedy(call, message):
    with pytest.raises(hdxr.InputError, match=message):
        call()


@pytest.mark.parametrize("method", ["chen_qin", "max_diff", "max_t", "gct", "guo_cov", "omnibus"])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_extreme_units_change_no_pvalue(method, unit):
    x, y = skewed_groups((16, 20), 6)
    plain, scaled = (hdxr.stats.run(method, x * c, y * c, resamples=499, refine=False) for c in (1, unit))
    assert tuple(scaled) == pytest.approx((plain.statistic * (unit if method == "max_diff" else 1), plain.pvalue))
