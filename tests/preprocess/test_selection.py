import numpy as np
import pytest
from scipy import stats

from hdxr.errors import HdxrWarning, InputError
from hdxr.labelled.build import from_arrays
from hdxr.labelled.membership import membership
from hdxr.preprocess import filter_features, select_samples


@pytest.fixture
def ds():
    annotations = {"day of visit": [1, 2, 1, np.nan, 1], "treated": [True, False, True, True, False]}
    return from_arrays(np.eye(5), samples=list("pqrst"), group=["a", "b", "c", "a", None], annotations=annotations)


@pytest.mark.parametrize(
    ("conditions", "keywords", "kept"),
    [
        (None, {"group": "a"}, "ps"),
        ({"group": {"c", "a"}}, {"treated": True}, "prs"),
        ({"day of visit": "1"}, {"group": np.array(["a", "b"])}, "p"),
        ({"day of visit": [2, None]}, {}, "qs"),
        ({"group": ["a", "b"]}, {"group": ["b", "c"]}, "q"),
        (None, {"sample": ("t", "p"), "treated": "False"}, "t"),
    ],
)
def test_select_samples(apply, ds, conditions, keywords, kept):
    assert "".join(apply(select_samples, ds, conditions, **keywords).sample.values) == kept


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"group": ["a", "A"]}, "No sample has group 'A'. Choose from: 'a', 'b', 'c'"),
        ({"group": []}, "empty"),
        ({"grp": "a"}, "no annotation 'grp'"),
        ({"group": "b", "treated": True}, "no sample whose group is 'b' and treated is 'True'"),
    ],
)
def test_select_samples_refuses(ds, conditions, message):
    with pytest.raises(InputError, match=message):
        select_samples(ds, conditions)


def test_filter_follows_its_definition_on_the_observed_values(apply):
    rng = np.random.default_rng(0)
    x = rng.normal(rng.uniform(5, 8, 300), rng.uniform(0.1, 1, 300), size=(16, 300))
    x[rng.random(x.shape) < 0.1] = np.nan
    expected = [
        j
        for j, values in enumerate(x.T)
        if np.mean(2 ** values[~np.isnan(values)] > 100) >= 0.25 and stats.iqr(values, nan_policy="omit") > 0.5
    ]
    x = np.column_stack([x, np.full(16, np.nan)])
    filtered = apply(filter_features, from_arrays(x, gene_sets={"even": range(0, 300, 2)}))
    assert filtered.feature.values.tolist() == expected
    assert membership(filtered).toarray()[0].tolist() == [j % 2 == 0 for j in expected]


def test_filter_gives_chen_and_qins_probes(leukemia, reference_data):
    patients = select_samples(leukemia, lineage="B", subtype=["BCR/ABL", "NEG"])
    assert patients.sizes["sample"] == 79
    expected = (reference_data / "leukemia" / "filtered_probes.txt").read_text().split()
    assert filter_features(patients).feature.values.tolist() == expected


def test_filter_explains_why_nothing_passes():
    log_ratios = from_arrays(np.random.default_rng(0).normal(size=(50, 10)))
    with pytest.raises(InputError, match=r"0 of 10 are above 100.*fraction=0"):
        filter_features(log_ratios)
    assert filter_features(log_ratios, fraction=0).sizes["feature"] == 10
    with pytest.raises(InputError, match="fraction from 0 to 1"):
        filter_features(log_ratios, fraction=25)


def test_filter_warns_of_unlogged_data():
    with pytest.warns(HdxrWarning, match="expects log2"):
        filter_features(from_arrays(2 ** np.random.default_rng(0).normal(8, 2, size=(10, 100))))
