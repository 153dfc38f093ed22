"""A result in a few sentences and its strongest rows, for terminals and notebooks."""

import re
from collections import Counter
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.errors import quantity
from hdxr.labelled.landmarks import few_genes
from hdxr.labelled.set_names import names_in
from hdxr.labelled.variables import ARM_ROW, FEATURE, SAMPLE, SET, SYMBOL, is_warning, warning_notes
from hdxr.methods.registry import METHODS
from hdxr.methods.small_studies import ROTATION_TAIL, ROTATION_TAIL_CAUTION
from hdxr.results.contrasts import CONTRAST, each_comparison
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import ranked_sets, significant_sets
from hdxr.results.schema import OF_FEATURES, Kind
from hdxr.results.tables import COMPETITIVE, to_dataframe

_FINDINGS = ["size", "statistic", "effect", "pvalue", "pvalue_is", "qvalue"]
_COLUMNS = [
    CONTRAST,
    "method",
    "set",
    "description",
    *_FINDINGS,
    "changes",
    "leading_features",
    "band",
    "genes",
    "finding",
]
_OF_LOCI = ["locus", "band", "difference", "pvalue", "qvalue", "genes", "finding", "flags"]
_MANY_SETS, _SETS_FOR_A_GENE, _SETS_IN_WORDS = 10, 2, 3

#: With so many samples, a study shows its sets' correlation as well as a reference would.
_LARGE_COLLECTION, _ENOUGH_SAMPLES = 200, 30

_FEW_SAMPLES, _HIGH_CORRELATION = 10, 0.1


@dataclass(frozen=True, repr=False)
class Summary:
    """Prints as text, and shows as a table in Jupyter."""

    sentences: list[str]
    table: pd.DataFrame

    def __repr__(self) -> str:
        rows = self.table.to_string(index=False, float_format="{:.3g}".format, max_colwidth=40)
        return "\n".join([*self.sentences, *(["", rows] if len(self.table) else [])])

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", 100):
            rows = self.table.to_html(index=False, float_format="{:.3g}".format)
        look = "padding: 0.2em 0.6em; border-left: 4px solid #e69f00; background: #e69f0022"
        warnings = "".join(f'<p style="{look}">{escape(text)}</p>' for text in self.sentences if is_warning(text))
        others = "<br>".join(escape(text) for text in self.sentences if not is_warning(text))
        return f"{warnings}<p>{others}</p>{rows if len(self.table) else ''}"


def display(result: xr.Dataset) -> Summary:
    """What `result.hdxr` shows. It computes nothing."""
    if Kind.of(result) is None:
        sizes = ", ".join(quantity(result.sizes[dim], dim) for dim in (SAMPLE, FEATURE, SET) if dim in result.dims)
        return Summary([f"A dataset of {sizes or 'no samples'}.", *warning_notes(result)], pd.DataFrame())
    if any(variable.chunks is not None for variable in result.data_vars.values()):
        waiting = "The result has not been computed yet. To run the tests, call result = result.compute()."
        return Summary([*comparison_sentences(result), waiting, *warning_notes(result)], pd.DataFrame())
    return summary(result, 10 if result.sizes.get(CONTRAST, 1) * result.sizes.get("method", 1) <= 2 else 3)


def summary(result: xr.Dataset, top: int = 10) -> Summary:
    """Say what was compared, found and warned of, and list each method's `top` sets. A lazy result is computed.

    Unless the method is competitive, the list has at most two sets that one gene leads, while others are to be had.

    Returns:
        An object that prints as text, and shows as a table in Jupyter.

    Examples:
        >>> import hdxr
        >>> result = hdxr.test_sets(hdxr.datasets.leukemia(), "max_diff", min_size=20)
        >>> hdxr.summary(result).sentences[0]
        'Compared BCR/ABL (37) and NEG (42) by group, on 2,391 features.'
    """
    result = result.compute()
    kind = ResultInfo.of(result).kind
    found = [
        (f"{label}, {count}", table.assign(contrast=label)) if label else (count, table)
        for label, single in each_comparison(result)
        for count, table in findings(single, top)
    ]
    counts, tables = zip(*found, strict=True)
    sentences = [*comparison_sentences(result), *counts, *reading_advice(result), *warning_notes(result)]
    table = pd.concat([table for table in tables if len(table)] or tables)
    return Summary(
        sentences,
        table
        if not kind.has_methods
        else table[[name for name in _COLUMNS if name in table]].fillna({"pvalue_is": ""}),
    )


