"""What the report says in words: the comparison, the back-test, the methods paragraph and the options."""

from typing import Any

import pandas as pd
import xarray as xr

from hdxr.analyses.views.samples import WILD
from hdxr.copy_number.segments import CBS_ALPHA
from hdxr.design.model import DESIGN
from hdxr.errors import examples, quantity
from hdxr.inference.recurrence.segments import CAP
from hdxr.labelled import variables as v
from hdxr.methods.registry import METHODS
from hdxr.methods.small_studies import ROTATION_ASSUMES
from hdxr.results.contrasts import CONTRAST, each_comparison, has_contrasts
from hdxr.results.info import ResultInfo
from hdxr.results.schema import Kind
from hdxr.results.summary import comparison_sentences

_ADJUSTMENTS = {
    "bh": "adjusted for the false discovery rate (Benjamini and Hochberg 1995)",
    "by": "adjusted for the false discovery rate under any dependence (Benjamini and Yekutieli 2001)",
    "storey": "adjusted for the false discovery rate (Storey, Taylor and Siegmund 2004)",
    "holm": "adjusted for the family-wise error rate by Holm's method",
    "bonferroni": "adjusted for the family-wise error rate by Bonferroni's method",
    "none": "not adjusted for the number of tests",
}
_MISSING = {
    "censored": (
        "Missing values were treated as evidence of low abundance, with a logistic curve of detection by intensity for "
        "each sample (after Ahlmann-Eltze and Anders 2019, and Li and Smyth 2023)."
    ),
    "mean": "Missing values were filled without regard to the groups.",
    "group_mean": "Missing values were filled with their group's mean.",
    "drop": "Features with missing values were dropped.",
}
_QUESTIONS = {
    "means": "Does anything in the set differ between the groups?",
    "covariances": "Do the set's features vary, or vary together, differently in the groups?",
    "distributions": "Does the set differ between the groups in any way?",
    "enrichment": "Does the set differ more than the other features do?",
}
_REGIONS = {
    "cbs": "Regions were cut by circular binary segmentation (Olshen et al. 2004) at level {cbs_alpha}, {cut_from}.",
    "arm": "The regions are chromosome arms.",
    "chromosome": "The regions are whole chromosomes.",
    "window": "The regions are windows of {window_size:,} base pairs.",
    "regions": "The regions were given in advance.",
}


def title(result: xr.Dataset) -> str:
    info = ResultInfo.of(result)
    if info.is_experiment:
        what, by = f" of {info.group}" if info.group else "", f", by {info.by}" if info.by else ""
        return quantity(result[CONTRAST].size, "contrast") + what + by
    if info.kind is Kind.RECURRENCE:
        return "Recurrent gains and losses"
    if info.tested:
        return f"Association with {info.group}"
    if len(levels := info.level_names) > 2:
        return f"{len(levels)} groups by {info.group}"
    return f"One-sample test of {levels[0]}" if len(levels) == 1 else " against ".join(levels) or "hdxr results"


def comparison(info: ResultInfo, table: pd.DataFrame) -> dict[str, str]:
    """The facts of what was compared, as far as the result records them."""
    rotated, has_calls = _rotated(table), None not in (info.gain, info.loss) and info.kind is not Kind.RECURRENCE
    subjects = f"{info.n_subjects:,}, by {info.subject}" if info.n_subjects else f"By {info.subject}"
    facts = _term_facts(info) if info.tested else _group_facts(info)
    if info.is_experiment:
        facts |= {"Formula": info.formula, "Control": ", ".join(info.control), "Within each": info.by}
    facts |= {
        "Model": info.model,
        "Residuals borrowed from": ", ".join(info.borrowed_from or []),
        "Paired by": info.pairs,
        "Subjects": info.subject and subjects,
        "Values": info.counts and "Read counts, scaled by median-ratio size factors; differences are log2 fold changes",
        "Adjusted for": ", ".join(info.covariates),
        "P-values": rotated and f"By rotation for {', '.join(rotated)}. {ROTATION_ASSUMES}",
        "Features": info.n_features and f"{info.n_features:,}",
        info.kind.noun.title(): info.kind.has_methods and f"{table[v.SET].nunique():,}",
        "Genome": info.genome,
        "Gain and loss": has_calls and f"A sample's mean above {info.gain:g}, and below {info.loss:g}",
    }
    return {name: fact for name, fact in facts.items() if fact}


