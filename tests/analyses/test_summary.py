import numpy as np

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
