"""Each warning comes with its violation, and only for the methods that it harms."""

import numpy as np
import pytest

import hdxr
from hdxr.inference.assumptions.checks import violations
from hdxr.inference.designs.design import Design
from hdxr.methods.configure import configure
from hdxr.methods.registry import METHODS
from tests.studies import PAPER_METHODS


def chosen(*methods, calibration="auto"):
    options = {"resamples": 99, "seed": 0, "refine": False, "alpha": 0.05, "critical_values": False}
    return configure(methods, {}, calibration=calibration, **options)


def normal(*sizes):
    rng = np.random.default_rng(0)
    return rng.normal(size=(300, sum(sizes))) * rng.uniform(0.5, 3, (300, 1)) + 8


def noisy(sizes, samples, factor=2):
    x = normal(*sizes) - 8
    x[:, samples] *= factor
    return x


@pytest.mark.parametrize(
    "design",
    [Design((20,)), Design((5, 30)), Design((5, 15, 15)), Design((12, 12), paired=True)],
    ids=["one", "two", "three", "pairs"],
)
def test_a_difference_in_means_is_no_danger(design):
    x = normal(*design.group_sizes)
    x[:100, : design.group_sizes[0]] += 5
    assert violations(x, design, chosen(*PAPER_METHODS)) == []


def test_a_noisy_small_group():
    x, design = noisy((6, 30), slice(6)), Design((6, 30))
    (warning,) = violations(x, design, chosen(*PAPER_METHODS), group_names=["cases", "controls"])
    assert warning.startswith("The 6 samples of group cases are ")
    assert float(warning.split()[7]) == pytest.approx(2, abs=0.3)
    assert "max_t, gct and omnibus can be too small. Use max_diff or chen_qin," in warning
    assert violations(x, design, chosen("chen_qin", "max_diff", "guo_mean", "guo_cov")) == []
    assert violations(x, design, chosen("max_t", calibration="published")) == []


@pytest.mark.parametrize(("sizes", "samples"), [((6, 30), slice(6, None)), ((40, 90), slice(40))])
def test_a_noisy_large_group_is_harmless(sizes, samples):
    assert violations(noisy(sizes, samples), Design(sizes), chosen("max_t")) == []


def test_a_noisy_group_of_three_also_harms_the_ratio():
    (warning,) = violations(noisy((15, 5, 15), slice(15, 20)), Design((15, 5, 15)), chosen("guo_mean"))
    assert "5 samples of group 2" in warning
    assert "guo_mean can be too small. Use chen_qin, which holds its level here, on two groups at a time." in warning


def test_among_three_groups_no_size_makes_noise_harmless():
    assert violations(noisy((60, 120, 120), slice(60)), Design((60, 120, 120)), chosen("omnibus"))


def test_spread_that_a_covariate_explains_is_harmless():
    dose = np.r_[np.linspace(-3, 3, 6), np.zeros(30)][:, None]
    x = normal(6, 30) + 3 * dose.T
    assert violations(x, Design((6, 30)), chosen("max_t"))
    assert violations(x, Design((6, 30), covariates=dose, continuous=True), chosen("max_t")) == []


def test_a_wild_sample_is_named_if_its_group_is_small():
    design, names = Design((5, 30)), [f"s{i}" for i in range(35)]
    warnings = violations(noisy((5, 30), 3, 4), design, chosen("max_t"), names)
    assert any(warning.startswith("Sample s3, one of only 5 in group 1,") for warning in warnings)
    assert violations(noisy((5, 30), 20, 4), design, chosen("max_t"), names) == []


def test_skewness_in_either_direction():
    rng = np.random.default_rng(0)
    x = (rng.exponential(size=(300, 20)) - 1) * rng.choice([-1, 1], (300, 1))
    assert "values of the 20 samples are skewed" in violations(x, Design((20,)), chosen("gct"))[0]
    assert violations(x, Design((20,)), chosen("chen_qin", "max_diff")) == []
    assert violations(rng.standard_t(3, (300, 20)), Design((20,)), chosen("gct")) == []


def test_skewness_of_pairs_is_that_of_their_differences():
    rng, design = np.random.default_rng(0), Design((20, 20), paired=True)
    x = rng.exponential(size=(300, 40))
    assert violations(x, design, chosen("max_t")) == []
    x[:, 20:] = rng.normal(1, 0.5, (300, 20))
    assert "differences within the 20 pairs are skewed" in violations(x, design, chosen("max_t"))[0]


