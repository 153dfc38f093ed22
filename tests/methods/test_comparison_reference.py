"""The comparison tests against other software: R packages on real studies, and hyppo and energy on a small array."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import hdxr
from hdxr.labelled.membership import membership
from tests.benchmarks.validation.calcium import curves

#: From the R packages highmean, highD2pop, PEtests and energy. With two groups, hu_bai is Chen and Qin's statistic.
COLUMNS = (
    ("bai_saranadasa", "pvalue"),
    ("srivastava_kubokawa", "statistic"),
    ("li_chen", "statistic"),
    ("cai_liu_xia_cov", "pvalue"),
    ("cai_liu_xia", "pvalue"),
    ("dcov", "statistic"),
    ("hu_bai", "statistic"),
)
# fmt: off
REFERENCE = {
    "leukemia/GO:0005758": (
        0.00077904865652, 2.2097352921, 1.00729287286, 0.0610352585153,
        0.0257106901298, 0.206889543668, 3.24593072881,
    ),
    "leukemia/GO:0004860": (
        5.05944219853e-09, 4.97681695381, -0.164568392996, 0.592286483414,
        0.00383339315252, 0.257673621492, 5.8884759752,
    ),
    "leukemia/GO:0006260": (
        0.029205330494, 1.02595001649, 1.37482399682, 0.187033357862,
        0.0271387259241, 0.264996772617, 1.94311896181,
    ),
    "leukemia/GO:0005840": (
        0.0338304133838, 1.63968396603, 0.580882513548, 0.284242756832,
        0.0023668055881, 0.239798482358, 1.80509978664,
    ),
    "leukemia/GO:0006397": (
        0.000226630193291, 0.747158522886, 1.17727784413, 0.175432794369,
        0.0122107834862, 0.338094135568, 3.60186988103,
    ),
    "leukemia/GO:0000502": (
        0.386897090388, 0.241182392254, 0.711342153896, 0.511671287125,
        0.588743999965, 0.17210868682, 0.27089548952,
    ),
    "glioblastoma": (
        0.795986399239, -0.307543944613, 12.49422353903, 0.998859926062,
        0.296838124728, 0.123654422454, -0.85673767166,
    ),
    "calcium/intact": (
        1.01394448393e-11, 1.56169468862, -0.145279446445, 1,
        0.0452255757837, 1.21357598319, 6.92861233712,
    ),
    "calcium/permeabilized": (
        0.000462065558107, 0.918986234785, 2.02320255958, 1,
        0.782990521069, 0.588073955045, 3.38659111869,
    ),
}
# fmt: on

leukemia = cache(hdxr.datasets.leukemia)


def groups_of(key, request):
    study, _, part = key.partition("/")
    if study == "leukemia":
        ds = leukemia()
        values = ds.X.to_numpy()[:, membership(ds.sel(set=[part])).indices]
        return [values[ds.group.to_numpy() == level] for level in ("BCR/ABL", "NEG")]
    folder = request.getfixturevalue("reference_data")
    if study == "calcium":
        return curves(folder, part)
    table = pd.read_csv(folder / "glioblastoma" / "chr1q.tsv", sep="\t")
    groups = [table.filter(like=survival).T for survival in ("long", "short")]
    return [group.fillna(group.mean()).to_numpy() for group in groups]


@pytest.mark.parametrize("key", REFERENCE)
def test_real_studies_agree_with_r(key, request):
    x, y = groups_of(key, request)
    for (method, field), expected in zip(COLUMNS, REFERENCE[key], strict=True):
        result = hdxr.stats.run(method, x, y, calibration="published", resamples=1)
        if method == "cai_liu_xia":  # all nine values are those of a limit with 3.14159 in the place of pi
            expected = -np.expm1(np.log1p(-expected) * np.sqrt(3.14159 / np.pi))
        # highmean's p-values are 1 - cdf, and so are rounded to the spacing of doubles below 1.
        rounding = np.finfo(float).epsneg if field == "pvalue" else 0
        assert getattr(result, field) == pytest.approx(expected, rel=1e-8, abs=rounding), method


@pytest.mark.parametrize(("experiment", "printed"), [("intact", 0.118), ("permeabilized", 0.358)])
def test_srivastava_kubokawa_gives_gregorys_pvalues(reference_data, experiment, printed):
    result = hdxr.stats.srivastava_kubokawa(*curves(reference_data, experiment), tails="both", calibration="published")
    assert round(result.pvalue, 3) == printed


SMALL = np.sin(np.arange(60.0).reshape(15, 4) ** 2) + 0.5 * (np.arange(15) >= 9)[:, None]


@pytest.mark.parametrize(
    ("method", "values", "cuts", "expected"),
    [
        ("dcov", SMALL, [9], 0.386602658913684),  # R's energy
        ("dcov", SMALL, [5, 9], 0.375108518626055),
        ("hhg", SMALL, [9], 205.99789161455828),  # hyppo 0.5.2
        ("hhg", SMALL, [5, 9], 92.42798672147157),
        ("hhg", SMALL.round(), [9], 173.48070329141757),  # tied distances, some of them zero
        ("hhg", SMALL.round(), [5, 9], 131.482791005291),
    ],
)
def test_distance_tests_agree_with_energy_and_hyppo(method, values, cuts, expected):
    assert hdxr.stats.run(method, *np.split(values, cuts), resamples=9).statistic == pytest.approx(expected, rel=1e-10)


def test_hotelling_agrees_with_hyppo():
    result = hdxr.stats.hotelling(SMALL[:9], SMALL[9:], calibration="published")
    assert result.statistic * 10 / (13 * 4) == pytest.approx(3.5721338925036084, rel=1e-10)  # hyppo reports F
    assert result.pvalue == pytest.approx(0.046627870306677206, rel=1e-10)
