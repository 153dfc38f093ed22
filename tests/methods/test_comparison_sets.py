"""The comparison tests inside hdxr: through the engine, in other units, and on input that they cannot take."""

import numpy as np
import pytest

import hdxr
from hdxr.inference.nulls import per_set

ANY_UNITS = ["hotelling", "srivastava_kubokawa", "cai_liu_xia", "cai_liu_xia_cov"]
ANY_UNITS += ["higher_criticism", "t_bonferroni", "t_fdr", "zhong_chen_xu"]
COMMON_UNIT = ["bai_saranadasa", "hu_bai", "li_chen", "zhang_bai", "zheng_lin", "dcov", "hhg"]
NAMES = ANY_UNITS + COMMON_UNIT

VALUES = np.random.default_rng(0).normal(size=(34, 40)) + 0.3 * (np.arange(34) < 14)[:, None]
X, Y = VALUES[:14, :12], VALUES[14:, :12]
SETS = {"narrow": range(12), "overlapping": range(5, 30, 2), "wide": range(40)}

calibrations = pytest.mark.parametrize("calibration", ["published", "auto"])


def dataset(values):
    sets = {name: [f"f{j}" for j in members] for name, members in SETS.items()}
    features = [f"f{j}" for j in range(40)]
    return hdxr.from_arrays(values, group=["a"] * 14 + ["b"] * 20, features=features, gene_sets=sets)


@calibrations
def test_sets_equal_single_tests(calibration):
    values = VALUES.copy()
    values[:, 7] = 1  # a constant feature is left out of its sets
    options = {"calibration": calibration, "resamples": 299}
    result = hdxr.test_sets(dataset(values).chunk(feature=9), NAMES, **options).compute()
    for method in NAMES:
        for name, members in SETS.items():
            row = result.sel({"method": method, "set": name})
            if (method, name) == ("hotelling", "wide"):
                assert row.status == "too large: hotelling takes at most 32 features here"
                continue
            single = hdxr.stats.run(method, *np.split(values[:, members], [14]), **options)
            assert (row.status, single.status) == ("ok", "ok")
            assert (row.statistic.item(), row.pvalue.item()) == pytest.approx(tuple(single), rel=1e-9), method


@pytest.mark.parametrize("method", ["dcov", "hhg"])
def test_distances_in_strips(method, monkeypatch):
    whole = hdxr.stats.run(method, X, Y, resamples=299)
    monkeypatch.setattr(per_set, "_MOST_STRIP_VALUES", 200)
    assert tuple(hdxr.stats.run(method, X, Y, resamples=299)) == pytest.approx(tuple(whole))


@calibrations
@pytest.mark.parametrize(
    ("method", "options"),
    [*((name, {}) for name in NAMES), *(("cai_liu_xia", {"precision": p}) for p in ("thresholded", "clime"))],
)
def test_units_and_origin_do_not_matter(method, options, calibration):
    unit = np.logspace(-8, 8, 12) if method in ANY_UNITS else 1e-8
    options = {"calibration": calibration, "resamples": 299, **options}
    moved = hdxr.stats.run(method, (X + 1000) * unit, (Y + 1000) * unit, **options)
    plain = hdxr.stats.run(method, X, Y, **options)
    assert moved.pvalue == pytest.approx(plain.pvalue, rel=1e-6)
    assert moved.statistic == pytest.approx(plain.statistic * (unit**0.5 if method == "dcov" else 1), rel=1e-6, abs=0)


@calibrations
@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("case", ["one feature", "perfect split", "only a split", "repeated feature", "pairs"])
@pytest.mark.filterwarnings("ignore::hdxr.errors.HdxrWarning")
def test_awkward_data_give_a_pvalue_or_a_reason(method, calibration, case):
    x, y = {
        "one feature": (X[:, :1], Y[:, :1]),
        "perfect split": (np.c_[X, np.zeros(14)], np.c_[Y, np.ones(20)]),
        "only a split": (np.zeros((14, 5)), np.ones((20, 5))),
        "repeated feature": (np.c_[X, X[:, 0]], np.c_[Y, Y[:, 0]]),
        "pairs": (X, Y[:14]),
    }[case]
    result = hdxr.stats.run(method, x, y, calibration=calibration, resamples=99, refine=False, paired=case == "pairs")
    assert 0 < result.pvalue <= 1 or result.status != "ok"


@pytest.mark.parametrize(
    ("method", "shape", "options", "message"),
    [
        ("hotelling", (5, 9), {}, "at most 8 features"),
        ("cai_liu_xia_cov", (9, 501), {}, "at most 500 features"),
        ("cai_liu_xia", (9, 501), {"precision": "clime"}, "at most 500 features"),
        ("cai_liu_xia", (9, 5), {"precision": "lasso"}, "Choose from: identity"),
        ("cai_liu_xia", (9, 5), {"precision": "thresholded", "pooling": "never"}, "equal covariances only"),
        ("cai_liu_xia", (9, 5), {"penalty": 0.2}, "Add precision='clime'"),
        ("cai_liu_xia", (9, 5), {"precision": "clime", "penalty": 1}, "between 0 and 1"),
        ("srivastava_kubokawa", (9, 5), {"tails": "both"}, "Add calibration='published'"),
        ("hhg", (2501, 1), {}, "at most 5,000 samples"),
    ],
)
@pytest.mark.filterwarnings("ignore:These samples can be arranged")
def test_refusals_name_the_remedy(method, shape, options, message):
    with pytest.raises(hdxr.InputError, match=message):
        hdxr.stats.run(method, *np.random.default_rng(0).normal(size=(2, *shape)), **options)
