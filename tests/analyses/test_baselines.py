"""Whose copy numbers are searched, on which chromosomes, and from which baseline."""

import numpy as np
import pandas as pd
import pytest

import hdxr
from hdxr.copy_number.calls import scale_of
from hdxr.copy_number.profiles import as_analysed, centre_and_clip
from hdxr.labelled import variables as v
from hdxr.labelled.sample_kinds import tumours_to_search, with_sample_kinds

HUMAN = [*map(str, range(1, 15)), "X"]


def cohort(x, names=HUMAN, scale=v.COPIES, **more):
    """Each chromosome has 40 features, 1 Mb apart."""
    places = {"chromosome": np.repeat(names, 40), "position": np.tile(np.arange(40) * 10**6 + 500_000, len(names))}
    return hdxr.from_arrays(x, **places, **more).assign_attrs({v.SCALE: scale} if scale else {})


def test_a_doubled_genome_is_measured_from_its_ploidy():
    x = np.repeat([[2.0], [4], [4], [4], [4], [3]], 600, axis=1)
    x[:, :40] = [[1], [2], [3], [5], [0], [6]]
    called = hdxr.copy_number_calls(cohort(x), "arm", genome="hg19").sel(feature="1p")
    assert called.X.values.tolist() == [1, 1, 1.5, 2.5, 0, 4]
    assert called.call.values.tolist() == [-1, -1, -1, 1, -2, 1]


@pytest.mark.parametrize("scale", [v.COPIES, v.RATIOS, v.LOG_RATIOS])
@pytest.mark.parametrize("annotated", [False, True])
def test_one_x_is_neutral_in_a_man(scale, annotated):
    def on_scale(copies):
        return {v.COPIES: copies, v.RATIOS: copies / 2, v.LOG_RATIOS: np.log2(copies / 2)}[scale]

    x, expected = np.full((2, 8, 600), 2.0)
    x[:4, 562:] = 1  # the first two features are pseudoautosomal
    x[0, 580], expected[0, 580] = 2, 4
    x[[1, 5]] *= 2
    ds = cohort(on_scale(x), scale=scale)
    if annotated:
        ds.X[7, 560:], expected[7, 560:] = on_scale(1.0), 1  # only the annotation shows that she has lost an X
        ds = ds.assign_coords(Sex=("sample", ["Male"] * 4 + ["Female"] * 4))
    for given in (ds, ds.chunk(sample=3, feature=190)):
        np.testing.assert_allclose(centre_and_clip(given, centre=True).X, on_scale(expected), atol=1e-6)


def test_y_tells_a_man_from_a_woman_who_has_lost_an_x():
    x = np.full((2, 640), 2.0)
    x[:, 560:600], x[:, 600:] = 1, [[1], [0]]
    assert centre_and_clip(cohort(x, [*HUMAN, "Y"]), centre=True).X.values[:, [580, 620]].tolist() == [[2, 2], [1, 0]]


def test_men_who_were_compared_with_men_stay_as_they_are():
    ds = cohort(np.zeros((4, 600)), scale=v.LOG_RATIOS).assign_coords(sex=("sample", list("MMFF")))
    assert not centre_and_clip(ds, centre=True).X.any()


@pytest.mark.parametrize(
    ("ids", "searched"),
    [
        ("TCGA-AA-0001-01 TCGA-AA-0001-06 TCGA-AA-0002-06 TCGA-AA-0003-06 TCGA-AA-0003-10", [0, 2, 3]),
        ("TCGA-AA-0001-10 TCGA-AA-0002-11", [0, 1]),
        ("T1 T1.bam_normal T2 T2.bam_normal", [0, 2]),
        ("P1_N P1_T P2-tumor P2-blood", [1, 2]),
        ("N1 T1 N2 T2 N3", [1, 3, 4]),
        ("a b Control_1 germline2", [0, 1]),
        ("abnormal1 AML_blood AML_marrow N7", [0, 1, 2, 3]),
    ],
)
def test_each_patients_first_tumour_is_searched(ids, searched):
    ds = hdxr.from_arrays(np.zeros((len(ids.split()), 2)), samples=ids.split())
    assert np.flatnonzero(tumours_to_search(with_sample_kinds(ds, beyond_barcodes=True))).tolist() == searched


def test_an_annotation_of_any_name_can_show_the_normals():
    ds = hdxr.from_arrays(np.zeros((3, 2))).assign_coords(status=("sample", ["Tumor", "Normal", "Tumor"]))
    assert tumours_to_search(with_sample_kinds(ds, beyond_barcodes=True)).tolist() == [True, False, True]


def test_the_mouses_chromosome_20_is_x_in_every_analysis():
    names, x = list(map(str, range(1, 21))), np.random.default_rng(0).normal(0, 0.01, (16, 800))
    x[:8, 777:779] -= 1
    ds = cohort(x, names, v.LOG_RATIOS, group=np.repeat(["a", "b"], 8))
    result = hdxr.recurrence(ds, genome="mm10", resamples=99)
    assert result.chromosome.values.tolist() == ["X"] and as_analysed(ds, result).chromosome[-1] == "X"
    with pytest.warns(hdxr.HdxrWarning, match="loci on X"):
        assert hdxr.loci(ds, genome="mm10", resamples=99).band.values[0].startswith("Xq")
    mask = pd.DataFrame({"chromosome": ["20"], "start": [15_000_000], "end": [20_000_000]})
    assert not hdxr.recurrence(ds, genome="mm10", exclude=mask, resamples=99).sizes["locus"]
    assert hdxr.copy_number_calls(ds, "arm", genome="mm10").feature[-1] == "Xq"
    assert hdxr.copy_number_calls(ds, "arm", genome="hg19").feature[-1] == "20q"


def not_copies(rng):
    betas = rng.beta(0.5, 0.5, 600).clip(0.02, 0.98)
    return [betas, 0.7 + 0.25 * betas, 0.02 + 0.1 * betas, np.log2(betas / (1 - betas)), 100 * betas**5]


@pytest.mark.parametrize("kind", range(5))
def test_methylation_is_no_copy_number(kind):
    rng = np.random.default_rng(0)
    assert scale_of(cohort(not_copies(rng)[kind] + rng.uniform(0, 0.01, (8, 600)), scale=None)) == ""


def test_methylation_is_higher_or_lower_and_is_not_centred():
    rng = np.random.default_rng(0)
    x = 0.7 * not_copies(rng)[0] + rng.uniform(0, 0.05, (16, 600))
    x[:8, 50:60] += 0.25
    ds = cohort(x, scale=None, group=np.repeat(["a", "b"], 8))
    best = hdxr.loci(ds, resamples=199).isel(locus=0)
    assert best.finding == "higher in a" and best.attrs.get("profiles") is None
    assert hdxr.segments(ds, by="chromosome", resamples=99).finding.sel(set="2") == "higher in a"


def test_a_group_with_noisier_probes_is_warned_of():
    x = np.random.default_rng(0).normal(0, 0.1, (20, 600)) * np.repeat([[1.5], [1]], 10, axis=0)
    x[:10, 50:60] += 1
    with pytest.warns(hdxr.HdxrWarning, match="noise between neighbouring probes"):
        hdxr.loci(cohort(x, scale=v.LOG_RATIOS, group=np.repeat(["a", "b"], 10)), resamples=99)
