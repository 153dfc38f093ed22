"""Agreement with values that R packages gave on real data."""

import json

import numpy as np
import pytest

import hdxr
from hdxr.methods.chen_qin import squared_distance
from hdxr.methods.gregory import default_lag, squared_t
from tests.studies import one_set

FIELDS = [
    "p",
    "chen_qin_T",
    "trace_xx",
    "trace_yy",
    "trace_xy",
    "chen_qin_z",
    "chen_qin_z_leave_out",
    "max_T",
    "max_p",
    "max_t_T",
    "max_t_p",
]
LEUKEMIA = {
    "GO:0005758": (
        16,
        0.585855507597,
        4.54225939234,
        8.48929799117,
        6.17572717481,
        3.24593072881,
        1.77853045352,
        2.65985971829,
        0.00446,
        3.31006860386,
        0.01328,
    ),
    "GO:0004860": (
        17,
        1.47589119998,
        8.25357190261,
        16.14802346279,
        12.30496070131,
        5.8884759752,
        3.55867764987,
        3.65290727988,
        0.01084,
        3.87137086967,
        0.00165,
    ),
    "GO:0006260": (
        65,
        1.50880501523,
        87.81987193203,
        155.32325563719,
        112.92546730308,
        1.94311896181,
        1.01440680741,
        3.70003670996,
        0.00282,
        3.64647631959,
        0.01171,
    ),
    "GO:0005840": (
        42,
        1.02973009496,
        66.46760235101,
        59.15258384655,
        60.96214291862,
        1.80509978664,
        0.914781948991,
        3.46612510485,
        0.18837,
        4.18714725199,
        0.00099,
    ),
    "GO:0006397": (
        141,
        4.09231061717,
        172.89213335121,
        347.01700260707,
        244.06682994416,
        3.60186988103,
        1.54751922028,
        7.88559713717,
        5e-05,
        4.0448754968,
        0.00621,
    ),
    "GO:0000502": (
        34,
        0.0982573877566,
        32.07872009024,
        18.13614189242,
        24.2154470211,
        0.27089548952,
        0.116896606426,
        1.4612928852,
        0.22817,
        2.23853398714,
        0.34113,
    ),
}
OTHER_STUDIES = ["glioblastoma", "calcium/intact", "calcium/permeabilized"]


def by_level(ds, name, levels):
    return [ds.X.values[ds[name].values == level] for level in levels]


@pytest.fixture(params=[*LEUKEMIA, *OTHER_STUDIES])
def study(request, leukemia):
    """Two groups, and their reference values."""
    if request.param in LEUKEMIA:
        members = hdxr.membership(leukemia.sel(set=[request.param])).indices
        groups = by_level(leukemia.isel(feature=members), "subtype", ["BCR/ABL", "NEG"])
        return *groups, dict(zip(FIELDS, LEUKEMIA[request.param], strict=True))
    folder = request.getfixturevalue("reference_data")
    expected = json.loads((folder / "reference.json").read_text())[request.param]
    if request.param == "glioblastoma":
        ds = hdxr.read(folder / "glioblastoma/chr1q.tsv", samples=folder / "glioblastoma/samples.tsv")
        return *by_level(ds, "survival", ["long", "short"]), expected
    ds = hdxr.read(folder / f"{request.param}.csv")
    levels = sorted(set(ds.group.values), key=lambda level: level != "control")
    return *(curves[:, 18:] / curves[:, :1] - 1 for curves in by_level(ds, "group", levels)), expected


PUBLISHED = {"calibration": "published", "missing": "group_mean"}


def test_chen_qin(study):
    x, y, expected = study
    data = one_set(x, y, missing="group_mean")
    found = [data.n_features, squared_distance(data), data.traces[0, 0], data.traces[1, 1], data.traces[0, 1]]
    found += [hdxr.stats.chen_qin(x, y, variance=name, **PUBLISHED).statistic for name in ("unbiased", "leave_out")]
    assert found == pytest.approx([expected[name] for name in FIELDS[:7]], rel=1e-8)


@pytest.mark.parametrize(("method", "key"), [("max_diff", "max"), ("max_t", "max_t")])
def test_maximum_tests(study, method, key):
    x, y, expected = study
    result = hdxr.stats.run(method, x, y, resamples=50_000, **PUBLISHED)
    assert result.statistic == pytest.approx(expected[f"{key}_T"], rel=1e-8)
    p = expected[f"{key}_p"]
    assert abs(result.pvalue - p) <= 3.5 * np.sqrt(p * (1 - p) * (1 / 50_000 + 1 / 100_000)) + 1 / 50_000


@pytest.mark.parametrize("study", OTHER_STUDIES, indirect=True)
def test_gct(study):
    x, y, expected = study
    data = one_set(x, y, missing="group_mean")
    assert squared_t(data.set_batch).mean() == pytest.approx(expected["gct_T"], rel=1e-8)
    assert default_lag(data.n_features) == expected["gct_lag"]
    result = hdxr.stats.gct(x, y, **PUBLISHED)
    # highD2pop divides the autocovariances by p, and the paper by p - k.
    assert result.statistic == pytest.approx(expected["gct_moderate_z_highD2pop"], rel=0.03)
    assert result.pvalue < 0.001
