"""What the report says in words: the comparison, the back-test, the methods paragraph and the options."""

from typing import Any

import pandas as pd
import xarray as xr

from hdxr.analyses.summary import comparison_sentences, tested_term
from hdxr.analyses.views.samples import WILD
from hdxr.copy_number.segments import CBS_ALPHA
from hdxr.errors import examples, quantity
from hdxr.inference.recurrence.segments import CAP
from hdxr.io.results import is_recurrence
from hdxr.labelled import variables as v
from hdxr.labelled.experiments import CONTRAST, each_comparison, has_contrasts
from hdxr.labelled.labels import level_names
from hdxr.methods.registry import METHODS
from hdxr.methods.small_studies import ROTATION_ASSUMES

_ADJUSTMENTS = {
    "bh": "adjusted for the false discovery rate (Benjamini and Hochberg 1995)",
    "by": "adjusted for the false discovery rate under any dependence (Benjamini and Yekutieli 2001)",
    "storey": "adjusted for the false discovery rate (Storey, Taylor and Siegmund 2004)",
    "holm": "adjusted for the family-wise error rate by Holm's method",
    "bonferroni": "adjusted for the family-wise error rate by Bonferroni's method",
    "none": "not adjusted for the number of tests",
}
_MISSING = {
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
    if has_contrasts(result):
        what, by = result.attrs.get("group"), result.attrs.get("by")
        return (
            quantity(result[CONTRAST].size, "contrast") + (f" of {what}" if what else "") + (f", by {by}" if by else "")
        )
    if is_recurrence(result):
        return "Recurrent gains and losses"
    if tested_term(result):
        return f"Association with {result.attrs['group']}"
    levels = level_names(result.attrs.get("group"), result.attrs.get("levels", []))
    if len(levels) > 2:
        return f"{len(levels)} groups by {result.attrs.get('group')}"
    if len(levels) == 1:
        return f"One-sample test of {levels[0]}"
    return " against ".join(levels) or "hdxr results"


def comparison(result: xr.Dataset, table: pd.DataFrame) -> dict[str, str]:
    """The facts of what was compared, as far as the result records them."""
    attrs, facts = result.attrs, {}
    levels = level_names(attrs.get("group"), attrs.get("levels", []))
    if what := tested_term(result):
        facts["Tested"], facts["Samples"] = what, f"{sum(attrs['group_sizes']):,}"
        facts["Plots show them as"] = ", ".join(attrs.get("cells") or levels)
        facts |= {"Difference": attrs["contrast"]} if attrs.get("contrast") else {}
        if meanings := [f"“{way}” is a feature that {attrs[way]}" for way in ("up", "down") if attrs.get(way)]:
            facts["Direction"] = "; ".join(meanings)
    else:
        facts |= _groups(attrs, levels)
    if has_contrasts(result):
        named = {"Formula": attrs.get("formula"), "Control": ", ".join(attrs.get("control") or [])}
        facts |= {name: fact for name, fact in (named | {"Within each": attrs.get("by")}).items() if fact}
    if attrs.get("borrowed_from"):
        facts["Residuals borrowed from"] = ", ".join(attrs["borrowed_from"])
    if attrs.get("pairs"):
        facts["Paired by"] = attrs["pairs"]
    if attrs.get("subject"):
        facts["Subjects"] = (
            f"{attrs['n_subjects']:,}, by {attrs['subject']}" if "n_subjects" in attrs else f"By {attrs['subject']}"
        )
    if attrs.get("counts"):
        facts["Values"] = "Read counts, scaled by median-ratio size factors; differences are log2 fold changes"
    if attrs.get("covariates"):
        facts["Adjusted for"] = ", ".join(attrs["covariates"])
    if rotated := _rotated(table):
        facts["P-values"] = f"By rotation for {', '.join(rotated)}. {ROTATION_ASSUMES}"
    if "n_features" in attrs:
        facts["Features"] = f"{attrs['n_features']:,}"
    if v.SET in table:
        facts["Regions" if "start" in table else "Sets"] = f"{table[v.SET].nunique():,}"
    if attrs.get("genome"):
        facts["Genome"] = attrs["genome"]
    if attrs.get("gain") is not None and attrs.get("loss") is not None and not is_recurrence(result):
        facts["Gain and loss"] = f"A sample's mean above {attrs['gain']:g}, and below {attrs['loss']:g}"
    return facts


def provenance(result: xr.Dataset) -> dict[str, str]:
    """Where the sets came from, and what was done to the data."""
    attrs = result.attrs
    facts = {"Source of the sets": "; ".join(attrs.get(v.SET_SOURCES) or []), "Preparation": " ".join(_steps(attrs))}
    return {name: fact for name, fact in facts.items() if fact}


def _steps(attrs: dict[Any, Any]) -> list[str]:
    return list(attrs.get(v.PREPARATION) or [])


def _groups(attrs: dict[Any, Any], levels: list[str]) -> dict[str, str]:
    facts = {}
    if levels and "group_sizes" in attrs:
        sizes = ", ".join(f"{level} ({size:,})" for level, size in zip(levels, attrs["group_sizes"], strict=True))
        facts["Samples"] = sizes
    if attrs.get("group"):
        facts["Grouped by"] = attrs["group"] + (f" in {attrs['formula']}" if attrs.get("formula") else "")
    if len(levels) == 2:
        facts["Direction"] = f"{levels[0]} minus {levels[1]}" + (
            f"; “up” is higher in {levels[0]}" if attrs.get("mu") is None else ", against the difference mu"
        )
    return facts


def _model(attrs: dict[Any, Any]) -> str:
    sentences = [*_steps(attrs), _term(attrs)]
    if attrs.get("counts"):
        sentences.append(
            "Counts were scaled by median-ratio size factors (Anders and Huber 2010), genes under 10 reads were "
            "dropped, and the weighted residuals of a negative binomial model of the other terms were tested."
        )
    if attrs.get("subject"):
        sentences.append(
            f"The samples of each subject ({attrs['subject']}) were reduced to that subject's mean or its own change, "
            "and those were tested."
        )
    return " ".join(filter(None, sentences))


def _term(attrs: dict[Any, Any]) -> str:
    if attrs.get("survival"):
        given = ", ".join(attrs.get("covariates") or []) or "no covariates"
        return (
            f"Features were tested against the martingale residuals of a Cox model with {given}, as in its score test."
        )
    return (
        f"The term {attrs['group']} was tested in the linear model {attrs['formula']}."
        if attrs.get("formula") and "group" in attrs
        else ""
    )


def _who(result: xr.Dataset) -> list[str]:
    """Who was compared."""
    if not has_contrasts(result):
        return comparison_sentences(result)[:1]
    tested = {label: single.attrs for label, single in each_comparison(result) if "levels" in single.attrs}
    if not tested:
        return []
    sizes, by = [size for single in tested.values() for size in single["group_sizes"]], result.attrs.get("by")
    names = dict.fromkeys(label.partition(": ")[2] if by else label for label in tested)
    what = f"The contrasts {'; '.join(names)} were" if any(names) else "The comparison was"
    each = f"{min(sizes):,}" + (f" to {max(sizes):,}" if max(sizes) > min(sizes) else "")
    sentences = [f"{what} tested{f' within each {by}' if by else ''}, with {each} samples in a group."]
    if any(single.get("borrowed_from") for single in tested.values()):
        sentences.append(
            "A contrast of few samples also used the residuals of the other groups for its variances. They were scaled "
            "to be no smaller than its own."
        )
    return sentences


def _rotated(table: pd.DataFrame) -> list[str]:
    return list(table["method"][table["calibration"] == "rotation"].unique()) if "calibration" in table else []


def question(name: str, result: xr.Dataset) -> str:
    """What a method asks of each set."""
    hypothesis = METHODS[name].hypothesis if name in METHODS else None
    if hypothesis is not None and tested_term(result):
        what = result.attrs["group"]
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


def methods(result: xr.Dataset, table: pd.DataFrame, alpha: float) -> str:
    """A paragraph for a paper. It claims nothing that the result does not record."""
    attrs, noun = result.attrs, "region" if "start" in table else "set"
    sentences = [f"The analysis used hdxr {attrs['hdxr_version']}." if "hdxr_version" in attrs else ""]
    sentences += [*_who(result), _model(attrs)]
    if sources := attrs.get(v.SET_SOURCES):
        sentences.append(f"The sets came from {'; '.join(sources)}.")
    cut_from = "from the group difference" if attrs.get("calibration") == "published" else "without the group labels"
    level = attrs.get("cbs_alpha") or CBS_ALPHA["published" if attrs.get("calibration") == "published" else "auto"]
    sentences.append(
        _REGIONS.get(attrs.get("by", "") if "levels" in attrs else "", "").format_map(
            {**attrs, "cut_from": cut_from, "cbs_alpha": level}
        )
    )
    if "min_size" in attrs and list(table[v.SET].unique()) != ["all"]:
        limit = "or more" if attrs.get("max_size") is None else f"to {attrs['max_size']:,}"
        sentences.append(f"Each {noun} of {attrs['min_size']} {limit} features was tested.")
    if "n_missing" in table and table["n_missing"].any():
        sentences.append(_MISSING.get(attrs.get("missing", ""), ""))
    sentences += [_method(result, name, rows) for name, rows in table.groupby("method", sort=False)]
    sentences.append(ROTATION_ASSUMES.replace("Rotation", "Rotation (Langsrud 2005)") if _rotated(table) else "")
    if attrs.get("adjust") in _ADJUSTMENTS:
        within = ", within each contrast" if has_contrasts(result) else ""
        sentences.append(f"Each method's p-values were {_ADJUSTMENTS[attrs['adjust']]}{within}.")
    sentences.append(f"A {noun} was called significant at q ≤ {alpha:g}.")
    if "changes" in table:
        sentences.append("Significant sets were then searched for changes between consecutive stages.")
    return " ".join(filter(None, [*sentences, *_calls(attrs)]))


def loci_methods(result: xr.Dataset) -> str:
    """The paragraph for a search for loci, if the result records how it was made."""
    if is_recurrence(result) and "threshold" in result.attrs:
        return _recurrence_methods(result.attrs)
    if "n_permutations" not in (attrs := result.attrs):
        return "The loci were found with hdxr. This table does not record the options."
    how = "sign flips" if len(attrs["levels"]) == 1 else "permutations"
    sentences = [
        f"Loci were found with hdxr {attrs['hdxr_version']}. Windows from one probe to a whole chromosome were scored, "
        "alone and against their flanks, by a pooled statistic that allows for each sample's genome-wide noise.",
        f"P-values compare a window with the largest score of the genome in {attrs['n_permutations']:,} {how} (seed "
        f"{attrs['seed']}), and so control the family-wise error rate. Loci with p ≤ {attrs['alpha']:g} are reported.",
        "A locus ends where the difference falls to half its height, and its peak joins the windows within one LOD of "
        "its best.",
    ]
    return " ".join(filter(None, [*sentences, _model(attrs), *_calls(attrs)]))


def _recurrence_methods(attrs: dict[Any, Any]) -> str:
    sentences = [
        f"Recurrent changes in {attrs['group_sizes'][0]:,} samples were found with hdxr {attrs['hdxr_version']}.",
        *_steps(attrs),
        "The level that nine tenths of an arm reach was taken off each sample. A place's score is the sum of the "
        f"remaining log2 ratios beyond {attrs['threshold']:g}, each counting for at most {CAP:g}.",
        "Where an arm's median score was above the genome's, the excess was taken off its scores.",
        f"Scores were compared with those of {attrs['resamples']:,} cohorts in which each sample's genome was shifted "
        f"cyclically (Walter et al. 2011; seed {attrs['seed']}). P-values control the family-wise error rate over "
        "gains and losses, and q-values the false discovery rate over the places (Mermel et al. 2011).",
        f"Peaks up to q = 0.25 were taken in turn, each after removing the events of the earlier ones. Their limits "
        f"hold {attrs['confidence']:.0%} of the summits of bootstrapped cohorts.",
        f"An arm counted as changed if its median was beyond {attrs['threshold']:g}, and was tested against each "
        "sample's own share of changed arms (Benjamini and Hochberg 1995).",
    ]
    return " ".join(
        [*sentences, *([f"Bands and genes are those of {attrs['genome']}."] if attrs.get("genome") else [])]
    )


def _calls(attrs: dict[Any, Any]) -> list[str]:
    sentences = (
        [f"Bands and genes are those of {attrs['genome']}."] if attrs.get("genome") and not attrs.get("genes") else []
    )
    if attrs.get("gain") is not None and attrs.get("loss") is not None:
        sentences.append(
            f"A sample's mean above {attrs['gain']:g} counted as a gain, and below {attrs['loss']:g} as a loss."
        )
    return sentences


def options(result: xr.Dataset) -> dict[str, str]:
    """Every recorded option, spelled as in Python."""
    return {
        name: repr(value) for name, value in result.attrs.items() if name not in (v.NOTES, v.PREPARATION, "command")
    }


def _method(result: xr.Dataset, name: str, rows: pd.DataFrame) -> str:
    method = METHODS.get(name)
    text = f"The test {name} was used."
    if method is not None:
        of_what = (
            "against all other features" if method.hypothesis == "enrichment" else f"for equal {method.hypothesis}"
        )
        of_what = "adapted to that term" if tested_term(result) and method.hypothesis == "means" else of_what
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
    if "resampling" in sources and "resamples" in result.attrs:
        adapts = result.attrs.get("refine") and rows["calibration"].iloc[0] != "published"
        text += f", with {'up to ' if adapts else ''}{result.attrs['resamples']:,} resamples"
        text += f" (seed {result.attrs.get('seed')})"
        text += ", the smallest being estimated again more precisely" if adapts else ""
    if "upper bound" in sources:
        text += f"; for {sources['upper bound']:,} of them the value is an upper bound"
    return text + "."
