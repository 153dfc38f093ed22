import dask
import numpy as np
import pytest

import hdxr


def one_strong_gene():
    """Twelve sets hold the strongest gene, and three more each a weaker one of their own."""
    x = np.random.default_rng(0).normal(size=(40, 100))
    x[:20, :4] += [6, 3, 3, 3]
    sets = {f"set{s}": [max(0, s - 11), *range(10 + 5 * s, 15 + 5 * s)] for s in range(15)}
    ds = hdxr.from_arrays(x, group=np.repeat(["a", "b"], 20), features=range(100), gene_sets=sets)
    return ds.assign_coords(description=("set", [f"https://example.org/{s}" for s in range(15)]))


def test_the_top_list_goes_on_to_other_genes_and_leaves_links_out():
    result = hdxr.test_sets(one_strong_gene(), calibration="published")
    table = hdxr.summary(result, top=5).table
    assert sorted(text[0] for text in table["leading_features"]) == ["0", "0", "1", "2", "3"]
    assert "description" not in table
    assert len(hdxr.summary(result, top=15).table) == 15


def test_many_significant_sets_point_to_enrichment():
    ds = one_strong_gene()
    assert "use enrichment" in hdxr.summary(hdxr.test_sets(ds, resamples=99)).sentences[-1]
    assert "enrichment" not in str(hdxr.summary(hdxr.test_sets(ds.isel(feature=slice(4, None)), resamples=99)))


def test_the_accessor_shows_the_summary_and_never_computes():
    ds = hdxr.datasets.leukemia().isel(set=slice(40)).assign_attrs(notes=["Warning: <b>beware</b>"])
    shown = hdxr.test_sets(ds, calibration="published").hdxr._repr_html_()
    assert shown.index("&lt;b&gt;beware") < shown.index("Compared BCR/ABL (37)") < shown.index("<table")
    assert "ABL1" in repr(hdxr.test_features(ds).hdxr) and "79 samples, 2,391 features, 40 sets" in repr(ds.hdxr)
    lazy = hdxr.test_sets(ds.chunk(), calibration="published")
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        assert "not been computed" in lazy.hdxr._repr_html_() and "Compared BCR/ABL" in repr(lazy.hdxr)