def findings(result: xr.Dataset, top: int, *, ids: bool = False) -> list[tuple[str, pd.DataFrame]]:
    """For each method, or for the loci: how many were found, and the best of them."""
    if (info := ResultInfo.of(result)).kind is Kind.FEATURES:
        table = to_dataframe(result).dropna(subset="pvalue")
        count = f"{(table['qvalue'] <= info.alpha).sum():,} of {len(table):,} features have q <= {info.alpha:g}."
        return [(count, table.filter([FEATURE, SYMBOL, *OF_FEATURES][:6]).head(max(top, 0)))]
    if info.kind.has_loci:
        table = _with_few_genes(to_dataframe(result).filter(_OF_LOCI).head(max(top, 0)))
        return [(loci_sentence(result), table.loc[:, (table != "").any() | table.empty])]
    result = result.expand_dims([dim for dim in ("method", "set") if dim not in result.dims])
    return [
        (method_sentence(result, name), top_sets(result, name, top, ids=ids)) for name in result["method"].to_numpy()
    ]


def loci_sentence(result: xr.Dataset) -> str:
    count, info = result["pvalue"].size, ResultInfo.of(result)
    if info.kind is Kind.RECURRENCE:
        strict, low = (int((result[name] <= 0.05).sum()) for name in ("pvalue", "qvalue"))
        peaks = quantity(count, "focal peak has", "focal peaks have")
        return (
            f"{peaks} q <= 0.25. Of these, {low:,} have q <= 0.05, and {strict:,} have p <= 0.05 for the whole genome."
        )
    level = f" p <= {info.alpha:g}, adjusted for the whole search" if info.hdxr_version else " been listed"
    if count:
        return f"{count:,} {'locus has' if count == 1 else 'loci have'}{level}."
    return f"No locus has{level}." + (f" The best has p = {info.best_pvalue:.2g}." if info.best_pvalue else "")


