"""Guo, Song and Cui (2022): Tables 1 and 2, and the powers quoted in section 5."""

from hdxr import simulate
from tests.benchmarks.validation.study import NOT_FOUND, Cell, Column, Study

_DISTANCES = {name: Column(name.lower(), {"resamples": 199}, share=0.4) for name in ("dCov", "HHG")}
_MEANS = {"NEW": Column("guo_mean"), **_DISTANCES, "HBWW": Column("hu_bai")}
_COVARIANCES = {
    "NEW": Column("guo_cov"),
    **_DISTANCES,
    "ZBHW": Column("zhang_bai"),
    "ZLGY": Column("zheng_lin", share=0.4),
}


def _mean_cause(cell: Cell) -> str:
    return f"""{NOT_FOUND} The paper's own Ψ₁ agrees with hdxr. It does not say how many entries of the second mean are
        non-zero; hdxr reads half. Four groups (the last row) give about its rates for NEW and HBWW, but not for
        dCov."""


def _covariance_cause(cell: Cell) -> str:
    if cell.label != "ZLGY":
        return NOT_FOUND
    return """The screen is a reconstruction, and with 100 samples it alone passes in a tenth to a fifth of null
        studies. hdxr warns of that."""


STUDIES = [
    Study(
        "guo_1",
        "Table 1: sizes of the tests of means",
        "NEW is `guo_mean` and HBWW is `hu_bai`. dCov and HHG use 199 permutations; the paper gives no number.",
        lambda dependence, groups, n, p: simulate.guo_means(
            dependence=dependence, n_groups=groups, n_samples=n, n_features=p
        ),
        _MEANS,
        replicates=250,
        paper_replicates=1000,
    ),
    Study(
        "guo_2",
        "Table 2: sizes of the tests of covariances",
        "NEW is `guo_cov`. ZBHW is `zhang_bai` and ZLGY is `zheng_lin`; for these groups both are reconstructions.",
        lambda groups, n, p: simulate.guo_covariances(n_groups=groups, n_samples=n, n_features=p),
        _COVARIANCES,
        replicates=250,
        paper_replicates=1000,
        cause=_covariance_cause,
    ),
    Study(
        "guo_mean_power",
        "Figure 1: power of the tests of means",
        "100 samples of 200 independent features. The formula is the paper's Ψ₁.",
        lambda groups, signal: simulate.guo_means(n_groups=groups, signal=signal),
        _MEANS,
        replicates=500,
        paper_replicates=1000,
        formula="guo_mean",
        cause=_mean_cause,
    ),
    Study(
        "guo_cov_power",
        "Figure 4: power of the tests of covariances",
        "100 samples of 200 features. The formula is the paper's Ψ₂.",
        lambda groups, signal: simulate.guo_covariances(n_groups=groups, signal=signal),
        _COVARIANCES,
        replicates=500,
        paper_replicates=1000,
        formula="guo_cov",
    ),
]