def test_gaps_that_depend_on_the_group():
    x, design, gaps = normal(8, 30), Design((8, 30)), np.random.default_rng(1).random((300, 38)) < 0.25
    assert violations(np.where(gaps, np.nan, x), design, chosen("max_t", "guo_cov")) == []
    x[gaps & (design.labels == 1)] = np.nan
    (warning,) = violations(x, design, chosen("chen_qin", "max_t", "guo_cov"))
    assert warning.startswith(
        f"{gaps[:, 8:].mean():.0%} of the values of group 2 are missing, against 0% of the others"
    )
    assert "of chen_qin, max_t and guo_cov can" in warning and "Use" not in warning
    assert violations(x, design, chosen("max_t"), missing="drop") == []


@pytest.mark.parametrize("fill", ["least", "normal"])
def test_gaps_that_were_filled_from_below(fill):
    rng, design = np.random.default_rng(0), Design((4, 4))
    x = rng.normal(20, 2, (1000, 1)) + rng.normal(0, 0.4, (1000, 8))

    def filled(limits):
        gaps = x < limits
        lows = (
            x.min() if fill == "least" else np.nanmean(np.where(gaps, np.nan, x), axis=0) + rng.normal(-3, 0.5, x.shape)
        )
        return violations(np.where(gaps, lows, x), design, chosen("enrichment"), intensities=True)

    assert "filled with low values" in filled(np.repeat([19.5, 18.3], 4))[0]
    assert filled(19) == []


@pytest.mark.parametrize("scales", [(300, 10), (1, 10)], ids=["values", "samples"])
def test_heavy_tails_in_the_small_group_alone(scales):
    x, design = normal(10, 30) - 8, Design((10, 30))
    x[:, :10] /= np.sqrt(np.random.default_rng(1).chisquare(3, scales))
    (warning,) = violations(x, design, chosen("guo_cov"))
    assert "heavier tails" in warning
    assert violations(x, design, chosen("chen_qin", "li_chen")) == []
    assert violations(np.random.default_rng(1).standard_t(3, x.shape), design, chosen("guo_cov")) == []


@pytest.mark.parametrize("sizes", [(1,), (2,), (6,), (1, 5), (2, 2), (4, 4), (4, 9), (4, 4, 4)])
@pytest.mark.parametrize("missing", ["mean", "group_mean", "drop"])
def test_degenerate_data_raise_nothing(sizes, missing):
    x, tests = normal(*sizes), chosen(*PAPER_METHODS)
    for paired in {False, len(sizes) > 1 and len(set(sizes)) == 1}:
        design = Design(sizes, paired)
        for values in (x[:0], 0 * x, 0 * x + 0.1, np.nan * x, np.inf * x, 1e300 * x, 1e-300 * x, 0 * x + design.labels):
            assert violations(values, design, tests, missing=missing) == []
        for values in (x[:1], 1.0 * (x > 12), np.where(design.labels == 0, np.nan, x), x * design.labels):
            assert not any(
                "nan" in text or "inf" in text for text in violations(values, design, tests, missing=missing)
            )


def test_a_substitute_lacks_the_weakness():
    for method in METHODS.values():
        for violation, instead in method.auto.sensitive_to if method.auto else ():
            if instead and METHODS[instead].auto is not method.auto:
                assert violation not in dict(METHODS[instead].auto.sensitive_to)


def test_the_warning_reaches_the_caller_and_the_notes():
    x = np.random.default_rng(0).normal(size=(38, 300)) * np.repeat([3, 1], [8, 30])[:, None]
    with pytest.warns(hdxr.HdxrWarning, match="p-values of max_t can be too small"):
        hdxr.stats.max_t(x[:8], x[8:], resamples=9)
    ds = hdxr.from_arrays(x, group=np.repeat(["few", "many"], [8, 30]))
    for own in (ds, ds.chunk(feature=100)):
        with pytest.warns(hdxr.HdxrWarning, match="group few"):
            result = hdxr.test_sets(own, "max_t", resamples=9).compute()
        assert "Use max_diff" in result.notes[-1]
