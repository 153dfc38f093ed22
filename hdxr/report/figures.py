"""Choose the report's plots."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from hdxr import plot
from hdxr.analyses.scores import score_sets
from hdxr.analyses.views.contrasts import sets_by_contrasts
from hdxr.analyses.views.sets import MOST_SAMPLES
from hdxr.errors import InputError, recorded_warnings
from hdxr.labelled import variables as v
from hdxr.labelled.labels import level_names
from hdxr.plot.experiments import draw_contrasts, size_of
from hdxr.plot.genes import heatmap_height
from hdxr.plot.pvalues import backtest_shares
from hdxr.plot.samples import draw_components, draw_library_sizes
from hdxr.plot.scores import draw_scores
from hdxr.plot.style import height_for
from hdxr.report.pictures import FULL, HALF, Picture, picture
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import ranked_sets
from hdxr.results.schema import Kind

_TOP_SETS, _TOP_FEATURES, _OVERVIEW_SETS = 15, 8, 30

#: With fewer significant sets, a network shows no more than a list.
_NETWORK_SETS = 10


def of_method(
    result: xr.Dataset,
    method: str,
    alpha: float,
    groups: pd.DataFrame | None,
    data: xr.Dataset | None,
    backtest: xr.Dataset | None,
    *,
    brief: bool,
) -> list[Picture]:
    """The plots of one method's result. One contrast of many is `brief`."""
    ranked, info = ranked_sets(result, method), ResultInfo.of(result)
    if ranked.empty:
        return []
    pictures = []
    if len(ranked) > 1:
        best, caption = ranked.index[:_TOP_SETS], "The best sets."
        if groups is not None:
            best = groups.index[:_TOP_SETS]
            caption = "The best groups of significant sets, each shown by its representative."
        dotted = "effect" in ranked and info.kind is Kind.SETS
        draw = partial(plot.dots if dotted else plot.top_sets, result, method=method, sets=best, alpha=alpha)
        pictures.append(picture("best-sets", draw, caption, FULL, height_for(len(best))))
        if dotted and not brief and "leading_edge" in ranked and (ranked["qvalue"] <= alpha).sum() >= _NETWORK_SETS:
            caption = "The significant sets, joined where their leading edges share genes. The best names a cluster."
            pictures.append(
                picture("network", partial(plot.network, result, method=method, alpha=alpha), caption, FULL, 8)
            )
        pictures += _of_pvalues(result, ranked, backtest, brief)
    if brief:
        return pictures
    if "change" in result and (count := int((ranked["changes"] != "").sum())):
        draw = partial(plot.change_points, result, method=method, n=_TOP_SETS)
        caption = "Between which stages the best sets change."
        pictures.append(picture("change-points", draw, caption, FULL, height_for(min(count, _TOP_SETS))))
    cells = info.cells
    if data is not None and info.tested and info.up and not cells:
        caption = f"The strongest feature of {ranked.index[0]}. It was chosen for its evidence, which flatters it."
        pictures.append(picture("trend", partial(plot.trend, data, ranked.index[0], result), caption, HALF, 3.8))
    elif data is not None and info.levels and info.kind is Kind.SETS and (cells or not info.tested):
        draw = partial(plot.set_features, data, ranked.index[0], result, n=_TOP_FEATURES)
        which = "that interact" if cells else "whose means differ"
        caption = f"The features of {ranked.index[0]} {which} most, with a dot for each sample."
        rows = min(ranked["size"].iloc[0], _TOP_FEATURES) * max(len(cells or info.levels), 3) // 2
        pictures.append(
            picture("best-set-features", draw, caption + _unadjusted(info), FULL, min(height_for(rows), 12))
        )
    return pictures


def of_contrasts(result: xr.Dataset, method: str, alpha: float) -> Picture:
    """The figure that an experiment's report opens on."""
    view = sets_by_contrasts(result, method, _OVERVIEW_SETS, alpha)
    caption = (
        f"The best sets under {method}, in every contrast. Red is up and blue is down. A larger dot has a smaller "
        "q-value, and a black ring marks a significant one. A number after a name counts further significant sets that "
        "share its leading genes."
    )
    return picture(f"contrasts {method}", partial(draw_contrasts, view, result, alpha), caption, *size_of(view))


