"""Chang, Zheng, Zhou and Zhou (2017): Tables 1 and 2, and Figure 2."""

from hdxr import simulate
from tests.benchmarks.validation.study import NOT_FOUND, Cell, Column, Study

_DRAWS = {"resamples": 1500}
_MAXIMA = {
    "ns": Column("max_diff", _DRAWS),
    "s": Column("max_t", _DRAWS),
    "ns screened": Column("max_diff_screened", _DRAWS),
    "s screened": Column("max_t_screened", _DRAWS),
}
_HIGHER_CRITICISM = {
    "HC": Column("higher_criticism"),
    "HC, normal": Column("higher_criticism", {"marginal": "normal"}, rereads="HC"),
}
_TWO_SAMPLE = {"CQ": Column("chen_qin", {"variance": "leave_out"}), "CLX": Column("cai_liu_xia")}


def _cause(cell: Cell) -> str:
    if cell.label == "ZCX":
        return """The formula is a reconstruction. Its failures in models 2 and 3 come largely from variances that are
            not 1, and the paper does not say how it ran the test."""
    if cell.label == "HC" and cell.setting["model"] < 3:
        return """The paper does not say where HC's p-values come from. The normal distribution, in the next column,
            gives about its rates; hdxr's default, the t distribution, is nearer the level."""
    if cell.label == "CLX" and cell.setting["model"] == 3:
        return """The paper does not say which precision matrix it used. It blames its rates on the strong dependence,
            which would harm an estimated matrix, and which makes the identity conservative. Not confirmed."""
    if cell.label == "s screened" and cell.printed == "0.053":
        return "Probably a misprint: screening cannot lower the rate, and the paper has 0.116 without it."
    if cell.label in ("s", "s screened") and cell.setting["model"] < 3:
        return f"""{NOT_FOUND} hdxr's rates are what t statistics give against a Gaussian critical value: for 1,080
            independent features and one sample of 40, the t distribution predicts about 0.24."""
    return NOT_FOUND


STUDIES = [
    Study(
        "chang_1",
        "Table 1: one-sample sizes",
        "ns is `max_diff` and s is `max_t`, each with 1,500 draws; screening uses the default, lenient threshold. "
        'HC takes its p-values from the t distribution, and "HC, normal" from the normal. ZCX is the '
        "reconstructed `zhong_chen_xu`, with the variances taken as 1.",
        lambda model, n, p: simulate.chang_one_sample(model=model, n_samples=n, n_features=p),
        _MAXIMA | _HIGHER_CRITICISM | {"ZCX": Column("zhong_chen_xu", {"variances": "unit"})},
        replicates=500,
        paper_replicates=1500,
        cause=_cause,
    ),
    Study(
        "chang_2",
        "Table 2: two-sample sizes",
        "Each group has n samples. CQ is `chen_qin` with its paper's variance. CLX is `cai_liu_xia` with the identity.",
        lambda model, n, p: simulate.chang_two_sample(model=model, n_first=n, n_second=n, n_features=p),
        _MAXIMA | _HIGHER_CRITICISM | _TWO_SAMPLE,
        replicates=300,
        paper_replicates=1500,
        cause=_cause,
    ),
    Study(
        "chang_power",
        "Figure 2: power against 8 signals",
        "Model 1(II), 80 samples in each group, 1,080 features. The paper quotes no values and has no power formula; "
        "the formula here is hdxr's lower bound for `max_t`, from the boundary in theorem 4.",
        lambda beta: simulate.chang_two_sample(n_first=80, n_second=80, n_features=1080, signal=beta),
        _MAXIMA | _TWO_SAMPLE,
        replicates=150,
        paper_replicates=1500,
        formula="max_t",
    ),
]
