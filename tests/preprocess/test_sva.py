import numpy as np
import pytest
from scipy import stats
from scipy.linalg import subspace_angles

from hdxr.errors import InputError
from hdxr.labelled.build import from_arrays
from hdxr.preprocess import filter_features, select_samples, surrogate_variables
from hdxr.preprocess.local_fdr import local_fdr

GROUP = np.repeat([0, 1], 15)
BATCH = np.repeat([0, 1, 0, 1], [11, 4, 4, 11])  # Its correlation with the group is 0.47.
DRIFT = np.sin(np.arange(30))


def study():
    """The batch, the drift and the group each act on their own random fifth or so of the features."""
    rng = np.random.default_rng(0)
    effects = rng.normal(scale=2, size=(3, 800)) * (rng.random((3, 800)) < 0.2)
    x = 8 + rng.normal(size=(30, 800)) + np.column_stack([BATCH, DRIFT, GROUP]) @ effects
    return from_arrays(x, group=GROUP, annotations={"drift": DRIFT})


def surrogates(ds):
    return np.column_stack([ds[name] for name in ds.attrs["surrogate_variables"]])


def least_correlation(found, *truth):
    truth = np.column_stack(truth)
    return np.cos(subspace_angles(found, truth - truth.mean(axis=0))).min()


def test_finds_hidden_factors_even_where_they_go_with_the_group():
    ds = surrogate_variables(study())
    assert ds.attrs["surrogate_variables"] == ["sv1", "sv2"]
    # Components of the residuals could reach sqrt(1 - 0.47^2) = 0.88 at best.
    assert least_correlation(surrogates(ds), BATCH, DRIFT) > 0.97


def test_layout_changes_nothing(apply):
    result = apply(surrogate_variables, study())
    np.testing.assert_allclose(surrogates(result), surrogates(surrogate_variables(study())), atol=1e-8)
    np.testing.assert_array_equal(result.X, study().X)


def test_a_known_covariate_is_not_found_again():
    found = surrogates(surrogate_variables(study(), covariates="drift"))
    assert found.shape[1] == 1
    assert found[:, 0] @ DRIFT == pytest.approx(0, abs=1e-10)
    assert least_correlation(found, BATCH) > 0.95


def test_noise_gives_a_variable_at_about_the_level():
    rng, runs = np.random.default_rng(0), 150
    noise = [from_arrays(rng.normal(size=(12, 60)), group=np.tile([0, 1], 6)) for _ in range(runs)]
    found = sum(bool(surrogate_variables(ds).attrs["surrogate_variables"]) for ds in noise)
    assert stats.binomtest(found, runs, 3 / 21).pvalue > 0.001  # At most 2 of 20 permutations rank higher.


def test_gaps_are_filled_without_the_labels_and_empty_features_ignored():
    x = study().X.values
    x[np.random.default_rng(1).random(x.shape) < 0.05] = np.nan
    filled = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    padded = np.column_stack([x, np.full((30, 300), 0.1), np.full(30, np.nan)])
    expected, found = (surrogates(surrogate_variables(from_arrays(a, group=GROUP), n=2)) for a in (filled, padded))
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_other_samples_are_dropped_with_a_note():
    ds = study().assign_coords(group=("sample", ["", "other", *GROUP[2:].astype(str)]))
    assert surrogate_variables(ds, n=1).sizes["sample"] == 29
    chosen = surrogate_variables(ds, levels=[0, 1], n=1)
    assert chosen.attrs["notes"][0].startswith("Left out 2 samples")
    np.testing.assert_array_equal(chosen.sv1, surrogate_variables(study().isel(sample=slice(2, None)), n=1).sv1)


def test_a_second_call_replaces_the_variables():
    ds = surrogate_variables(surrogate_variables(study(), n=3), n=1)
    assert [name for name in ds.coords if name.startswith("sv")] == ds.attrs["surrogate_variables"] == ["sv1"]
    assert surrogate_variables(ds, n=0).attrs["surrogate_variables"] == []


@pytest.mark.parametrize("shape", [(2, 5), (4, 1), (4, 3), (6, 50)])
def test_constant_data_have_no_variables(shape):
    ds = from_arrays(np.full(shape, 0.1), group=np.arange(shape[0]) % 2)
    assert surrogate_variables(ds).attrs["surrogate_variables"] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 28}, "at most 27"),
        ({"n": 1.5}, "whole number"),
        ({"levels": [0]}, "two or more groups"),
        ({"levels": [0, 2]}, "No sample has group '2'"),
        ({"covariates": ["group"]}, "cannot be told apart"),
        ({"n": 3}, "already has 'sv3'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        surrogate_variables(study().assign_coords(sv3=("sample", DRIFT)), **options)


def test_local_fdr_recovers_a_known_mixture():
    z = np.random.default_rng(0).normal(size=100_000) - np.repeat([0, 3], [80_000, 20_000])
    null, changed = 0.8 * stats.norm.pdf(z), 0.2 * stats.norm.pdf(z + 3)
    assert np.abs(local_fdr(stats.norm.cdf(z)) - null / (null + changed)).mean() < 0.02


def test_leukemia_has_as_many_variables_as_r_sva_estimates(leukemia):
    ds = filter_features(select_samples(leukemia, lineage="B", subtype=["BCR/ABL", "NEG"]))
    assert len(surrogate_variables(ds, group="subtype").attrs["surrogate_variables"]) == 14  # num.sv(method = "be")
