import numpy as np
import pytest

from hdxr.errors import InputError
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.build import from_arrays
from hdxr.labelled.covariates import covariate_matrix
from hdxr.preprocess import regress_out

GROUP = np.repeat([0, 1], 10)
BATCH = np.repeat([0, 1, 0, 1], [7, 3, 2, 8])
AGE = np.random.default_rng(0).uniform(20, 80, 20)


def study(x):
    annotations = {"batch": np.array(["old", "new"])[BATCH], "age": AGE, "seconds": AGE * 3e7, "site": ["one"] * 20}
    return from_arrays(x, group=GROUP, annotations=annotations)


def test_covariate_matrix():
    annotations = {"day": ["d10", "d2", "d1"], "smoker": [True, False, True], "dose": [3, 1, 2], "site": list("aaa")}
    ds = from_arrays(np.eye(3), annotations=annotations)
    assert covariate_matrix(SampleAnnotations.of(ds), annotations).tolist() == [
        [0, 1, 1, 3],
        [1, 0, 0, 1],
        [0, 0, 1, 2],
    ]
    assert covariate_matrix(SampleAnnotations.of(ds), []).shape == (3, 0)


@pytest.mark.parametrize("values", [[1, np.nan, 2], ["a", None, "b"]])
def test_a_missing_covariate_names_its_sample(values):
    with pytest.raises(InputError, match=r"'c' is missing for 1 of 3 samples \('q'\)"):
        covariate_matrix(
            SampleAnnotations.of(from_arrays(np.eye(3), samples=list("pqr"), annotations={"c": values})), "c"
        )


@pytest.mark.parametrize("group", [None, "group"])
def test_agrees_with_least_squares_on_each_features_observed_samples(apply, group):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(20, 250)) + (2 * BATCH + GROUP + 1e6)[:, None]
    x[:, :100][rng.random((20, 100)) < 0.1] = np.nan
    unwanted = np.column_stack([BATCH - BATCH.mean(), AGE - AGE.mean()])
    design = np.column_stack([unwanted, np.ones(20), *([GROUP] if group else [])])
    expected = [y - unwanted @ np.linalg.lstsq(design[y > 0], y[y > 0])[0][:2] for y in x.T]
    adjusted = apply(regress_out, study(x), ["batch", "age", "seconds", "site"], group=group)
    np.testing.assert_allclose(adjusted.X.T, expected, rtol=0, atol=1e-7)


def test_a_protected_group_keeps_its_whole_effect():
    adjusted = regress_out(study((3 * GROUP + 5 * BATCH)[:, None]), "batch", group="group").X.values[:, 0]
    np.testing.assert_allclose(adjusted, 3 * GROUP + 5 * BATCH.mean())


def test_features_with_nothing_to_fit_are_unchanged():
    x = np.column_stack([np.full(20, 0.1), np.full(20, np.nan), np.r_[4, np.full(19, np.nan)]])
    np.testing.assert_array_equal(regress_out(study(x), ["batch", "age"]).X, x)
    np.testing.assert_array_equal(regress_out(study(np.eye(20)), "site").X, np.eye(20))


def test_refuses_models_that_cannot_be_fitted():
    ds = study(np.eye(20))
    with pytest.raises(InputError, match="cannot be told apart"):
        regress_out(ds, ["age", "group"], group="group")
    with pytest.raises(InputError, match="leaves nothing of 20"):
        regress_out(ds.assign_coords(id=("sample", AGE.astype(str))), "id")
