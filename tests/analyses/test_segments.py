import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hdxr


@pytest.fixture
def genome():
    """Three chromosomes of 100 probes a kilobase apart; group a has a gain on probes 41 to 60 of the second."""
    x, group = np.random.default_rng(0).normal(0, 0.2, size=(40, 300)), np.repeat(["a", "b"], 20)
    x[:20, 140:160] += 0.6
    chromosome, position = np.repeat(["chr2", "10", "23"], 100), np.tile(1000 * np.arange(1, 101), 3)
    return hdxr.from_arrays(x, group=group, chromosome=chromosome, position=position)


def places(ds):
    sizes = hdxr.membership(ds).sum(axis=1)
    return list(
        zip(ds.set.values, ds.set_start.values.tolist(), ds.set_end.values.tolist(), sizes.tolist(), strict=True)
    )


@pytest.mark.parametrize("calibration", ["auto", "published"])
def test_cbs_finds_the_gain_and_keeps_to_chromosomes(genome, calibration):
    result = hdxr.segments(genome, calibration=calibration, resamples=999)
    gain = result.sel(set="10:41000-60000", method="gct")
    assert (gain.qvalue < 0.001, gain.direction, gain["size"]) == (True, "up", 20)
    assert result["size"].groupby("chromosome").sum().values.tolist() == [100, 100, 100]
    assert any("Sex chromosomes are included (X)" in note for note in result.notes)


def test_auto_cuts_ignore_the_labels(genome):
    shuffled = genome.assign_coords(group=("sample", np.random.default_rng(1).permutation(genome.group)))
    assert places(hdxr.add_regions(shuffled)) == places(hdxr.add_regions(genome))
    assert places(hdxr.add_regions(shuffled, calibration="published")) != places(hdxr.add_regions(genome))


def test_opposite_changes_are_cut_by_their_spread(genome):
    genome.X[20:, 140:160] -= 0.6
    assert "10:41000-60000" in hdxr.add_regions(genome).set


@pytest.mark.parametrize("by", ["cbs", "chromosome"])
def test_probe_order_and_chunks_do_not_matter(genome, by):
    genome.X[3, 17] = np.nan
    shuffled = genome.isel(feature=np.random.default_rng(1).permutation(300)).chunk(feature=70, sample=15)
    xr.testing.assert_allclose(
        hdxr.segments(shuffled, by=by, resamples=99).compute(), hdxr.segments(genome, by=by, resamples=99)
    )


def test_chromosomes_windows_and_arms(genome):
    assert places(hdxr.add_regions(genome, "chromosome")) == [(name, 1000, 100_000, 100) for name in ("2", "10", "X")]
    windows = places(hdxr.add_regions(genome, "window", window_size=60_000))
    assert windows[:3] == [
        ("2:1-60000", 1, 60_000, 60),
        ("2:60001-120000", 60_001, 120_000, 40),
        ("10:1-60000", 1, 60_000, 60),
    ]
    with_arms = genome.assign_coords(arm=("feature", np.where(genome.position <= 30_000, "p", "q")))
    assert places(hdxr.add_regions(with_arms, "arm"))[:2] == [("2p", 1000, 30_000, 30), ("2q", 31_000, 100_000, 70)]


def test_cytobands_and_bed_files_are_half_open(genome, tmp_path):
    (tmp_path / "bands.txt").write_text(
        "chrX\t0\t9000\tp2\tgneg\nchrX\t9000\t30000\tp1\tacen\nchrX\t30000\t99999\tq1\tgneg\n"
    )
    with pytest.warns(hdxr.HdxrWarning, match="no bands on chromosome '2', '10'"):
        ds = hdxr.add_regions(genome, cytobands=tmp_path / "bands.txt")
    assert places(ds) == [("Xp", 1, 30_000, 30), ("Xq", 30_001, 99_999, 69)]
    assert "201 of 300 features" in ds.notes[0]
    (tmp_path / "r.bed").write_text("chr10\t1000\t3000\tA\nchr10\t999\t2999\tA\nchr7\t0\t5000\tB\n")
    ds = hdxr.add_regions(genome, regions=tmp_path / "r.bed")
    assert [genome.position.values[row].tolist() for row in hdxr.membership(ds).toarray()] == [
        [2000, 3000],
        [1000, 2000],
        [],
    ]
    assert ds.set.values.tolist() == ["A", "A#2", "B"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds.drop_vars("position"), {}, "need each feature's position"),
        (lambda ds: ds, {"by": "arm"}, "cytoband file"),
        (lambda ds: ds, {"by": "gene"}, "Choose from"),
        (lambda ds: ds, {"by": "cbs", "regions": "r.bed"}, "already says where"),
        (
            lambda ds: ds,
            {"regions": pd.DataFrame({"chromosome": ["NC_1"], "start": [1], "end": [9]})},
            "chromosomes alike",
        ),
    ],
)
def test_refusals(genome, change, options, message):
    with pytest.raises(hdxr.InputError, match=message):
        hdxr.segments(change(genome), **options)


def test_t_statistics_and_their_autocorrelation(genome):
    one = genome.isel(feature=slice(100, 200))
    t = stats.ttest_ind(one.X[:20], one.X[20:], equal_var=False).statistic
    np.testing.assert_allclose(hdxr.feature_statistics(one).t, t)
    centred = t**2 - np.mean(t**2)
    expected = [np.mean(centred[: 100 - k] * centred[k:]) / centred.var() for k in range(4)]
    shuffled = one.isel(feature=np.random.default_rng(0).permutation(100))
    np.testing.assert_allclose(hdxr.autocorrelation(shuffled, lags=3).autocorrelation, expected)


def test_a_region_of_identical_probes_has_a_pvalue_but_no_gct_statistic(genome):
    genome.X[:, :100] = genome.X.values[:, :1]
    flat = hdxr.segments(genome, by="chromosome", resamples=99).isel(method=0, set=0)
    assert (flat.status, np.isnan(flat.statistic)) == ("p-value only: every feature has the same t statistic", True)
    assert 0 < flat.pvalue <= 1
