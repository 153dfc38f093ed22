"""Recurrent changes in one cohort, and the artefacts between groups."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from hdxr.inference.recurrence.arms import arm_pvalues

CHROMOSOME, POSITION = np.repeat(np.arange(1, 15).astype(str), 90), np.tile(np.arange(90) * 1_000_000 + 500_000, 14)
EGFR = 6 * 90 + 55


def profiles(n=60, seed=0):
    """Each tumour has six short changes at random places."""
    rng, x = np.random.default_rng(seed), np.zeros((n, len(POSITION)))
    for row in x:
        for start in rng.integers(len(row), size=6):
            row[start : start + rng.integers(1, 8)] += rng.choice([-0.5, 0.5])
    return x


def cohort(x, **more):
    ds = hdxr.from_arrays(x, chromosome=CHROMOSOME, position=POSITION, **more)
    return ds.assign_attrs(scale=hdxr.labelled.variables.LOG_RATIOS)


def amplified():
    x = profiles()
    x[:12, EGFR - 1 : EGFR + 2] += 2.5
    x[20:50, 90:180] -= 0.6
    return x


def test_an_arms_pvalue_equals_the_sum_over_all_outcomes():
    changed = np.random.default_rng(0).random((5, 7)) < 0.4
    chances, outcomes = changed.mean(axis=0), np.array(list(itertools.product([0, 1], repeat=7)))
    weights = np.where(outcomes, chances, 1 - chances).prod(axis=1)
    naive = [weights[outcomes.sum(axis=1) >= count].sum() for count in changed.sum(axis=1)]
    np.testing.assert_allclose(arm_pvalues(changed, np.ones_like(changed)), naive)


def test_an_amplicon_is_a_peak_and_a_lost_chromosome_is_two_arms():
    result = hdxr.recurrence(cohort(amplified() + 0.05), genome="hg19", mark=["EGFR"], resamples=999)
    (peak,) = hdxr.to_dataframe(result).query("pvalue <= 0.01").itertuples()
    assert (peak.kind, peak.chromosome, peak.marked_genes) == ("gain", "7", "EGFR")
    assert peak.length <= 3e6 and peak.high_level_share == 0.2 and peak.carriers >= 12
    arm = hdxr.to_dataframe(result, arms=True).iloc[0]
    assert (arm["arm"], arm["kind"], arm["share"]) == ("2p", "loss", 0.5)


@pytest.mark.parametrize("at_once", [1, 250])
def test_dividing_a_few_tumours_at_a_time_changes_nothing(monkeypatch, at_once):
    x = amplified()
    x[3], x[7], x[30, :200] = 0, np.nan, np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hdxr.HdxrWarning)
        expected = hdxr.recurrence(cohort(x), genome="hg19", resamples=199)
        monkeypatch.setattr("hdxr.inference.recurrence.segments._STRETCHES_AT_ONCE", at_once)
        xr.testing.assert_equal(hdxr.recurrence(cohort(x), genome="hg19", resamples=199), expected)


def found(x):
    return hdxr.to_dataframe(hdxr.recurrence(cohort(x), genome="hg19", resamples=199)).query("pvalue <= 0.01")


def test_a_driver_is_found_on_the_long_gains_of_another():
    x, chromosome = profiles(), 90
    x[:40, chromosome + 10 : chromosome + 60] += 0.4
    x[:30, chromosome + 20] += 1
    x[20:40, chromosome + 50] += 1
    assert found(x).locus.tolist() == ["gain 2:20500000-20500000", "gain 2:50500000-50500000"]


def test_a_long_deletion_is_found_among_quiet_genomes():
    x = np.zeros((191, len(POSITION)))
    x[:20] = profiles(20)
    for row in range(12):
        x[100 + row, 105 + row // 2 : 170 - row] = -0.7
    (peak,) = found(x).itertuples()
    assert (peak.kind, peak.chromosome, peak.carriers >= 12) == ("loss", "2", True)


def test_a_tie_goes_to_the_higher_score_and_a_centromere_is_flagged():
    x = amplified()
    x[:40, 4 * 90 + 49] -= 1
    peaks = found(x)
    assert peaks.kind.tolist() == ["loss", "gain"] and peaks["flags"].tolist() == ["at a centromere", ""]


def test_a_peak_on_the_first_probes_of_an_acrocentric_chromosome_is_flagged():
    x, first = profiles(), 12 * 90
    x[:30, first + 25 : first + 27] -= 1
    ds = cohort(x).drop_isel(feature=range(first, first + 25))
    assert hdxr.recurrence(ds, genome="hg19", resamples=199)["flags"].values[0] == "at a centromere"


def test_chunks_copies_and_a_checkpoint_change_nothing(tmp_path):
    x, options = amplified(), {"genome": "hg19", "resamples": 299}
    plain = hdxr.to_dataframe(hdxr.recurrence(cohort(x), **options))
    for _ in range(2):
        lazy = hdxr.recurrence(cohort(x).chunk(feature=100), checkpoint=tmp_path / "kept", **options)
        pd.testing.assert_frame_equal(hdxr.to_dataframe(lazy), plain)
    copies = cohort(2 * 2**x).assign_attrs(scale=hdxr.labelled.variables.COPIES)
    assert hdxr.recurrence(copies, **options).locus.values[0] == plain.locus[0]


def test_exclude_masks_a_peak():
    mask = pd.DataFrame({"chromosome": ["7"], "start": [53_000_000], "end": [58_000_000]})
    assert not (hdxr.recurrence(cohort(amplified()), genome="hg19", exclude=mask, resamples=999).pvalue <= 0.01).any()


def test_what_the_normals_carry_is_flagged_and_they_are_not_searched():
    x, ids = profiles(), [f"TCGA-AA-{1000 + i}-{'01' if i < 40 else '10'}" for i in range(60)]
    x[::2, 300:302] -= 1
    best = hdxr.recurrence(cohort(x, samples=ids), genome="hg19", resamples=199).isel(locus=0)
    assert "normal" in best["flags"].item()
    assert all(
        name.endswith("-01") for name in best.carrier_samples.item().replace("///", ";").replace(" ", "").split(";")
    )


def test_a_baseline_gives_no_locus_and_purity_a_warning_whose_remedy_works():
    x, group = profiles(80), np.repeat(["a", "b"], 40)
    noise = np.random.default_rng(1).normal(0, 0.01, x.shape)
    shifted = cohort(x + noise + 0.05 * (group == "a")[:, None], group=group)
    assert not (hdxr.loci(shifted, resamples=199).pvalue <= 0.01).any()
    x[:, :90] += 0.6
    purity = np.random.default_rng(2).uniform(0.7, 1, 80) * np.where(group == "a", 0.7, 1)
    impure = cohort(x * purity[:, None] + noise, group=group)
    with pytest.warns(hdxr.HdxrWarning, match="covariates='amplitude'"):
        assert hdxr.loci(impure, resamples=199).pvalue.min() <= 0.01
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hdxr.HdxrWarning)
        assert not (hdxr.loci(impure, covariates="amplitude", resamples=199).pvalue <= 0.01).any()


@pytest.mark.parametrize("extreme", [-25.4, -np.inf])
def test_one_extreme_value_hides_nothing(extreme):
    x = np.random.default_rng(0).normal(0, 0.05, (16, len(POSITION)))
    x[:8, 100:110] -= 1
    x[0, 100:110] = extreme
    best = hdxr.loci(cohort(x, group=np.repeat(["a", "b"], 8)), resamples=999).isel(locus=0)
    assert best.pvalue <= 0.01 and (best.start, best.end) == (POSITION[100], POSITION[109])


def test_the_mouse_genome_names_myc():
    x = np.zeros((30, 400))
    x[:10, 246:250] = 1
    ds = hdxr.from_arrays(x, chromosome=["15"] * 400, position=np.arange(1, 401) * 250_000)
    result = hdxr.recurrence(ds.assign_attrs(cohort(profiles()).attrs), genome="mm10", resamples=199)
    assert "Myc" in result.genes.values[0].split("; ")


def test_the_command_writes_every_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        (f"t{i}", c, p - 499_999, p + 500_000, own)
        for i, row in enumerate(amplified())
        for c, p, own in zip(CHROMOSOME, POSITION, row, strict=True)
    ]
    pd.DataFrame(rows, columns=["ID", "chrom", "loc.start", "loc.end", "seg.mean"]).to_csv(
        "x.seg", sep="\t", index=False
    )
    command = "recurrence x.seg --genome hg19 --bin-size 1000000 --resamples 199 --out p.zarr"
    command += " --genes-out g.tsv --arms-out a.tsv"
    for line in (command, "report p.zarr --out r.html"):
        run = CliRunner().invoke(app, line.split())
        assert run.exit_code == 0, run.output
    values, calls = (pd.read_csv(name, sep="\t", index_col=0) for name in ("g.tsv", "g.calls.tsv"))
    np.testing.assert_allclose(
        values.loc["EGFR", [f"t{i}" for i in range(60)]].astype(float), amplified()[:, EGFR], atol=1e-3
    )
    assert (calls.loc["EGFR"] == 2).sum() == 12 and "EGFR" in (tmp_path / "r.html").read_text()
