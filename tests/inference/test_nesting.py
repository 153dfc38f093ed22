import numpy as np
import pytest

import hdxr
from hdxr.inference.batches import sets as module
from hdxr.inference.batches.sets import Sets


@pytest.fixture(autouse=True)
def nest_small_collections(monkeypatch):
    monkeypatch.setattr(module, "_LEAST_NESTED", 1)


def listed(members):
    return Sets.of_sizes(np.array(list(map(len, members))), np.concatenate(members))


@pytest.mark.parametrize("width", [1, 64, 200])
def test_nested_sums_are_the_plain_sums(width):
    rng = np.random.default_rng(0)
    members = [rng.choice(400, rng.integers(1, 40), replace=False) for _ in range(30)]
    for _ in range(100):  # unions of earlier sets, which overlap, and some exact copies
        parts = [members[part] for part in rng.integers(len(members), size=rng.integers(1, 4))]
        members.append(np.unique(np.concatenate([*parts, rng.integers(400, size=rng.integers(3))])))
    rng.shuffle(members)
    nested, values = listed(members).nested(), rng.normal(size=(400, width)).astype(np.float32)
    assert len(nested.nesting.surplus.indices) and len(nested.nesting.rest.indices) < len(nested.indices) / 2
    out = np.ones((2, len(members), width))
    nested.add_sums(values, np.array([2.0, -1.0]), out)
    sums = np.array([values[own].sum(axis=0, dtype=float) for own in members])
    np.testing.assert_allclose(out, [1 + 2 * sums, 1 - sums], atol=1e-11)


def test_unrelated_sets_are_left_as_they_are():
    rng = np.random.default_rng(0)
    assert listed([rng.choice(400, 30, replace=False) for _ in range(50)]).nested().nesting is None


def test_nesting_changes_no_pvalue(monkeypatch):
    def pvalues():
        options = {"group": "subtype", "resamples": 2500, "min_size": 100, "refine": False}
        return hdxr.test_sets(hdxr.datasets.leukemia(), ["chen_qin", "gct"], **options).pvalue

    nested = pvalues()
    monkeypatch.setattr(module, "_LEAST_NESTED", 10**9)
    np.testing.assert_array_equal(nested, pvalues())
