"""The methods paragraph of a report, written to be pasted into a paper. It claims only what the result records."""

import re

import pandas as pd
import xarray as xr

from hdxr.copy_number.segments import CBS_ALPHA
from hdxr.errors import quantity
from hdxr.inference.recurrence.layout import BROAD_SHARE
from hdxr.inference.recurrence.segments import CAP
from hdxr.labelled import variables as v
from hdxr.methods.registry import METHODS
from hdxr.methods.small_studies import ROTATION_ASSUMES
from hdxr.preprocess.counts import least_count
from hdxr.report.prose import rotated_methods
from hdxr.report.references import AUTHORS, in_text
from hdxr.results.contrasts import each_comparison
from hdxr.results.info import ResultInfo
from hdxr.results.schema import Kind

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
_REGIONS = {
    "cbs": "Regions were cut by circular binary segmentation (Olshen et al. 2004) at level {cbs_alpha}, {cut_from}.",
    "arm": "The regions are chromosome arms.",
    "chromosome": "The regions are whole chromosomes.",
    "window": "The regions are windows of {window_size:,} base pairs.",
    "regions": "The regions were given in advance.",
}
_PURPOSES = {
    "means": "anything in a {noun} differs",
    "covariances": "a {noun}'s covariances differ",
    "distributions": "a {noun} differs in any way",
    "enrichment": "a {noun} changed more than the other features",
}


def methods(result: xr.Dataset, table: pd.DataFrame) -> str:
    info = ResultInfo.of(result)
    if info.kind.has_loci:
        return _of_loci(info)
    noun = info.kind.noun.removesuffix("s")
    sentences = [f"The analysis used {_hdxr(info)}." if info.hdxr_version else ""]
    sentences += [*_who(result, info), *_steps(info), *_model(info), _regions(info), _sets(info, table)]
    if "n_missing" in table and table["n_missing"].any():
        policies = dict.fromkeys(ResultInfo.of(single).missing for _, single in each_comparison(result))
        said = [_MISSING[policy] for policy in policies if policy in _MISSING]
        sentences += said if len(said) == 1 else [f"In some contrasts, {text[0].lower()}{text[1:]}" for text in said]
    sentences += [_test(result, info, name, rows) for name, rows in table.groupby("method", sort=False)]
    if rotated_methods(table):
        sentences.append(ROTATION_ASSUMES.replace("Rotation", "Rotation (Langsrud 2005)"))
    adjusted = f"P-values were {_ADJUSTMENTS[info.adjust]}" if info.adjust in _ADJUSTMENTS else ""
    within = [*["contrast"] * info.is_experiment, *["test"] * (table["method"].nunique() > 1)]
    adjusted += f" within each {' and '.join(within)}" if adjusted and within else ""
    sentences.append(
        f"{adjusted + ', and a' if adjusted else 'A'} {noun} was called significant at q ≤ {info.alpha:g}."
    )
    if "changes" in table:
        sentences.append("Significant sets were then searched for changes between consecutive stages.")
    return " ".join(filter(None, [*sentences, *_calls(info)]))


def _hdxr(info: ResultInfo) -> str:
    return f"hdxr {info.hdxr_version} ({AUTHORS})"


def _listed(items: list[str], separator: str = ", ") -> str:
    return " and ".join(filter(None, [separator.join(items[:-1]), *items[-1:]]))


def _who(result: xr.Dataset, info: ResultInfo) -> list[str]:
    """Who was compared."""
    tested = {label: found for label, single in each_comparison(result) if (found := ResultInfo.of(single)).levels}
    if not tested:
        return [f"We ranked {info.n_features:,} genes by {info.ranked_by} of their table."] if info.ranked_by else []
    paired = f", paired by {info.pairs}" if info.pairs else ""
    if info.is_experiment:
        sizes = [size for found in tested.values() for size in found.group_sizes]
        names = list(dict.fromkeys(label.partition(": ")[2] if info.by else label for label in tested))
        what = f"the contrast{'s' * (len(names) > 1)} {_listed(names)}" if any(names) else "the term"
        each = f"{min(sizes):,}" + (f" to {max(sizes):,}" if max(sizes) > min(sizes) else "")
        who = f"We tested {what}{f' within each {info.by}' if info.by else ''}, with {each} samples in a group{paired}."
    elif info.tested:
        who = f"The analysis used {sum(info.group_sizes):,} samples."
    else:
        groups = [f"{name} (n = {size:,})" for name, size in zip(info.level_names, info.group_sizes, strict=False)]
        who = f"We compared {_listed(groups)}{paired}." if len(groups) > 1 else f"We tested the mean of {groups[0]}."
    if not any(found.borrowed_from for found in tested.values()):
        return [who]
    return [who, "The variances also used the other groups' residuals, scaled to be no smaller than a contrast's own."]


def _steps(info: ResultInfo) -> list[str]:
    """The steps of the preparation in full sentences, without the advice that follows some. `_model` has the design."""
    steps = (step for step in dict.fromkeys(info.preparation) if step not in info.coded("design"))
    sentences = (re.split(r"(?<=[a-z)\d]\.) (?=[A-Z])", step)[0] for step in steps)
    return [
        re.sub(r"^(?=\d)", "In all, ", re.sub(r"^([A-Z][a-z]+ed|Kept|Took|Left|Found) ", _with_subject, sentence))
        for sentence in sentences
    ]


def _with_subject(verb: re.Match[str]) -> str:
    return f"We {verb[0].lower()}"