def provenance(info: ResultInfo) -> dict[str, str]:
    """Where the sets came from, and what was done to the data."""
    facts = {"Source of the sets": "; ".join(info.set_sources), "Preparation": " ".join(info.preparation)}
    return {name: fact for name, fact in facts.items() if fact}


def _term_facts(info: ResultInfo) -> dict[str, Any]:
    meanings = [f"“{way}” is a feature that {words}" for way, words in (("up", info.up), ("down", info.down)) if words]
    return {
        "Tested": info.tested,
        "Samples": f"{sum(info.group_sizes):,}",
        "Plots show them as": ", ".join(info.cells or info.level_names),
        "Difference": info.contrast,
        "Direction": "; ".join(meanings),
    }


def _group_facts(info: ResultInfo) -> dict[str, Any]:
    levels = info.level_names
    facts = {
        "Samples": ", ".join(f"{level} ({size:,})" for level, size in zip(levels, info.group_sizes, strict=False)),
        "Grouped by": info.group and info.group + (f" in {info.formula}" if info.formula else ""),
    }
    if len(levels) == 2:
        meaning = f"; “up” is higher in {levels[0]}" if info.mu is None else ", against the difference mu"
        facts["Direction"] = f"{levels[0]} minus {levels[1]}{meaning}"
    return facts


def _model(info: ResultInfo) -> str:
    sentences = [*info.preparation, _fitted(info)]
    if info.counts:
        sentences.append(
            "Counts were scaled by median-ratio size factors (Anders and Huber 2010), genes under 10 reads were "
            "dropped, and the weighted residuals of a negative binomial model of the other terms were tested."
        )
    if info.subject:
        sentences.append(
            f"The samples of each subject ({info.subject}) were reduced to that subject's mean or its own change, "
            "and those were tested."
        )
    return " ".join(filter(None, sentences))


def _fitted(info: ResultInfo) -> str:
    if info.survival:
        given = ", ".join(info.covariates) or "no covariates"
        return (
            f"Features were tested against the martingale residuals of a Cox model with {given}, as in its score test."
        )
    if not (formula := info.formula or info.model) or not info.group:
        return ""
    left = f", which leaves {quantity(info.residual_df, 'residual degree')} of freedom" if info.residual_df else ""
    return f"The term {info.group} was tested in the linear model {formula}{left}."


def _who(result: xr.Dataset) -> list[str]:
    """Who was compared."""
    if not has_contrasts(result):
        return comparison_sentences(result)[:1]
    tested = {label: info for label, single in each_comparison(result) if (info := ResultInfo.of(single)).levels}
    if not tested:
        return []
    sizes, by = [size for info in tested.values() for size in info.group_sizes], ResultInfo.of(result).by
    names = dict.fromkeys(label.partition(": ")[2] if by else label for label in tested)
    what = f"The contrasts {'; '.join(names)} were" if any(names) else "The comparison was"
    each = f"{min(sizes):,}" + (f" to {max(sizes):,}" if max(sizes) > min(sizes) else "")
    sentences = [f"{what} tested{f' within each {by}' if by else ''}, with {each} samples in a group."]
    if any(info.borrowed_from for info in tested.values()):
        sentences.append(
            "A contrast of few samples also used the residuals of the other groups for its variances. They were scaled "
            "to be no smaller than its own."
        )
    return sentences


def _rotated(table: pd.DataFrame) -> list[str]:
    return list(table["method"][table["calibration"] == "rotation"].unique()) if "calibration" in table else []


