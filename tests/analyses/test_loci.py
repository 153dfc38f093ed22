import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hdxr


def tumours(sizes=(30, 30), seed=0):
    """Chromosomes 17 and 18 in 300 probes each, 250 kb apart."""
    x = np.random.default_rng(seed).normal(0, 0.1, size=(sum(sizes), 600))
    places = {"chromosome": np.repeat([17, 18], 300), "position": np.tile(250_000 * np.arange(1, 301), 2)}
    return hdxr.from_arrays(x, group=np.repeat(list("abc")[: len(sizes)], sizes), **places)


def probes(found):
    return sorted(zip(found.chromosome.values, found.start.values // 250_000, found.end.values // 250_000, strict=True))


@pytest.fixture(scope="module")
def nested():
    """In group a: a broad gain with ERBB2 amplified on top. In group b: a loss."""
    ds = tumours()
    ds.X[:24, 100:260] += 0.3
    ds.X[:15, 150:152] += 1.5
    ds.X[36:, 400:440] -= 0.5
    return ds


def test_each_event_has_one_row_with_its_ends_genes_and_carriers(nested):
    found = hdxr.loci(nested, genome="hg19", resamples=199)
    assert probes(found) == [("17", 101, 260), ("17", 151, 152), ("18", 101, 140)]
    focal, loss = found.sel(locus="17:37750000-38000000"), found.sel(locus="18:25250000-35000000")
    assert (focal.band, focal.within, loss.pvalue) == ("17q12", "17:25250000-65000000", 1 / 200)
    assert "ERBB2" in focal.genes.item().split("; ")
    assert focal.difference == pytest.approx(float(nested.X[:30, 150:152].mean() - nested.X[30:, 150:152].mean()))
    assert (loss.finding, loss.losses_b, loss.losses_a, loss.gains_a) == ("lost more often in b", 0.8, 0, 0)
    assert (np.diff(found.statistic) <= 0).all()


def test_order_chunks_and_memory_do_not_matter(nested):
    nested = nested.copy(deep=True)
    nested.X[3, 17], nested.X[5, 120] = np.nan, np.inf
    shuffled = nested.isel(feature=np.random.default_rng(1).permutation(600)).chunk(feature=70, sample=25)
    xr.testing.assert_allclose(
        hdxr.loci(shuffled, resamples=999, memory_limit="12MB"), hdxr.loci(nested, resamples=999)
    )


def test_a_checkpoint_resumes(nested, tmp_path):
    first, second = (hdxr.loci(nested, resamples=99, checkpoint=tmp_path) for _ in range(2))
    xr.testing.assert_equal(first, second)
    assert "Resumed from a checkpoint" in second.notes[-1]


def test_covariates_and_pairs_take_out_what_they_explain():
    ds = tumours().assign_coords(subject=("sample", np.tile(range(30), 2)))
    purity = np.r_[np.linspace(0.4, 1, 30), np.linspace(0, 0.6, 30)]
    ds.X[:, 20:60] += purity[:, None]
    ds.X[:30, 330:335] += 0.3
    assert probes(hdxr.loci(ds, resamples=199)) == [("17", 21, 60), ("18", 31, 35)]
    assert probes(hdxr.loci(ds.assign_coords(p=("sample", purity)), covariates="p", resamples=199)) == [("18", 31, 35)]
    ds.X[:, 300:] += np.tile(np.random.default_rng(1).normal(0, 3, (30, 300)), (2, 1))
    assert ("18", 31, 35) not in probes(hdxr.loci(ds, resamples=199))
    assert ("18", 31, 35) in probes(hdxr.loci(ds, pairs="subject", resamples=199))


def test_pairs_without_a_locus_give_an_empty_table():
    ds = tumours().assign_coords(subject=("sample", np.tile(range(30), 2)))
    assert hdxr.to_dataframe(hdxr.loci(ds, pairs="subject", alpha=0.01, resamples=99)).empty


def test_three_groups_and_one():
    ds = tumours((15, 20, 25))
    ds.X[15:35, 50:70] -= 0.4
    found = hdxr.loci(ds, resamples=199)
    assert (probes(found), found.finding.item()) == ([("17", 51, 70)], "lost more often in b")
    alone = hdxr.loci(ds, levels=["b"], resamples=199)
    assert (probes(alone), alone.finding.item()) == ([("17", 51, 70)], "lost in 100%")


def test_a_small_noisy_group_keeps_the_level():
    """Unadjusted, the pooled t would find a locus in nearly every run. At 5%, 6 or more of 30 has a chance of 0.3%."""
    runs = [tumours((10, 40), seed) for seed in range(30)]
    for ds in runs:
        ds.X[:10] *= 2
    assert sum(hdxr.loci(ds, resamples=99).sizes["locus"] > 0 for ds in runs) < 6


def test_copies_get_their_own_thresholds(nested):
    found = hdxr.loci(nested.assign(X=np.rint(2 + 2 * nested.X)), resamples=99)
    assert (found.attrs["gain"], found.attrs["loss"]) == (2.5, 1.5)
    assert "lost more often in b" in found.finding


@pytest.mark.parametrize("name", ["loci.csv", "loci.zarr"])
@pytest.mark.parametrize("rows", [slice(None), slice(0)])
def test_loci_are_written_and_read_back(nested, tmp_path, name, rows):
    renamed = nested.assign_coords(group=("sample", np.repeat(["BCR/ABL", "NEG"], 30)))
    found = hdxr.loci(renamed, genome="hg19", resamples=99).isel(locus=rows)
    hdxr.write_results(found, tmp_path / name)
    back = hdxr.read_results(tmp_path / name)
    pd.testing.assert_frame_equal(hdxr.to_dataframe(back), hdxr.to_dataframe(found), check_dtype=False)
    hdxr.write_results(back, tmp_path / "loci.bed")
    hdxr.write_report(back, tmp_path / "loci.html", data=renamed)
    lines = (tmp_path / "loci.bed").read_text().splitlines()
    assert any(line.startswith("chr17\t37749999\t38000000\t17q12_") for line in lines) == bool(found.sizes["locus"])
    assert ("No locus" in str(hdxr.summary(back))) != bool(found.sizes["locus"])


def test_segments_get_the_same_annotation_and_the_arms(nested):
    arms = hdxr.segments(nested.chunk(feature=100), by="arm", genome="hg19", resamples=99).compute()
    assert arms.set.values.tolist() == ["17p", "17q", "18p", "18q"]
    q, means = arms.sel(set="17q"), nested.X[:30, 96:300].mean("feature")
    assert (q.band, q.finding, q.gains_a) == ("17q11.1-q25.3", "gained more often in a", (means > 0.2).mean())
    assert "ERBB2" in q.genes.item() and "TP53;" in arms.genes.values[0]


def test_positions_of_another_build_are_warned_of():
    ds = tumours()
    ds = ds.assign_coords(position=ds.position + 5_000_000)
    with pytest.warns(
        hdxr.HdxrWarning, match="do not fit hg19: .* beyond the end of chromosome '18'. They would fit hg38"
    ):
        hdxr.loci(ds, genome="hg19", resamples=19)


def test_too_few_samples_are_warned_of():
    with pytest.warns(hdxr.HdxrWarning, match="smallest p-value is 0.1, so no locus"):
        assert not hdxr.loci(tumours((3, 3))).sizes["locus"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"genome": "rn7"}, "--genes"), ({"gain": -1}, "they overlap"), ({"resamples": 10**7}, "to 1000000")],
)
def test_refusals(nested, options, message):
    with pytest.raises(hdxr.InputError, match=message):
        hdxr.loci(nested, **options)
