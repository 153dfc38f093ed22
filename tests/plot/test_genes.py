"""The plots of samples and of single features draw the numbers that they claim to."""

import numpy as np
import pytest

import hdxr
from tests.studies import small_study


def test_principal_components_are_those_of_an_svd():
    ds = small_study()
    left, lengths, _ = np.linalg.svd(ds.X.values - ds.X.values.mean(axis=0), full_matrices=False)
    ax = hdxr.plot.principal_components(ds)
    for line, level in zip(ax.lines, "ab", strict=True):
        np.testing.assert_allclose(abs(line.get_xydata()), abs(left * lengths)[ds.group == level, :2])
    assert f"{lengths[0] ** 2 / (lengths**2).sum():.0%}" in ax.get_xlabel()


def test_library_sizes_need_counts():
    with pytest.raises(hdxr.InputError, match="normalize_counts"):
        hdxr.plot.library_sizes(small_study())


def test_the_volcano_has_every_feature_once_and_colours_those_that_pass():
    features = hdxr.test_features(small_study())
    grey, up, down = (line.get_xydata() for line in hdxr.plot.volcano(features, alpha=0.2).lines)
    assert (len(grey) + len(up) + len(down), len(up) + len(down)) == (60, (features.qvalue <= 0.2).sum())
    best = features.isel(feature=features.pvalue.argmin("feature"))
    assert [best.difference, -np.log10(best.pvalue)] in up.tolist()


def test_the_heatmap_and_the_ranks_follow_the_moderated_t():
    ds = small_study()
    t, members = hdxr.test_features(ds).statistic.values, hdxr.membership(ds)[[0]].indices
    shown = sorted(sorted(members, key=lambda j: -abs(t[j]))[:3], key=lambda j: -t[j])
    x = ds.X.values[np.argsort(ds.group.values, kind="stable")][:, shown]
    np.testing.assert_allclose(hdxr.plot.heatmap(ds, "set0", n=3).images[0].get_array(), ((x - x.mean(0)) / x.std(0)).T)
    marks = [segment[0, 0] for segment in hdxr.plot.ranks(ds, "set0").collections[0].get_segments()]
    np.testing.assert_allclose(marks, sorted(((t[:, None] > t[members]).sum(axis=0) + 0.5) / 60))


def test_dots_are_the_effects_of_the_best_sets():
    result = hdxr.test_sets(small_study(), "enrichment")
    places = hdxr.plot.dots(result, n=4).collections[-1].get_offsets()
    np.testing.assert_allclose(places[:, 0], hdxr.to_dataframe(result)["effect"][:4])
    with pytest.raises(hdxr.InputError, match="gave no effects"):
        hdxr.plot.dots(result.drop_vars("effect"))


def test_plots_of_pvalues_order_them_although_the_table_goes_by_effect():
    result = hdxr.test_sets(small_study().isel(set=slice(3)), "enrichment")
    result["pvalue"][0] = result["qvalue"][0] = [0.01, 0.001, 0.0001]
    result["effect"][0] = [9, 5, 1]
    (observed,) = [line for line in hdxr.plot.qq(result).lines if line.get_label() == "observed"]
    np.testing.assert_allclose(observed.get_ydata(), [4, 3, 2])
