"""Chen and Qin (2010): Tables 1, 2 and 4, and the power formula (3.11)."""

from functools import partial

from hdxr import simulate
from tests.benchmarks.validation.study import NOT_FOUND, Cell, Column, Study

_VARIANCE = {"variance": "leave_out"}
_NEW = {
    "NEW": Column("chen_qin", _VARIANCE),
    "NEW, two-sided": Column("chen_qin", _VARIANCE, two_sided=True, rereads="NEW"),
}
_BS = {"BS": Column("bai_saranadasa")}
_PER_FEATURE = {"Bonf": Column("t_bonferroni"), "FDR": Column("t_fdr")}


def _moving_average(dependence: str, /, p: int, n: int, allocation: str, percent_null: int) -> simulate.Model:
    return simulate.chen_qin_moving_average(
        dependence=dependence,
        n_first=n // 2,
        n_second=n // 2,
        n_features=p,
        signal=0.1,
        fraction=(100 - percent_null) / 100,
        allocation=allocation,
    )


def _moving_average_cause(cell: Cell) -> str:
    if cell.setting.get("percent_null") == 100:
        return "Probably a misprint: the table's other sizes are near 0.04." if cell.printed == "0.211" else NOT_FOUND
    if cell.label == "NEW":
        return """The table cannot be right as printed. The paper's own (3.11) gives 0.71 for n = 124, where it has
            0.511, and 0.79 for n = 138. Its data may not be those it describes: see Table 3."""
    if cell.label == "BS":
        return """With equal groups, BS and NEW have the same numerator and correlate at 1.00000 in this model. Equal
            sizes with powers of 0.51 and 0.40, as printed, are impossible."""
    return """At a fixed η, the fewer features differ, the more each does. At 99% true nulls, Bonferroni's power is at
        least 0.39 for any covariance with equal variances; the paper has 0.13."""


def _full_dependence_cause(cell: Cell) -> str:
    if cell.setting.get("percent_null") == 100:
        return _moving_average_cause(cell)
    if cell.label == "BS":
        return (
            "With equal groups, BS and NEW have the same numerator, so their powers cannot differ as much as printed."
        )
    return "Cause not found. The paper's data may not be those it describes: see Table 3."


def _sparse_cause(cell: Cell) -> str:
    if cell.label == "NEW" and cell.setting["epsilon"]:
        return """The paper seems to have rejected in both tails, though it defines an upper-tailed test: the next
            column gives about its rates."""
    return NOT_FOUND


STUDIES = [
    Study(
        "chen_qin_1",
        "Table 1: two-dependence, gamma innovations",
        "n counts both groups. NEW is `chen_qin` with the paper's variance, BS is `bai_saranadasa`, Bonf is "
        "`t_bonferroni` and FDR is `t_fdr`. Rows with 100% of true nulls are sizes; the others have η = 0.1.",
        partial(_moving_average, "two"),
        _NEW | _BS | _PER_FEATURE,
        replicates=150,
        paper_replicates=5000,
        cause=_moving_average_cause,
    ),
    Study(
        "chen_qin_2",
        "Table 2: full dependence, gamma innovations",
        "As Table 1.",
        partial(_moving_average, "full"),
        _NEW | _BS | _PER_FEATURE,
        replicates=150,
        paper_replicates=5000,
        cause=_full_dependence_cause,
    ),
    Study(
        "chen_qin_4",
        "Table 4: the sparse model",
        "Each group has n samples of 1,000 features, of which q differ. Rows with epsilon 0 are sizes.",
        lambda n, q, epsilon: simulate.chen_qin_sparse(n_first=n, n_second=n, signal=epsilon, n_signals=q),
        _NEW | _PER_FEATURE,
        replicates=500,
        paper_replicates=500,
        cause=_sparse_cause,
    ),
    Study(
        "chen_qin_power",
        "Power against the distance between the means",
        "The model of Table 1's first row, over η. The formula is the paper's (3.11).",
        lambda eta: simulate.chen_qin_moving_average(signal=eta),
        _NEW | _BS,
        replicates=500,
        paper_replicates=5000,
        formula="chen_qin",
        cause=_moving_average_cause,
    ),
]
