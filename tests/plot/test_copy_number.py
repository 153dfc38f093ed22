import numpy as np
import pytest

import hdxr


@pytest.fixture(scope="module")
def focal():
    """One bin of 20,000, at ERBB2, gained in 18 of 20."""
    x = np.random.default_rng(0).normal(0, 0.03, (40, 20_000))
    x[:18, 9465] += 1
    ds = hdxr.from_arrays(
        x, group=np.repeat(["a", "b"], 20), chromosome=[17] * 20_000, position=4000 * np.arange(20_000)
    )
    return ds, hdxr.loci(ds, genome="hg19", resamples=99)


def test_one_bin_shows_at_its_full_height_and_is_named(focal):
    ax = hdxr.plot.frequencies(*focal)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == 18 / 20
    assert [text.get_text() for text in ax.texts] == ["17q12 ERBB2"]


def test_the_heatmap_puts_the_carriers_first(focal):
    values = hdxr.plot.locus(*focal, "ERBB2").images[0].get_array()
    assert np.argwhere(values > 1).tolist() == [[sample, 8] for sample in range(18)]
    with pytest.raises(hdxr.InputError, match="no locus 'MYC'"):
        hdxr.plot.locus(*focal, "MYC")