def of_samples(overview: xr.Dataset, adjusted: xr.Dataset | None) -> list[Picture]:
    """The plots of a `sample_overview`, and of the same with what the test adjusts for taken off."""
    caption = "The samples on their first two principal components. Replicates should lie together."
    pictures = [picture("principal-components", partial(draw_components, overview), caption, HALF, 3.8)]
    if adjusted is not None:
        caption = (
            "The same, with the pairs, batches and covariates taken off. That always tightens the groups somewhat."
        )
        pictures.append(
            picture("principal-components-adjusted", partial(draw_components, adjusted), caption, HALF, 3.8)
        )
    if "library_size" in overview:
        pictures.append(
            picture("library-sizes", partial(draw_library_sizes, overview), "Each sample's total count.", HALF, 3.8)
        )
    return pictures


def of_scores(data: xr.Dataset, overview: xr.Dataset, names: list[str], info: ResultInfo) -> list[Picture]:
    """The scores of some sets in the samples of a `sample_overview`."""
    known = pd.Index(np.atleast_1d(data[v.SET].to_numpy()))
    rows = (
        data.get_index(v.SAMPLE).get_indexer(overview[v.SAMPLE].to_numpy())
        if data.get_index(v.SAMPLE).is_unique
        else None
    )
    if rows is None or not known.is_unique or len(names := [name for name in names if name in known]) < 2:
        return []
    try:
        with recorded_warnings(silent=True):
            chosen = data.isel({v.SAMPLE: rows, v.SET: known.get_indexer(names)})
            scored = score_sets(chosen, counts=info.counts, min_count=info.min_count, min_size=1).compute()
    except InputError:  # as when no gene is high enough in a tenth of the samples
        return []
    levels, step = overview["level"].to_numpy(), -(-len(rows) // MOST_SAMPLES)
    named = level_names(overview.attrs["group"], overview.attrs["levels"])
    groups = {name: np.flatnonzero(levels == number)[::step] for number, name in enumerate(named)}
    caption = (
        "The best sets' scores in each sample. The scores use no labels, but these sets were chosen for their "
        "evidence. The plot is not adjusted for pairs or covariates."
    )
    return [picture("set-scores", partial(draw_scores, scored, groups), caption, FULL, heatmap_height(len(names)))]


def of_features(features: xr.Dataset, alpha: float) -> list[Picture]:
    """The plot of `test_features`."""
    if not (features["difference"] * features["pvalue"]).count():  # a table of genes may have scores alone
        return []
    tests = "Each gene's test, as the table has it" if ResultInfo.of(features).ranked_by else ""
    caption = (tests or "Each feature's moderated test, under the same design") + ". The strongest genes are named."
    return [picture("volcano", partial(plot.volcano, features, alpha=alpha, n=12), caption, FULL, 4.2)]


def of_regions(result: xr.Dataset, data: xr.Dataset | None, alpha: float) -> list[Picture]:
    """The three panels of Gregory et al.'s figure 6, as far as they can be drawn."""
    if result["pvalue"].isnull().all():
        return []
    caption = "P-values by rank. Filled symbols are significant."
    pictures = [picture("ranked-pvalues", partial(plot.fdr, result, alpha=alpha), caption, HALF, 3.4)]
    if data is None or len((info := ResultInfo.of(result)).levels) not in (1, 2):
        return pictures
    along = "Each probe's t statistic, under the regions that each method tested." + _unadjusted(info)
    lagged = "Autocorrelation of the squared t statistics. The published gct needs it to die out within its window."
    return [
        picture("genome", partial(plot.genome, data, result, alpha=alpha), along, FULL, 3.8),
        picture("autocorrelation", partial(plot.autocorrelation, data, result), lagged, HALF, 3.4),
        *pictures,
    ]


def _of_pvalues(result: xr.Dataset, ranked: pd.DataFrame, backtest: xr.Dataset | None, brief: bool) -> list[Picture]:
    if backtest is not None and backtest_shares(backtest, ranked).empty:
        backtest = None
    tied = ranked["pvalue"].nsmallest(2).nunique() == 1
    captions = {
        plot.pvalue_histogram: "The p-values. If nothing differed, the bars would be level.",
        plot.qq: "The same p-values against chance." + (" The smallest are tied." if tied else ""),
    }
    return [
        picture(
            draw.__name__, partial(draw, result, method=ranked.attrs["method"], backtest=backtest), caption, HALF, 3.4
        )
        for draw, caption in list(captions.items())[: 1 if brief else None]
    ]


def _unadjusted(info: ResultInfo) -> str:
    return " The plot is not adjusted for the covariates." if info.is_adjusted else ""