def question(name: str, info: ResultInfo) -> str:
    """What a method asks of each set."""
    hypothesis = METHODS[name].hypothesis if name in METHODS else None
    if hypothesis is not None and info.tested:
        what = info.group
        return (
            f"Does anything in the set go with {what}?"
            if hypothesis == "means"
            else f"Does the set go with {what} more than the other features do?"
        )
    return _QUESTIONS[hypothesis] if hypothesis else ""


def wild_samples(overview: xr.Dataset) -> str:
    """Name the samples of a `sample_overview` that lie far from their groups; "" if none does."""
    distances = overview["distance"].to_series().sort_values(ascending=False)
    if (wild := distances[distances >= WILD]).empty:
        return ""
    return (
        f"Far from the rest of the group: {examples(wild.index, 10)}, up to {wild.iloc[0]:.1f} times as far as the "
        "typical sample. Check for a failed or mislabelled sample before you read on."
    )


def backtest(rates: xr.Dataset) -> dict[str, Any]:
    """The back-test's design and its false rejections, a row for each method and calibration."""
    rates = rates.expand_dims([dim for dim in ("method", "calibration", "alpha") if dim not in rates.dims])
    table = rates[["rate", "low", "high"]].to_dataframe(["method", "calibration", "alpha"]).dropna()
    rows = [
        [*test, *(f"{row.rate:.2%} ({row.low:.2%} to {row.high:.2%})" for row in of_test.itertuples())]
        for test, of_test in table.groupby(level=["method", "calibration"], sort=False)
    ]
    return {"design": rates.attrs, "alphas": rates["alpha"].to_numpy().tolist(), "rows": rows}


def methods(result: xr.Dataset, table: pd.DataFrame) -> str:
    """A paragraph for a paper. It claims nothing that the result does not record."""
    info = ResultInfo.of(result)
    noun, is_published = info.kind.noun.removesuffix("s"), info.calibration == "published"
    sentences = [
        f"The analysis used hdxr {info.hdxr_version}." if info.hdxr_version else "",
        *_who(result),
        _model(info),
    ]
    if info.set_sources:
        sentences.append(f"The sets came from {'; '.join(info.set_sources)}.")
    if not info.is_experiment and info.by in _REGIONS:
        cut_from = "from the group difference" if is_published else "without the group labels"
        level = info.cbs_alpha or CBS_ALPHA["published" if is_published else "auto"]
        sentences.append(_REGIONS[info.by].format(cut_from=cut_from, cbs_alpha=level, window_size=info.window_size))
    if info.min_size is not None and list(table[v.SET].unique()) != ["all"]:
        limit = "or more" if info.max_size is None else f"to {info.max_size:,}"
        sentences.append(f"Each {noun} of {info.min_size} {limit} features was tested.")
    if "n_missing" in table and table["n_missing"].any():
        sentences.append(_MISSING.get(info.missing or "", ""))
    sentences += [_method(result, info, name, rows) for name, rows in table.groupby("method", sort=False)]
    sentences.append(ROTATION_ASSUMES.replace("Rotation", "Rotation (Langsrud 2005)") if _rotated(table) else "")
    if info.adjust in _ADJUSTMENTS:
        within = ", within each contrast" if info.is_experiment else ""
        sentences.append(f"Each method's p-values were {_ADJUSTMENTS[info.adjust]}{within}.")
    sentences.append(f"A {noun} was called significant at q ≤ {info.alpha:g}.")
    if "changes" in table:
        sentences.append("Significant sets were then searched for changes between consecutive stages.")
    return " ".join(filter(None, [*sentences, *_calls(info)]))


