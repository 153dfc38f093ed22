"""Gregory, Carroll, Baladandayuthapani and Lahiri (2015): Table 1, and Figures 1 and 5."""

from hdxr import simulate
from tests.benchmarks.validation.study import Cell, Column, Study

CLIME = {"precision": "clime", "pooling": "pretest"}
_OTHERS = {
    "Ch-Q": Column("chen_qin", {"variance": "leave_out"}, two_sided=True),
    "SK": Column("srivastava_kubokawa", {"tails": "both"}),
}


def _windows(centring: str) -> dict[str, Column]:
    return {
        f"{window} {lag}": Column("gct", {"centring": centring, "window": window.lower(), "lag": lag})
        for window in ("Parzen", "trapezoid")
        for lag in (10, 15, 20)
    }


def _normal(n: int, m: int, dependence: str) -> simulate.Model:
    return simulate.gregory_series(dependence=dependence, n_first=n, n_second=m)


def _arma(beta: float, **settings: object) -> simulate.Model:
    return simulate.gregory_series(dependence="arma", n_first=90, n_second=120, fraction=beta, **settings)


def _heavy_tail_cause(cell: Cell) -> str:
    return "Cause not found. hdxr's rate is with the ARMA noise that the paper describes."


STUDIES = [
    Study(
        "gregory_1_moderate",
        "Table 1: sizes, moderate-p centring",
        "300 normal features. The last six columns are `gct` by window and lag. Ch-Q and SK are two-sided, as in the "
        "paper's Table 2. CLX is `cai_liu_xia` with the covariance pre-test, and CLIME at hdxr's default penalty.",
        _normal,
        _OTHERS | {"CLX": Column("cai_liu_xia", CLIME, share=0.08)} | _windows("moderate"),
        replicates=500,
        paper_replicates=500,
    ),
    Study(
        "gregory_1_large",
        "Table 1: sizes, large-p centring",
        "hdxr's large-p centring is not the printed one, which depends on the units of the data.",
        _normal,
        _windows("large"),
        replicates=500,
        paper_replicates=500,
    ),
    Study(
        "gregory_power",
        "Figure 1: power with skewed data",
        "ARMA dependence, gamma innovations, 90 and 120 samples; a share beta of the features differ. The paper "
        "quotes no values. The formula is that of section 3.2, with the statistic's true variance.",
        lambda beta: _arma(beta, innovations="gamma", signal=0.125),
        {"GCT": Column("gct"), "GCT, large p": Column("gct", {"centring": "large"})} | _OTHERS,
        replicates=200,
        paper_replicates=500,
        formula="gct",
    ),
    Study(
        "gregory_heavy_power",
        "Figure 5: power with infinite variance",
        "As above, with double Pareto(1.5, 1) innovations and the second group's covariance doubled. No formula "
        "applies. The paper's text gives two rough values. CLX here has the identity for its precision matrix.",
        lambda beta: _arma(beta, innovations="infinite_variance", variance_ratio=2, signal=0.5),
        {"GCT": Column("gct")} | _OTHERS | {"CLX": Column("cai_liu_xia")},
        replicates=200,
        paper_replicates=500,
        cause=_heavy_tail_cause,
    ),
]
