"""Scores of sets, and sets whose members have weights."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hdxr
from tests.studies import scattered_study

SIGNS = np.resize([1.0, -1.0], 40)


def signed_study(seed=0, shift=1.5, shared=0.0, n=4):
    """The targets of TF move as their signs say. With `shared`, they also vary together in that way."""
    rng = np.random.default_rng(seed)
    x, names = rng.normal(size=(2 * n, 1200)), [f"g{j}" for j in range(1200)]
    x[:n, :40] += shift * SIGNS
    x += shared * np.repeat(rng.normal(size=(2 * n, 30)), 40, axis=1) * np.tile(SIGNS, 30)
    sets = {f"TF{s or ''}": dict(zip(names[40 * s : 40 * s + 40], SIGNS, strict=True)) for s in range(30)}
    return hdxr.from_arrays(x, group=np.repeat(["a", "b"], n), features=names, gene_sets=sets)


def naive_scores(x, weights, genes):
    z = ((x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0, ddof=1)).clip(-3, 3)
    z, shares = np.nan_to_num(z), 1 / np.bincount(genes)[genes]
    z -= np.average(z, axis=1, weights=shares)[:, None]
    return z @ (weights * shares).T / (np.abs(weights) @ shares)


@pytest.mark.parametrize("lazy", [False, True])
def test_scores_are_the_naive_formula(lazy):
    rng = np.random.default_rng(0)
    x, genes = rng.standard_t(3, size=(40, 900)), np.arange(900) % 700
    x[rng.random(x.shape) < 0.01] = np.nan
    weights = rng.normal(size=(30, 900)) * (rng.random((30, 900)) < 0.05)
    sets = {f"s{s}": {str(j): row[j] for j in np.flatnonzero(row)} for s, row in enumerate(weights)}
    ds = hdxr.from_arrays(np.c_[x, np.ones(40)], features=[*map(str, range(900)), "constant"], gene_sets=sets)
    ds = ds.assign_coords(symbol=("feature", [*map("G{}".format, genes), ""]), arm=("sample", np.arange(40) % 2))
    scored = hdxr.score_sets(ds.chunk(feature=100) if lazy else ds, memory_limit="100kB" if lazy else None)
    assert bool(scored.X.chunks) == lazy and scored.feature.values.tolist() == list(sets)
    np.testing.assert_allclose(scored.X, naive_scores(x, weights, genes), atol=1e-12)
    assert hdxr.test_features(scored, group="arm").pvalue.count() == 30


def test_scores_of_counts_do_not_follow_the_depth():
    rng = np.random.default_rng(0)
    means = np.outer(np.tile([1, 8], 10), rng.lognormal(6, 1, 1000))
    means[:10, :30] *= 2
    sets = {"up": range(30), "none": range(30, 60), "tiny": [0]}
    scored = hdxr.score_sets(hdxr.from_arrays(rng.poisson(means), features=range(1000), gene_sets=sets), counts=True)
    up, none = scored.X.values.T
    assert up[:10].min() > up[10:].max() and abs(none[::2].mean() - none[1::2].mean()) < 0.3
    assert "Left out 1 set of fewer than 5 features." in scored.notes


def test_enrichment_honours_signs():
    ds = signed_study()
    row = hdxr.to_dataframe(hdxr.test_sets(ds, "enrichment")).iloc[0]
    assert (row["set"], row["direction"], row["qvalue"] < 1e-3) == ("TF", "up", True)
    leaders = [own.split() for own in row["leading_features"].split("; ")]
    assert all(way == ("(up)" if SIGNS[int(name[1:])] > 0 else "(down)") for name, way in leaders)
    assert len(row["leading_edge"].split("; ")) > 25
    assert hdxr.test_sets(ds.drop_vars("member_weight"), "enrichment").pvalue.sel(set="TF") > 0.05


def test_a_negative_member_is_a_positive_one_turned_over():
    """The background's mean and spread change a little when 40 of its genes are turned over."""
    ds = signed_study(shift=0.4)
    turned = ds.assign(X=ds.X * np.r_[SIGNS, np.ones(1160)]).drop_vars("member_weight")
    signed, plain = (hdxr.test_sets(own, "enrichment").effect.sel(set="TF").item() for own in (ds, turned))
    assert signed == pytest.approx(plain, rel=0.1)


def test_signs_do_not_change_how_often_correlated_null_sets_are_rejected():
    """Paired by McNemar's test."""
    studies = [signed_study(seed, 0, 0.7) for seed in range(40)]
    turned = [ds.assign(X=ds.X * np.tile(SIGNS, 30)).drop_vars("member_weight") for ds in studies]
    signed, plain = (
        np.array([hdxr.test_sets(ds, "enrichment").pvalue <= 0.05 for ds in own]) for own in (studies, turned)
    )
    assert abs(signed.sum() - plain.sum()) <= 3 * np.sqrt((signed != plain).sum())


def test_weights_survive_a_table_a_store_a_selection_and_a_sweep(tmp_path):
    ds = scattered_study()
    rng = np.random.default_rng(0)
    rows = [
        (f"s{s}", name, rng.normal()) for s in range(20) for name in rng.choice(ds.feature.values, 30, replace=False)
    ]
    pd.DataFrame(rows, columns=["source", "target", "weight"]).to_csv(tmp_path / "net.csv", index=False)
    ds = hdxr.add_gene_sets(ds, tmp_path / "net.csv")
    assert sorted(ds.member_weight.values) == pytest.approx(sorted(weight for *_, weight in rows))
    hdxr.save(ds, tmp_path / "s.zarr")
    stored = hdxr.open_dataset(tmp_path / "s.zarr").isel(feature=slice(None, None, -1)).compute().chunk(feature=100)
    swept, whole = hdxr.test_sets(stored, "enrichment", memory_limit="2MB"), hdxr.test_sets(ds, "enrichment")
    xr.testing.assert_allclose(swept[["pvalue", "effect"]].compute(), whole[["pvalue", "effect"]], rtol=1e-5)


def test_other_tests_say_once_that_they_ignore_weights():
    ds, methods = signed_study(), ["chen_qin", "enrichment_mixed"]
    with pytest.warns(hdxr.HdxrWarning, match="weights play no part in chen_qin, enrichment_mixed") as caught:
        result = hdxr.test_sets(ds, methods)
    assert len(caught) == 1
    unsigned, signed = hdxr.test_sets(ds.drop_vars("member_weight"), methods), ["mean_difference", "direction"]
    xr.testing.assert_equal(result.drop_vars(signed), unsigned.drop_vars(signed))
