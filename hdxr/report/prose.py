"""What the report says in words: the comparison, the answer, the back-test and the options."""

from typing import Any

import pandas as pd
import xarray as xr

from hdxr.analyses.views.samples import WILD
from hdxr.design.model import DESIGN
from hdxr.errors import examples, quantity
from hdxr.labelled import variables as v
from hdxr.labelled.set_names import names_in
from hdxr.methods.registry import METHODS
from hdxr.methods.small_studies import ROTATION_ASSUMES
from hdxr.plot.labels import direction_labels
from hdxr.results.contrasts import CONTRAST
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import significant_sets
from hdxr.results.schema import Kind

_ANSWERS = 3

_QUESTIONS = {
    "means": "Does anything in the set differ between the groups?",
    "covariances": "Do the set's features vary, or vary together, differently in the groups?",
    "distributions": "Does the set differ between the groups in any way?",
    "enrichment": "Does the set differ more than the other features do?",
}


def title(result: xr.Dataset) -> str:
    info = ResultInfo.of(result)
    if info.is_experiment:
        what, by = f" of {info.group}" if info.group else "", f", by {info.by}" if info.by else ""
        return quantity(result[CONTRAST].size, "contrast") + what + by
    if info.kind is Kind.RECURRENCE:
        return "Recurrent gains and losses"
    if info.ranked_by:
        return "Sets that stand out in a table of genes"
    if info.tested:
        return f"Association with {info.group}"
    if len(levels := info.level_names) > 2:
        return f"{len(levels)} groups by {info.group}"
    return f"One-sample test of {levels[0]}" if len(levels) == 1 else " against ".join(levels) or "hdxr results"


def comparison(info: ResultInfo, table: pd.DataFrame) -> dict[str, str]:
    """The facts of what was compared, as far as the result records them."""
    rotated, has_calls = rotated_methods(table), None not in (info.gain, info.loss) and info.kind is not Kind.RECURRENCE
    subjects = f"{info.n_subjects:,}, by {info.subject}" if info.n_subjects else f"By {info.subject}"
    facts = _term_facts(info) if info.tested else _group_facts(info)
    if info.is_experiment:
        facts |= {"Formula": info.formula, "Control": ", ".join(info.control), "Within each": info.by}
    facts |= {
        "Genes ranked by": info.ranked_by,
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


def rotated_methods(table: pd.DataFrame) -> list[str]:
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


def answer(result: xr.Dataset, method: str, groups: pd.DataFrame | None) -> str:
    """Name one method's strongest significant sets, one for each group of redundant ones."""
    info = ResultInfo.of(result)
    best = significant_sets(result, method, info.alpha)
    best = (best if groups is None else best[best.index.isin(groups.index)]).head(_ANSWERS)
    ways = {way: meaning.replace("\n", " ") + ", " for way, meaning in direction_labels(info).items()}
    named = [
        f"{name} ({ways.get(row.get('direction', ''), '')}q = {row['qvalue']:.2g})"
        for name, (_, row) in zip(names_in(best), best.iterrows(), strict=True)
    ]
    return f"The strongest: {'; '.join(named)}." if named else ""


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


def options(result: xr.Dataset) -> dict[str, str]:
    """Every recorded option, spelled as in Python."""
    return {
        name: repr(value)
        for name, value in result.attrs.items()
        if name not in (v.NOTES, v.NOTE_CODES, v.PREPARATION, DESIGN, "command")
    }