def loci_methods(info: ResultInfo) -> str:
    """The paragraph for a search for loci, if the result records how it was made."""
    if info.kind is Kind.RECURRENCE and info.threshold is not None:
        return _recurrence_methods(info)
    if info.n_permutations is None:
        return "The loci were found with hdxr. This table does not record the options."
    how = "sign flips" if len(info.levels) == 1 else "permutations"
    sentences = [
        f"Loci were found with hdxr {info.hdxr_version}. Windows from one probe to a whole chromosome were scored, "
        "alone and against their flanks, by a pooled statistic that allows for each sample's genome-wide noise.",
        f"P-values compare a window with the largest score of the genome in {info.n_permutations:,} {how} (seed "
        f"{info.seed}), and so control the family-wise error rate. Loci with p ≤ {info.alpha:g} are reported.",
        "A locus ends where the difference falls to half its height, and its peak joins the windows within one LOD of "
        "its best.",
    ]
    return " ".join(filter(None, [*sentences, _model(info), *_calls(info)]))


def _recurrence_methods(info: ResultInfo) -> str:
    sentences = [
        f"Recurrent changes in {info.group_sizes[0]:,} samples were found with hdxr {info.hdxr_version}.",
        *info.preparation,
        "The level that nine tenths of an arm reach was taken off each sample. A place's score is the sum of the "
        f"remaining log2 ratios beyond {info.threshold:g}, each counting for at most {CAP:g}.",
        "Where an arm's median score was above the genome's, the excess was taken off its scores.",
        f"Scores were compared with those of {info.resamples:,} cohorts in which each sample's genome was shifted "
        f"cyclically (Walter et al. 2011; seed {info.seed}). P-values control the family-wise error rate over "
        "gains and losses, and q-values the false discovery rate over the places (Mermel et al. 2011).",
        f"Peaks up to q = 0.25 were taken in turn, each after removing the events of the earlier ones. Their limits "
        f"hold {info.confidence:.0%} of the summits of bootstrapped cohorts.",
        f"An arm counted as changed if its median was beyond {info.threshold:g}, and was tested against each "
        "sample's own share of changed arms (Benjamini and Hochberg 1995).",
    ]
    return " ".join([*sentences, *([f"Bands and genes are those of {info.genome}."] if info.genome else [])])


def _calls(info: ResultInfo) -> list[str]:
    sentences = [f"Bands and genes are those of {info.genome}."] if info.genome and not info.genes else []
    if info.gain is not None and info.loss is not None:
        sentences.append(f"A sample's mean above {info.gain:g} counted as a gain, and below {info.loss:g} as a loss.")
    return sentences


def options(result: xr.Dataset) -> dict[str, str]:
    """Every recorded option, spelled as in Python."""
    return {
        name: repr(value)
        for name, value in result.attrs.items()
        if name not in (v.NOTES, v.NOTE_CODES, v.PREPARATION, DESIGN, "command")
    }


def _method(result: xr.Dataset, info: ResultInfo, name: str, rows: pd.DataFrame) -> str:
    method = METHODS.get(name)
    text = f"The test {name} was used."
    if method is not None:
        of_what = (
            "against all other features" if method.hypothesis == "enrichment" else f"for equal {method.hypothesis}"
        )
        of_what = "adapted to that term" if info.tested and method.hypothesis == "means" else of_what
        text = f"The test {name}, {of_what}, follows {method.reference}."
    if "procedure" in result.coords:
        procedure = result["procedure"]
        described = (procedure.sel(method=name) if "method" in procedure.dims else procedure).to_numpy().ravel()
        text += f" Its p-values came from {', or '.join(dict.fromkeys(described))}"
    elif "calibration" in rows:
        text += f" Its p-values came from the calibration “{rows['calibration'].iloc[0]}”"
    else:
        return text
    sources = rows["pvalue_source"].value_counts() if "pvalue_source" in rows else pd.Series()
    if "resampling" in sources and info.resamples:
        adapts = info.refine and rows["calibration"].iloc[0] != "published"
        text += f", with {'up to ' if adapts else ''}{info.resamples:,} resamples"
        text += f" (seed {info.seed})"
        text += ", the smallest being estimated again more precisely" if adapts else ""
    if "upper bound" in sources:
        text += f"; for {sources['upper bound']:,} of them the value is an upper bound"
    return text + "."