def _model(info: ResultInfo) -> list[str]:
    sentences = []
    if info.counts:
        least = least_count(info.min_count)
        low = f" Each contrast left out its genes of under {least:g} reads." if info.is_experiment else ""
        sentences.append(
            "Counts were scaled by median-ratio size factors (Anders and Huber 2010), and we tested their weighted "
            f"residuals from a negative binomial model without the tested term.{low}"
        )
    if info.survival:
        given = _listed(info.covariates) or "no covariates"
        sentences.append(
            f"Features were tested against the martingale residuals of a Cox model with {given}, as in its score test."
        )
    elif (formula := info.formula or info.model) and info.group:
        left = f", which leaves {quantity(info.residual_df, 'residual degree')} of freedom" if info.residual_df else ""
        sentences.append(f"The term {info.group} was tested in the linear model {formula}{left}.")
    if info.subject:
        sentences.append(
            f"The samples of each subject ({info.subject}) were reduced to that subject's mean or its own change, "
            "and those were tested."
        )
    return sentences


def _regions(info: ResultInfo) -> str:
    if info.is_experiment or info.by not in _REGIONS:
        return ""
    is_published = info.calibration == "published"
    cut_from = "from the group difference" if is_published else "without the group labels"
    level = info.cbs_alpha or CBS_ALPHA["published" if is_published else "auto"]
    return _REGIONS[info.by].format(cut_from=cut_from, cbs_alpha=level, window_size=info.window_size)


def _sets(info: ResultInfo, table: pd.DataFrame) -> str:
    sources = [
        in_text(source).replace(", in ", " in ").replace("[", "(").replace("]", ")") for source in info.set_sources
    ]
    text = f"The sets came from {_listed(sources)}. " if sources else ""
    if info.min_size is None or list(table[v.SET].unique()) == ["all"]:
        return text.strip()
    limit = "or more" if info.max_size is None else f"to {info.max_size:,}"
    count = quantity(table.dropna(subset="pvalue")[v.SET].nunique(), info.kind.noun.removesuffix("s"))
    return f"{text}We tested the {count} with {info.min_size} {limit} measured features."


def _test(result: xr.Dataset, info: ResultInfo, name: str, rows: pd.DataFrame) -> str:
    text = f"We used the test {name}."
    if method := METHODS.get(name):
        purpose = _PURPOSES[method.hypothesis].format(noun=info.kind.noun.removesuffix("s"))
        text = f"To ask whether {purpose}, we used the test {name}, which follows {in_text(method.reference)}."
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


def _of_loci(info: ResultInfo) -> str:
    """The paragraph for a search for loci, if the result records how it was made."""
    if info.kind is Kind.RECURRENCE and info.threshold is not None:
        return _recurrence_methods(info)
    if info.n_permutations is None:
        return "The loci were found with hdxr. This table does not record the options."
    how = "sign flips" if len(info.levels) == 1 else "permutations"
    sentences = [
        f"Loci were found with {_hdxr(info)}. Windows from one probe to a whole chromosome were scored, "
        "alone and against their flanks, by a pooled statistic that allows for each sample's genome-wide noise.",
        f"P-values compare a window with the largest score of the genome in {info.n_permutations:,} {how} (seed "
        f"{info.seed}), and so control the family-wise error rate. Loci with p ≤ {info.alpha:g} are reported.",
        "A locus ends where the difference falls to half its height, and its peak joins the windows within one LOD of "
        "its best.",
    ]
    return " ".join(filter(None, [*sentences, *_steps(info), *_model(info), *_calls(info)]))


def _recurrence_methods(info: ResultInfo) -> str:
    sums = f"the sum of the remaining log2 ratios beyond {info.threshold:g}, each counting for at most {CAP:g}"
    placed = (
        f"Changes that cover {BROAD_SHARE:.0%} of an arm were taken off each sample. A place's score is {sums}, less "
        f"the sum expected there. Scores were compared with those of {info.resamples:,} cohorts in which each event "
        f"had a random place in its own sample (seed {info.seed}), on an arm with the same broad change, and at a "
        "telomere or centromere if it ended at one. Q-values control the false discovery rate among the peaks "
        "(Benjamini and Yekutieli 2001)."
    )
    shifted = (
        f"The level that nine tenths of an arm reach was taken off each sample. A place's score is {sums}, less any "
        f"excess of its arm's median over the genome's. Scores were compared with those of {info.resamples:,} cohorts "
        f"in which each sample's genome was shifted cyclically (Walter et al. 2011; seed {info.seed}). Q-values "
        "control the false discovery rate over the places."
    )
    limits = "the posterior distribution of their target" if info.background else "the summits of bootstrapped cohorts"
    sentences = [
        f"Recurrent changes in {info.group_sizes[0]:,} samples were found with {_hdxr(info)}.",
        *_steps(info),
        placed if info.background else shifted,
        "P-values control the family-wise error rate over gains and losses. Peaks up to q = 0.25 were taken in turn, "
        "each after removing the events of the earlier ones (Mermel et al. 2011). Their limits hold "
        f"{info.confidence:.0%} of {limits}.",
        f"An arm counted as changed if its median was beyond {info.threshold:g}, and was tested against each "
        "sample's own share of changed arms (Benjamini and Hochberg 1995).",
    ]
    return " ".join([*sentences, *([f"Bands and genes are those of {info.genome}."] if info.genome else [])])


def _calls(info: ResultInfo) -> list[str]:
    sentences = [f"Bands and genes are those of {info.genome}."] if info.genome and not info.genes else []
    if info.gain is not None and info.loss is not None:
        sentences.append(f"A sample's mean above {info.gain:g} counted as a gain, and below {info.loss:g} as a loss.")
    return sentences