def _with_few_genes(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(genes=[few_genes(genes, 3) for genes in table["genes"]]) if "genes" in table else table


def comparison_sentences(result: xr.Dataset) -> list[str]:
    """Who was compared, and which way round; nothing for a result that has lost its attributes."""
    info = ResultInfo.of(result)
    if info.is_experiment:
        within, factor = f" within each {info.by}" if info.by else "", f" of {info.group}" if info.group else ""
        count = quantity(result[CONTRAST].size, "contrast")
        return [f"Tested {count}{factor}{within}. Up means that a contrast is above 0."]
    if info.ranked_by:
        return [f"Ranked {info.n_features:,} genes by {info.ranked_by}.", "Up means a score above the other genes'."]
    if not info.levels:
        return []
    features, subjects = f"{info.n_features:,} features", f" of {info.n_subjects:,} subjects" if info.subject else ""
    if info.kind is Kind.RECURRENCE:
        return [f"Searched {info.group_sizes[0]:,} samples for recurrent changes, on {features}."]
    if info.tested:
        return [
            f"Tested {info.tested}, in {sum(info.group_sizes):,} samples{subjects} and {features}.",
            *([f"The difference is {info.contrast}."] if info.contrast and info.formula else []),
            *(f"{way} means that a feature {words}." for way, words in (("Up", info.up), ("Down", info.down)) if words),
        ]
    *others, last = (f"{level} ({size})" for level, size in zip(info.levels, info.group_sizes, strict=True))
    who = f"Compared {', '.join(others)} and {last} by {info.group}" if others else f"Tested the mean of {last}"
    who += subjects and f", in samples{subjects}"
    who += f"{', paired by ' + info.pairs if info.pairs else ''}, on {features}."
    if len(others) != 1 or info.mu is not None:
        return [who]
    if info.kind is Kind.LOCI:
        return [who, f"Differences are {' minus '.join(info.level_names)}."]
    return [who, f"Up means higher where {info.group} is {info.levels[0]}."]


def method_sentence(result: xr.Dataset, method: str) -> str:
    """How many sets one method tested, found and left out."""
    of_method, info = result.sel({"method": method}), ResultInfo.of(result)
    tested = np.isfinite(of_method["pvalue"].to_numpy())
    reasons = Counter(of_method["status"].to_numpy()[~tested])
    left_out = (
        f" Not tested: {', '.join(f'{n:,} ({reason})' for reason, n in reasons.most_common())}." if reasons else ""
    )
    found, calibration = int((of_method["qvalue"] <= info.alpha).sum()), of_method["calibration"].item()
    return (
        f"{method} ({calibration}): {found:,} of {tested.sum():,} {info.kind.noun} have q <= {info.alpha:g}.{left_out}"
    )


def reading_advice(result: xr.Dataset) -> list[str]:
    """Say how to read what was found."""
    if not (info := ResultInfo.of(result)).kind.has_methods:
        return _recurrent_arms(result) if ARM_ROW in result.dims else []
    advice = info.coded("uneven_groups", "assumed_correlation")
    for label, single in each_comparison(result):
        single = single.expand_dims([dim for dim in ("method", "set") if dim not in single.dims])
        advice += [f"{label}: {text}" if label else text for text in _interaction_in_words(single)]
        advice += [*_most_are_significant(single), *_rotated_tail(single), *_strongly_correlated(single)]
    return list(dict.fromkeys([*advice, *_nothing_passes(result)]))


def _strongly_correlated(result: xr.Dataset) -> list[str]:
    """In such a study, the far tail of `enrichment` was seen to fail without a reference."""
    info = ResultInfo.of(result)
    if (
        "prior_correlation" not in result
        or "reference_weight" in result
        or not 0 < sum(info.group_sizes) <= _FEW_SAMPLES
    ):
        return []
    passes = result["prior_correlation"].where(result["qvalue"] <= info.alpha).to_numpy()
    if not (passes > _HIGH_CORRELATION).any():
        return []
    return [
        "The genes of these sets vary together more than is usual, and there are few samples. The smallest p-values of "
        "enrichment can then be several times too small. A reference of other samples (--reference) helps."
    ]


def _nothing_passes(result: xr.Dataset) -> list[str]:
    """Say what it means when no gene set stands out, in any contrast, and what may help."""
    info, names = ResultInfo.of(result), np.atleast_1d(result["method"].to_numpy())
    qvalues = result["qvalue"].where(result["method"].isin(COMPETITIVE))
    if info.kind is not Kind.SETS or not qvalues.count() or (qvalues <= info.alpha).any():
        return []
    remedies = []
    if (count := result["set"].size) > _LARGE_COLLECTION:
        remedies.append(f"a smaller collection, such as hallmark, since the adjustment for {count:,} sets is severe")
    if info.ranked_by:
        remedies.append("the samples themselves, which show each set's correlation (`hdxr test --method enrichment`)")
    is_large = sum(info.group_sizes) >= _ENOUGH_SAMPLES
    if "enrichment" in names and "reference_weight" not in result and not is_large:
        remedies.append("expression data of other samples of this tissue as a reference (--reference)")
    if "enrichment_mixed" not in names and not info.ranked_by:
        remedies.append("enrichment_mixed, if a set's genes may move both ways")
    advice = [
        f"No set passes under {' or '.join(name for name in names if name in COMPETITIVE)}. That does not show that "
        "nothing changed: no set moves clearly more than correlated genes can by chance. The sets are still listed "
        "from the best down, which is a ranking and not a list of findings."
    ]
    return advice + [f"You can try {'; or '.join(remedies)}. Report every analysis that you tried."] * bool(remedies)


def _recurrent_arms(result: xr.Dataset) -> list[str]:
    arms = to_dataframe(result, arms=True).query("qvalue <= 0.05")
    listed = {
        kind: ", ".join(f"{row.arm} ({row.share:.0%})" for row in kind_arms.itertuples())
        for kind, kind_arms in arms.groupby("kind")
    }
    found = [f"Arms with a recurrent {kind}, at q <= 0.05: {names}." for kind, names in listed.items()]
    return found or ["No arm is gained or lost more often than the others, at q <= 0.05."]


def contrast_table(result: xr.Dataset, method: str, top: int) -> pd.DataFrame:
    """A row for each contrast: its samples, how many sets one method found, and the first few of them."""
    rows = []
    for label, single in each_comparison(result):
        info = ResultInfo.of(single)
        found, sizes, reason = significant_sets(single, method, info.alpha), info.group_sizes, info.not_tested
        best = found.head(max(top, 0))
        names = [
            f"{name} ({way})" if way else name for name, way in zip(names_in(best), best["direction"], strict=True)
        ]
        rows.append(
            {
                CONTRAST: label,
                "samples": str(sum(sizes)) if info.tested else " v ".join(map(str, sizes)),
                "tested": int(single["pvalue"].sel(method=method).count()),
                **{way: int((found["direction"] == way).sum()) for way in ("up", "down")},
                "significant": len(found),
                "best_sets": f"Not tested. {reason}" if reason else "; ".join(names),
            }
        )
    return pd.DataFrame(rows)


def _interaction_in_words(result: xr.Dataset) -> list[str]:
    """The best significant sets of an interaction, by `enrichment` if that was run."""
    if not (info := ResultInfo.of(result)).down or not result.sizes["set"]:
        return []
    best = ranked_sets(result, "enrichment" if "enrichment" in result["method"].to_numpy() else None)
    best = best[(best["qvalue"] <= info.alpha) & (best["direction"] != "")].head(_SETS_IN_WORDS)
    return [f"On average, {name} {getattr(info, way)}." for name, way in best["direction"].items()]


def _rotated_tail(result: xr.Dataset) -> list[str]:
    if "calibration" not in result.variables:
        return []
    rotated = (result["calibration"] == "rotation") & ~result["method"].isin(COMPETITIVE)
    return [ROTATION_TAIL_CAUTION] if (rotated & (result["pvalue"] < ROTATION_TAIL)).any() else []


def _most_are_significant(result: xr.Dataset) -> list[str]:
    """Say what it means when most gene sets are significant under a test that looks at each set alone."""
    info = ResultInfo.of(result)
    passing, tested = (result["qvalue"] <= info.alpha).sum("set"), result["pvalue"].count("set")
    most = result["method"].to_numpy()[((2 * passing > tested) & (tested >= _MANY_SETS)).to_numpy()]
    names = [name for name in most if name in METHODS and METHODS[name].hypothesis in ("means", "distributions")]
    if not names or info.kind is Kind.REGIONS:
        return []
    other = "enrichment_mixed" if len(info.levels) > 2 else "enrichment"
    remedy = f"see {other}" if other in result["method"].to_numpy() else f"use {other} (--method {other})"
    return [
        f"Most sets are significant under {' and '.join(names)}, so nearly any set of these features differs "
        f"somewhere. For the sets that differ more than the rest, {remedy}."
    ]


def without_ids(leading: str) -> str:
    """Shorten a list of leading features to the genes, each once.

    >>> without_ids("ABL1 [1636_g_at] (up); ABL1 [39730_at] (up); 1000_at (down)")
    'ABL1 (up); 1000_at (down)'
    """
    return "; ".join(dict.fromkeys(re.sub(r" \[[^\[\]]*\](?= \(|; |$)", "", leading).split("; ")))


def top_sets(result: xr.Dataset, method: str, top: int, *, ids: bool = False) -> pd.DataFrame:
    """One method's best sets, in the columns that a reader looks at first.

    One strong gene can lead hundreds of sets. After a few of them the list goes on with other genes, if there are any.
    """
    if not result.sizes["set"]:
        return pd.DataFrame(columns=_COLUMNS[1:3])
    table, info = ranked_sets(result, method).reset_index(), ResultInfo.of(result)
    if "leading_features" in table and info.kind is Kind.SETS and method not in COMPETITIVE:
        leaders = table["leading_features"].str.extract(r"^(.*?) (?:\[|\(|$)", expand=False)
        repeats = table.groupby(leaders.fillna(table["set"])).cumcount() >= _SETS_FOR_A_GENE
        fails = table["qvalue"] > info.alpha  # such a set never displaces a significant one
        table = table.iloc[np.sort(np.lexsort((repeats, fails))[: max(top, 0)])]
    table = _with_few_genes(table.head(max(top, 0)))
    if "leading_features" in table and not ids:
        table = table.assign(leading_features=list(map(without_ids, table["leading_features"])))
    if "description" in table:  # a link says nothing here, and takes the width of the screen
        table = table.assign(description=table["description"].astype(str).str.replace(r"(?i)\w+://\S*", "", regex=True))
    if "pvalue_source" in table:
        table = table.assign(pvalue_is=np.where(table["pvalue_source"] == "upper bound", "upper bound", ""))
    columns = [name for name in _COLUMNS if name in table and (table[name] != "").any()]
    return table[columns if len(table) else _COLUMNS[1:3]]
