"""The two analyses of the leukemia study: Chen and Qin's section 4, and Chang et al.'s section 5."""

import gzip

import numpy as np
import xarray as xr

import hdxr
from hdxr.labelled.membership import membership
from tests.benchmarks.validation.markdown import blocks, paragraph, table

#: Sets tested, sets significant, and the mean and standard deviation of the overlaps.
CHEN_QIN = {"BP": (575, 259, 198.9, 51.3), "CC": (154, 53, 41.6, 9.5), "MF": (221, 110, 55.6, 25.2)}

#: Sets tested; found without screening; found with screening only, by both it and CQ, and by CQ only.
CHANG = {"BP": (1853, 601, 0, 956, 560), "CC": (262, 52, 0, 99, 17), "MF": (284, 95, 0, 150, 77)}

_NAMED_BY_CHANG = ["GO:0005758", "GO:0004860"]
_VARIANCES = ("leave_out", "unbiased")
_COMPARISON = {"levels": ["BCR/ABL", "NEG"], "calibration": "published"}
_LEAST_SIZE = 20
_SPLITS = 30

_CHEN_QIN_TEXT = """
The same 2,391 probes and 37 and 42 patients, with Bonferroni's correction at 0.05 within each ontology. The sets are
those of 20 or more probes in the Gene Ontology of 2022, several times as many as the paper's, so compare the shares and
not the counts. The overlap of a significant set is the number of other significant sets with which it shares a probe.
"""
_BACKTEST_TEXT = """
The paper's back-test splits the 42 NEG patients in half once, and shows histograms of p-values that it calls much
closer to uniform. These are the shares of all sets rejected over {splits} such splits, with 95% intervals.
"""
_CHANG_TEXT = """
Two surrogate variables are removed with `surrogate_variables` and `regress_out`. The maximum tests use 50,000 draws,
and each ontology is adjusted by Benjamini and Yekutieli's method at 0.015. The counts are a guide only: the paper has
75 of these 79 patients, an older Gene Ontology, and more probes (its largest set holds 3,145). It does not say whether
the groups were protected when the surrogate variables were removed, or which variance CQ used, so all are shown.
"""


def _ontologies(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    large, parts = membership(ds).sum(axis=1) >= _LEAST_SIZE, {}
    for ontology in CHEN_QIN:
        with gzip.open(hdxr.datasets.leukemia_files() / f"go_{ontology.lower()}.gmt.gz", "rt") as file:
            names = {line.partition("\t")[0] for line in file}
        parts[ontology] = ds.isel(set=large & np.array([name in names for name in ds["set"].to_numpy()]))
    return parts


def _significant(ds: xr.Dataset, method: str, adjust: str, level: float, **options: object) -> np.ndarray:
    return hdxr.test_sets(ds, method, adjust=adjust, **_COMPARISON, **options)["qvalue"].to_numpy()[0] <= level


def _of(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.0%})"


def chen_qin_section(scale: float) -> str:
    """Bonferroni counts, overlaps and the back-test."""
    ds, rows = hdxr.datasets.leukemia(), []
    for ontology, part in _ontologies(ds).items():
        tested, count, mean, spread = CHEN_QIN[ontology]
        rows.append([ontology, "paper", f"{tested:,}", _of(count, tested), f"{mean} ({spread})"])
        for variance in _VARIANCES:
            found = _significant(part, "chen_qin", "bonferroni", 0.05, variance=variance)
            members = membership(part)[found].astype(float)
            overlaps = ((members @ members.T) > 0).sum(axis=1) - 1
            overlap = f"{overlaps.mean():.1f} ({overlaps.std(ddof=1):.1f})" if found.sum() > 1 else "-"
            rows.append([ontology, f"hdxr, `{variance}`", f"{len(found):,}", _of(found.sum(), len(found)), overlap])
    splits = max(2, round(_SPLITS * scale))
    return blocks(
        "### Section 4: leukemia",
        paragraph(_CHEN_QIN_TEXT),
        table(["Ontology", "Analysis", "Sets", "Significant", "Mean overlap (SD)"], rows),
        paragraph(_BACKTEST_TEXT.format(splits=splits)),
        table(["Variance", "At 0.05", "At 0.01", "At 0.001"], [_backtest(ds, v, splits) for v in _VARIANCES]),
    )


def _backtest(ds: xr.Dataset, variance: str, splits: int) -> list[str]:
    options = {"calibrations": "published", "min_size": _LEAST_SIZE, "variance": variance}
    rates = hdxr.backtest(ds, "chen_qin", level="NEG", splits=splits, **options)
    values = zip(*(rates[name].to_numpy().ravel() for name in ("rate", "low", "high")), strict=True)
    return [f"`{variance}`", *(f"{rate:.4f} ({low:.4f} to {high:.4f})" for rate, low, high in values)]


def chang_section() -> str:
    """Table 3, and the two sets that the text names."""
    ds = hdxr.preprocess.surrogate_variables(hdxr.datasets.leukemia(), n=2)
    rows = {ontology: [_chang_row(ontology, "paper", *counts)] for ontology, counts in CHANG.items()}
    named = []
    for group, reading in (("group", "groups protected"), (None, "not protected")):
        adjusted = hdxr.preprocess.regress_out(ds, ds.attrs["surrogate_variables"], group=group)
        for ontology, part in _ontologies(adjusted).items():
            plain, screened = (
                _significant(part, method, "by", 0.015, resamples=50_000)
                for method in ("max_diff", "max_diff_screened")
            )
            for variance in _VARIANCES:
                cq = _significant(part, "chen_qin", "by", 0.015, variance=variance)
                counts = [int(found.sum()) for found in (plain, screened & ~cq, screened & cq, ~screened & cq)]
                rows[ontology].append(_chang_row(ontology, f"{reading}, `{variance}`", len(cq), *counts))
        result = hdxr.test_sets(adjusted.sel(set=_NAMED_BY_CHANG), "max_diff", resamples=50_000, **_COMPARISON)
        named.append([reading, *(f"{pvalue:.2g}" for pvalue in result["pvalue"].to_numpy()[0])])
    head = ["Ontology", "Analysis", "Sets", "ns", "ns screened only", "ns screened and CQ", "CQ only"]
    return blocks(
        "### Section 5 and Table 3: leukemia",
        paragraph(_CHANG_TEXT),
        table(head, [row for part in rows.values() for row in part]),
        paragraph(
            "The paper names two sets that both maximum tests found. Here they have under 20 probes, and so are not "
            "counted above. Their unadjusted `max_diff` p-values are:"
        ),
        table(["Analysis", *_NAMED_BY_CHANG], named),
    )


def _chang_row(ontology: str, analysis: str, tested: int, *counts: int) -> list[str]:
    return [ontology, analysis, f"{tested:,}", *(_of(count, tested) for count in counts)]
